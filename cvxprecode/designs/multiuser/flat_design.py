"""What the multi-user designs on a flat channel share."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.constraints import PeakAmplitude, PowerLimit, TotalPower
from ...core.fields import FlatChannel
from ...core.problem import Problem
from ...errors import NoClosedFormError
from ..coordinates import ellipsoid, limit_maps


class FlatDesign(Problem):
    """One matrix ``(tx, rx)`` for a channel of one tap, whose columns belong to users."""

    channel: FlatChannel

    _vectorised: ClassVar = True
    _offers: ClassVar = frozenset({"signal", "powers"})

    def _user_powers(self, precoder: Array) -> Array:
        """The power that is sent to each user."""
        raise NotImplementedError

    def _complete(self, precoder: Array, **_: Any) -> dict[str, Array]:
        return {"precoder": precoder, "powers": self._user_powers(precoder)}

    @cached_property
    def _matrix(self) -> Array:
        """H, with all of the batch's axes."""
        return np.broadcast_to(self.channel[..., 0, :, :], self._batch + self.channel.shape[-2:])

    @cached_property
    def _allowed(self) -> Array:
        """Orthonormal columns that span what the power limits of zero leave free."""
        return nulls.allowed_basis(self)

    def _total_limits(self) -> dict[str, float]:
        """The added limits on total power, if the formula covers all the other constraints."""
        for item in self.constraints:
            null = isinstance(item, PowerLimit) and not item._limits(self).any()
            if not null and not isinstance(item, TotalPower):
                raise NoClosedFormError(
                    f"{type(self).__name__} has no closed form under {item.name}: only TotalPower, "
                    "AntennasOff and limits of zero keep the formula. Use solve()."
                )
        return {c.name: c.limit for c in self.constraints if isinstance(c, TotalPower) and c.limit}

    def _budget_prices(self, budgets: dict[str, float], price: float) -> dict[str, float]:
        """The tightest budget has the price and the others none. A null's is infinite."""
        limits = [item for item in self.constraints if isinstance(item, PowerLimit)]
        prices = {item.name: item._price(np.zeros(item._limits(self).shape)) for item in limits}
        tightest = min(budgets, key=budgets.__getitem__, default=None)
        return prices | {name: price if name == tightest else 0.0 for name in budgets}

    def _ellipsoid(self, basis: Array, power: float, *more: Array) -> Array:
        """The span of ``basis``, in coordinates that a signal within all limits has near one.

        A solver's errors are absolute, so this is what lets it hold a deep null to six digits.

        Args:
            basis: Orthonormal columns.
            power: The expected total power.
            more: Other maps of the signal whose outputs are expected near one.
        """
        tx = len(basis)
        antennas, receivers = limit_maps(self, shared=True)
        entries = tx * self.channel.shape[-2]
        peaks = [item.limit for item in self.constraints if isinstance(item, PeakAmplitude)]
        budgets = [np.eye(tx) / np.sqrt(p) for p in (power, *(entries * peak**2 for peak in peaks))]
        return ellipsoid(basis, [*budgets, *more, *antennas, *receivers])
