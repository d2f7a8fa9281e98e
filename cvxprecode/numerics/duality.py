"""Downlink beamforming to single-antenna users, through its dual uplink.

A user's channel is split into a row of unit norm and a floor, its noise over its gain. The uplink
is counted in received power, so it sees the rows alone and a weak user costs no accuracy.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import SolverError
from .linalg import adjoint, energy, products, unit_rows
from .user_modes import DEPENDENT

_STEPS = 200


class Conflict(NamedTuple):
    """Users whose targets no power can meet: ``Σ target / (1 + target)`` reaches their rank."""

    users: list[int]
    load: float
    rank: int


class ConflictError(Exception):
    """The targets of the instance at ``index`` cannot be met."""

    def __init__(self, conflict: Conflict, index: tuple[int, ...] = ()) -> None:
        super().__init__(conflict, index)
        self.conflict, self.index = conflict, index


def link_powers(channel: Array, precoder: Array) -> tuple[Array, Array]:
    """The wanted and the interfering power at each user."""
    wanted, cross = _split(channel @ precoder)
    return wanted, cross.sum(axis=-1)


def least_power(
    rows: Array, floors: Array, targets: Array, near: Array | None = None
) -> tuple[Array, Array]:
    """The precoder of least power that meets the targets, and the dual uplink's powers.

    Alternating MMSE beams with the exact powers for those beams is Newton's method on the uplink's
    fixed point. From any feasible start it falls monotonically, and in the end quadratically.

    Args:
        rows: ``(..., users, tx)``, of unit norm.
        floors: ``(..., users)``.
        targets: ``(..., users)``.
        near: A precoder that meets the targets, to start from.
    """
    if near is None:
        basis, rows = _compress(rows)
        uplink = _feasible_uplink(rows, targets)
    else:
        uplink = _solve(_coupling(rows @ near, targets).swapaxes(-1, -2), energy(near, -2))
    last = np.inf
    for _ in range(_STEPS):
        beams = _mmse_beams(rows, uplink)
        coupling = _coupling(rows @ beams, targets)
        previous, uplink = uplink, _solve(coupling.swapaxes(-1, -2), np.ones_like(uplink))
        if not (uplink > 0).all():
            break
        step = np.abs(previous / uplink - 1).max()
        # The powers' error is of second order in the beams', which is the size of this step.
        if step <= 1e-7 or last <= step <= 1e-5:
            powers = np.abs(_solve(coupling, floors))
            precoder = beams * np.sqrt(powers)[..., None, :]
            return basis @ precoder if near is None else precoder, uplink * floors
        last = step
    raise SolverError(_ON_THE_EDGE)


def feasible_precoder(rows: Array, floors: Array, targets: Array) -> Array:
    """Some precoder that meets the targets, as a rule close to zero forcing."""
    beams = _mmse_beams(rows, _feasible_uplink(rows, targets))
    return beams * np.sqrt(np.abs(beam_powers(rows, floors, targets, beams)))[..., None, :]


def beam_powers(rows: Array, floors: Array, targets: Array, beams: Array) -> Array:
    """The powers with which these beams meet the targets exactly. If none do, one is negative."""
    return _solve(_coupling(rows @ beams, targets), floors)


def balanced(
    rows: Array, floors: Array, total: float, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """The precoder of the largest common SINR, the uplink's powers, and a bound on that SINR.

    The bound is the best user's SINR in the uplink: no split of ``total`` lifts all users above it.
    ``start`` holds the uplink's powers of a nearby problem.
    """
    basis, rows = _compress(rows)
    uplink, beams, levels = _balance(
        rows, floors, np.ones_like(floors), total, None if start is None else start / floors
    )
    wanted, cross = _split(rows @ beams)
    matrix = (cross + floors[..., None] / total) / wanted[..., None]
    powers = _perron(matrix, _perron(matrix, uplink * floors))
    powers *= total / powers.sum(axis=-1, keepdims=True)
    return basis @ (beams * np.sqrt(powers)[..., None, :]), uplink * floors, levels.max(axis=-1)


def power_curvature(
    channel: Array, precoder: Array, uplink: Array, targets: Array, forces: Array
) -> Array:
    """How the beams of least power give way when some directions of the array cost more.

    Args:
        channel: ``(instances, users, tx)``, over the noise's amplitude.
        precoder: The optimum, ``(instances, tx, users)``.
        uplink: The uplink's powers, ``(instances, users)``.
        targets: The same shape.
        forces: As in ``whitened.Answer.curvature``, which this computes.
    """
    count, _, users, size = forces.shape
    received = channel @ precoder
    # The uplink's powers move so that its targets stay met.
    costs = np.einsum("nikt,ntk->nik", forces, precoder.conj()).real
    moves = costs @ np.linalg.inv(_coupling(received, targets))
    pushes = received[..., None] * channel.conj()[:, :, None]
    forces = forces + (moves @ pushes.reshape(count, users, -1)).reshape(forces.shape)
    # Each beam then turns, against the uplink's covariance, at a fixed gain to its own user.
    identity = np.broadcast_to(np.eye(size), (count, size, size))
    tall = np.concatenate([np.sqrt(uplink)[..., None] * channel, identity], axis=1)
    root = np.linalg.qr(tall)[0][:, users:]
    white = (forces.reshape(count, -1, size) @ root.conj()).reshape(forces.shape)
    own = unit_rows(channel @ root)
    white -= np.einsum("nikt,nkt->nik", white, own)[..., None] * own.conj()[:, None]
    return products(white, 2 * white)


def regularised(rows: Array, floors: Array, total: float) -> Array:
    """A rough precoder: regularised zero forcing, with more power for weaker users."""
    share = total / floors.sum(axis=-1, keepdims=True)
    beams = _mmse_beams(rows, np.broadcast_to(share, floors.shape))
    return beams * np.sqrt(share * floors)[..., None, :]


_ON_THE_EDGE = (
    "The SINR targets are so close to what these users can reach at all that double precision "
    "cannot settle them. Lower sinr, or drop one of two users with nearly the same channel."
)


def _compress(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis that holds every useful beam, and the rows on it."""
    basis, triangle = np.linalg.qr(adjoint(rows))
    return basis, adjoint(triangle)


