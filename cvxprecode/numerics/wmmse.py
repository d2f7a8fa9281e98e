"""The weighted MMSE iteration for the sum rate (Christensen et al., 2008; Shi et al., 2011).

The noise and the power budget are one, and rates are in nats. Each step gives every user its MMSE
receiver and the weight ``1 + SINR``, then finds the precoder of least weighted mean square error.
The fixed points are the points that meet the Karush-Kuhn-Tucker conditions.
"""

import time
from typing import NamedTuple

import numpy as np

from ..checks import Array
from . import uplink_rates
from .beam_limits import BeamLimits
from .linalg import adjoint, energy, ratio
from .uplink_rates import disturbed, noise_slopes

_MOST_STEPS = 200
_STALLED = 1e-6
_LEAST_MULTIPLIER = 1e-10


class Limited(NamedTuple):
    """For each start: the best precoder met, its weighted sum rate, and the limits' shares."""

    precoder: Array
    value: Array
    multipliers: Array


def regularised(rows: Array, served: Array) -> Array:
    """Regularised zero forcing to the users in the mask ``served``, with equal power for each.

    ``rows`` is ``(..., columns, users, size)``, as for ``uplink_rates.mmse_beams``.
    """
    users, shares = rows.shape[-2], ratio(served, served.sum(axis=-1, keepdims=True))
    beams = uplink_rates.mmse_beams(rows, shares, 1 - np.eye(users))
    return beams * np.sqrt(ratio(shares, energy(beams, -2)))[..., None, :]


def wmmse(rows: Array, weights: Array, start: Array) -> Array:
    """A local maximum of the weighted sum rate under the total power, over leading batch axes.

    At high SNR the iteration slows to a crawl, so Newton's method on the dual uplink finishes it.

    Args:
        rows: The channel, ``(..., users, tx)``.
        weights: ``(..., users)``.
        start: A precoder ``(..., tx, users)`` within the budget.
    """
    basis, rows = uplink_rates.compress(rows)
    beams, others = adjoint(basis) @ start, 1 - np.eye(rows.shape[-2])
    last, moving = -np.inf, np.ones(beams.shape[:-2], bool)
    for _ in range(_MOST_STEPS):
        wanted, unwanted = disturbed(rows, beams, others)
        value = (weights * np.log1p(wanted / unwanted)).sum(axis=-1)
        if not (moving := moving & (value > last * (1 + _STALLED))).any():
            break
        # With the receivers free to rescale, the budget's multiplier is known: it is Σ slopes.
        uplink = _shares(noise_slopes(weights, wanted, unwanted))
        tall = np.sqrt(uplink)[..., None] * rows
        ridge = np.broadcast_to(np.eye(tall.shape[-1]), (*tall.shape[:-2], *tall.shape[-1:] * 2))
        top, bottom = np.split(
            np.linalg.qr(np.concatenate([tall, ridge], -2))[0], [len(others)], -2
        )
        moved = bottom @ adjoint(top) * np.sqrt(weights * (1 + wanted / unwanted))[..., None, :]
        moved = ratio(moved, np.sqrt(energy(moved, (-1, -2)))[..., None, None])
        beams, last = np.where(moving[..., None, None], moved, beams), value
    uplink = _shares(noise_slopes(weights, *disturbed(rows, beams, others)))
    uplink = uplink_rates.maximise(rows, uplink_rates.linear_terms(weights), uplink).powers
    return basis @ uplink_rates.downlink(rows[..., None, :, :], uplink, others)


