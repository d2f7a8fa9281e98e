"""The minimiser of one least-squares block when power has a cost.

For fixed multipliers λ, adding ``Σ λᵢ usageᵢ(X)`` to a block's cost only weights its norm, so the
minimiser is the design's own formula. The multiplier search also needs each usage there, and
how the usages fall as the multipliers rise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from ..checks import Array
from .least_squares import Block, InconsistentError
from .linalg import adjoint, energy, psd_root, ratio, significant, unit_rows

_CANCELLATION = 1e4  # in an antenna's power: twelve digits remain


@dataclass(frozen=True)
class Limits:
    """Limits on a signal ``(samples * tx, columns)``, each scaled to a usage of at most 1.

    Attributes:
        antennas: ``(count, tx)``. Each row weights the antennas' powers into one usage.
        operators: Each gives the further usage ``‖operator X‖²``.
        nulls: Rows that must map the signal to zero.
    """

    antennas: Array
    operators: Sequence[Array]
    nulls: Array

    def usage(self, signal: Array) -> Array:
        """The usages of a contiguous complex signal: the antennas' first, then the operators'."""
        parts = signal.view(float).reshape(-1, self.antennas.shape[1], 2 * signal.shape[1])
        usage = self.antennas @ np.vecdot(parts, parts).sum(axis=0)
        return (
            np.append(usage, [energy(a @ signal) for a in self.operators])
            if self.operators
            else usage
        )


@dataclass(frozen=True)
class Point:
    """A minimiser's cost and usages, and functions for it and for ``-∂usage/∂λ`` there."""

    build: Callable[[], Array]
    cost: float
    usage: Array
    curvature: Callable[[], Array]

    @property
    def signal(self) -> Array:
        """The minimiser."""
        return self.build()


