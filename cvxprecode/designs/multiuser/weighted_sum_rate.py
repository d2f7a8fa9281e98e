"""The linear precoder with the highest weighted sum rate."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from ...checks import Array
from ...core.runner import Runner
from ...errors import NoClosedFormError
from ...numerics.wmmse import regularised, wmmse
from ...solving.formulation import Draft, Formulation
from ...solving.nonconvex import Relaxed
from ...solving.solver import Settings
from . import global_sum_rate
from .local_optima import LocalOptima
from .merged_limits import other_constraints
from .rate_design import RateDesign


class WeightedSumRate(RateDesign):
    r"""The linear precoder with the highest weighted sum of its users' rates.

    Each user has one antenna, and treats the other users' beams as noise. In bit/s/Hz,

    $$\max_W \sum_k \alpha_k \log_2 \Big(1 +
    \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + \sigma_k^2}\Big)
    \quad \text{subject to} \quad \|W\|_F^2 \le P.$$

    - $w_k$: column $k$ of the precoder $W$, the beam for user $k$.
    - $h_k$: row $k$ of the channel.
    - $\alpha_k, \sigma_k^2$: the weight and the noise power of user $k$.
    - $P$: the power budget.

    The textbook model is one convex step, because the problem is not convex. It replaces each SINR
    by a concave lower limit that is exact at a given precoder, here that of ``solve()``. Its value
    is the sum rate of that precoder if no step improves it, which shows only a local optimum.

    The closed form is the weighted MMSE iteration (WMMSE), started from regularised zero forcing.
    It ends at a local optimum. ``solve()`` finds the global one by branch and bound on the powers
    of the dual uplink. It stops when that is proved, or at ``max_nodes`` boxes or ``time_limit``
    seconds, with the best design and bound so far.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        power: The budget $P$.
        noise: The noise power: one number or ``(..., users)``.
        weights: The weights $\alpha_k$, none negative: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _offers: ClassVar = frozenset({"signal", "powers", "rates"})

    def _interferes(self, precoder: Array) -> Array:
        return 1 - np.eye(precoder.shape[-1])

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return (self._each_weight * self._rates(precoder)).sum(axis=-1)

    def _formula(self) -> Draft:
        rows, weights = np.sqrt(self.power) * self._whitened, self._each_weight
        start = regularised(rows[..., None, :, :], 1.0 * (weights > 0))
        precoder = np.sqrt(self.power) * wmmse(rows, weights, start)
        prices = {"power": self._budget_slope(precoder) / self.power}
        return Draft({"precoder": precoder}, prices=prices, local=True)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._textbook_step

    def _model(self) -> Formulation:
        return self._model_near(self._solve(Runner(self, Settings())).arrays["precoder"])

    def _solve(self, runner: Runner) -> Draft:
        return global_sum_rate.solve(self, runner)

    def _relaxed(self, runner: Runner) -> Relaxed:
        return global_sum_rate.with_targets(self, runner)

    def _starts(self) -> list[Array]:
        return global_sum_rate.starts(self)

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        if others := other_constraints(self):
            raise NoClosedFormError(
                f"WeightedSumRate has no closed form under {others[0].name}: WMMSE takes only the "
                "named limits on power and amplitude. Use solve()."
            )
        if not self._reachable.any():
            return self._solve(Runner(self, Settings()))
        optima = LocalOptima(self)
        return optima.draft(optima.first())
