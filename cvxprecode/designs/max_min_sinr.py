"""The beams that give the worst user the best SINR."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.optimize

from ..checks import Array
from ..core import routes
from ..core.conic import Settings
from ..core.fields import Positive
from ..core.formulation import Draft, Formulation, power_limit, variable
from ..core.runner import Runner
from ..core.solution import Solution
from ..errors import InfeasibleError, SolverError
from ..numerics import duality
from ..numerics.linalg import energy, ratio
from ._lifted import descend
from ._phases import phase_dependent
from ._sinr import Cones, SINRDesign

# Each step asks for this much more than it has, so that the last one proves it out of reach.
_PROBE = 1 + 3e-7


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

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return self._sinr(precoder).min(axis=-1)

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"power": energy(precoder, (-1, -2)) / self.power - 1}

    def _formula(self, power: float | None = None) -> Draft:
        rows, floors = self._users
        served = np.isfinite(floors).all(axis=-1)  # otherwise every precoder scores zero
        precoder = np.zeros((*self._batch, *rows.shape[:-3:-1]), complex)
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
            return self._minorant(found)
        return self._step(found, max(float(self._objective(found)), self._least))[0]

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        budgets = {"power": self.power, **self._total_limits()}
        draft = self._formula(min(budgets.values()))
        return dataclasses.replace(
            draft, prices=self._budget_prices(budgets, float(draft.prices["power"]))
        )

    def _solve(self, runner: Runner) -> Draft:
        if np.isinf(self._users[1]).any():
            draft = runner.run(self._silent)
            return draft if self._penalties else dataclasses.replace(draft, bound=0.0)
        phased = phase_dependent(self)
        draft = self._climb(runner, self._start, [*phased, *(p.name for p in self._penalties)])
        if self._penalties:
            return self._trade_off(runner, draft, phased)
        if not phased:
            return draft

        def step(near: Array, _: float) -> tuple[Draft, Array]:
            level = max(float(self._objective(near)), self._least)
            moved = runner.run(self._step(near, level)[0])
            return moved, moved.arrays["precoder"]

        # Each step takes its phases from the last one, which makes this a local search.
        first = runner.run(self._step(draft.arrays["precoder"], max(draft.bound, self._least))[0])
        return descend(self, step, first.arrays["precoder"], draft) or routes.combine(first, draft)

    def _climb(self, runner: Runner, near: Array, without: list[str]) -> Draft:
        """Dinkelbach's method for the least of several ratios, which converges superlinearly."""
        bare = Runner(self._with(_penalties=()), runner.settings)
        best, reached, bound, stalls = None, -np.inf, np.inf, 0
        for _ in range(100):
            level = max(float(self._objective(near)), self._least) * _PROBE
            model, scale = self._step(near, level)
            draft = bare.run(model, without=without)
            # Interference and noise are never below the noise, which turns a margin into a bound.
            margin = max(draft.bound / level - 1, 0.0) / 2
            bound = min(bound, level * (1 + margin * scale.max()) ** 2)
            found = draft.arrays["precoder"]
            value = float(self._objective(found))
            misses = routes.assess(bare.problem, draft.arrays).violations
            feasible = all(miss <= 3e-7 for name, miss in misses.items() if name not in without)
            stalls = 0 if feasible and value > reached * (1 + 1e-8) else stalls + 1
            if feasible and value >= reached * (1 - 1e-7):
                best, reached = draft, max(value, reached)
            settled = abs(value - level) <= 1e-5 * max(level, self._floor)  # so are the prices
            if (settled and bound - reached <= 6e-7 * max(reached, self._floor)) or stalls > 2:
                break
            near = found if value > self._least else near * np.sqrt(self._least / level)
        return dataclasses.replace(best or draft, bound=bound)

    def _trade_off(self, runner: Runner, top: Draft, phased: list[str]) -> Draft:
        """With a penalty: scan the levels for the least penalty at each, then refine the best.

        That penalty never falls as the level rises, which bounds the objective between two levels.
        """
        peak = top.arrays["precoder"]
        highest = max(float(self._objective(peak)), self._least)
        scanned = {0.0: runner.run(self._silent, without=phased)}

        def loss(share: float) -> float:
            level = share * highest
            cones = self._cones_at(peak * np.sqrt(share), level)
            met = cones.unwanted <= cones.wanted
            model = self._within_budget(cones, cp.Constant(level), met, unit=highest)
            try:
                scanned[share] = runner.run(model, without=phased)
            except InfeasibleError:  # by rounding, next to the highest level
                return np.inf
            return -_value(scanned[share])

        def limits() -> list[tuple[float, float, float]]:
            edges = pairwise([*sorted(scanned), top.bound / highest])
            return [(scanned[a].bound + (b - a) * highest, a, min(b, 1.0)) for a, b in edges]

        for _ in range(10):
            _, low, high = max(limits(), key=lambda one: (one[0], one[2] - one[1]))
            loss((low + high) / 2 * (1 - 1e-6))
        shares = [*sorted(scanned), 1 - 1e-6]
        at = int(np.argmax([_value(scanned[share]) for share in shares[:-1]]))
        around = shares[max(at - 1, 0)], shares[at + 1]
        options = {"xatol": 1e-5 * around[1], "maxiter": 20}
        with np.errstate(invalid="ignore"):
            scipy.optimize.minimize_scalar(loss, bounds=around, method="bounded", options=options)

        def step(near: Array, _: float) -> tuple[Draft, Array]:
            moved = runner.run(self._minorant(near))
            return moved, moved.arrays["precoder"]

        share = max(scanned.keys() - {0.0}, key=lambda one: _value(scanned[one]), default=0.0)
        start = scanned[share].arrays["precoder"] if share else peak
        silent, proof = runner.run(self._silent), Draft({}, max(limits())[0])
        return descend(self, step, start, proof, silent) or routes.combine(silent, proof)

    def _minorant(self, near: Array) -> Formulation:
        """A concave objective that is below the smallest SINR, and touches it at ``near``."""
        near = near if near.any() else self._start
        now = np.maximum(self._sinr(near), self._least)
        cones, level = self._cones(near, now), variable((), now.min(), name="level")
        below = cp.square(cones.unwanted) + level * (1 / now) <= 2 * cones.wanted
        return self._within_budget(cones, level, below, unit=max(now.min(), self._floor))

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
        if self.constraints and self._batch:
            floors = self._with(_constraints=())._users[1]
        else:
            floors = self._users[1]
        if not len(cut_off := np.argwhere(np.isinf(floors))):
            return []
        return [
            f"No signal reaches user {cut_off[0, -1]}, so the smallest SINR is 0 whatever is sent. "
            "Leave that user out."
        ]


def _value(draft: Draft) -> float:
    if draft.value is None:
        raise SolverError("The model gave no value.")
    return draft.value