def _mmse_beams(rows: Array, uplink: Array) -> Array:
    """The columns of ``(I + AᴴA)⁻¹Aᴴ`` at unit norm, for ``A = √uplink rows``.

    The QR factors of ``[A; I]`` give them without squaring the condition number.
    """
    *batch, users, size = rows.shape
    tall = np.empty((*batch, users + size, size), complex)
    tall[..., :users, :] = np.sqrt(uplink)[..., None] * rows
    tall[..., users:, :] = np.eye(size)
    factor = np.linalg.qr(tall)[0]
    beams = factor[..., users:, :] @ adjoint(factor[..., :users, :])
    if (faint := uplink < 1e-8).any():  # such a row of A is lost in the rounding of the others
        inverse = factor[..., users:, :]
        beams = np.where(faint[..., None, :], inverse @ adjoint(rows @ inverse), beams)
    return beams / np.sqrt(energy(beams, -2))[..., None, :]


def _split(received: Array) -> tuple[Array, Array]:
    """Power gains: the diagonal, and the rest."""
    gains = received.real**2 + received.imag**2
    return np.einsum("...kk->...k", gains), gains * (1 - np.eye(gains.shape[-1]))


def _coupling(received: Array, targets: Array) -> Array:
    """The matrix that maps downlink powers which meet the targets exactly to the floors."""
    wanted, cross = _split(received)
    return (wanted / targets)[..., None] * np.eye(wanted.shape[-1]) - cross


