"""SINR targets as cones, in coordinates that a solver can handle at any SNR and any array size.

The textbook cones fail in two ways. At a high SNR, or under a deep limit on interference, what has
to be small is a difference of large terms. So the directions that reach a receiver get coordinates
of their own, scaled to what may arrive there. And a dense basis for the remaining directions would
make each antenna's power depend on every variable. They get a sparse one, so that the model grows
only linearly with the number of antennas.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse

from ...checks import Array
from ...core import nulls
from ...core.constraints import PeakAmplitude
from ...numerics.duality import link_powers
from ...numerics.linalg import adjoint, energy, null_space, row_space
from ...solving.formulation import Formulation, norm, variable
from ..coordinates import ellipsoid, limit_maps
from .sinr_design import SINRDesign


@dataclass(frozen=True)
class Cones:
    """A precoder variable that meets some SINR targets wherever ``unwanted <= wanted``.

    Attributes:
        unwanted: Each user's amplitude of interference and noise, over ``scale``.
        signal: Its own signal, over ``scale`` and the target's root, turned to be near real.
        scale: The expected amplitude of interference and noise, over that of the noise.
    """

    precoder: cp.Expression
    unwanted: cp.Expression
    signal: cp.Expression
    scale: Array

    @property
    def wanted(self) -> cp.Expression:
        """The signal's real part. Using it for the modulus fixes each beam's phase."""
        return cp.real(self.signal)

    def formulation(self, objective: Any, *rules: cp.Constraint, **more: Any) -> Formulation:
        """A model in this variable."""
        return Formulation(
            objective,
            rules,
            holds_nulls=True,
            precoder=self.precoder,
            powers=lambda: cp.sum_squares(self.precoder, axis=0),
            **more,
        )


def cones_near(problem: SINRDesign, near: Array, targets: Array) -> Cones:
    """The SINR cones, with the phases and the sizes that the precoder ``near`` has."""
    channel = problem._whitened
    scale = np.sqrt(1 + link_powers(channel, near)[1])
    channel = channel / scale[:, None]
    seen, unseen, antennas = directions(problem, float(energy(near)), channel)
    reach, users = channel @ seen, len(channel)
    # An entry of ``near`` that is far above its antenna's limit says nothing of the answer's size.
    sizes = energy(np.minimum(np.abs(near) * antennas[:, None], 10), 0) + energy(channel @ near, 0)
    # A column is at least as large as it must be to meet its target without interference.
    sizes = np.sqrt(np.maximum(sizes, targets / energy(reach, 1)))
    weights = variable((seen.shape[1], users), name="precoder", complex=True)
    beams = seen @ weights
    if unseen.shape[1]:
        beams = beams + unseen @ variable((unseen.shape[1], users), name="unseen", complex=True)

    phases = np.exp(-1j * np.angle(np.einsum("kt,tk->k", channel, near)))
    own = reach.T * (phases * sizes / np.sqrt(targets))
    leaks = cp.multiply((1 - np.eye(users)) * sizes, reach @ weights)
    return Cones(
        precoder=beams @ np.diag(sizes),
        unwanted=norm(cp.hstack([leaks, 1 / scale[:, None]]), axis=1),
        signal=cp.sum(cp.multiply(own, weights), axis=0),
        scale=scale,
    )


def directions(problem: SINRDesign, power: float, channel: Array) -> tuple[Array, Any, Array]:
    """Columns that span what the limits of zero allow, each about as long as the others allow.

    Args:
        power: The expected total power.
        channel: Rows whose outputs are expected near one.

    Returns:
        The dense columns that some receiver sees, sparse ones that none does, and the reciprocal
        of the amplitude that is expected of each antenna if it sends alone.
    """
    tx, users = problem._shapes["precoder"]
    by_antenna, receivers = limit_maps(problem, shared=True)
    peaks = [item.limit for item in problem.constraints if isinstance(item, PeakAmplitude)]
    weights = 1 / power + sum(1 / (tx * users * peak**2) for peak in peaks)
    antennas = np.sqrt(sum((np.diag(one) ** 2 for one in by_antenna), np.full(tx, weights)))
    off, forbidden = nulls.forbidden(problem)
    lengths = scipy.sparse.diags_array(1 / antennas, format="csc")[:, np.flatnonzero(~off)]
    forbidden = np.where(np.abs(forbidden) > 1e-14, forbidden, 0.0) @ lengths
    outputs = np.vstack([channel, *receivers]) @ lengths
    rows = row_space(np.vstack([outputs, forbidden]))
    allowed = adjoint(rows) @ null_space(forbidden @ adjoint(rows))
    seen = ellipsoid(allowed, [np.eye(len(allowed)), outputs])
    # Every other antenna is free, and as many as there are rows cancel what it sends to them.
    _, triangle, order = scipy.linalg.qr(rows, mode="economic", pivoting=True)
    count = len(rows)
    cancelling = -scipy.linalg.solve_triangular(triangle[:, :count], triangle[:, count:])
    free = scipy.sparse.vstack([cancelling, scipy.sparse.eye_array(len(order) - count)])
    return lengths @ seen, (lengths[:, order] @ free.tocsc()).sorted_indices(), antennas
