"""Limits at or near zero, which the block designs' models must scale to."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def ebd(seed):
    return cpc.EBD(np.random.default_rng(seed).normal(size=(2, 2, 3, 2)) @ [1, 1j], block=2)


@pytest.mark.parametrize("faint", [1e-16, 1e-24])
def test_a_limit_near_zero_gives_what_zero_gives(faint):
    off, near = (ebd(1).subject_to(cpc.PerAntennaPower([x, 1, 1])).solve() for x in (0, faint))
    assert (near.status, near.objective) == ("optimal", pytest.approx(off.objective))


def test_an_optimum_at_zero_meets_a_limit_of_zero():
    solution = ebd(0).subject_to(lambda v: cp.imag(v.precoder) == 0).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4.0))


@pytest.mark.parametrize("most", [[0.3, 0, 0], [1e-14, 2e-14, 1e-22]], ids=str)
def test_a_function_sizes_the_users_powers_as_a_named_limit_does(most):
    problem = cpc.SumRate([3e6, 2e6, 1e6], isi=0.02)
    named = problem.subject_to(cpc.PerUserPower(most)).closed_form()
    own = problem.subject_to(lambda v: v.powers <= np.array(most)).solve()
    assert (own.status, own.objective) == ("optimal", pytest.approx(named.objective, rel=1e-6))


def test_users_who_share_their_only_antenna_are_sent_nothing():
    channel = np.zeros((3, 2, 2), complex)
    channel[2, 0, 1] = 1
    channel[:, 1, 1] = [
        10 + 3j,
        2.2072009068689606 - 8.445607243420216j,
        2.595905519240514 + 0.2286400686294456j,
    ]
    limits = cpc.PerAntennaPower([1, 1]), cpc.InterferenceLimit([1, 0], 1)
    solution = cpc.TRBD(channel, block=4).subject_to(limits).closed_form()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4))
    assert not solution.precoder.any()