def _solve(matrix: Array, values: Array) -> Array:
    """Powers from a coupling matrix, each to its own relative accuracy; negative if singular."""
    try:
        column = values[..., None]
        powers = np.linalg.solve(matrix, column)
        return (powers + np.linalg.solve(matrix, column - matrix @ powers))[..., 0]
    except np.linalg.LinAlgError:
        return -np.ones(matrix.shape[:-1])


def _feasible_uplink(rows: Array, targets: Array) -> Array:
    """Uplink powers at which MMSE beams meet the targets. Raises ``ConflictError`` if none do."""
    coupling = _coupling(rows @ _mmse_beams(rows, 100 * targets), targets)
    uplink = _solve(coupling.swapaxes(-1, -2), np.ones(targets.shape))
    # Targets right on the edge give a singular matrix, and rounding may leave the powers positive.
    over_noise = uplink * np.einsum("...kk->...k", coupling)
    for where in np.argwhere(~((over_noise > 0) & (over_noise < 1e9)).all(axis=-1)):
        index = tuple(where.tolist())
        found = _raise_power(rows[index], targets[index])
        if isinstance(found, Conflict):
            raise ConflictError(found, index)
        uplink[index] = found
    return uplink


def _raise_power(rows: Array, targets: Array) -> Array | Conflict:
    """Balance at ever more power, until the targets are met or some users take nearly all of it."""
    uplink, ones = targets, np.ones_like(targets)
    for total in targets.sum() * np.logspace(2, 26, 13):
        uplink, _, levels = _balance(rows, ones, targets, total, uplink)
        if levels.min() > 1 + 1e-11:
            return uplink
        if conflict := _find_conflict(rows, targets, np.argsort(-uplink).tolist()):
            return conflict
    raise SolverError(_ON_THE_EDGE)


def _find_conflict(rows: Array, targets: Array, order: list[int]) -> Conflict | None:
    """A conflict among the first few users of ``order``, from which no one user can be dropped."""

    def test(users: list[int]) -> Conflict | None:
        rank = int((np.linalg.svd(rows[users], compute_uv=False) > DEPENDENT).sum())
        load = float((targets[users] / (1 + targets[users])).sum())
        crowded = rank < len(users) and load >= rank * (1 - 1e-14)
        return Conflict(sorted(users), load, rank) if crowded else None

    found = next(filter(None, (test(order[:n]) for n in range(2, len(order) + 1))), None)
    while found:
        fewer = ([user for user in found.users if user != gone] for gone in found.users[::-1])
        if not (smaller := next(filter(None, map(test, fewer)), None)):
            break
        found = smaller
    return found


def _balance(
    rows: Array, floors: Array, targets: Array, total: float, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """The uplink of that total power with one ratio of SINR to target, its beams and the ratios."""
    uplink, last = targets if start is None else start, np.inf
    for remaining in reversed(range(_STEPS)):
        uplink = uplink * (total / (uplink * floors).sum(axis=-1, keepdims=True))
        beams = _mmse_beams(rows, uplink)
        wanted, cross = _split(rows @ beams)
        matrix = cross.swapaxes(-1, -2) + floors[..., None, :] / total
        matrix *= (targets / wanted)[..., None]
        levels = uplink / (matrix @ uplink[..., None])[..., 0]
        spread = (levels.max(axis=-1) / levels.min(axis=-1)).max() - 1
        if spread <= 1e-12 or last <= spread <= 1e-7 or not remaining:
            break
        uplink, last = _perron(matrix, uplink), spread
    return uplink, beams, levels


def _perron(matrix: Array, guess: Array) -> Array:
    """A positive matrix's positive eigenvector. Scaled by a guess, small entries keep digits."""
    scaled = matrix * guess[..., None, :] / guess[..., None]
    values, vectors = np.linalg.eig(scaled)
    largest = values.real.argmax(axis=-1)[..., None, None]
    vector = (scaled @ np.abs(np.take_along_axis(vectors, largest, axis=-1)))[..., 0] * guess
    return vector / vector.max(axis=-1, keepdims=True)
