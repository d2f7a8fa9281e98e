"""WMMSE on one instance under its named limits: from one start, or from many."""

import itertools
import time
from typing import NamedTuple

import numpy as np

from ...channels.fading import complex_normal
from ...checks import Array
from ...numerics import wmmse
from ...numerics.linalg import energy, ratio
from ...numerics.uplink_rates import disturbed
from ...solving.formulation import Draft
from .rate_design import BIT, RateDesign

_RANDOM_STARTS = 48
_ALL_SUBSETS = 6  # users
_WORK = 2e6  # of one round of starts, in units of users³
_BRIEF, _THOROUGH = 150, 2000  # steps under several limits


class Optimum(NamedTuple):
    """A weighted sum rate in bits, the beams on the antennas in use, and the limits' shares."""

    value: float
    beams: Array
    shares: Array


class LocalOptima:
    """Finds local optima, and keeps them in ``found``. The limits must leave some signal free."""

    def __init__(self, problem: RateDesign, deadline: float | None = None) -> None:
        self.problem, self.limits, self.deadline = problem, problem._limits.beams, deadline
        self.channel, self.weights = problem._reachable[:, problem._limits.on], problem._each_weight
        self.found: list[Optimum] = []
        self._others, count = 1 - np.eye(len(self.channel)), self.limits.count
        self._even = self.limits.whiten(self.channel, np.full((1, count), 1 / count))

    @property
    def late(self) -> bool:
        """Whether the time is up."""
        return self.deadline is not None and time.monotonic() >= self.deadline

    def first(self) -> Optimum:
        """From regularised zero forcing to all users."""
        return self.run(self.serving(np.ones((1, len(self.weights)))))

    def search(self) -> Optimum:
        """The best of many starts: random beams, sets of users, then one user more or fewer."""
        users, tx = self.channel.shape
        size = users**2 * min(users, tx) * (1 + (self.limits.count > 1) * (10 + tx / users))
        best, most = self.first(), max(int(_WORK / size), 2)
        sets = self.subsets()[:most]
        starts = np.concatenate([self.random(min(_RANDOM_STARTS, most)), self.serving(sets)])
        for number in range(users):
            if self.late:
                break
            if improved := (found := self.run(starts, _BRIEF)).value > best.value * (1 + 1e-6):
                best = max(found, self.run(found.beams[None]), key=lambda one: one.value)
            if users <= _ALL_SUBSETS or (number and not improved):
                break
            powers = energy(best.beams, 0)
            toggled = (powers > 1e-6 * powers.sum()) ^ np.eye(users, dtype=bool)
            starts = self.serving(toggled[np.argsort(powers)[:most]])
        return best

    def run(self, starts: Array, steps: int = _THOROUGH, mask: Array | None = None) -> Optimum:
        """The best optimum that some starts lead to. ``mask`` says which beams interfere."""
        channel, weights, limits = self.channel, self.weights, self.limits
        others = self._others if mask is None else mask
        if limits.count > 1 or mask is not None:
            found = wmmse.limited_wmmse(
                channel, weights, others, limits, starts, steps=steps, deadline=self.deadline
            )
        else:
            inside = np.linalg.pinv(self._even.basis[0, 0]) @ starts
            beams = self._even.restore(wmmse.wmmse(self._even.rows[0, 0], weights, inside))
            wanted, unwanted = disturbed(channel, beams, others)
            found = wmmse.Limited(
                beams, np.log1p(wanted / unwanted) @ weights, np.ones((len(beams), 1))
            )
        new = [*map(Optimum, found.value / BIT, found.precoder, found.multipliers)]
        self.found += new
        return max(new, key=lambda one: one.value)

    def clipped(self, peak: float) -> Array:
        """The best beams of a second method, for a limit on amplitude, scaled into all limits."""
        users, tx = self.channel.shape
        count = int(np.clip(_WORK / (4 * users**2 * tx), 2, _RANDOM_STARTS))
        starts = peak * complex_normal(np.random.default_rng(0), (count, tx, users))
        beams = wmmse.clipped_wmmse(self.channel, self.weights, starts, peak)
        beams = ratio(beams, np.sqrt(self.limits.usage(beams).max(axis=-1))[:, None, None])
        wanted, unwanted = disturbed(self.channel, beams, self._others)
        return beams[np.argmax(np.log1p(wanted / unwanted) @ self.weights)]

    def subsets(self) -> Array:
        """Masks of sets of users, the largest first: all sets, if the users are few."""
        users = len(self.weights)
        if users > _ALL_SUBSETS:
            return np.vstack([np.ones(users), np.eye(users)[np.argsort(-energy(self.channel, -1))]])
        return np.array(sorted(itertools.product((1.0, 0.0), repeat=users), key=sum)[:0:-1])

    def serving(self, served: Array) -> Array:
        """Regularised zero forcing to each set of users, under the mean of the limits."""
        return self._even.restore(wmmse.regularised(self._even.rows, served * (self.weights > 0)))

    def random(self, count: int) -> Array:
        """Random precoders. They are the same in every call, so that ``solve()`` repeats."""
        users, side = self._even.rows.shape[-2:]
        beams = complex_normal(np.random.default_rng(0), (count, side, users))
        return self._even.restore(ratio(beams, np.sqrt(energy(beams, (1, 2)))[:, None, None]))

    def draft(self, found: Optimum) -> Draft:
        """The precoder, with the Lagrange multipliers by name."""
        limits = self.problem._limits
        precoder = limits.precoder(found.beams)
        gains = found.shares * self.problem._budget_slope(precoder)
        prices = limits.prices(found.beams, found.value, gains)
        return Draft({"precoder": precoder}, prices=prices, local=True)
