"""Widely linear maps and improper statistics in the real coordinates ``[Re x; Im x]``.

The functions that only slice and add also take cvxpy expressions.
"""

from typing import Any

import numpy as np

from ..checks import Array


def real_map(direct: Array, conjugate: Array | float = 0.0) -> Array:
    """The real matrix of ``x -> direct @ x + conjugate @ conj(x)``."""
    total, difference = direct + conjugate, direct - conjugate
    return np.block([[total.real, -difference.imag], [total.imag, difference.real]])


def complex_maps(matrix: Any) -> tuple[Any, Any]:
    """The inverse of ``real_map``."""
    a, b, c, d = _quarters(matrix)
    return (a + d + 1j * (c - b)) / 2, (a - d + 1j * (c + b)) / 2


def real_covariance(covariance: Array, pseudo: Array | float = 0.0) -> Array:
    """The covariance of ``[Re x; Im x]``, from ``E[x xᴴ]`` and ``E[x xᵀ]``."""
    return real_map(covariance, pseudo) / 2


def complex_covariance(matrix: Any) -> Any:
    """``E[x xᴴ]``, from the covariance of ``[Re x; Im x]``."""
    a, b, c, d = _quarters(matrix)
    return a + d + 1j * (c - b)


def complex_rows(matrix: Any) -> Any:
    """``x``, from columns ``[Re x; Im x]``."""
    half = matrix.shape[-2] // 2
    return _part(matrix, slice(half), slice(None)) + 1j * _part(
        matrix, slice(half, None), slice(None)
    )


def _quarters(matrix: Any) -> list[Any]:
    rows, columns = ((slice(side // 2), slice(side // 2, None)) for side in matrix.shape[-2:])
    return [_part(matrix, row, column) for row in rows for column in columns]


def _part(matrix: Any, rows: slice, columns: slice) -> Any:
    return matrix[rows, columns] if matrix.ndim == 2 else matrix[..., rows, columns]
