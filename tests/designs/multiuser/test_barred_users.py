"""A user with a power limit of zero gets exactly nothing, however that limit is written."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

CHANNEL = np.random.default_rng(0).normal(size=(2, 3, 2)) @ [1, 1j]
LIMITS = np.array([0, 25.0])


def named_or_written():
    return [cpc.PerUserPower(LIMITS), lambda v: v.powers <= LIMITS]


def by_traces(v):
    return [cp.real(cp.trace(Q)) <= most for Q, most in zip(v.covariances, LIMITS, strict=True)]


def rate_of_the_other(noise):
    barred, other = CHANNEL
    gain = np.vdot(other, other) - abs(np.vdot(barred, other)) ** 2 / np.vdot(barred, barred)
    return np.log2(1 + gain.real / noise)


@pytest.mark.parametrize("limit", [*named_or_written(), by_traces])
@pytest.mark.parametrize("noise", [1, 1e-9])
def test_block_diagonalization_serves_only_the_other_user(limit, noise):
    found = (
        cpc.BlockDiagonalization(CHANNEL, user_antennas=1, noise=noise).subject_to(limit).solve()
    )
    assert found.powers[0] == 0
    assert found.objective == pytest.approx(rate_of_the_other(noise), rel=1e-6)
    assert found.status == "optimal"


@pytest.mark.parametrize("limit", named_or_written())
def test_a_conflict_with_a_rate_floor_points_to_the_limit_of_zero(limit):
    problem = cpc.BlockDiagonalization(CHANNEL, user_antennas=1)
    with pytest.raises(cpc.InfeasibleError, match="User 0 has a power limit of 0"):
        problem.subject_to(limit, cpc.MinRate(0.1)).solve()
