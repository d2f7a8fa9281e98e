"""The search for the Lagrange multipliers of power limits, for a batch of problems at once.

Every limit is scaled to ``usage <= 1``. For multipliers λ ≥ 0, the least value of the Lagrangian
is the dual function. It is a proved lower bound on the optimum at any λ, and its gradient is
``usage - 1``. Newton steps on the limits that are tight find its maximum, as a rule in under ten
steps. Where the dual function has a corner they stall, and a barrier method takes over.

A design whose cost falls for ever with more power is posed with the limits merged into the one
budget ``Σ λᵢ usageᵢ <= Σ λᵢ``. Only the ratios of the multipliers matter then, so they are kept at
a sum of one, and the multiplier of that budget gives them their size.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..checks import Array

GAP = 5e-8
"""The relative duality gap, and the relative excess over a limit, at which the search stops."""

_NEWTON_STEPS = 40
_STAGE_STEPS = 60  # of the barrier method, before it lowers the barrier
_SHRINK = 1e-4  # the most by which one step lowers a multiplier
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Point:
    """The minimisers of the Lagrangian for some instances, which are the first axis.

    Attributes:
        value: The dual function, or ``-inf`` where it could not be found.
        usage: ``(instances, limits)``.
        signal: The minimisers.
        curvature: Gives ``-∂usage/∂λ``, ``(instances, limits, limits)``.
        scale: The multiplier of the merged budget, where there is one.
    """

    value: Array
    usage: Array
    signal: Array
    curvature: Callable[[], Array]
    scale: Array | float = 1.0


class Dual(Protocol):
    """A dual function."""

    def __call__(self, multipliers: Array, index: Array, softness: Array | None, /) -> Point:
        """Its point for the instances at ``index``.

        The barrier method passes a ``softness`` that falls from 0.1 towards 0. The function may
        round off its corners by that much, and its value then need not be a bound.
        """


@dataclass(frozen=True)
class Scales:
    """The sizes of a problem without a merged budget, one for each instance.

    Attributes:
        size: The rough size of the optimum.
        floor: The size below which the optimum counts as zero.
        ceiling: A cost that no feasible point exceeds. The search gives up on a higher bound.
    """

    size: Array
    floor: Array
    ceiling: Array


@dataclass
class Found:
    """The best point that the search met for each instance.

    Attributes:
        bound: The highest value of the dual function.
        error: The relative duality gap, or the excess over a limit if that is larger.
    """

    multipliers: Array
    usage: Array
    signal: Array
    bound: Array
    error: Array


Restart = Callable[[Array, Array], Array]


def maximise(
    dual: Dual, start: Array, scales: Scales | None = None, restart: Restart | None = None
) -> Found:
    """Maximise a dual function.

    Args:
        dual: The function.
        start: Positive multipliers, ``(instances, limits)``.
        scales: Left out if the limits are merged into one budget.
        restart: Stands in for the barrier method. It is given the instances on which Newton steps
            stalled and the sums of their best multipliers, and returns multipliers to go on from.
    """
    search = Search(dual, start, scales)
    search.newton(np.arange(len(start)), start)
    if len(rest := search.unsolved()):
        sizes = search.found.multipliers[rest].sum(axis=1)
        search.newton(rest, restart(rest, sizes) if restart else search.barrier(rest))
    return search.found


class Search:
    """The two methods, and the best points so far. Each instance takes steps of its own length."""

    def __init__(self, dual: Dual, start: Array, scales: Scales | None) -> None:
        self.dual, self.scales, count = dual, scales, len(start)
        self.found = Found(
            start.copy(),
            np.ones(start.shape),
            np.zeros(0),
            np.full(count, -np.inf),
            np.full(count, np.inf),
        )

    def unsolved(self) -> Array:
        """The instances that are neither solved nor shown to be infeasible."""
        ceiling = np.inf if self.scales is None else self.scales.ceiling
        return np.flatnonzero((self.found.error > GAP) & (self.found.bound <= ceiling))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def newton(self, index: Array, trial: Array) -> None:
        """Take Newton steps from some multipliers, with more damping where one lowers the dual."""
        now, value = trial.copy(), np.full(len(index), -np.inf)
        damping, idle = np.full(len(index), 0.1), np.zeros(trial.shape, bool)
        usage, curvature = np.ones(trial.shape), np.zeros((*trial.shape, trial.shape[1]))
        for _ in range(_NEWTON_STEPS):
            trial = self._normalised(trial)
            point = self.dual(trial, index, None)
            done = self._record(point, trial, index, idle)
            better = point.value > value - _ROUNDING * (np.abs(value) + point.scale * now.sum(1))
            damping = np.where(better, damping / 3, np.maximum(4 * damping, 0.2))
            if not (going := ~done & (damping < 1e3)).any():
                return
            if better.all():
                now, value, usage, curvature = trial, point.value, point.usage, point.curvature()
            elif better.any():
                now[better], value[better] = trial[better], point.value[better]
                usage[better], curvature[better] = point.usage[better], point.curvature()[better]
            if not going.all():
                index, now, value, usage, curvature, damping, better = (
                    one[going] for one in (index, now, value, usage, curvature, damping, better)
                )
            size = None if self.scales is None else self.scales.size[index, None]
            step, idle = _newton_step(
                curvature, usage, now, damping[:, None], better[:, None], size
            )
            trial = np.maximum(now + step, _SHRINK * now)

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def barrier(self, index: Array) -> Array:
        """Follow the path on which every multiplier times its slack is the same, to its end."""
        scales, count = self.scales, self.found.usage.shape[1]
        size = np.ones(len(index)) if scales is None else scales.size[index]
        now = self._normalised(np.tile(0.1 * size[:, None] / count, count))
        step, tries, earlier = np.zeros(now.shape), np.zeros(len(now)), np.full(now.shape, np.nan)
        value, scale = np.full(len(index), -np.inf), np.ones(len(index))
        softness, length, live = np.full(len(index), 0.1), np.ones(len(index)), np.arange(len(now))
        for _ in range(20 * _STAGE_STEPS):
            weight = (softness * size / count)[live, None]
            # Without `spare`, the path has no start if the limits leave no room to spare.
            spare = weight * count if scales is None else weight / size[live, None]
            trial = self._normalised(now[live] + length[live, None] * step[live])
            point = self.dual(trial, index[live], softness[live])
            gain = (point.value - value[live]) / scale[live] + (
                weight * np.log(trial / now[live]) - spare * (trial - now[live])
            ).sum(axis=1)
            better = gain > -_ROUNDING * (np.abs(point.value) / scale[live] + trial.sum(axis=1))
            length[live] = np.where(better, 1.0, length[live] / 3)
            moved, room = live[better], 1 + spare - point.usage
            now[moved], value[moved] = trial[better], point.value[better]
            scale[moved] = np.maximum(np.broadcast_to(point.scale, len(live))[better], 1e-300)
            central = weight / trial
            centred = better & (np.abs(room / central - 1) < 0.7).all(axis=1)
            if (fresh := better & ~centred).any():
                stiffness = np.clip(room, central / 1.5, 30 * central) / trial
                step[live[fresh]] = _barrier_step(
                    point.curvature()[fresh],
                    stiffness[fresh],
                    (central - room)[fresh],
                    trial[fresh],
                    scales is None,
                )
                promised = (step[live] * (central - room)).sum(axis=1)
                centred |= fresh & (promised < 1e-3 * weight[:, 0])
            tries[live] += 1
            passed = live[centred | (length[live] < 1e-5) | (tries[live] > _STAGE_STEPS)]
            softness[passed], tries[passed] = softness[passed] / 10, 0
            # The path is nearly straight in the softness. At a corner, a step along it is the only
            # way to stay on a ridge that narrows with each stage.
            ahead = np.nan_to_num(now[passed] - earlier[passed]) / 10
            step[passed], earlier[passed] = np.maximum(ahead, -0.9 * now[passed]), now[passed]
            length[passed], least = 1.0, np.ones(len(live))
            going = np.ones(len(live), bool)
            if scales is not None:
                reached = np.maximum(np.abs(value[live]), scales.floor[index[live]])
                least = np.minimum(reached / size[live], 1.0)
                going = ~(value[live] > scales.ceiling[index[live]] + softness[live] * size[live])
            value[passed] = -np.inf  # a softer dual has other values
            if not len(live := live[going & (softness[live] > GAP / 100 * least)]):
                break
        return now

    def _normalised(self, multipliers: Array) -> Array:
        return multipliers / (multipliers.sum(axis=1, keepdims=True) if self.scales is None else 1)

    def _record(self, point: Point, multipliers: Array, index: Array, idle: Array) -> Array:
        """Keep the best points, and say which instances are finished."""
        found, excess = self.found, point.usage - 1
        gap, over = (multipliers * np.abs(excess)).sum(axis=1), excess.max(axis=1, initial=0.0)
        if self.scales is None:
            # If power is worth nothing, the signal can be turned down at no cost.
            hopeless = worthless = np.equal(point.scale, 0)
            error = np.where(worthless, 0.0, np.maximum(gap, over))
        else:
            size = np.maximum(np.abs(point.value), self.scales.floor[index])
            hopeless = point.value > self.scales.ceiling[index]
            error = np.maximum(gap / size, over)
        error = np.where(point.value > -np.inf, error, np.inf)
        if not found.signal.size:
            found.signal = np.zeros((len(found.error), *point.signal.shape[1:]), point.signal.dtype)
        found.bound[index] = np.fmax(found.bound[index], point.value)
        if (best := error <= np.maximum(found.error[index], GAP)).any():
            where, sized = index[best], multipliers * np.reshape(point.scale, (-1, 1))
            found.error[where], found.usage[where] = error[best], point.usage[best]
            found.signal[where], found.multipliers[where] = point.signal[best], sized[best]
        # A multiplier may be too small to show in the gap, and still be wanted.
        settled = (idle | (np.abs(excess) < 1e-5)).all(axis=1)
        return hopeless | ((error <= GAP) & settled)


def _newton_step(
    curvature: Array,
    usage: Array,
    multipliers: Array,
    damping: Array,
    bold: Array,
    size: Array | None,
) -> tuple[Array, Array]:
    """A step that makes the tight limits exact, and a mask of the limits that it lets go.

    ``1 / sqrt(usage)`` is nearly linear in λ, so Newton's step on it goes much further than one on
    the usage itself. That step is taken where ``bold``; the other one is surer to go uphill.
    """
    own, root = np.einsum("nii->ni", curvature), np.sqrt(usage)
    wanted = np.where(bold, 2 * usage * (root - 1), usage - 1)
    idle = (multipliers * own * (1 + damping) <= -wanted) & (usage < 1)
    least = np.minimum(multipliers, GAP / 100 * (1.0 if size is None else size) / usage.shape[1])
    drop = np.maximum(_SHRINK * multipliers, least) - multipliers
    # Limits can be redundant, which makes the curvature singular.
    stiffness = 1e-10 * np.abs(own) + damping * np.abs(wanted) / (
        multipliers + np.abs(wanted / own)
    )
    border = None if size is not None else np.where(idle, 0.0, np.where(bold, usage * root, 1.0))
    return _solve(curvature, stiffness, wanted, border, usage, idle, drop), idle


def _barrier_step(
    curvature: Array, stiffness: Array, slope: Array, multipliers: Array, merged: bool
) -> Array:
    """Newton's step on the dual plus the barrier, shortened to keep the multipliers positive."""
    ones = np.ones(slope.shape)
    step = _solve(curvature, stiffness, slope, ones if merged else None, ones)
    relative = step / multipliers
    longest = np.maximum(-relative.min(axis=1) / 0.95, relative.max(axis=1) / 1e3)
    return step / np.maximum(longest, 1.0)[:, None]


