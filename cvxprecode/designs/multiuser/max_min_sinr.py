"""The beams that give the worst user the best SINR."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.fields import Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...numerics import duality
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Draft, Formulation
from ...solving.nonconvex import Relaxed
from ...solving.solver import Settings
from . import level_relaxation, level_search, sinr_dual
from .level_search import Levels
from .phase_invariance import FixedPhaseDesign

_NORMALISE = """
precoder_unit = np.sqrt(P)
H, P = H * precoder_unit, 1.0
"""
_BISECT = """
low, high = 0.0, P * np.sum(np.abs(G) ** 2, axis=1).min()
for _ in range(40):  # bisection: a level can be reached if its margin is not negative
    gamma.value = value = (low + high) / 2
    root.value = np.sqrt(value)
    low, high = (value, high) if problem.solve(solver=cp.CLARABEL) >= value else (low, value)
"""


class MaxMinSINR(FixedPhaseDesign):
    r"""The precoder that maximises the smallest SINR within a power budget.

    Each user has one antenna and treats the other users' streams as noise:

    $$\max_W \min_k \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + \sigma_k^2}
    \quad \text{subject to} \quad \|W\|_F^2 \le P.$$

    - $W$: the precoder, whose column $w_k$ is user $k$'s beam.
    - $h_k$: user $k$'s row of the channel $H$.
    - $\sigma_k^2$: its noise power.
    - $P$: the power budget.

    The beams are those of ``MinPower``, and the powers that balance the SINRs are a Perron
    eigenvector.

    The textbook model is one step of a bisection, since the problem is quasiconvex. For a level
    $\gamma$ it maximises the margin by which every user passes ``MinPower``'s second-order cone,
    and the level can be reached if that margin is not negative. It is posed at the optimal level.
    With a penalty, or a constraint that is not convex, it is one convex step of a local search.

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

    def _formula(self) -> Draft:
        rows, floors = self._users
        served = np.isfinite(floors).all(axis=-1)  # otherwise every precoder scores zero
        precoder = np.zeros(rows.swapaxes(-1, -2).shape, complex)
        uplink, bound = np.zeros(floors.shape), np.zeros(self._batch)
        if served.any():
            found = duality.balanced(rows[served], floors[served], self.power)
            precoder[served], uplink[served], bound[served] = found
        price = ratio(1.0, self._target_slopes(precoder, uplink).sum(axis=-1))
        return Draft({"precoder": precoder}, bound, {"power": price})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return sinr_dual.highest_level(self, self._whitened, self.power)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._textbook_step if self._penalties or self._relaxing else self._textbook_level

    @ScriptLines(normalise=_NORMALISE, solve=_BISECT)
    def _textbook_level(self) -> Formulation:
        H, sigma2, P = self._matrix, self._each_noise, self.power
        best_level = float(self.solve().objective)

        G = H / np.sqrt(sigma2)[:, None]
        users, tx = G.shape
        gamma = cp.Parameter(nonneg=True, value=best_level)
        root = cp.Parameter(nonneg=True, value=np.sqrt(best_level))
        W, margin = cp.Variable((tx, users), complex=True), cp.Variable()
        signal = cp.real(cp.sum(cp.multiply(G.T, W), axis=0))
        interference = cp.multiply(1 - np.eye(users), G @ W)
        disturbance = cp.norm(cp.hstack([interference, np.ones((users, 1))]), axis=1)
        return Formulation(
            cp.Maximize(gamma + margin),
            [root * disturbance + margin <= signal, cp.norm(W, "fro") <= np.sqrt(P)],
            precoder=W,
            powers=cp.sum(cp.abs(W) ** 2, axis=0),
        )

    @ScriptLines(normalise=_NORMALISE + "W0 = W0 / precoder_unit")
    def _textbook_step(self) -> Formulation:
        H, sigma2, P = self._matrix, self._each_noise, self.power
        W0 = np.array(self.solve().precoder)

        # One convex step, around the precoder W0 that solve() found.
        G, others = H / np.sqrt(sigma2)[:, None], 1 - np.eye(len(H))
        u = np.diag(G @ W0) / (1 + np.sum(others * np.abs(G @ W0) ** 2, axis=1))
        W = cp.Variable(W0.shape, complex=True)
        signal = cp.real(cp.sum(cp.multiply(u.conj() * G.T, W), axis=0))
        leaks = cp.multiply(others, (np.abs(u)[:, None] * G) @ W)
        # |s|^2 / n >= 2 Re(conj(u) s) - |u|^2 n for every u, with equality at u = s / n.
        sinr = 2 * signal - np.abs(u) ** 2 - cp.sum(cp.abs(leaks) ** 2, axis=1)
        return Formulation(
            cp.Maximize(cp.min(sinr)),
            [cp.norm(W, "fro") <= np.sqrt(P)],
            precoder=W,
            powers=cp.sum(cp.abs(W) ** 2, axis=0),
        )

    # The models that are solved: see sinr_cones.py, level_search.py and level_relaxation.py.

    def _model(self) -> Formulation:
        """The last cone program of the search."""
        if (levels := Levels(self, self.power)).cut_off:
            return levels.at_zero()
        found = self._solve(Runner(self, Settings())).arrays["precoder"]
        if self._penalties:
            return levels.minorant(found)
        return levels.margin(found, levels.reached(found))[0]

    def _model_near(self, precoder: Array) -> Formulation:
        levels = Levels(self, self.power)
        return levels.at_zero() if levels.cut_off or self._goal else levels.minorant(precoder)

    def _solve(self, runner: Runner) -> Draft:
        return level_search.solve(Levels(self, self.power), runner)

    def _relaxed(self, runner: Runner) -> Relaxed:
        return level_relaxation.relaxed(Levels(self, self.power), runner)

    # The rest of what the core asks for.

    @cached_property
    def _baseline(self) -> Any:
        """The common SINR without interference, up to 1: interference may hold it near there."""
        return np.minimum(self.power / self._users[1].sum(axis=-1), 1.0)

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
