"""What Multicast and RobustMinPower share: least power at SINR targets that are not convex."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...checks import Array, in_batch
from ...core import nulls
from ...core.constraints import PerUserPower
from ...errors import InfeasibleError
from ...numerics.linalg import energy, ratio
from ..coordinates import scaled_basis
from .sinr_design import PerUser, SINRDesign


class TargetDesign(SINRDesign):
    """Solved by a semidefinite relaxation for the bound, and convex steps for the precoder."""

    _: KW_ONLY
    sinr: PerUser

    _convex: ClassVar = False
    _exact_model: ClassVar = True
    _instead: ClassVar = {
        "rates": "Its targets are rates already: give sinr=2 ** rate - 1.",
        "sinr": "It has SINR targets of its own: give them as sinr=.",
    }

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return energy(precoder, (-1, -2))

    def _prepare(self) -> Any:
        super()._prepare()
        self._check_per_user("sinr")

    @cached_property
    def _targets(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.sinr, dtype=float)

    @property
    def _beam_of(self) -> Array:
        """The column of the precoder that serves each user."""
        return np.arange(self.channel.shape[-2])

    @cached_property
    def _reach(self) -> Array:
        """Each user's greatest gain in amplitude, over the noise, under the limits of zero."""
        gains = energy(self._whitened, -1)
        left = energy(self._whitened @ self._allowed, -1) if self.constraints else gains
        for item in self.constraints:
            if isinstance(item, PerUserPower):
                left = left * (item._limits(self) > 0)[self._beam_of]
        return np.sqrt(np.where(left > 1e-26 * gains, left, 0.0))

    @cached_property
    def _baseline(self) -> Any:
        """The power that the most demanding user would take alone."""
        return ratio(self._targets, self._reach**2).max(axis=-1)

    @property
    def _expected_power(self) -> Any:
        return self._baseline

    def _basis(self, power: float) -> Array:
        """The directions that are of use, each as long as that power and the limits allow."""
        return scaled_basis(self, power, self._whitened)

    def _require_reach(self) -> None:
        """Raise for a user whom no signal reaches."""
        if len(cut_off := np.argwhere(self._reach == 0)):
            *instance, user = cut_off[0].tolist()
            zeros = nulls.names(self) if self._matrix[(*instance, user)].any() else []
            under = f" under {' and '.join(zeros)}" if zeros else ""
            remedy = "Leave that user out" + (", or drop the constraint." if zeros else ".")
            raise InfeasibleError(
                f"No signal reaches user {user}{under}{in_batch(instance)}. {remedy}",
                [f"sinr[{user}]", *zeros],
            )
