"""What a student sees who hands the marker something other than an answer."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.course import Marker, todo


def marked(capsys, name, function):
    function.__name__ = name
    Marker("water_filling")(function)
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "return statement"),
        ("five", "is a str"),
        (cp.Variable(4), "must be NumPy numbers"),
        (np.ones(3), "has shape (3,), but must have shape (4,)"),
        (np.full(4, np.nan), "NaN"),
        (np.full(4, 1j), "must be real"),
    ],
)
def test_an_unusable_result_is_described(capsys, returned, words):
    printed = marked(capsys, "water_filling", lambda floors, budget: returned)
    assert "FAILED" in printed
    assert words in printed


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (lambda model, p: model, "must return 2 things"),
        (lambda model, p: (p, model), "cp.Problem first"),
        (lambda model, p: (model, p.value), "not its value"),
    ],
)
def test_a_model_returned_in_another_way_is_described(capsys, returned, words):
    p = cp.Variable(4)
    model = cp.Problem(cp.Minimize(cp.sum_squares(p)))
    assert words in marked(capsys, "model", lambda floors, budget: returned(model, p))


def test_an_error_is_reported_with_the_student_s_line(capsys):
    def answer(floors, budget):
        return np.linalg.solve(floors, budget)

    printed = marked(capsys, "water_filling", answer)
    assert "raised LinAlgError" in printed
    assert "The line was: return np.linalg.solve(floors, budget)" in printed


def test_a_starter_is_not_answered_and_gets_no_hint(capsys):
    printed = marked(capsys, "best_powers", lambda lam, floors: todo("the powers"))
    assert "not answered Replace todo('the powers')" in printed
    assert "Hint" not in printed


def test_only_the_latest_mark_counts_and_an_answer_cannot_spoil_the_data(capsys):
    def best_powers(lam, floors):
        floors -= 1 / (lam * np.log(2))
        return np.maximum(-floors, lowest)

    mark = Marker("water_filling")
    for lowest, score in ((0, 1), (-1, 0), (0, 1)):  # noqa: B007
        mark(best_powers)
        mark.summary()
        assert capsys.readouterr().out.endswith(f"Passed {score} of 6 exercises.\n")


def test_unknown_names_are_refused():
    with pytest.raises(cpc.InputError, match="Did you mean 'water_filling'"):
        Marker("waterfilling")
    for stranger in (len, np.ones(3)):
        with pytest.raises(cpc.InputError, match="best_powers"):
            Marker("water_filling")(stranger)
