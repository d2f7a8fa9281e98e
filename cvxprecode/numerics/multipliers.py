"""The Lagrange multipliers of power limits on one least-squares problem.

The dual function is as in ``search``. A small problem is mostly overhead there, so this module
first tries a few Newton steps of its own, in which a multiplier may be exactly zero. If they do
not settle it, ``search`` takes over.

With a receiver's gain as a variable, each usage may reach gain², which has a cost. The dual is
then the same function, on the multipliers that add up to that cost.
"""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from ..checks import Array
from . import search, whitened
from .least_squares import Block, InconsistentError, LeastSquares, stacked
from .linalg import energy, ratio
from .power_limits import PowerLimits
from .weighted import Limits, Point, WeightedBlock
from .whitened_squares import UnlikeError, dual_of, least_ridge

_GAP = search.GAP
_UNREACHABLE = 1e10  # times the least cost without limits
_ENOUGH = 2e-7  # of a limit, and of the cost
_PRICE = 1e-4


class SearchError(ArithmeticError):
    """The search did not converge."""


@dataclass(frozen=True)
class Found:
    """A feasible minimiser and its proof.

    Attributes:
        savings: For each limit, the cost saved per relative increase of that limit.
        budget_savings: The same for each block's budget.
    """

    blocks: list[Array]
    gain: float
    bound: float
    savings: Array
    budget_savings: Array


@dataclass(frozen=True)
class _State:
    """The minimiser at some multipliers. ``level`` is what each usage may reach."""

    multipliers: Array
    points: list[Point]
    cost: float
    usage: Array
    level: float
    dual: float


class _Dual:
    """The dual function. The multipliers are: antenna limits, operator limits, then budgets."""

    def __init__(self, problem: LeastSquares, limits: Limits, floor: float) -> None:
        plain, self.shared = len(limits.antennas), len(limits.antennas) + len(limits.operators)
        self.constant, self.floor, self.count = problem.constant, floor, self.shared
        self.total = problem.gain_cost
        self.blocks: list[tuple[Any, Array]] = []
        self.covered: list[bool] = []
        for block in problem.blocks:
            own, index = limits, np.arange(self.shared)
            if block.budget is not None:
                budget = np.full((1, limits.antennas.shape[1]), 1 / block.budget)
                own = dataclasses.replace(limits, antennas=np.vstack([limits.antennas, budget]))
                index, self.count = np.insert(index, plain, self.count), self.count + 1
            self.covered.append(bool(own.antennas.any(axis=0).all()) or least_ridge(block) > 0)
            pivot = 1e-9 if self.covered[-1] else 1e-13
            self.blocks.append((WeightedBlock(block, own, pivot), index))
        self.scale = sum(map(_scale, problem.blocks)) or 1.0
        # A sum of squares that is zero needs no multipliers to prove it.
        self.least = self.constant if all(b.pull is None for b in problem.blocks) else -np.inf
        self.affine = any(block.exact_target.any() for block, _ in self.blocks)

    def at(self, multipliers: Array) -> _State | None:
        if self.total:
            multipliers = multipliers * (self.total / (multipliers.sum() or 1.0))
        points, usage, cost = [], np.zeros(self.count), self.constant
        for block, index in self.blocks:
            if (point := block(multipliers[index])) is None:
                return None
            points.append(point)
            usage[index] += point.usage
            cost += point.cost
        spent = float(multipliers @ usage)
        if self.total:
            return _State(multipliers, points, cost, usage, spent / self.total, cost + spent)
        return _State(multipliers, points, cost, usage, 1.0, cost + spent - multipliers.sum())

    def maximise(self, start: Array | None) -> _State:
        even = np.full(self.count, 0.3 * self.scale / max(self.count, 1))
        for guess in (even,) if self.total else (start, np.zeros(self.count), even):
            if guess is not None and (state := self.at(guess)):
                return self._newton(state) or self._searched()
        return self._searched()

    def _curvature(self, state: _State) -> Array:
        if len(self.blocks) == 1 and self.count == self.shared:
            total = state.points[0].curvature()
        else:
            total = np.zeros((self.count, self.count))
            for point, (_, index) in zip(state.points, self.blocks, strict=True):
                total[index[:, None], index] += point.curvature()
        # A steep wall across their sum keeps the multipliers adding up to the gain's cost.
        return total + 1e3 * total.diagonal().max() if self.total else total

    def is_perfect(self, state: _State) -> bool:
        return not self.total and state.cost - self.least <= _GAP * self.floor

    def _solved(self, state: _State) -> bool:
        if self.affine and state.dual > _UNREACHABLE * self.scale:
            raise InconsistentError  # any feasible point would cost at least this much
        over = max(state.usage.max(initial=0.0) - state.level, 0.0)
        if over > _ENOUGH * state.level and not self.total:
            return False
        if self.is_perfect(state):
            return True
        gap = state.multipliers @ (np.abs(state.usage - state.level) + over)
        size, spent = max(abs(state.cost), self.floor), state.level * state.multipliers.sum()
        # The second test is for the multipliers, which may be a small part of the cost.
        negligible = not self.total and spent <= _GAP * size
        return bool(gap <= _ENOUGH * size and (gap <= _PRICE * spent or negligible))

    def _newton(self, state: _State) -> _State | None:
        last, curvature = cast(_State | None, None), np.zeros(0)
        for _ in range(25):
            if self._solved(state):
                return state
            slope = state.usage - state.level
            # Near the end the curvature hardly changes, so it is used a second time.
            near = np.abs(slope[state.multipliers > 0]).max(initial=0.0) < 1e-4 * state.level
            if last and near and (np.abs(last.usage - state.usage) <= state.usage / 20).all():
                change = ratio(state.usage, last.usage) ** 0.75
                curvature, last = curvature * change * change[:, None], None
            else:
                curvature, last = self._curvature(state), state
            # 1 / sqrt(usage) is nearly linear in λ, so Newton's step on it goes much further.
            secular = 2 * state.usage * (np.sqrt(state.usage / (state.level or 1.0)) - 1)
            for direction, tries in ((secular, 2), (slope, 6)):
                step = _bounded_step(curvature, direction, state.multipliers)
                uphill = step is not None and slope @ step > 0
                if step is not None and uphill and (better := self._climb(state, step, tries)):
                    state = better
                    break
            else:
                return None
        return None

    def _climb(self, state: _State, step: Array, tries: int) -> _State | None:
        """The first of ever shorter steps that does not lower the dual, beyond rounding."""
        least = state.dual - 1e-13 * (abs(state.cost) + abs(state.dual) + self.floor)
        for halvings in range(tries):
            trial = self.at(np.maximum(state.multipliers + step / 2**halvings, 0.0))
            if trial and trial.dual >= least:
                return trial
        return None

    def _searched(self) -> _State:
        """Hand over to the general search, with the more accurate minimisers where they apply."""
        self.blocks = [
            (_Accurate(block.block, block.limits) if covered else block, index)
            for (block, index), covered in zip(self.blocks, self.covered, strict=True)
        ]

        def point(multipliers: Array, index: Array, softness: Array | None) -> search.Point:
            if (state := self.at(multipliers[0])) is None:
                flat = np.zeros((1, self.count, self.count))
                return search.Point(np.array([-np.inf]), 0 * multipliers, multipliers, lambda: flat)
            level, total = state.level or 1.0, self.total or 1.0
            return search.Point(
                np.array([state.dual]),
                state.usage[None] / level,
                multipliers,
                lambda: self._curvature(state)[None] * (total / level),
                total * state.level,
            )

        ceiling = _UNREACHABLE * self.scale if self.affine else np.inf
        floor = self.floor or _GAP * self.scale
        scales = search.Scales(*np.array([[self.scale], [floor], [ceiling]]))
        start = np.full((1, self.count), 0.3 * self.scale / max(self.count, 1))
        found = search.maximise(point, start, None if self.total else scales)
        if found.bound[0] > ceiling:
            raise InconsistentError
        state = self.at(found.signal[0]) if np.isfinite(found.error[0]) else None
        if state is None or (self.affine and state.usage.max(initial=0.0) > 1 + 9e-7):
            raise SearchError
        return state