def _solve(
    curvature: Array,
    stiffness: Array,
    wanted: Array,
    border: Array | None,
    gauge: Array,
    fixed: Array | None = None,
    values: Array | float = 0.0,
) -> Array:
    """Solve ``(curvature + diag(stiffness)) step = wanted``, with some entries of the step fixed.

    With a ``border``, any multiple of it may be added to ``wanted``, and ``gauge · step = 0``.
    """
    count, limits = wanted.shape
    diagonal = np.abs(np.einsum("nii->ni", curvature)) + stiffness
    scale = np.where(diagonal > 0, diagonal**-0.5, 0.0)
    known: Any = 0.0
    if fixed is not None and fixed.any():
        known, scale = np.where(fixed, values, 0.0), np.where(fixed, 0.0, scale)
        wanted = wanted - (curvature @ known[..., None])[..., 0]
    side = limits + (border is not None)
    system, right = np.zeros((count, side, side)), np.zeros((count, side, 1))
    np.multiply(curvature, scale[:, :, None], out=system[:, :limits, :limits])
    system[:, :limits, :limits] *= scale[:, None]
    np.einsum("nii->ni", system)[:, :limits] = 1.0
    right[:, :limits, 0] = scale * wanted
    if border is not None:
        row = scale * gauge
        length = row.max(axis=1)
        system[:, -1, :limits], system[:, :limits, -1] = row / length[:, None], scale * border
        right[:, -1, 0] = -(gauge * known).sum(axis=1) / length
    try:
        solution = np.linalg.solve(system, right)
    except np.linalg.LinAlgError:
        solution = np.zeros(right.shape)
        for one in range(count):
            with suppress(np.linalg.LinAlgError):
                solution[one] = np.linalg.solve(system[one], right[one])
    step = scale * solution[:, :limits, 0]
    return known + np.where(np.isfinite(step), step, 0.0)
