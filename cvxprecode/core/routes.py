"""From a design's hooks to a ``Solution``: batching, timing, recomputation and the status."""

import dataclasses
import functools
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..checks import Array, frozen
from ..errors import DesignWarning, Error, NoClosedFormError, SolverError
from ..limits import check_memory
from ..numerics.threads import single_threaded
from ..solving.formulation import Arrays, Draft
from ..solving.solver import Settings
from . import functions, nulls
from .constraints import Constraint
from .runner import Reuse, Runner
from .solution import Solution, plain, stack
from .verification import TOLERANCE, excess, respects_bound

if TYPE_CHECKING:
    from .problem import Problem

_THREADS_PAY = 3e8  # bytes of one instance


def by_formula(problem: "Problem", start: Mapping[str, Any] | None = None) -> Solution:
    """The closed form. ``start`` holds the prices of a nearby problem."""
    if problem._penalties:
        raise NoClosedFormError(
            f"No formula covers the penalty {problem._penalties[0].name!r}. Use solve()."
        )
    with _working_on(problem, "closed_form") as began:
        if problem.constraints:
            near = start or {}
            draft = gather(problem, lambda one: nulls.clean(one, one._constrained_formula(near)))
            return conclude(problem, draft, began)
        draft = gather(problem, lambda one: one._formula(), problem._vectorised)
        return conclude(problem, draft, began, by_theorem=problem._proved and draft.bound is None)


def by_model(problem: "Problem", settings: Settings, reuse: Reuse | None = None) -> Solution:
    """The cvxpy model, for each instance."""

    def solve(one: "Problem") -> Draft:
        return nulls.clean(one, one._solve(Runner(one, settings, reuse)))

    with _working_on(problem, "model") as began:
        return conclude(problem, gather(problem, solve), began)


def as_printed(problem: "Problem") -> Solution:
    """The paper's formula, evaluated like any candidate."""
    with _working_on(problem, "closed_form") as began:
        draft = gather(problem, lambda one: one._printed(), problem._vectorised)
        return conclude(problem, Draft(draft.arrays), began, found=False)


def check_size(problem: "Problem", route: Literal["closed_form", "model"]) -> float:
    """Refuse a route that would need too much memory. Returns the bytes for one instance."""
    needed, remedy = problem._memory(route), "Use a smaller size or batch."
    if route == "model":
        remedy = "closed_form() needs far less." if problem._has("_formula") else "Make it smaller."
    check_memory(needed, f"The {route.replace('_', ' ')} of this {type(problem).__name__}", remedy)
    return needed if route == "model" else needed / math.prod(problem._batch)


@contextmanager
def _working_on(problem: "Problem", route: Literal["closed_form", "model"]) -> Iterator[float]:
    """Check the size, leave BLAS its threads only for a large instance, and start the clock."""
    small = check_size(problem, route) < _THREADS_PAY or route == "model"
    with single_threaded() if small else nullcontext():
        yield time.perf_counter()


def advise(solution: Solution) -> Solution:
    """Warn the caller of a verb about anything that the design advises."""
    for note in solution.notes:
        warnings.warn(note, DesignWarning, stacklevel=3)
    return solution


def gather(problem: "Problem", make: Callable[[Any], Any], vectorised: bool = False) -> Draft:
    """Call a route's hook on the batch or on each instance, and collect one draft."""

    def draft_of(one: "Problem") -> Draft:
        made = make(one)
        if isinstance(made, Draft):
            return made
        return Draft(made if isinstance(made, dict) else {next(iter(one._shapes)): made})

    if vectorised or not problem._batch:
        return draft_of(problem)
    drafts = []
    for index in np.ndindex(problem._batch):
        try:
            drafts.append(draft_of(problem._instance(index)))
        except Error as error:
            error.args = (f"{error} (Instance {list(index)} of the batch.)",)
            raise
    bounds = [-problem._sense * np.inf if one.bound is None else one.bound for one in drafts]
    return Draft(
        stack(problem._batch, [one.arrays for one in drafts]),
        None if all(one.bound is None for one in drafts) else np.reshape(bounds, problem._batch),
        stack(problem._batch, [one.prices for one in drafts]),
        any(one.local for one in drafts),
    )


def conclude(
    problem: "Problem", draft: Draft, began: float, *, found: bool = True, by_theorem: bool = False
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
    arrays = _over_batch(problem, lambda one, own: one._complete(**own), arrays)
    figures = _over_batch(problem, _own_figures, arrays)
    objective, antenna_power = figures.pop("objective"), figures.pop("antenna_power", None)
    violations = {name: np.maximum(value, 0.0) for name, value in figures.items()}
    if problem._penalties or not all(isinstance(c, Constraint) for c in problem.constraints):
        violations |= _over_batch(problem, _function_figures, arrays, vectorised=False)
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
        stands = respects_bound(distance, violation)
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


def objective_of(problem: "Problem", arrays: Arrays) -> Array:
    """The design's own objective, without penalties."""

    def value(one: "Problem", own: Arrays) -> dict[str, Any]:
        return {"objective": one._objective(**one._complete(**own))}

    return _over_batch(problem, value, arrays)["objective"]


def assess(problem: "Problem", arrays: Arrays) -> Solution:
    """Arrays as an evaluated solution, which claims no bound."""
    with single_threaded():
        return conclude(problem, Draft(arrays), time.perf_counter(), found=False)


def attains(problem: "Problem", objective: float, bound: Any) -> bool:
    """Whether an objective is so close to a bound that searching on is pointless."""
    return bool(excess(problem, objective, bound) <= TOLERANCE / 2)


def is_optimal(problem: "Problem", draft: Draft) -> bool:
    """Whether a draft is feasible and attains its own bound."""
    found = assess(problem, draft.arrays)
    return found.status == "feasible" and attains(problem, found.objective, draft.bound)


def combine(draft: Draft, relaxation: Draft) -> Draft:
    """A point from a restriction or a local method, with the bound that a relaxation proves."""
    return dataclasses.replace(draft, bound=relaxation.bound, local=True)


def _over_batch(
    problem: "Problem",
    hook: Callable[["Problem", Arrays], Mapping[str, Any]],
    arrays: Arrays,
    vectorised: bool = True,
) -> dict[str, Any]:
    if not problem._batch or (vectorised and problem._vectorised):
        return {name: np.asarray(value) for name, value in hook(problem, arrays).items()}
    each = [
        hook(problem._instance(index), {name: value[index] for name, value in arrays.items()})
        for index in np.ndindex(problem._batch)
    ]
    return stack(problem._batch, each)


def _own_figures(problem: "Problem", arrays: Arrays) -> dict[str, Any]:
    measured = problem._measure(**arrays)
    figures = {"objective": np.real(problem._objective(**arrays)), **problem._violations(**arrays)}
    if "antenna_power" in measured:
        figures["antenna_power"] = frozen(measured["antenna_power"])
    for item in problem.constraints:
        if isinstance(item, Constraint):
            figures[item.name] = item._violation(problem, measured)
    return figures


def _function_figures(problem: "Problem", arrays: Arrays) -> dict[str, Any]:
    measured = problem._measure(**arrays)
    if "signal" in measured:
        measured.setdefault("covariance", problem._covariance(measured["signal"]))
    own = [item for item in problem.constraints if not isinstance(item, Constraint)]
    penalty, violations = functions.assess(
        own, problem._penalties, measured, float(problem._typical_power)
    )
    return {**violations, "objective": penalty}
