"""Weighted sum rates through the dual uplink, where only the users' powers are unknown.

Under a total power of one and at unit noise, the downlink reaches the same SINRs as an uplink with
powers ``q`` that add up to one and MMSE receivers. There a weighted sum of rates is a weighted sum
of ``log det(I + Σ qⱼ hⱼᴴ hⱼ)`` over a few sets of users. Rates are in nats.

A mask ``interferes[k, j]`` says whether beam ``j`` interferes at user ``k`` in the downlink.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from .linalg import adjoint, energy, ratio

_MOST_STEPS = 200
_STATIONARY = 1e-10


class LogDets(NamedTuple):
    """The sets of users, as masks ``(..., sets, users)``, and each one's factor ``(..., sets)``."""

    members: Array
    factors: Array


class Ascent(NamedTuple):
    """Where ``maximise`` ended.

    Attributes:
        tangent: The highest value of the tangent plane. It bounds a concave objective.
    """

    powers: Array
    value: Array
    tangent: Array


def linear_terms(weights: Array) -> LogDets:
    """With linear precoding, a rate is the log det of all users less that of the others."""
    users = weights.shape[-1]
    factors = np.concatenate([-weights, weights.sum(axis=-1, keepdims=True)], axis=-1)
    return LogDets(1 - np.eye(users + 1, users), factors)


def dirty_paper_terms(weights: Array) -> LogDets:
    """With the users in order of falling weight, the first ``k`` get the factor ``wₖ - wₖ₊₁``."""
    order = np.argsort(-weights, axis=-1, kind="stable")
    factors = -np.diff(np.take_along_axis(weights, order, axis=-1), append=0.0)
    members = np.argsort(order)[..., None, :] <= np.arange(weights.shape[-1])[:, None]
    used = factors.reshape(-1, factors.shape[-1]).any(axis=0)
    return LogDets(1.0 * members[..., used, :], factors[..., used])


def coded_later(order: Array) -> Array:
    """The mask of dirty-paper coding in this order: only the users coded later interfere."""
    place = np.argsort(order)
    return 1.0 * (place[..., None, :] > place[..., None])


def disturbed(channel: Array, precoder: Array, interferes: Array) -> tuple[Array, Array]:
    """Each user's wanted power, and its interference plus unit noise."""
    received = channel @ precoder
    gains = received.real**2 + received.imag**2
    return np.einsum("...kk->...k", gains), 1 + (gains * interferes).sum(axis=-1)


def noise_slopes(weights: Array, wanted: Array, unwanted: Array) -> Array:
    """The weighted rate that each user loses per unit of noise. Their sum is the budget's slope."""
    return weights * wanted / (unwanted * (wanted + unwanted))


