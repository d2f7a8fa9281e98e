"""Lower bounds and proofs of infeasibility that hold whatever point a solver returns.

For any multipliers z in the dual cone, a feasible x costs at least its Lagrangian,

    Σ curvature x² / 2 + (cost + Aᵀz)·x - b·z.

That is a sum over the variables, so its least value is found one variable at a time. A solver's
z leaves each slope ``cost + Aᵀz`` slightly off, and along a line without curvature or end the
least value is then minus infinity. Two things mend that. Intervals that must hold any optimum end
most lines. Where one stays open, z is moved within its cone until the slope there is zero.

The one thing taken on trust is double precision: a slope within rounding of the terms that it is
the sum of counts as zero, as it would be for data that differ in their last digits.
"""

import dataclasses

import numpy as np
import qdldl
import scipy.sparse

from ..checks import Array
from .cones import ConicProgram
from .intervals import Intervals

_ROUNDING = 16 * np.finfo(float).eps
_MOST_ROUNDS = 12
_MOST_REPAIRS = 8
_COSTLY = 1e-3  # the weight of a move that lowers the bound, beside one that is nearly free


def lower_bound(program: ConicProgram, x: Array, dual: Array, enough: float = 0.0) -> float:
    """A lower bound on the optimum, from any two points.

    Args:
        x: A guess of the optimum. A poor one weakens the bound, and cannot make it false.
        dual: A guess of the Lagrange multipliers, likewise.
        enough: The distance from the value at ``x`` at which to stop improving the bound.
    """
    with np.errstate(all="ignore"):
        value = program.value(x)
        hoped = -(program.curvature * x) @ x / 2 - program.offset @ dual
        wanted = min(value - enough, hoped - abs(value - hoped) / 4)
        # Either the optimum is above this level, or the intervals hold it.
        level = max(value, hoped)
        level += 1e-2 * abs(level) + 1e-9
        bound = min(_improve(Intervals(_without_rounding(program), level), x, dual, wanted), level)
    return bound if np.isfinite(bound) else -np.inf


def proves_infeasible(program: ConicProgram, ray: Array) -> bool:
    """Whether multipliers show that no point is feasible: a cost of zero has a bound above it."""
    zero = np.zeros_like(program.cost)
    with np.errstate(all="ignore"):
        ray = ray / -(program.offset @ ray)
        free = dataclasses.replace(program, cost=zero, curvature=zero)
        return bool(np.isfinite(ray).all() and _improve(Intervals(free), zero, ray, 0.1) > 1e-3)


def shows_unbounded(program: ConicProgram, ray: Array, slack: Array) -> bool:
    """Whether the cost falls along a direction that stays in the cones, and nothing ends it.

    A solver accepts almost any direction as such where the cost's coefficients are huge.
    """
    intervals = Intervals(program)
    with np.errstate(all="ignore"):
        fall = -(program.cost @ ray) / np.abs(program.cost).max()
        if not np.abs(program.matrix @ ray + slack).max(initial=0.0) <= 1e-4 * fall:
            return False
        for _ in range(_MOST_ROUNDS):
            intervals.narrow()
        return not np.isfinite(intervals.least(program.cost).sum())


def _without_rounding(program: ConicProgram) -> ConicProgram:
    """The program without the variables and linear constraints that only rounding has left."""
    rows, columns, values = program.entries
    sizes = np.abs(values)
    if sizes.min(initial=np.inf) > _ROUNDING * sizes.max(initial=1.0):
        return program
    largest = np.zeros(len(program.offset))
    np.maximum.at(largest, rows, sizes)
    kept = np.maximum(largest, np.abs(program.offset)) > _ROUNDING
    kept[program.cones.nonneg.stop :] = True
    felt = np.bincount(columns, sizes > _ROUNDING * largest[rows], len(program.cost)) > 0
    felt |= (program.cost != 0) | (program.curvature != 0)
    if felt.all() and kept.all():
        return program
    matrix = scipy.sparse.csc_array(program.matrix * felt * kept[:, None])
    return dataclasses.replace(program, matrix=matrix, offset=program.offset * kept)


