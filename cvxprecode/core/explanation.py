"""Why a candidate is not optimal: its loss, split by the optimum's Lagrange multipliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics.threads import single_threaded
from . import hints
from .assessment import excess, respects_bound
from .multipliers import Multipliers, Term
from .solution import Solution, plain, stack
from .text import Report, describe


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Report):
    r"""A candidate's loss, split into the optimality conditions that it fails.

    With $\lambda$ the optimum's multipliers and $L$ the Lagrangian, a candidate $x$ loses

    $$f(x) - f^* = \big[L(x, \lambda) - \min L(\cdot, \lambda)\big]
    + \sum_i \lambda_i \, \mathrm{slack}_i(x).$$

    For a feasible candidate no part is negative, and all vanish only at an optimum. Every figure
    is in the objective's units. A batch gives each its axes, and prints its worst instance.

    Attributes:
        loss: How much worse the candidate's objective is than that of ``solve()``.
        slackness: For each constraint, what its unused slack costs: the failure of complementary
            slackness. It is negative for a limit that the candidate exceeds.
        stationarity: The rest of the loss, which is the bracket above. Where the optimum is not
            proved there is no split: this is then NaN, and ``slackness`` is empty.
    """

    loss: Any
    slackness: dict[str, Any]
    stationarity: Any
    _title: str = ""
    _rows: Sequence[Sequence[str]] = ()
    _notes: Sequence[str] = ()

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        return self._title, self._rows, self._notes


def explain(
    candidate: Solution, optimum: Solution, tolerance: float, shown: tuple[int, ...] = ()
) -> Explanation:
    """Explain a candidate. Of a batch, the instance ``shown`` is the one that is printed."""
    if not (batch := optimum.problem._batch):
        with single_threaded():
            return _explain(candidate, optimum, tolerance)
    each = {
        index: explain(candidate._instance(index), optimum._instance(index), tolerance)
        for index in np.ndindex(batch)
    }
    names = dict.fromkeys((name for one in each.values() for name in one.slackness), np.nan)
    figures = stack(
        batch, [{"loss": one.loss, "stationarity": one.stationarity} for one in each.values()]
    )
    return replace(
        each[shown],
        slackness=stack(batch, [names | one.slackness for one in each.values()]),
        _title=f"Instance {list(shown)}, the worst of the batch. {each[shown]._title}",
        **figures,
    )


def _explain(candidate: Solution, optimum: Solution, tolerance: float) -> Explanation:
    problem = optimum.problem
    loss = plain(problem._sense * (candidate.objective - optimum.objective))
    distance = excess(problem, candidate.objective, optimum.bound)
    feasible = candidate.violation <= tolerance
    if optimum.status != "optimal" or (
        feasible and not respects_bound(distance, candidate.violation)
    ):
        return _without_proof(candidate, optimum, loss, tolerance)
    noise = tolerance * max(abs(optimum.objective), float(problem._gap_floor))
    terms, notes = Multipliers(optimum).terms(candidate.arrays), []
    costs = {name: term.cost or 0.0 for name, term in terms.items()}
    if feasible:
        costs = {name: max(cost, 0.0) for name, cost in costs.items()}
        if (total := sum(costs.values())) > max(loss, 0.0):
            costs = {name: cost * max(loss, 0.0) / total for name, cost in costs.items()}
            if total > 1.001 * loss + noise:
                notes.append(
                    "The multipliers overstate what so much slack is worth, as they can where the "
                    "objective is not convex. Their parts are scaled to add up to the loss."
                )
    stationarity = loss - sum(costs.values())
    if feasible:
        stationarity = max(stationarity, 0.0)
    if unknown := [name for name, term in terms.items() if term.cost is None]:
        notes.append(
            f"The slack of {' and '.join(unknown)} does not follow from the candidate alone, so "
            "what it costs is counted under stationarity."
        )

    def row(label: str, cost: float, meaning: str) -> list[str]:
        cost = cost if abs(cost) > noise else 0.0
        share = f"{cost / loss:.0%}" if feasible and noise < loss < np.inf else ""
        return [label, f"{cost:.4g}", share, meaning]

    broken = [name for name, size in candidate.violations.items() if not size <= tolerance]
    rows = [["part", "cost", "share" * bool(feasible), ""]]
    rows += [
        row(name, costs[name], "violated" if name in broken else _in_words(term, noise))
        for name, term in terms.items()
    ]
    meaning = "does not minimise the Lagrangian" if stationarity > noise else ""
    rows.append(row("stationarity", stationarity, meaning))
    if not feasible:
        title = f"The candidate is infeasible: it violates {' and '.join(broken)}."
        notes.insert(0, _on_infeasible(loss, [name for name in broken if not costs.get(name)]))
    elif loss <= noise:
        title = "The candidate is optimal: there is no loss to explain."
    else:
        title = f"The candidate loses {loss:.4g} against the optimum, {optimum.objective:.7g}."
        notes.insert(0, _on_largest(costs, stationarity))
    notes += hints.remedies(candidate, optimum, tolerance)
    return Explanation(loss, costs, stationarity, title, rows, notes)


def _in_words(term: Term, noise: float) -> str:
    if term.cost is None:
        return "slack not known"
    if term.cost > noise:
        more = f", and {term.entries - 1} more" if term.entries > 1 else ""
        return f"slack {term.slack:.4g} times multiplier {term.multiplier:.4g}{more}"
    return "its multiplier is zero" if term.slack and not term.multiplier else "no slack"


def _on_largest(costs: dict[str, float], stationarity: float) -> str:
    name = max(costs, key=costs.__getitem__, default=None)
    if name is None:
        return "No limit has a multiplier here, so all of the loss is a failure of stationarity."
    if costs[name] > stationarity:
        return (
            f"The largest part is complementary slackness: the optimum meets {name} exactly, and "
            "the candidate leaves slack. Look at its scaling, or at its value of the multiplier."
        )
    return (
        "The largest part is stationarity: using up the limits would not close the gap. Look at "
        "the directions, and at how the power is shared among them."
    )


def _on_infeasible(loss: float, without_term: list[str]) -> str:
    word = "worse" if loss >= 0 else "better"
    return (
        f"Its objective is {abs(loss):.4g} {word} than the optimum, which says nothing about how "
        "near it is to being right. A negative cost is what it gains by exceeding a limit."
    ) + (
        f" What it gains from {' and '.join(without_term)} is counted under stationarity."
        if without_term
        else ""
    )


def _without_proof(
    candidate: Solution, optimum: Solution, loss: float, tolerance: float
) -> Explanation:
    rows = [
        ["candidate", describe(candidate.objective)],
        ["best design found", describe(optimum.objective)],
        ["proved bound", describe(optimum.bound)],
    ]
    most = optimum.problem._sense * (candidate.objective - optimum.bound)
    noise = tolerance * max(abs(optimum.objective), float(optimum.problem._gap_floor))
    if not candidate.violation <= tolerance:
        known = "The candidate is infeasible, so its objective cannot be compared with either."
    elif most < -noise:
        known = "The candidate beats that bound, so the bound is wrong: nothing can be concluded."
    else:
        least = f"it loses at least {loss:.4g}" if loss > noise else "it may be optimal"
        limit = f"it loses at most {max(most, 0):.4g}" if np.isfinite(most) else "no limit is known"
        known = f"The candidate is feasible. By the best design {least}; by the bound {limit}."
    title = "The optimum is not proved, so there are no multipliers to split the loss by."
    notes = [known, *hints.remedies(candidate, optimum, tolerance)]
    return Explanation(loss, {}, np.nan, title, rows, notes)
