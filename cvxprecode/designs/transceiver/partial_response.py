"""Robust partial-response signalling: a pre-equaliser, a gain and a Gaussian-integer target."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.assessment import excess
from ...core.constraints import Constraint
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...numerics.convolution import convolution_matrix
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Arrays, Draft, Formulation
from ...solving.solver import Settings
from ...solving.tolerance import TOLERANCE
from . import partial_response_model as tuned
from .equalizer_design import FILTER, EqualizerDesign
from .target_search import Found, search


class PartialResponse(EqualizerDesign):
    r"""The pre-equaliser of least mean squared error towards a partial-response target.

    The receiver only scales what it gets. What it should see is the sent sequence filtered by a
    short target, which a modulo precoder undoes. The problem, (14) of the partial-response paper,
    is

    $$\min_{P, \alpha, T} \frac{\|\alpha G P - T\|^2 + \alpha^2 \|R^{1/2} P\|^2}{L}
    + \alpha^2 \sigma^2 \quad \text{subject to} \quad \|P\|^2 \le L E, \qquad |\det T(0)| = 1.$$

    - $P$: the pre-equaliser's taps, stacked, with one column for each of the $L$ streams.
    - $\alpha$: the receiver's gain, which is not negative.
    - $T$: the target, a short filter of Gaussian integers with the first tap $T(0)$.
    - $G$: the convolution matrix of the channel estimate $H$.
    - $R$: the mean of $\tilde G^H \tilde G$, for the error $\tilde G$ in $G$.
    - $\sigma^2, E$: the noise variance, and the transmit energy per stream.

    The textbook model takes the target as given or as the search found it. It is then convex in
    $W = \alpha P$ and $\alpha$, and that step is exact. With a function of ``v`` it is posed in $P$
    itself, at the gain that ``solve()`` finds.

    For a given target the closed form (19) is $\alpha P = (G^H G + R + \zeta I)^{-1} G^H T$ with
    $\zeta = \sigma^2 / E$. As printed under (20), $\zeta$ is $L$ times smaller. The search for the
    target is local, so its result is "feasible", with a bound that holds for every target.

    Args:
        channel: The channel estimate, ``(..., taps, rx, tx)``. Each receive antenna has a stream.
        noise: The noise variance $\sigma^2$ per receive antenna.
        energy: The transmit energy $E$ per stream and symbol.
        order: The filter's length minus one. The default is the channel's.
        delay: Where the target starts in the filtered channel. The default is the middle.
        feedback_taps: The target's length minus one. The default is 0, or that of a given target.
        target: ``(feedback_taps + 1, streams, streams)``, ``"identity"`` for full response, or
            ``None`` to search.
        error_std: The standard deviation of independent errors on each complex coefficient.
        error_covariance: Instead, the ``(taps, taps)`` covariance of each antenna pair's error.

    A solution has ``precoder`` ``(order + 1, tx, streams)``, ``gain`` and ``target``.
    """

    _proved: ClassVar = True

    def _objective(self, precoder: Array, gain: Array, target: Array) -> Array:
        return np.mean(sum(self._errors(precoder, gain, target).values()), axis=-1)

    def _formula(self) -> Draft:
        arrays = self._normalized(self._equalizer[0])
        draft = Draft(arrays, prices={"energy": arrays["gain"] ** 2 * self.noise / self.energy})
        return self._over_targets(draft, self._search)

    def _printed(self) -> Arrays:
        return self._normalized(self._equalize(self.noise / (self._streams * self.energy))[0])

    def _normalized(self, filters: Array) -> Arrays:
        """(19) and (20): the gain is what brings αP down to the budget."""
        filters = filters.reshape(self.channel.shape[:-3] + filters.shape[1:])
        scaled = filters @ self._target.reshape(*self._batch, -1, self._streams)
        gain = np.sqrt(energy(scaled, (-1, -2)) / self._typical_power)
        precoder = ratio(scaled, gain[..., None, None])
        precoder = precoder.reshape(self._batch + self._shapes["precoder"])
        return {"precoder": precoder, "gain": gain, "target": self._target}

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._at_best_gain if self._has_functions else self._with_gain

    @ScriptLines(
        normalise="""
        gain, precoder_unit = np.abs(H).max() or 1, np.sqrt(E)
        H, R_root, noise, E = H / gain, R_root / gain, noise / (gain**2 * E), 1
        """
    )
    def _with_gain(self) -> Formulation:
        H, order, delay, target = self.channel, self.order, self.delay, self._target
        R_root, noise, E = self._error_root, self.noise, self.energy

        G, L = convolution_matrix(H, order + 1), H.shape[1]
        T = np.eye(len(G), len(target) * L, -delay * L) @ target.reshape(-1, L)
        W = cp.Variable((G.shape[1], L), complex=True)  # alpha times the precoder
        alpha = cp.Variable(nonneg=True)
        error = (cp.sum_squares(G @ W - T) + cp.sum_squares(R_root @ W)) / L + noise * alpha**2
        constraints = [cp.norm(W, "fro") <= np.sqrt(L * E) * alpha]
        return Formulation(cp.Minimize(error), constraints, precoder=W, divisor=alpha)

    @ScriptLines(
        normalise="""
        gain, precoder_unit = np.abs(H).max() or 1, np.sqrt(E)
        H, R_root, noise, E = H / gain, R_root / gain, noise / (gain**2 * E), 1
        alpha = alpha * gain * precoder_unit
        """
    )
    def _at_best_gain(self) -> Formulation:
        H, order, delay, target = self.channel, self.order, self.delay, self._target
        R_root, noise, E = self._error_root, self.noise, self.energy
        alpha = self.solve().gain

        G, L = convolution_matrix(H, order + 1), H.shape[1]
        T = np.eye(len(G), len(target) * L, -delay * L) @ target.reshape(-1, L)
        P = cp.Variable((G.shape[1], L), complex=True)
        miss = cp.sum_squares(alpha * G @ P - T) + cp.sum_squares(alpha * R_root @ P)
        constraints = [cp.norm(P, "fro") <= np.sqrt(L * E)]
        return Formulation(cp.Minimize(miss / L + noise * alpha**2), constraints, precoder=P)

    def _model(self) -> Formulation:
        at_one_gain = self._has_functions and not self._relaxing  # a bound needs every gain
        return tuned.model(self, self._target, self.solve().gain if at_one_gain else None)

    def _model_near(self, precoder: Array) -> Formulation:
        gain = float(self._complete(precoder)["gain"])
        return tuned.model(self, self._target, gain)

    def _solve(self, runner: Runner) -> Draft:
        if self.target is None and "_search" not in vars(self):
            vars(self)["_search"] = search(self, runner.settings)  # within the user's time limit
        found, target = self._search, self._target
        if self._has_functions:
            draft, least_penalty = tuned.over_gains(self, target, runner)
            return self._over_targets(draft, found, least_penalty)
        # A sweep keeps the model of a method, which it must not do while the target can change.
        model = self._model if found is None else tuned.model(self, target)
        return self._over_targets(runner.run(model), found)

    def _least_squares(self) -> LeastSquares:
        ridge = np.kron(self._error_gram, np.eye(self.channel.shape[-1]))
        wanted = self._placed(self._target).reshape(-1, self._streams)
        block = Block(fit=self._gamma, target=wanted, ridge=ridge, budget=self._typical_power)
        streams = self._streams
        return LeastSquares(
            [block], weight=1 / streams, gain_cost=streams * self.noise, budget_name="energy"
        )

    def _from_blocks(self, blocks: list[Array], gain: float) -> Arrays:
        precoder = ratio(blocks[0], gain).reshape(self._shapes["precoder"])
        return {"precoder": precoder, "target": self._target}

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        draft = super()._constrained_formula(start)
        # The multiplier is that of the whole budget, and the argument is per stream.
        prices = {**draft.prices, "energy": self._streams * draft.prices["energy"]}
        return self._over_targets(dataclasses.replace(draft, prices=prices), self._search)

    # The target.

    @cached_property
    def _search(self) -> Found | None:
        return None if self.target is not None else search(self, Settings())

    @cached_property
    def _target(self) -> Array:
        """The target that was given or found, with the batch's axes."""
        shape = self._batch + self._shapes["target"]
        if self._search is not None:
            return self._search.target
        if isinstance(self.target, str):
            identity = np.eye(shape[-3] * self._streams, self._streams, dtype=complex)
            return np.broadcast_to(identity.reshape(shape[-3:]), shape)
        return np.broadcast_to(self.target, shape)

    def _over_targets(self, draft: Draft, found: Found | None, least_penalty: float = 0.0) -> Draft:
        """After a search, only the determinant bound holds for the problem as posed."""
        if found is None:
            return draft
        # A model that misses the optimum even for its own target is no reference for a verdict.
        solved = draft.value is None or excess(self, draft.value, draft.bound) <= TOLERANCE
        return dataclasses.replace(draft, bound=found.bound + least_penalty, local=bool(solved))

    # Any design, measured in NumPy.

    def _complete(self, precoder: Array, gain: Any = None, target: Any = None) -> Arrays:
        target = self._target if target is None else target
        if gain is None:
            power, correlation = self._moments(precoder, target)
            gain = np.maximum(correlation, 0.0) / power
        return {"precoder": precoder, "gain": np.asarray(gain), "target": target}

    def _violations(self, precoder: Array, gain: Array, target: Array) -> dict[str, Any]:
        allowed = np.rint(target) if self.target is None else self._target
        # The determinant is a Gaussian integer, so its squared size is whole.
        volume = np.rint(np.abs(np.linalg.det(allowed[..., 0, :, :])) ** 2)
        return {
            "energy": energy(precoder, FILTER) / self._typical_power - 1,
            "gain": np.where(gain < 0, 1.0, 0.0),
            "target": np.maximum(np.abs(target - allowed).max(axis=FILTER), np.abs(volume - 1)),
        }

    def _metrics(self, precoder: Array, gain: Array, target: Array) -> dict[str, Any]:
        parts = self._errors(precoder, gain, target)
        metrics = {"mse": sum(parts.values()), **parts, "delay": np.full(self._batch, self.delay)}
        if self._search is not None:
            metrics["search_complete"] = self._search.complete
        return metrics

    def _advice(self, solution: Solution) -> list[str]:
        if self._search is None or self._search.complete.all():
            return []
        return [
            "The search for the target reached its work limit (see metrics['search_complete']). "
            "The target is valid, but a change to one column might still improve it. Use fewer "
            "feedback_taps for an exact search."
        ]

    @property
    def _has_functions(self) -> bool:
        return not all(isinstance(one, Constraint) for one in (*self.constraints, *self._penalties))

    @property
    def _exact_model(self) -> bool:  # type: ignore[override]
        return self.target is not None
