"""Precoders that reach one user of a channel with taps and none of the others.

With ``Π`` the projector on the null space of the other users' convolution matrix ``H̃``, each
block-diagonalising precoder is ``Π Hₖᴴ X`` for a small matrix ``X``. No basis of the null space
is needed: ``Π = I - H̃ᴴ (H̃ H̃ᴴ)⁻¹ H̃``, and ``H̃ H̃ᴴ`` is banded.

That Gram matrix squares the condition number. So each result is checked, and is computed again
by a banded QR factorisation when cancellation cost too many digits or leakage remains.

Everything here is for one channel ``(taps, users, tx)``.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg.blas import zherk

from ..checks import Array
from .banded import BandedCholesky, NullSpace, gram_band, rounding_level, unband
from .block_link import match, transmit
from .linalg import EPS, adjoint, energy, ratio

_LEAKAGE = 2e-15  # amplitude at the other users, for unit channels and a unit precoder
_CANCELLATION = 1e3  # costs its square in the Gram matrix: ten digits remain


def each_user(channel: Array, samples: int) -> Iterator["Nulling"]:
    """The `Nulling` of each user in turn, for transmitted blocks of ``samples``."""
    norms = np.sqrt(energy(channel, (0, 2)))
    unit = ratio(channel, norms[:, None])
    band = gram_band(unit, samples)
    for user, norm in enumerate(norms):
        yield Nulling(unit, band, user, norm)


class Nulling:
    """One user's channel within the null space of the others.

    Attributes:
        user: The user's index.
        strength: The norm of its taps.
    """

    def __init__(self, unit: Array, band: Array, user: int, strength: float) -> None:
        self._unit, self._band, self.user, self.strength = unit, band, user, strength
        self._others = np.delete(np.arange(unit.shape[1]), user)
        self._interfering = unit[:, self._others]

    @cached_property
    def null_space(self) -> NullSpace:
        """The basis ``V`` of the signals that no other user hears."""
        return NullSpace(self._interfering, len(self._band) - len(self._unit) + 1)

    def modes(self, rows: slice) -> tuple[Array, Array, Array]:
        """The thin SVD ``Hₖ[rows] V = U Σ Wᴴ`` as ``U``, ``Σ`` and ``W``, by the QR route.

        ``U`` is square. Singular values that are only rounding are zero.
        """
        picked = np.eye(len(self._band), dtype=complex)[:, None, rows]
        seen = self.null_space.coordinates(match(self._unit[:, [self.user]], picked))
        missing = max(seen.shape[1] - len(seen), 0)
        right, singular, left = np.linalg.svd(np.pad(seen, ((0, missing), (0, 0))), False)
        singular = np.where(singular > rounding_level(self._unit), singular * self.strength, 0.0)
        return adjoint(left), singular, right[: len(seen)]

    def matched(self, rows: slice) -> Array:
        """``Π Hₖ[rows]ᴴ`` as ``(samples, tx, columns)``, scaled to unit norm unless it is zero."""
        if self._factor is not None and self.strength > 0:
            picked = np.eye(len(self._band), dtype=complex)[:, rows]
            precoder = self._combine(picked, self._factor.forward(self._gram(rows)[1]))
            if precoder is not None:
                return precoder / _norm(precoder)
        left, singular, right = self.modes(rows)
        return self.null_space.expand(right * ratio(singular, _norm(singular)) @ adjoint(left))

    def along_modes(
        self, rows: slice, amplitudes: Callable[[Array], Array], *, rotate: bool
    ) -> Array:
        """The precoder ``V W diag(a)``, ``(samples, tx, columns)``, in the terms of `modes`.

        Args:
            rows: The received samples that count.
            amplitudes: From the singular values, largest first, to the amplitudes ``a`` of the
                leading modes.
            rotate: Whether to multiply by ``Uᴴ``, so that column ``i`` aims at sample ``i``.
        """
        if self._factor is not None and self.strength > 0:
            direct, cross = self._gram(rows)
            whitened = self._factor.forward(cross)
            if whitened.size:
                direct -= zherk(1.0, whitened.T).T
            values, left = np.linalg.eigh(direct)
            # A mode lost in rounding is kept, so that the check fails if the design leans on it.
            singular = np.sqrt(np.maximum(values[::-1], EPS))
            sizes = amplitudes(singular * self.strength)
            left = left[:, ::-1][:, : len(sizes)]
            weights = left * (sizes / singular[: len(sizes)])
            if rotate:
                weights = weights @ adjoint(left)
            placed = np.zeros((len(self._band), weights.shape[1]), dtype=complex)
            placed[rows] = weights
            if (precoder := self._combine(placed, whitened @ weights)) is not None:
                return precoder
        left, singular, right = self.modes(rows)
        sizes = amplitudes(singular)
        inner = right[:, : len(sizes)] * sizes
        return self.null_space.expand(inner @ adjoint(left[:, : len(sizes)]) if rotate else inner)

    @cached_property
    def _factor(self) -> BandedCholesky | None:
        return BandedCholesky.of(self._band[:, :, self._others[:, None], self._others])

    def _gram(self, rows: slice) -> tuple[Array, Array]:
        """``Hₖ[rows] Hₖ[rows]ᴴ`` and ``H̃ Hₖ[rows]ᴴ``, with the other users on the second axis."""
        index = np.arange(len(self._band))
        dense = unband(self._band[..., self.user], index[:, None], index[rows])
        return dense[rows, :, self.user], dense.swapaxes(1, 2)[:, self._others]

    def _combine(self, weights: Array, whitened: Array) -> Array | None:
        """``Π Hₖᴴ weights`` by the Gram matrix, or None if that is not accurate enough."""
        assert self._factor is not None
        dual = np.empty((len(weights), self._unit.shape[1], weights.shape[1]), dtype=complex)
        dual[:, self.user] = weights
        dual[:, self._others] = -self._factor.backward(whitened)
        precoder = match(self._unit, dual)
        size = _norm(precoder)
        if not _norm(dual) < _CANCELLATION * size:
            return None
        for _ in range(3):
            heard = transmit(self._interfering, precoder)
            if _norm(heard) <= _LEAKAGE * size:
                return precoder
            dual = self._factor.backward(self._factor.forward(heard))
            precoder -= match(self._interfering, dual)
        return None


def equalising_amplitudes(singular: Array, *, fill: bool = False) -> Array:
    """``a = σ / (σ² + μ)``, which minimises ``‖σ a - 1‖`` subject to ``‖a‖ ≤ 1``.

    μ is zero if there is power to spare, unless ``fill`` asks for the negative μ that spends it.
    """
    amplitudes, used = np.zeros(len(singular)), singular > 0
    if not used.any():
        return amplitudes
    singular = singular[used]
    weakest = singular.min()
    above = (singular - weakest) * (singular + weakest)
    # In terms of shift = μ + weakest², 1 / ‖a‖ is concave, so Newton's steps rise to the root from
    # where one mode alone takes all the power.
    shift = max((singular - above).max(), 0.0 if fill else weakest**2)
    for _ in range(100):
        sizes = singular / (above + shift)
        norm = np.sqrt(sizes @ sizes)
        if norm <= 1 + 4 * EPS:
            break
        shift += (norm - 1) * norm**2 / (sizes @ (sizes / (above + shift)))
    amplitudes[used] = sizes / max(norm, 1.0)
    return amplitudes


def _norm(values: Array) -> float:
    return float(np.sqrt(np.vdot(values, values).real))
