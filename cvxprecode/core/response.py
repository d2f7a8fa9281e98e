"""What the receivers get: the channel applied to the precoder, in NumPy and in cvxpy."""

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..numerics.convolution import convolution_matrix, convolve


def measured(channel: Array, precoder: Array, batch: tuple[int, ...], *, is_filter: bool) -> Array:
    """The response over a batch. The receivers take the place of the precoder's antenna axis.

    A flat channel gives ``(rx, streams)``. A filter, or a channel with several taps, gives
    ``(samples, rx, streams)``. Any axes before a precoder's own, such as users, are kept.
    """
    core = precoder.ndim - len(batch)
    if core == 1:
        return measured(channel, precoder[..., None], batch, is_filter=False)[..., 0]
    outer = (1,) * (core - 2 - is_filter)
    taps = np.broadcast_to(channel, batch + channel.shape[-3:])
    taps = taps.reshape(batch + outer + channel.shape[-3:])
    if is_filter:
        return convolve(taps, precoder)
    response = taps @ precoder[..., None, :, :]
    return response[..., 0, :, :] if channel.shape[-3] == 1 else response


def modelled(channel: Array, precoder: cp.Expression, *, is_filter: bool) -> cp.Expression:
    """The same for one instance of a model."""
    if precoder.ndim <= 2 and len(channel) == 1:
        return channel[0] @ precoder
    shape = measured(channel, np.zeros(precoder.shape), (), is_filter=is_filter).shape
    samples = precoder.shape[-3] if is_filter else 1
    matrix, columns = convolution_matrix(channel, samples), precoder.shape[1:][-1:] or (1,)
    stacked, rows = cp.reshape(precoder, (-1, *columns), order="C"), matrix.shape[1]
    parts = [matrix @ stacked[start : start + rows] for start in range(0, stacked.shape[0], rows)]
    return cp.reshape(cp.vstack(parts), shape, order="C")
