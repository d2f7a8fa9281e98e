"""The strategy for problems that are not convex: relax for a bound, then take convex steps.

``relax`` solves the semidefinite relaxation and turns its solution into starting points.
``search`` improves each of them a little by the convex-concave procedure, and the best one fully.
Neither trusts a model: each point is judged by the problem's definition in NumPy.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..errors import InfeasibleError, InputError, SolverError
from .answer import Answer
from .expressions import Inverse, variables_of
from .formulation import Arrays, Draft, Formulation
from .lifting import Lifting
from .program import Posed
from .scaling import Scaler
from .solver import LOCK
from .squares import is_ratio
from .strategies import Solver, alternate, attains, combine, is_optimal
from .tangents import Restriction
from .tolerance import TOLERANCE, relative_gap

_STARTS = 4
_TRIAL_STEPS, _TRIAL_GAIN = 16, 2e-3
_LAST_GAIN = 1e-6  # at which to stop, if the bound is out of reach
_FIRST_WEIGHT, _MOST_RAISES = 0.03, 5
_PATIENCE = 6  # steps in a row that miss their own constraints, as under loose solver options
_MOST_WORK = 72.0**6  # an interior-point step costs the sixth power of each matrix's size


class Relaxer(Solver, Protocol):
    """A solver that lets a strategy change a problem between posing and solving it."""

    def pose(self, model: Formulation, *, relax: bool = False) -> Posed: ...
    def solve(self, posed: Posed, unit: float | None) -> Answer: ...
    def unit(self, model: Formulation) -> float | None: ...
    def read(self, model: Formulation) -> Arrays: ...
    def bound(self, posed: Posed, least: float) -> float: ...
    def prices(self, posed: Posed, multipliers: Callable[[Any], list[Any]]) -> Draft: ...


@dataclass(frozen=True)
class Relaxed:
    """What a relaxation gives.

    Attributes:
        bound: A proved limit on the optimum. It is infinite if nothing is proved.
        starts: Points to search from, the most promising first. They need not be feasible.
        prices: The multipliers that hold if the first point is feasible and attains the bound.
        multipliers: Those of each row of the model's own named limits, in a lifted relaxation.
    """

    bound: float
    starts: Sequence[Arrays] = ()
    prices: Mapping[str, Any] | None = field(default=None, repr=False)
    multipliers: Mapping[str, list[Any]] = field(default_factory=dict, repr=False)


def relax(runner: Relaxer, model: Formulation, starts: int = _STARTS) -> Relaxed:
    """The bound and so many starts from a model that is exact, or is itself a relaxation.

    Raises:
        InfeasibleError: Not even the relaxation has a feasible point.
    """
    with LOCK:
        posed = runner.pose(model, relax=True)
    # An unbounded or unsolved relaxation says nothing about the problem.
    with suppress(SolverError, InputError):
        if model.outers or not is_convex(posed):
            return _relax_lifted(runner, model, posed, starts)
        draft = runner.run(model, relax=True)
        return Relaxed(draft.bound, [draft.arrays], draft.prices)
    return Relaxed(-runner.sense * np.inf)


def is_convex(posed: Posed) -> bool:
    """Whether cvxpy's rules accept a problem as it stands."""
    return all(n.is_dcp() if isinstance(n, cp.Constraint) else n.is_convex() for n in posed.nodes())


def _relax_lifted(runner: Relaxer, model: Formulation, posed: Posed, starts: int) -> Relaxed:
    with LOCK:
        lifting = Lifting(posed, model.outers)
    if sum(float(block.side) ** 6 for block in lifting.blocks) > _MOST_WORK:
        raise SolverError("The relaxation is too large.")
    unit = runner.unit(model)
    unit, least = unit**2 if unit and lifting.squared else unit, -np.inf
    points: list[Any] = []
    for attempt in range(3):
        with LOCK:
            lifted = lifting.posed()
        try:
            answer = runner.solve(lifted, unit)
        except InfeasibleError as error:
            if not attempt:
                raise _reworded(error, posed) from None
            break
        except SolverError:
            if not attempt:
                raise
            break
        least, unit = max(least, answer.bound), abs(answer.value) or unit
        with LOCK:
            answer.assign([*lifted.nodes(), *posed.nodes(), *model.expressions()])
            points, multipliers = [], {name: answer.multipliers(name) for name in model.limits}
            for values in lifting.points(lifted, starts) if starts else ():
                _hold(lifting.space.variables, values)
                points.append(runner.read(model))
            if answer.error <= 1e-7 or not lifting.blocks:
                break
            lifting.resize()
    least = np.sqrt(max(least, 0.0)) if lifting.squared else least
    return Relaxed(runner.bound(posed, float(least)), points, multipliers=multipliers)


