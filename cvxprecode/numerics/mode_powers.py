"""Plain problems that put a power on each eigenmode of a channel, and their curvature.

A change E in the weight of power turns the modes and moves their powers. To first order the
covariance changes by ``-c_ab E_ab`` in the modes' coordinates, where ``c_ab`` is the divided
difference of the received SNR over the gain, between modes a and b.
"""

from collections.abc import Callable

import numpy as np

from ..checks import Array
from .linalg import adjoint, ratio
from .power_limits import products
from .waterfilling import water_fill
from .whitened import Answer

_TIE = 1e-11


def eigenmodes(channel: Array) -> tuple[Array, Array]:
    """A channel's unit beams, as columns, and their power gains, falling."""
    _, singular, right = np.linalg.svd(channel, full_matrices=False)
    return adjoint(right), singular**2


def highest_rate(
    beams: Array,
    gains: Array,
    softness: Array | None,
    snr: Array,
    weights: Array | float = 1.0,
    coupled: Array | None = None,
) -> Answer:
    """Water-filling at a power of one. The cost is minus the weighted rate, in nats.

    Args:
        beams: ``(instances, side, modes)``.
        gains: ``(instances, modes)``.
        softness: See ``search.Dual``. At a low SNR all power jumps to whichever mode is best, so
            the dual is softened by raising the SNR.
        snr: The rough SNR of each instance.
        weights: One for each mode.
        coupled: See ``curvature``.
    """
    boost = np.ones(len(gains)) if softness is None else np.maximum(ratio(softness, snr), 1.0)
    gains = gains * boost[:, None]
    powers, level = water_fill(ratio(1.0, gains, np.inf), 1.0, weights)
    slopes = np.where(powers > 0, powers + ratio(1.0, gains), 0.0)
    rate = (weights * np.log1p(gains * powers)).sum(axis=1)
    return Answer(
        beams * np.sqrt(powers)[:, None],
        -rate / boost,
        curvature(beams, gains, powers, slopes, coupled=coupled),
        1 / (level * boost),
    )


def curvature(
    beams: Array,
    gains: Array,
    powers: Array,
    slopes: Array,
    *,
    among: Array | None = None,
    coupled: Array | None = None,
) -> Callable[[Array], Array]:
    """``Answer.curvature`` for the signal ``beams * sqrt(powers)``.

    Args:
        beams: ``(instances, side, modes)``.
        gains: ``(instances, modes)``.
        powers: The same.
        slopes: The slope of each mode's ``gain * power`` in its gain.
        among: What is taken off ``diag(slopes)`` because the modes compete, ``(instances, modes,
            modes)``. The default is for a budget, where the cost is held fixed.
        coupled: A mask of the pairs of modes that can mix. The default is all.
    """

    def of(forces: Array) -> Array:
        count, limits, modes, side = forces.shape
        # [n, i, a, b] is E_ba times the amplitude of mode a.
        turned = (forces.reshape(count, -1, side) @ beams.conj()).reshape(count, limits, modes, -1)
        own = np.einsum("niaa->nia", turned).real * ratio(1.0, np.sqrt(powers))[:, None]
        lost = among
        if lost is None:
            lost = slopes[:, None] * ratio(slopes, slopes.sum(axis=1, keepdims=True))[..., None]
        total = own @ (slopes[..., None] * np.eye(modes) - lost) @ own.swapaxes(1, 2)
        a, b = np.nonzero(np.triu(np.ones((modes, modes)) if coupled is None else coupled, 1))
        if not len(a):
            return total
        apart, snr = gains[:, a] - gains[:, b], gains * powers
        tied = np.abs(apart) <= _TIE * np.abs(gains[:, a])
        mixing = ratio(snr[:, a] - snr[:, b], apart)
        mixing = np.where(tied, (slopes[:, a] + slopes[:, b]) / 2, mixing)
        amplitudes = np.sqrt(powers)
        pairs = turned[:, :, a, b] + turned[:, :, b, a].conj()
        factor = ratio(2 * mixing, (amplitudes[:, a] + amplitudes[:, b]) ** 2)
        return total + products(pairs, pairs * factor[:, None])

    return of
