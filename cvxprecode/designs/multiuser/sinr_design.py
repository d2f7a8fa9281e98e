"""What MinPower and MaxMinSINR share: the SINR, its cones, and the figures."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import cvxpy as cp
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
from ...solving.formulation import Formulation, norm, variable
from .flat_design import FlatDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _one_or_each(value: Any, name: str) -> Any:
    values = checks.positive_array(value, name)
    return values if values.ndim else float(values)


PerUser = Annotated[Any, Field(_one_or_each, ndim=1)]


@dataclass(frozen=True)
class Cones:
    """A precoder variable that meets some SINR targets wherever ``unwanted <= wanted``.

    Attributes:
        unwanted: Each user's amplitude of interference and noise, over ``scale``.
        wanted: The real part of its signal at a fixed phase, over ``scale`` and the target's root.
        scale: The expected amplitude of interference and noise, over that of the noise.
        amplitude: Has the precoder's Frobenius norm, and is sparser.
    """

    precoder: cp.Expression
    unwanted: cp.Expression
    wanted: cp.Expression
    scale: Array
    amplitude: cp.Expression

    def formulation(self, objective: Any, *rules: cp.Constraint, **more: Any) -> Formulation:
        """A model in this variable."""
        return Formulation(
            objective,
            rules,
            holds_nulls=True,
            precoder=self.precoder,
            powers=lambda: cp.sum_squares(self.amplitude, axis=0),
            **more,
        )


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

    def _cones(self, near: Array, targets: Array) -> Cones:
        """The SINR cones, with the phases and the sizes that the precoder ``near`` has."""
        channel = self._matrix / np.sqrt(np.reshape(self.noise, (-1, 1)))
        scale = np.sqrt(1 + link_powers(channel, near)[1])
        channel = channel / scale[:, None]
        basis = self._ellipsoid(self._allowed, float(energy(near)), channel)
        lengths, reach = np.sqrt(energy(basis, 0)), channel @ basis
        # A column is at least as large as it must be to meet its target without interference.
        sizes = np.sqrt(energy((basis / lengths**2).conj().T @ near, 0))
        sizes = np.maximum(sizes, np.sqrt(targets / energy(reach, 1)))
        weights = variable((basis.shape[1], len(sizes)), name="precoder", complex=True)

        phases = np.exp(-1j * np.angle(np.einsum("kt,tk->k", channel, near)))
        own = reach.T * (phases * sizes / np.sqrt(targets))
        leaks = cp.multiply((1 - np.eye(len(sizes))) * sizes, reach @ weights)
        return Cones(
            precoder=basis @ weights @ np.diag(sizes),
            unwanted=norm(cp.hstack([leaks, 1 / scale[:, None]]), axis=1),
            wanted=cp.sum(cp.real(cp.multiply(own, weights)), axis=0),
            scale=scale,
            amplitude=cp.multiply(np.outer(lengths, sizes), weights),
        )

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