def _improve(intervals: Intervals, x: Array, dual: Array, wanted: float) -> float:
    """The best bound found by narrowing and then repairing, up to the one that is wanted."""
    program = intervals.program
    dual = program.cones.into_dual(dual)
    slope, noise, blur = _slope(program, dual)

    def bound(narrowed: bool = True) -> float:
        least = intervals.least(slope)
        # A variable that was scaled far too small has a faint slope that is no rounding error.
        level = np.abs(slope) <= noise + blur * (narrowed & np.isinf(least))
        least[level] = np.maximum(least, slope * x)[level]
        rounding = (noise + blur) @ np.abs(x) + _ROUNDING * np.abs(program.offset) @ np.abs(dual)
        return float(np.fmax(least.sum() - program.offset @ dual - rounding / 16, -np.inf))

    for _ in range(_MOST_ROUNDS):
        if bound(narrowed=False) >= wanted or not intervals.narrow():
            break
    best, plain = bound(), float(np.fmax(intervals.least(program.cost).sum(), -np.inf))
    for attempt in range(_MOST_REPAIRS):
        if max(best, plain) >= wanted:
            break
        if attempt == 0:
            idle = program.idle
        elif attempt == _MOST_REPAIRS // 2:
            # Several variables together can loosen a cone too. Guess that from the multipliers.
            norms = program.cones.norms(dual)
            idle = idle | (norms < 1e-6 * norms.max()) & (intervals.widths > 1e6)
        dual = np.where(idle, 0.0, dual)
        if (step := _repair(intervals, dual, idle, x)) is None:
            break
        move, x = step
        # A multiplier that has to be zero only comes within rounding of it.
        dual = np.where(np.abs(dual + move) < 1e-7 * np.abs(move), 0.0, dual + move)
        dual = np.where(idle, 0.0, program.cones.into_dual(dual))  # still in the cone
        slope, noise, blur = _slope(program, dual)
        best, before = max(best, bound()), best
        if best - before < (wanted - before) / 10 < np.inf:
            break
    return max(best, plain)


def _slope(program: ConicProgram, dual: Array) -> tuple[Array, Array, Array]:
    """The Lagrangian's slope at zero, and how large rounding alone could make it.

    Returns:
        The slope, the rounding of its own terms, and that of the multipliers: one near zero is
        known no better than the others, which are of order one.
    """
    rows, columns, values = program.entries
    count, norms = len(program.cost), program.cones.norms(dual)
    own = np.abs(program.cost) + np.bincount(columns, np.abs(values) * norms[rows], count)
    shared = np.bincount(columns, np.minimum(np.abs(values), 1), count)
    slope = program.cost + np.bincount(columns, values * dual[rows], count)
    return slope, _ROUNDING * own, _ROUNDING * shared * min(norms.max(initial=0), 1)


def _repair(intervals: Intervals, dual: Array, idle: Array, x: Array) -> tuple[Array, Array] | None:
    """The cheapest move of the multipliers and of ``x`` that makes ``x`` a stationary point.

    Equalities' multipliers, variables with curvature, and turns within a cone are nearly free. A
    move out of a cone, or a slope left standing, costs in proportion to its interval.
    """
    program, cones = intervals.program, intervals.program.cones
    scale = np.sqrt(np.abs(dual).max(initial=1e-9))
    outward = _COSTLY * scale / np.maximum(intervals.widths, 1.0)
    outward[cones.zero] = scale
    moves = scipy.sparse.hstack(
        [cones.turns(dual), scipy.sparse.diags_array(outward)], format="csc"
    )
    moves = scipy.sparse.csc_array(moves * ~idle[:, None])
    moves = moves[:, np.flatnonzero(abs(moves).sum(axis=0))]
    standing = program.curvature + (_COSTLY * scale / np.maximum(intervals.reach, 1.0)) ** 2
    target = -_slope(program, dual)[0] - program.curvature * x
    found = _least_norm(program.matrix.T @ moves, standing, target)
    if found is None:
        return None
    return moves @ found[0], np.where(program.curvature > 0, x + found[1], x)


def _least_norm(matrix: Array, diagonal: Array, target: Array) -> tuple[Array, Array] | None:
    """``u = Mᵀy`` and ``y``, where ``(M Mᵀ + diagonal) y = target``, without forming ``M Mᵀ``."""
    lengths = np.sqrt((matrix * matrix).sum(axis=1) + diagonal)
    scale = np.where(lengths > 0, 1 / lengths, 0.0)
    matrix = scipy.sparse.csr_array(matrix * scale[:, None])
    diagonal, target, count = diagonal * scale**2, target * scale, matrix.shape[1]
    if not (np.isfinite(matrix.data).all() and np.isfinite(target).all() and count):
        return None
    corner = scipy.sparse.diags_array(-1e-6 - 1e6 * diagonal)
    upper = [[1e-6 * scipy.sparse.eye_array(count), matrix.T], [None, corner]]
    try:
        factor = qdldl.Solver(scipy.sparse.block_array(upper, format="csc"), upper=True)
    except (RuntimeError, ValueError):  # a pivot of zero
        return None
    u, y, left = np.zeros(count), np.zeros(len(target)), target
    for _ in range(6):
        step = factor.solve(np.append(np.zeros(count), left))
        u, y = u + step[:count], y - 1e6 * step[count:]
        left = target - matrix @ u - diagonal * y
    return (u, scale * y) if np.isfinite(left).all() else None
