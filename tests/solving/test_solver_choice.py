"""A large semidefinite program goes to SCS first, and to Clarabel if that proves nothing."""

import clarabel
import cvxpy as cp
import pytest
import scs

import cvxprecode as cpc

FREE = cpc.Capacity(cpc.kronecker_channel(rx=2, tx=20, rng=0), power=10)
WHOLE = FREE.subject_to(lambda v: cp.real(cp.diag(v.covariance)) <= 0.5)
RIGHT = pytest.approx(FREE.subject_to(cpc.PerAntennaPower(0.5)).closed_form().objective)


def refuse(*_, **__):
    pytest.fail("This solver should not be called.")


def test_scs_alone_proves_a_large_cone(monkeypatch):
    monkeypatch.setattr(clarabel, "DefaultSolver", refuse)
    solution = WHOLE.solve()
    assert (solution.status, solution.objective) == ("optimal", RIGHT)


def test_clarabel_takes_over_where_scs_falls_short(monkeypatch):
    real = scs.solve
    monkeypatch.setattr(scs, "solve", lambda *a, **given: real(*a, **given | {"max_iters": 10}))
    solution = WHOLE.solve()
    assert (solution.status, solution.objective) == ("optimal", RIGHT)


def test_a_small_cone_or_a_named_solver_is_not_passed_on(monkeypatch):
    monkeypatch.setattr(scs, "solve", refuse)
    assert FREE.solve().status == WHOLE.solve("CLARABEL").status == "optimal"
