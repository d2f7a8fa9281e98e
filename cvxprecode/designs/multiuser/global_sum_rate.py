"""The global optimum of WeightedSumRate: local searches for a design, and a bound that meets it.

The bound is that of a relaxation in which multipliers merge all limits into one. That relaxation is
a search over the dual uplink's powers alone, which branch and bound solves. It is exact if there is
only one limit. Whatever better point it finds becomes the start of another local search.
"""

import dataclasses
from contextlib import suppress

import numpy as np

from ... import checks
from ...checks import Array
from ...core.constraints import MinRate, MinSINR, PeakAmplitude
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics import uplink_rates
from ...numerics.rate_bounds import RateBoxes
from ...solving.branching import branch_and_bound
from ...solving.formulation import Draft
from ...solving.nonconvex import Relaxed
from ...solving.strategies import attains
from . import broadcast_dual
from .local_optima import LocalOptima, Optimum
from .rate_ascent import Ascent, distinct
from .rate_design import BIT, RateDesign

_MOST_USERS = 10  # with more, a box has too many corners for its bound to beat the capacity
_WORK = 2e8  # corners times users, over all boxes
_PROOF = 2e-7
_ROUNDS = 10


def solve(problem: RateDesign, runner: Runner) -> Draft:
    """The best design found and the least bound, when they meet or the work or time runs out."""
    options = dict(runner.settings.options)
    nodes = checks.count(options.pop("max_nodes"), "max_nodes") if "max_nodes" in options else None
    ascent = Ascent(problem, Runner(problem, dataclasses.replace(runner.settings, options=options)))
    if not problem._reachable.any():
        return ascent.without_users()
    return _Search(ascent, nodes).run()


def with_targets(problem: RateDesign, runner: Runner) -> Relaxed:
    """The same search with each ``MinSINR`` as the ``MinRate`` that it is.

    Anything else that is not convex is left out, so this is a relaxation.
    """
    targets = [c for c in problem.constraints if isinstance(c, MinSINR) and c.noise is None]
    if not targets or problem._goal or {t.name for t in problem._penalties} & {*problem._set_aside}:
        return Ascent(problem, runner).relaxed()
    kept = [item for item in problem.constraints if item.name not in problem._set_aside]
    kept += [MinRate(np.log1p(item.sinr) / BIT, name=item.name) for item in targets]
    other = problem._with(_constraints=tuple(kept))
    draft = solve(other, Runner(other, runner.settings))
    prices = dict(draft.prices)
    for item in (item for item in targets if item.name in prices):
        prices[item.name] = prices[item.name] / (BIT * (1 + np.asarray(item.sinr)))
    return Relaxed(draft.bound, [draft.arrays], prices)


def starts(problem: RateDesign) -> list[Array]:
    """Precoders to search from under constraints that are not convex."""
    if not problem._reachable.any():
        return []
    optima = LocalOptima(problem)
    optima.search()
    found = distinct([one[:2] for one in optima.found], 1e-3)[:4]
    return [*map(problem._limits.precoder, (*optima.serving(optima.subsets()[:1]), *found))]


