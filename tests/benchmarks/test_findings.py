"""Problems on which the soak run or ``falsify`` caught the toolbox out, in their plainest form."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

FLAT = cpc.kronecker_channel(rx=2, tx=3, rng=0)


def test_a_faint_limit_on_the_diagonal_of_the_covariance_is_judged_by_its_own_size():
    limits = np.array([0.3, 1e-18, 0.3])
    problem = cpc.Capacity(FLAT).subject_to(lambda v: cp.real(cp.diag(v.covariance)) <= limits)
    assert problem.evaluate(np.diag(np.sqrt(limits))).status == "feasible"
    over = problem.evaluate(np.diag(np.sqrt(limits * [1, 1.5, 1])))
    assert over.violation == pytest.approx(0.5)


def test_rounding_in_the_precoder_of_an_unserved_user_is_not_interference():
    problem = cpc.TRBD([[0, 0, 0], [1, 2, 1j]], block=1)
    with pytest.warns(cpc.DesignWarning, match="gets nothing"):
        precoder = problem.closed_form().precoder.copy()
    precoder[0] = 1e-17
    assert problem.evaluate(precoder).status == "feasible"
    precoder[0] = 1e-9
    assert problem.evaluate(precoder).status == "infeasible"


def test_an_allocation_keeps_a_limit_of_zero_under_another_objective():
    problem = cpc.SumRate([30, 20, 6000], isi=0.2).subject_to(cpc.TotalPower(0))
    found = problem.with_objective(lambda v: cp.Maximize(cp.min(v.rates))).solve()
    assert not found.powers.any()


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD])
@pytest.mark.parametrize("seed", [1, 2])
def test_an_antenna_turned_off_by_a_function_costs_nothing_more(design, seed):
    channel, limits = cpc.kronecker_channel(rx=2, tx=4, rng=seed), np.array([0.2, 0.1, 0.1, 0])
    found = design(channel, block=1).subject_to(lambda v: v.antenna_power <= limits).solve()
    named = design(channel, block=1).subject_to(cpc.PerAntennaPower(limits))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(named.closed_form().objective, rel=1e-6)


def test_a_function_that_turns_every_antenna_off_leaves_no_orthonormal_column():
    problem = cpc.Wideband(FLAT, fft_size=2).subject_to(lambda v: v.antenna_power <= 0)
    with pytest.raises(cpc.InfeasibleError, match="room for 0 of the 1 streams"):
        problem.solve()


def test_falsify_does_not_blame_a_formula_for_what_a_slight_violation_gains():
    # Zero forcing needs all of this limit, so the constraints leave no interior.
    taps = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=0)
    limits = cpc.PerAntennaPower([1] * 4), cpc.InterferenceLimit(taps[0, :1], 1)
    problem = cpc.Bezout(taps).subject_to(limits)
    assert not problem.falsify(lambda p: p.closed_form(), trials=1)


def test_the_trace_of_a_covariance_of_one_antenna():
    problem = cpc.BlockDiagonalization([[1 + 1j]], user_antennas=[1])
    found = problem.subject_to(lambda v: cp.real(cp.trace(v.covariances[0])) <= 0.5).solve()
    assert (found.status, found.objective) == ("optimal", pytest.approx(np.log2(1 + 2 * 0.5)))


def test_rounding_in_a_deep_null_does_not_make_a_candidate_infeasible():
    # In double precision 0.1 + 0.2 - 0.3 is twice what these three numbers exactly add up to.
    row, precoder = np.array([[0.1, 0.2, -0.3, 1e-13]]), np.ones((4, 1))
    exact = float(sum(map(Fraction, row[0])) ** 2)
    problem = cpc.SRA(np.ones((1, 4)), error_std=0.1)

    def status(limit):
        limited = problem.subject_to(lambda v: cp.sum_squares(row @ v.precoder[0]) <= limit)
        return limited.evaluate(precoder).status

    assert (status(exact), status(0.98 * exact)) == ("feasible", "infeasible")
