"""Worst-case robust approximation: the FIR precoder that is best under the worst error."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.fields import NonNegative
from ...numerics.linalg import energy
from ...numerics.ridge import Modes, ridge_inverse, worst_case_weight
from ...solving.formulation import Formulation, norm
from .filter_design import FIRDesign


class WCRA(FIRDesign):
    r"""The FIR precoder of least worst-case error, over $\|\tilde\Gamma\| \le \alpha$.

    For each stream, (11) of the robust Bezout paper is

    $$\min_f \|\Gamma f - e\| + \alpha \|f\|.$$

    The optimum is $f = (\Gamma^H \Gamma + \mu I)^{-1} \Gamma^H e$ with
    $\mu = \alpha \|\Gamma f - e\| / \|f\|$. It is the Bezout inverse for a small $\alpha$, and zero
    from $\alpha \ge \|\Gamma^H e\|$. As printed, (12) has $\mu = \alpha$, which solves the problem
    with both norms squared.

    Args:
        channel: The known part, ``(..., taps, rx, tx)``.
        radius: α, the largest spectral norm of the error in the convolution matrix.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _: KW_ONLY
    radius: NonNegative

    _proved: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        return self._worst_errors(precoder).sum(axis=-1)

    def _formula(self) -> Array:
        return self._taps(self._inverse(self._pulses))

    def _model(self) -> Formulation:
        stacked, response = self._filter(damping=self.radius)
        errors = norm(response - self._pulses, axis=0) + self.radius * norm(stacked, axis=0)
        return self._formulation(cp.sum(errors), stacked)

    def _printed(self) -> Array:
        return self._taps(ridge_inverse(self._gamma, self._pulses, self.radius))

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

    def _metrics(self, precoder: Array) -> dict[str, Any]:
        return super()._metrics(precoder) | {"worst_error": self._worst_errors(precoder)}

    @property
    def _floor(self) -> float:
        """The objective is an amplitude, so this is the root of the usual floor."""
        return 1e-3 * self._baseline
