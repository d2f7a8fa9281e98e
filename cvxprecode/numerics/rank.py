"""From the matrices that solve a semidefinite relaxation back to vectors.

A relaxation replaces each ``w wᴴ`` by a positive semidefinite matrix ``X``. Rank reduction (Huang
and Palomar, 2010) finds an equally good solution of low rank. Where that rank is still above one,
Gaussian rounding draws vectors whose covariance is ``X``.
"""

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from .linalg import adjoint, row_space

_NOISE = 1e-7  # of the largest eigenvalue: what an interior-point solver leaves in place of zero


def low_rank_factor(covariance: Array, tolerance: float = _NOISE) -> Array:
    """``V`` with ``V Vᴴ = covariance``: orthogonal columns, the longest first, at least one.

    >>> low_rank_factor(np.diag([1e-12, 4.0])).shape
    (2, 1)
    """
    values, vectors = np.linalg.eigh((covariance + adjoint(covariance)) / 2)
    values, vectors = np.maximum(values[::-1], 0.0), vectors[:, ::-1]
    rank = max(np.count_nonzero(values > tolerance * values[0]), 1)
    return vectors[:, :rank] * np.sqrt(values[:rank])


def reduce_rank(factors: Sequence[Array], forms: Sequence[Array]) -> list[Array]:
    """Factors of lower rank on which each of ``m`` linear constraints keeps its value.

    Constraint ``i`` is the sum over the blocks ``k`` of ``tr(forms[k][i] Xₖ)``, with
    ``Xₖ = Vₖ Vₖᴴ``. The ranks that remain satisfy ``Σ rₖ² <= m``, or ``Σ rₖ (rₖ + 1) / 2 <= m`` if
    the factors are real. At an optimum of the relaxation the objective keeps its value too, so it
    need not be listed.

    Args:
        factors: Each block's ``Vₖ``, of shape ``(n, r)``, as from ``low_rank_factor``.
        forms: Each block's Hermitian matrices, of shape ``(m, n, n)``.

    Returns:
        The new factors, with orthogonal columns and the longest first.
    """
    factors, rng = list(factors), np.random.default_rng(0)
    while any(factor.shape[1] > 1 for factor in factors):
        seen = [adjoint(v) @ form @ v for v, form in zip(factors, forms, strict=True)]
        if (changes := _unnoticed(seen, factors, rng)) is None:
            break
        # Vₖ (I - Δₖ / λ) Vₖᴴ stays semidefinite, and loses a rank where Δₖ has the eigenvalue λ.
        extreme = max(np.concatenate([np.linalg.eigvalsh(one) for one in changes]), key=abs)
        roots = [low_rank_factor(np.eye(len(one)) - one / extreme, 1e-12) for one in changes]
        factors = [factor @ root for factor, root in zip(factors, roots, strict=True)]
    return [v @ adjoint(np.linalg.svd(v, full_matrices=False)[2]) for v in factors]


def _unnoticed(
    forms: Sequence[Array], factors: Sequence[Array], rng: np.random.Generator
) -> list[Array] | None:
    """Hermitian ``Δₖ``, not all zero, for which every ``Σ tr(forms[k][i] Δₖ)`` vanishes."""
    # A Hermitian matrix is fixed by the sum of its real and imaginary parts, and that sum keeps
    # inner products. A real block has no use for the antisymmetric half.
    rows, guesses = [], []
    for form, factor in zip(forms, factors, strict=True):
        guess, whole = rng.standard_normal(form.shape[1:]), np.iscomplexobj(factor)
        rows.append((form.real + whole * form.imag).reshape(len(form), guess.size))
        guesses.append((guess if whole else guess + guess.T).ravel() * (np.abs(factor).max() > 0))
    guess, held = np.concatenate(guesses), np.hstack(rows)
    held = row_space(held) if len(held) else held
    free = guess - held.T @ (held @ guess)
    if np.linalg.norm(free) <= 1e-7 * np.linalg.norm(guess):
        return None
    changes = []
    parts = np.split(free, np.cumsum([len(one) for one in guesses])[:-1])
    for part, factor in zip(parts, factors, strict=True):
        square = part.reshape(factor.shape[1], -1)
        twist = 1j * (square - square.T) if np.iscomplexobj(factor) else 0.0
        changes.append(square + square.T + twist)
    return changes


def gaussian_rounding(factor: Array, count: int, rng: np.random.Generator) -> Array:
    """``count`` Gaussian vectors, as rows, whose covariance is ``factor @ factorᴴ``.

    They meet the relaxation's constraints on average only, so each still has to be scaled or moved.
    """
    white = rng.standard_normal((count, factor.shape[1]))
    if np.iscomplexobj(factor):
        white = (white + 1j * rng.standard_normal(white.shape)) / np.sqrt(2)
    return white @ factor.T