class WeightedBlock:
    """One block under some limits. Call it with one multiplier for each.

    ``pivot`` is the least relative pivot of a Cholesky factor that it trusts.
    """

    def __init__(self, block: Block, limits: Limits, pivot: float) -> None:
        self.block, self.limits, self.pivot = block, limits, pivot
        shaped = [
            part for part in (block.target, block.pull, block.exact_target) if part is not None
        ]
        self.size, self.columns, self.tx = (
            limits.nulls.shape[1],
            shaped[0].shape[1],
            limits.antennas.shape[1],
        )
        self.fit = np.zeros((0, self.size)) if block.fit is None else block.fit
        self.target = np.zeros((0, self.columns)) if block.target is None else block.target + 0j
        self.exact, self.exact_target = limits.nulls, np.zeros((len(limits.nulls), self.columns))
        if block.exact is not None and len(block.exact):
            scales = ratio(1.0, np.sqrt(np.vecdot(block.exact, block.exact).real), 1.0)[:, None]
            wanted = (
                np.zeros((len(scales), self.columns))
                if block.exact_target is None
                else block.exact_target
            )
            self.exact = np.vstack([block.exact * scales, self.exact])
            self.exact_target = np.vstack([wanted * scales, self.exact_target])
        free, self._shaped = self.size - len(self.exact), np.ndim(block.ridge) > 0
        self._few_rows = (
            not limits.operators
            and not self._shaped
            and len(limits.antennas) > 0
            and 0 < len(self.exact) + len(self.fit) < free
            and (len(self.exact) > 0 or self.size > 64)
        )

    def __call__(self, multipliers: Array) -> Point | None:
        """The minimiser, or ``None`` if these multipliers do not make it unique."""
        if self._few_rows:
            weights = self.block.ridge + multipliers @ self.limits.antennas
            if not weights.any():
                return None
            if weights.min() > 1e-6 * weights.max():
                if point := self._through_rows(1 / weights):
                    return point
                self._few_rows = False
        return self._through_basis(multipliers)

    # With few equations, solve for their multipliers Y: X = W⁻¹ (rowsᴴ Y + pull). Taking the pull
    # as further rows, under which Y is I, every figure comes from each antenna's Gram matrix of
    # the rows, and X itself is formed only once.

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array, Array]:
        """Each antenna's rows, their Gram matrix and its diagonal, and the right-hand side.

        A Hermitian matrix is kept as the sum of its real and imaginary parts, at half the cost.
        """
        pulls = [] if self.block.pull is None else [adjoint(self.block.pull)]
        parts, samples = [self.exact, self.fit, *pulls], self.size // self.tx
        rows = np.empty((self.tx, sum(map(len, parts)), samples), complex)
        np.concatenate([p.reshape(-1, samples, self.tx).transpose(2, 0, 1) for p in parts], 1, rows)
        grams = np.empty((self.tx, rows.shape[1], rows.shape[1]))
        for own, gram in zip(rows, grams, strict=True):
            np.matmul(((1 - 1j) * own).view(float), own.view(float).T, out=gram)
        wanted = np.vstack([self.exact_target, self.target], dtype=complex)
        return rows, grams.reshape(self.tx, -1), np.diagonal(grams, 0, 1, 2).copy(), wanted

    def _through_rows(self, spread: Array) -> Point | None:
        """``spread`` is W⁻¹ for each antenna. ``None`` if the rows are too nearly dependent."""
        rows, grams, diagonals, wanted = self._rows
        hard, count, side = len(self.exact), len(wanted), rows.shape[1]
        half, gram = (spread / 2 @ grams).reshape(side, side), np.empty((side, side), complex, "F")
        np.add(half, half.T, out=gram.real)
        np.subtract(half, half.T, out=gram.imag)
        gram.T.ravel()[:: side + 1][hard:count] += 1
        factor, failed = lapack.zpotrf(gram[:count, :count], lower=1, overwrite_a=side == count)
        if failed:
            return None
        if side > count:
            wanted = wanted - gram[:count, count:]
        dual = lapack.zpotrs(factor, wanted, lower=1)[0]
        # The fit misses its target by minus the multipliers of its rows.
        cost = np.vdot(dual[hard:], dual[hard:]).real
        if side > count:
            dual = np.vstack([dual, np.eye(self.columns)])
            cost -= 2 * np.vdot(gram[:, count:], dual).real
        dual = np.ascontiguousarray(dual)
        outer = ((1 - 1j) * dual).view(float) @ dual.view(float).T
        seen = grams @ outer.ravel()
        if not (diagonals @ outer.diagonal() <= _CANCELLATION * seen).all():
            return None
        powers = spread**2 * seen

        def signal() -> Array:
            found = np.empty((rows.shape[2], self.tx, self.columns), complex)
            np.matmul(rows.swapaxes(1, 2), dual.conj(), out=found.swapaxes(0, 1))
            found.view(float)[...] *= np.outer(spread, np.tile([1, -1], self.columns))
            return found.reshape(self.size, -1)

        def curvature() -> Array:
            own, sizes = spread * powers, np.array([seen.max(), spread.max(), diagonals.max()])
            moderate = sizes.min() > 1e-8 and sizes.max() < 1e8
            # It only steers the search, so single precision will do unless its digits cancel.
            for kind in (np.complex64, np.complex128) if moderate else (np.complex128,):
                coupling = _coupling(rows, dual, factor, kind) * np.outer(spread, spread) ** 2
                if (coupling.diagonal() <= 0.99 * own).all():
                    break
            each_antenna = np.diag(own) - coupling
            return 2 * self.limits.antennas @ each_antenna @ self.limits.antennas.T

        cost += self.block.ridge * powers.sum()
        return Point(signal, float(cost), self.limits.antennas @ powers, curvature)

    # Otherwise solve on a basis of what the equalities allow: X = start + basis x.

    @cached_property
    def _space(self) -> tuple[Array | None, Array | None]:
        """The basis and the start; ``None`` for the identity and for zero."""
        if not len(self.exact):
            return None, None
        count = len(self.exact)
        if count < self.size and not self.exact_target.any():
            full, triangle = scipy.linalg.qr(adjoint(self.exact), check_finite=False)
            if lapack.ztrcon(triangle[:count])[0] > 1e-10:
                return full[:, count:], None
        left, singular, right = scipy.linalg.svd(self.exact)
        rank = significant(singular, max(self.exact.shape)).sum()
        coordinates = adjoint(left) @ self.exact_target
        if energy(coordinates[rank:]) > 1e-18 * energy(coordinates):
            raise InconsistentError
        start = adjoint(right[:rank]) @ (coordinates[:rank] / singular[:rank, None])
        return adjoint(right[rank:]), start

    @cached_property
    def _reduced(self) -> tuple[Array | None, Array, Array, Array, Array | None]:
        """The basis; the cost's Hessian and pull on it; each usage's Hessian and slope at 0.

        Without a basis the usages' Hessians are diagonal, and only their diagonals are given.
        """
        basis, start = self._space
        ridge = self.block.ridge
        fit = self.fit if basis is None else self.fit @ basis
        hessian = (adjoint(fit) @ fit).astype(complex)
        if np.ndim(ridge) == 0 and ridge > 1e-8 * hessian.trace().real:
            hessian.flat[:: len(hessian) + 1] += ridge
        elif len(hessian):
            basis, hessian = self._diagonalise(np.eye(self.size) if basis is None else basis)
        pull = adjoint(self.fit) @ self.target + (0 if self.block.pull is None else self.block.pull)
        if start is not None:
            pull = pull - adjoint(self.fit) @ (self.fit @ start) - np.dot(ridge, start)
        weights = np.tile(self.limits.antennas, self.size // self.tx)
        if basis is None and not self.limits.operators:
            return None, hessian, pull, weights, None
        basis = np.eye(self.size) if basis is None else basis
        pairs = [(np.sqrt(row[row > 0, None]), row > 0) for row in weights]

        def images(matrix: Array) -> list[Array]:
            return [root * matrix[on] for root, on in pairs] + [
                a @ matrix for a in self.limits.operators
            ]

        seen, count = images(basis), len(weights) + len(self.limits.operators)
        grams = np.array([adjoint(one) @ one for one in seen], complex).reshape(
            count, *hessian.shape
        )
        slopes = None
        if start is not None and count:
            slopes = np.array([adjoint(a) @ b for a, b in zip(seen, images(start), strict=True)])
        return basis, hessian, adjoint(basis) @ pull, grams, slopes

    def _diagonalise(self, basis: Array) -> tuple[Array, Array]:
        """Turn the basis so that a singular cost has exact zeros, which tiny multipliers can fill.

        Directions that neither the cost nor any limit sees are dropped.
        """
        ridge = self.block.ridge
        if np.ndim(ridge):
            root, ridge = np.vstack([self.fit, psd_root(np.asarray(ridge))]), 0.0
        else:
            root = self.fit
        gains = np.zeros(basis.shape[1])
        if len(root):
            _, singular, right = scipy.linalg.svd(root @ basis, check_finite=False)
            rank = (singular > 1e-14 * np.sqrt(energy(root))).sum()
            basis, gains[:rank] = basis @ adjoint(right), singular[:rank] ** 2
        gains += ridge
        if not len(self.limits.antennas) and not gains.all():
            idle = basis[:, gains == 0]
            watched = unit_rows(np.vstack([np.zeros((1, self.size)), *self.limits.operators]))
            _, singular, right = scipy.linalg.svd(watched @ idle, full_matrices=False)
            basis = np.hstack([basis[:, gains > 0], idle @ adjoint(right[singular > 1e-12])])
            gains = gains[: basis.shape[1]]
        return basis, np.diag(gains).astype(complex)

    def _through_basis(self, multipliers: Array) -> Point | None:
        basis, hessian, pull, grams, slopes = self._reduced
        start, count, free = self._space[1], len(grams), len(hessian)
        if not free:
            fixed = np.zeros((self.size, self.columns), complex) if start is None else start
            return self._measure(
                np.ascontiguousarray(fixed, complex), lambda: np.zeros((count, count))
            )
        if basis is None:
            weighted = hessian.copy("F")
            weighted.T.ravel()[:: free + 1] += multipliers @ grams
        else:
            weighted = hessian + (multipliers @ grams.reshape(count, free**2)).reshape(free, free)
        factor, failed = lapack.zpotrf(weighted, lower=1)
        if failed or (factor.diagonal().real ** 2 < self.pivot * weighted.diagonal().real).any():
            return None
        if slopes is not None:
            pull = pull - np.tensordot(multipliers, slopes, 1)
        unknown = lapack.zpotrs(factor, pull, lower=1)[0]
        signal = np.ascontiguousarray(unknown) if basis is None else basis @ unknown

        def curvature() -> Array:
            if basis is None:
                columns = (grams[:, None] * unknown.T).reshape(-1, free).T
                return 2 * _products(blas.ztrsm(1.0, factor, columns, lower=1), count)
            moved = (grams.reshape(-1, free) @ unknown).reshape(count, free, -1)
            if slopes is not None:
                moved += slopes
            columns = moved.swapaxes(1, 2).reshape(-1, free).T
            return 2 * _products(blas.ztrsm(1.0, factor, columns, lower=1), count)

        return self._measure(signal if start is None else signal + start, curvature)

    def _measure(self, signal: Array, curvature: Callable[[], Array]) -> Point:
        ridge, pull = self.block.ridge, self.block.pull
        miss = self.fit @ signal - self.target
        cost = np.vdot(miss, miss).real
        cost += np.vdot(signal, ridge @ signal if self._shaped else ridge * signal).real
        if pull is not None:
            cost -= 2 * np.vdot(pull, signal).real
        return Point(lambda: signal, float(cost), self.limits.usage(signal), curvature)


def _coupling(rows: Array, dual: Array, factor: Array, kind: type) -> Array:
    """The inner products of ``factor⁻¹ rows rowsᴴ dual`` between the antennas."""
    rows, factor = rows.astype(kind, copy=False), factor.astype(kind, copy=False)
    moved: Array = (adjoint(dual).astype(kind) @ rows).conj() @ rows[:, : len(factor)].swapaxes(
        1, 2
    )
    inverse = lapack.get_lapack_funcs("trtri", [factor])(factor, lower=1)[0]
    columns = moved.reshape(-1, len(factor)).T
    multiply = blas.get_blas_funcs("trmm", [factor])
    return _products(multiply(1.0, inverse, columns, lower=1, overwrite_b=1), len(rows))


def _products(columns: Array, groups: int) -> Array:
    """The real inner products between equal groups of adjacent columns."""
    parts = columns.T.reshape(groups, -1).view(columns.real.dtype)
    return parts @ parts.T
