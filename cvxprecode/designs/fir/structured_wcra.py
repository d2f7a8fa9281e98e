"""The FIR precoder that is best under the worst error on the channel's taps."""

from contextlib import suppress
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import assessment
from ...core.fields import NonNegative
from ...core.runner import Runner
from ...errors import SolverError
from ...numerics.linalg import energy
from ...numerics.ridge import Modes
from ...numerics.worst_error import worst_tap_error
from ...solving.formulation import Draft, Formulation, norm, variable
from ...solving.real_form import embed, stack_parts
from .filter_design import FIRDesign

# Antennas that share one matrix inequality. Its cost grows as the sixth power of its side.
_GROUP = 8


class StructuredWCRA(FIRDesign):
    r"""The FIR precoder of least worst-case error, over tap errors $\|\Delta H\|_F \le \rho$.

    ``WCRA`` guards against every matrix near $\Gamma$, though most are the convolution matrix of
    no channel. Here the error is on the taps themselves, and for each stream the problem is

    $$\min_f \max_{\|\Delta H\|_F \le \rho} \|(\Gamma + \Delta\Gamma) f - e\|.$$

    Write $f$ as $\Phi$, taps by antennas, and $\Gamma f - e$ as $R$, samples by receivers. By the
    S-lemma the worst case is exactly the least $\tau \ge \lambda + \operatorname{tr}\Theta$ with

    $$\begin{bmatrix} C & \rho\Phi \\ \rho\Phi^H & \lambda I \end{bmatrix} \succeq 0, \qquad
    \begin{bmatrix} \tau I - \sum_l S_l C S_l^T & R \\ R^H & \Theta \end{bmatrix} \succeq 0,$$

    where $S_l$ delays by $l$ samples, for each tap $l$. There is no closed form. ``evaluate`` needs
    no solver: it gives any precoder's ``metrics["worst_error"]`` per stream, and in
    ``metrics["worst_channel_error"]``, ``(streams, taps, rx, tx)``, the errors that attain them.

    Args:
        channel: The known part, ``(..., taps, rx, tx)``.
        radius: ρ, the largest Frobenius norm of the error over all taps and antennas.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``, which
            ranks the delays by the worst case of regularised inverses.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _: KW_ONLY
    radius: NonNegative

    _cost_caveat: ClassVar = " (Both figures are upper limits.)"

    def _objective(self, precoder: Array) -> Array:
        return self._worst(precoder, self._residual(precoder))[0].sum(axis=-1)

    def _model(self, near: Array | None = None) -> Formulation:
        """The semidefinite program in the filter, or in a small change to the filter ``near``."""
        stacked, response = self._filter(self.radius)
        if self.radius == 0:
            return self._formulation(cp.sum(norm(response - self._pulses, axis=0)), stacked)
        # A small radius has a small optimum, so the residual gets a variable of that size.
        if near is None:
            sizes = np.maximum(self._stream_costs(self._pulses), 1e-4)
        else:
            sizes = np.maximum(self._worst(near, self._residual(near))[0], 1e-4)
            start, steps = near.reshape(stacked.shape), np.diag(sizes)
            stacked, response = start + stacked @ steps, self._gamma @ start + response @ steps
        (length, tx, rx), worst, rules = self._shapes["precoder"], [], []
        for stream, size in enumerate(sizes):
            residual = variable((self._span, rx), size, name="residual", complex=True)
            nominal = response[:, stream] - self._pulses[:, stream]
            filters = cp.reshape(stacked[:, stream], (length, tx), order="C")
            limit, holds = self._s_lemma(filters, residual, size)
            worst.append(limit)
            rules += [cp.vec(residual, order="C") == nominal, *holds]
        return self._formulation(cp.sum(cp.hstack(worst)), stacked, *rules, unit=sizes.sum())

    def _solve(self, runner: Runner) -> Draft:
        """ΓF - E is a small difference of large terms. If that costs the proof, solve around it."""
        draft = runner.run(self._model)
        if not assessment.is_optimal(self, draft):
            with suppress(SolverError):
                again = runner.run(self._model(draft.arrays["precoder"]))
                if assessment.is_optimal(self, again):
                    return again
        return draft

    def _filter(self, damping: float = 0.0) -> tuple[cp.Expression, cp.Expression]:
        """F and ΓF. Here even Γ's null space is of use, so it is sized like the whole filter."""
        gamma = self._gamma
        left, singular, right = np.linalg.svd(gamma)
        size = np.sqrt(energy(Modes.of(gamma).inverse(self._pulses, damping**2), 0).max())
        if not damping or size * singular[0] < 30:
            return super()._filter(damping)
        lengths = 1 / np.hypot(np.pad(singular, (0, len(right) - len(singular))), 1 / size)
        return self._on_modes(left, singular, right, lengths)

    def _s_lemma(
        self, filters: cp.Expression, residual: cp.Expression, size: float
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """τ and the inequalities that hold it above one stream's worst case, in real numbers."""
        (length, tx), (span, rx) = filters.shape, residual.shape
        worst, multiplier = variable((), size, name="worst"), variable((), size, name="multiplier")
        rules, grams = [], []
        for group in np.array_split(np.arange(tx), -(-tx // _GROUP)):
            real = embed(self.radius * filters[:, group[0] : group[-1] + 1])
            grams.append(variable((2 * length, 2 * length), size, name="gram", symmetric=True))
            corner = multiplier * np.eye(2 * len(group))
            rules.append(cp.bmat([[grams[-1], real], [real.T, corner]]) >> 0)
        gram = sum(grams[1:], grams[0])
        shifts = [
            np.kron(np.eye(2), np.eye(span, length, -tap)) for tap in range(span - length + 1)
        ]
        room = worst * np.eye(2 * span) - sum(shift @ gram @ shift.T for shift in shifts)
        real = stack_parts(residual)
        shares = variable((rx, rx), size, name="shares", symmetric=True)
        rules.append(cp.bmat([[room, real], [real.T, shares]]) >> 0)
        return worst, [*rules, multiplier + cp.trace(shares) <= worst]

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
        length, tx, rx = self._shapes["precoder"]
        # The solver holds a dense matrix over the entries of each inequality, and its factor.
        sides = [2 * (length + min(tx, _GROUP))] * -(-tx // _GROUP) + [2 * self._span + rx]
        return super()._memory(route) + 140.0 * rx * sum((side**2 / 2) ** 2 for side in sides)
