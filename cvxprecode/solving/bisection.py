"""Problems that are convex once a level is fixed, such as the smallest of several SINRs.

Each function here chooses the levels and keeps the proved bound. The design solves the convex
problem at each level.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.optimize

from .formulation import Draft
from .tolerance import TOLERANCE

PROBE = 1 + 3e-7
"""A step asks for this much more than has been reached, so that the last proves it out of reach."""


@dataclass(frozen=True)
class Attempt:
    """The result of maximising the margin by which a level is passed.

    Attributes:
        level: The level that was asked for.
        reached: The level that the answer attains.
        bound: A proved limit on the highest level.
    """

    draft: Draft
    level: float
    reached: float
    bound: float
    feasible: bool


def climb(attempt: Callable[[Attempt | None], Attempt], floor: float) -> tuple[Draft, float]:
    """The best draft and the bound, by Dinkelbach's method for the least of several ratios.

    Each attempt takes its level from the last one's answer, which converges superlinearly.
    """
    last, best, reached, bound, stalls = None, None, -np.inf, np.inf, 0
    for _ in range(100):
        last = attempt(last)
        bound = min(bound, last.bound)
        stalls = 0 if last.feasible and last.reached > reached * (1 + 1e-8) else stalls + 1
        if last.feasible and last.reached >= reached * (1 - 1e-7):
            best, reached = last.draft, max(last.reached, reached)
        settled = abs(last.reached - last.level) <= 1e-5 * max(last.level, floor)  # multipliers too
        if (settled and bound - reached <= 6e-7 * max(reached, floor)) or stalls > 2:
            break
    assert last is not None
    return best or last.draft, bound


def bisect(margin: Callable[[float], float], low: float, high: float) -> None:
    """Call ``margin``, which falls as the level rises, at levels that close in on its zero.

    The last call is just above the zero, unless there is none between ``low`` and ``high``.
    """
    known: dict[float, float] = {}

    def at(logarithm: float) -> float:
        if logarithm not in known:
            known[logarithm] = margin(float(np.exp(logarithm)))
        return known[logarithm]

    top, step = float(np.log(high)), 0.5
    if at(top) >= 0:
        return
    while at(bottom := max(top - step, float(np.log(low)))) < 0:
        if bottom <= np.log(low):
            return
        top, step = bottom, 2 * step
    with suppress(RuntimeError):  # it has not converged, and the calls so far still count
        margin(PROBE * float(np.exp(scipy.optimize.brentq(at, bottom, top, xtol=5e-8, maxiter=25))))


class AtLevel(Protocol):
    """The convex problem at one level, solved: the level itself, less the least penalty there."""

    @property
    def draft(self) -> Draft: ...

    def lagrangian(self, level: float) -> float:
        """A proved limit on the objective at another level, with this one's multipliers."""


class TradeOff:
    """Branch and bound over the level, for a level less a convex penalty.

    Two limits hold between a solved level and its neighbour. The least penalty never falls as the
    level rises. And with the multipliers fixed, the Lagrangian's maximum is convex in the root of
    the level, so it peaks at an end. That second limit closes in quadratically.

    Args:
        solve: Solves one level, or returns ``None`` if it is out of reach.
        zero: The solved problem at a level of zero.
        top: A limit on the level.

    Attributes:
        best: The solved level with the highest value.
    """

    def __init__(self, solve: Callable[[float], AtLevel | None], zero: Draft, top: float) -> None:
        self._solve, self.best = solve, zero
        # Each is its bound, its ends, and the bound on the least penalty at its lower end.
        self._intervals = [(zero.bound + top, 0.0, top, -zero.bound)]

    @property
    def bound(self) -> float:
        """A proved limit on the objective."""
        return float(max(self._intervals)[0])

    def refine(self, splits: int, known: float, floor: float) -> None:
        """Split the most promising intervals, while they could beat a value that is known."""
        for _ in range(splits):
            known = max(known, _value(self.best))
            enough = known + TOLERANCE / 2 * max(abs(known), floor)
            bound, low, high, penalty = worst = max(self._intervals)
            middle = (np.sqrt(low) + np.sqrt(high)) ** 2 / 4
            if bound <= enough or (solved := self._solve(middle)) is None:
                return
            self.best, here = max(self.best, solved.draft, key=_value), solved.draft.bound
            self._intervals.remove(worst)
            halves = (low, middle, penalty, low), (middle, high, max(middle - here, penalty), high)
            for start, end, least, far in halves:
                limit = min(bound, end - least)
                if limit > enough:
                    limit = min(limit, max(here, solved.lagrangian(far)))
                self._intervals.append((limit, start, end, least))


def _value(draft: Draft) -> float:
    assert draft.value is not None
    return draft.value
