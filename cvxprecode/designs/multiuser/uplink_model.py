"""BroadcastCapacity by a conic solver: the log det model, in coordinates that suit the solver.

The textbook model has matrices of the array's size, whose eigenvalues spread as widely as the SNR.
Here each lives in the span of its own users, and is the identity when they have equal power.
"""

import dataclasses
import functools
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import PowerLimit
from ...core.runner import Runner
from ...numerics import dirty_paper, uplink_rates
from ...numerics.linalg import adjoint, real_embedding
from ...solving.formulation import Arrays, Draft, Formulation, Row, variable
from ...solving.strategies import attains, is_optimal
from . import broadcast_dual
from .local_optima import LocalOptima
from .rate_ascent import Ascent
from .rate_design import BIT, RateDesign

_ORDERS = 6


def log_det_model(
    problem: RateDesign, rows: Array, recover: Callable[[Array], Arrays]
) -> Formulation:
    """The dual uplink of a channel on which the noise and the budget are one."""
    shares = variable(len(rows), name="uplink_powers", nonneg=True)
    terms = []
    for members, factor in zip(*uplink_rates.dirty_paper_terms(problem._each_weight), strict=True):
        users = np.flatnonzero(members)
        left, singular, _ = np.linalg.svd(rows[users], full_matrices=False)
        levels = 1 + singular**2 / len(users)
        seen = left * singular / np.sqrt(levels)
        outer = np.stack([real_embedding(adjoint(row) @ row).ravel() for row in seen[:, None]], 1)
        received = cp.reshape(outer @ shares[users], (2 * len(levels),) * 2, order="C")
        # In real coordinates every eigenvalue comes twice.
        nats = cp.log_det(np.diag(np.tile(1 / levels, 2)) + received) / 2 + np.log(levels).sum()
        terms.append(factor / BIT * nats)

    def arrays() -> Arrays:
        found = np.maximum(shares.value, 0.0) + 1e-300
        return recover(found / found.sum())

    return Formulation(
        cp.Maximize(cp.sum(cp.hstack(terms))),
        limits={"power": Row(cp.sum(shares) <= 1, problem.power)},
        recover=arrays,
        uplink_powers=problem.power * shares,
    )


def model(problem: RateDesign) -> Formulation:
    """The model without added constraints."""
    rows = np.sqrt(problem.power) * problem._whitened
    mask = uplink_rates.coded_later(dirty_paper.by_weight(problem._each_weight))

    def recover(shares: Array) -> Arrays:
        return {
            "precoder": np.sqrt(problem.power) * uplink_rates.downlink(rows[None], shares, mask)
        }

    return log_det_model(problem, rows, recover)


def solve(problem: RateDesign, runner: Runner) -> Draft:
    """The optimum, or under other constraints than power limits a local one with a bound."""
    if not problem._reachable.any():
        return Ascent(problem, runner).without_users()
    if not problem.constraints and not problem._penalties:
        draft = runner.run(problem._model)
        # At a very low or high SNR a solver cannot resolve the logarithms to six digits.
        return draft if is_optimal(runner, draft) else problem._formula()  # type: ignore[return-value]
    merged = broadcast_dual.relaxed(problem)
    assert merged.frame is not None
    rows, draft = merged.frame.channel[0], merged.draft
    if not problem._penalties and all(isinstance(c, PowerLimit) for c in problem.constraints):
        check = functools.partial(log_det_model, problem, rows, lambda _: draft.arrays)
        bound = runner.run(check, without=[item.name for item in problem.constraints]).bound
        if is_optimal(runner, draft := dataclasses.replace(draft, bound=min(bound, draft.bound))):
            return draft
    return _climb(Ascent(problem, runner), merged)


def _climb(ascent: Ascent, merged: broadcast_dual.Merged) -> Draft:
    """Local searches from the relaxation's optimum, in several coding orders."""
    problem, frame, rng = ascent.problem, merged.frame, np.random.default_rng(0)
    assert frame is not None
    rows, weights = frame.channel[0], problem._each_weight
    bound = min(float(merged.bound), float(weights @ problem._alone)) - ascent.least_penalty()
    prices = dict.fromkeys([item.name for item in problem.constraints], 0.0)
    ascent.offer(dataclasses.replace(merged.draft, prices=prices | dict(merged.draft.prices)))
    powers, usual = (
        dirty_paper.water_fill_uplink(rows, weights).powers,
        dirty_paper.by_weight(weights),
    )
    orders = {tuple(usual): None, tuple(usual[::-1]): None}
    orders |= {tuple(rng.permutation(usual)): None for _ in range(_ORDERS - 2)}
    starts = [merged.draft.arrays["precoder"]]
    optima = LocalOptima(problem, ascent.runner.settings.deadline)
    for order in orders:
        # Every user gets some power, since a step never starts a beam that is zero.
        mask, shares = uplink_rates.coded_later(np.array(order)), 0.9 * powers + 0.1 / len(rows)
        beams = frame.basis @ uplink_rates.downlink(rows[None], shares, mask)
        start = ascent.shortened(merged.posed.signal(beams[:, : merged.posed.limits.size]))
        starts.append(start)
        if ascent.covered and not attains(ascent.runner, ascent.value, bound):
            ascent.offer(optima.draft(optima.run(start[None, problem._limits.on], 300, mask)))
    if not ascent.covered or ascent.best is None:
        ascent.race(starts, bound)
    elif ascent.affordable:
        ascent.climb(ascent.best.arrays["precoder"], bound)
    return ascent.finish(bound)
