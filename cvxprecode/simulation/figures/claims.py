"""Measure a paper's claim on the curves, and give the verdict."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...checks import Array
from ..intervals import Estimate
from .catalogue import Claim
from .curves import Curves, Means


@dataclass(frozen=True)
class Finding:
    """A claim, and what was measured."""

    figure: str
    claim: Claim
    measured: Estimate

    @property
    def verdict(self) -> str:
        """Decided only if the whole interval is on one side of each end of the claim's range."""
        (least, most), (_, low, high) = self.claim.range, self.measured
        if least <= low and high <= most and math.isfinite(self.measured.value):
            return "holds"
        return "does not hold" if high < least or low > most else "undecided"

    def cells(self) -> tuple[str, str, str, str, str, str]:
        """The figure, the claim, the measure, its value, the range and the verdict, as text."""
        least, most = self.claim.range
        needed = f"{least:.3g} to {most:.3g}"
        if math.isinf(least) or math.isinf(most):
            needed = f"at most {most:g}" if math.isinf(least) else f"at least {least:g}"
        measured = "{:.3g} ({:.3g} to {:.3g})".format(*self.measured)
        if not math.isfinite(self.measured.value):
            measured = "beyond these curves"
        return self.figure, self.claim.says, self.claim.what, measured, needed, self.verdict

    def record(self) -> dict[str, Any]:
        """The same as data."""
        least, most = self.claim.range
        said = {"figure": self.figure, "claim": self.claim.says, "measure": self.claim.what}
        needed = {"least": least, "most": most}
        return said | self.measured._asdict() | needed | {"verdict": self.verdict}


def judge(curves: Curves, claim: Claim) -> Finding:
    """Measure a claim. If it covers several curves or points, the extreme one counts."""
    a, b = (
        [name for pattern in side for name in curves.matching(pattern)] for side in claim.curves
    )
    pairs = list(zip(*np.broadcast_arrays(a, b or a), strict=True))
    extreme = np.min if claim.most is None and claim.about is None else np.max
    one = partial(_MEASURES[claim.measure], curves, claim)

    def measure(means: Means) -> Array:
        return extreme([one(means, *pair) for pair in pairs])

    measured = curves.estimate(measure, log=claim.measure in ("ratio", "value"))
    return Finding(curves.figure.name, claim, measured)


def _gain(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    """How much earlier ``a`` reaches each level than ``b``."""
    scale = np.log if curves.quantity(a).log else np.asarray

    def reach(name: str) -> Array:
        points, values = curves.points(name), scale(means[name])
        return np.array([_crossing(points, values, level) for level in scale(np.ravel(claim.at))])

    return reach(b) - reach(a)


def _crossing(points: Array, values: Array, level: float) -> float:
    """Where a curve first passes a level, between two finite values."""
    for k in np.flatnonzero(np.diff(values > level))[:1]:
        if np.isfinite(values[k : k + 2]).all():
            share = (level - values[k]) / (values[k + 1] - values[k])
            return float(points[k] + share * (points[k + 1] - points[k]))
    return np.nan


def _at(curves: Curves, means: Means, name: str, points: Any) -> Array:
    grid = curves.points(name).tolist()
    return means[name][[grid.index(point) for point in np.ravel(points)]]


def _value(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    return _at(curves, means, a, claim.at)


def _ratio(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    other = claim.at if claim.b_at is None else claim.b_at
    return _at(curves, means, a, claim.at) / _at(curves, means, b, other)


def _rise(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    """The largest step up, from a point on, relative to the value there."""
    values = means[a][curves.points(a) >= claim.at]
    return np.diff(values).max() / values[0]


def _multiplexing(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    return 10 * np.log10(2) * _slope(curves.points(a), means[a], claim.at)


def _diversity(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    return -10 * _slope(curves.points(a), np.log10(means[a]), claim.at)


def _slope(points: Array, values: Array, ends: Any) -> Array:
    """Of the least-squares line through the points between two ends."""
    inside = (ends[0] <= points) & (points <= ends[1])
    offsets = points[inside] - points[inside].mean()
    return offsets @ values[inside] / (offsets @ offsets)


_MEASURES = {
    "gain": _gain,
    "value": _value,
    "ratio": _ratio,
    "rise": _rise,
    "multiplexing": _multiplexing,
    "diversity": _diversity,
}