def _reworded(error: InfeasibleError, posed: Posed) -> InfeasibleError:
    """A conflict in the relaxation is one in the problem, but ending it there may not be enough."""
    message = str(error)
    for name in error.constraints:
        if any(map(is_ratio, posed.groups[name])):
            message = message.replace(f"drop {name}", f"relax {name}")
    caveat = " The proof is by a relaxation, so more than that may be needed." * bool(error.moves)
    return InfeasibleError(message + caveat, error.constraints, error.moves)


def search(
    runner: Relaxer, near: Callable[[Array], Formulation], relaxed: Relaxed, name: str = "precoder"
) -> Draft | None:
    """A local optimum with the relaxation's bound, or ``None`` if no point met was feasible.

    Args:
        near: Gives a model that is exact at a point and pessimistic elsewhere. It need not be
            convex, and it may be the same one at every point.
        name: The array that fixes a point.
    """
    steps, proof, trials = _Steps(runner, near, name), Draft({}, relaxed.bound), []
    first = _FIRST_WEIGHT
    for start in relaxed.starts:
        found = runner.judge(start)
        steps.expect(relaxed.bound, found.objective)
        draft = combine(Draft(start), proof) if found.status == "feasible" else None
        if draft is None or not attains(runner, found.objective, relaxed.bound):
            step, anchor = steps.starting_at(first), np.asarray(start[name])
            draft = alternate(
                runner, step, anchor, proof, draft, most_steps=_TRIAL_STEPS, stalled=_TRIAL_GAIN
            )
        if draft is not None:
            if is_optimal(runner, draft):
                return steps.priced(draft)
            cost = runner.sense * runner.judge(draft.arrays).objective
            trials.append((cost, steps.weight, draft))
            # Under a far smaller weight, every start would forget where it came from.
            first = max(steps.weight / 9, _FIRST_WEIGHT)
            costs = sorted(trial[0] for trial in trials)
            if len(costs) > 2 and relative_gap(costs[1], costs[0], 1, runner.floor) < 1e-4:
                break
    if not trials:
        return None
    cost, weight, best = min(trials, key=lambda trial: trial[0])
    far = relative_gap(cost, runner.sense * relaxed.bound, 1, runner.floor) > 10 * _TRIAL_GAIN
    step, anchor = steps.starting_at(weight), np.asarray(best.arrays[name])
    gain = _LAST_GAIN if far else _LAST_GAIN / 100
    return steps.priced(alternate(runner, step, anchor, proof, best, stalled=gain) or best)


def settled(runner: Relaxer, relaxed: Relaxed) -> Draft | None:
    """The relaxation's own solution, if it is feasible and attains the bound."""
    if relaxed.prices is None:
        return None
    found = runner.judge(relaxed.starts[0])
    if found.status != "feasible" or not attains(runner, found.objective, relaxed.bound):
        return None
    return combine(Draft(relaxed.starts[0], prices=relaxed.prices), Draft({}, relaxed.bound))