class _Search:
    """The search on one instance. Values are in bits.

    Attributes:
        bound: On the objective, penalties included.
        known: A value that the relaxation reaches whatever its multipliers, penalties included.
        shares: The multipliers of the limits at the point of that value.
        raised: Those of the users' demands.
    """

    def __init__(self, ascent: Ascent, nodes: int | None) -> None:
        self.ascent, self.problem = ascent, (problem := ascent.problem)
        self.optima = LocalOptima(problem, ascent.runner.settings.deadline)
        wanted = (problem._each_weight > 0) | (ascent.demands > 0)
        self.users = np.flatnonzero(wanted & problem._reachable.any(axis=-1))
        self.corners = len(self.users) * 2 ** len(self.users)
        self.nodes = nodes or int(_WORK / (self.corners + 200))
        self.penalty = ascent.least_penalty()
        capacity = float(broadcast_dual.relaxed(problem).bound)
        self.bound = min(capacity, float(problem._each_weight @ problem._alone)) - self.penalty
        self.known, self.raised = -np.inf, np.zeros(len(wanted))
        self.shares = np.ones(self.optima.limits.count)

    def run(self) -> Draft:
        ascent, optima = self.ascent, self.optima
        self._adopt(optima.search())
        self._try_clipping()
        self._tighten()
        if not ascent.covered:
            found = distinct([one[:2] for one in optima.found], 1e-3)[:8]
            more = [*optima.serving(optima.subsets()[:16]), *optima.random(len(self.raised) + 2)]
            before = ascent.value
            ascent.race([*map(self.problem._limits.precoder, (*found, *more))], self.bound)
            if self._follow_ascent(before):
                self._tighten()
        return ascent.finish(self.bound)

    def _adopt(self, found: Optimum) -> None:
        """Take a local optimum under the limits alone, and go on from it by convex steps."""
        ascent, draft = self.ascent, self.optima.draft(found)
        ascent.offer(draft)
        if (self.problem._rates(draft.arrays["precoder"]) >= ascent.demands).all():
            self.known, self.shares = found.value - self.penalty, found.shares
            self.raised = np.zeros(len(self.raised))
        before = ascent.value
        if ascent.affordable:
            ascent.climb(draft.arrays["precoder"], self.bound)
        self._follow_ascent(before)

    def _try_clipping(self) -> None:
        """Under a limit on amplitude, a second local method finds optima that the first misses."""
        problem, ascent, before = self.problem, self.ascent, self.ascent.value
        peaks = [item.limit for item in problem.constraints if isinstance(item, PeakAmplitude)]
        if not peaks or self.optima.late:
            return
        precoder = problem._limits.precoder(self.optima.clipped(min(peaks)))
        if attains(ascent.runner, before, value := problem._objective(precoder)):
            return
        if ascent.affordable:
            ascent.climb(precoder, self.bound)
        if not attains(ascent.runner, ascent.value, value):
            ascent.offer(Draft({"precoder": precoder}))
        self._follow_ascent(before)

    def _follow_ascent(self, before: float) -> bool:
        """If the convex steps gained, take their multipliers in place of ours."""
        ascent = self.ascent
        if ascent.best is None or not ascent.named or attains(ascent.runner, before, ascent.value):
            return False
        self.known = ascent.value
        with suppress(InfeasibleError, SolverError):
            gains, self.raised = ascent.multipliers(ascent.best.arrays["precoder"])
            self.shares = np.maximum(gains / gains.sum(), 1e-10) if gains.any() else self.shares
        return True

    def _tighten(self) -> None:
        """Solve relaxations. While one is loose, move its multipliers against its own optimum."""
        limits, runner = self.optima.limits, self.ascent.runner
        exact = limits.count == 1 and not self.ascent.demands.any()
        shares, tolerance, step, least = self.shares, _PROOF, 0.2, np.inf
        for _ in range(_ROUNDS if 0 < len(self.users) <= _MOST_USERS else 0):
            known = max(self.known, self.ascent.value)
            if self.nodes < 1 or attains(runner, known, self.bound):
                return
            bound, beams = self._relaxation(shares, known, tolerance, 1.0 if exact else 0.6)
            self.bound = min(self.bound, bound)
            if beams is None:
                return
            self._restart(beams)
            if self.optima.late:
                return
            if not attains(runner, known, max(self.known, self.ascent.value)):
                shares, tolerance, step, least = self.shares, _PROOF, 0.2, np.inf
                continue
            if bound < least:
                least, origin = bound, shares
                excess = np.maximum(limits.usage(beams[None])[0] - 1, 0.0)
            else:
                step /= 3
            if exact or not excess.any():
                return
            shares = (1 - step) * origin + step * excess / excess.sum()
            tolerance = float(np.clip((self.bound - known) / (30 * abs(self.bound)), _PROOF, 1e-2))

    def _restart(self, beams: Array) -> None:
        """Search from the relaxation's optimum, which may exceed some of the limits."""
        ascent, optima, precoder = self.ascent, self.optima, self.problem._limits.precoder(beams)
        if ascent.demands.any():
            before = ascent.value
            ascent.offer(Draft({"precoder": precoder}))
            ascent.climb(precoder, self.bound)
            self._follow_ascent(before)
            return
        found = optima.run(beams[None], 500)
        if found.value - self.penalty > self.known:
            self._adopt(found)

    def _relaxation(
        self, shares: Array, known: float, tolerance: float, effort: float
    ) -> tuple[float, Array | None]:
        """A bound, and the relaxation's best beams if they are better than ``known``."""
        optima, users, known = self.optima, self.users, (known + self.penalty) * BIT
        whitened = optima.limits.whiten(optima.channel, shares[None] / shares.sum())
        rows = whitened.rows[0][:, users]
        rows = rows[users] if len(rows) > 1 else rows
        demands = self.ascent.demands[users] * BIT
        boxes = RateBoxes(rows, optima.weights[users], demands, self.raised[users])
        found = branch_and_bound(
            boxes,
            boxes.root,
            known=known,
            tolerance=tolerance,
            max_nodes=int(effort * self.nodes),
            stack=max(2**17 // self.corners, 4),
            deadline=optima.deadline,
        )
        self.nodes -= found.nodes
        bound = found.bound / BIT - self.penalty
        if found.point is None or found.value - known <= tolerance * found.value / 2:
            return bound, None
        beams = np.zeros((1, rows.shape[-1], len(optima.weights)), complex)
        beams[0][:, users] = uplink_rates.downlink(rows, found.point, 1 - np.eye(len(users)))
        return bound, whitened.restore(beams)[0]
