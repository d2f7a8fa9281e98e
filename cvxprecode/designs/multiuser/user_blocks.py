"""Users with several antennas on a flat channel: whose rows are whose, and what each one gets."""

from dataclasses import KW_ONLY
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import Field, Positive
from ...core.solution import Solution
from ...errors import InputError
from ...numerics.linalg import energy
from .flat_design import FlatDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _antennas(value: Any, name: str) -> Any:
    counts = checks.integers(value, name, minimum=1)
    if max(counts.shape, default=1) != counts.size:
        raise InputError(f"{name} has shape {counts.shape}. Give one number, or one for each user.")
    return counts.ravel() if counts.ndim else int(counts)


class UserBlocks(FlatDesign):
    """Each user has adjacent rows of the channel, and as many columns of the precoder."""

    _: KW_ONLY
    user_antennas: Annotated[Any, Field(_antennas)]
    power: Positive = 1.0
    noise: Positive = 1.0

    _offers: ClassVar = frozenset({"signal", "powers", "rates"})

    def _prepare(self) -> None:
        rx, given = self.channel.shape[-2], self.user_antennas
        if np.sum(given) != rx if np.ndim(given) else rx % given:
            raise InputError(
                f"user_antennas is {np.asarray(given).tolist()}, but the channel has {rx} receive "
                f"antennas. Give a number that divides {rx}, or a list that adds up to it."
            )

    @cached_property
    def _users(self) -> list[slice]:
        """Each user's rows of the channel, and columns of the precoder."""
        counts = self.user_antennas
        counts = counts if np.ndim(counts) else [counts] * (self.channel.shape[-2] // counts)
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]

    @cached_property
    def _between_users(self) -> Array:
        """1 where a receive antenna and a stream belong to different users."""
        mask = np.ones((self.channel.shape[-2],) * 2)
        for user in self._users:
            mask[user, user] = 0
        return mask

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (tx, rx), "powers": (len(self._users),)}

    @property
    def _columns(self) -> list[slice]:
        return self._users

    def _per_user(self, values: Array) -> Array:
        return np.add.reduceat(values, [user.start for user in self._users], axis=-1)

    def _user_powers(self, precoder: Array) -> Array:
        return self._per_user(energy(precoder, -2))

    def _stream_snr(self, precoder: Array) -> Array:
        received = self._matrix @ precoder
        blocks = [np.linalg.svd(received[..., u, u], compute_uv=False) for u in self._users]
        return np.concatenate(blocks, axis=-1) ** 2 / self.noise

    def _rates(self, precoder: Array) -> Array:
        return self._per_user(np.log1p(self._stream_snr(precoder))) / np.log(2)

    def _measure(self, precoder: Array, **others: Array) -> dict[str, Array]:
        measured = super()._measure(precoder=precoder, **others)
        if self.constraints or self._penalties:
            measured["rates"] = self._rates(precoder)
        return measured

    def _metrics(self, precoder: Array, **_: Any) -> dict[str, Any]:
        leaks = energy(self._matrix @ precoder * self._between_users, -1)
        return {
            "rates": self._rates(precoder),
            "stream_snr": self._stream_snr(precoder),
            "interference": self._per_user(leaks),
            "power": energy(precoder, (-1, -2)),
        }

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        rates = np.log1p(self._stream_snr(solution.precoder)) / np.log(2)
        for index, user in enumerate(self._users):
            label = f"user {index}" if len(self._users) <= 6 else None
            left.bar(np.arange(len(rates))[user], rates[user], label=label)
        left.set(xlabel="stream", ylabel="bit/s/Hz", title="Rate of each stream")
        if len(self._users) <= 6:
            left.set_ylim(0, 1.3 * rates.max() or None)
            left.legend(ncols=3, loc="upper right")
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
