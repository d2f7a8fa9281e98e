"""Block diagonalisation on a flat channel: users with several antennas and no interference."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np
import scipy.linalg

from ... import checks
from ...checks import Array
from ...core.fields import Field
from ...core.implied_limits import user_ceilings
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InfeasibleError, InputError
from ...numerics.linalg import energy, ratio, unit_rows
from ...numerics.user_modes import unheard, user_modes
from ...numerics.waterfilling import water_fill
from ...solving.formulation import Draft, Formulation
from ..covariance import sizing
from ..covariance.sized_design import SizedDesign
from . import block_diagonalization_dual, rate_search, user_covariances
from .user_blocks import UserBlocks
from .user_covariances import UserCovariances


def _weights(value: Any, name: str) -> Any:
    weights = checks.nonnegative_array(value, name)
    if max(weights.shape, default=1) != weights.size:
        raise InputError(f"{name} has shape {weights.shape}. Give one number for each user.")
    if not weights.any():
        raise InputError(f"{name} are all zero, so no rate counts. Give some user a weight.")
    return weights.ravel() if weights.ndim else float(weights)


class BlockDiagonalization(UserBlocks, SizedDesign):
    r"""The precoder of largest sum rate with which no user receives another's streams.

    In bit/s/Hz, the problem is

    $$\max_W \sum_k w_k \log_2 \det(I + H_k W_k W_k^H H_k^H / \sigma^2)
    \quad \text{subject to} \quad H_j W_k = 0 \text{ for } j \ne k, \qquad \|W\|_F^2 \le P.$$

    - $W_k$: user $k$'s columns of the precoder $W$, one for each of its antennas.
    - $H_k$: user $k$'s rows of the channel.
    - $w_k$: the weight of user $k$.
    - $\sigma^2$: the noise power at each receive antenna.
    - $P$: the power budget.

    With $N_k$ a basis of the other users' null space, the beams are the right singular vectors of
    $H_k N_k$. One water level, times each user's weight, shares the power among all their modes.

    The textbook model is in the covariances $W_k W_k^H = N_k Q_k N_k^H$, with no limit on their
    rank. That is exact under upper limits on power, since what misses its user can be dropped.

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
    weights: Annotated[Any, Field(_weights)] = 1.0

    _sense: ClassVar = -1
    _proved: ClassVar = True

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return self._rates(precoder) @ self._user_weights

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        used = energy(precoder, (-1, -2))
        # A leak has no limit to be relative to, so its amplitude is set against the signal's.
        leaks = energy(unit_rows(self._matrix) @ precoder * self._between_users, -1).max(axis=-1)
        return {"power": used / self.power - 1, "zero interference": np.sqrt(ratio(leaks, used))}

    def _formula(self) -> Draft:
        beams, gains = self._modes
        floors = ratio(self.noise, gains, np.inf)
        powers, level = water_fill(floors, self.power, self._stream_weights)
        precoder = beams * np.sqrt(powers)[..., None, :]
        return Draft({"precoder": precoder}, prices={"power": 1 / (level * np.log(2))})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        channel, weights = self._matrix / np.sqrt(self.noise), self._stream_weights
        return block_diagonalization_dual.solve(self, channel, self._users, self.power, weights)

    @ScriptLines(
        normalise="""
        precoder_unit = np.sqrt(P)
        H, P, noise = H * np.sqrt(P / noise), 1.0, 1.0
        """
    )
    def _textbook(self) -> Formulation:
        H, P, noise, weights = self._matrix, self.power, self.noise, self._user_weights
        users = [list(range(user.start, user.stop)) for user in self._users]

        N = [scipy.linalg.null_space(np.delete(H, rows, axis=0)) for rows in users]
        Q = [cp.Variable((N_k.shape[1], N_k.shape[1]), hermitian=True) for N_k in N]
        covariances, nats = [], []
        for rows, N_k, Q_k in zip(users, N, Q, strict=True):
            covariances.append(N_k @ Q_k @ N_k.conj().T)
            A_k = H[rows] @ N_k  # the channel that is left to user k
            nats.append(cp.log_det(np.eye(len(rows)) + A_k @ Q_k @ A_k.conj().T / noise))
        rates = cp.hstack(nats) / np.log(2)
        powers = cp.hstack([cp.real(cp.trace(Q_k)) for Q_k in Q])
        constraints = [Q_k >> 0 for Q_k in Q] + [cp.sum(powers) <= P]
        objective = cp.Maximize(weights @ rates)
        return Formulation(
            objective, constraints, covariances=covariances, powers=powers, rates=rates
        )

    # The model that is solved: see user_covariances.py and rate_search.py.

    @property
    def _row_count(self) -> int:
        return int(np.max(self.user_antennas))

    def _model_in(self, form: sizing.Form) -> Formulation:
        return self._models.program(self._models.spaces(form))[0]

    def _model_near(self, precoder: Array) -> Formulation:
        return self._models.near(precoder)

    def _solve(self, runner: Runner) -> Draft:
        if not (self.constraints or self._penalties):
            return runner.run(self._smallest_model)
        # A sweep keeps the model of a method, which it must not do with that of a faint channel.
        faint = self._models.any_faint(self._models.spaces(self._form))
        first = partial(self._smallest_model) if faint else self._smallest_model
        try:
            return rate_search.solve(self._models, runner, self._form, first)
        except InfeasibleError as error:
            if len(barred := np.flatnonzero(user_ceilings(self) == 0)):  # the model leaves them out
                error.args = (f"{error} User {barred[0]} has a power limit of 0: try raising it.",)
            raise

    @cached_property
    def _models(self) -> UserCovariances:
        channels = [self._matrix[user] / np.sqrt(self.noise) for user in self._users]
        spaces = [unheard(self._matrix, user, self._allowed) for user in self._users]
        spaces = [space[:, space.any(axis=0)] for space in spaces]
        return UserCovariances(self, self._users, channels, spaces, self._user_weights, self.power)

    # The rest of what the core asks for.

    def _prepare(self) -> None:
        super()._prepare()
        (rx, tx), given = self.channel.shape[-2:], self.user_antennas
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
    def _modes(self) -> tuple[Array, Array]:
        return user_modes(self._matrix, self._users, self._allowed)

    @property
    def _user_weights(self) -> Array:
        return np.full(len(self._users), self.weights, float)

    @property
    def _stream_weights(self) -> Array:
        return np.repeat(self._user_weights, [user.stop - user.start for user in self._users])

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
