"""From a design's hooks to a ``Solution``: the closed form or the model, over a batch."""

import dataclasses
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, Literal

import numpy as np

from ..errors import DesignWarning, Error, InfeasibleError, NoClosedFormError, SolverError
from ..limits import check_memory
from ..numerics.threads import single_threaded
from ..solving.formulation import Draft
from ..solving.solver import Settings
from . import deep_nulls, nulls, relaxation
from .assessment import conclude
from .design import Design
from .runner import Reuse, Runner
from .solution import Solution, stack

_THREADS_PAY = 3e8  # bytes of one instance


def by_formula(problem: Design, start: Mapping[str, Any] | None = None) -> Solution:
    """The closed form. ``start`` holds the prices of a nearby problem."""
    for item in (*problem._penalties, *(c for c in problem.constraints if not c._convex)):
        role = "penalty" if item in problem._penalties else "constraint"
        role = "objective" if item is problem._goal else role
        raise NoClosedFormError(f"No formula covers the {role} {item.name!r}. Use solve().")
    with _working_on(problem, "closed_form") as began:
        if problem.constraints:
            near = start or {}
            whole = problem._searches_batches
            draft = gather(problem, lambda one: one._constrained_formula(near), whole)
            return conclude(problem, draft, began)
        draft = gather(problem, lambda one: one._formula(), problem._vectorised)
        return conclude(problem, draft, began, by_theorem=problem._proved and draft.bound is None)


def by_model(problem: Design, settings: Settings, reuse: Reuse | None = None) -> Solution:
    """The cvxpy model, for each instance."""
    with _working_on(problem, "model") as began:
        return conclude(problem, gather(problem, lambda one: solve(one, settings, reuse)), began)


def solve(one: Design, settings: Settings, reuse: Reuse | None = None) -> Draft:
    """The model's answer for one instance, by the design's own method wherever that applies."""
    one = deep_nulls.restated(one)
    with deep_nulls.doubting_conflicts(one):
        if one._relaxing:
            draft = relaxation.solve(Runner(one, settings))
        else:
            draft = one._solve(Runner(one, settings, reuse))
    if deep_nulls.spoils_bounds(one):
        draft = dataclasses.replace(draft, bound=-one._sense * np.inf)
    return nulls.clean(one, draft)


def as_printed(problem: Design) -> Solution:
    """The paper's formula, evaluated like any candidate."""
    with _working_on(problem, "closed_form") as began:
        draft = gather(problem, lambda one: one._printed(), problem._vectorised)
        return conclude(problem, Draft(draft.arrays), began, found=False)


def check_size(problem: Design, route: Literal["closed_form", "model"]) -> float:
    """Refuse a route that would need too much memory. Returns the bytes for one instance."""
    needed, remedy = problem._memory(route), "Use a smaller size or batch."
    if route == "model":
        remedy = problem._way_to_less_memory
    check_memory(needed, f"The {route.replace('_', ' ')} of this {type(problem).__name__}", remedy)
    return needed if route == "model" else needed / math.prod(problem._batch)


@contextmanager
def _working_on(problem: Design, route: Literal["closed_form", "model"]) -> Iterator[float]:
    """Check the size, leave BLAS its threads only for a large instance, and start the clock."""
    small = check_size(problem, route) < _THREADS_PAY or route == "model"
    with single_threaded() if small else nullcontext():
        try:
            yield time.perf_counter()
        except (InfeasibleError, SolverError) as error:
            if not (lost := deep_nulls.below_precision(problem)):
                raise
            raise SolverError(
                f"A limit of {' and '.join(lost)} is more than 30 decades below the power that is "
                "sent, so it is lost in the rounding of double precision. Give it as 0 instead."
            ) from error


def advise(solution: Solution) -> Solution:
    """Warn the caller of a verb about anything that the design advises."""
    for note in solution.notes:
        warnings.warn(note, DesignWarning, stacklevel=3)
    return solution


def gather(problem: Design, make: Callable[[Any], Any], vectorised: bool = False) -> Draft:
    """Call a route's hook on the batch or on each instance, and collect one draft."""

    def draft_of(one: Design) -> Draft:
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
