"""What the multi-user designs on a flat channel share."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.fields import FlatChannel
from ...core.problem import Problem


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
