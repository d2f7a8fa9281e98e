"""What no named constraint can say: as a function of ``v``, and as a change to the definition."""

import numpy as np

import cvxprecode as cpc
from cvxprecode.core.counterexamples.rebuilding import literal

from .definitions import define, filtered
from .rules import flat, power
from .templates import IN_PRECODER, SEARCHED

_WITH_TARGETS = ("Bezout", "MinPower", "Multicast", "RobustMinPower")
_WITH_RATES = ("SumRate", "BlockDiagonalization", "WeightedSumRate")


def add(case, name, rng):
    """Add one of the functions that apply to a design."""
    shares = {
        _penalty: 1,
        _real_precoder: name in IN_PRECODER,
        _peaks_by_row: name in IN_PRECODER,
        _response_limit: 0.6 * (name in (*IN_PRECODER, "MinPower")),
        _least_peak_power: name in _WITH_TARGETS,
        _highest_least_rate: name in _WITH_RATES,
        _antenna_floors: 0.15 * (name != "SumRate"),
        _strongest_response: 0.4 * (name in ("Ridge", "MaxMinSINR")),
    }
    chances = np.array([*shares.values()], float)
    chosen = list(shares)[rng.choice(len(shares), p=chances / chances.sum())]
    budget = float(case.named._typical_power or define(case.named).budget)
    case.changes.append(chosen(case, name, rng, budget))


def _antenna_powers(made, precoders):
    return power(made.signal(precoders), (1, 3))


def _penalty(case, name, rng, budget):
    size = float(case.named._baseline) or budget
    weight = float(10.0 ** rng.uniform(-3, 1) * size / budget)
    case.add("with_penalty", f"lambda v: {weight!r} * v.total_power")
    case.convex &= name not in ("PartialResponse", "MaxMinSINR", *SEARCHED)
    case.convex &= covariance_is_free(case.named)
    return lambda made: setattr(made, "penalty", weight)


def _real_precoder(case, name, rng, budget):
    case.add("subject_to", "lambda v: cp.imag(v.precoder) == 0")
    return lambda made: made.equate("real", lambda x: x.imag)


def _peaks_by_row(case, name, rng, budget):
    """A limit that broadcasts, and may be very uneven."""
    shape = case.named._shapes["precoder"]
    peaks = budget**0.5 * 10.0 ** rng.uniform(rng.choice([-1, -12]), 0, (shape[-2], 1))
    case.add("subject_to", f"lambda v: cp.abs(v.precoder) <= {literal(peaks)}")
    limits = np.broadcast_to(peaks, shape).ravel() ** 2
    return lambda made: made.cap("peaks", lambda x: flat(x)[:, :, None], limits)


def _response_limit(case, name, rng, budget):
    channel = case.named.channel
    limit = float(budget * power(channel) * 10.0 ** rng.uniform(rng.choice([-1, -12]), 1))
    case.add("subject_to", f"lambda v: cp.sum_squares(v.response) <= {limit!r}")
    return lambda made: made.cap(
        "response", lambda x: filtered(channel, made.signal(x))[:, None], limit
    )


def _least_peak_power(case, name, rng, budget):
    case.add("with_objective", "lambda v: cp.Minimize(cp.max(v.antenna_power))")
    return lambda made: setattr(made, "objective", lambda x: _antenna_powers(made, x))


def _highest_least_rate(case, name, rng, budget):
    case.add("with_objective", "lambda v: cp.Maximize(cp.min(v.rates))")
    return lambda made: setattr(made, "objective", made.rates)


def _antenna_floors(case, name, rng, budget):
    floor = float(budget / case.named.channel.shape[-1] * 10.0 ** rng.uniform(-3, 0))
    case.add("subject_to", f"cpc.NonConvex(lambda v: v.antenna_power >= {floor!r})")
    case.convex = False
    return lambda made: made.floor("floors", lambda x: _antenna_powers(made, x), floor)


def _strongest_response(case, name, rng, budget):
    case.add("with_objective", "cpc.NonConvex(lambda v: cp.Maximize(cp.sum_squares(v.response)))")
    case.convex = False

    def restate(made):
        made.sense = -1
        made.objective = lambda x: power(flat(filtered(case.named.channel, made.signal(x))), 1)

    return restate


def covariance_is_free(problem):
    """Whether every transmit covariance is that of some precoder, at no loss."""
    if isinstance(problem, cpc.Wideband):
        return False
    if isinstance(problem, cpc.LinearMMSE | cpc.WidelyLinearMMSE):
        white = np.size(problem.symbols) == 1 and not np.any(getattr(problem, "symbol_pseudo", 0))
        return (
            white
            and np.ptp(problem.weights) == 0
            and problem.streams >= min(problem.channel.shape[1:])
        )
    return True
