"""A problem's statement, textbook model and program, for our designs and for a user's own."""

import ast
import functools
import math
import re
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import toeplitz

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=0)
FLAT = cpc.kronecker_channel(rx=2, tx=3, rng=1)
SRA = cpc.SRA(H, error_std=0.1)
TAPER = np.array([1.0, 0.5, 0.5, 0.2])

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def printed(problem):
    """The last line of its program's output."""
    lines = []
    exec(problem.script(), {"print": lines.append})
    return lines[-1]


def test_the_model_prints_names_and_solves_to_the_objective():
    problem = SRA.subject_to(cpc.PerAntennaPower([0.1, 0.2, 0.05, 0.3]))
    model, best = problem.textbook(), problem.solve()
    assert "cp.sum_squares(Gamma @ F - E)" in str(model)
    assert "Gamma @ F" in str(model.problem)
    assert "[[" not in str(model.problem)
    assert model.problem.solve() == pytest.approx(best.objective, rel=1e-6)
    assert model.variables.precoder.value == pytest.approx(best.precoder, abs=1e-3)
    assert model.variables.antenna_power.value == pytest.approx(best.antenna_power, abs=1e-3)


def test_a_user_can_add_to_the_model():
    model = SRA.textbook()
    tighter = cp.Problem(model.problem.objective, [model.variables.total_power <= 0.1])
    expected = SRA.subject_to(cpc.TotalPower(0.1)).closed_form().objective
    assert tighter.solve() == pytest.approx(expected, rel=1e-6)


def test_the_program_runs_alone(tmp_path):
    (path := tmp_path / "model.py").write_text(SRA.script(), encoding="utf-8")
    guarded = f"import runpy, sys; sys.modules['cvxprecode'] = None; runpy.run_path({str(path)!r})"
    output = subprocess.run([sys.executable, "-c", guarded], capture_output=True, check=True).stdout
    assert float(output.split()[-1]) == pytest.approx(SRA.closed_form().objective, rel=1e-6)


def weighted(v):
    """Its helpers and data come along."""
    return [smooth(v.antenna_power) <= math.sqrt(0.01), cp.real(v.precoder[0, 0, 0]) >= 0]


def smooth(powers: cp.Expression, first: float = 1.0) -> cp.Expression:
    mixture: np.ndarray = toeplitz(first * TAPER)
    return mixture @ powers


def test_functions_are_carried_with_what_they_read():
    F, slack = 0.11, cp.Variable(nonneg=True)  # the model has an F of its own
    rules = [lambda v, k=k: v.antenna_power[k] <= 0.02 * (k + 1) for k in range(2)]
    rules += [lambda v: cp.abs(v.precoder) <= F, lambda v: v.total_power <= 0.05 + slack, weighted]
    problem = SRA.subject_to(rules).with_penalty(lambda v: 3 * slack + 0.1 * v.total_power)
    best = problem.solve().objective
    assert printed(problem) == pytest.approx(best, rel=1e-5)
    assert problem.textbook().problem.solve() == pytest.approx(best, rel=1e-5)
    assert "def weighted(v):" in str(problem.textbook())
    assert r"\mathtt{weighted}" in problem.latex()


def test_a_function_keeps_the_users_units():
    problem = cpc.Bezout(1e-6 * H).subject_to(lambda v: cp.abs(v.precoder) <= 5e5)
    problem = problem.with_penalty(lambda v: 1e5 * cp.sum(cp.abs(v.precoder)))
    assert printed(problem) == pytest.approx(problem.solve().objective, rel=1e-5)


def limited(v, limit):
    return v.total_power <= limit


def through_the_package(v):
    return v.total_power <= np.abs(cpc.zero_forcing(FLAT)).max()


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (functools.partial(limited, limit=0.1), "partial"),
        (through_the_package, "through_the_package"),
        (eval("lambda v: v.total_power <= 0.1"), "lambda"),
    ],
)
def test_what_cannot_be_carried_is_refused_by_name_but_is_in_the_model(function, name):
    problem = SRA.subject_to(function)
    with pytest.raises(cpc.InputError, match=name):
        problem.script()
    assert problem.textbook().problem.solve() == pytest.approx(problem.solve().objective, rel=1e-6)


