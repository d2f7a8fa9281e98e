"""A problem's named limits on power and amplitude, in the form that ``BeamLimits`` merges."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from ...checks import Array
from ...core.constraints import PeakAmplitude, PerUserPower, PowerLimit
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics.beam_limits import BeamLimits
from ...numerics.search import Found


def other_constraints(problem: Design) -> list[Any]:
    """The added constraints that are not quadratic limits."""
    quadratic = PowerLimit | PerUserPower | PeakAmplitude
    return [item for item in problem.constraints if not isinstance(item, quadratic)]


class MergedLimits:
    """The quadratic limits of one instance, with the design's own budget ``power``.

    Attributes:
        on: A mask of the antennas that may send. ``beams`` knows of no others.
    """

    def __init__(self, problem: Design, power: float) -> None:
        shared = tuple(item for item in problem.constraints if isinstance(item, PowerLimit))
        self._posed = PosedLimits(problem._with(_constraints=shared), {"power": power})
        self._problem, self.on = problem, self._posed.on
        self._own = [c for c in problem.constraints if isinstance(c, PerUserPower | PeakAmplitude)]
        tx, users = self._posed.limits.size, problem._shapes["precoder"][1]
        entries = [scipy.sparse.csr_array((0, tx * users))]
        for item in self._own:
            if isinstance(item, PeakAmplitude):
                entries.append(scipy.sparse.eye_array(tx * users) / item.limit**2)
            else:
                limits = item._limits(problem)
                columns = np.eye(users)[limits > 0] / limits[limits > 0, None]
                entries.append(scipy.sparse.csr_array(np.tile(columns, tx)))
        self._ends = np.cumsum([self._posed.limits.count, *(one.shape[0] for one in entries[1:])])
        self.beams = BeamLimits(self._posed.limits, scipy.sparse.vstack(entries, format="csr"))

    def precoder(self, beams: Array) -> Array:
        """With zeros for the antennas that are off."""
        return self._posed.signal(beams[None])

    def usage_of(self, precoder: cp.Expression) -> cp.Expression:
        """``beams.usage``, in cvxpy."""
        limits, beams = self.beams, precoder[np.flatnonzero(self.on)]
        parts = [limits.shared.antennas @ cp.sum_squares(beams, axis=1)]
        parts += [cp.sum_squares(operator @ beams) for operator in limits.shared.operators]
        if limits.entries.shape[0]:
            parts.append(limits.entries @ cp.vec(cp.abs(beams) ** 2, order="C"))
        return cp.hstack(parts)

    def prices(self, beams: Array, value: float, gains: Array) -> dict[str, Any]:
        """The multipliers in the user's units, from the gain per relative rise of each limit."""
        usage = self.beams.usage(beams[None])
        shared, *own = np.split(np.where(usage[0] < 0.99, 0.0, gains), self._ends[:-1])
        found = Found(shared[None], usage[:, : len(shared)], beams, np.array([value]), np.zeros(1))
        prices = self._posed.prices(found)
        for item, gain in zip(self._own, own, strict=True):
            limits = item._limits(self._problem)
            each = np.full(len(limits), np.inf)
            gain = 2 * gain.sum() if isinstance(item, PeakAmplitude) else gain
            each[limits > 0] = gain / limits[limits > 0]
            prices[item.name] = item._price(each)
        return prices

    def no_prices(self) -> dict[str, Any]:
        """The multipliers where more power is of no use."""
        own = {c.name: c._price(np.where(c._limits(self._problem), 0.0, np.inf)) for c in self._own}
        return self._posed.prices() | own
