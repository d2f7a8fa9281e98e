"""The eigenmodes that each user of a flat channel has, once it may not disturb the others."""

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from .linalg import adjoint, energy, ratio, unit_rows

DEPENDENT = 1e-12
"""Unit rows that are this close to dependent cannot be told apart in double precision."""

_WELL_CONDITIONED = 1e4


def user_modes(channel: Array, users: Sequence[slice], allowed: Array) -> tuple[Array, Array]:
    """Unit beams ``(..., tx, rx)`` that reach one user each, and their power gains ``(..., rx)``.

    A user's beams are orthogonal at both ends and in order of gain. Missing modes have no gain.

    Args:
        channel: ``(..., rx, tx)``.
        users: The rows of each user.
        allowed: Orthonormal columns that span the signals which may be sent.
    """
    *batch, rx, tx = channel.shape
    channel = channel.reshape(-1, rx, tx)
    if allowed.shape[1] == tx >= rx:
        beams, gains, good = _from_inverse(channel, users)
    else:
        beams, gains = np.zeros((len(channel), tx, rx), complex), np.zeros((len(channel), rx))
        good = np.zeros(len(channel), bool)
    if allowed.size and not good.all():
        beams[~good], gains[~good] = _from_null_spaces(channel[~good], users, allowed)
    return beams.reshape(*batch, tx, rx), gains.reshape(*batch, rx)


def unheard(channel: Array, user: slice, allowed: Array) -> Array:
    """Orthonormal columns for the allowed signals that no other user hears, and zero columns."""
    others = np.delete(unit_rows(channel), user, axis=-2) @ allowed
    if not others.size:
        return np.broadcast_to(allowed, channel.shape[:-2] + allowed.shape)
    _, singular, right = np.linalg.svd(others)
    rank = (singular > DEPENDENT).sum(axis=-1)[..., None, None]
    return allowed @ adjoint(right) * (np.arange(allowed.shape[1]) >= rank)


def under_peak(beams: Array, limit: float) -> Array:
    """``beams`` times the unitary matrix found that takes its entries least far above ``limit``.

    It alternates between clipping the entries and the nearest rotation, from a few starts.
    """
    if np.abs(beams).max() <= limit or (count := beams.shape[1]) == 1:
        return beams
    starts = np.exp(2j * np.pi * np.random.default_rng(0).random((16, count, count)))
    mixed = beams @ np.linalg.qr(starts)[0]
    for _ in range(500):
        sizes = np.abs(mixed) / limit
        if sizes.max(axis=(1, 2)).min() <= 1 + 1e-7:
            break
        left, _, right = np.linalg.svd(adjoint(beams) @ (mixed / np.maximum(sizes, 1)))
        mixed = beams @ left @ right
    return mixed[np.abs(mixed).max(axis=(1, 2)).argmin()]


def _from_inverse(channel: Array, users: Sequence[slice]) -> tuple[Array, Array, Array]:
    """The modes from one pseudo-inverse, and where its conditioning lets them be trusted.

    A user's columns of it span what is useful in its null space, and invert its channel there.
    """
    sizes = np.sqrt(energy(channel, -1))
    for user in users:
        sizes[:, user] = sizes[:, user].max(axis=-1, keepdims=True)
    basis, triangle = np.linalg.qr(adjoint(ratio(channel, sizes[..., None])))
    good = np.abs(np.einsum("nkk->nk", triangle)).min(axis=-1) > 1 / _WELL_CONDITIONED
    triangle[~good] = np.eye(triangle.shape[-1])
    inverse = adjoint(np.linalg.inv(triangle))
    good &= energy(inverse, (-1, -2)) < _WELL_CONDITIONED**2
    gains = np.empty(sizes.shape)
    for user in users:
        left, singular, _ = np.linalg.svd(inverse[..., user], full_matrices=False)
        inverse[..., user], gains[:, user] = left[..., ::-1], singular[:, ::-1]
    return basis @ inverse, ratio(sizes, gains) ** 2, good


def _from_null_spaces(
    channel: Array, users: Sequence[slice], allowed: Array
) -> tuple[Array, Array]:
    """The modes by their definition, which holds at any rank."""
    count, rx, tx = channel.shape
    beams, gains = np.zeros((count, tx, rx), complex), np.zeros((count, rx))
    for user in users:
        free, own = unheard(channel, user, allowed), channel[:, user]
        _, singular, right = np.linalg.svd(own @ free, full_matrices=False)
        real = singular > 1e-14 * np.sqrt(energy(own, (-1, -2)))[:, None]
        modes = slice(user.start, user.start + singular.shape[-1])
        # Rounding tilts a weak mode's vector out of the null space, which `free` then shortens.
        found = free @ adjoint(right) * real[:, None]
        beams[..., modes] = ratio(found, np.sqrt(energy(found, -2))[:, None])
        gains[:, modes] = singular**2 * real
    return beams, gains
