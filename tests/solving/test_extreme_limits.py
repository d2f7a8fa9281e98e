"""Limits that are decades from the rest of the problem, on which a solver easily gives up."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def rr(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


FLAT = rr(0, 2, 3)


def assert_optimum(problem, right):
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(right, rel=1e-6))


@pytest.mark.parametrize(
    "limit",
    [
        lambda v: cp.abs(v.precoder) <= 1e-20,
        cpc.PerAntennaPower([0.01, 1e-18, 0.01]),
        cpc.GroupPower([[0, 1], [2]], [1e-24, 1e-3]),
    ],
    ids=["peak", "antennas", "groups"],
)
def test_a_limit_decades_below_what_the_targets_need_is_named_as_the_conflict(limit):
    with pytest.raises(cpc.InfeasibleError) as caught:
        cpc.MinPower(FLAT, sinr=10).subject_to(limit, cpc.TotalPower(1e6)).solve()
    assert "TotalPower" not in caught.value.constraints
    assert caught.value.constraints


def test_a_tiny_limit_on_a_matrix_above_the_covariance():
    def rules(v):
        above = cp.Variable((3, 3), hermitian=True)
        return [above >> v.covariance, cp.real(cp.trace(above)) <= 1e-22]

    right = cpc.LinearMMSE(FLAT, streams=2, power=1e-22, noise=1e-22).closed_form().objective
    assert_optimum(cpc.LinearMMSE(FLAT, streams=2, noise=1e-22).subject_to(rules), right)


def test_a_variable_above_the_powers_is_not_taken_for_them():
    def rules(v):
        above = cp.Variable(3)
        return [v.antenna_power <= above, 2 * v.antenna_power[0] - above[0] <= 0]

    problem = cpc.Capacity(FLAT)
    assert_optimum(problem.subject_to(rules), problem.closed_form().objective)


@pytest.mark.parametrize(
    "rules",
    [
        lambda v: [v.total_power <= (t := cp.Variable()), t <= 1e-22],
        lambda v: v.antenna_power <= cp.Variable(3, bounds=[0, 1e-22]),
    ],
    ids=["constraint", "bounds"],
)
def test_a_candidate_decades_above_a_limit_on_a_variable_is_judged(rules):
    assert cpc.Capacity(FLAT).subject_to(rules).evaluate(0.1 * np.eye(3)).violation > 1e19


@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_limit_on_one_antenna_inside_a_null_space(seed):
    problem = cpc.TRBD(rr(seed, 3, 4), block=1).subject_to(cpc.PerAntennaPower([1, 1, 1, 3e-23]))
    assert_optimum(problem, problem.closed_form().objective)


@pytest.mark.parametrize("limit", [1e-9, 1e-13, 1e-17, 1e-22])
@pytest.mark.parametrize(
    "problem",
    [cpc.Capacity(FLAT), cpc.LinearMMSE(FLAT, streams=2)],
    ids=lambda problem: type(problem).__name__,
)
def test_a_deep_null_on_the_covariance(problem, limit):
    row = rr(5, 3)
    own = problem.subject_to(lambda v: cp.real(row @ v.covariance @ row.conj()) <= limit)
    best = problem.subject_to(cpc.InterferenceLimit(row, limit)).closed_form()
    assert_optimum(own, best.objective)
    leak = 3 * limit**0.5 * row.conj()[:, None] / np.linalg.norm(row) ** 2
    assert own.evaluate(0.9 * best.precoder + leak).status == "infeasible"


def test_a_limit_below_the_rounding_of_its_terms_proves_nothing_false():
    row, problem = rr(5, 3), cpc.Capacity(FLAT)
    own = problem.subject_to(
        lambda v: [cp.real(row @ v.covariance @ row.conj()) <= 1e-18, v.total_power <= 2]
    )
    right = problem.subject_to(cpc.InterferenceLimit(row, 1e-18)).closed_form().objective
    assert own.solve().bound >= right * (1 - 1e-6)


@pytest.mark.parametrize(
    ("rules", "multipliers"),
    [
        (lambda v: [v.antenna_power <= (t := cp.Variable(3)), t <= np.array([0, 4e-5, 4e-5])], 4),
        (lambda v: [cp.sum(v.antenna_power[:1]) <= 0, v.antenna_power <= 4e-5], 2),
    ],
    ids=["variable", "sum"],
)
def test_a_zero_that_a_function_only_implies(rules, multipliers):
    problem = cpc.WCRA(100 * FLAT, radius=1)
    right = problem.subject_to(cpc.PerAntennaPower([0, 4e-5, 4e-5])).closed_form().objective
    assert_optimum(problem.subject_to(rules), right)
    assert problem.subject_to(rules).solve().prices["<lambda>"].size == multipliers


def test_a_budget_decades_above_what_the_antennas_may_send():
    problem = cpc.BlockDiagonalization(FLAT[:1], user_antennas=1, power=1e9, noise=1e9)
    solution = problem.subject_to(cpc.PerAntennaPower(1e-11)).solve()
    right = 1e-20 * np.abs(FLAT[0]).sum() ** 2 / np.log(2)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(right, 1e-3, 0))


def test_one_users_limit_decades_below_its_target():
    with pytest.raises(cpc.InfeasibleError, match="PerUserPower"):
        cpc.MinPower(rr(0, 3, 6), sinr=3).subject_to(cpc.PerUserPower([1e-13, 3, 3])).solve()


@pytest.mark.parametrize(
    "problem",
    [
        cpc.Capacity(FLAT, power=10),
        cpc.Capacity(rr(0, 2, 2, 3), fft_size=3),
        cpc.BlockDiagonalization(FLAT, user_antennas=1),
        cpc.SumRate([3, 1], isi=0.1),
    ],
    ids=["flat", "group", "users", "powers"],
)
def test_a_penalty_that_outweighs_any_rate(problem):
    solution = problem.with_penalty(lambda v: 40 * v.total_power).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0, abs=1e-11))


def test_an_objective_of_ones_own_with_no_power_to_spend():
    problem = cpc.SumRate([13.0], isi=7e4, noise=1e-8, power=1e-3)
    problem = problem.subject_to(lambda v: [v.total_power <= (t := cp.Variable()), t <= 0])
    assert_optimum(problem.with_objective(lambda v: cp.Maximize(cp.min(v.rates))), 0.0)


def test_nulls_that_together_leave_nothing_to_send():
    problem = cpc.SRA(FLAT, error_std=0.1).subject_to(
        cpc.InterferenceLimit(rr(3, 2, 3), 0),
        lambda v: v.antenna_power <= np.array([1e-6, 1e-20, 1e-26]),
        lambda v: cp.imag(v.precoder) == 0,
    )
    assert_optimum(problem, 2.0)
