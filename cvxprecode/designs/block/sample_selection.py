"""What TRBD and EBD share: receivers that only keep the middle samples of a block."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import lagrangian
from ...core.constraints import PerAntennaPower, TotalPower
from ...numerics import block_link
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import adjoint, energy
from ...numerics.nulling import Nulling
from ...solving.formulation import Draft, Formulation, norm, variable
from ...solving.strategies import Solver
from .block_design import BlockDesign
from .null_space import NullSignal
from .user_models import Part, UserModels, with_raising_multipliers


class SampleDropDesign(BlockDesign):
    r"""A design whose receivers keep the middle samples, so user $k$ detects $\bar G H_k P_k$."""

    _exact_model: ClassVar = True

    def _cost(self, user: int, response: cp.Expression) -> cp.Expression:
        """A user's term of the objective. It must not change under ``U response Uᴴ``."""
        raise NotImplementedError

    def _scales(self, user: int, singular: Array) -> tuple[float, float]:
        """The rough sizes of what the cost can change by, and of the precoder's entries."""
        raise NotImplementedError

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        draft = with_raising_multipliers(self, lambda one: lagrangian.minimise(one, start))
        # For a user whom the nulls cut off, the search scales up rounding errors. Send nothing.
        precoder = draft.arrays["precoder"]
        received = energy(self._responses(precoder), (-1, -2))
        served = received > 1e-24 * self._strengths**2 * energy(precoder, (-1, -2, -3))
        return replace(draft, arrays={"precoder": precoder * served[..., None, None, None]})

    @cached_property
    def _models(self) -> UserModels:
        return UserModels(self, self.channel)

    def _model(self) -> Formulation:
        return self._models.assemble(list(map(self._free_part, self._models.nullings())))

    def _optimise(self, runner: Solver) -> Draft:
        kinds = (TotalPower, PerAntennaPower)
        if self._models.only_norms_matter:
            draft = self._models.solve_modal(runner, self._modal_part)
        elif not self._penalties and all(isinstance(c, kinds) for c in self.constraints):
            draft = runner.run(self._antenna_model)
        else:
            draft = runner.run(self._model)
        # Both objectives are never negative, which a solver proves only to its tolerance.
        return draft if self._penalties else replace(draft, bound=max(draft.bound, 0.0))

    def _antenna_model(self) -> Formulation:
        """The model with all limits on each user's norm per antenna: an entry is in one cone."""
        parts, tx = [], self.channel.shape[-1]
        # Each antenna is scaled by its own limit, however small that is beside the others.
        most = np.full(tx, self._models.power_cap / tx)
        for item in self.constraints:
            if isinstance(item, PerAntennaPower):
                most = np.minimum(
                    most, np.where(item._limits(self) > 0, item._limits(self), np.inf)
                )
        sizes = np.sqrt(most / self._users)
        for part in map(self._free_part, self._models.nullings()):
            norms = variable((tx, 1), name="norms")
            rows = cp.multiply(1 / sizes[:, None], cp.reshape(part.signal, (tx, -1), order="F"))
            rules = [*part.rules, norm(rows, axis=1) <= norms[:, 0]]
            free = cp.multiply(sizes[:, None], norms)
            parts.append(replace(part, free=free, signal=None, rules=rules))
        return self._models.assemble(parts)

    @property
    def _kept(self) -> slice:
        return block_link.kept_samples(self._received_samples, self.block)

    @cached_property
    def _roles(self) -> Array:
        roles = np.full((self._users, self._received_samples, self._users, self.block), -1)
        roles[:, self._kept] = np.einsum("jk,tb->jtkb", np.eye(self._users), np.eye(self.block))
        return roles

    def _responses(self, precoder: Array) -> Array:
        """ḠHₖPₖ, ``(..., users, block, block)``."""
        return block_link.own_arrivals(self.channel, precoder)[..., self._kept, :]

    def _modal_part(self, nulling: Nulling) -> Part:
        """A user's model on its modes, since power in other directions does not reach it."""
        # With C = U Σ Wᴴ and P = V W Y Uᴴ, the response is U (Σ Y) Uᴴ.
        user, (left, singular, right) = nulling.user, nulling.modes(self._kept)
        unit, size = self._scales(user, singular)
        inner = variable((self.block, self.block), size, name="modes", complex=True)

        def value() -> Array:
            return nulling.null_space.expand(right * (singular > 0) @ inner.value @ adjoint(left))

        return Part(self._cost(user, cp.multiply(singular[:, None], inner)), unit, inner, value)

    def _free_part(self, nulling: Nulling) -> Part:
        """A user's model that takes any constraint on the precoder."""
        user = nulling.user
        unit, size = self._scales(user, nulling.modes(self._kept)[1])
        receivers = self._models.receivers
        sent = NullSignal(np.delete(receivers, user, axis=1), self._samples, self.block, size)
        cost = self._cost(user, sent.received(receivers[:, user], self._kept))
        return Part(cost, unit, sent.free, sent.value, sent.signal, sent.rules)

    def _interfering(self, user: int) -> Array:
        """H̃ₖ of (4), dense."""
        return self._matrix(np.arange(self._users) != user)

    def _matrix(self, users: Any) -> Array:
        """The dense convolution matrix to some users."""
        chosen = self.channel[:, users]
        if not chosen.size:
            return np.zeros((0, self._samples * self.channel.shape[-1]), dtype=complex)
        return convolution_matrix(chosen, self._samples)