def limited_wmmse(
    channel: Array,
    weights: Array,
    interferes: Array,
    limits: BeamLimits,
    starts: Array,
    *,
    steps: int,
    deadline: float | None = None,
) -> Limited:
    """The iteration under several limits, from each of the precoders ``starts`` at once.

    The beams' directions are those of WMMSE under the merged limit. Their powers take a longer
    step, whose length does not fall with the SNR. The multipliers move as in an augmented
    Lagrangian method. That need not raise the objective in every step, so each iterate is scaled to
    meet all limits, and the best is kept.
    """
    beams = ratio(starts, np.sqrt(limits.usage(starts).max(axis=-1))[:, None, None])
    settled = merged = np.full((len(starts), limits.count), 1 / limits.count)
    best = Limited(np.zeros_like(beams), np.zeros(len(starts)), merged.copy())
    at, last = np.arange(len(starts)), np.zeros(len(starts))
    wanted, unwanted = disturbed(channel, beams, interferes)
    for step in range(steps):
        whitened, slopes = limits.whiten(channel, merged), noise_slopes(weights, wanted, unwanted)
        moved = whitened.restore(
            uplink_rates.mmse_beams(whitened.rows, _shares(slopes), interferes)
        )
        gains, total = np.einsum("kt,stk->sk", channel, moved).real, wanted + unwanted
        damping = 2 * weights * wanted / total**2
        pull = np.sqrt(wanted) * (weights / total + damping)
        moved = moved * ratio(pull, slopes.sum(axis=-1, keepdims=True) + gains * damping)[:, None]
        beams = (beams + moved) / 2 if step else moved
        usage = limits.usage(beams)
        excess = ratio(1.0, (usage * merged).sum(axis=-1, keepdims=True))
        beams, usage = beams * np.sqrt(excess)[..., None], usage * excess
        wanted, unwanted = disturbed(channel, beams, interferes)
        over = np.maximum(usage.max(axis=-1), 1.0)
        value = (weights * np.log1p(wanted / (unwanted + over[:, None] - 1))).sum(axis=-1)
        better = value >= best.value[at]
        for kept, new in zip(
            best, (beams / np.sqrt(over)[:, None, None], value, merged), strict=True
        ):
            kept[at[better]] = new[better]
        going = (over > 1 + 1e-8) | (np.abs(value - last) > 1e-10 * value)
        if not going.any() or (deadline is not None and time.monotonic() > deadline):
            break
        at, last, beams, usage = at[going], value[going], beams[going], usage[going]
        wanted, unwanted, usage = wanted[going], unwanted[going], np.clip(usage, 0.1, 10.0)
        settled = _shares(np.maximum(settled[going] * np.sqrt(usage), _LEAST_MULTIPLIER))
        merged = _shares(settled * usage)
    return best


def clipped_wmmse(
    channel: Array, weights: Array, starts: Array, peak: float, *, steps: int = 400
) -> Array:
    """The iteration with no limit but ``peak`` on each entry, from precoders ``(n, tx, users)``.

    It minimises the error over one antenna at a time, exactly, so no step loses. That keeps it at
    optima with a faintly served user, from which ``limited_wmmse`` drifts away.
    """

    def clipped(entries: Array) -> Array:
        return entries / np.maximum(np.abs(entries) / peak, 1)

    beams, others, last = clipped(starts), 1 - np.eye(len(channel)), np.full(len(starts), -np.inf)
    for _ in range(steps):
        wanted, unwanted = disturbed(channel, beams, others)
        if ((value := np.log1p(wanted / unwanted) @ weights) <= last * (1 + 1e-9)).all():
            break
        slopes, last = noise_slopes(weights, wanted, unwanted), value
        # What a step lowers is Σ slopes[k] |errors[k, j]|², over users k and beams j.
        errors = channel @ beams
        own = np.einsum("skk->sk", errors)
        own -= (wanted + unwanted) / (np.abs(own) + 1e-100) * np.exp(1j * np.angle(own))
        for antenna, column in enumerate(channel.T):
            slope = np.einsum("sk,skj->sj", slopes * column.conj(), errors)
            old = beams[:, antenna]
            new = clipped(old - ratio(slope, (slopes @ np.abs(column) ** 2)[:, None]))
            errors += column[:, None] * (new - old)[:, None]
            beams[:, antenna] = new
    return beams


def _shares(values: Array) -> Array:
    """Scaled to add up to one. Zeros share equally."""
    return ratio(values, values.sum(axis=-1, keepdims=True), 1 / values.shape[-1])
