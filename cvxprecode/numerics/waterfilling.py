"""Water-filling over parallel channels."""

import numpy as np

from ..checks import Array
from .linalg import ratio


def water_fill(
    floors: Array, total: Array | float, weights: Array | float = 1.0
) -> tuple[Array, Array]:
    """Maximise ``Σ weights log(1 + p / floors)`` subject to ``p ≥ 0`` and ``Σ p ≤ total``.

    Args:
        floors: Noise over gain, ``(..., channels)``. A channel with no gain has ``inf``.
        total: The power to share, one number or ``(...)``.
        weights: Not negative: one number, or one for each channel.

    Returns:
        The powers ``max(weights * level - floors, 0)``, ``(..., channels)``, and the level,
        ``(...)``. The Lagrange multiplier of ``total`` is ``1 / level`` nats. With no usable
        channel the powers are zero and the level is ``inf``.

    >>> water_fill(np.array([1.0, 4, 6, 3]), 10)[0]
    array([5., 2., 0., 3.])
    """
    floors = np.asarray(floors, dtype=float)
    if np.ndim(weights) or weights != 1:
        # A channel is a vessel as wide as its weight.
        floors, widths = np.broadcast_arrays(ratio(floors, weights, np.inf), weights)
        order = np.argsort(floors, axis=-1)
        ordered = np.take_along_axis(floors, order, -1)
        spans = np.take_along_axis(np.where(widths > 0, widths, 1.0), order, -1)
    else:
        ordered, widths, spans = np.sort(floors, axis=-1), np.ones(1), np.ones(floors.shape[-1])
    lowest = ordered[..., :1]
    usable = np.isfinite(lowest)
    # Heights are taken above the lowest floor, so a budget far below the floors keeps its digits.
    base = np.where(usable, lowest, 0.0)
    filled = np.cumsum(spans * (ordered - base), axis=-1) + np.asarray(total)[..., None]
    # Wetting exactly the n lowest channels gives one depth, and the true one is the least.
    depth = (filled / np.cumsum(spans, axis=-1)).min(axis=-1, keepdims=True)
    powers = widths * np.maximum(np.where(usable, depth, 0.0) - (floors - base), 0.0)
    return powers, (base + depth)[..., 0]