def compress(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis that holds every useful beam, and the rows on it."""
    basis, triangle = np.linalg.qr(adjoint(rows))
    return basis, adjoint(triangle)


def mmse_beams(rows: Array, powers: Array, interferes: Array) -> Array:
    """The receivers ``(I + Σ qⱼ hⱼᴴ hⱼ)⁻¹ hₖᴴ``, summed over the users that beam ``k`` harms.

    Args:
        rows: ``(..., columns, users, size)``: the channel as each beam sees it, or as all do.
    """
    basis, rows = compress(rows)
    _, gains, right = _modes(rows, powers[..., None, :] * interferes.swapaxes(-1, -2))
    own = adjoint(_own_rows(rows)[..., None, :])
    return (basis @ (adjoint(right) @ (right @ own / (1 + gains[..., None]))))[..., 0].swapaxes(
        -1, -2
    )


def downlink(rows: Array, powers: Array, interferes: Array) -> Array:
    """The beams that have the uplink's SINRs in the downlink, for ``rows`` as in ``mmse_beams``."""
    beams = mmse_beams(rows, powers, interferes)
    beams = ratio(beams, np.sqrt(energy(beams, -2))[..., None, :])
    gains = np.abs(rows @ beams.swapaxes(-1, -2)[..., None])[..., 0].swapaxes(-1, -2) ** 2
    cross = gains * interferes
    # SINR over gain is the same in both directions, and is each beam's power per unit of noise.
    shares = powers / (1 + (powers[..., None] * cross).sum(axis=-2))
    coupling = np.eye(powers.shape[-1]) - shares[..., None] * cross
    sent = np.abs(np.linalg.solve(coupling, shares[..., None])[..., 0]) * (powers > 0)
    return beams * np.sqrt(ratio(sent, sent.sum(axis=-1, keepdims=True)))[..., None, :]


def maximise(rows: Array, terms: LogDets, start: Array) -> Ascent:
    """The uplink's powers at a local maximum, by a projected Newton method (Bertsekas, 1982).

    At the end the water-filling condition holds: the users who have power gain equally from more
    of it, and the others would gain less.

    Args:
        rows: ``(..., users, size)``.
        start: Powers ``(..., users)`` that add up to one.
    """
    batch, users = start.shape[:-1], start.shape[-1]
    rows, members, factors = (
        np.broadcast_to(part, batch + part.shape[-axes:]).reshape(-1, *part.shape[-axes:])
        for part, axes in ((compress(rows)[1], 2), (terms.members, 2), (terms.factors, 1))
    )
    powers = start.reshape(-1, users).copy()
    value, slopes, curvature = _derivatives(rows, members, factors, powers)
    lengths = np.ones(len(powers))
    for _ in range(_MOST_STEPS):
        gap = slopes.max(axis=-1) - (slopes * powers).sum(axis=-1)
        if not len(at := np.flatnonzero((gap > _STATIONARY * value) & (lengths > 1e-8))):
            break
        step = lengths[at, None] * _newton_step(powers[at], slopes[at], curvature[at])
        trial = np.maximum(powers[at] + step, 0.0)
        trial /= trial.sum(axis=-1, keepdims=True)
        found = _derivatives(rows[at], members[at], factors[at], trial)
        # The last steps gain less than rounding hides, so they are judged by the gap.
        nearer = found[1].max(axis=-1) - (found[1] * trial).sum(axis=-1) < gap[at]
        good = found[0] > value[at] * np.where(nearer, 1 - 1e-12, 1 + 1e-15)
        for kept, new in zip((powers, value, slopes, curvature), (trial, *found), strict=True):
            kept[at[good]] = new[good]
        lengths[at] = np.where(good, 1.0, lengths[at] / 4)
    tangent = value + slopes.max(axis=-1) - (slopes * powers).sum(axis=-1)
    return Ascent(powers.reshape(start.shape), value.reshape(batch), tangent.reshape(batch))


def _own_rows(rows: Array) -> Array:
    """Row ``k`` of the channel that beam ``k`` sees."""
    return rows[..., 0, :, :] if rows.shape[-3] == 1 else np.einsum("...kkn->...kn", rows)


def _modes(rows: Array, powers: Array) -> tuple[Array, Array, Array]:
    """The SVD of the uplink's channel at these powers, with the singular values squared."""
    left, singular, right = np.linalg.svd(np.sqrt(powers)[..., None] * rows, full_matrices=False)
    return left, singular**2, right


def _derivatives(
    rows: Array, members: Array, factors: Array, powers: Array
) -> tuple[Array, Array, Array]:
    """The objective, its gradient, and minus its Hessian."""
    _, gains, right = _modes(rows[:, None], members * powers[:, None])
    whitened = (
        members[..., None] * (rows[:, None] @ adjoint(right)) / np.sqrt(1 + gains)[:, :, None]
    )
    return (
        np.einsum("bs,bsn->b", factors, np.log1p(gains)),
        np.einsum("bs,bsk->bk", factors, energy(whitened, -1)),
        np.einsum("bs,bsjk->bjk", factors, np.abs(whitened @ adjoint(whitened)) ** 2),
    )


def _newton_step(powers: Array, slopes: Array, curvature: Array) -> Array:
    """A step uphill that keeps the total. The user with most power pays for the others' changes."""
    identity = np.eye(powers.shape[-1])
    payer = identity[powers.argmax(axis=-1)]
    exchange = identity - payer[..., None]
    slopes = (slopes[:, None] @ exchange)[:, 0]
    curvature = exchange.swapaxes(-1, -2) @ curvature @ exchange
    own = np.abs(np.einsum("bkk->bk", curvature))
    leaving = (slopes < 0) & (powers * own + slopes <= 0)
    # Adding the slope to the curvature keeps a step within the budget where the rates are linear.
    scale = ratio(1.0, np.sqrt(own + np.abs(slopes))) * ~leaving
    values, vectors = np.linalg.eigh(scale[..., None] * curvature * scale[:, None])
    values = np.abs(values) + (np.abs(slopes) * scale**2).max(axis=-1, keepdims=True) + 1e-13
    along = ((scale * slopes)[:, None] @ vectors)[:, 0] / values
    step = np.maximum(scale * (vectors @ along[..., None])[..., 0] - leaving * powers, -powers)
    return (exchange @ step[..., None])[..., 0]
