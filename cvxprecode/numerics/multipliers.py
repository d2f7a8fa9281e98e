"""The search for the multipliers of power limits on a least-squares problem.

The dual function is concave in a few numbers λ ≥ 0. Its gradient is each limit's excess usage,
and its value at any λ is a proved lower bound on the optimum. Newton steps find its maximum.
Where multipliers vanish together the dual has a corner, so a barrier method takes over: it keeps
them all positive, and so picks a feasible one of the many minimisers.

With a receiver's gain as a variable, each usage may reach gain², which has a cost. The dual is
then the same function, on the multipliers that add up to that cost.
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

_GAP = 5e-8
_OVERSHOOT = 2e-7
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
        self.blocks: list[tuple[WeightedBlock, Array]] = []
        for block in problem.blocks:
            own, index = limits, np.arange(self.shared)
            if block.budget is not None:
                budget = np.full((1, limits.antennas.shape[1]), 1 / block.budget)
                own = dataclasses.replace(limits, antennas=np.vstack([limits.antennas, budget]))
                index, self.count = np.insert(index, plain, self.count), self.count + 1
            self.blocks.append((WeightedBlock(block, own), index))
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
                return self._newton(state) or self._barrier(even)
        raise SearchError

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
        if self.affine and state.dual > 1e10 * self.scale:
            raise InconsistentError  # any feasible point would cost at least this much
        over = max(state.usage.max(initial=0.0) - state.level, 0.0)
        if over > _OVERSHOOT * state.level and not self.total:
            return False
        if self.is_perfect(state):
            return True
        gap = state.multipliers @ (np.abs(state.usage - state.level) + over)
        size, spent = max(abs(state.cost), self.floor), state.level * state.multipliers.sum()
        # The second test is for the prices, which may be a small part of the cost.
        negligible = not self.total and spent <= _GAP * size
        return bool(gap <= _GAP * size and (gap <= _PRICE * spent or negligible))

    def _newton(self, state: _State) -> _State | None:
        for _ in range(25):
            if self._solved(state):
                return state
            curvature, slope = self._curvature(state), state.usage - state.level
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

    def _climb(self, state: _State, step: Array, tries: int, barrier: float = 0.0) -> _State | None:
        """The first of ever shorter steps that does not lower the dual, beyond rounding."""

        def merit(one: _State) -> float:
            return one.dual + (barrier * np.log(one.multipliers).sum() if barrier else 0.0)

        least = merit(state) - 1e-13 * (abs(state.cost) + abs(state.dual) + self.floor)
        for halvings in range(tries):
            trial = self.at(np.maximum(state.multipliers + step / 2**halvings, 0.0))
            if trial and merit(trial) >= least:
                return trial
        return None

    def _barrier(self, start: Array) -> _State:
        """Follow the path on which each multiplier times its slack is ``barrier``."""
        state = self.at(start)
        barrier = float(state.multipliers[0] * state.level) if state and self.count else 0.0
        slack = np.full(self.count, state.level if state else 0.0)
        for _ in range(300):
            if state is None or not barrier:
                break
            if self._solved(state):
                return state
            now = state.multipliers
            if (np.abs(self._room(state, barrier) * now / barrier - 1) < 0.6).all():
                barrier, slack = barrier / 10, self._room(state, barrier)
            root = np.sqrt(now / slack)
            system = self._curvature(state) * root * root[:, None] + np.eye(self.count)
            slope = barrier / now - self._room(state, barrier)
            step = root * np.linalg.lstsq(system, root * slope, rcond=1e-15)[0]
            step /= max(1.0, (-step / now).max() / 0.95, (step / now).max() / 1e3)
            if state := self._climb(state, step, 12, barrier):
                central = barrier / state.multipliers
                slack = np.clip(self._room(state, barrier), central / 1.5, central * 30)
        raise SearchError

    def _room(self, state: _State, barrier: float) -> Array:
        return state.level - state.usage + (self.count * barrier / self.total if self.total else 0)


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
    state = dual.maximise(start)
    if dual.is_perfect(state):
        state = dataclasses.replace(state, multipliers=0 * state.multipliers, dual=dual.least)
    peak = float(state.usage.max(initial=0.0))
    shrink = 1.0 if dual.total or dual.affine else max(peak, 1.0) ** -0.5
    savings = problem.weight * state.level * state.multipliers
    return Found(
        [shrink * point.signal for point in state.points],
        np.sqrt(peak) if dual.total and peak else 1.0,
        problem.weight * state.dual,
        savings[: dual.shared],
        savings[dual.shared :],
    )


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


def _scale(block: Block) -> float:
    """The rough size of a block's cost."""
    size = 0.0 if block.target is None else np.vdot(block.target, block.target).real
    if block.pull is not None:
        size += 2 * np.sqrt(energy(block.pull) * (block.budget or 1.0))
    if block.exact is not None and block.exact_target is not None:
        size += np.max(block.ridge) * energy(block.exact_target) / energy(block.exact, -1).max()
    return float(size)
