"""The FIR precoder that is best under the worst error on the channel's taps."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.fields import NonNegative
from ...core.textbook.lines import ScriptLines
from ...numerics.convolution import convolution_matrix
from ...numerics.ridge import Modes
from ...numerics.worst_error import worst_tap_error
from ...solving.formulation import Draft, Formulation
from ...solving.strategies import Solver, solve_once
from . import s_lemma
from .filter_design import FIRDesign, unit_pulses


class StructuredWCRA(FIRDesign):
    r"""The FIR precoder of least worst-case error, over tap errors $\|\Delta H\|_F \le \rho$.

    ``WCRA`` guards against every matrix near $\Gamma$, though most are the convolution matrix of
    no channel. Here the error is on the taps themselves:

    $$\min_F \sum_j \max_{\|\Delta H\|_F \le \rho} \|(\Gamma + \Delta\Gamma) f_j - e_j\|.$$

    - $f_j$: column $j$ of $F$, the stacked taps of the filter for stream $j$.
    - $\Gamma, \Delta\Gamma$: the convolution matrices of the channel estimate $H$ and its error.
    - $e_j$: column $j$ of $E$, a unit pulse at that stream's receiver and delay.
    - $\rho$: the largest Frobenius norm of the error $\Delta H$.

    The textbook model replaces each maximum by the two matrix inequalities of the S-lemma. That
    step is exact.

    Write $f$ as $\Phi$, taps by antennas, and $\Gamma f - e$ as $R$, samples by receivers. By the
    S-lemma the worst case is exactly the least $\tau \ge \lambda + \operatorname{tr}\Theta$ with

    $$\begin{bmatrix} C & \rho\Phi \\ \rho\Phi^H & \lambda I \end{bmatrix} \succeq 0, \qquad
    \begin{bmatrix} \tau I - \sum_l S_l C S_l^T & R \\ R^H & \Theta \end{bmatrix} \succeq 0,$$

    where $S_l$ delays by $l$ samples, for each tap $l$. There is no closed form. ``evaluate`` needs
    no solver: it gives any precoder's ``metrics["worst_error"]`` per stream, and in
    ``metrics["worst_channel_error"]``, ``(streams, taps, rx, tx)``, the errors that attain them.

    Args:
        channel: The channel estimate, ``(..., taps, rx, tx)``.
        radius: ρ, the largest Frobenius norm of the error over all taps and antennas.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``, which
            ranks the delays by the worst case of regularised inverses.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _: KW_ONLY
    radius: NonNegative

    _exact_model: ClassVar = True
    _cost_caveat: ClassVar = " (Both figures are upper limits.)"

    def _objective(self, precoder: Array) -> Array:
        return self._worst(precoder, self._residual(precoder))[0].sum(axis=-1)

    @ScriptLines(
        normalise="""
        precoder_unit = 1 / (np.abs(H).max() or 1)
        H, rho = H * precoder_unit, rho * precoder_unit
        """
    )
    def _textbook(self) -> Formulation:
        H, order, delays, rho = self.channel, self.order, self._chosen_delays, self.radius

        taps, rx, tx = H.shape
        Gamma = convolution_matrix(H, order + 1)
        E = unit_pulses(len(Gamma), delays)
        shifts = [np.eye(taps + order, order + 1, -tap) for tap in range(taps)]
        F = cp.Variable((Gamma.shape[1], rx), complex=True)
        tau, lam = cp.Variable(rx, name="tau"), cp.Variable(rx, name="lam")
        C = [cp.Variable((order + 1, order + 1), hermitian=True) for _ in range(rx)]
        Theta = [cp.Variable((rx, rx), hermitian=True) for _ in range(rx)]
        constraints = []
        for j in range(rx):
            Phi = cp.reshape(F[:, j], (order + 1, tx), order="C")
            R = cp.reshape(Gamma @ F[:, j] - E[:, j], (taps + order, rx), order="C")
            room = tau[j] * np.eye(taps + order) - sum(S @ C[j] @ S.T for S in shifts)
            constraints += [
                cp.bmat([[C[j], rho * Phi], [rho * Phi.H, lam[j] * np.eye(tx)]]) >> 0,
                cp.bmat([[room, R], [R.H, Theta[j]]]) >> 0,
                lam[j] + cp.real(cp.trace(Theta[j])) <= tau[j],
            ]
        return Formulation(cp.Minimize(cp.sum(tau)), constraints, precoder=F)

    def _model(self, near: Array | None = None) -> Formulation:
        if near is None:
            errors = self._stream_costs(self._pulses)
        else:
            errors = self._worst(near, self._residual(near))[0]
        shape, sizes = self._shapes["precoder"], np.maximum(errors, 1e-4)
        return s_lemma.worst_case_model(self._gamma, self._pulses, self.radius, shape, sizes, near)

    def _solve(self, runner: Solver) -> Draft:
        return solve_once(runner, self._model, lambda last: self._model(last.arrays["precoder"]))

    def _worst(self, precoder: Array, residual: Array) -> tuple[Array, Array]:
        """Each column's worst case, and the tap error that attains it."""
        columns = residual.swapaxes(-1, -2)
        responses = columns.reshape(*columns.shape[:-1], self._span, -1)
        return worst_tap_error(np.moveaxis(precoder, -1, -3), responses, self.radius)

    def _stream_costs(self, targets: Array) -> Array:
        """An upper limit: the least worst case among a few regularised inverses, and no filter."""
        gamma, costs = self._gamma, np.ones(targets.shape[-1])
        modes, shape = Modes.of(gamma), (*self._batch, *self._shapes["precoder"][:2], -1)
        for weight in self.radius**2 * np.array([0, 0.1, 0.3, 1, 3, 10]):
            stacked = modes.inverse(targets, weight)
            worst = self._worst(stacked.reshape(shape), gamma @ stacked - targets)[0]
            costs = np.minimum(costs, worst)
        return costs

    def _metrics(self, precoder: Array) -> dict[str, Any]:
        worst, errors = self._worst(precoder, self._residual(precoder))
        return super()._metrics(precoder) | {"worst_error": worst, "worst_channel_error": errors}

    @property
    def _floor(self) -> float:
        """The objective is an amplitude, so this is the root of the usual floor."""
        return 1e-3 * self._baseline

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        if route == "closed_form":
            return 0.0
        return super()._memory(route) + s_lemma.memory(self._shapes["precoder"], self._span)
