"""What TRBD and EBD share: receivers that only keep the middle samples of a block."""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import PerAntennaPower, TotalPower
from ...core.runner import Runner
from ...numerics import block_link
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import adjoint
from ...numerics.nulling import Nulling
from ...solving.formulation import Draft, Formulation, norm, variable
from .block_design import BlockDesign, Part
from .null_space import Unheard


class SampleDropDesign(BlockDesign):
    r"""A design whose receivers keep the middle samples, so user $k$ detects $\bar G H_k P_k$."""

    def _cost(self, user: int, response: cp.Expression) -> cp.Expression:
        """A user's term of the objective. It must not change under ``U response Uᴴ``."""
        raise NotImplementedError

    def _scales(self, user: int, singular: Array) -> tuple[float, float]:
        """The rough sizes of what the cost can change by, and of the precoder's entries."""
        raise NotImplementedError

    def _optimise(self, runner: Runner) -> Draft:
        kinds = (TotalPower, PerAntennaPower)
        by_antenna = not self._penalties and all(isinstance(c, kinds) for c in self.constraints)
        if by_antenna and not self._only_norms_matter:
            draft = runner.run(self._antenna_model)
        else:
            draft = super()._optimise(runner)
        # Both objectives are never negative, which a solver proves only to its tolerance.
        return draft if self._penalties else replace(draft, bound=max(draft.bound, 0.0))

    def _antenna_model(self) -> Formulation:
        """The model with all limits on each user's norm per antenna: an entry is in one cone."""
        parts, tx = [], self.channel.shape[-1]
        for part in map(self._free_part, self._nullings()):
            norms = variable((tx, 1), math.sqrt(self._power_cap / (self._users * tx)), name="norms")
            rule = norm(cp.reshape(part.signal, (tx, -1), order="F"), axis=1) <= norms[:, 0]
            parts.append(replace(part, free=norms, signal=None, rules=[*part.rules, rule]))
        return self._assemble(parts)

    @property
    def _kept(self) -> slice:
        return block_link.kept_samples(self._received_samples, self.block)

    def _responses(self, precoder: Array) -> Array:
        """ḠHₖPₖ, ``(..., users, block, block)``."""
        return block_link.own_arrivals(self.channel, precoder)[..., self._kept, :]

    def _modal_part(self, nulling: Nulling) -> Part:
        # With C = U Σ Wᴴ and P = V W Y Uᴴ, the response is U (Σ Y) Uᴴ.
        user, (left, singular, right) = nulling.user, nulling.modes(self._kept)
        unit, size = self._scales(user, singular)
        inner = variable((self.block, self.block), size, name="modes", complex=True)

        def value() -> Array:
            return nulling.null_space.expand(right * (singular > 0) @ inner.value @ adjoint(left))

        return Part(self._cost(user, cp.multiply(singular[:, None], inner)), unit, inner, value)

    def _free_part(self, nulling: Nulling) -> Part:
        user = nulling.user
        unit, size = self._scales(user, nulling.modes(self._kept)[1])
        sent = Unheard(np.delete(self._listeners, user, axis=1), self._samples, self.block, size)
        cost = self._cost(user, sent.received(self._listeners[:, user], self._kept))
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
