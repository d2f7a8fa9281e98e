"""What the designs for single-antenna users share: the SINR, and the figures."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.constraints import PerUserPower
from ...core.fields import Field
from ...core.solution import Solution
from ...errors import InputError
from ...numerics.duality import link_powers
from ...numerics.linalg import energy, ratio
from .flat_design import FlatDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _one_or_each(value: Any, name: str) -> Any:
    values = checks.positive_array(value, name)
    return values if values.ndim else float(values)


PerUser = Annotated[Any, Field(_one_or_each, ndim=1)]


class SINRDesign(FlatDesign):
    r"""Beams $w_k$ to single-antenna users, who treat interference as noise."""

    _: KW_ONLY
    noise: PerUser = 1.0

    def _prepare(self) -> None:
        self._check_per_user("noise")

    def _check_per_user(self, name: str) -> None:
        shape, users = np.shape(getattr(self, name)), self.channel.shape[-2]
        if shape and shape[-1] not in (1, users):
            raise InputError(
                f"{name} has shape {shape}, but the channel has {users} users (its rx axis). "
                "Give one number, or one for each user."
            )

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        users, tx = self.channel.shape[-2:]
        return {"precoder": (tx, users), "powers": (users,)}

    def _user_powers(self, precoder: Array) -> Array:
        return energy(precoder, -2)

    def _sinr(self, precoder: Array) -> Array:
        wanted, interference = link_powers(self._matrix, precoder)
        return wanted / (interference + self.noise)

    @cached_property
    def _each_noise(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.noise, dtype=float)

    @cached_property
    def _whitened(self) -> Array:
        """Each user's row over the amplitude of its noise."""
        return self._matrix / np.sqrt(self._each_noise)[..., None]

    @cached_property
    def _users(self) -> tuple[Array, Array]:
        """Unit rows on the allowed signals, and noise over gain: infinite for a user cut off."""
        rows = self._matrix
        gains = energy(rows, -1)
        if self.constraints:
            rows = rows @ self._allowed
            left = energy(rows, -1)
            gains = np.where(left > 1e-26 * gains, left, 0.0)
        for item in self.constraints:
            if isinstance(item, PerUserPower):
                gains = gains * (item._limits(self) > 0)
        return ratio(rows, np.sqrt(gains)[..., None]), ratio(self.noise, gains, np.inf)

    def _target_slopes(self, precoder: Array, uplink: Array) -> Array:
        """The least power's slope in each user's target, from the uplink's multipliers."""
        wanted, interference = link_powers(self._matrix, precoder)
        return uplink * ratio(interference + self.noise, wanted) * (1 + interference / self.noise)

    def _metrics(self, precoder: Array, **_: Any) -> dict[str, Any]:
        sinr = self._sinr(precoder)
        rates = np.log1p(sinr) / np.log(2)
        power = energy(precoder, (-1, -2))
        return {"sinr": sinr, "rates": rates, "sum_rate": rates.sum(axis=-1), "power": power}

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        users, tx = self.channel.shape[-2:]
        if route == "closed_form":
            return 16.0 * np.prod(self._batch) * (7 * users * tx + 12 * users**2)
        dense = tx * tx * users * (1 + len(self.constraints))
        # Each user's cone touches every column, so the solver's factor fills in.
        return 1500.0 * (users * users * tx + dense) + 100.0 * (users * min(users, tx)) ** 2

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        wanted, interference = link_powers(self._matrix, solution.precoder)
        users = np.arange(len(wanted))
        for label, marker, values in (
            ("SINR", "o", self._sinr(solution.precoder)),
            ("signal / noise", "^", wanted / self.noise),
            ("interference / noise", "v", interference / self.noise),
        ):
            left.plot(
                users, 10 * np.log10(np.where(values > 0, values, np.nan)), marker, label=label
            )
        left.set(xlabel="user", ylabel="dB", title="At each user", xlim=(-0.5, len(users) - 0.5))
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
