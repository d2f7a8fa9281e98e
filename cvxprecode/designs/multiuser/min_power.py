"""The beams of least power that give every user its SINR."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.runner import Runner
from ...core.textbook.lines import ScriptLines
from ...numerics import duality
from ...numerics.linalg import energy
from ...solving.formulation import Draft, Formulation
from ...solving.nonconvex import Relaxed, relax
from ...solving.solver import LOCK
from . import power_search, sinr_dual
from .phase_invariance import FixedPhaseDesign
from .sinr_design import PerUser

_NORMALISE = """
precoder_unit = np.sqrt(np.sum(gamma * sigma2 / np.sum(np.abs(H) ** 2, axis=1)))
H, objective_unit = H * precoder_unit, precoder_unit**2
"""


class MinPower(FixedPhaseDesign):
    r"""The precoder of least total power that meets an SINR target at every user.

    Each user has one antenna and treats the other users' streams as noise:

    $$\min_W \|W\|_F^2 \quad \text{subject to} \quad
    \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + \sigma_k^2} \ge \gamma_k.$$

    - $W$: the precoder, whose column $w_k$ is user $k$'s beam.
    - $h_k$: user $k$'s row of the channel $H$.
    - $\sigma_k^2$: its noise power.
    - $\gamma_k$: its SINR target.

    By uplink-downlink duality $w_k \propto (I + \sum_j q_j h_j^H h_j / \sigma_j^2)^{-1} h_k^H$,
    where the powers $q$ meet the same targets in the uplink. ``prices["sinr"]`` is the power saved
    per unit by which a target is lowered.

    The textbook model takes $h_k w_k$ real, which makes each target a second-order cone. That is
    exact, since turning a beam's phase changes no SINR. Under a constraint that is not convex it is
    the semidefinite relaxation, in $X_k = w_k w_k^H$, which is exact where each $X_k$ has rank one.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        sinr: The targets, linear: one number or ``(..., users)``.
        noise: The noise power: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _: KW_ONLY
    sinr: PerUser

    _proved: ClassVar = True
    _instead: ClassVar = {"rates": "Its targets are rates already: give sinr=2 ** rate - 1."}

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return energy(precoder, (-1, -2))

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"sinr": (1 - self._sinr(precoder) / self.sinr).max(axis=-1)}

    def _formula(self) -> Draft:
        precoder, uplink = power_search.within_reach(self, self._targets, duality.least_power)
        if self.constraints:
            precoder = self._allowed @ precoder
        slopes = self._target_slopes(precoder, uplink)
        return Draft({"precoder": precoder}, prices={"sinr": self._as_given(slopes)})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        found = sinr_dual.least_power(self, self._whitened, self._targets, self._formula)
        return self._priced_as_given(found)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._textbook_relaxation if self._needs_covariances else self._textbook_cones

    @ScriptLines(normalise=_NORMALISE)
    def _textbook_cones(self) -> Formulation:
        H, gamma, sigma2 = self._matrix, self._targets, self._each_noise

        G = H / np.sqrt(sigma2)[:, None]
        users, tx = G.shape
        W = cp.Variable((tx, users), complex=True)
        signal = cp.real(cp.sum(cp.multiply(G.T, W), axis=0))
        interference = cp.multiply(1 - np.eye(users), G @ W)
        disturbance = cp.norm(cp.hstack([interference, np.ones((users, 1))]), axis=1)
        return Formulation(
            cp.Minimize(cp.sum_squares(W)),
            [cp.multiply(np.sqrt(gamma), disturbance) <= signal],
            precoder=W,
            powers=cp.sum(cp.abs(W) ** 2, axis=0),
        )

    @ScriptLines(normalise=_NORMALISE)
    def _textbook_relaxation(self) -> Formulation:
        H, gamma, sigma2 = self._matrix, self._targets, self._each_noise

        G = H / np.sqrt(sigma2)[:, None]
        users, tx = G.shape
        X = [cp.Variable((tx, tx), hermitian=True) for _ in range(users)]
        constraints = [Xk >> 0 for Xk in X]
        for k, g in enumerate(G):
            received = [cp.real(g @ Xj @ g.conj()) for Xj in X]
            constraints += [received[k] >= gamma[k] * (sum(received) - received[k] + 1)]
        powers = cp.hstack([cp.real(cp.trace(Xk)) for Xk in X])
        return Formulation(cp.Minimize(cp.sum(powers)), constraints, covariances=X, powers=powers)

    # The models that are solved: see sinr_cones.py and power_search.py.

    def _model(self) -> Formulation:
        return power_search.model(self, self._targets, self._witness, any_phase=False)

    def _model_near(self, precoder: Array) -> Formulation:
        witness = self._witness  # raises for a user whom no signal reaches, who has no cone
        near = precoder if precoder.any() else witness
        return power_search.model(self, self.sinr, near, any_phase=True)

    def _solve(self, runner: Runner) -> Draft:
        found = power_search.solve(self, runner, self._targets, self._model, self._witness)
        return self._priced_as_given(found)

    def _relaxed(self, runner: Runner) -> Relaxed:
        with LOCK:
            model = power_search.model(
                self, self.sinr, self._witness, any_phase=bool(self._set_aside)
            )
        return relax(runner, model)

    # The rest of what the core asks for.

    def _prepare(self) -> None:
        super()._prepare()
        self._check_per_user("sinr")

    @cached_property
    def _targets(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.sinr)

    @cached_property
    def _witness(self) -> Array:
        """A precoder that shows the targets to be within reach, and gives the model its sizes."""
        found = power_search.within_reach(self, self._targets, duality.feasible_precoder)
        return self._allowed @ found if self.constraints else found

    @cached_property
    def _baseline(self) -> Any:
        """The power that the targets would take without interference."""
        floors = self._users[1]
        return (self._targets * np.where(np.isfinite(floors), floors, 0.0)).sum(axis=-1)

    @property
    def _expected_power(self) -> Any:
        return self._baseline

    def _as_given(self, each: Array) -> Any:
        """A multiplier for each user, added up where they share one target."""
        shape = np.shape(self.sinr)
        return each if shape[-1:] == each.shape[-1:] else each.sum(axis=-1, keepdims=bool(shape))

    def _priced_as_given(self, draft: Draft) -> Draft:
        each = np.atleast_1d(draft.prices["sinr"])
        return dataclasses.replace(draft, prices={**draft.prices, "sinr": self._as_given(each)})
