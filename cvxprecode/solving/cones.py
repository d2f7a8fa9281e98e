"""A conic program as arrays, and the geometry of its cones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..checks import Array

_LARGEST_TURNED = 48  # rows of a semidefinite cone; turning one costs their sixth power


class Cones:
    """The product of cones that the rows of a conic program lie in, in cvxpy's order.

    Args:
        dims: cvxpy's ``ConeDims``.
        lower: Whether a semidefinite cone lists its lower triangle by columns, as SCS does.
            Clarabel lists the upper one. Both multiply entries off the diagonal by √2.

    Attributes:
        owner: The cone that each row belongs to. Each equality and inequality is a cone.
        heads: The first row of each second-order cone, which limits the norm of its other rows.
        matrices: For each size of semidefinite cone: the rows ``(cones, entries)``, and the row
            and column of each entry in its matrix.
        exponential: The rows ``(cones, 3)`` of the exponential cones.
        powers: For each power cone: its rows, and the exponents of all but the last.
    """

    def __init__(self, dims: Any, *, lower: bool = False) -> None:
        exponents = [[alpha, 1 - alpha] for alpha in dims.p3d] + list(dims.pnd)
        kinds = [
            [1] * (dims.zero + dims.nonneg),
            dims.soc,
            [order * (order + 1) // 2 for order in dims.psd],
            [3] * dims.exp,
            [len(each) + 1 for each in exponents],
        ]
        self.sizes = np.array([size for kind in kinds for size in kind], dtype=int)
        self.owner = np.repeat(np.arange(len(self.sizes)), self.sizes)
        starts = np.cumsum(self.sizes) - self.sizes
        _, self.heads, psd, exp, power = np.split(starts, np.cumsum([*map(len, kinds[:-1])]))
        self.zero = slice(0, dims.zero)
        self.nonneg = slice(dims.zero, dims.zero + dims.nonneg)
        self.soc = slice(self.nonneg.stop, self.nonneg.stop + sum(dims.soc))
        self.head_of = np.repeat(self.heads, np.array(dims.soc, dtype=int))
        self.matrices = []
        for order in set(dims.psd):
            i, j = (np.triu_indices if lower else np.tril_indices)(order)
            self.matrices.append((psd[np.equal(dims.psd, order), None] + np.arange(len(i)), i, j))
        self.exponential = exp[:, None] + np.arange(3)
        self.powers = [
            (start + np.arange(len(each) + 1), np.array(each))
            for start, each in zip(power, exponents, strict=True)
        ]

    def norms(self, vector: Array) -> Array:
        """For each row, the norm of the part of a vector in its cone."""
        return np.sqrt(np.bincount(self.owner, vector**2))[self.owner]

    @cached_property
    def rays(self) -> Array:
        """For each row, the sign with which it alone can grow without leaving its cone, or 0."""
        signs = np.zeros(len(self.owner))
        signs[self.nonneg] = signs[self.heads] = 1.0
        signs[self.exponential] = [-1.0, 0.0, 1.0]
        for rows, i, j in self.matrices:
            signs[rows] = i == j
        for rows, _ in self.powers:
            signs[rows[:-1]] = 1.0
        return signs

    def spread_zeros(self, zero: Array) -> None:
        """Mark, in place, the rows that vanish in the dual cone wherever the marked ones do."""
        zero[self.soc] |= zero[self.head_of]
        zero[self.exponential[:, 0]] |= zero[self.exponential[:, 2]]
        for rows, i, j in self.matrices:
            diagonal = zero[rows[:, i == j]]
            zero[rows] |= diagonal[:, i] | diagonal[:, j]
        for rows, _ in self.powers:
            zero[rows[-1]] |= zero[rows[:-1]].any()

    def into_dual(self, point: Array) -> Array:
        """A nearby point of the dual cone: the same one, if it lies there."""
        point = point.copy()
        point[self.nonneg] = np.maximum(point[self.nonneg], 0.0)
        if len(self.heads):
            squares = point[: self.soc.stop] ** 2
            squares[self.heads] = 0.0
            tails = np.sqrt(np.add.reduceat(squares, self.heads))
            point[self.heads] = np.maximum(point[self.heads], tails)
        for rows, i, j in self.matrices:
            point[rows] += _of_eigenvalues(lambda each: np.maximum(-each, 0.0), point[rows], i, j)
        if len(self.exponential):
            point[self.exponential] = _into_dual_exponential(point[self.exponential])
        for rows, exponents in self.powers:
            point[rows[:-1]] = np.maximum(point[rows[:-1]], 0.0)
            most = np.prod((point[rows[:-1]] / exponents) ** exponents)
            point[rows[-1]] = np.clip(point[rows[-1]], -most, most)
        return point

    def turns(self, point: Array) -> scipy.sparse.csr_array:
        """Columns along which a point can move and stay in the dual cone, to first order.

        For a matrix ``R²`` they are ``RU + UR``, and likewise for the other symmetric cones. The
        root ``R`` makes a direction's length tell how far it can be followed at little cost.
        """
        point = self._root(point)
        linear = np.arange(self.nonneg.start, self.nonneg.stop)
        soc = np.arange(self.soc.start, self.soc.stop)
        tail, head = soc[soc != self.head_of], self.head_of[soc != self.head_of]
        parts = [
            (linear, linear, point[linear]),
            (soc, soc, point[self.head_of]),
            (tail, head, point[tail]),
            (head, tail, point[tail]),
        ]
        for rows, i, j in self.matrices:
            if (order := i.max() + 1) > _LARGEST_TURNED:
                parts.append((rows, rows[:, :1], point[rows]))
                continue
            matrix, weights = _unpack(point[rows], i, j), _weights(i, j)
            entry = np.zeros((order, order), dtype=int)
            entry[i, j] = entry[j, i] = np.arange(len(i))
            for one, other in ((i, j), (j, i)):
                values = matrix[:, one] * (weights[:, None] / weights[entry[other]] / 2)
                parts.append((rows[..., None], rows[:, entry[other]], values))
        rows = self.exponential
        parts += [
            (rows, rows[:, :1], point[rows]),
            (rows[:, 1:], rows[:, 1:2], point[rows[:, ::2]]),
        ]
        for rows, exponents in self.powers:
            parts += [(rows, rows, point[rows] * np.append(np.ones(len(exponents)), 0.0))]
            parts += [(rows[-1], rows[:-1], exponents * point[rows[-1]])]
        flat = [[each.ravel() for each in np.broadcast_arrays(*part)] for part in parts]
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(len(point),) * 2)

    def _root(self, point: Array) -> Array:
        """The square root of a point of the dual cone, or failing that a multiple of that size."""
        norms = self.norms(point)
        root = np.where(norms > 0, point / np.sqrt(norms), 0.0)
        heads = root[self.heads]
        determinants = np.maximum(2 * heads**2 - norms[self.heads], 0.0)
        root[self.heads] = heads + np.sqrt(determinants)
        for rows, i, j in self.matrices:
            if i.max() < _LARGEST_TURNED:
                root[rows] = _of_eigenvalues(lambda each: np.abs(each) ** 0.5, point[rows], i, j)
        return root

    def narrow(self, low: Array, high: Array) -> None:
        """Narrow, in place, intervals that hold the rows of any point of the cone."""
        low[self.zero] = high[self.zero] = 0.0
        low[self.nonneg] = np.maximum(low[self.nonneg], 0.0)

        def limit(rows: Any, size: Any) -> None:
            high[rows], low[rows] = np.fmin(high[rows], size), np.fmax(low[rows], -size)

        def positive(rows: Any) -> Array:
            low[rows] = np.maximum(low[rows], 0.0)
            return np.maximum(high[rows], 0.0)

        positive(self.heads)
        limit(self.soc, high[self.head_of])
        for rows, i, j in self.matrices:
            roots = np.sqrt(positive(rows[:, i == j]))
            limit(rows, roots[:, i] * roots[:, j] * _weights(i, j))
        if len(self.exponential):
            # y exp(x / y) <= z gives x + y <= z, and x <= y log(z / y), which peaks at y = z / e.
            x, y, z = self.exponential.T
            most = positive(z)
            high[y] = np.fmin(positive(y), most - low[x])
            peak = np.clip(most / np.e, low[y], high[y])
            high[x] = np.fmin(high[x], peak * np.log(most / peak))
        for rows, exponents in self.powers:
            limit(rows[-1], np.prod(positive(rows[:-1]) ** exponents))


@dataclass(frozen=True)
class ConicProgram:
    """Minimise ``Σ curvature x² / 2 + cost·x`` with ``offset - matrix @ x`` in the cones."""

    matrix: scipy.sparse.csc_array
    offset: Array
    cost: Array
    curvature: Array
    cones: Cones

    def value(self, x: Array) -> float:
        """The objective at a point."""
        return float((self.curvature * x / 2 + self.cost) @ x)

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        """The rows, columns and values of the matrix's entries other than zero."""
        matrix = self.matrix
        columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        used = matrix.data != 0
        return matrix.indices[used].astype(np.intp), columns[used], matrix.data[used]

    @cached_property
    def idle(self) -> Array:
        """The rows whose multipliers must be zero, since a variable can loosen them at no cost."""
        rows, columns, values = self.entries
        free = (self.cost == 0) & (self.curvature == 0)
        loosens, idle = -np.sign(values) * self.cones.rays[rows], np.zeros(len(self.offset), bool)
        while True:
            left = ~idle[rows]
            votes, count = (np.bincount(columns, w, len(free)) for w in (loosens * left, left))
            found = rows[left & (free & (np.abs(votes) == count))[columns]]
            if not found.size:
                return idle
            idle[found] = True
            self.cones.spread_zeros(idle)


