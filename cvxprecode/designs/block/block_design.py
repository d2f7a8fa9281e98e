"""What TRBD, EBD and JPBD share: the sizes, zero inter-user interference, and the figures."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from ... import checks
from ...checks import Array
from ...core.fields import Channel, Count
from ...core.problem import Problem
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import Error, InputError
from ...numerics import block_link
from ...numerics.block_link import block_energy
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import energy, ratio
from ...numerics.nulling import Nulling, each_user
from ...solving.formulation import Arrays, Draft
from ...solving.strategies import Solver
from .metrics import link_figures
from .plot import draw_block_link
from .user_models import UserModels, with_raising_multipliers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def user_matrices(channel: Array, samples: int) -> list[Array]:
    """Each user's convolution matrix Hₖ, for blocks of so many samples per antenna."""
    return [convolution_matrix(channel[:, [k]], samples) for k in range(channel.shape[1])]


class BlockDesign(Problem):
    r"""Precoders $P_k$ with $\|P_k\|_F \le 1$ and $H_j P_k = 0$ for all $j \ne k$.

    $H_k$ is the convolution matrix from the antennas to user $k$. A precoder turns ``block``
    symbols into ``block + redundancy - 1`` samples per antenna.
    """

    channel: Channel
    _: KW_ONLY
    block: Count

    _vectorised: ClassVar = True
    _block_budget: ClassVar = "unit norm"  # each user's block of the precoder has energy at most 1
    _instead: ClassVar = dict.fromkeys(
        ("powers", "rates"), "Put it on the power allocation, cpc.SumRate.for_precoder(solution)."
    )

    # What each design defines.

    @property
    def _redundancy(self) -> int:
        raise NotImplementedError

    # Sizes.

    @property
    def _samples(self) -> int:
        return self.block + self._redundancy - 1

    @property
    def _received_samples(self) -> int:
        return int(self._samples + self.channel.shape[-3] - 1)

    @property
    def _users(self) -> int:
        return int(self.channel.shape[-2])

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {"precoder": (self._users, self._samples, self.channel.shape[-1], self.block)}

    @property
    def _expected_power(self) -> Any:
        return self._users

    @cached_property
    def _strengths(self) -> Array:
        """The norm of each user's channel, ``(..., users)``."""
        return np.sqrt(energy(self.channel, (-1, -3)))

    def _prepare(self) -> dict[str, Any] | None:
        """(6): the null space of the other users must hold a block."""
        users, tx = self.channel.shape[-2:]
        self._require("(6)", tx - users, tx - users + 1, (users - 1) * self._spread)
        return None

    @property
    def _spread(self) -> int:
        """The channel's length minus one, without the zero taps at either end."""
        used = np.nonzero(self.channel.any(axis=(-1, -2)))[-1]
        return int(np.ptp(used)) if len(used) else 0

    def _require(self, label: str, per_symbol: int, per_extra: int, needed: int) -> None:
        """Check ``per_symbol * block + per_extra * (redundancy - 1) >= needed``."""
        taps, users, tx = self.channel.shape[-3:]
        design = type(self).__name__
        if tx < users:
            raise InputError(
                f"{design} needs at least as many antennas as users, by condition (6), but the "
                f"channel (taps, users, tx) is {(taps, users, tx)}. Serve fewer users, or check "
                "the order of the axes."
            )
        short = needed - per_symbol * self.block - per_extra * (self._redundancy - 1)
        if short <= 0:
            return
        remedies = []
        if per_symbol:
            remedies.append(f"block={self.block + math.ceil(short / per_symbol)}")
        if per_extra and "redundancy" in self._given:
            remedies.append(f"redundancy={self._redundancy + math.ceil(short / per_extra)}")
        remedy = (
            f"The smallest that works is {' or '.join(remedies)}."
            if remedies
            else "No block is long enough: it needs more antennas than users. EBD with enough "
            "redundancy does not."
        )
        raise InputError(
            f"{design} with block={self.block} and redundancy {self._redundancy} fails condition "
            f"{label} for {users} users, {tx} antennas and {taps} taps. {remedy}"
        )

    # Closed forms.

    def _per_user(self, make: Callable[[Nulling], Array]) -> Array:
        """The precoders of a batch, from a formula for one user of one channel."""
        precoder = np.empty(self._batch + self._shapes["precoder"], dtype=complex)
        for index in np.ndindex(self._batch):
            try:
                for nulling in each_user(self.channel[index], self._samples):
                    precoder[(*index, nulling.user)] = make(nulling)
            except Error as error:
                if index:
                    error.args = (f"{error} (Instance {list(index)} of the batch.)",)
                raise
        return precoder

    # Models.

    def _solve(self, runner: Runner) -> Draft:
        return with_raising_multipliers(
            self, lambda one: one._optimise(runner if one is self else Runner(one, runner.settings))
        )

    def _optimise(self, runner: Solver) -> Draft:
        """Solve the smallest model that is exact under the added constraints."""
        raise NotImplementedError

    @property
    def _typical_power(self) -> float:
        return float(self._users)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        return UserModels(self, self.channel).memory(route == "model")

    # Figures.

    def _measure(self, **arrays: Array) -> Arrays:
        if self.constraints or self._penalties:
            return super()._measure(**arrays)
        # The signal would be a copy of a large precoder that nothing reads.
        precoder = arrays["precoder"]
        powers = np.vecdot(precoder, precoder).real.sum(axis=(-3, -2))
        return {**arrays, "antenna_power": powers, "total_power": powers.sum(axis=-1)}

    def _violations(self, precoder: Array, **_: Array) -> dict[str, Any]:
        powers = block_energy(precoder).sum(axis=-1)
        unit = ratio(self.channel, self._strengths[..., None, :, None])
        received = block_energy(block_link.arrivals(unit, precoder))
        # Leakage is set against what the intended user gets, which may be little of what is sent.
        # A user who cannot be served may be left with the rounding errors of the others' precoders.
        least = 1e-16 * powers.max(axis=-1, keepdims=True)
        wanted = np.maximum(np.diagonal(received, 0, -2, -1), least)
        leaked = (received * ~np.eye(self._users, dtype=bool)).max(axis=-2)
        return {
            "unit norm": powers.max(axis=-1) - 1,
            "zero inter-user interference": np.sqrt(ratio(leaked, wanted).max(axis=-1)),
        }

    def _metrics(self, precoder: Array, receiver: Array | None = None) -> dict[str, Any]:
        powers = np.ones((*self._batch, self._users))
        return link_figures(self.channel, precoder, receiver, powers, 1.0)

    def _advice(self, solution: Solution) -> list[str]:
        unserved = ~solution.precoder.any(axis=(-1, -2, -3))
        if self.constraints or not unserved.any():
            return []
        *index, user = np.argwhere(unserved)[0]
        return [
            f"User {user}{checks.in_batch(index)} gets nothing: its channel is zero, or whatever "
            "reaches it also reaches another user. Drop it, or serve it in another slot."
        ]

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        draw_block_link(self.channel, solution, figure)
