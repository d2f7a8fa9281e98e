"""Ways of solving that designs choose from: one solve, and convex steps to a local optimum."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..checks import Array
from ..errors import InfeasibleError, SolverError
from .formulation import Arrays, Draft, Formulation
from .tolerance import TOLERANCE, relative_gap

Posing: TypeAlias = Formulation | Callable[[], Formulation]

_MOST_STEPS = 120
_STALLED = 1e-8
_WEIGHTS = 1e-3, 1e3  # the first and the greatest pull towards an anchor


class Judged(Protocol):
    """Arrays as NumPy finds them, by the definition of the problem and with no solver."""

    @property
    def objective(self) -> Any: ...
    @property
    def status(self) -> Any: ...
    @property
    def violations(self) -> Mapping[str, Any]: ...


class Solver(Protocol):
    """What a strategy works with: it solves models under the user's constraints, and checks points.

    Attributes:
        sense: 1 if the objective is minimised, and -1 if it is maximised.
        floor: Gaps are relative to the optimum, or to this if it is larger.
    """

    sense: int
    floor: float

    def run(
        self, model: Posing, *, without: Collection[str] = (), relax: bool = False
    ) -> Draft: ...
    def judge(self, arrays: Arrays) -> Judged: ...


def attains(runner: Solver, objective: float, bound: Any) -> bool:
    """Whether an objective is so close to a bound that searching on is pointless."""
    return bool(relative_gap(objective, bound, runner.sense, runner.floor) <= TOLERANCE / 2)


def is_optimal(runner: Solver, draft: Draft) -> bool:
    """Whether a draft is feasible and attains its own bound."""
    found = runner.judge(draft.arrays)
    return found.status == "feasible" and attains(runner, found.objective, draft.bound)


def combine(draft: Draft, relaxation: Draft) -> Draft:
    """A point from a restriction or a local method, with the bound that a relaxation proves."""
    return dataclasses.replace(draft, bound=relaxation.bound, local=True)


def solve_once(
    runner: Solver,
    model: Posing,
    again: Callable[[Draft], Posing | None] | None = None,
    *,
    retries: int = 1,
    without: Collection[str] = (),
    relax: bool = False,
) -> Draft:
    """Solve a convex model. If rounding leaves its answer unproved, solve an equivalent one.

    Args:
        again: Poses the same problem with better numbers, given the last answer, or returns
            ``None`` if it knows nothing better.
        retries: How often to call ``again``.
        without: Names of constraints and penalties to leave out.
        relax: Also leave out those that need a quantity which the model lacks.

    Returns:
        The best answer, feasible ones first, with the best of the bounds.
    """
    draft = runner.run(model, without=without, relax=relax)
    if again is None:
        return draft
    tried, bound = [(*_rank(runner, draft, without), draft)], draft.bound
    for _ in range(retries):
        infeasible, cost, draft = tried[-1]
        proved = not infeasible and attains(runner, runner.sense * cost, bound)
        if proved or (other := again(draft)) is None:
            break
        try:
            draft = runner.run(other, without=without, relax=relax)
        except SolverError:
            break
        tried.append((*_rank(runner, draft, without), draft))
        bound = runner.sense * max(runner.sense * bound, runner.sense * draft.bound)
    return dataclasses.replace(min(tried, key=lambda one: one[:2])[2], bound=bound)


def _rank(runner: Solver, draft: Draft, without: Collection[str]) -> tuple[float, float]:
    """The violation beyond the tolerance, and the cost: smaller is better."""
    found = runner.judge(draft.arrays)
    miss = max((v for name, v in found.violations.items() if name not in without), default=0.0)
    return 0.0 if miss <= TOLERANCE else miss, runner.sense * found.objective


def alternate(
    runner: Solver,
    step: Callable[[Array, float], tuple[Draft, Array]],
    anchor: Array,
    relaxation: Draft,
    incumbent: Draft | None = None,
    *,
    most_steps: int = _MOST_STEPS,
    stalled: float = _STALLED,
) -> Draft | None:
    """Alternate between a convex approximation and its solution, with momentum.

    Args:
        step: Solves a convex model that is exact at an anchor, and returns its draft and the next
            anchor. The second argument weighs a pull towards the anchor, which is raised for as
            long as the answers are not feasible.
        anchor: Where to start. It need not be feasible.
        relaxation: The bound, and the multipliers that hold if the bound is attained.
        incumbent: A feasible point to beat.
        most_steps: The limit on the number of convex models.
        stalled: The relative gain of a step at which to stop.

    Returns:
        A local optimum with the relaxation's bound, or ``None`` if no point met was feasible.
    """
    best, sense = incumbent, runner.sense
    least = np.inf if best is None else sense * runner.judge(best.arrays).objective
    weight, streak, value, point = _WEIGHTS[0], 0, np.inf, anchor
    for _ in range(most_steps):
        try:
            draft, moved = step(anchor, weight)
        except (InfeasibleError, SolverError):  # a step is a restriction, so this proves nothing
            if streak < 2:
                break
            anchor, streak = point, 0
            continue
        found = runner.judge(draft.arrays)
        cost = sense * found.objective
        if found.status != "feasible":
            if streak < 2 and (weight := 3 * weight) > _WEIGHTS[1]:
                break
            anchor, streak = (moved if streak < 2 else point), 0
            continue
        noise = _STALLED * max(abs(cost), runner.floor)
        if best is None or cost <= least + 10 * noise:
            best, least = draft, min(cost, least)
        if attains(runner, sense * least, relaxation.bound):
            break
        if cost < value - noise * stalled / _STALLED:
            anchor = moved + streak / (streak + 3) * (moved - point)
            value, point, streak = cost, moved, streak + 1
        elif streak < 2:  # a step without momentum gained nothing
            break
        else:
            anchor, streak = point, 0
    if best is None:
        return None
    if attains(runner, sense * least, relaxation.bound):
        best = dataclasses.replace(best, prices={**best.prices, **relaxation.prices})
    return combine(best, relaxation)
