"""The MMSE precoder and receiver of a flat link, real or complex, over leading batch axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from .linalg import adjoint, energy, ratio, resized, significant

NOISE_FREE_SHARE = 1e-8
"""The part of the power that the modes without noise get together.

Any share makes them exact, so the least error is a limit that no share attains. This one, the
root of the rounding error, keeps them as far above rounding as the design is close to the limit.
"""

_VISIBLE = 1e-11
"""The relative amplitude below which a noise-free observation is taken for rounding."""


def spectrum(covariance: Array) -> tuple[Array, Array]:
    """Falling eigenvalues, with rounding set to zero, and their vectors. Ties keep their order."""
    values, vectors = np.linalg.eigh(-covariance)
    return np.where(significant(-values, values.shape[-1]), -values, 0.0), vectors


def allocate(variances: Array, gains: Array, power: Array | float) -> tuple[Array, Array]:
    """Minimise ``Σ variances / (1 + gains * p)`` subject to ``p ≥ 0`` and ``Σ p ≤ power``.

    Both arguments fall along the last axis, except that gains of zero may stand anywhere.

    Returns:
        The powers, and the price of power.
    """
    strength = np.sqrt(variances * gains)
    widths, floors = ratio(strength, gains), ratio(1.0, strength, np.inf)
    # Water-filling over vessels of unequal width. Heights are taken above the lowest floor, so a
    # small budget keeps its digits.
    lowest = floors.min(axis=-1, keepdims=True)
    heights = np.where(strength > 0, floors - np.where(np.isfinite(lowest), lowest, 0.0), 0.0)
    filled = np.cumsum(widths * heights, axis=-1) + np.asarray(power)[..., None]
    depth = ratio(filled, np.cumsum(widths, axis=-1), np.inf).min(axis=-1, keepdims=True)
    powers = widths * np.maximum(np.where(np.isfinite(depth), depth, 0.0) - heights, 0.0)
    return powers, (lowest + depth)[..., 0] ** -2.0


@dataclass(frozen=True)
class Link:
    """``y = channel @ x + n`` and ``x = F s``, with the covariances of ``n`` and ``s``.

    Both covariances may be singular. The symbols are ``symbol_root @ u`` for a white ``u`` whose
    strongest part comes first, and a *signal* is the response ``F @ symbol_root`` to it.
    """

    channel: Array
    noise: Array
    symbols: Array

    @cached_property
    def _symbol_spectrum(self) -> tuple[Array, Array]:
        return spectrum(self.symbols)

    @cached_property
    def _noise_spectrum(self) -> tuple[Array, Array]:
        return spectrum(self.noise)

    @property
    def variances(self) -> Array:
        """The eigenvalues of the symbols' covariance, falling."""
        return self._symbol_spectrum[0]

    @property
    def symbol_root(self) -> Array:
        """The map from ``u`` to the symbols."""
        return self._symbol_spectrum[1] * np.sqrt(self.variances)[..., None, :]

    @cached_property
    def _views(self) -> tuple[Array, Array | None]:
        """Maps of ``y``: to the part with white noise, and to the part with none, if any."""
        values, vectors = self._noise_spectrum
        rows, quiet = adjoint(vectors), (values == 0)[..., None]
        return ratio(rows, np.sqrt(values)[..., None]), rows * quiet if quiet.any() else None

    @cached_property
    def whitened(self) -> Array:
        """The channel to the part of ``y`` that has noise, made white."""
        return self._views[0] @ self.channel

    @cached_property
    def noise_free(self) -> Array | None:
        """The channel to the part of ``y`` that has no noise, if there is one."""
        return None if self._views[1] is None else self._views[1] @ self.channel

    def modes(self, basis: Array | None = None) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of ``Hᴴ N⁻¹ H``, in the coordinates of ``basis``.

        The gains fall. Those of the modes that are received without noise are infinite.
        """
        basis = np.eye(self.channel.shape[-1]) if basis is None else basis
        noisy = self.whitened @ basis
        size = np.sqrt(energy(noisy, (-1, -2)))[..., None, None]
        exact: Array | int = 0
        if self.noise_free is not None:
            _, singular, right = self._noise_free_svd(basis)
            exact, known = np.count_nonzero(singular, axis=-1)[..., None], right
            noisy = noisy - noisy @ adjoint(known) @ known
            # Any gain above the others puts these modes first, in one orthonormal basis.
            noisy = np.concatenate([np.where(size, 2 * size, 1.0) * known, noisy], axis=-2)
        rows, columns = noisy.shape[-2:]
        _, singular, right = np.linalg.svd(noisy, full_matrices=rows < columns)
        gains = np.where(significant(singular, max(rows, columns)), singular**2, 0.0)
        return np.where(np.arange(columns) < exact, np.inf, resized(gains, columns)), adjoint(right)

    def optimum(self, power: float) -> tuple[Array, Array, Array, Array]:
        """The best signal, its modes' gains, the least error and the price of power."""
        gains, directions = self.modes()
        gains = resized(gains, self.variances.shape[-1])
        exact = np.isinf(gains) & (self.variances > 0)
        finite = np.where(np.isinf(gains), 0.0, gains)
        powers, price = allocate(self.variances, finite, power)
        least = np.where(exact, 0.0, self.variances / (1 + finite * powers)).sum(axis=-1)
        if exact.any():
            count = exact.sum(axis=-1, keepdims=True)
            share = np.where(powers.any(axis=-1, keepdims=True), NOISE_FREE_SHARE, 1.0)
            share = share * (count > 0)
            powers = np.where(exact, power * ratio(share, count), (1 - share) * powers)
        signal = resized(directions, gains.shape[-1]) * np.sqrt(powers)[..., None, :]
        return signal, gains, least, price

    def split(self, root: Array) -> tuple[Array, Array]:
        """The best signal of one link within the covariance ``root @ rootᴴ``, and the rest."""
        modes, used = root @ self.modes(root)[1], np.count_nonzero(self.variances)
        return resized(modes[:, :used], len(self.variances)), modes[:, used:]

    def precoder(self, signal: Array) -> Array:
        """The smallest ``F`` that gives a signal."""
        return signal @ adjoint(ratio(self.symbol_root, self.variances[..., None, :]))

    def estimator(self, signal: Array) -> Array:
        """The map from ``y`` to the MMSE estimate of ``u``."""
        whitener, quiet = self._views
        noisy = self.whitened @ signal
        if quiet is None:
            return _wiener(noisy) @ whitener
        # Solve for what is seen without noise, cancel it, and estimate the rest.
        left, singular, known = self._noise_free_svd(signal)
        solved = adjoint(ratio(known, singular[..., None])) @ adjoint(left) @ quiet
        rest = _wiener(noisy - noisy @ adjoint(known) @ known)
        return solved + rest @ (whitener - noisy @ solved)

    def error(self, precoder: Array, receiver: Array) -> Array:
        """The map from ``u`` and white noise, side by side, to the error ``z - s``."""
        values, vectors = self._noise_spectrum
        distortion = receiver @ (self.channel @ (precoder @ self.symbol_root)) - self.symbol_root
        return np.concatenate([distortion, receiver @ vectors * np.sqrt(values)[..., None, :]], -1)

    def _noise_free_svd(self, signal: Array) -> tuple[Array, Array, Array]:
        """The SVD of what is received of a signal without noise, with rounding set to zero."""
        assert self.noise_free is not None
        left, singular, right = np.linalg.svd(self.noise_free @ signal, full_matrices=False)
        size = np.sqrt(energy(self.channel, (-1, -2)) * energy(signal, (-1, -2)))
        seen = singular > _VISIBLE * size[..., None]
        return left, singular * seen, right * seen[..., None]


def _wiener(response: Array) -> Array:
    """``(I + Kᴴ K)⁻¹ Kᴴ``, without squaring the condition number."""
    *batch, rows, columns = response.shape
    identity = np.broadcast_to(np.eye(columns), (*batch, columns, columns))
    # [K; I] = [Q₁; Q₂] R makes Q₂ the inverse of R.
    factor = np.linalg.qr(np.concatenate([response, identity], axis=-2))[0]
    return factor[..., rows:, :] @ adjoint(factor[..., :rows, :])
