"""A model in transmit covariances, with the limits on power that go with them."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ...core.constraints import Constraint, InterferenceLimit, MinReceivedPower, PeakAmplitude
from ...core.design import Design
from ...solving.formulation import Arrays, Draft, Formulation, Row
from ...solving.strategies import Solver, attains
from ...solving.tolerance import TOLERANCE
from .sizing import quantities_used
from .spaces import Transmission


def lifted_model(
    problem: Design,
    objective: cp.Expression,
    rules: Iterable[cp.Constraint],
    parts: Sequence[Transmission],
    *,
    budget: float | None = None,
    peak_power: Sequence[float] = (),
    **more: Any,
) -> Formulation:
    """The model of a signal that is a sum of independent parts, such as one for each user.

    Args:
        budget: The design's own limit on the total power.
        peak_power: For each part, the most power that an antenna sends if no entry of the precoder
            is above one. A covariance has no such entries, so a peak limit is relaxed to this.
        more: Further arguments of ``Formulation``.
    """
    total = cp.sum([part.total_power for part in parts])
    limits = {} if budget is None else {"power": Row(total / budget <= 1, budget)}
    for item in problem.constraints:
        if isinstance(item, InterferenceLimit) and item.limit:
            share = cp.sum([part.received[item.name] for part in parts])
            limits[item.name] = Row(share <= 1, item._limits(problem))
        elif isinstance(item, MinReceivedPower) and item.floor:
            share = cp.sum([part.received[item.name] for part in parts])
            limits[item.name] = Row(-share <= -1, item.floor)
        elif isinstance(item, PeakAmplitude) and peak_power:
            pairs = zip(parts, peak_power, strict=True)
            shares = [part.antenna_power() / (most * item.limit**2) for part, most in pairs]
            limits[item.name] = Row(cp.hstack(shares) <= 1, item.limit, exponent=0.5)
    quantities: dict[str, Any] = {}
    if len(wholes := [part.covariance for part in parts if part.covariance]) == len(parts):
        quantities["covariance"] = lambda: cp.sum([make() for make in wholes])
        if problem._columns:
            quantities["covariances"] = lambda: [make() for make in wholes]
    return Formulation(
        (cp.Minimize if problem._sense > 0 else cp.Maximize)(objective),
        [*rules, *(rule for part in parts for rule in part.rules)],
        limits=limits,
        holds_nulls=True,
        **quantities,
        antenna_power=lambda: cp.sum([part.antenna_power() for part in parts]),
        total_power=total,
        **more,
    )


def shrink_into_limits(runner: Solver, draft: Draft) -> Draft:
    """The draft with a slightly smaller precoder, if that undoes a solver's overshoot."""

    def miss(arrays: Arrays) -> float:
        return float(max(runner.judge(arrays).violations.values()))

    if 1e-10 < (first := miss(draft.arrays)) < 1e-2:
        shrunk = {"precoder": draft.arrays["precoder"] / np.sqrt(1 + first)}
        if miss(shrunk) < first:
            return dataclasses.replace(draft, arrays=shrunk)
    return draft


def needs_whole(problem: Design, runner: Solver, draft: Draft) -> bool:
    """Whether a ``CrossSpace`` has counted power that is not sent, to please a user's function.

    Its precoder never sends more than it counted, so it cannot break an upper limit on power.
    """
    found = runner.judge(draft.arrays)
    posed = [c.name for c in problem.constraints if not isinstance(c, Constraint)]
    if any(found.violations[name] > TOLERANCE for name in posed if name in draft.prices):
        return True
    if not problem._penalties or attains(runner, found.objective, draft.value):
        return False
    return bool(quantities_used(problem._with(_constraints=())) - {"rates"})
