"""The capacity of the broadcast channel under power limits: the uplink on a whitened channel."""

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...core.constraints import PeakAmplitude, PerAntennaPower, PerUserPower, PowerLimit, TotalPower
from ...core.posed_limits import PosedLimits
from ...numerics import dirty_paper, whitened
from ...numerics.power_limits import Frame
from ...solving.formulation import Draft
from .rate_design import BIT, RateDesign


class Merged(NamedTuple):
    """The optimum, and the coordinates in which the limits become a total power of one."""

    draft: Draft
    posed: PosedLimits
    frame: Frame | None

    @property
    def bound(self) -> Array:
        """The capacity is no higher."""
        return np.asarray(self.draft.bound)


def solve(problem: RateDesign) -> Merged:
    """The best dirty-paper precoder under the named power limits, and its proof."""
    posed = PosedLimits(problem, {"power": problem.power})
    if not (limits := posed.limits).free:
        precoder = np.zeros(problem._batch + problem._shapes["precoder"], complex)
        draft = Draft({"precoder": precoder}, np.zeros(problem._batch), posed.prices())
        return Merged(draft, posed, None)
    channel, weights = posed.channel(problem._reachable), posed.instances(problem._each_weight, 1)

    def plain(question: whitened.Question) -> whitened.Answer:
        return dirty_paper.plain_answer(question.channel, weights[question.index])

    found = whitened.minimise(plain, channel, limits)
    arrays, bound = {"precoder": posed.signal(found.signal)}, posed.batch(-found.bound / BIT)
    shares = found.multipliers + 1e-12 * found.multipliers.sum(axis=1, keepdims=True) + 1e-300
    frame = limits.frame(channel, limits.weights(shares / shares.sum(axis=1, keepdims=True)))
    return Merged(Draft(arrays, bound, posed.prices(found, 1 / BIT)), posed, frame)


def relaxed(problem: RateDesign) -> Merged:
    """The same under the power limits that all constraints imply, which bounds either design."""
    kept: list[PowerLimit] = []
    for item in problem.constraints:
        if isinstance(item, PowerLimit):
            kept.append(item)
        elif isinstance(item, PeakAmplitude):
            each = problem.channel.shape[-2] * item.limit**2
            kept.append(PerAntennaPower(each, name=item.name))
        elif isinstance(item, PerUserPower):
            kept.append(TotalPower(float(item._limits(problem).sum()), name=item.name))
    loose = problem._with(_constraints=tuple(kept), _penalties=())
    loose.__dict__["_reachable"] = problem._reachable
    return solve(loose)