def _weights(i: Array, j: Array) -> Array:
    return np.where(i == j, 1.0, np.sqrt(2))


def _unpack(entries: Array, i: Array, j: Array) -> Array:
    matrix = np.zeros((len(entries), i.max() + 1, i.max() + 1))
    matrix[:, i, j] = matrix[:, j, i] = entries / _weights(i, j)
    return matrix


def _of_eigenvalues(
    function: Callable[[Array], Array], entries: Array, i: Array, j: Array
) -> Array:
    values, vectors = np.linalg.eigh(_unpack(entries, i, j))
    return (vectors * function(values)[:, None] @ vectors.swapaxes(1, 2))[:, i, j] * _weights(i, j)


def _into_dual_exponential(points: Array) -> Array:
    """The cone is -u exp(v / u - 1) <= w with u < 0, and its closure. Take the least of 3 moves."""
    u, v, w = points.T
    choices = np.array(
        [
            [np.zeros_like(u), np.maximum(v, 0.0), np.maximum(w, 0.0)],
            [u, v, np.maximum(w, -u * np.exp(v / u - 1))],
            [u, np.maximum(v, u * (1 + np.log(-w / u))), w],
        ]
    )
    moves = np.abs(choices - points.T).sum(axis=1)
    moves[1:, u >= 0] = np.inf
    return choices[np.where(np.isnan(moves), np.inf, moves).argmin(axis=0), :, np.arange(len(u))]
