"""The widely linear paper's solution in its own augmented complex matrices.

A vector x is stacked on its conjugate, and a widely linear map becomes the matrix
``[[F₁, F₂], [F₂*, F₁*]]`` of (16). Equation numbers are the paper's. Nothing here is shared with
the real-coordinate formula of ``numerics/transceiver.py``, so each is a check on the other.
"""

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...numerics.linalg import adjoint, significant


def augment(direct: Array, conjugate: Array) -> Array:
    """The centrohermitian matrix (1) with these two blocks on top."""
    return np.block([[direct, conjugate], [conjugate.conj(), direct.conj()]])


def symmetric_eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """The falling eigenvalues of a centrohermitian matrix, and conjugate symmetric vectors (6)."""
    identity = np.eye(len(matrix) // 2)
    turn = np.block([[identity, 1j * identity], [identity, -1j * identity]]) / np.sqrt(2)  # (4)
    values, vectors = np.linalg.eigh(-(adjoint(turn) @ matrix @ turn).real)  # (5)
    return np.where(significant(-values, len(values)), -values, 0.0), turn @ vectors


def augmented_transceiver(
    channel: Array, noise: Array, symbols: Array, weights: Array, power: float
) -> tuple[Array, Array]:
    """The augmented precoder and receiver that solve (19), from (12), (13) and (18).

    The weighted error of footnote 5 is the plain error of the symbols ``√weights * s``.
    """
    if not symmetric_eigenvectors(noise)[0].all():
        raise InputError(
            "The augmented noise covariance is singular, which the paper's assumption a4 excludes. "
            "Use closed_form(), which allows it, or add thermal noise."
        )
    scale = np.sqrt(np.tile(weights, 2))
    matched = adjoint(np.linalg.solve(noise, channel))
    variances, u = symmetric_eigenvectors(scale[:, None] * symbols * scale)  # (22)
    gains, v = symmetric_eigenvectors(matched @ channel)  # (29)
    # (34): drop the weakest mode until every one that is left has a positive power in (32).
    for count in range(min(np.count_nonzero(variances), np.count_nonzero(gains)), -1, -1):
        delta, lam = variances[:count], gains[:count]
        mu = (np.sqrt(delta / lam).sum() / (2 * power + (1 / lam).sum())) ** 2
        if (delta * lam > mu).all():
            break
    phi = np.sqrt(1 / np.sqrt(mu * delta * lam) - 1 / (delta * lam))  # (32)
    psi = np.sqrt(np.sqrt(mu * delta / lam) - mu / lam) * np.sqrt(lam)  # (33), with Λ^(+1/2)
    precoder = v[:, :count] * phi @ adjoint(u[:, :count])  # (30)
    receiver = u[:, :count] * (psi / lam) @ adjoint(v[:, :count]) @ matched  # (31)
    return precoder * scale, receiver / scale[:, None]
