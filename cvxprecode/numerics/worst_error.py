"""The error on a channel's taps that harms a filter most: an exact trust-region problem."""

import numpy as np

from ..checks import Array
from .convolution import convolution_matrix
from .linalg import adjoint, energy, ratio


def worst_tap_error(filters: Array, residual: Array, radius: float) -> tuple[Array, Array]:
    """Maximise ``‖residual + error * filters‖`` over errors of Frobenius norm ``radius``.

    Args:
        filters: One stream's filter, ``(..., length, tx)``.
        residual: Its nominal response less the wanted one, ``(..., taps + length - 1, rx)``.
        radius: The error's norm.

    Returns:
        The largest norm ``(...)``, and an error ``(..., taps, rx, tx)`` that attains it.
    """
    (length, tx), (span, rx) = filters.shape[-2:], residual.shape[-2:]
    taps = span - length + 1
    # Convolution commutes, so the filter acts on each receiver's error as this one matrix.
    action = convolution_matrix(filters[..., None, :], taps)
    left, singular, right = np.linalg.svd(action, full_matrices=False)
    # With the error in units of the radius, the modes' gains have the residual's units.
    gains = radius * singular
    pull = gains[..., None] * (adjoint(left) @ residual)
    gaps = (gains[..., :1] - gains) * (gains[..., :1] + gains)
    shift = _secular_root(np.sqrt(energy(pull, -1)), gaps)
    weights = ratio(pull, (gaps + shift)[..., None])
    # Where the residual has no part along the strongest mode, what is left goes there regardless.
    spare = np.sqrt(np.maximum(1 - energy(weights, (-1, -2)), 0.0))
    weights[..., 0, 0] += np.where(shift[..., 0] == 0, spare, 0.0)
    weights *= radius / np.sqrt(energy(weights, (-1, -2)))[..., None, None]
    error = adjoint(right) @ weights
    worst = np.sqrt(energy(residual + action @ error, (-1, -2)))
    return worst, error.reshape(*error.shape[:-2], taps, tx, rx).swapaxes(-1, -2)


def _secular_root(pull: Array, gaps: Array) -> Array:
    """The least ``x ≥ 0`` with ``‖pull / (gaps + x)‖ ≤ 1``.

    The reciprocal of that norm is concave, so Newton's method rises to the root from below.
    """
    shift = np.maximum((pull - gaps).max(axis=-1, keepdims=True), 0.0)
    for _ in range(100):
        parts = ratio(pull, gaps + shift) ** 2
        size = parts.sum(axis=-1, keepdims=True)
        if (size <= 1 + 1e-14).all():
            break
        slope = ratio(parts, gaps + shift).sum(axis=-1, keepdims=True)
        shift = shift + ratio(size * np.maximum(np.sqrt(size) - 1, 0.0), slope)
    return shift
