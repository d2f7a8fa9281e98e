"""Power allocation when each user's own signal interferes with it.

A user's SINR is ``p / (leak·p + floor)``, with ``floor`` = noise / signal and ``leak`` = ISI /
signal. Its rate rises by ``1 / (floor + depth(p))`` nats per unit of power, so at the optimum
``floor + depth(p)`` is one level for all users that are not at a limit, as in water-filling.
"""

import numpy as np

from ..checks import Array
from .linalg import EPS, ratio
from .waterfilling import water_fill


def depth(powers: Array, floors: Array, leaks: Array) -> Array:
    """How far above its floor the level must be for a user to take ``powers``."""
    return powers * (1 + 2 * leaks + leaks * (1 + leaks) * powers / floors)


def powers_at(depths: Array, floors: Array, leaks: Array) -> Array:
    """The inverse of `depth`, rationalised so that it holds as the ISI vanishes."""
    linear = 1 + 2 * leaks
    return 2 * depths / (linear + np.sqrt(linear**2 + 4 * leaks * (1 + leaks) * depths / floors))


def allocate(
    floors: Array,
    leaks: Array,
    total: Array | float,
    lower: Array | float = 0.0,
    upper: Array | float = np.inf,
    weights: Array | float = 1.0,
) -> tuple[Array, Array]:
    """Maximise the weighted sum rate subject to ``lower ≤ p ≤ upper`` and ``Σ p ≤ total``.

    Args:
        floors: ``(..., users)``, positive; ``inf`` for a user with no signal.
        leaks: ``(..., users)``, finite.
        total: One number or ``(...)``, at least the sum of ``lower``.
        lower: Each user's least power.
        upper: Each user's greatest power.
        weights: Each user's weight, which multiplies the level that it fills up to.

    Returns:
        The powers ``(..., users)`` and the level ``(...)``, which is ``inf`` where power is left
        over.
    """
    if not (np.any(leaks) or np.any(lower) or np.isfinite(upper).any() or np.any(weights != 1)):
        return water_fill(floors, total)
    budget = np.asarray(total, dtype=float)[..., None]
    floors, leaks, lower, upper, weights, budget = np.broadcast_arrays(
        floors, leaks, lower, upper, weights, budget
    )
    budget = budget[..., :1]
    usable = np.isfinite(floors) & (weights > 0)
    weights = np.where(usable, weights, 1.0)
    floors = np.where(usable, floors, budget + lower + 1)
    # No user can take twice the budget, so that cap is finite and changes nothing.
    upper = np.where(usable, np.maximum(np.minimum(upper, 2 * budget), lower), lower)
    start, stop = depth(lower, floors, leaks) / weights, depth(upper, floors, leaks) / weights
    bottoms = floors / weights

    # Between the levels at which a user leaves or meets a limit, the power spent is concave.
    # A level is kept as a floor plus a depth, so depths far below the floors keep their digits.
    bases, offsets = np.concatenate([bottoms, bottoms], -1), np.concatenate([start, stop], -1)
    order = np.lexsort((offsets, bases + offsets))
    bases, offsets = (np.take_along_axis(part, order, -1) for part in (bases, offsets))

    def depths_at(index: Array) -> Array:
        base, offset = (np.take_along_axis(part, index, -1) for part in (bases, offsets))
        return (base - bottoms) + offset

    def spend(depths: Array) -> Array:
        powers = powers_at(weights * np.clip(depths, start, stop), floors, leaks)
        return np.clip(powers, lower, upper)

    low, high = np.zeros(budget.shape, int), np.full(budget.shape, bases.shape[-1])
    while (high - low > 1).any():
        middle = (low + high) // 2
        fits = spend(depths_at(middle)).sum(-1, keepdims=True) <= budget
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)

    passed = np.argsort(order, axis=-1) <= low
    started, stopped = np.split(passed, 2, axis=-1)
    free = started & ~stopped
    depths = depths_at(low)
    held = np.where(stopped, upper, lower)
    for _ in range(100):  # Newton's steps rise to the root of a concave function
        powers = np.where(free, spend(depths), held)
        missing = budget - powers.sum(-1, keepdims=True)
        slopes = free * weights / (1 + 2 * leaks * (1 + (1 + leaks) * powers / floors))
        slope = slopes.sum(-1, keepdims=True)
        if ((missing <= 8 * EPS * budget) | (slope == 0)).all():
            break
        depths = depths + ratio(missing, slope)
    level = np.where(free, bottoms + depths, -np.inf).max(axis=-1)
    # With nobody free, one more unit of power goes to the best user still at its lower limit.
    waiting = np.where(~started & (upper > lower), bottoms + start, np.inf).min(axis=-1)
    return powers, np.where(free.any(axis=-1), level, waiting)
