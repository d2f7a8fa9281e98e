"""From a model in the user's units to a checked answer: scale, solve, and scale again if poor."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import Error, InputError, SolverError
from .calls import Repeater, minimise
from .conflicts import find_conflict
from .convexity import check_convex
from .logarithms import with_tangents
from .program import Posed, Program
from .scaling import Scaler
from .solver import LOCK, Result, Settings
from .tolerance import ACCURATE

_ATTEMPTS = 3


@dataclass(frozen=True)
class Answer:
    """A solver's point for one scaling of a minimisation, and what is proved about it.

    Attributes:
        floor: Gaps are relative to the optimum, or to this if it is larger.
    """

    program: Program
    result: Result
    floor: float

    @property
    def value(self) -> float:
        """The cost at the point, penalties included, in the user's units."""
        return self.program.unit * self.result.value

    @property
    def bound(self) -> float:
        """A proved lower limit on the cost, in the user's units."""
        return self.program.unit * self.result.bound

    @property
    def error(self) -> float:
        """The larger of the relative gap and the violation."""
        if not self.result.has_point:
            return np.inf
        return max(abs(self.result.value - self.result.bound) / self._size, self.result.residual)

    def assign(self, nodes: Iterable[Any]) -> None:
        """Give the variables of some expressions and constraints their solved values."""
        for variable in {v.id: v for node in nodes for v in node.variables()}.values():
            variable.save_value(self.program.scaler.value(variable))

    def multipliers(self, name: str | None) -> list[Any]:
        """Each entry's Lagrange multiplier, for each row of a name (``None``: the fixed rows)."""
        rows = self.program.own if name is None else self.program.groups[name]
        return [row.multiplier(self.program.unit, ACCURATE * self._size) for row in rows]

    @property
    def _size(self) -> float:
        return max(abs(self.result.value), self.floor / self.program.unit, 1e-300)


class Stretcher:
    """Solves an answer's compiled model again, with its ``stretched`` limit times a factor."""

    def __init__(self, first: Answer) -> None:
        self.first = first
        self._repeat = Repeater(first.program.problem, first.program.stretch)

    def __call__(self, factor: float) -> Answer | None:
        """The new answer, unless the scaling no longer fits."""
        answer = replace(self.first, result=self._repeat(factor))
        return answer if max(answer.error, answer.result.residual / factor) <= ACCURATE else None


def solve(
    posed: Posed,
    settings: Settings,
    *,
    subject: str = "model",
    unit: float | None = None,
    floor: float = 0.0,
    stretched: str | None = None,
) -> Answer:
    """Solve, and while the proof is poor, solve again at the sizes just found.

    Args:
        subject: What error messages call the problem.
        unit: The expected size of the optimal cost.
        floor: A cost below which the optimum counts as zero.
        stretched: The name of a constraint whose limit a ``Stretcher`` will move.

    Raises:
        InfeasibleError: The constraints are proved to conflict.
        SolverError: The solver gave no point.
    """
    with LOCK:
        scaler, unit = _first_scaling(posed, unit)
    tried: list[Answer] = []
    least = floor or 1e-12 * unit
    for _ in range(_ATTEMPTS):
        with LOCK:
            program = Program(posed, scaler, unit, stretched)
            check_convex(program)
        result = minimise(program.problem, settings.cautious() if tried else settings)
        tried.append(Answer(program, result, floor))
        if tried[-1].error <= ACCURATE or result.state in ("stopped", "unbounded"):
            break
        if result.has_point:
            unit = max(abs(result.value) * unit, 1e-9 * unit, least)
        elif conflict := find_conflict(posed, scaler.sizes, settings, subject):
            raise conflict
        scaler = Scaler(scaler.measured())
        if not result.has_point:
            unit = max(unit, *map(scaler.magnitude, (posed.cost, *posed.penalties.values())))
    best = min(tried, key=lambda one: (not one.result.has_point, one.error))
    if best.error > ACCURATE and best.result.state == "solved" and abs(best.value) <= floor:
        best = _at_a_corner(best, tried[0].program.unit, settings)
    if best.result.state == "unbounded":
        raise InputError(
            f"This {subject} is unbounded: its objective improves without end. "
            "Add a limit, or check the sign of each penalty."
        )
    doubtful = best.result.state == "solved" and best.result.residual > ACCURATE
    proved = any(one.result.state == "infeasible" for one in tried)
    if doubtful or (proved and not best.result.has_point):
        sizes = tried[0].program.scaler.sizes
        if conflict := find_conflict(posed, sizes, settings, subject, proved=proved):
            raise conflict
    if not best.result.has_point:
        raise SolverError(
            f"{settings.solver} ended with {best.result.report!r} on a {subject} that is not "
            "shown to be infeasible. Try closed_form(), another solver, or limits less extreme."
        )
    return best


def _at_a_corner(best: Answer, unit: float, settings: Settings) -> Answer:
    """The answer with tangents in place of the cost's logarithms, if that is better proved."""
    posed = best.program.posed
    with LOCK:
        best.assign(posed.nodes())
        linear = replace(posed, cost=with_tangents(posed.cost))
    if linear.cost is posed.cost:
        return best
    try:
        found = solve(linear, settings, unit=unit, floor=best.floor)
    except Error:
        return best
    with LOCK, np.errstate(all="ignore"):
        found.assign(posed.nodes())
        value = sum(term.value for term in (posed.cost, *posed.penalties.values()))
    found = replace(found, result=replace(found.result, value=float(value) / found.program.unit))
    return found if found.error < best.error else best


def _first_scaling(posed: Posed, unit: float | None) -> tuple[Scaler, float]:
    """The sizes that the variables and the cost are expected to have."""
    scaler = Scaler()
    scaler.guess_sizes(posed.nodes())
    unit = float(unit or scaler.magnitude(posed.cost) or 1)
    if (factor := posed.demand(scaler)) > 1e3:
        every = (v.id for node in posed.nodes() for v in node.variables())
        scaler = Scaler({key: factor * scaler.sizes.get(key, 1.0) for key in every})
        unit = max(unit, scaler.magnitude(posed.cost))
    return scaler, unit


def plain_problem(posed: Posed, unit: float | None, *, maximise: bool) -> cp.Problem:
    """A problem in the model's own variables: scaled inside, with its value in the user's units."""
    scaler = Scaler(private=False)
    program = Program(posed, scaler, float(unit or scaler.magnitude(posed.cost) or 1))
    check_convex(program)
    cost = program.unit * program.total
    objective = cp.Maximize(-program.unit * program.total) if maximise else cp.Minimize(cost)
    return cp.Problem(objective, program.problem.constraints)
