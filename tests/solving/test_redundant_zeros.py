"""Demanding a zero that the other constraints already force must not change the optimum.

The models work on a basis of a null space, in which such an entry is rounding error and not zero.
"""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H, PROTECTED = np.random.default_rng(2).normal(size=(2, 2, 4, 2)) @ [1, 1j]
# The two receivers differ in antenna 2 alone, so nulls at both turn that antenna off.
NULLS = cpc.InterferenceLimit(PROTECTED[0] + np.outer([0, 1], [0, 0, 1, 0]), 0)
ON = np.array([1.0, 1.0, 0.0, 1.0])


def assert_unchanged(design, rule):
    # The same problem without antenna 2 has one null, and no row of rounding errors.
    one_null = cpc.InterferenceLimit(PROTECTED[0, ON > 0], 0)
    right = design(H[:, ON > 0]).subject_to(one_null).closed_form().objective
    solution = design(H).subject_to(NULLS, rule).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(right, rel=2e-6))


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: cp.abs(v.covariance) <= 5 * np.outer(ON, ON),
        lambda v: cp.abs(v.covariance[2]) <= np.array([5, 0, 0, 0]),
    ],
    ids=["matrix", "row"],
)
@pytest.mark.parametrize(
    "design",
    [
        cpc.Capacity,
        lambda channel: cpc.LinearMMSE(channel, streams=2),
        lambda channel: cpc.BlockDiagonalization(channel, user_antennas=1),
    ],
    ids=["rate", "error", "users"],
)
def test_zeros_of_the_covariance(design, rule):
    assert_unchanged(design, rule)


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: cp.abs(v.precoder) <= 50 * ON[:, None],
        lambda v: cp.abs(v.precoder[2]) <= np.array([50, 0]),
        lambda v: cp.abs(cp.real(v.precoder)) + cp.abs(cp.imag(v.precoder)) <= 50 * ON[:, None],
    ],
    ids=["matrix", "row", "sum"],
)
@pytest.mark.parametrize(
    "design",
    [lambda channel: cpc.MinPower(channel, sinr=0.5, noise=0.1), cpc.MaxMinSINR],
    ids=["power", "sinr"],
)
def test_zeros_of_the_precoder(design, rule):
    assert_unchanged(design, rule)