class Own(cpc.Problem):
    channel: cpc.FlatChannel
    weight: float = 0.3

    def _objective(self, precoder):
        miss = self.channel[0] @ precoder - np.eye(2)
        return np.sum(abs(miss) ** 2) + self.weight * np.sum(abs(precoder) ** 2)

    def _miss(self, v):
        return self.channel[0] @ v - np.eye(2)

    def _model(self):
        tx = self.channel.shape[-1]
        v = cp.Variable((tx, 2), complex=True)  # a name that the listing wants too
        objective = cp.sum_squares(self._miss(v)) + self.weight * cp.sum_squares(v)
        return cpc.Formulation(cp.Minimize(objective), (cp.imag(v[0]) == 0,), precoder=v)


class Subclass(cpc.SRA):
    def _objective(self, precoder):
        return 2 * super()._objective(precoder)

    def _model(self):
        model = super()._model()
        model.objective = 2 * model.objective
        return model


@pytest.mark.parametrize("amplitude", [1, 1e-6, 1e5])
def test_a_users_design_needs_no_further_hook(amplitude):
    problem = Own(amplitude * FLAT, weight=0.3 * amplitude**2).subject_to(
        cpc.PerAntennaPower(0.2 / amplitude**2), lambda v: cp.abs(v.precoder) <= 0.35 / amplitude
    )
    assert printed(problem) == pytest.approx(problem.solve().objective, rel=1e-5)
    assert "channel[0] @ v" in str(problem.textbook().problem)
    assert "Own" in problem.latex()


def test_a_model_that_cannot_be_normalised_says_so():
    class Mixed(Own):
        def _model(self):
            f = cp.Variable((3, 2), complex=True)
            cost = cp.sum_squares(self.channel[0] @ f - np.eye(2)) + cp.sum_squares(f)
            return cpc.Formulation(cp.Minimize(cost), precoder=f)

    assert "channel is far from one" in Mixed(1e-6 * FLAT).script()


def test_a_changed_design_does_not_show_its_parents_model():
    problem = Subclass(H, error_std=0.1)
    assert problem.textbook().problem.solve() == pytest.approx(2 * SRA.solve().objective, rel=1e-6)
    with pytest.raises(cpc.InputError, match=r"Subclass\._model"):
        problem.script()


def test_a_batch_has_a_statement_but_no_model():
    batch = cpc.SRA(np.stack([H, H]), error_std=0.1)
    assert batch._repr_latex_() == f"$${SRA.latex()}$$"
    with pytest.raises(cpc.InputError, match="batch"):
        batch.script()


def test_the_statement_has_the_added_limits():
    text = SRA.subject_to(cpc.GroupPower([[0], [1, 2]], [1e-13, 2.5]), cpc.AntennasOff([3])).latex()
    assert "(10^{-13}, 2.5)" in text
    assert "((0), (1, 2))" in text
    assert "x_n = 0" in text


def test_a_name_cannot_add_code_to_the_program():
    text = SRA.subject_to(cpc.TotalPower(0.1, name='x\nraise SystemExit\n"""')).script()
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(text)))


def test_large_data_comes_after_the_model_and_is_exact():
    problem = cpc.SRA(channel := cpc.kronecker_channel(taps=3, rx=3, tx=9, rng=2), error_std=0.1)
    text = problem.script()
    assert text.index("cp.Problem") < text.index("H = np.array")
    data = re.search(r"^H = (.*?)\n\nmain", text, re.DOTALL | re.MULTILINE)[1]
    assert (eval(data) == channel).all()


def test_a_function_of_the_response_is_carried():
    channel = cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=0)
    for design in (cpc.SRA(channel, error_std=0.1), cpc.TRBD(channel, block=2)):
        problem = design.subject_to(lambda v: cp.abs(v.response) <= 0.4)
        assert problem.solve().objective > 1.01 * design.solve().objective
        assert printed(problem) == pytest.approx(problem.solve().objective, rel=1e-5)


def test_a_function_that_leaves_the_model_not_convex_is_refused_by_name():
    def floor(v):
        return v.antenna_power >= 0.1

    channel = cpc.kronecker_channel(rx=2, tx=3, rng=0)
    with pytest.raises(cpc.InputError, match=r"'floor'.*not convex"):
        cpc.SRA(channel, error_std=0.1).subject_to(cpc.NonConvex(floor)).script()
    linear = cpc.Capacity(channel).subject_to(cpc.NonConvex(floor))
    assert printed(linear) == pytest.approx(linear.solve().objective, rel=1e-5)
