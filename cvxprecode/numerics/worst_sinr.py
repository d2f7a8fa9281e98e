"""The error in a user's channel row that lowers its SINR most: exact trust-region problems."""

import numpy as np

from ..checks import Array
from .linalg import adjoint, energy, ratio
from .worst_error import _secular_root


def worst_sinr(rows: Array, radii: Array, precoder: Array) -> tuple[Array, Array]:
    """Each user's least SINR over the errors within its radius, and an error that attains it.

    This is Dinkelbach's method: the error that is worst against the last SINR gives a lower one,
    until that is the least.

    Args:
        rows: The channel estimate at unit noise, ``(..., users, tx)``.
        radii: ``(..., users)``, in the same units.
        precoder: ``(..., tx, users)``.
    """
    basis, beams = np.linalg.qr(precoder)  # an error outside the beams' span changes nothing
    rows, own = rows @ basis, np.eye(rows.shape[-2])

    def sinr(errors: Array) -> Array:
        gains = np.abs((rows + errors) @ beams) ** 2
        return (gains * own).sum(axis=-1) / (1 + (gains * (1 - own)).sum(axis=-1))

    worst = np.zeros_like(rows)
    least = sinr(worst)
    for _ in range(200):
        errors = _least_margin(rows, radii, beams, least)
        found = sinr(errors)
        worst, falling = (
            np.where((found < least)[..., None], errors, worst),
            found < least * (1 - 1e-12),
        )
        least = np.minimum(found, least)
        if not (falling & (least > 1e-24)).any():
            break
    return least, worst @ adjoint(basis)


def worst_margin(rows: Array, radii: Array, precoder: Array, targets: Array) -> Array:
    """The least of ``signal / target - interference``. The target is met if this is at least 1."""
    basis, beams = np.linalg.qr(precoder)
    rows, own = rows @ basis, np.eye(rows.shape[-2])
    gains = np.abs((rows + _least_margin(rows, radii, beams, targets)) @ beams) ** 2
    return (gains * np.where(own, 1 / targets[..., None], -1.0)).sum(axis=-1)


def _least_margin(rows: Array, radii: Array, beams: Array, levels: Array) -> Array:
    """The errors that minimise each user's ``signal - level * interference``."""
    signs = np.where(np.eye(rows.shape[-2]), 1.0, -levels[..., None])
    beams = beams[..., None, :, :]
    values, vectors = np.linalg.eigh(beams * signs[..., None, :] @ adjoint(beams))
    values = radii[..., None] * ratio(values, np.abs(values).max(axis=-1, keepdims=True))
    pull = ratio(values, radii[..., None]) * (rows[..., None, :] @ vectors)[..., 0, :]
    gaps = values - np.minimum(values[..., :1], 0.0)
    shift = _secular_root(np.abs(pull), gaps)
    weights = -ratio(pull, gaps + shift)
    # Where the row has no part along the most harmful direction, what is left goes there anyway.
    spare = np.sqrt(np.maximum(1 - energy(weights, -1), 0.0))
    weights[..., 0] += np.where((shift[..., 0] == 0) & (values[..., 0] < 0), spare, 0.0)
    weights *= (radii / np.sqrt(np.maximum(energy(weights, -1), 1.0)))[..., None]
    return (weights[..., None, :] @ adjoint(vectors))[..., 0, :]
