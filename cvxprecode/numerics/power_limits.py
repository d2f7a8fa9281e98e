"""Power limits on a transmitted signal, and the one weighted norm that multipliers make of them.

With multipliers λ, the limits add up to ``tr(Xᴴ M X)``, where M is diagonal plus the low-rank terms
of the protected receivers. Each output of such a receiver is treated as one more antenna, tied to
the real ones by an equality. That makes M diagonal, so no matrix of the array's size is factored.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..checks import Array
from .linalg import EPS, adjoint, energy, products, real_embedding, row_space, significant

_DENSE = 96  # limits; above this, a sparse matrix adds up their rows more quickly
_UNEVEN = 1e5


@dataclass(frozen=True)
class Frame:
    """Coordinates ``Z`` in which the weighted norm of the signal ``X = basis @ Z`` is ``‖Z‖``.

    They span every signal that is of use. Rows are the antennas, then the protected outputs.

    Attributes:
        channel: The channel from ``Z``, ``(instances, rx, side)``.
        basis: ``(instances, rows, side)``.
        barred: Like ``basis``, for the directions that the equalities rule out.
        weights: The diagonal of M, ``(instances, rows)``.
    """

    channel: Array
    basis: Array
    barred: Array
    weights: Array


class PowerLimits:
    """Limits on a signal ``(size, columns)``, each scaled to a usage of at most 1.

    Args:
        antennas: ``(count, size)``. Each row weights the powers of the signal's rows into a usage.
        operators: Each gives one further usage, ``‖operator X‖²``.
        nulls: Rows that must map the signal to zero.
    """

    def __init__(self, antennas: Array, operators: Sequence[Array], nulls: Array) -> None:
        self.antennas, self.size = antennas, antennas.shape[1]
        self.operators = [_compressed(operator) for operator in operators]
        self.nulls = row_space(nulls) if nulls.size else np.zeros((0, self.size))
        self.count = len(antennas) + len(operators)
        self.outputs = np.vstack([np.zeros((0, self.size)), *self.operators])
        members = antennas
        if operators:
            owners = np.repeat(np.eye(len(operators)), [len(one) for one in self.operators], axis=1)
            members = scipy.linalg.block_diag(antennas, owners)
        self._members: Any = members if self.count <= _DENSE else scipy.sparse.csr_array(members)

    def real(self) -> "PowerLimits":
        """The same limits on the signal ``[Re X; Im X]``."""
        operators = [real_embedding(operator) for operator in self.operators]
        return PowerLimits(np.tile(self.antennas, 2), operators, real_embedding(self.nulls))

    @property
    def free(self) -> int:
        """The dimension of what the nulls allow."""
        return self.size - len(self.nulls)

    @property
    def most_power(self) -> float:
        """A total power that the antennas' limits do not let a signal exceed. It may be ``inf``."""
        if not (tightest := self.antennas.max(axis=0, initial=0.0)).all():
            return np.inf
        return float((1 / tightest).sum())

    @property
    def gains(self) -> Array:
        """For each limit, a usage that a signal of unit power does not exceed."""
        return np.append(self.antennas.max(axis=1), [energy(one) for one in self.operators])

    def faint(self, cost: Array, power: Array) -> Array:
        """Multipliers that hardly move a signal of some cost and power, ``(instances, count)``."""
        return 1e-10 * cost[:, None] / np.maximum(power[:, None] * self.gains, self.count)

    def allowed(self, channel: Array) -> Array:
        """A channel's response to the signals that the nulls allow, with rounding set to zero."""
        if not len(self.nulls):
            return channel
        rest = channel - channel @ adjoint(self.nulls) @ self.nulls
        return rest * (energy(rest, -1) > 1e-26 * energy(channel, -1))[..., None]

    def reach(self, channel: Array) -> Array:
        """Roughly, the most power that the limits let each row of a channel receive.

        The limits must cover every antenna.
        """
        weights = self.weights(np.full((len(channel), self.count), 1 / self.count))
        return energy(self.frame(channel, weights).channel, -1)

    def extended(self, signal: Array) -> Array:
        """A signal with the protected outputs below it."""
        if not self.operators:
            return signal
        return np.concatenate([signal, self.outputs @ signal], axis=-2)

    def usage(self, signal: Array, *, safe: float = 0.0) -> Array:
        """Each limit's usage by an ``extended`` signal, ``(instances, count)``.

        Args:
            signal: ``(instances, rows, columns)``.
            safe: How many times to add what rounding can leak into a deep null. A search adds it
                a few times, so that its signal passes a check that adds it once.
        """
        powers = energy(signal, -1)
        usage = powers @ self._members.T
        if safe and self.operators:
            leaks = np.sqrt(powers[:, : self.size] @ self._sensitivity)
            last = usage[:, len(self.antennas) :]
            last[...] = (np.sqrt(last) + 4 * safe * EPS * leaks) ** 2
        return usage

    def weights(self, multipliers: Array, base: Array | float = 0.0) -> Array:
        """The diagonal of M, plus ``base`` on the antennas."""
        weights = multipliers @ self._members
        weights[:, : self.size] += base
        return weights

    def _collect(self, values: Array) -> Array:
        """Add up ``(instances, rows, k)`` into ``(instances, count, k)``, as powers are added."""
        parts = np.ascontiguousarray(values).view(float)
        if isinstance(self._members, np.ndarray):
            return (self._members @ parts).view(values.dtype)
        return np.stack([self._members @ one for one in parts]).view(values.dtype)

    def forces(self, basis: Array, signal: Array) -> Array:
        """``basisᴴ Aᵢ signal`` for each limit's Aᵢ: ``(instances, count, columns, side)``."""
        count, rows, side = basis.shape
        shape = count, self.count, signal.shape[2], side
        if rows > 4 * self.count and side * signal.shape[2] > 64:  # a few limits on many rows each
            each = np.empty(shape, np.result_type(basis, signal))
            for limit, row in enumerate(scipy.sparse.csr_array(self._members).toarray()):
                own = row[row > 0, None] * signal[:, row > 0]
                each[:, limit] = own.swapaxes(1, 2) @ basis[:, row > 0].conj()
            return each
        outer = signal[..., None] * basis.conj()[..., None, :]
        return self._collect(outer.reshape(count, rows, -1)).reshape(shape)

    def frame(self, channel: Array, weights: Array) -> Frame:
        """The coordinates for a channel ``(instances, rx, size)`` and positive ``weights``."""
        spread, ties = weights[..., None] ** -0.5, self._ties.shape[1]
        columns = adjoint(channel)
        if ties:
            shape = (*weights.shape, ties + channel.shape[1])
            columns = np.zeros(shape, np.result_type(channel, self._ties))
            columns[..., :ties], columns[:, : self.size, ties:] = self._ties, adjoint(channel)
        columns = spread * columns
        if ties or spread.max() > _UNEVEN * spread.min():
            # With the largest rows first, the small ones keep their own digits.
            sizes = np.abs(columns)
            sizes = (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=2)
            each, order = np.arange(len(sizes))[:, None], np.argsort(-sizes, axis=1)
            ordered, triangle = np.linalg.qr(columns[each, order])
            factor = np.empty_like(ordered)
            factor[each, order] = ordered
        else:
            factor, triangle = np.linalg.qr(columns)
        factor *= spread
        return Frame(
            adjoint(triangle[:, ties:, ties:]), factor[..., ties:], factor[..., :ties], weights
        )

    def curvature(self, frame: Frame, signal: Array, forces: Array) -> Array:
        """The part of ``-∂usage/∂λ`` that comes from the signal's leaving the frame's span."""
        total = products(forces, -2 * forces)
        if frame.barred.shape[-1]:
            barred = self.forces(frame.barred, signal)
            total += products(barred, -2 * barred)
        each = 2 * energy(signal, -1) / frame.weights
        if isinstance(members := self._members, np.ndarray):
            return total + (members * each[:, None]) @ members.T
        for one, diagonal in zip(total, each, strict=True):
            overlaps = (members * diagonal @ members.T).tocoo()
            one[overlaps.row, overlaps.col] += overlaps.data
        return total

    @cached_property
    def _ties(self) -> Array:
        """Columns that are orthogonal to every ``extended`` signal which obeys the nulls."""
        count = len(self.outputs)
        rows = np.vstack([self.nulls, self.outputs])
        return adjoint(np.hstack([rows, -np.eye(len(rows), count, -len(self.nulls))]))

    @cached_property
    def _sensitivity(self) -> Array:
        return np.stack([energy(operator, 0) for operator in self.operators], axis=1)


def _compressed(operator: Array) -> Array:
    """An operator with the same output power and no more rows than its rank."""
    if len(operator) < 2:
        return operator
    _, singular, right = np.linalg.svd(operator, full_matrices=False)
    kept = significant(singular, max(operator.shape))
    return operator if kept.sum() == len(operator) else singular[kept, None] * right[kept]
