"""MaxMinSINR's bound where the cones are not exact: a semidefinite relaxation at each level."""

from contextlib import suppress
from typing import cast

import cvxpy as cp
import numpy as np

from ...core.runner import Runner, are_costs
from ...errors import InfeasibleError, SolverError
from ...solving import bisection
from ...solving.formulation import Draft, Row, variable
from ...solving.nonconvex import Relaxed, relax
from ...solving.solver import LOCK
from .level_search import Levels, solve, without_penalties
from .sinr_design import SINRDesign

_LEVEL = "the level"
_SPLITS = 24


def relaxed(levels: Levels, runner: Runner) -> Relaxed:
    """The relaxation's best level less the penalties, and its points there."""
    problem = levels.problem
    if levels.cut_off or problem._goal:
        return _at_zero(levels, runner)
    bare = without_penalties(runner)
    top = _highest(Levels(cast(SINRDesign, bare.problem), levels.power), bare)
    if not problem._penalties:
        return top
    if np.isfinite((zero := _at_zero(levels, runner)).bound):
        return _trade_off(levels, runner, zero, top)
    return Relaxed(top.bound if are_costs(problem, problem._penalties) else np.inf, top.starts)


def _at_zero(levels: Levels, runner: Runner) -> Relaxed:
    with LOCK:
        model = levels.at_zero()
    return relax(runner, model)


def _highest(levels: Levels, runner: Runner) -> Relaxed:
    """The highest level at which the relaxation is feasible."""
    if not runner.problem._relaxing:  # only a penalty stood in the way of the cones
        draft = solve(levels, runner)
        return Relaxed(draft.bound, [draft.arrays])
    alone = levels.power / levels.problem._users[1].sum()  # if there were no interference
    bound, nearest = alone, (np.inf, Relaxed(np.inf))

    def margin(level: float) -> float:
        nonlocal bound, nearest
        with LOCK:
            cones, spare = levels.cones(levels.start, level), variable((), name="margin")
            passed = cp.square(cones.unwanted) + spare <= cp.square(cp.abs(cones.signal))
            model = levels.within_budget(cones, level * (1 + spare), passed, unit=level)
        if not np.isfinite((found := relax(runner, model)).bound):
            raise SolverError("The relaxation was not solved.")
        share = found.bound / level - 1
        bound = min(bound, level * (1 + max(share, 0.0) * cones.scale.max() ** 2))
        nearest = min(nearest, (abs(share), found), key=lambda one: one[0])
        return float(share)

    with suppress(SolverError):
        bisection.bisect(margin, levels.least, alone)
    return Relaxed(bound, nearest[1].starts)


class _AtLevel:
    """The relaxation's least penalty at one level."""

    def __init__(self, levels: Levels, runner: Runner, level: float, unit: float) -> None:
        self._levels, self._runner, self._level, self._unit = levels, runner, level, unit
        with LOCK:
            self._cones = cones = levels.cones(levels.start, level)
            self._powers = cp.square(cones.unwanted), cp.square(cp.abs(cones.signal))
            model = levels.within_budget(cones, cp.Constant(level), unit=unit)
            model.limits[_LEVEL] = Row(self._powers[0] <= self._powers[1])
        self.found = relax(runner, model)
        self.draft = Draft({}, self.found.bound, value=self.found.bound)

    def lagrangian(self, level: float) -> float:
        """A proved limit on the objective at another level, with this one's multipliers."""
        (unwanted, wanted), weights = self._powers, np.abs(self.found.multipliers[_LEVEL][0])
        with LOCK:
            value = level - (level / self._level * weights) @ unwanted + weights @ wanted
            model = self._levels.within_budget(self._cones, value, unit=self._unit)
        return relax(self._runner, model, starts=0).bound


def _trade_off(levels: Levels, runner: Runner, zero: Relaxed, top: Relaxed) -> Relaxed:
    """Branch and bound over the level."""
    solved = [zero]

    def at_level(level: float) -> _AtLevel | None:
        with suppress(InfeasibleError):  # by rounding, next to the highest level
            if np.isfinite((one := _AtLevel(levels, runner, level, top.bound)).found.bound):
                solved.append(one.found)
                return one
        return None

    search = bisection.TradeOff(at_level, Draft({}, zero.bound, value=zero.bound), top.bound)
    search.refine(_SPLITS, -np.inf, runner.floor)
    best = max(solved, key=lambda one: one.bound)
    return Relaxed(search.bound, [*best.starts, *top.starts[:1]])
