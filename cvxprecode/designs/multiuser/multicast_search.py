"""The two halves of solving Multicast: a local iteration in NumPy, and a bound."""

import dataclasses
from typing import Any

import numpy as np

from ...channels.fading import complex_normal
from ...checks import Array
from ...core.constraints import (
    AntennasOff,
    InterferenceLimit,
    PeakAmplitude,
    PerUserPower,
    PowerLimit,
    TotalPower,
)
from ...core.runner import Runner
from ...errors import InfeasibleError
from ...numerics.least_norm import LeastNorm, least_power_bound
from ...numerics.linalg import adjoint, energy, unit_rows
from ...solving.formulation import Draft
from ...solving.nonconvex import Relaxed, relax
from ...solving.solver import LOCK
from ..coordinates import ellipsoid
from .merged_limits import other_constraints
from .target_design import TargetDesign


class MulticastSearch:
    """Local optima of one instance under its named limits. It leaves out any other constraint."""

    def __init__(self, problem: TargetDesign) -> None:
        self.problem, groups = problem, problem._shapes["precoder"][1]
        channel, targets = problem._whitened, problem._targets
        self._own = problem._beam_of[:, None] == np.arange(groups)
        signs = np.where(self._own, 1 / targets[:, None], -1.0)
        # Each part is some rows, and each of its constraints' factors on their output powers.
        parts = [(channel, np.eye(len(channel))[..., None] * signs)]
        self._limits: list[tuple[Any, Array]] = []
        for item in problem.constraints:
            if isinstance(item, PowerLimit | PerUserPower | PeakAmplitude):
                rows, usage, limits = _quadratic(item, problem)
                self._limits.append((item, limits))
                parts.append((rows, -usage[limits > 0] / limits[limits > 0, None, None]))
        rows = np.vstack([part[0] for part in parts])
        factors = np.zeros((sum(len(part[1]) for part in parts), len(rows), groups))
        first, column = 0, 0
        for some, each in parts:
            factors[first : first + len(each), column : column + len(some)] = each
            first, column = first + len(each), column + len(some)
        floors = np.where(np.arange(len(factors)) < len(channel), 1.0, -1.0)
        # A beam's leak to another group costs about as much as its power times that user's target.
        basis = problem._basis(float(problem._baseline))
        leaks = np.sqrt(targets / problem._baseline)[:, None] * unit_rows(channel) @ basis
        free = np.eye(basis.shape[1])
        axes = [basis @ ellipsoid(free, [free, leaks[~mine]]) for mine in self._own.T]
        self._posed = LeastNorm(rows, factors, floors, np.array(axes))

    @property
    def unknowns(self) -> int:
        """The complex variables of the search."""
        return int(np.prod(self._posed.axes.shape[::2]))

    def optima(self, count: int) -> list[Array]:
        """The feasible points that so many starts lead to, the best first. They repeat."""
        posed, rng = self._posed, np.random.default_rng(0)
        users = adjoint(unit_rows(posed.rows[: len(self._own)] @ posed.axes)) * self._own.T[:, None]
        # A start adds up a group's matched filters, at random phases.
        mixtures = np.exp(1j * np.angle(complex_normal(rng, (count, len(self._own)))))
        ends = (posed.search(posed.scaled(users @ mixture)) for mixture in mixtures)
        found = [end for end in ends if end is not None]
        return sorted(found, key=lambda point: float(energy(posed.beams(point))))

    def refined(self, precoder: Array) -> Array:
        """The local optimum that a precoder leads to, or itself if that is not feasible."""
        posed = self._posed
        start = (np.linalg.pinv(posed.axes) @ precoder.T[..., None])[..., 0]
        end = posed.search(start) if start.any() else None
        return precoder if end is None else posed.beams(end)

    def precoder(self, point: Array) -> Array:
        """A point of the search as a precoder."""
        return self._posed.beams(point)

    def draft(self, point: Array) -> Draft:
        """The same, with the Lagrange multipliers by name."""
        problem, precoder = self.problem, self.precoder(point)
        multipliers, first = self._posed.multipliers(point), len(self._own)
        wanted = np.abs(problem._whitened @ precoder)[self._own] ** 2
        slopes = multipliers[:first] * wanted / problem._targets**2
        prices = {"sinr": slopes if np.ndim(problem.sinr) else slopes.sum()}
        for item, limits in self._limits:
            each, count = np.full(len(limits), np.inf), int(np.count_nonzero(limits))
            each[limits > 0] = multipliers[first : first + count] / limits[limits > 0]
            each = 2 * item.limit * each if isinstance(item, PeakAmplitude) else each
            prices[item.name], first = item._price(each), first + count
        return Draft({"precoder": precoder}, prices=prices, local=True)


def relaxation(problem: TargetDesign, runner: Runner) -> Relaxed:
    """The semidefinite relaxation, or a weaker bound where that is too large to solve."""
    try:
        with LOCK:
            model = problem._model()
        relaxed = relax(runner, model)
    except InfeasibleError as error:
        if error.constraints != ("sinr",):
            raise
        raise InfeasibleError(
            "The SINR targets conflict at any power: the beam of one group cannot avoid the users "
            "of the others well enough. Lower sinr, or use fewer groups or more antennas.",
            ["sinr"],
        ) from None
    if relaxed.starts and not (problem._penalties or other_constraints(problem)):
        # A whole search in NumPy costs less than one convex step.
        search = MulticastSearch(problem)
        starts = [{"precoder": search.refined(start["precoder"])} for start in relaxed.starts]
        relaxed = dataclasses.replace(relaxed, starts=starts)
    if np.isfinite(relaxed.bound) or problem._penalties:
        return relaxed
    # Without the constraints that tell antennas apart, the matrices shrink to the channels' span.
    kept = [
        c
        for c in problem.constraints
        if isinstance(c, TotalPower | InterferenceLimit | AntennasOff)
    ]
    if len(kept) == len(problem.constraints):
        return Relaxed(_without_interference(problem), relaxed.starts)
    loose = problem._with(_constraints=tuple(kept))
    return Relaxed(relaxation(loose, Runner(loose, runner.settings)).bound, relaxed.starts)


def _without_interference(problem: TargetDesign) -> float:
    """A lower limit on the power, from each group as if it were alone."""
    rows = problem._whitened / np.sqrt(problem._targets)[:, None]
    rows, groups = rows @ problem._allowed if problem.constraints else rows, problem._beam_of
    return sum(least_power_bound(rows[groups == group]) for group in np.unique(groups))


def _quadratic(item: Any, problem: TargetDesign) -> tuple[Array, Array, Array]:
    """Rows, the factors ``(limits, rows, groups)`` that add their powers up, and the limits."""
    limits, (tx, groups) = item._limits(problem), problem._shapes["precoder"]
    if isinstance(item, PeakAmplitude):
        return (
            np.eye(tx),
            np.eye(tx * groups).reshape(-1, tx, groups),
            np.repeat(limits**2, tx * groups),
        )
    if isinstance(item, PerUserPower):
        return np.eye(tx), np.repeat(np.eye(groups)[:, None], tx, axis=1), limits
    if (antennas := item._antennas(tx)) is not None:
        return np.eye(tx), np.repeat(antennas[..., None], groups, axis=2), limits
    operator = item._operator(problem)
    return operator, np.ones((1, len(operator), groups)), limits
