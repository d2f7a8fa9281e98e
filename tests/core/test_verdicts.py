"""What verify, evaluate and the status may claim."""

import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=5, rx=2, tx=8, rng=0)
SRA = cpc.SRA(H, error_std=0.1)
LIMITED = SRA.subject_to(cpc.PerAntennaPower(0.02))


def test_equation_12_fails_and_the_report_says_by_how_much():
    report = cpc.WCRA(H, radius=0.5).verify(lambda problem: problem.as_printed())
    assert not report
    assert f"{100 * report.gap:.3g}% worse than the optimum" in str(report)


@pytest.mark.parametrize(
    "problem", [cpc.Bezout(H), SRA, cpc.SRA(H, error_std=0), cpc.WCRA(H, radius=0.5)]
)
def test_a_precoder_spoiled_by_one_percent_fails(problem):
    best = problem.closed_form().precoder
    assert problem.verify(best)
    assert not problem.verify(1.01 * best)
    assert not problem.verify(0.99 * best)


def test_an_infeasible_candidate_fails_however_good_its_objective():
    report = LIMITED.verify(SRA.closed_form())
    assert report.gap < 0
    assert not report
    assert report.candidate.status == "infeasible"
    assert "violates PerAntennaPower" in report.reason
    assert report.violation == pytest.approx(SRA.closed_form().antenna_power.max() / 0.02 - 1)


def test_a_batch_is_judged_instance_by_instance():
    problem = cpc.SRA(np.stack([H, 2 * H, 3 * H]), error_std=0.1)
    report = problem.verify(problem.closed_form().precoder * np.reshape([1, 1.1, 1], (3, 1, 1, 1)))
    assert report.passed.tolist() == [True, False, True]
    assert not report
    assert "instance [1]" in report.reason


def test_an_evaluated_candidate_claims_nothing():
    evaluated = SRA.evaluate(SRA.closed_form())
    assert (evaluated.status, evaluated.bound, evaluated.prices) == ("feasible", None, {})


@pytest.mark.parametrize(
    "options",
    [
        {"max_iter": 3},
        {"tol_gap_abs": 1e-2, "tol_gap_rel": 1e-2, "tol_feas": 1e-2},
        {"solver": "SCS", "eps_abs": 1e-1, "eps_rel": 1e-1},
    ],
)
def test_a_loose_solve_is_not_called_optimal(options):
    problem = cpc.WCRA(H, radius=3)
    optimum, loose = problem.closed_form().objective, problem.solve(**options)
    assert loose.objective > optimum * (1 + 1e-6)
    assert loose.status == "feasible"
    assert loose.bound <= optimum


@pytest.mark.parametrize("solver", ["SCS", "osqp"])
def test_other_solvers_are_checked_too(solver):
    solution = SRA.solve(solver)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(SRA.closed_form().objective, rel=1e-6)


def test_a_time_limit_that_runs_out_is_an_error():
    with pytest.raises(cpc.SolverError, match="time"):
        LIMITED.solve(time_limit=1e-9)
    assert LIMITED.solve(time_limit=60).status == "optimal"


def test_a_changed_formula_does_not_inherit_the_proof():
    class Wrong(cpc.SRA):
        def _formula(self):
            return 0.9 * super()._formula()

    wrong = Wrong(H, error_std=0.1)
    assert wrong.closed_form().status == "feasible"
    assert not wrong.verify()
    with pytest.raises(AssertionError, match="closed form gives"):
        cpc.check_design(lambda a: Wrong(a * H, error_std=0.1 * a))


@pytest.mark.parametrize("factor", [0.5, 1 - 1e-5, 1 + 1e-5, 2.0])
def test_a_model_of_another_problem_proves_nothing(factor):
    class Mismatched(cpc.SRA):
        def _objective(self, precoder):
            return factor * super()._objective(precoder)

    problem = Mismatched(H, error_std=0.1)
    assert problem.solve().status == "feasible"
    assert not problem.verify()


def test_the_routes_are_independent(monkeypatch):
    import clarabel

    with monkeypatch.context() as patch:
        patch.setattr(clarabel, "DefaultSolver", None)
        formula = LIMITED.closed_form()
    monkeypatch.setattr(cpc.SRA, "_inverse", None)
    assert LIMITED.solve().objective == pytest.approx(formula.objective, rel=1e-6)


def test_names_stay_text_in_a_notebook_and_a_terminal():
    solution = SRA.subject_to(cpc.TotalPower(0.1, name="<b>\x1b[2J")).solve()
    assert "&lt;b&gt;" in solution._repr_html_()
    assert "<b>" not in solution._repr_html_()
    assert "\x1b" not in str(solution)
