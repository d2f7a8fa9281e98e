"""Block diagonalisation under a function of the precoder and one of the covariance together."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


@pytest.mark.parametrize("budget", [0.05, 5.0])
def test_one_user_gets_equal_gain_transmission(budget):
    # The real part of each entry of Q's diagonal is an antenna's power, so both limits are on
    # amplitudes. The best beam then has the smaller limit on each antenna, in the channel's phase.
    channel = cpc.kronecker_channel(rx=1, tx=3, rng=0)
    problem = cpc.BlockDiagonalization(channel, user_antennas=1, power=10).subject_to(
        lambda v: cp.abs(v.precoder) <= np.array([[0.1], [0.5], [0.5]]),
        lambda v: cp.real(cp.diag(v.covariance)) <= budget,
    )
    amplitudes = np.minimum([0.1, 0.5, 0.5], np.sqrt(budget))
    best = np.log2(1 + (np.abs(channel[0, 0]) @ amplitudes) ** 2)
    solution = problem.solve()
    assert solution.objective == pytest.approx(best, rel=1e-5)
    assert solution.bound >= best * (1 - 1e-6)
    assert np.all(np.abs(solution.precoder[:, 0]) <= amplitudes * (1 + 1e-6))


def test_two_users_meet_both_limits_without_interference():
    channel = cpc.kronecker_channel(rx=2, tx=4, rng=1)
    problem = cpc.BlockDiagonalization(channel, user_antennas=1, power=10).subject_to(
        lambda v: cp.abs(v.precoder) <= 0.5, lambda v: v.covariance << 0.6 * np.eye(4)
    )
    precoder = problem.solve().precoder
    received = np.abs(channel[0] @ precoder)
    assert np.abs(precoder).max() <= 0.5 * (1 + 1e-6)
    assert np.linalg.norm(precoder, 2) ** 2 == pytest.approx(0.6, rel=1e-4)
    assert max(received[0, 1], received[1, 0]) < 1e-6 * received.max()
