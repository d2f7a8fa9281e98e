"""Recompute a design's arrays in NumPy, and say no more of them than is proved."""

import dataclasses
import functools
import time
from typing import Any

import numpy as np

from ..checks import Array, frozen
from ..errors import SolverError
from ..numerics.threads import single_threaded
from ..solving.formulation import Arrays, Draft
from ..solving.tolerance import TOLERANCE, relative_gap
from . import deep_nulls, functions, implied_limits
from .constraints import Constraint
from .design import Design
from .solution import Solution, plain


def conclude(
    problem: Design, draft: Draft, began: float, *, found: bool = True, by_theorem: bool = False
) -> Solution:
    """Recompute a draft from its arrays, and say no more of it than is proved.

    Args:
        found: Whether one of our routes made the draft, so that it has to be feasible.
        by_theorem: Whether the objective is its own bound.
    """
    arrays = {name: np.asarray(value) for name, value in draft.arrays.items()}
    if not all(np.isfinite(value).all() for value in arrays.values()):
        raise SolverError(
            f"{type(problem).__name__}'s answer is not finite. Check the input's units, or compare "
            "closed_form() with solve()."
        )
    arrays = problem._over_batch(lambda one, own: one._complete(**own), arrays)
    figures = problem._over_batch(_own_figures, arrays)
    objective, antenna_power = figures.pop("objective"), figures.pop("antenna_power", None)
    violations = {name: np.maximum(value, 0.0) for name, value in figures.items()}
    if problem._penalties or not all(isinstance(c, Constraint) for c in problem.constraints):
        violations |= problem._over_batch(_function_figures, arrays, vectorised=False)
        objective = objective + problem._sense * violations.pop("objective")
    violation = functools.reduce(np.maximum, violations.values(), np.zeros(problem._batch))
    feasible = (violation <= TOLERANCE) & ~np.isnan(objective)
    if found and not feasible.all():
        name = max(violations, key=lambda key: np.max(violations[key]), default="its objective")
        raise SolverError(
            f"The answer found for this {type(problem).__name__} misses {name} by "
            f"{np.max(violation):.2g} (relative), so it is not returned. Allow more time or "
            "iterations, drop loose solver options, or try the other of solve() and closed_form()."
        )
    bound = objective if by_theorem else draft.bound
    optimal: Any = False
    if found:
        nothing = -problem._sense * np.inf
        bound = np.broadcast_to(nothing if bound is None else bound, problem._batch)
        distance = 0.0 if by_theorem else excess(problem, objective, bound)
        # A design that is clearly beyond the bound owes its objective to its violation.
        stands = respects_bound(distance, violation) & np.greater_equal(distance, -2 * TOLERANCE)
        bound = np.where(stands, np.where(np.less(distance, 0), objective, bound), nothing)
        optimal = stands & np.less_equal(distance, TOLERANCE)
    return Solution(
        problem=problem,
        arrays={name: plain(frozen(value)) for name, value in arrays.items()},
        objective=plain(objective),
        status=plain(np.where(feasible, np.where(optimal, "optimal", "feasible"), "infeasible")),
        bound=plain(bound) if found else None,
        violation=plain(violation),
        violations={name: plain(value) for name, value in violations.items()},
        prices={name: plain(price) for name, price in draft.prices.items()},
        antenna_power=antenna_power,
        seconds=time.perf_counter() - began,
        _local=draft.local,
    )


def assess(problem: Design, arrays: Arrays) -> Solution:
    """Arrays as an evaluated solution, which claims no bound."""
    with single_threaded():
        return conclude(problem, Draft(arrays), time.perf_counter(), found=False)


def excess(problem: Design, objective: Any, reference: Any) -> Array:
    """How much worse an objective is than a reference, relative to it or to the design's floor."""
    return relative_gap(objective, reference, problem._sense, problem._gap_floor)


def respects_bound(distance: Any, violation: Any) -> Array:
    """False if a point beats a bound by more than its violation can buy, and so refutes it."""
    bought = np.minimum(1e3 * violation, 1e2 * np.maximum(violation, TOLERANCE))
    return np.greater_equal(distance, -TOLERANCE - bought)


def attains(problem: Design, objective: float, bound: Any) -> bool:
    """Whether an objective is so close to a bound that searching on is pointless."""
    return bool(excess(problem, objective, bound) <= TOLERANCE / 2)


def is_optimal(problem: Design, draft: Draft) -> bool:
    """Whether a draft is feasible and attains its own bound."""
    found = assess(problem, draft.arrays)
    return found.status == "feasible" and attains(problem, found.objective, draft.bound)


def combine(draft: Draft, relaxation: Draft) -> Draft:
    """A point from a restriction or a local method, with the bound that a relaxation proves."""
    return dataclasses.replace(draft, bound=relaxation.bound, local=True)


def _own_figures(problem: Design, arrays: Arrays) -> dict[str, Any]:
    measured = problem._measure(**arrays)
    # A user's objective takes the place of the design's, and is added with the penalties.
    own = np.zeros(problem._batch) if problem._goal else np.real(problem._objective(**arrays))
    figures = {"objective": own, **problem._violations(**arrays)}
    if "antenna_power" in measured:
        figures["antenna_power"] = frozen(measured["antenna_power"])
    for item in problem.constraints:
        if isinstance(item, Constraint):
            figures[item.name] = item._violation(problem, measured)
    return figures


def _function_figures(problem: Design, arrays: Arrays) -> dict[str, Any]:
    measured = problem._measure(**arrays)
    if "signal" in measured:
        measured.setdefault("covariance", problem._covariance(measured["signal"]))
    own = [item for item in problem.constraints if not isinstance(item, Constraint)]
    power = float(problem._typical_power)
    if not all(item._convex for item in own):
        power = 0.0  # shrinking any precoder would otherwise make its modulus count as constant
    elif own and "signal" in measured:
        power = min(power, deep_nulls.most_power(problem) or power)
    penalty, violations = functions.assess(own, problem._penalties, measured, power)
    if "signal" in measured:
        for name, miss in implied_limits.violations(problem, measured).items():
            violations[name] = max(violations[name], miss)
    return {**violations, "objective": penalty}
