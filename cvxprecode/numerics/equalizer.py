"""The regularised least-squares FIR pre-equaliser of a MIMO channel, for any short target."""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import zpotrf, ztrtrs

from ..checks import Array
from .convolution import convolution_matrix
from .linalg import adjoint, psd_root

# A Cholesky pivot this far below its diagonal entry has lost about half of its digits.
_SMALLEST_PIVOT = 1e-7


def equalize(channel: Array, loading: Array, delay: int, span: int) -> tuple[Array, Array]:
    """Solve ``min ‖G W - E T‖² + tr(Wᴴ (loading ⊗ I) W)`` for every ``T`` at once.

    ``G`` is the convolution matrix of a channel, and ``E`` places the ``span`` taps of ``T`` from
    ``delay`` on.

    Args:
        channel: ``(count, taps, rx, tx)``.
        loading: A positive definite Toeplitz matrix ``(length, length)`` over the filter's taps.
        delay: Where the target starts in the filtered channel.
        span: The number of taps of the target.

    Returns:
        ``filters`` ``(count, length * tx, span * rx)`` and a square ``root`` per channel:
        the minimiser is ``filters @ T`` and the minimum is ``‖root @ T‖²``.
    """
    count, taps, rx, tx = channel.shape
    length = len(loading)
    size, width = length * tx, span * rx
    # GᴴG is block Toeplitz: its first block column, the channel's autocorrelation, is enough.
    stacked = channel.reshape(count, -1, tx)
    mirrored = adjoint(stacked)
    lags = loading[:, 0, None, None] * np.tile(np.eye(tx, dtype=complex), (count, 1, 1, 1))
    for lag in range(min(taps, length)):
        lags[:, lag] += mirrored[..., : (taps - lag) * rx] @ stacked[:, lag * rx :]
    tap, antenna = np.divmod(np.arange(size), tx)
    entries = (np.maximum(tap - tap[:, None], 0) * tx + antenna) * tx + antenna[:, None]
    lags = lags.reshape(count, -1)

    reached = delay + np.arange(span)[:, None] - np.arange(length)
    window = channel[:, reached % taps] * ((reached >= 0) & (reached < taps))[..., None, None]
    window = window.swapaxes(2, 3).reshape(count, width, size)

    # The Cholesky factor of [[D, Gᴴ E], [Eᴴ G, I]] ends in that of Z = I - Eᴴ G D⁻¹ Gᴴ E.
    filters = np.empty((count, size, width), dtype=complex)
    root = np.empty((count, width, width), dtype=complex)
    bordered = np.eye(size + width, dtype=complex, order="F")
    for index in range(count):
        bordered[:size, :size] = lags[index].take(entries).T
        bordered[size:, :size] = window[index]
        lower, failed = zpotrf(bordered, lower=True)
        kept = lower.diagonal().real ** 2 > _SMALLEST_PIVOT * bordered.diagonal().real
        if failed or not kept.all():
            lower = _factor_by_qr(channel[index], loading, delay, span)
        right = lower[size:, :size].conj().T
        filters[index] = ztrtrs(lower[:size, :size], right, lower=True, trans=2)[0]
        root[index] = lower[size:, size:].T
    return filters, root.conj()


def _factor_by_qr(channel: Array, loading: Array, delay: int, span: int) -> Array:
    """The same factor without squaring the condition number, for very low noise."""
    _, rx, tx = channel.shape
    matrix = convolution_matrix(channel, len(loading))
    penalty = np.kron(psd_root(loading), np.eye(tx))
    place = np.eye(len(matrix), span * rx, -delay * rx)
    tall = np.block([[matrix, place], [penalty, np.zeros((len(penalty), span * rx))]])
    return adjoint(scipy.linalg.qr(tall, mode="r")[0][: tall.shape[1]])
