"""Worst-case robust approximation: the FIR precoder that is best under the worst error."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.fields import NonNegative
from ...core.textbook.lines import ScriptLines
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import energy
from ...numerics.ridge import Modes, ridge_inverse, worst_case_weight
from ...solving.formulation import Draft, Formulation, norm
from . import wcra_dual
from .filter_design import FIRDesign, unit_pulses
from .modal_basis import filter_model, filter_variable, row_space_model


class WCRA(FIRDesign):
    r"""The FIR precoder of least worst-case error, over $\|\tilde\Gamma\| \le \alpha$.

    Worst-case robust approximation, (11) of the robust Bezout paper, is

    $$\min_F \sum_j \|\Gamma f_j - e_j\| + \alpha \|f_j\|.$$

    - $f_j$: column $j$ of $F$, the stacked taps of the filter for stream $j$.
    - $\Gamma$: the convolution matrix of the channel estimate $H$.
    - $e_j$: column $j$ of $E$, a unit pulse at that stream's receiver and delay.
    - $\alpha$: the largest spectral norm of the error in $\Gamma$.

    The optimum is $f = (\Gamma^H \Gamma + \mu I)^{-1} \Gamma^H e$ with
    $\mu = \alpha \|\Gamma f - e\| / \|f\|$. It is the Bezout inverse for a small $\alpha$, and zero
    from $\alpha \ge \|\Gamma^H e\|$. As printed, (12) has $\mu = \alpha$, which solves the problem
    with both norms squared.

    Args:
        channel: The channel estimate, ``(..., taps, rx, tx)``.
        radius: α, the largest spectral norm of the error in the convolution matrix.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _: KW_ONLY
    radius: NonNegative

    _proved: ClassVar = True
    _searches_batches: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        return self._worst_errors(precoder).sum(axis=-1)

    def _formula(self) -> Array:
        return self._taps(self._inverse(self._pulses))

    @ScriptLines(
        normalise="""
        precoder_unit = 1 / (np.abs(H).max() or 1)
        H, alpha = H * precoder_unit, alpha * precoder_unit
        """
    )
    def _textbook(self) -> Formulation:
        H, order, delays, alpha = self.channel, self.order, self._chosen_delays, self.radius

        Gamma = convolution_matrix(H, order + 1)
        E = unit_pulses(len(Gamma), delays)
        F = cp.Variable((Gamma.shape[1], E.shape[1]), complex=True)
        worst_errors = cp.norm(Gamma @ F - E, axis=0) + alpha * cp.norm(F, axis=0)
        return Formulation(cp.Minimize(cp.sum(worst_errors)), precoder=F)

    def _model(self) -> Formulation:
        stacked, response = filter_variable(self._gamma, self.channel.shape[1], self.radius)
        return filter_model(self._cost(stacked, response), stacked, self._shapes["precoder"])

    def _cost(self, stacked: cp.Expression, response: cp.Expression) -> cp.Expression:
        return cp.sum(norm(response - self._pulses, axis=0) + self.radius * norm(stacked, axis=0))

    def _free_model(self) -> Formulation:
        shape = self._shapes["precoder"]
        return row_space_model(self._gamma, self._cost, shape, self.radius)

    def _printed(self) -> Array:
        return self._taps(ridge_inverse(self._gamma, self._pulses, self.radius))

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return wcra_dual.solve(self, self._gamma, self._pulses, self.radius)

    def _inverse(self, targets: Array) -> Array:
        modes = Modes.of(self._gamma)
        return modes.inverse(targets, worst_case_weight(modes, targets, self.radius))

    def _worst_errors(self, precoder: Array) -> Array:
        nominal = np.sqrt(energy(self._residual(precoder), -2))
        return nominal + self.radius * np.sqrt(energy(precoder, (-2, -3)))

    def _stream_costs(self, targets: Array) -> Array:
        stacked = self._inverse(targets)
        nominal = np.sqrt(energy(self._gamma @ stacked - targets, -2))
        return nominal + self.radius * np.sqrt(energy(stacked, -2))

    @property
    def _weakest_spread(self) -> float:
        return self.radius

    def _metrics(self, precoder: Array) -> dict[str, Any]:
        return super()._metrics(precoder) | {"worst_error": self._worst_errors(precoder)}

    @property
    def _floor(self) -> float:
        """The objective is an amplitude, so this is the root of the usual floor."""
        return 1e-3 * self._baseline