class _Accurate:
    """Stands in for a ``WeightedBlock`` whose every antenna has a positive weight."""

    def __init__(self, block: Block, limits: Limits) -> None:
        samples = limits.nulls.shape[1] // limits.antennas.shape[1]
        self.limits = PowerLimits(np.tile(limits.antennas, samples), limits.operators, limits.nulls)
        self.dual = dual_of(stacked([block]), self.limits)

    def __call__(self, multipliers: Array) -> Point | None:
        found = self.dual(multipliers[None], np.zeros(1, int), None)
        usage = found.usage[0]
        cost = found.value[0] + multipliers.sum() - multipliers @ usage
        return Point(lambda: found.signal[0], float(cost), usage, lambda: found.curvature()[0])


def minimise(
    problem: LeastSquares, limits: Limits, floor: float = 0.0, start: Array | None = None
) -> Found:
    """Solve a least-squares problem under power limits.

    Args:
        floor: The size below which the optimum counts as zero.
        start: The ``savings`` of a nearby problem.

    Raises:
        InconsistentError: The limits cannot be met.
        SearchError: The search did not converge.
    """
    dual = _Dual(problem, limits, floor / problem.weight)
    if start is not None:
        start = np.append(start / problem.weight, np.zeros(dual.count - dual.shared))
    try:
        state = dual.maximise(start)
    except SearchError:
        if all(dual.covered):
            raise
        return _with_faint_ridge(problem, limits, floor)
    if dual.is_perfect(state):
        state = dataclasses.replace(state, multipliers=0 * state.multipliers, dual=dual.least)
    peak = float(state.usage.max(initial=0.0))
    shrink = 1.0 if dual.total or dual.affine else max(peak, 1.0) ** -0.5
    savings = problem.weight * state.level * state.multipliers
    return Found(
        [point.signal if shrink == 1 else shrink * point.signal for point in state.points],
        np.sqrt(peak) if dual.total and peak else 1.0,
        problem.weight * state.dual,
        savings[: dual.shared],
        savings[dual.shared :],
    )


