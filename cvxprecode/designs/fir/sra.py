"""Stochastic robust approximation: the FIR precoder that is best on average."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any, ClassVar

import cvxpy as cp
import numpy as np

from ... import checks
from ...channels.fading import correlation_matrix
from ...checks import Array
from ...core.fields import Field, NonNegative
from ...core.textbook.lines import ScriptLines
from ...numerics.convolution import convolution_matrix, error_gram
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import energy, psd_root
from ...numerics.ridge import Modes, ridge_inverse
from ...solving.formulation import Formulation
from .filter_design import FIRDesign, unit_pulses
from .modal_basis import filter_model, filter_variable, row_space_model

Correlation = Annotated[Any, Field(checks.array)]


class SRA(FIRDesign):
    r"""The FIR precoder of least mean error. On one tap it is regularised zero forcing.

    Stochastic robust approximation takes the true channel as an estimate plus a random error
    $\tilde\Gamma$ of zero mean. The problem, (8) of the robust Bezout paper, is

    $$\min_F \|\Gamma F - E\|_F^2 + \|R^{1/2} F\|_F^2.$$

    - $F$: the precoder's taps, stacked, with one column for each stream.
    - $\Gamma$: the convolution matrix of the channel estimate $H$.
    - $E$: the response that is wanted, a unit pulse at each stream's receiver and delay.
    - $R$: the mean of $\tilde\Gamma^H \tilde\Gamma$, for the error $\tilde\Gamma$ in $\Gamma$.

    Its closed form (9) is $F = (\Gamma^H \Gamma + R)^{-1} \Gamma^H E$.
    For independent errors $R$ is ``taps * rx * error_std**2`` times the identity. As printed, the
    factor counts one tap fewer.

    Args:
        channel: The channel estimate, ``(..., taps, rx, tx)``.
        error_std: The error's standard deviation per complex coefficient.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``.
        tap_correlation: The error's correlation across taps, as in ``kronecker_channel``: a
            matrix, the first column of a Toeplitz one, or ρ for ``ρ^|i-j|``.
        tx_correlation: The same, across transmit antennas.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _: KW_ONLY
    error_std: NonNegative
    tap_correlation: Correlation = None
    tx_correlation: Correlation = None

    _proved: ClassVar = True
    _searches_batches: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        stacked = precoder.reshape(*self._batch, -1, precoder.shape[-1])
        return energy(self._residual(precoder), (-1, -2)) + energy(self._spread(stacked), (-1, -2))

    def _formula(self) -> Array:
        return self._taps(self._inverse(self._pulses))

    @ScriptLines(
        normalise="""
        precoder_unit = 1 / (np.abs(H).max() or 1)
        H, R_root = H * precoder_unit, R_root * precoder_unit
        """
    )
    def _textbook(self) -> Formulation:
        H, order, delays = self.channel, self.order, self._chosen_delays
        R_root = self._spread(np.eye((order + 1) * H.shape[-1]))

        Gamma = convolution_matrix(H, order + 1)
        E = unit_pulses(len(Gamma), delays)
        F = cp.Variable((Gamma.shape[1], E.shape[1]), complex=True)
        mean_error = cp.sum_squares(Gamma @ F - E) + cp.sum_squares(R_root @ F)
        return Formulation(cp.Minimize(mean_error), precoder=F)

    def _model(self) -> Formulation:
        stacked, response = filter_variable(
            self._gamma, self.channel.shape[1], self._weakest_spread
        )
        return filter_model(self._cost(stacked, response), stacked, self._shapes["precoder"])

    def _cost(self, stacked: cp.Expression, response: cp.Expression) -> cp.Expression:
        return cp.sum_squares(response - self._pulses) + cp.sum_squares(self._spread(stacked))

    def _free_model(self) -> Formulation:
        if np.ndim(self._error_root):  # correlated errors can favour any direction
            return self._model()
        shape = self._shapes["precoder"]
        return row_space_model(self._gamma, self._cost, shape, self._weakest_spread)

    def _printed(self) -> Array:
        taps = self.channel.shape[-3]
        return self._taps(self._inverse(self._pulses, factor=(taps - 1) / taps))

    def _least_squares(self) -> LeastSquares:
        return LeastSquares([Block(fit=self._gamma, target=self._pulses, ridge=self._error_gram)])

    def _inverse(self, targets: Array, factor: float = 1.0) -> Array:
        """(9), with ``factor`` times R."""
        gamma = self._gamma
        if isinstance(self._error_gram, float):
            return ridge_inverse(gamma, targets, factor * self._error_gram)
        # (8) as one least-squares problem, which holds also where R is singular.
        root = np.sqrt(factor) * self._error_root
        tall = np.concatenate([gamma, np.broadcast_to(root, self._batch + root.shape)], axis=-2)
        zeros = np.zeros((*targets.shape[:-2], len(root), targets.shape[-1]))
        return Modes.of(tall).inverse(np.concatenate([targets, zeros], axis=-2))

    def _stream_costs(self, targets: Array) -> Array:
        stacked = self._inverse(targets)
        return energy(self._gamma @ stacked - targets, -2) + energy(self._spread(stacked), -2)

    def _spread(self, stacked: Any) -> Any:
        """R^(1/2) F, for an array or a cvxpy variable."""
        root = self._error_root
        return root @ stacked if np.ndim(root) else float(root) * stacked

    def _prepare(self) -> dict[str, Any]:
        self._correlations()
        return super()._prepare()

    def _correlations(self) -> tuple[Array, Array] | None:
        if self.tap_correlation is None and self.tx_correlation is None:
            return None
        taps, _, tx = self.channel.shape[-3:]
        return (
            correlation_matrix(self.tap_correlation, "tap_correlation", taps),
            correlation_matrix(self.tx_correlation, "tx_correlation", tx),
        )

    @cached_property
    def _error_gram(self) -> Any:
        """R: block Toeplitz (section 3.3), or a number if the errors are independent."""
        taps, rx, _ = self.channel.shape[-3:]
        if (correlations := self._correlations()) is None:
            return taps * rx * self.error_std**2
        in_time = error_gram(correlations[0], self.order + 1)
        return rx * self.error_std**2 * np.kron(in_time, correlations[1])

    @cached_property
    def _error_root(self) -> Any:
        gram = self._error_gram
        return psd_root(gram) if np.ndim(gram) else np.sqrt(gram)

    @property
    def _weakest_spread(self) -> float:
        root = self._error_root
        return float(max(np.linalg.eigvalsh(root)[0], 0.0) if np.ndim(root) else root)

    def _memory(self, route: Any) -> float:
        independent = self.tap_correlation is None and self.tx_correlation is None
        side = 0 if independent else (self.order + 1) * self.channel.shape[-1]
        copies = np.prod(self._batch) if route == "closed_form" else 15 * self.channel.shape[-2]
        return super()._memory(route) + 100.0 * side**2 * copies