class _Steps:
    """Convex steps. A model that comes back unchanged is posed only once.

    Attributes:
        weight: That of the slack in the last step.
    """

    def __init__(self, runner: Relaxer, near: Callable[[Array], Formulation], name: str) -> None:
        self._runner, self._near, self._name = runner, near, name
        self._posed: tuple[Formulation, Posed, Inverse] | None = None
        self._others: list[Array] = []
        self._size: float | None = None
        self._inaccurate = 0
        self._least_weight = 0.0
        self.weight = _FIRST_WEIGHT

    def expect(self, *objectives: float) -> None:
        """Take the objective's size from the largest of some values, if any is finite."""
        sizes = [abs(value) for value in objectives if np.isfinite(value)]
        self._size = max(sizes) if any(sizes) else self._size

    def starting_at(self, weight: float) -> Callable[[Array, float], tuple[Draft, Array]]:
        """A step for ``alternate``, whose own weight says only by how much to raise this one."""
        asked: list[float] = []

        def step(anchor: Array, pull: float) -> tuple[Draft, Array]:
            asked.append(pull)
            self.weight = weight * pull / asked[0]
            draft = self._step(anchor)
            return draft, np.asarray(draft.arrays[self._name])

        return step

    def priced(self, draft: Draft) -> Draft:
        """A point that no step made, with the multipliers of a step that stays near it."""
        for weight in () if draft.prices else 10.0 ** np.arange(-1, 4):
            self.weight = weight
            with suppress(InfeasibleError, SolverError):
                moved = self._step(np.asarray(draft.arrays[self._name]))
                if self._runner.judge(moved.arrays).status == "feasible":
                    return replace(draft, prices=moved.prices, multipliers=moved.multipliers)
        return draft

    def _step(self, anchor: Array) -> Draft:
        """One step. Slack that costs less than it gains makes it unbounded, so it gets dearer."""
        for _ in range(_MOST_RAISES):
            self.weight = max(self.weight, self._least_weight)
            try:
                return self._solved(anchor)
            except InputError:
                self._least_weight = 10 * self.weight
        return self._solved(anchor)

    def _solved(self, anchor: Array) -> Draft:
        runner = self._runner
        with LOCK:
            model, posed, others = self._at(anchor)
            size = self._size or runner.unit(model) or Scaler().magnitude(posed.cost) or 1.0
            convex = Restriction(posed, model.outers, self.weight * size)
        if self._inaccurate >= _PATIENCE:
            raise SolverError("The solver is too inaccurate for a local search.")
        answer = runner.solve(convex.posed, size)
        rough = answer.result.state == "stopped" or answer.result.residual > TOLERANCE
        self._inaccurate = (self._inaccurate + 1) * rough
        with LOCK:
            answer.assign([*convex.posed.nodes(), *posed.nodes(), *model.expressions()])
            arrays, self._others = runner.read(model), [one.value for one in others]
            priced = runner.prices(posed, lambda key: convex.merged(key, answer.multipliers(key)))
        self.expect(runner.judge(arrays).objective, 1e-2 * size, runner.floor)
        return replace(priced, arrays=arrays)

    def _at(self, anchor: Array) -> tuple[Formulation, Posed, list[cp.Variable]]:
        """The model with its variables at the anchor, and those that the anchor does not fix."""
        model = self._near(anchor)
        if self._posed is None or self._posed[0] is not model:
            self._posed = model, self._runner.pose(model), Inverse(model.quantity(self._name))
        _, posed, inverse = self._posed
        return model, posed, hold_point(posed, inverse(anchor), model, self._others)


def hold_point(
    posed: Posed, values: Mapping[int, Array], model: Formulation, rest: Sequence[Array] = ()
) -> list[cp.Variable]:
    """Give some variables their values, and return the others, which get ``rest`` or a guess."""
    every = variables_of([*posed.nodes(), *model.expressions()])
    others = [one for one in every if one.id not in values]
    if [one.shape for one in others] != [*map(np.shape, rest)]:
        scaler = Scaler()
        scaler.guess_sizes(posed.nodes())
        rest = [np.full(one.shape, scaler.sizes.get(one.id, 1.0)) for one in others]
    _hold(every, {**values, **{one.id: x for one, x in zip(others, rest, strict=True)}})
    return others


def _hold(variables: Sequence[cp.Variable], values: Mapping[int, Array]) -> None:
    for variable in variables:
        variable.save_value(values[variable.id])