def minimise_each(blocks: Sequence[Block], limits: PowerLimits, floors: Array) -> search.Found:
    """Separate problems of one block each, searched together.

    A bound of ``inf`` means that the limits cannot be met. Any other instance that is left with an
    error above ``search.GAP`` needs ``minimise``.
    """
    first, count = blocks[0], len(blocks)
    sizes = np.array([_scale(block) or 1.0 for block in blocks])
    covered = least_ridge(first) > 0 or limits.antennas.any(axis=0).all()
    alike = len({np.shape(block.exact) for block in blocks}) == 1  # type: ignore[arg-type]
    start = np.tile(0.1 * sizes[:, None] / max(limits.count, 1), limits.count)
    if covered and alike and limits.free:
        with suppress(InconsistentError, UnlikeError):
            dual = dual_of(stacked(blocks), limits)
            ceilings = (np.inf if first.exact is None else _UNREACHABLE) * sizes
            if (ridge := least_ridge(first)) > 0:
                # At a high SNR the optimum is far below the target's energy, and so must be the
                # multipliers of the slack limits.
                sizes = np.maximum([_unlimited(block, ridge) for block in blocks], 1e-12 * sizes)
                start = limits.faint(sizes, sizes / ridge) * 1e6
            scales = search.Scales(sizes, np.maximum(floors, 1e-300), ceilings)
            found = whitened.in_parts(dual, start, scales, dual.channel.shape[1] ** 2 * limits.size)
            found.bound = np.where(found.bound > ceilings, np.inf, np.maximum(found.bound, 0.0))
            usage = limits.usage(limits.extended(found.signal))
            found.error[usage.max(axis=1, initial=0.0) > 1 + 2 * _GAP] = np.inf
            return found
    columns = next(part for part in (first.target, first.exact_target) if part is not None).shape[1]
    nothing = np.zeros((count, limits.size, columns), complex)
    return search.Found(0 * start, 0 * start, nothing, np.zeros(count), np.full(count, np.inf))


def _with_faint_ridge(problem: LeastSquares, limits: Limits, floor: float) -> Found:
    """For a cost that leaves some signals free: a ridge at the level of rounding picks one."""
    (block,) = problem.blocks  # several blocks have budgets, which cover every antenna
    ridge = 1e-14 * float(0.0 if block.fit is None else energy(block.fit))
    if not ridge or np.ndim(block.ridge):
        raise SearchError
    ridged = dataclasses.replace(problem, blocks=[dataclasses.replace(block, ridge=ridge)])
    found = minimise(ridged, limits, floor)
    added = problem.weight * ridge * float(energy(found.blocks[0]))
    bound = found.bound - added if added <= 1e-7 * max(found.bound, floor) else 0.0
    return dataclasses.replace(found, bound=max(bound, 0.0))


def _bounded_step(curvature: Array, slope: Array, multipliers: Array) -> Array | None:
    """The step that maximises a quadratic model while the multipliers stay non-negative."""
    diagonal = curvature.diagonal()
    if not (largest := diagonal.max()) > 0:
        return None
    # Limits can be redundant, which makes the curvature singular. The step then runs to a bound.
    scale = np.maximum(diagonal, 1e-30 * largest) ** -0.5
    system = curvature * scale * scale[:, None]
    system.flat[:: len(system) + 1] += 1e-10
    factor, step, failed = lapack.dposv(system, scale * slope)
    if failed:
        return None
    if (multipliers + scale * step).min() >= 0:
        return scale * step
    factor = np.triu(factor)
    wanted = lapack.dtrtrs(factor, scale * slope, trans=1)[0] + factor @ (multipliers / scale)
    try:
        return scale * scipy.optimize.nnls(factor, wanted)[0] - multipliers
    except (RuntimeError, ValueError):
        return None


def _unlimited(block: Block, ridge: float) -> float:
    """The rough size of a block's least cost without limits, as if its rows were orthogonal."""
    if block.fit is None or block.target is None:
        return _scale(block) or 1.0
    return float(energy(block.target, -1) @ (ridge / (ridge + energy(block.fit, -1))))


def _scale(block: Block) -> float:
    """The rough size of a block's cost."""
    size = 0.0 if block.target is None else np.vdot(block.target, block.target).real
    if block.pull is not None:
        size += 2 * np.sqrt(energy(block.pull) * (block.budget or 1.0))
    if block.exact is not None and block.exact_target is not None:
        strongest = energy(block.exact, -1).max() or 1.0
        size += np.max(block.ridge) * energy(block.exact_target) / strongest
    return float(size)
