"""Dirty-paper coding: the best coding order for a precoder, and the capacity under power limits."""

import numpy as np

from ..checks import Array
from . import uplink_rates
from .linalg import adjoint
from .uplink_rates import coded_later, disturbed
from .whitened import Answer

ALL_ORDERS = 10
"""Up to this many users, every coding order is considered."""


def by_weight(weights: Array) -> Array:
    """The order that reaches the capacity: the highest weight first, and ties as listed."""
    return np.argsort(-weights, axis=-1, kind="stable")


def best_order(channel: Array, weights: Array, precoder: Array) -> Array:
    """The coding order with the highest weighted sum rate for a precoder, at unit noise.

    It is ``by_weight`` unless another is better. With many users the only others that are tried
    are that with its ties reversed, and the users as listed, forwards and backwards.
    """
    users = weights.shape[-1]

    def value(order: Array) -> Array:
        wanted, unwanted = disturbed(channel, precoder, coded_later(order))
        return (weights * np.log1p(wanted / unwanted)).sum(axis=-1)

    best, listed = by_weight(weights), np.arange(users)
    if users <= ALL_ORDERS:
        others = [_of_all_orders(np.abs(channel @ precoder) ** 2, weights)]
    else:
        others = [users - 1 - by_weight(weights[..., ::-1]), listed, listed[::-1]]
    for order in others:
        best = np.where((value(order) > value(best) * (1 + 1e-9))[..., None], order, best)
    return best


def _of_all_orders(gains: Array, weights: Array) -> Array:
    """Dynamic programming: a user's rate depends only on the set of users who are coded later."""
    users, batch = weights.shape[-1], gains.shape[:-2]
    bits, sets = 1 << np.arange(users), np.arange(1 << users)
    members = (sets[:, None] & bits) > 0
    wanted = np.einsum("...kk->...k", gains)[..., None, :]
    rates = weights[..., None, :] * np.log1p(wanted / (1 + members @ gains.swapaxes(-1, -2)))
    best, first = np.zeros((*batch, len(sets))), np.zeros((*batch, len(sets)), int)
    for size in range(1, users + 1):
        these = sets[members.sum(axis=1) == size]
        later = these[:, None] & ~bits
        totals = best[..., later] + rates[..., later, np.arange(users)]
        totals = np.where(members[these], totals, -np.inf)
        best[..., these], first[..., these] = totals.max(axis=-1), totals.argmax(axis=-1)
    order, left = [], np.full((*batch, 1), sets[-1])
    for _ in range(users):
        order.append(np.take_along_axis(first, left, axis=-1))
        left = left - bits[order[-1]]
    return np.concatenate(order, axis=-1)


def water_fill_uplink(
    rows: Array, weights: Array, start: Array | None = None
) -> uplink_rates.Ascent:
    """The dual uplink's best powers, at unit noise and a total power of one."""
    start = np.full(weights.shape, 1 / weights.shape[-1]) if start is None else start
    return uplink_rates.maximise(rows, uplink_rates.dirty_paper_terms(weights), start)


def plain_answer(rows: Array, weights: Array) -> Answer:
    """The capacity of channels ``(instances, users, side)``, as the multiplier search wants it."""
    found, mask = water_fill_uplink(rows, weights), coded_later(by_weight(weights))
    beams = uplink_rates.downlink(rows[:, None], found.powers, mask)
    slope = uplink_rates.noise_slopes(weights, *disturbed(rows, beams, mask)).sum(axis=-1)

    def curvature(forces: Array) -> Array:
        # The search gives E Z. That fixes all of the Hermitian E that the rates depend on.
        inverse = np.linalg.pinv(beams, rcond=1e-9)[:, None]
        half = forces.swapaxes(-1, -2) @ inverse
        changes = half + adjoint(half) - beams[:, None] @ inverse @ half
        return _curvature(rows, weights, found.powers, changes, np.where(slope > 0, slope, 1.0))

    return Answer(beams, -found.tangent, curvature, slope)


def _curvature(rows: Array, weights: Array, powers: Array, changes: Array, slope: Array) -> Array:
    """Minus the Hessian in ``t`` of the least power for this rate, at the noise ``I + Σ tᵢEᵢ``.

    The rate is ``F(q, t) = Σ c [log det(I + E + Hᴴ diag(q) H) - log det(I + E)]`` over the sets of
    users. Differentiate the conditions for the least ``Σ q`` at fixed ``F``.
    """
    (count, users), limits, identity = powers.shape, changes.shape[1], np.eye(rows.shape[-1])
    members, factors = uplink_rates.dirty_paper_terms(weights)
    on, factors = powers > 0, factors / slope[:, None]
    in_t, in_tt = np.zeros((count, limits)), np.zeros((count, limits, limits))
    in_qt, in_qq = np.zeros((count, users, limits)), np.zeros((count, users, users))
    for member, factor in zip(members.swapaxes(0, 1), factors.T[..., None, None], strict=True):
        seen = (member * on)[..., None] * rows
        _, singular, right = np.linalg.svd(np.sqrt(powers)[..., None] * seen, full_matrices=False)
        served = adjoint(right) * (singular**2 / (1 + singular**2))[:, None] @ right
        beams = adjoint(right) / (1 + singular**2)[:, None] @ right @ adjoint(seen)
        left = (served[:, None] @ changes).reshape(count, limits, -1)
        both = (changes @ (2 * identity - served)[:, None]).reshape(count, limits, -1)
        in_tt += factor * (left @ adjoint(both)).real
        in_t -= factor[:, 0] * np.einsum("bmn,binm->bi", served, changes).real
        in_qt -= factor * np.einsum("bmk,bimk->bki", beams.conj(), changes @ beams[:, None]).real
        in_qq -= factor * np.abs(seen @ beams) ** 2
    system = np.zeros((count, users + 1, users + 1))
    scale = np.where(on, 1 / np.sqrt(np.where(on, -np.einsum("bkk->bk", in_qq), 1.0) + 1e-12), 0.0)
    border = 1 / np.maximum(scale.max(axis=1, keepdims=True), 1e-300)
    system[:, :-1, :-1] = -scale[..., None] * in_qq * scale[:, None]
    system[:, -1, :-1] = system[:, :-1, -1] = -scale * border
    sides = -np.concatenate([scale[..., None] * in_qt, (border * in_t)[:, None]], axis=1)
    return (
        in_tt + sides.swapaxes(1, 2) @ np.linalg.pinv(system, rcond=1e-12, hermitian=True) @ sides
    )
