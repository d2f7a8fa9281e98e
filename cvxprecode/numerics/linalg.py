"""Small matrix helpers, all over leading batch axes unless they say otherwise."""

import math

import numpy as np
import scipy.linalg

from ..checks import Array

EPS = float(np.finfo(float).eps)


def adjoint(matrix: Array) -> Array:
    """The conjugate transpose."""
    return matrix.conj().swapaxes(-1, -2)


def energy(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """The sum of squared magnitudes."""
    return (values.real**2 + values.imag**2).sum(axis=axis)


def ratio(numerator: Array | float, denominator: Array | float, otherwise: float = 0.0) -> Array:
    """A quotient that is ``otherwise`` where the denominator is zero."""
    zero = np.equal(denominator, 0)
    return np.where(zero, otherwise, numerator / np.where(zero, 1, denominator))


def significant(singular: Array, size: int) -> Array:
    """Which singular values, of a matrix whose longer side is ``size``, are more than rounding."""
    return singular > 4 * size * EPS * singular.max(axis=-1, keepdims=True, initial=0.0)


def psd_root(matrix: Array) -> Array:
    """The Hermitian square root. Eigenvalues that rounding made negative count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(significant(values, values.shape[-1]), values, 0.0)
    return (vectors * np.sqrt(values)[..., None, :]) @ adjoint(vectors)


def unit_rows(matrix: Array) -> Array:
    """Rows scaled to unit norm, so that a weak row counts in a rank as much as a strong one."""
    return ratio(matrix, np.sqrt(energy(matrix, -1))[..., None])


def row_space(matrix: Array) -> Array:
    """Orthonormal rows that span those of one matrix."""
    _, singular, right = scipy.linalg.svd(unit_rows(matrix), full_matrices=False)
    return right[significant(singular, max(matrix.shape))]


def null_space(matrix: Array) -> Array:
    """Orthonormal columns that one matrix maps to zero."""
    if len(matrix) == 0:
        return np.eye(matrix.shape[1], dtype=matrix.dtype)
    _, singular, right = scipy.linalg.svd(unit_rows(matrix))
    return adjoint(right[significant(singular, max(matrix.shape)).sum() :])


def real_embedding(matrix: Array) -> Array:
    """The real matrix that maps ``[Re x; Im x]`` as ``matrix`` maps ``x``."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def products(left: Array, right: Array) -> Array:
    """The real inner products of ``left[n, i]`` and ``right[n, j]``, as ``[n, i, j]``."""
    one, other = (
        np.ascontiguousarray(part).reshape(*part.shape[:2], math.prod(part.shape[2:])).view(float)
        for part in (left, right)
    )
    return one @ other.swapaxes(1, 2)


def resized(values: Array, length: int) -> Array:
    """Cut the last axis to a length, or fill it up with zeros."""
    result = np.zeros((*values.shape[:-1], length), values.dtype)
    result[..., : values.shape[-1]] = values[..., :length]
    return result
