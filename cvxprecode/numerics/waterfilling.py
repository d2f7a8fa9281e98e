"""Water-filling over parallel channels."""

import numpy as np

from ..checks import Array


def water_fill(floors: Array, total: Array | float) -> tuple[Array, Array]:
    """Maximise ``Σ log(1 + p / floors)`` subject to ``p ≥ 0`` and ``Σ p ≤ total``.

    Args:
        floors: Noise over gain, ``(..., channels)``. A channel with no gain has ``inf``.
        total: The power to share, one number or ``(...)``.

    Returns:
        The powers ``max(level - floors, 0)``, ``(..., channels)``, and the level, ``(...)``.
        The price of power is ``1 / level`` nats. With no usable channel the powers are zero
        and the level is ``inf``.

    >>> water_fill(np.array([1.0, 4, 6, 3]), 10)[0]
    array([5., 2., 0., 3.])
    """
    floors = np.asarray(floors, dtype=float)
    ordered = np.sort(floors, axis=-1)
    lowest = ordered[..., :1]
    usable = np.isfinite(lowest)
    # Heights are taken above the lowest floor, so a budget far below the floors keeps its digits.
    base = np.where(usable, lowest, 0.0)
    filled = np.cumsum(ordered - base, axis=-1) + np.asarray(total)[..., None]
    # Wetting exactly the n lowest channels gives filled / n, and the true level is the least.
    depth = (filled / np.arange(1, floors.shape[-1] + 1)).min(axis=-1, keepdims=True)
    powers = np.maximum(np.where(usable, depth, 0.0) - (floors - base), 0.0)
    return powers, (base + depth)[..., 0]
