"""Plain problems that put a power on each eigenmode of a channel, and their curvature.

A change E in the weight of power turns the modes and moves their powers. To first order the
covariance changes by ``-c_ab E_ab`` in the modes' coordinates, where ``c_ab`` is the divided
difference of the received SNR over the gain, between modes a and b.
"""

from collections.abc import Callable

import numpy as np
import scipy.special

from ..checks import Array
from .linalg import adjoint, products, ratio
from .waterfilling import water_fill
from .whitened import Answer, Question

_TIE = 1e-11


def eigenmodes(channel: Array) -> tuple[Array, Array]:
    """A channel's unit beams, as columns, and their power gains, falling."""
    _, singular, right = np.linalg.svd(channel, full_matrices=False)
    return adjoint(right), singular**2


def highest_rate(
    beams: Array,
    gains: Array,
    question: Question,
    weights: Array | float = 1.0,
    coupled: Array | None = None,
) -> Answer:
    """Water-filling at a power of one. The cost is minus the weighted rate, in nats.

    Args:
        beams: ``(instances, side, modes)``.
        gains: ``(instances, modes)``.
        question: Says how soft the answer is to be.
        weights: One for each mode.
        coupled: See ``curvature``.
    """
    powers, level = water_fill(ratio(1.0, gains, np.inf), 1.0, weights)
    if question.softness is None:
        slopes, scale = np.where(powers > 0, powers + ratio(1.0, gains), 0.0), 1 / level
        rate = (weights * np.log1p(gains * powers)).sum(axis=1)
    else:
        size = np.max(weights) * np.log1p(question.snr()[question.index]) / gains.shape[1]
        barrier = np.maximum(question.softness * size, 1e-150)
        powers, slopes, rate, scale = _soft_fill(gains, weights, barrier[:, None], 1 / level)
    bend = curvature(beams, gains, powers, slopes, coupled=coupled)
    return Answer(beams * np.sqrt(powers)[:, None], -rate, bend, scale)


def _soft_fill(
    gains: Array, weights: Array | float, barrier: Array, least: Array
) -> tuple[Array, Array, Array, Array]:
    """Water-filling in which an SNR x also earns ``barrier * log(1 + x / knee)``.

    At a low SNR all power jumps to whichever mode is best, which is nearly a corner of the dual.
    With the barrier, a mode fades in before it is the best.

    Returns:
        The powers, the slopes that ``curvature`` takes, what is earned, and the budget's
        multiplier, which is known to be above ``least``.
    """
    knee, usable = barrier / (1e3 * np.max(weights)), gains > 0
    alone = gains * (weights / (1 + gains) + barrier / (knee + gains))
    multiplier = np.maximum(least, alone.max(axis=1))[:, None]
    for _ in range(50):  # the total power is convex in the multiplier, so Newton's method rises
        wanted = np.where(usable, ratio(multiplier, gains), 1.0)
        linear = wanted - weights + (wanted * knee - barrier)
        constant = usable * np.maximum(barrier - (wanted - weights) * knee, 0.0)
        root = np.sqrt(linear**2 + 4 * wanted * constant) + np.abs(linear)
        snr = usable * np.where(linear > 0, ratio(2 * constant, root), root / (2 * wanted))
        bend = weights / (1 + snr) ** 2 + barrier / (knee + snr) ** 2
        powers, slopes = ratio(snr, gains), ratio((snr > 0) * wanted, gains * bend)
        total = powers.sum(axis=1, keepdims=True)
        step = ratio(total - 1, slopes.sum(axis=1, keepdims=True))
        if (step < 1e-15).all():
            break
        multiplier = multiplier * (1 + np.maximum(step, 0.0))
    powers = ratio(powers, total)
    earned = weights * np.log1p(gains * powers) + barrier * np.log1p(gains * powers / knee)
    return powers, slopes, earned.sum(axis=1), multiplier[:, 0]


def soft_top(values: Array, count: int, softness: Array) -> tuple[Array, Array, Array]:
    """The sum of the ``count`` first of some falling values, rounded off where they nearly tie.

    Each value is counted with a share between 0 and 1, and the shares' entropy is rewarded.

    Args:
        values: ``(instances, modes)``.
        count: The sum of the shares.
        softness: The distance below which two values share, ``(instances,)``.

    Returns:
        The sum, the shares, and each share's slope in its own value at a fixed threshold.
    """
    if count >= values.shape[1]:
        return values.sum(axis=1), np.ones(values.shape), np.zeros(values.shape)
    level, width = values[:, count - 1 : count + 1].mean(axis=1, keepdims=True), softness[:, None]
    signs = np.where(np.arange(values.shape[1]) < count, -1.0, 1.0)
    heights = (values - level) / width
    for _ in range(12):
        # The threshold is where the first values lose as much as the others gain.
        moved = scipy.special.expit(signs * heights)
        lost, gained = moved[:, :count].sum(axis=1), moved[:, count:].sum(axis=1)
        if (np.abs(gained - lost) < 1e-14).all():
            break
        slopes = moved * (1 - moved)
        rate = ratio(slopes[:, :count].sum(axis=1), lost, 1.0)
        rate += ratio(slopes[:, count:].sum(axis=1), gained, 1.0)
        heights = heights - (np.log((gained + 1e-300) / (lost + 1e-300)) / rate)[:, None]
    shares = scipy.special.expit(heights)
    entropy = (scipy.special.entr(shares) + scipy.special.entr(1 - shares)).sum(axis=1)
    total = count * level[:, 0] + (shares * (values - level)).sum(axis=1) + softness * entropy
    return total, shares, shares * (1 - shares) / width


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
