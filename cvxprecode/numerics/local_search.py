"""A local optimum under power limits, for a design whose rank limit opens a duality gap.

The Lagrangian's minimisers then miss the limits at every multiplier. Adding a quadratic penalty on
each excess (the augmented Lagrangian) makes a local optimum of the design one of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from ..checks import Array
from .linalg import adjoint
from .power_limits import PowerLimits

Cost = Callable[[Array], tuple[float, Array]]
"""From a signal to its cost, and the G with which a change D adds ``2 Re tr(Gᴴ D)`` to it."""

_STARTS = 3
_ROUNDS = 25
_ACCURACY = 3e-8


@dataclass(frozen=True)
class Local:
    """A stationary point, with each limit's multiplier and usage."""

    signal: Array
    multipliers: Array
    usage: Array
    cost: float


def descend(
    cost: Cost,
    limits: PowerLimits,
    starts: tuple[Array, Array],
    multipliers: Array,
    enough: float,
    *,
    base: float | None = None,
) -> Local:
    """The best of a few local optima. If none meets the limits, the one that is nearest to them.

    Args:
        cost: Of one instance.
        limits: On its signal.
        starts: A minimiser of the Lagrangian, and columns whose mixtures are nearly minimisers.
        multipliers: The dual optimum.
        enough: A cost that is as good as the bound.
        base: If given, the signal's columns are orthonormal, and the cost depends on their span
            alone. It is the rough cost of a unit of power.
    """
    (first, mixture), rng, found = starts, np.random.default_rng(0), list[Local]()
    for attempt in range(2 * _STARTS):
        draw = rng.standard_normal((mixture.shape[1], first.shape[1], 2))
        draw = draw @ [1, 1j] if np.iscomplexobj(first) else draw[..., 0]
        start = mixture @ draw
        start *= np.linalg.norm(mixture) / np.linalg.norm(start)
        start = start if attempt else first + start / 10
        found.append(_from(start, cost, limits, multipliers, base))
        best = min(found, key=lambda one: (max(one.usage.max(), 1 + 5e-7), one.cost))
        if best.usage.max() <= 1 + 5e-7 and (best.cost <= enough or len(found) >= _STARTS):
            break
    return best


def _from(
    start: Array, cost: Cost, limits: PowerLimits, multipliers: Array, base: float | None
) -> Local:
    size = float(multipliers.sum()) + (base or 0.0)
    sizes = multipliers + size / len(multipliers) / 3
    # The unknown is scaled by the limits, so that a deep null is no steeper than the rest.
    weights = limits.weights(sizes[None] / size, (base or 0.0) / size)
    spread = weights[0, :, None] ** -0.5
    barred = limits.frame(np.zeros((1, 1, limits.size)), weights).barred[0] / spread
    unknown = limits.extended(start) / spread
    shape, kind, penalties = unknown.shape, unknown.dtype, 2 * sizes

    def evaluate(flat: Array) -> tuple[float, Array, Local]:
        free = flat.view(kind).reshape(shape)
        signal = spread * (free - barred @ (adjoint(barred) @ free))
        if base is not None:
            turn = np.linalg.inv(np.linalg.qr(signal[: limits.size], mode="r"))
            signal = signal @ turn
        sent, usage = signal[: limits.size], limits.usage(signal[None], safe=4)[0]
        value, slope = cost(sent)
        raised = np.maximum(multipliers + penalties * (usage - 1), 0.0)
        gradient = limits.weights(raised[None])[0, :, None] * signal
        gradient[: limits.size] += slope
        if base is not None:
            gradient[: limits.size] -= sent @ (adjoint(signal) @ gradient)
            gradient = gradient @ adjoint(turn)
        gradient *= spread * (2 / size)
        gradient -= barred @ (adjoint(barred) @ gradient)
        merit = value + ((raised**2 - multipliers**2) / penalties).sum() / 2
        return merit / size, gradient.ravel().view(float), Local(sent, raised, usage, value)

    flat, last = np.ascontiguousarray(unknown).ravel().view(float), np.inf
    for _ in range(_ROUNDS):
        options = {"ftol": 1e-15, "gtol": max(min(last, 1e-2) / 100, 1e-10), "maxiter": 300}
        flat = scipy.optimize.minimize(
            lambda x: evaluate(x)[:2], flat, jac=True, method="L-BFGS-B", options=options
        ).x
        found = evaluate(flat)[2]
        missed = float(np.abs((found.multipliers - multipliers) / penalties).max())
        if missed <= _ACCURACY and last < 1e-4:
            break
        if missed > last / 8:
            penalties = np.minimum(5 * penalties, 1e6 * sizes)
        multipliers, last = found.multipliers, missed
    return found
