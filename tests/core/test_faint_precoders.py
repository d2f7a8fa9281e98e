"""A precoder far below the design's budget must still meet a constraint that has no limit."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(rx=2, tx=3, rng=0)
ONE_MODULUS = cpc.NonConvex(lambda v: cp.abs(v.precoder) == cp.Variable())


def test_shrinking_a_precoder_does_not_make_its_modulus_constant():
    problem = cpc.LinearMMSE(H, streams=1).subject_to(ONE_MODULUS)
    assert problem.evaluate(1e-10 * np.array([1, 1j, -1])).status == "feasible"
    assert problem.evaluate(1e-10 * np.array([1, 2, 3])).status == "infeasible"


def test_the_modulus_is_constant_under_a_faint_power_limit():
    problem = cpc.LinearMMSE(H, streams=1).subject_to(cpc.TotalPower(1e-20), ONE_MODULUS)
    sizes = np.abs(problem.solve().precoder)
    assert np.ptp(sizes) <= 2e-6 * sizes.max()


def test_an_equality_is_judged_by_the_power_that_the_limits_allow():
    problem = cpc.LinearMMSE(H, streams=1).subject_to(
        cpc.TotalPower(1e-18), lambda v: v.precoder[0] == v.precoder[1]
    )
    assert problem.evaluate(1e-10 * np.array([1, 1, 3])).status == "feasible"
    assert problem.evaluate(1e-10 * np.array([1, 2, 3])).status == "infeasible"


@pytest.mark.parametrize("modulus", [ONE_MODULUS, cpc.ConstantModulus()])
def test_nothing_is_sent_where_only_that_has_a_constant_modulus(modulus):
    # Zero forcing fixes the ratio of the two antennas' amplitudes at 2.
    problem = cpc.EBD([[1, 2], [-2, 1]], block=1, redundancy=3, target_gain=0.3)
    found = problem.subject_to(modulus).solve()
    assert found.status == "optimal"
    assert not found.precoder.any()


def test_sending_nothing_is_preferred_to_a_local_optimum_that_is_worse():
    # An error this large can reverse the channel, so any signal only adds to the worst case.
    problem = cpc.WCRA([[-1, 3]], order=1, delays=1, radius=100)
    found = problem.subject_to(ONE_MODULUS, lambda v: cp.imag(v.precoder) == 0).solve()
    assert (found.status, found.objective) == ("optimal", pytest.approx(1))
