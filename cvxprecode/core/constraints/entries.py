"""Limits on single entries: of the precoder, of the users' powers and of their rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...numerics.linalg import ratio
from ...solving.formulation import Formulation, Row
from .base import Constraint, Transmitter, excess, linear_rows, one_or_each


@dataclass(frozen=True, eq=False, repr=False)
class PeakAmplitude(Constraint):
    """No entry of the precoder is larger in magnitude than ``limit``."""

    limit: float

    _readers: ClassVar = {"limit": checks.positive}

    def _limits(self, problem: Transmitter) -> Array:
        return np.array([self.limit])

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        entries = np.abs(measured["precoder"]).reshape(*measured["total_power"].shape, -1)
        return excess(entries, self._limits(problem))

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        allowed = 1.0 if model.divisor is None else model.divisor
        return [Row(cp.abs(model.quantity("precoder")) / self.limit <= allowed, self.limit)]


@dataclass(frozen=True, eq=False, repr=False)
class PerUserPower(Constraint):
    """Each user's power is at most ``limit``, one number or one for each."""

    limit: ArrayLike

    _needs: ClassVar = "powers"
    _readers: ClassVar = {"limit": one_or_each}

    def _limits(self, problem: Transmitter) -> Array:
        return self._spread(self.limit, problem._shapes["powers"][0], "users")

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        return excess(measured["powers"], self._limits(problem), problem._typical_power)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        return linear_rows(model.quantity("powers"), self._limits(problem))


@dataclass(frozen=True, eq=False, repr=False)
class MinRate(Constraint):
    """Each user gets at least ``rate`` bit/s/Hz, one number or one for each.

    Its price is the sum rate gained per unit by which the demand is lowered.
    """

    rate: ArrayLike

    _needs: ClassVar = "rates"
    _limit_field: ClassVar = "rate"
    _readers: ClassVar = {"rate": one_or_each}

    def _limits(self, problem: Transmitter) -> Array:
        return self._spread(self.rate, problem._shapes["powers"][0], "users")

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        rates = self._limits(problem)
        return np.maximum(ratio(rates - measured["rates"], rates).max(axis=-1), 0.0)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        rates = self._limits(problem)
        if not (held := rates > 0).any():
            return []
        achieved = model.quantity("rates")[np.flatnonzero(held)]
        return [Row(cp.multiply(-1 / rates[held], achieved) <= -1, rates[held], where=held)]
