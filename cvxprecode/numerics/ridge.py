"""Regularised inverses of a matrix, and the secular equations that choose the regulariser."""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from .linalg import adjoint, energy, ratio, significant

# A Gram matrix squares the condition number. Up to this one, it still leaves ten good digits.
_GRAM_CONDITION = 1e6


@dataclass(frozen=True)
class Modes:
    """The singular value decompositions ``A = U Σ Vᴴ`` of a batch, at numerical rank.

    Attributes:
        left: ``U``, with zero columns beyond the rank.
        gains: The squared singular values, zero beyond the rank.
        right: ``V Σ``, which is ``Aᴴ U``.
    """

    left: Array
    gains: Array
    right: Array

    @classmethod
    def of(cls, matrix: Array) -> "Modes":
        """From the Gram matrix where that is well conditioned, and otherwise by SVD."""
        rows, columns = matrix.shape[-2:]
        if rows > columns or matrix.ndim == 2:
            return cls._by_svd(matrix)
        back = adjoint(matrix)
        gains, left = np.linalg.eigh(matrix @ back)
        right = back @ left
        if (poor := gains[..., 0] * _GRAM_CONDITION <= gains[..., -1]).any():
            exact = cls._by_svd(matrix[poor])
            left[poor], gains[poor], right[poor] = exact.left, exact.gains, exact.right
        return cls(left, gains, right)

    @classmethod
    def _by_svd(cls, matrix: Array) -> "Modes":
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        kept = significant(singular, max(matrix.shape[-2:]))
        singular = singular * kept
        return cls(left * kept[..., None, :], singular**2, adjoint(right) * singular[..., None, :])

    def split(self, target: Array) -> tuple[Array, Array]:
        """Each column's coordinates on the modes, and the energy that no mode reaches."""
        coordinates = adjoint(self.left) @ target
        return coordinates, energy(target - self.left @ coordinates, -2)

    def inverse(self, target: Array, weight: Array | float = 0.0) -> Array:
        """``(AᴴA + weight I)⁺ Aᴴ target``, with one weight or one per column, possibly infinite."""
        divisor = self.gains[..., None] + (
            np.expand_dims(weight, -2) if np.ndim(weight) else weight
        )
        return self.right @ (ratio(1.0, divisor) * (adjoint(self.left) @ target))


def ridge_inverse(matrix: Array, target: Array, weight: float) -> Array:
    """``(AᴴA + weight I)⁺ Aᴴ target`` over a batch, by the smaller Gram matrix if that is safe."""
    rows, columns = matrix.shape[-2:]
    back = adjoint(matrix)
    gram = matrix @ back if rows <= columns else back @ matrix
    diagonal = np.einsum("...ii->...i", gram)
    if not (diagonal.real.sum(axis=-1) < _GRAM_CONDITION * weight).all():
        return Modes.of(matrix).inverse(target, weight)
    diagonal += weight
    if rows <= columns:
        return back @ np.linalg.solve(
            gram, np.broadcast_to(target, (*gram.shape[:-1], target.shape[-1]))
        )
    return np.linalg.solve(gram, back @ target)


def worst_case_weight(modes: Modes, target: Array, radius: float) -> Array:
    """For each column ``e``, the μ at which the ridge inverse minimises ``‖Af - e‖ + radius ‖f‖``.

    It solves ``μ ‖f‖ = radius ‖Af - e‖``. The ratio ``μ ‖f‖ / ‖Af - e‖`` grows with μ from its
    value at the exact inverse to ``‖Aᴴe‖ / ‖e‖``. Below that range μ is 0; above it μ is
    infinite, and ``f = 0``.
    """
    coordinates, unreached = modes.split(target)
    gains, shares = modes.gains[..., None], coordinates.real**2 + coordinates.imag**2
    total = shares.sum(axis=-2) + unreached
    unreached = np.where(unreached > 1e-26 * total, unreached, 0.0)
    if radius == 0:
        return np.zeros_like(total)
    top = np.maximum(gains.max(axis=-2), radius**2)
    gains, square = gains / top[..., None], radius**2 / top

    def balance(log_weight: Array) -> tuple[Array, Array]:
        """The log of (ratio / radius)², and its slope in log μ."""
        weight = np.exp(log_weight)[..., None, :]
        left = weight / (gains + weight)  # the part of each mode that stays in the residual
        parts = shares * left**2
        above, below = (gains * parts).sum(axis=-2), parts.sum(axis=-2) + unreached
        growth = 2 * parts * (1 - left)
        slope = ratio((gains * growth).sum(axis=-2), above) - ratio(growth.sum(axis=-2), below)
        return np.log(np.maximum(ratio(above, below * square), 1e-300)), slope

    # Outside these ends the inverse equals the exact one, or zero, to rounding.
    low, high = np.full(total.shape, -110.0), np.full(total.shape, 36.0)
    exact, silent = balance(low)[0] >= 0, balance(high)[0] <= 0
    guess = np.clip(np.broadcast_to(np.log(square), total.shape), low, high)
    done = exact | silent
    for _ in range(100):
        if done.all():
            break
        error, slope = balance(guess)
        low, high = np.where(error < 0, guess, low), np.where(error < 0, high, guess)
        done |= (np.abs(error) < 1e-12) | (high - low < 1e-10)
        newton = guess - np.clip(ratio(error, slope, np.inf), -8, 8)
        step = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        guess = np.where(done, guess, step)
    return np.where(silent, np.inf, np.where(exact, 0.0, top * np.exp(guess)))
