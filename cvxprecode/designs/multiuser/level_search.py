"""MaxMinSINR by cone programs: the climb to the highest level, and trading it for a penalty."""

import dataclasses
from itertools import pairwise
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
import scipy.optimize

from ...checks import Array
from ...core import assessment
from ...core.runner import Runner
from ...errors import InfeasibleError
from ...solving.formulation import Draft, Formulation, variable
from ..covariance.covariance_design import descend
from .phase_invariance import phase_dependent

if TYPE_CHECKING:
    from .max_min_sinr import MaxMinSINR

# Each step asks for this much more than it has, so that the last one proves it out of reach.
_PROBE = 1 + 3e-7


def solve(problem: "MaxMinSINR", runner: Runner) -> Draft:
    """The optimum, or with a penalty or a function that notices phase, a local one and a bound."""
    phased = phase_dependent(problem)
    draft = _climb(problem, runner, phased)
    if problem._penalties:
        return _trade_off(problem, runner, draft, phased)
    if not phased:
        return draft

    def step(near: Array, _: float) -> tuple[Draft, Array]:
        level = max(float(problem._objective(near)), problem._least)
        moved = runner.run(problem._step(near, level)[0])
        return moved, moved.arrays["precoder"]

    # Each step takes its phases from the last one, which makes this a local search.
    first = runner.run(problem._step(draft.arrays["precoder"], max(draft.bound, problem._least))[0])
    return descend(problem, step, first.arrays["precoder"], draft) or assessment.combine(
        first, draft
    )


def _climb(problem: "MaxMinSINR", runner: Runner, without: list[str]) -> Draft:
    """Dinkelbach's method for the least of several ratios, which converges superlinearly."""
    bare = Runner(problem._with(_penalties=()), runner.settings)
    near, best, reached, bound, stalls = problem._start, None, -np.inf, np.inf, 0
    for _ in range(100):
        level = max(float(problem._objective(near)), problem._least) * _PROBE
        model, scale = problem._step(near, level)
        draft = bare.run(model, without=without)
        # Interference and noise are never below the noise, which turns a margin into a bound.
        margin = max(draft.bound / level - 1, 0.0) / 2
        bound = min(bound, level * (1 + margin * scale.max()) ** 2)
        found = draft.arrays["precoder"]
        value = float(problem._objective(found))
        misses = assessment.assess(bare.problem, draft.arrays).violations
        feasible = all(miss <= 3e-7 for name, miss in misses.items() if name not in without)
        stalls = 0 if feasible and value > reached * (1 + 1e-8) else stalls + 1
        if feasible and value >= reached * (1 - 1e-7):
            best, reached = draft, max(value, reached)
        settled = abs(value - level) <= 1e-5 * max(level, problem._floor)  # so are the prices
        if (settled and bound - reached <= 6e-7 * max(reached, problem._floor)) or stalls > 2:
            break
        near = found if value > problem._least else near * np.sqrt(problem._least / level)
    return dataclasses.replace(best or draft, bound=bound)


def _trade_off(problem: "MaxMinSINR", runner: Runner, top: Draft, phased: list[str]) -> Draft:
    """With a penalty: scan the levels for the least penalty at each, then refine the best.

    That penalty never falls as the level rises, which bounds the objective between two levels.
    """
    peak = top.arrays["precoder"]
    highest = max(float(problem._objective(peak)), problem._least)
    scanned = {0.0: runner.run(problem._silent, without=phased)}

    def loss(share: float) -> float:
        level = share * highest
        cones = problem._cones_at(peak * np.sqrt(share), level)
        met = cones.unwanted <= cones.wanted
        model = problem._within_budget(cones, cp.Constant(level), met, unit=highest)
        try:
            scanned[share] = runner.run(model, without=phased)
        except InfeasibleError:  # by rounding, next to the highest level
            return np.inf
        return -_value(scanned[share])

    def limits() -> list[tuple[float, float, float]]:
        edges = pairwise([*sorted(scanned), top.bound / highest])
        return [(scanned[a].bound + (b - a) * highest, a, min(b, 1.0)) for a, b in edges]

    for _ in range(10):
        _, low, high = max(limits(), key=lambda one: (one[0], one[2] - one[1]))
        loss((low + high) / 2 * (1 - 1e-6))
    shares = [*sorted(scanned), 1 - 1e-6]
    at = int(np.argmax([_value(scanned[share]) for share in shares[:-1]]))
    around = shares[max(at - 1, 0)], shares[at + 1]
    options = {"xatol": 1e-5 * around[1], "maxiter": 20}
    with np.errstate(invalid="ignore"):
        scipy.optimize.minimize_scalar(loss, bounds=around, method="bounded", options=options)

    def step(near: Array, _: float) -> tuple[Draft, Array]:
        moved = runner.run(minorant(problem, near))
        return moved, moved.arrays["precoder"]

    share = max(scanned.keys() - {0.0}, key=lambda one: _value(scanned[one]), default=0.0)
    start = scanned[share].arrays["precoder"] if share else peak
    silent, proof = runner.run(problem._silent), Draft({}, max(limits())[0])
    return descend(problem, step, start, proof, silent) or assessment.combine(silent, proof)


def minorant(problem: "MaxMinSINR", near: Array) -> Formulation:
    """A concave objective that is below the smallest SINR, and touches it at ``near``."""
    near = near if near.any() else problem._start
    now = np.maximum(problem._sinr(near), problem._least)
    cones, level = problem._cones(near, now), variable((), now.min(), name="level")
    below = cp.square(cones.unwanted) + level * (1 / now) <= 2 * cones.wanted
    return problem._within_budget(cones, level, below, unit=max(now.min(), problem._floor))


def _value(draft: Draft) -> float:
    assert draft.value is not None
    return draft.value
