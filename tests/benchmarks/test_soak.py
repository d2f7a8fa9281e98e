"""A slice of the soak run, and a check that its judge catches a toolbox that lies."""

import dataclasses

import numpy as np
import pytest

import cvxprecode as cpc
from benchmarks.soaking import definitions, problems, templates, trial, verdicts
from cvxprecode.core.constraints import Constraint

TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=0)
PROBLEM = cpc.SRA(1e-7 * TAPS, error_std=1e-8).subject_to(cpc.PerAntennaPower([1e-8, 1e13, 1e13]))


def test_every_design_takes_part():
    public = [getattr(cpc, name) for name in cpc.__all__]
    designs = {one.__name__ for one in public if cpc.Problem in getattr(one, "__mro__", ())[1:]}
    assert designs <= problems.SHARES.keys()


def test_every_named_constraint_takes_part():
    public = [getattr(cpc, name) for name in cpc.__all__]
    named = {one for one in public if isinstance(one, type) and issubclass(one, Constraint)}
    rng = np.random.default_rng(0)
    drawn = [templates.constraints(name, rng, 1, 1) for name in [*problems.SHARES] * 60]
    assert named == {type(item) for items in drawn for item in items}


@pytest.mark.parametrize("design", problems.SHARES)
def test_no_claim_is_false(design):
    results = cpc.monte_carlo(lambda rng: trial.trial(rng, [design]), 3, rng=0, progress=False)
    for number in results["number"][results["faults"].any(axis=1)]:
        pytest.fail(trial.replay(int(number))[0])


def test_a_number_replays_its_problem():
    figures = trial.trial(np.random.default_rng(0), ["SRA"])
    text, _ = trial.replay(figures["number"])
    exec(text, names := {})
    assert isinstance(names["case"], cpc.SRA)
    assert f"# {verdicts.OUTCOMES[figures['outcome']]}:" in text


def stopped_short(best):
    """A worse design that claims to be optimal, with its own objective as the bound."""
    worse = PROBLEM.evaluate(0.997 * best.precoder)
    return dataclasses.replace(worse, status="optimal", bound=worse.objective)


def over_the_limit(best):
    precoder = best.precoder * np.reshape([1.001, 1, 1], (3, 1))
    return dataclasses.replace(best, arrays={"precoder": precoder})


def refusing(error):
    def lie(best):
        raise error

    return lie


@pytest.mark.parametrize(
    ("lie", "kinds"),
    [
        (lambda best: best, []),
        (stopped_short, ["status"]),
        (lambda best: dataclasses.replace(stopped_short(best), status="feasible"), ["bound"]),
        (lambda best: dataclasses.replace(best, bound=0.9 * best.bound), ["status"]),
        (lambda best: dataclasses.replace(best, objective=0.999 * best.objective), ["objective"]),
        (over_the_limit, ["violation"]),
        (refusing(cpc.InfeasibleError("No.")), ["infeasibility"]),
        (refusing(IndexError()), ["exception"]),
    ],
)
def test_the_judge_catches_a_lie(monkeypatch, lie, kinds):
    best = PROBLEM.closed_form()
    monkeypatch.setattr(cpc.SRA, "solve", lambda self: lie(best))
    # Without the closed form, the judge has to find the better design by itself.
    monkeypatch.setattr(cpc.SRA, "closed_form", refusing(cpc.NoClosedFormError()))
    case = problems.Case(PROBLEM, PROBLEM, "", True, {})
    findings = verdicts.examine(case, np.random.default_rng(0))
    assert [kind for kind, _ in findings.faults if kind != "proof"] == kinds


def test_no_power_passes_for_robust_where_an_error_can_cancel_the_channel():
    channel = np.array([[0.2, 0.4, -0.4]])
    made = definitions.define(cpc.RobustMinPower(channel, sinr=1, radius=2), None)
    assert made.excesses(1e9 * channel.T + 0j)["sinr"] >= 1
