"""falsify: what it finds, what it must never blame on a formula, and what it reports."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from benchmarks import wrong_formulas as wrong
from cvxprecode.core.counterexamples import falsification

FLAT = ("taps", "order", "delays")
SRA = cpc.SRA(wrong.COMPLEX, error_std=0.3)


def title(mistake):
    return f"{type(mistake.problem).__name__}-{mistake.name}"


@pytest.fixture
def first_failure(monkeypatch):
    """The same draws as the default search, ended at the first failure and hardly shrunk."""
    monkeypatch.setattr(falsification, "_PLENTY", 1)
    monkeypatch.setattr(falsification, "_EFFORT", {})


@pytest.mark.usefixtures("first_failure")
@pytest.mark.parametrize("mistake", wrong.MISTAKES + wrong.PRINTED, ids=title)
def test_each_wrong_formula_is_found(mistake):
    if mistake in wrong.MISTAKES:
        assert mistake.problem.verify(mistake.formula).proved
    found = mistake.problem.falsify(mistake.formula, keep=mistake.keep, rng=0)
    assert type(found.counterexample) is type(mistake.problem)
    assert found.verification.optimum.status == "optimal"
    assert not found.verification


def test_the_counterexample_is_plain_and_its_lines_rebuild_it():
    found = SRA.falsify(wrong.factor_for_two_users, keep=FLAT, rng=0)
    assert (found.counterexample.channel.tolist(), found.counterexample.error_std) == ([[[1]]], 1)
    # With h = σ = 1 the optimum is 1/2, at f = 1/2. The formula has f = 1/3, and an error of 5/9.
    assert found.verification.gap == pytest.approx(1 / 9, rel=1e-6)
    row = next(line.split() for line in str(found).splitlines() if "rx = 2" in line)
    assert row[-1] == "0"
    assert str(found).endswith(found.source)
    exec(found.source, names := {})
    assert names["case"].verify(wrong.factor_for_two_users).gap == pytest.approx(1 / 9, rel=1e-6)
    assert pickle.loads(pickle.dumps(found)).source == found.source


def test_a_right_formula_holds_and_a_seed_repeats_the_search():
    def search(rng):
        seen = []

        def ridge(p):
            seen.append(p.channel.sum())
            return wrong.ridge(p.channel[0], p.channel.shape[1] * p.error_std**2)

        return SRA.falsify(ridge, trials=8, keep=FLAT, rng=rng), seen

    found, seen = search(None)
    assert (found.tried, found.source) == (8, "")
    seed = int(str(found).partition("rng=")[2].partition(".")[0])
    assert search(seed)[1] == seen
    found, other = search(1)
    assert (bool(found), found.counterexample, found.verification) == (False, None, None)
    assert other[-1] == SRA.channel.sum()


@pytest.mark.usefixtures("first_failure")
@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda p: 1 / 0, "raised ZeroDivisionError"),
        (lambda p: np.sqrt(-np.ones(p.closed_form().precoder.shape)), "NaN"),
        (lambda p: np.ones((11, 13)), "has shape (11, 13)"),
        (lambda p: None, "no usable design"),
    ],
)
def test_a_formula_without_a_usable_answer_has_failed(formula, words):
    found = SRA.falsify(formula, rng=0)
    assert (found.tried, found.failed, bool(found.verification)) == (1, 1, False)
    for text in (found, found.verification, found.verification.explain()):
        assert words in str(text)


def test_without_a_proof_the_formula_is_never_blamed():
    class Unproved(cpc.SRA):
        def _objective(self, precoder):
            return super()._objective(precoder) + 1  # so that the model's bound is never reached

    found = Unproved(wrong.COMPLEX, error_std=0.3).falsify(lambda p: 1 / 0, trials=4, rng=0)
    assert (found.counterexample, found.skipped) == (None, 4)
    assert "nothing is known" in str(found)


def test_a_design_of_ones_own_with_a_function_and_a_penalty():
    class Nearest(cpc.Problem):
        channel: cpc.FlatChannel
        scale: float = 1.0

        def _objective(self, precoder):
            return np.linalg.norm(precoder - self.scale * self.channel[0].T) ** 2

        def _model(self):
            x = cp.Variable(self.channel[0].T.shape, complex=True)
            cost = cp.sum_squares(x - self.scale * self.channel[0].T)
            return cpc.Formulation(cp.Minimize(cost), precoder=x)

    problem = Nearest(0.1 * wrong.COMPLEX).subject_to(lambda v: v.antenna_power <= np.ones(4))
    problem = problem.with_penalty(lambda v: v.total_power)

    def without_the_limit(p):
        return p.scale * p.channel[0].T / 2

    assert problem.verify(without_the_limit)
    found = problem.falsify(without_the_limit, trials=25, rng=0)
    assert found.counterexample.channel.shape in ((1, 1, 4), (1, 1, 1))
    exec(found.source, names := {"Nearest": Nearest, "problem": problem})
    assert names["case"].verify(without_the_limit).violation == found.verification.violation > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": np.ones(3)}, "use verify"),
        ({"keep": ["error_sd"]}, "Did you mean 'error_std'"),
        ({"keep": 3}, "Give names"),
        ({"trials": 0}, "trials"),
        ({"rng": "seven"}, "rng"),
    ],
)
def test_bad_input_names_its_remedy(options, words):
    with pytest.raises(cpc.InputError, match=words):
        SRA.falsify(**{"formula": cpc.SRA.closed_form, **options})
