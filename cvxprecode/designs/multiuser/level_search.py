"""MaxMinSINR by cone programs, each of which fixes the level that every user's SINR must reach."""

import dataclasses
from contextlib import suppress
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import PerUserPower
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics import duality
from ...numerics.linalg import energy
from ...solving import bisection
from ...solving.bisection import PROBE, Attempt
from ...solving.formulation import Draft, Formulation, Row, power_limit, variable
from ...solving.solver import LOCK
from ...solving.strategies import alternate, attains, combine
from .sinr_cones import Cones, cones_near, directions
from .sinr_design import SINRDesign

_LEVEL = "the level"


class Levels:
    """The models of one problem under a power budget."""

    def __init__(self, problem: SINRDesign, power: float) -> None:
        self.problem, self.power = problem, power
        self.least = 3e-7 * float(problem._floor)  # a level that counts as zero
        self.cut_off = bool(np.isinf(problem._users[1]).any())

    def reached(self, precoder: Array) -> float:
        """The smallest SINR, or the level that counts as zero."""
        return max(float(self.problem._sinr(precoder).min()), self.least)

    @cached_property
    def start(self) -> Array:
        """Regularised zero forcing, turned down to about what the named limits allow."""
        channel = self.problem._whitened
        if self.cut_off:
            return np.zeros(channel.T.shape, complex)
        faint = 1e-3 * channel / np.sqrt(self.power * energy(channel, 1))[:, None]
        basis = directions(self.problem, self.power, faint)[0]
        gains = energy(rows := channel @ basis, -1)
        return basis @ duality.regularised(rows / np.sqrt(gains)[:, None], 1 / gains, 1.0)

    def cones(self, near: Array, level: Any) -> Cones:
        """The cones of a level, or of one for each user."""
        near = near if near.any() else self.start
        return cones_near(self.problem, near, np.full(near.shape[1], level))

    def within_budget(
        self, cones: Cones, value: Any, *rules: cp.Constraint, unit: float
    ) -> Formulation:
        """Maximise a value."""
        limits = {"power": power_limit(cones.precoder, self.power)}
        return cones.formulation(cp.Maximize(value), *rules, limits=limits, unit=unit)

    def at_zero(self) -> Formulation:
        """The problem at a level of zero: only the constraints and penalties are left."""
        shape = self.problem._shapes["precoder"]
        precoder = variable(shape, self.power**0.5, name="precoder", complex=True)
        return Formulation(
            cp.Maximize(0),
            limits={"power": power_limit(precoder, self.power)},
            precoder=precoder,
            powers=lambda: cp.sum_squares(precoder, axis=0),
        )

    def margin(self, near: Array, level: float) -> tuple[Formulation, Array]:
        """Maximise the margin over a level. To first order the objective is the smallest SINR."""
        cones, margin = self.cones(near, level), variable((), name="margin")
        passed = cones.unwanted + margin <= cones.wanted
        return self.within_budget(cones, level * (1 + 2 * margin), passed, unit=level), cones.scale

    def minorant(self, near: Array) -> Formulation:
        """A concave objective that is below the smallest SINR, and touches it at ``near``."""
        near = near if near.any() else self.start
        now = np.maximum(self.problem._sinr(near), self.least)
        cones, level = self.cones(near, now), variable((), now.min(), name="level")
        below = cp.square(cones.unwanted) + level * (1 / now) <= 2 * cones.wanted
        return self.within_budget(cones, level, below, unit=max(now.min(), self.problem._floor))


def solve(levels: Levels, runner: Runner) -> Draft:
    """The highest level, or with a penalty the best trade between the two."""
    if levels.cut_off:
        return _without_a_user(levels, runner)
    top = _climb(levels, without_penalties(runner))
    return _trade_off(levels, runner, top) if levels.problem._penalties else top


def without_penalties(runner: Runner) -> Runner:
    return Runner(runner.problem._with(_penalties=()), runner.settings)


def _without_a_user(levels: Levels, runner: Runner) -> Draft:
    """A user is cut off, so every precoder scores zero. Only limits of zero have multipliers."""
    problem, draft = levels.problem, runner.run(levels.at_zero)
    if problem._penalties:
        return draft
    prices = {name: np.where(np.isinf(one), np.inf, 0.0) for name, one in draft.prices.items()}
    for item in problem.constraints:
        if isinstance(item, PerUserPower):
            prices[item.name] = item._price(np.where(item._limits(problem), 0.0, np.inf))
    return Draft(draft.arrays, 0.0, prices)


def _climb(levels: Levels, runner: Runner) -> Draft:
    near = levels.start

    def attempt(last: Attempt | None) -> Attempt:
        nonlocal near
        if last and last.reached > levels.least:
            near = last.draft.arrays["precoder"]
        elif last:
            near = near * np.sqrt(levels.least / last.level)
        level = levels.reached(near) * PROBE
        with LOCK:
            model, scale = levels.margin(near, level)
        found = runner.judge((draft := runner.run(model)).arrays)
        # Interference and noise are never below the noise, which turns a margin into a bound.
        margin = max(draft.bound / level - 1, 0.0) / 2
        bound = level * (1 + margin * scale.max()) ** 2
        return Attempt(draft, level, found.objective, bound, found.violation <= 3e-7)

    draft, bound = bisection.climb(attempt, runner.floor)
    return dataclasses.replace(draft, bound=bound)


class _AtLevel:
    """The least penalty at one level."""

    def __init__(self, levels: Levels, runner: Runner, peak: Array, level: float) -> None:
        self._levels, self._runner, self._level = levels, runner, level
        self._unit = levels.reached(peak)
        with LOCK:
            self._cones = cones = levels.cones(peak * np.sqrt(level / self._unit), level)
            model = levels.within_budget(cones, cp.Constant(level), unit=self._unit)
            model.limits[_LEVEL] = Row(cones.unwanted <= cones.wanted)
        self.draft = runner.run(model)

    def lagrangian(self, level: float) -> float:
        """A proved limit on the objective at another level, with this one's multipliers."""
        cones, multipliers = self._cones, np.abs(self.draft.multipliers[_LEVEL][0])
        with LOCK:
            missed = np.sqrt(level / self._level) * cones.unwanted - cones.wanted
            model = self._levels.within_budget(cones, level - multipliers @ missed, unit=self._unit)
        with suppress(SolverError):
            return float(self._runner.run(model).bound)
        return np.inf


def _trade_off(levels: Levels, runner: Runner, top: Draft) -> Draft:
    """With a penalty: branch and bound over the level, and convex steps from the best one."""
    peak, zero = top.arrays["precoder"], runner.run(levels.at_zero)

    def at_level(level: float) -> _AtLevel | None:
        with suppress(InfeasibleError, SolverError):  # by rounding, next to the highest level
            return _AtLevel(levels, runner, peak, level)
        return None

    def step(near: Array, _: float) -> tuple[Draft, Array]:
        moved = runner.run(lambda: levels.minorant(near))
        return moved, moved.arrays["precoder"]

    search, best, known = bisection.TradeOff(at_level, zero, top.bound), zero, -np.inf
    for splits in (5, 35):
        search.refine(splits, known, runner.floor)
        if search.best.value is not None and search.best.value > known:
            start = peak if search.best is zero else search.best.arrays["precoder"]
            best = alternate(runner, step, start, Draft({}, search.bound), best) or best
        if attains(runner, known := runner.judge(best.arrays).objective, search.bound):
            break
    return combine(best, Draft({}, search.bound))
