"""A quick local search for a precoder whose entries are limited in magnitude, or all have one.

In magnitudes and phases such a limit is a box, so a quasi-Newton method reaches a local optimum in
less time than one convex step takes. It knows no other constraint, so its answer is only a start.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.optimize

from ...checks import Array

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]
"""From a precoder to a cost of order one, and its slopes in the real and imaginary parts."""

_STARTS = 12


def best_phases(cost: Cost, near: Array, peak: float, *, constant: bool = False) -> Array:
    """The best of some local optima, from the phases of ``near`` and from random ones.

    Args:
        peak: The limit on each entry's magnitude.
        constant: Whether every entry must have that magnitude.
    """
    count = near.size

    def precoder(point: Array) -> Array:
        return peak * (point[:count] * np.exp(1j * point[count:])).reshape(near.shape)

    def polar(point: Array) -> tuple[float, Array]:
        value, slopes = cost(precoder(point))
        turned = peak * slopes.ravel() * np.exp(-1j * point[count:])
        return value, np.append(turned.real, point[:count] * turned.imag)

    def descend(phases: Array) -> scipy.optimize.OptimizeResult:
        box = [(float(constant), 1.0)] * count + [(-np.inf, np.inf)] * count
        start, stop = np.append(np.ones(count), phases), {"ftol": 1e-12, "maxiter": 500}
        return scipy.optimize.minimize(polar, start, jac=True, bounds=box, options=stop)

    starts = 2 * np.pi * np.random.default_rng(0).random((_STARTS, count))
    starts[0] = np.angle(near).ravel()
    return precoder(min(map(descend, starts), key=lambda end: end.fun).x)
