"""What single-antenna users receive when blocks of symbols cross a channel with taps.

A channel is ``(..., taps, users, tx)``, a precoder ``(..., users, samples, tx, block)`` and a
receiver ``(..., users, block, samples + taps - 1)``.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..checks import Array
from .linalg import adjoint, ratio


class Gains(NamedTuple):
    """The power gains of the SINR, each ``(..., users)``.

    ``crosstalk[..., k, j]`` is the gain from user ``j`` to user ``k``, zero for ``j = k``.
    """

    signal: Array
    isi: Array
    crosstalk: Array
    noise: Array

    def interference(self, powers: Array) -> Array:
        """The power that each user gets from the others."""
        return (self.crosstalk * powers[..., None, :]).sum(axis=-1)

    def sinr(self, powers: Array, noise: Array | float) -> Array:
        """Equation (3) of the block diagonalisation paper."""
        unwanted = powers * self.isi + self.interference(powers) + noise * self.noise
        return ratio(powers * self.signal, unwanted)


def transmit(channel: Array, signal: Array) -> Array:
    """``H x``: from ``(..., samples, tx, columns)`` to ``(..., received, rx, columns)``."""
    guard, flipped = channel.shape[-3] - 1, channel[..., ::-1, :, :]
    *batch, samples, tx, columns = signal.shape

    def padded(part: Array, before: int, after: int) -> Array:
        result = np.zeros((*batch, before + part.shape[-3] + after, tx, columns), dtype=complex)
        result[..., before : before + part.shape[-3], :, :] = part
        return result

    if not 0 < 4 * guard < samples:
        return _slide(flipped, padded(signal, guard, guard))
    # A long signal is not copied: only its two ends meet the zeros.
    head, tail = signal[..., :guard, :, :], signal[..., -guard:, :, :]
    parts = padded(head, guard, 0), np.ascontiguousarray(signal), padded(tail, 0, guard)
    return np.concatenate([_slide(flipped, part) for part in parts], axis=-3)


def match(channel: Array, received: Array) -> Array:
    """``Hᴴ y``, the adjoint of `transmit`."""
    return _slide(adjoint(channel), np.ascontiguousarray(received))


def kept_samples(received: int, block: int) -> slice:
    """The middle of a received block, which the sample-drop receiver keeps."""
    first = (received - block + 1) // 2
    return slice(first, first + block)


def arrivals(channel: Array, precoder: Array) -> Array:
    """``Hₖ Pⱼ`` at ``[..., k, j, :, :]``, of shape ``(..., users, users, received, block)``."""
    return np.moveaxis(transmit(channel[..., None, :, :, :], precoder), -2, -4)


def own_arrivals(channel: Array, precoder: Array) -> Array:
    """``Hₖ Pₖ`` alone, ``(..., users, received, block)``."""
    return transmit(channel.swapaxes(-3, -2)[..., None, :], precoder)[..., 0, :]


def detect(arriving: Array, receiver: Array | None) -> Array:
    """``Gₖ Hₖ Pⱼ`` from the `arrivals`. With no receiver, samples are dropped."""
    if receiver is None:
        return arriving[..., kept_samples(*arriving.shape[-2:]), :]
    return receiver[..., None, :, :] @ arriving


def own(pairs: Array) -> Array:
    """Each user's own matrix, out of one for every pair of users."""
    return np.einsum("...kkrb->...krb", pairs)


def block_energy(matrices: Array) -> Array:
    """The squared Frobenius norm over the last two axes, without a temporary copy."""
    return np.vecdot(matrices, matrices).real.sum(axis=-1)


def gains(detected: Array, receiver: Array | None) -> Gains:
    """The gains of the end-to-end responses that `detect` gives."""
    users, block = detected.shape[-3], detected.shape[-1]
    wanted = own(detected)
    signal = block_energy(np.diagonal(wanted, 0, -2, -1)[..., None, :])
    # Summing the off-diagonal entries keeps an ISI that a difference of norms would round away.
    isi = block_energy(wanted * ~np.eye(block, dtype=bool))
    noise = np.full(signal.shape, float(block)) if receiver is None else block_energy(receiver)
    return Gains(signal, isi, block_energy(detected) * ~np.eye(users, dtype=bool), noise)


def _slide(taps: Array, signal: Array) -> Array:
    """``Σₗ taps[l] signal[t + l]``, as one matrix product per sample over a view of the signal."""
    count, rows, inner = taps.shape[-3:]
    *batch, samples, _, columns = signal.shape
    item = signal.itemsize
    windows = as_strided(
        signal,
        (*batch, samples - count + 1, count * inner, columns),
        (*signal.strides[:-3], inner * columns * item, columns * item, item),
        writeable=False,
    )
    return taps.swapaxes(-3, -2).reshape(*taps.shape[:-3], 1, rows, count * inner) @ windows
