r"""A global search over a receiver's gain, from convex solves at fixed gains.

The cost is $\alpha^2 q(P) - 2\alpha\, l(P) + c + f(P)$: a mean squared error that is jointly convex
in $W = \alpha P$ and $\alpha$, plus a convex penalty, over a convex set of precoders $P$.

The penalty spoils that joint convexity, but its perspective $\alpha f(W / \alpha)$ does not. So a
solve at the gain $a$, of value $g$, proves for every feasible design that

$$\mathrm{MSE} + (\alpha / a) f \ge g + (g + a^2 q - c)(\alpha / a - 1).$$

Between two solved gains, one convex combination of their inequalities gives $f$ the weight 1. That
bounds the cost, with an error of second order in the distance between the gains.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import scipy.optimize

_TOLERANCE = 2e-7
_MOST_SOLVES = 80
_STRIDE = 3.0


class Probe(NamedTuple):
    """One solve at a fixed gain.

    Attributes:
        value: The cost of the precoder found.
        bound: A lower bound on the cost at this gain.
        power: The term ``gain² q(P)``, which is the power of the decision variable.
        correlation: The term ``gain l(P)``.
        result: Whatever the caller wants back.
    """

    value: float
    bound: float
    power: float
    correlation: float
    result: Any = None


class GainSearch(NamedTuple):
    """The best solve, with lower bounds on the cost at any gain and on the penalty alone."""

    best: Probe
    bound: float
    least_penalty: float


def search_gain(
    solve: Callable[[float], Probe],
    start: float,
    *,
    constant: float,
    noise: float,
    floor: float,
    penalized: bool,
) -> GainSearch:
    """Minimise the cost over the gains from zero up.

    Args:
        solve: Minimises the cost over the precoder at one gain.
        start: A first guess of the gain, above zero.
        constant: The term ``c``.
        noise: A positive lower bound on ``q``.
        floor: The accuracy is relative to the optimum, or to this if it is larger.
        penalized: Whether there is a penalty.
    """
    probes: dict[float, Probe] = {}

    def slope(gain: float) -> float:
        if gain not in probes:
            probes[gain] = solve(gain)
        return probes[gain].power - probes[gain].correlation

    def lowest(heights: dict[float, float]) -> tuple[float, float, float]:
        """From the costs at some gains: a bound, the gain where it is weakest, and the shift."""
        shift = heights[0.0] - constant if penalized else 0.0
        lines = [
            _Line(at, height - shift, probes[at].power - constant)
            for at, height in sorted(heights.items())
            if at > 0 and math.isfinite(height - shift)
        ]
        bound, gain = min(_bounds(lines, noise, penalized)) if lines else (0.0, start)
        return bound + shift, gain, shift

    if penalized:
        slope(0.0)  # gives the least penalty
    gain = start
    for _solve in range(_MOST_SOLVES):
        slope(gain)
        best = min(probes, key=lambda at: probes[at].value)
        allowed = _TOLERANCE * max(abs(probes[best].value), floor)
        # Values steer, since more gains cannot make up for the gaps that loose solves leave.
        hoped, gain, _ = lowest({at: probe.value for at, probe in probes.items()})
        if probes[best].value - hoped <= allowed:
            # A slope so slight that a solve's gap turns its sign proves nothing beyond that gain.
            hoped, gain, _ = lowest({at: probe.bound for at, probe in probes.items()})
            allowed += 10 * max(abs(probe.value - probe.bound) for probe in probes.values())
        if probes[best].value - hoped <= allowed or gain in probes:
            break

    # The cost is flat at its minimum, but the prices are not: they need the gain more exactly.
    downhill = [at for at in probes if at > 0 and (best - at) * slope(best) > 0]
    other = min(downhill, key=lambda at: abs(at - best), default=best)
    if slope(best) * slope(other) < 0:
        scipy.optimize.brentq(slope, best, other, xtol=1e-6 * best, maxiter=20, disp=False)
        ceiling = probes[best].value + allowed / 10
        level = [at for at in probes if at > 0 and probes[at].value <= ceiling]
        best = min(level, key=lambda at: abs(slope(at)))
    bound, _, least_penalty = lowest({at: probe.bound for at, probe in probes.items()})
    return GainSearch(probes[best], bound, least_penalty)


class _Line(NamedTuple):
    """The inequality from one solve, with the penalty shifted so that it is never negative."""

    gain: float
    height: float
    excess: float

    @property
    def slope(self) -> float:
        return (self.height + self.excess) / self.gain

    def at(self, gain: float) -> float:
        return self.height + self.slope * (gain - self.gain)


def _bounds(lines: list[_Line], noise: float, penalized: bool) -> Iterator[tuple[float, float]]:
    """For each stretch of gains: a lower bound on the cost, and the gain to try there."""
    first, last = lines[0], lines[-1]
    yield min(first.at(0.0), first.height), first.gain / _STRIDE
    # Above the last gain its inequality overweights the penalty, and is mixed with MSE >= 0.
    rising = last.slope * last.gain
    beyond = min(last.height, rising) if penalized or rising < 0 else last.height
    yield max(beyond, noise * last.gain**2), last.gain * _STRIDE
    for low, high in itertools.pairwise(lines):
        yield _between(low, high, penalized)


def _between(low: _Line, high: _Line, penalized: bool) -> tuple[float, float]:
    width = high.gain - low.gain

    def bound(gain: float) -> float:
        if not penalized:  # each line then holds by itself
            return max(low.at(gain), high.at(gain))
        share = (gain - low.gain) / width * high.gain / gain
        return low.at(gain) + share * (high.at(gain) - low.at(gain))

    turn, drop = high.slope - low.slope, high.excess - low.excess
    if penalized:  # the bound has the form A gain + B + C / gain
        a, c = low.slope * width + high.gain * turn, high.gain * low.gain * drop
        inner = math.sqrt(c / a) if a > 0 and c > 0 else low.gain
    else:
        inner = drop / turn if turn > 0 else low.gain
    inner = min(max(inner, low.gain), high.gain)
    least = min(map(bound, (low.gain, inner, high.gain)))
    return least, min(max(inner, low.gain + width / 5), high.gain - width / 5)
