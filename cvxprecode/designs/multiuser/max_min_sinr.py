"""The beams that give the worst user the best SINR."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.constraints import PerUserPower
from ...core.fields import Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...numerics import duality
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Draft, Formulation, power_limit, variable
from ...solving.solver import Settings
from . import level_search
from .sinr_design import Cones, SINRDesign


class MaxMinSINR(SINRDesign):
    r"""The precoder that maximises the smallest SINR within a power budget.

    User $k$ has one antenna, the channel row $h_k$ and the precoder's column $w_k$:

    $$\max_W \min_k \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + \sigma_k^2}
    \quad \text{subject to} \quad \|W\|_F^2 \le P.$$

    The beams are those of ``MinPower``, and the powers that balance the SINRs are a Perron
    eigenvector. The problem is quasiconvex, so the model is a short sequence of cone programs. Each
    maximises the margin by which all users pass a level, and a negative margin proves the bound.
    ``model()`` gives the last of them.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        power: The budget $P$.
        noise: The noise power: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _: KW_ONLY
    power: Positive = 1.0

    _sense: ClassVar = -1
    _instead: ClassVar = {
        "rates": "It makes the least rate as high as it can be. For given rates, use MinPower with "
        "sinr=2 ** rate - 1."
    }

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return self._sinr(precoder).min(axis=-1)

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"power": energy(precoder, (-1, -2)) / self.power - 1}

    def _formula(self, power: float | None = None) -> Draft:
        rows, floors = self._users
        served = np.isfinite(floors).all(axis=-1)  # otherwise every precoder scores zero
        precoder = np.zeros(rows.swapaxes(-1, -2).shape, complex)
        uplink, bound = np.zeros(floors.shape), np.zeros(self._batch)
        if served.any():
            found = duality.balanced(rows[served], floors[served], power or self.power)
            precoder[served], uplink[served], bound[served] = found
        if self.constraints:
            precoder = self._allowed @ precoder
        price = ratio(1.0, self._target_slopes(precoder, uplink).sum(axis=-1))
        return Draft({"precoder": precoder}, bound, {"power": price})

    def _step(self, near: Array, level: float) -> tuple[Formulation, Array]:
        """Maximise the margin over a level. To first order the objective is the smallest SINR."""
        cones, margin = self._cones_at(near, level), variable((), name="margin")
        passed = cones.unwanted + margin <= cones.wanted
        return self._within_budget(cones, level * (1 + 2 * margin), passed, unit=level), cones.scale

    def _model(self) -> Formulation:
        if np.isinf(self._users[1]).any():
            return self._silent()
        found = self._solve(Runner(self, Settings())).arrays["precoder"]
        if self._penalties:
            return level_search.minorant(self, found)
        return self._step(found, max(float(self._objective(found)), self._least))[0]

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        budgets = {"power": self.power, **self._total_limits()}
        draft = self._formula(min(budgets.values()))
        return dataclasses.replace(
            draft, prices=self._budget_prices(budgets, float(draft.prices["power"]))
        )

    def _solve(self, runner: Runner) -> Draft:
        if np.isfinite(self._users[1]).all():
            return level_search.solve(self, runner)
        draft = runner.run(self._silent)
        if self._penalties:
            return draft
        # A user is cut off, so every precoder scores zero and only a limit of zero has a price.
        prices = {name: np.where(np.isinf(one), np.inf, 0.0) for name, one in draft.prices.items()}
        for item in self.constraints:
            if isinstance(item, PerUserPower):
                prices[item.name] = item._price(np.where(item._limits(self), 0.0, np.inf))
        return Draft(draft.arrays, 0.0, prices)

    def _silent(self) -> Formulation:
        """The problem at a level of zero: only the constraints and penalties are left."""
        precoder = variable(
            self._shapes["precoder"], self.power**0.5, name="precoder", complex=True
        )
        return Formulation(
            cp.Maximize(0),
            limits={"power": power_limit(precoder, self.power)},
            precoder=precoder,
            powers=lambda: cp.sum_squares(precoder, axis=0),
        )

    def _cones_at(self, near: Array, level: float) -> Cones:
        return self._cones(near if near.any() else self._start, np.full(near.shape[1], level))

    def _within_budget(
        self, cones: Cones, value: cp.Expression, rule: cp.Constraint, unit: float
    ) -> Formulation:
        limits = {"power": power_limit(cones.amplitude, self.power)}
        return cones.formulation(cp.Maximize(value), rule, limits=limits, unit=unit)

    @cached_property
    def _start(self) -> Array:
        """Regularised zero forcing, turned down to about what the named limits allow."""
        basis = self._ellipsoid(self._allowed, self.power)
        rows = self._matrix @ basis
        gains = energy(rows, -1)
        return basis @ duality.regularised(rows / np.sqrt(gains)[:, None], self.noise / gains, 1.0)

    @cached_property
    def _baseline(self) -> Any:
        """The common SINR without interference, up to 1: interference may hold it near there."""
        return np.minimum(self.power / self._users[1].sum(axis=-1), 1.0)

    @property
    def _least(self) -> float:
        """A level that counts as zero."""
        return 3e-7 * float(self._floor)

    @property
    def _typical_power(self) -> float:
        return self.power

    def _advice(self, solution: Solution) -> list[str]:
        if not len(cut_off := np.argwhere(np.isinf(self._users[1]))):
            return []
        where = tuple(cut_off[0])
        cause, remedy = "", "Leave that user out."
        if self._matrix[where].any():
            cause, remedy = f" under {' and '.join(nulls.names(self))}", "Raise a limit of zero."
        return [
            f"No signal reaches user {where[-1]}{cause}, so the smallest SINR is 0 whatever is "
            f"sent. {remedy}"
        ]
