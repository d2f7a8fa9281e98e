"""The search for a partial-response target under added constraints.

With Lagrange multipliers on the power limits, the least error for a target T is ``tr(Tᴴ Z T) / L``
again, with another Z. So the paper's search applies to that Z, and its determinant bound holds for
every target under the limits. The search alternates between the target and the multipliers.
"""

import dataclasses
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from ...core import nulls, routes
from ...core.constraints import GroupPower, PerAntennaPower, PowerLimit
from ...core.solution import Solution
from ...errors import InfeasibleError, SolverError
from ...numerics import lattice
from ...numerics.linalg import energy
from ...solving.solver import Settings
from .equalizer_design import EqualizerDesign

_ROUNDS = 8
_STIFF = 1e14  # the ratio of powers between rows, beyond which rounding could spoil the bound


class Found(NamedTuple):
    """Targets, a bound on the error of any target, and whether the work limits sufficed."""

    target: Array
    bound: Any
    complete: Any


def search(problem: EqualizerDesign, settings: Settings) -> Found:
    """The best target found for each instance. ``settings`` are for any models that it solves."""
    if problem._batch and (problem.constraints or problem._penalties):
        each = [search(problem._instance(i), settings) for i in np.ndindex(problem._batch)]
        parts = map(np.array, zip(*each, strict=True))
        return Found(*(part.reshape(problem._batch + part.shape[1:]) for part in parts))
    found = _on_metric(problem, problem._equalizer[1])
    limits = tuple(item for item in problem.constraints if isinstance(item, PowerLimit))
    # The problem itself will say why, if it has no answer.
    with suppress(InfeasibleError, SolverError):
        if limits:
            found = _under_limits(problem._with(_constraints=limits, _penalties=()), found)
        if problem._penalties or len(limits) < len(problem.constraints):
            found = _under_others(problem, limits, found, settings)
    return found


def _on_metric(problem: EqualizerDesign, root: Array) -> Found:
    batch, streams = problem._batch, problem._streams
    found = lattice.search_target(root, streams)
    return Found(
        found.target.reshape(batch + problem._shapes["target"]),
        lattice.target_bound(root, streams).reshape(batch),
        found.complete.reshape(batch),
    )


def _under_limits(problem: EqualizerDesign, first: Found) -> Found:
    """Alternate, for as long as that brings new targets."""
    apart = tuple(
        dataclasses.replace(item, limit=item._limits(problem))
        if isinstance(item, PerAntennaPower | GroupPower)
        else item
        for item in problem.constraints
    )
    problem = problem._with(_constraints=apart)
    tried: list[tuple[float, Found]] = []
    waiting, bound, history = [first], first.bound, []
    while waiting and len(tried) < _ROUNDS:
        found = waiting.pop(0)
        if any(np.array_equal(found.target, other.target) for _, other in tried):
            continue
        solution = routes.by_formula(problem._with(target=found.target))
        tried.append((solution.objective, found))
        history.append(_shares(solution))
        # The mean of the multipliers so far breaks a cycle between two targets.
        for shares in [history[-1], np.mean(history, axis=0)][: len(history)]:
            root, trusted = _metric(problem, shares)
            waiting.append(_on_metric(problem, root))
            bound = max(bound, waiting[-1].bound) if trusted else bound
    return _best(tried)._replace(bound=bound)


def _under_others(
    problem: EqualizerDesign, limits: tuple[PowerLimit, ...], first: Found, settings: Settings
) -> Found:
    """Other constraints and penalties act much like limits at the powers that they leave."""

    def solve(found: Found) -> Solution:
        return routes.by_model(problem._with(target=found.target), settings)

    tried = [((solution := solve(first)).objective, first)]
    used = np.asarray(solution.antenna_power)
    like = PerAntennaPower(np.where(used > 1e-9 * used.max(), used, 0.0), name="used")
    other = _under_limits(problem._with(_constraints=(*limits, like), _penalties=()), first)
    if not np.array_equal(other.target, first.target):
        tried.append((solve(other).objective, other))
    return _best(tried, problem._sense)._replace(bound=first.bound)


def _best(tried: list[tuple[float, Found]], sense: int = 1) -> Found:
    """The earliest of those that tie, so that rounding cannot decide."""
    least = min(sense * value for value, _ in tried)
    return next(found for value, found in tried if sense * value <= least + 1e-7 * abs(least))


def _shares(solution: Solution) -> Array:
    """Each multiplier times its limit, the budget's first, as fractions that add up to one."""
    problem: Any = solution.problem
    shares = [np.array([solution.prices["energy"] * problem.energy])]
    for item in problem.constraints:
        limits = item._limits(problem)
        shares.append(np.ravel(solution.prices[item.name])[limits > 0] * limits[limits > 0])
    joined = np.maximum(np.concatenate(shares), 0.0)
    joined[0] += 1e-9 * joined.sum() or 1.0
    return np.asarray(joined / joined.sum())


def _metric(problem: Any, shares: Array) -> tuple[Array, bool]:
    """A root of Z at those multipliers, and whether it is accurate enough for a bound."""
    (samples, tx), basis = problem._signal_shape, nulls.allowed_basis(problem)
    weights = iter(problem._streams * problem.noise * shares)
    diagonal = np.full(tx, next(weights) / problem._typical_power)
    rows = [problem._error_root]
    for item in problem.constraints:
        antennas = item._antennas(tx)
        for index in np.flatnonzero(limits := item._limits(problem)):
            if antennas is None:
                rows.append(np.sqrt(next(weights) / limits[index]) * item._operator(problem))
            else:
                diagonal += next(weights) / limits[index] * antennas[index]
    gamma, width = problem._gamma, (problem.feedback_taps + 1) * problem._streams
    tall = np.vstack([gamma, np.diag(np.sqrt(np.tile(diagonal, samples))), *rows]) @ basis
    place = np.eye(len(tall), width, -problem.delay * problem._streams)
    root = np.asarray(np.linalg.qr(np.hstack([tall, place]), mode="r"))[-width:, -width:]
    return root[None], bool(energy(tall, -1).max(initial=0.0) <= _STIFF * energy(gamma))
