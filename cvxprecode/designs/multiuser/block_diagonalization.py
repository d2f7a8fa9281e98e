"""Block diagonalisation on a flat channel: users with several antennas and no interference."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import Field, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InputError
from ...numerics.linalg import energy, ratio, unit_rows
from ...numerics.user_modes import unheard, user_modes
from ...numerics.waterfilling import water_fill
from ...solving.formulation import Draft, Formulation
from ..covariance import sizing
from . import rate_search, user_covariances
from .flat_design import FlatDesign
from .user_covariances import UserCovariances

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _antennas(value: Any, name: str) -> Any:
    counts = checks.integers(value, name, minimum=1)
    if max(counts.shape, default=1) != counts.size:
        raise InputError(f"{name} has shape {counts.shape}. Give one number, or one for each user.")
    return counts.ravel() if counts.ndim else int(counts)


def _weights(value: Any, name: str) -> Any:
    weights = checks.nonnegative_array(value, name)
    if max(weights.shape, default=1) != weights.size:
        raise InputError(f"{name} has shape {weights.shape}. Give one number for each user.")
    if not weights.any():
        raise InputError(f"{name} are all zero, so no rate counts. Give some user a weight.")
    return weights.ravel() if weights.ndim else float(weights)


class BlockDiagonalization(FlatDesign):
    r"""The precoder of largest sum rate with which no user hears another's streams.

    User $k$ has the rows $H_k$ of the channel and as many columns $W_k$ of the precoder:

    $$\max_W \sum_k \log_2 \det(I + H_k W_k W_k^H H_k^H / \sigma^2) \quad \text{subject to} \quad
    H_j W_k = 0 \; (j \ne k), \quad \|W\|_F^2 \le P.$$

    With $N_k$ a basis of the other users' null space, the beams are the right singular vectors of
    $H_k N_k$, and one water level shares the power among all users' modes. The model is a log-det
    program in the users' covariances.

    Args:
        channel: ``(rx, tx)`` or ``(..., 1, rx, tx)``, with each user's antennas in adjacent rows.
        user_antennas: How many of those rows each user has: one number, or one for each user.
        power: The budget $P$.
        noise: The noise power at each receive antenna.
        weights: The weight $w_k$ of each user's rate, zero or more.

    The precoder has shape ``(tx, rx)``, with a zero column for a stream that gets no power.
    ``powers`` holds each user's power.
    """

    _: KW_ONLY
    user_antennas: Annotated[Any, Field(_antennas)]
    power: Positive = 1.0
    noise: Positive = 1.0
    weights: Annotated[Any, Field(_weights)] = 1.0

    _sense: ClassVar = -1
    _proved: ClassVar = True
    _exact_model: ClassVar = True
    _offers: ClassVar = frozenset({"signal", "powers", "rates"})

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return self._rates(precoder) @ self._user_weights

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        used = energy(precoder, (-1, -2))
        # A leak has no limit to be relative to, so its amplitude is set against the signal's.
        leaks = energy(unit_rows(self._matrix) @ precoder * self._between_users, -1).max(axis=-1)
        return {"power": used / self.power - 1, "zero interference": np.sqrt(ratio(leaks, used))}

    def _formula(self, power: float | None = None) -> Draft:
        beams, gains = self._modes
        floors = ratio(self.noise, gains, np.inf)
        powers, level = water_fill(floors, power or self.power, self._stream_weights)
        precoder = beams * np.sqrt(powers)[..., None, :]
        return Draft({"precoder": precoder}, prices={"power": 1 / (level * np.log(2))})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        budgets = {"power": self.power, **self._total_limits()}
        draft = self._formula(min(budgets.values()))
        prices = self._budget_prices(budgets, float(draft.prices["power"]))
        return Draft(draft.arrays, self._objective(**draft.arrays), prices)

    # The model that is solved: see user_covariances.py and rate_search.py.

    def _model(self) -> Formulation:
        return self._models.program(self._models.spaces(sizing.exported_form(self, self._form)))[0]

    def _smallest_model(self) -> Formulation:
        return self._models.program(self._models.spaces(self._form))[0]

    def _model_near(self, precoder: Array) -> Formulation:
        return self._models.near(precoder)

    def _solve(self, runner: Runner) -> Draft:
        if not (self.constraints or self._penalties):
            return runner.run(self._smallest_model)
        # A sweep keeps the model of a method, which it must not do with that of a faint channel.
        faint = self._models.any_faint(self._models.spaces(self._form))
        first = partial(self._smallest_model) if faint else self._smallest_model
        return rate_search.solve(self._models, runner, self._form, first)

    @cached_property
    def _models(self) -> UserCovariances:
        channels = [self._matrix[user] / np.sqrt(self.noise) for user in self._users]
        spaces = [unheard(self._matrix, user, self._allowed) for user in self._users]
        spaces = [space[:, space.any(axis=0)] for space in spaces]
        return UserCovariances(self, self._users, channels, spaces, self._user_weights, self.power)

    @cached_property
    def _form(self) -> sizing.Form:
        return sizing.smallest_form(self, int(np.max(self.user_antennas)))

    # The rest of what the core asks for.

    def _prepare(self) -> None:
        (rx, tx), given = self.channel.shape[-2:], self.user_antennas
        if np.sum(given) != rx if np.ndim(given) else rx % given:
            raise InputError(
                f"user_antennas is {np.asarray(given).tolist()}, but the channel has {rx} receive "
                f"antennas. Give a number that divides {rx}, or a list that adds up to it."
            )
        if np.ndim(self.weights) and len(self.weights) != len(self._users):
            raise InputError(
                f"weights has {len(self.weights)} entries, but there are {len(self._users)} "
                "users. Give one for each user."
            )
        if tx <= (others := rx - int(np.min(given))):
            raise InputError(
                f"{tx} transmit antennas are too few: a user's streams must avoid the {others} "
                f"antennas of the others, which takes at least {others + 1}. Serve fewer users, or "
                "use MaxMinSINR, which allows interference."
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

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        return user_modes(self._matrix, self._users, self._allowed)

    @property
    def _columns(self) -> list[slice]:
        return self._users

    @property
    def _user_weights(self) -> Array:
        return np.full(len(self._users), self.weights, float)

    @property
    def _stream_weights(self) -> Array:
        return np.repeat(self._user_weights, [user.stop - user.start for user in self._users])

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

    @cached_property
    def _baseline(self) -> Any:
        """The weighted rate of the best mode alone, or of what rounding leaves if there is none."""
        gains = np.maximum(self._modes[1], 1e-14 * energy(self._matrix, (-1, -2))[..., None])
        nats = np.log1p(self.power * np.where(gains > 0, gains / self.noise, 1.0))
        return (self._stream_weights * nats).max(axis=-1) / np.log(2)

    @property
    def _typical_power(self) -> float:
        return self.power

    def _advice(self, solution: Solution) -> list[str]:
        if self.constraints or not len(lost := np.argwhere(self._per_user(self._modes[1]) == 0)):
            return []
        return [
            f"User {lost[0, -1]} gets no stream at any power: every signal that reaches it also "
            "reaches another user. Leave one of them out."
        ]

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        rx, tx = self.channel.shape[-2:]
        if route == "closed_form":
            return 16.0 * np.prod(self._batch) * (8 * rx * tx + 3 * tx**2)
        return user_covariances.memory(self, self._users, self._form)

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
