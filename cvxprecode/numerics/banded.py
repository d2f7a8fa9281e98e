"""Factorisations of a convolution matrix ``H`` that take time in proportion to its length.

A channel here is one array ``(taps, users, tx)``; signals are stacked by sample first.
"""

import numpy as np
from scipy.linalg.lapack import zgeqp3, zgeqrf, zpotrf, ztrtri, zunmqr

from ..checks import Array
from .convolution import convolution_matrix
from .linalg import EPS, adjoint, energy, ratio

_CHUNK = 40  # rows of a block below which Python's overhead outweighs the arithmetic


def rounding_level(channel: Array) -> float:
    """The singular value that rounding alone leaves in a convolution matrix with unit rows."""
    return 8 * EPS * np.sqrt(len(channel) * channel.shape[2] + 16)


class NullSpace:
    """An orthonormal basis ``V`` of the null space of ``H``, kept as Householder reflections.

    A QR factorisation of ``Hᴴ`` slides along the band. It pivots within each window, so rows that
    are zero or depend on others, as with zero taps or twin users, leave the null space larger.
    """

    def __init__(self, channel: Array, samples: int) -> None:
        taps, users, tx = channel.shape
        self._shape = (samples, tx)
        self._reflections: list[tuple[Array, Array, Array]] = []  # coordinates, vectors, factors
        self._free = np.arange(samples * tx)
        if users == 0:
            return
        step = min(max((taps + 1) // 2, _CHUNK // tx), samples)
        window = adjoint(convolution_matrix(channel, step))
        norms = np.sqrt(_inside(taps, samples) @ energy(channel, -1)).ravel()
        spanning: list[Array] = []
        carried, active = np.zeros((0, 0)), self._free[:0]
        for first in range(0, samples, step):
            count = min(step, samples - first)
            columns = (count + taps - 1) * users
            panel = np.zeros((len(active) + count * tx, columns), dtype=complex, order="F")
            panel[: len(active), : carried.shape[1]] = carried
            panel[len(active) :] = ratio(
                window[: count * tx, :columns], norms[first * users :][:columns]
            )
            active = np.concatenate([active, np.arange(first * tx, (first + count) * tx)])
            # No later sample touches the leading columns, so their span is now known.
            done = columns if first + count == samples else count * users
            vectors, _, factors = zgeqp3(panel[:, :done], lwork=64 * (done + 1))[:3]
            rank = int((np.abs(np.diagonal(vectors)) > rounding_level(channel)).sum())
            rest = panel[:, done:]
            if rank:
                self._reflections.append((active, vectors[:, :rank], factors[:rank]))
                rest = _reflect("C", vectors[:, :rank], factors[:rank], rest)
            spanning.append(active[:rank])
            active, carried = active[rank:], rest[rank:]
            if 0 < carried.shape[1] < len(active):
                vectors, factors = zgeqrf(carried, lwork=64 * columns)[:2]
                self._reflections.append((active, vectors, factors))
                carried = np.triu(vectors[: len(factors)])
            active, carried = active[: carried.shape[1]], carried[: carried.shape[1]]
        self._free = np.delete(self._free, np.concatenate(spanning))

    @property
    def size(self) -> int:
        """The dimension of the null space."""
        return len(self._free)

    def coordinates(self, signal: Array) -> Array:
        """``Vᴴ signal``, from ``(samples, tx, columns)`` to ``(size, columns)``."""
        work = signal.reshape(-1, signal.shape[-1]).astype(complex)
        for active, vectors, factors in self._reflections:
            work[active] = _reflect("C", vectors, factors, work[active])
        return work[self._free]

    def expand(self, coordinates: Array) -> Array:
        """``V coordinates``, from ``(size, columns)`` to ``(samples, tx, columns)``."""
        signal = np.zeros((*self._shape, coordinates.shape[1]), dtype=complex)
        work = signal.reshape(self._shape[0] * self._shape[1], -1)
        work[self._free] = coordinates
        for active, vectors, factors in reversed(self._reflections):
            work[active] = _reflect("N", vectors, factors, work[active])
        return signal


class BandedCholesky:
    """``L Lᴴ`` of a banded Gram matrix, in dense blocks so that solving is matrix products.

    LAPACK's banded solver takes one right-hand side at a time, several times slower for a block.
    """

    def __init__(self, received: int, users: int) -> None:
        self._shape = (received, users)
        self._blocks: list[tuple[slice, Array, Array]] = []  # rows, diagonal's inverse, left of it

    @classmethod
    def of(cls, band: Array) -> "BandedCholesky | None":
        """The factor, or None if the matrix is singular to working precision."""
        received, width, users, _ = band.shape
        factor = cls(received, users)
        if users == 0:
            return factor
        reach = width // 2 - 1
        step = max(reach, _CHUNK // users, 1)
        inverse = np.zeros((0, 0), dtype=complex)
        for first in range(0, received, step):
            index = np.arange(max(first - reach, 0), min(first + step, received))
            here = index[index >= first]
            panel = unband(band, here[:, None], index).swapaxes(1, 2)
            panel = panel.reshape(len(here) * users, -1)
            before = panel.shape[1] - len(panel)
            corner = inverse[len(inverse) - before :, len(inverse) - before :]
            beside = panel[:, :before] @ adjoint(corner)
            diagonal = panel[:, before:] - beside @ adjoint(beside)
            # A sample that zero taps leave silent constrains nothing.
            silent = np.flatnonzero(np.diagonal(panel, before) == 0)
            diagonal[silent, silent] = 1
            lower, failed = zpotrf(diagonal, lower=True)
            if failed:
                return None
            inverse = ztrtri(lower, lower=True, overwrite_c=True)[0]
            factor._blocks.append(
                (slice(first * users, first * users + len(panel)), inverse, beside)
            )
        return factor

    def forward(self, values: Array) -> Array:
        """``L⁻¹ values``, from ``(received, users, columns)`` to a matrix."""
        result = values.reshape(len(values) * values.shape[1], values.shape[2]).copy()
        for rows, inverse, beside in self._blocks:
            known = result[rows.start - beside.shape[1] : rows.start]
            result[rows] = inverse @ (result[rows] - beside @ known)
        return result

    def backward(self, values: Array) -> Array:
        """``L⁻ᴴ values``, from a matrix (overwritten) to ``(received, users, columns)``."""
        for rows, inverse, beside in reversed(self._blocks):
            values[rows] = adjoint(inverse) @ values[rows]
            values[rows.start - beside.shape[1] : rows.start] -= adjoint(beside) @ values[rows]
        return values.reshape(*self._shape, values.shape[1])


def gram_band(channel: Array, samples: int) -> Array:
    """``H Hᴴ`` by bands: block ``(r, r + d)`` is at ``[r, taps + d]``, and both ends are zero."""
    taps, users, _ = channel.shape
    stacked = channel.reshape(taps * users, -1)
    pairs = (stacked @ adjoint(stacked)).reshape(taps, users, taps, users).swapaxes(1, 2)
    tap = np.arange(taps)
    by_lag = np.zeros((taps, 2 * taps + 1, users, users), dtype=complex)
    by_lag[tap[:, None], taps + tap - tap[:, None]] = pairs
    return (_inside(taps, samples) @ by_lag.reshape(taps, -1)).reshape(-1, *by_lag.shape[1:])


def unband(band: Array, rows: Array, columns: Array) -> Array:
    """The blocks of a `gram_band` at these block rows and columns, which broadcast."""
    width = band.shape[1]
    return band[rows, np.minimum(np.maximum(columns - rows + width // 2, 0), width - 1)]


def _inside(taps: int, samples: int) -> Array:
    """Whether each received sample gets anything through each tap."""
    sent = np.arange(samples + taps - 1)[:, None] - np.arange(taps)
    return (sent >= 0) & (sent < samples)


def _reflect(transpose: str, vectors: Array, factors: Array, matrix: Array) -> Array:
    if not matrix.size:
        return matrix
    return zunmqr("L", transpose, vectors, factors, matrix, 64 * (matrix.shape[1] + 65))[0]
