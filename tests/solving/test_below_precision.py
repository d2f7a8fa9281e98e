"""A limit that rounding swamps gets an error or a true bound, and never a false claim."""

import numpy as np
import pytest

import cvxprecode as cpc


def draw(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def one_antenna(limit):
    return cpc.PerAntennaPower([limit, 1e3, 1e3, 1e3])


@pytest.mark.parametrize("written", [one_antenna, lambda c: lambda v: v.antenna_power[0] <= c])
@pytest.mark.parametrize("limit", [1e-40, 1e-300])
def test_zero_forcing_names_the_cause_and_the_remedy_works(written, limit):
    problem = cpc.BlockDiagonalization(draw(0, 2, 4), user_antennas=1)
    with pytest.raises(cpc.SolverError, match=r"30 decades.*Give it as 0"):
        problem.subject_to(written(limit)).solve()
    assert problem.subject_to(written(0)).solve().status == "optimal"


@pytest.mark.parametrize(("design", "limit"), [(cpc.EBD, 1e-60), (cpc.TRBD, 1e-300)])
def test_the_bound_allows_the_design_with_an_exact_null(design, limit):
    problem, protected = design(draw(0, 2, 2, 4), block=2), draw(7, 4)
    null = problem.subject_to(cpc.InterferenceLimit(protected, 0)).closed_form()
    found = problem.subject_to(cpc.InterferenceLimit(protected, limit)).solve()
    assert found.bound <= null.objective


def test_a_feasible_inverse_is_not_called_infeasible():
    problem = cpc.Bezout(draw(0, 2, 2, 4))
    assert problem.subject_to(one_antenna(0)).closed_form().status == "optimal"
    with pytest.raises(cpc.SolverError, match="30 decades"):
        problem.subject_to(one_antenna(1e-36)).closed_form()


@pytest.mark.parametrize(
    "budget",
    [cpc.TotalPower(1e-20), cpc.PerAntennaPower(1e-20), lambda v: v.total_power <= 1e-20],
)
def test_a_limit_is_set_against_the_power_that_a_small_budget_allows(budget):
    problem = cpc.SRA(draw(0, 1, 3), error_std=0.1)
    found = problem.subject_to(budget, cpc.InterferenceLimit(draw(1, 3), 1e-34)).solve()
    assert found.status == "optimal"


def test_a_limit_that_no_direction_escapes_is_not_lost_in_rounding():
    problem = cpc.SRA(draw(0, 1, 2), error_std=0.1)
    assert (
        problem.subject_to(cpc.InterferenceLimit(draw(1, 2, 2), 1e-34)).solve().status == "optimal"
    )


@pytest.mark.parametrize(
    "problem", [cpc.SRA(draw(0, 1, 3), error_std=1e3), cpc.WCRA(draw(0, 1, 3), radius=1e3)]
)
def test_a_limit_is_set_against_the_small_filter_that_large_errors_leave(problem):
    assert problem.subject_to(cpc.InterferenceLimit(draw(1, 3), 1e-31)).solve().status == "optimal"
