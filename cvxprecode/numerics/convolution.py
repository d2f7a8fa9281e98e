"""Convolution of matrix filters. Signals are stacked by sample first, then by antenna."""

import numpy as np

from ..checks import Array


def convolution_matrix(taps: Array, length: int) -> Array:
    """The block Toeplitz matrix that filters ``length`` samples by ``taps`` ``(..., n, rx, tx)``.

    Its shape is ``(..., (n + length - 1) * rx, length * tx)``.
    """
    *batch, count, rx, tx = taps.shape
    blocks = np.zeros((*batch, count + length - 1, rx, length, tx), dtype=taps.dtype)
    for sample in range(length):
        blocks[..., sample : sample + count, :, sample, :] = taps
    return blocks.reshape(*batch, -1, length * tx)


def convolve(taps: Array, signal: Array) -> Array:
    """Filter ``signal`` ``(..., m, tx, columns)`` into ``(..., n + m - 1, rx, columns)``."""
    count, length = taps.shape[-3], signal.shape[-3]
    batch = np.broadcast_shapes(taps.shape[:-3], signal.shape[:-3])
    shape = (*batch, count + length - 1, taps.shape[-2], signal.shape[-1])
    result = np.zeros(shape, dtype=np.result_type(taps, signal))
    for tap in range(count):
        result[..., tap : tap + length, :, :] += taps[..., tap : tap + 1, :, :] @ signal
    return result


def error_gram(tap_covariance: Array, length: int) -> Array:
    """``E[TᴴT]`` for the convolution matrix ``T`` of a random scalar filter ``h``.

    ``tap_covariance[..., i, j]`` is ``E[h[i] conj(h[j])]``. The result is Toeplitz, of side
    ``length``: each diagonal is the sum of one diagonal of the covariance.
    """
    lags = range(1 - length, length)
    sums = np.stack([np.trace(tap_covariance, lag, -2, -1) for lag in lags], axis=-1)
    index = np.arange(length)
    return sums[..., index - index[:, None] + length - 1]
