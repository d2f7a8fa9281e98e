"""The search for the multipliers of power limits on a least-squares problem.

The dual function is concave in a few numbers λ ≥ 0. Its gradient is each limit's excess usage,
and its value at any λ is a proved lower bound on the optimum. Newton steps find its maximum.
Where multipliers vanish together the dual has a corner, so a barrier method takes over: it keeps
them all positive, and so picks a feasible one of the many minimisers.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from ..checks import Array
from .least_squares import Block, LeastSquares
from .linalg import energy
from .weighted import InconsistentError, Limits, Point, WeightedBlock

_GAP = 2e-8
_OVERSHOOT = 1e-7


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
    multipliers: Array
    points: list[Point]
    cost: float
    usage: Array

    def dual(self, level: float) -> float:
        return self.cost + float(self.multipliers @ (self.usage - level))


class _Dual:
    """The dual function. The multipliers are: antenna limits, operator limits, then budgets."""

    def __init__(self, problem: LeastSquares, limits: Limits, floor: float) -> None:
        plain, self.shared = len(limits.antennas), len(limits.antennas) + len(limits.operators)
        self.constant, self.floor, self.count = problem.constant, floor, self.shared
        self.blocks: list[tuple[WeightedBlock, Array]] = []
        for block in problem.blocks:
            own, index = limits, np.arange(self.shared)
            if block.budget is not None:
                budget = np.full((1, limits.antennas.shape[1]), 1 / block.budget)
                own = dataclasses.replace(limits, antennas=np.vstack([limits.antennas, budget]))
                index, self.count = np.insert(index, plain, self.count), self.count + 1
            self.blocks.append((WeightedBlock(block, own), index))
        self.scale = sum(map(_scale, problem.blocks)) or 1.0
        self.affine = any(block.exact_target.any() for block, _ in self.blocks)

    def at(self, multipliers: Array) -> _State | None:
        points, usage = [], np.zeros(self.count)
        for block, index in self.blocks:
            if (point := block(multipliers[index])) is None:
                return None
            points.append(point)
            usage[index] += point.usage
        return _State(multipliers, points, self.constant + sum(p.cost for p in points), usage)

    def curvature(self, state: _State) -> Array:
        total = np.zeros((self.count, self.count))
        for point, (_, index) in zip(state.points, self.blocks, strict=True):
            total[index[:, None], index] += point.curvature()
        return total

    def solved(self, state: _State, level: float) -> bool:
        over = state.usage.max(initial=0.0) / level - 1
        gap = state.multipliers @ (np.abs(state.usage - level) + max(over, 0.0) * level)
        if self.affine and state.dual(level) > 1e10 * self.scale:
            raise InconsistentError  # any feasible point would cost at least this much
        return bool(over <= _OVERSHOOT and gap <= _GAP * max(abs(state.cost), self.floor))

    def maximise(self, level: float, start: Array | None) -> _State:
        """The optimum when every usage may reach ``level``."""
        even = np.full(self.count, 0.3 * self.scale / level / max(self.count, 1))
        for guess in (start, np.zeros(self.count), even):
            if guess is not None and (state := self.at(guess)):
                return self._newton(state, level) or self._barrier(even, level)
        raise SearchError

    def _newton(self, state: _State, level: float) -> _State | None:
        for _ in range(25):
            if self.solved(state, level):
                return state
            curvature, slope = self.curvature(state), state.usage - level
            # 1 / sqrt(usage) is nearly linear in λ, so Newton's step on it goes much further.
            secular = 2 * state.usage * (np.sqrt(state.usage / level) - 1)
            step = _bounded_step(curvature, secular, state.multipliers)
            if (
                step is None
                or not slope @ step > 0
                or not (better := self._climb(state, step, level, 2))
            ):
                step = _bounded_step(curvature, slope, state.multipliers)
                if step is None or not (better := self._climb(state, step, level, 6)):
                    return None
            state = better
        return None

    def _climb(
        self, state: _State, step: Array, level: float, tries: int, barrier: float = 0.0
    ) -> _State | None:
        """The first of ever shorter steps that does not lower the dual, beyond rounding."""

        def merit(one: _State) -> float:
            return one.dual(level) + (barrier * np.log(one.multipliers).sum() if barrier else 0.0)

        least = merit(state) - 1e-13 * (
            abs(state.cost) + state.multipliers @ state.usage + self.floor
        )
        for shrink in 0.5 ** np.arange(tries):
            trial = self.at(np.maximum(state.multipliers + shrink * step, 0.0))
            if trial and merit(trial) >= least:
                return trial
        return None

    def _barrier(self, start: Array, level: float) -> _State:
        """Follow the path on which each multiplier times its slack is ``barrier``."""
        state, barrier = self.at(start), float(start[0] * level)
        slack = np.full(self.count, float(level))
        for _ in range(400):
            if state is None:
                break
            if self.solved(state, level):
                return state
            now, room = state.multipliers, level - state.usage
            if (np.abs(room * now / barrier - 1) < 0.6).all():
                barrier, slack = barrier / 10, room
            root = np.sqrt(now / slack)
            system = self.curvature(state) * root * root[:, None] + np.eye(self.count)
            step = root * np.linalg.lstsq(system, root * (barrier / now - room), rcond=1e-15)[0]
            step /= max(1.0, (-step / now).max() / 0.95, (step / now).max() / 1e3)
            if state := self._climb(state, step, level, 30, barrier):
                central = barrier / state.multipliers
                slack = np.clip(level - state.usage, central / 1.5, central * 30)
        raise SearchError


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
    if problem.gain_cost is None:
        state, level = dual.maximise(1.0, start), 1.0
        bound = state.dual(level)
        over = max(state.usage.max(initial=0.0), 1.0)
        shrink, gain = 1.0 if dual.affine else over**-0.5, 1.0
    else:
        state, bound = _with_gain(problem, dual)
        level = float(state.usage.max()) or 1.0
        shrink, gain = 1.0, level**0.5
    savings = problem.weight * level * state.multipliers
    blocks = [shrink * point.signal for point in state.points]
    return Found(
        blocks, gain, problem.weight * bound, savings[: dual.shared], savings[dual.shared :]
    )


def _with_gain(problem: LeastSquares, dual: _Dual) -> tuple[_State, float]:
    """Usages may reach gain², at a cost: the best gain makes the multipliers add up to that cost."""
    price = problem.gain_cost or 0.0
    state = dual.at(np.full(dual.count, price / dual.count))
    if price == 0:
        # The gain is free, so only the nulls bind: take a least-squares solution of little power.
        unit = dual.at(np.ones(dual.count))
        tiny = 1e-15 * dual.scale / (unit.usage.max() or 1.0) if unit else 0.0
        for _ in range(4):
            if (state := dual.at(np.full(dual.count, tiny))) and state.usage.any():
                tiny = 1e-15 * dual.scale / state.usage.max()
        if state is None:
            raise SearchError
        return dataclasses.replace(
            state, multipliers=np.zeros(dual.count)
        ), state.cost - 1e-15 * dual.scale * dual.count
    if state is None:
        raise SearchError
    if not state.usage.any():
        return state, state.cost
    latest = [state]

    def surplus(log_level: float) -> float:
        latest.append(dual.maximise(np.exp(log_level), latest.pop().multipliers))
        return float(latest[0].multipliers.sum() / price - 1)

    high = low = float(np.log(state.usage.max()))
    while surplus(high) > 0:
        low, high = high, high + 1
    for _ in range(60):
        if surplus(low) > 0:
            surplus(scipy.optimize.brentq(surplus, low - 1e-3, high + 1e-3, xtol=1e-7))
            break
        low, high = low - 2, low
    state, total = latest[0], latest[0].multipliers.sum()
    proof = dual.at(state.multipliers * price / total) if total else None
    return state, proof.dual(0.0) if proof else state.dual(0.0) if total <= price else -np.inf


def _bounded_step(curvature: Array, slope: Array, multipliers: Array) -> Array | None:
    """The step that maximises a quadratic model while the multipliers stay non-negative."""
    diagonal = curvature.diagonal()
    if not diagonal.max() > 0:
        return None
    # Limits can be redundant, which makes the curvature singular. The step then runs to a bound.
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-30 * diagonal.max()))
    system = curvature * scale * scale[:, None]
    system.flat[:: len(system) + 1] += 1e-9
    factor, failed = lapack.dpotrf(system)
    if failed:
        return None
    wanted = lapack.dtrtrs(factor, scale * slope, trans=1)[0] + factor @ (multipliers / scale)
    try:
        return scale * scipy.optimize.nnls(factor, wanted)[0] - multipliers
    except (RuntimeError, ValueError):
        return None


def _scale(block: Block) -> float:
    """The rough size of a block's cost."""
    size = 0.0 if block.target is None else energy(block.target)
    if block.pull is not None:
        size += 2 * np.sqrt(energy(block.pull) * (block.budget or 1.0))
    if block.exact is not None and block.exact_target is not None:
        size += (
            np.max(np.abs(block.ridge)) * energy(block.exact_target) / energy(block.exact, -1).max()
        )
    return float(size)
