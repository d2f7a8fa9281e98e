"""The capacity of the broadcast channel, which dirty-paper coding reaches."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.runner import Runner
from ...core.textbook.lines import ScriptLines
from ...numerics.dirty_paper import best_order, by_weight, water_fill_uplink
from ...numerics.uplink_rates import coded_later, downlink
from ...solving.formulation import Draft, Formulation
from ...solving.nonconvex import Relaxed
from ...solving.solver import Settings
from . import broadcast_dual, uplink_model
from .rate_ascent import Ascent
from .rate_design import BIT, RateDesign


class BroadcastCapacity(RateDesign):
    r"""The highest weighted sum rate that any scheme gives to single-antenna users.

    Dirty-paper coding reaches it. The transmitter codes the users one after another, and cancels
    in advance the interference from those that it has coded already. In bit/s/Hz,

    $$\max_{W, \pi} \sum_k \alpha_k \log_2 \Big(1 +
    \frac{|h_k w_k|^2}{\sum_{\pi_j > \pi_k} |h_k w_j|^2 + \sigma_k^2}\Big)
    \quad \text{subject to} \quad \|W\|_F^2 \le P.$$

    - $w_k$: column $k$ of the precoder $W$, the beam for user $k$.
    - $\pi_k$: the place of user $k$ in the coding order.
    - $h_k$: row $k$ of the channel.
    - $\alpha_k, \sigma_k^2$: the weight and the noise power of user $k$.
    - $P$: the power budget.

    The textbook model is the dual uplink, which has exactly the same rates and is convex in the
    users' powers. The uplink has no transmit antennas to limit, so with an added constraint or
    penalty the model is one convex step in $W$ instead, around the precoder of ``solve()``.

    With the users in order of falling weight, and $\alpha_{K+1} = 0$, the uplink's problem is

    $$\max_{q \ge 0, \, \sum_k q_k \le P} \sum_k (\alpha_k - \alpha_{k+1})
    \log_2 \det\Big(I + \sum_{j \le k} q_j h_j^H h_j / \sigma_j^2\Big).$$

    The closed form water-fills those powers, and takes the uplink's MMSE receivers as the beams.
    ``metrics["order"]`` lists the users as they are coded. A candidate is given its best order.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        power: The budget $P$.
        noise: The noise power: one number or ``(..., users)``.
        weights: The weights $\alpha_k$, none negative: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _searches_batches: ClassVar = True
    _instead: ClassVar = {
        "rates": "Meeting given rates at capacity can take several coding orders in turn. Raise a "
        "user's weight to raise its rate, or use WeightedSumRate.",
        "sinr": "A user's SINR depends on the coding order here. Raise its weight, or use "
        "WeightedSumRate.",
    }

    def _interferes(self, precoder: Array) -> Array:
        return coded_later(best_order(self._whitened, self._each_weight, precoder))

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return (self._each_weight * self._rates(precoder)).sum(axis=-1)

    def _formula(self) -> Draft:
        rows, weights = np.sqrt(self.power) * self._whitened, self._each_weight
        uplink = water_fill_uplink(rows, weights)
        beams = downlink(rows[..., None, :, :], uplink.powers, coded_later(by_weight(weights)))
        precoder = np.sqrt(self.power) * beams
        prices = {"power": self._budget_slope(precoder) / self.power}
        return Draft({"precoder": precoder}, uplink.tangent / BIT, prices)

    @ScriptLines(normalise="H, P = H * np.sqrt(P), 1.0")
    def _textbook_uplink(self) -> Formulation:
        H, sigma2, alpha, P = self._matrix, self._each_noise, self._each_weight, self.power

        G = H / np.sqrt(sigma2)[:, None]
        order = np.argsort(-alpha, kind="stable")
        steps = -np.diff(alpha[order], append=0)
        q = cp.Variable(len(G), nonneg=True)  # the users' powers in the uplink
        received, rate = np.eye(G.shape[1]), 0
        for k, step in zip(order, steps, strict=True):
            received = received + q[k] * np.outer(G[k].conj(), G[k])
            if step > 0:
                rate += step * cp.log_det(received) / np.log(2)
        return Formulation(cp.Maximize(rate), [cp.sum(q) <= P])

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._textbook_step if self.constraints or self._penalties else self._textbook_uplink

    def _model(self) -> Formulation:
        if self.constraints or self._penalties:
            return self._model_near(self._solve(Runner(self, Settings())).arrays["precoder"])
        return uplink_model.model(self)

    def _solve(self, runner: Runner) -> Draft:
        return uplink_model.solve(self, runner)

    def _relaxed(self, runner: Runner) -> Relaxed:
        return Ascent(self, runner).relaxed()

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return broadcast_dual.solve(self).draft

    def _metrics(self, precoder: Array, **others: Any) -> dict[str, Any]:
        order = best_order(self._whitened, self._each_weight, precoder)
        return super()._metrics(precoder, **others) | {"order": order}
