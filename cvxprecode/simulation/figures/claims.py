"""Measure a paper's claim on the curves, and give the verdict."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ...checks import Array
from ..intervals import Estimate
from .catalogue import Claim
from .curves import Curves, Means

HOLDS, DEPENDS = "holds", "depends on an unstated setting"
FAILS, UNDECIDED = "does not hold", "undecided"
VERDICTS = (HOLDS, DEPENDS, FAILS, UNDECIDED)
_UNREACHED = "beyond these curves"


@dataclass(frozen=True)
class Finding:
    """A claim, and what was measured.

    Attributes:
        measured: At the settings that the figure shows.
        cases: At each value of the settings that the paper leaves open, by label.
    """

    figure: str
    claim: Claim
    measured: Estimate
    cases: Mapping[str, Estimate] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        """What all cases agree on. It depends on the setting if one holds and another does not."""
        found = {_verdict(self.claim, one) for one in self.cases.values() or [self.measured]}
        if len(found) == 1:
            return found.pop()
        return DEPENDS if {HOLDS, FAILS} <= found else UNDECIDED

    def where(self, verdict: str) -> list[str]:
        """The cases that have a verdict."""
        return [label for label, one in self.cases.items() if _verdict(self.claim, one) == verdict]

    def settings(self) -> str:
        """In words, the unstated settings that were varied, and where the claim holds."""
        if not self.cases:
            return ""
        varied = f"Varied: {' and '.join(self.claim.unstated)}."
        if self.verdict in (HOLDS, FAILS):
            return f"{varied} Measured: {self._span(self.cases)}."
        openings = {HOLDS: "Holds at", FAILS: "Does not hold at", UNDECIDED: "Undecided at"}
        return " ".join(
            f"{opening}: {self._listed(labels)}."
            for verdict, opening in openings.items()
            if (labels := self.where(verdict))
        )

    def _listed(self, labels: list[str]) -> str:
        """Cases with their values. A value of one setting stands alone if all its cases are in."""
        left, entries = list(labels), []
        for words in zip(*(label.split(", ") for label in labels), strict=True):
            for word in words:
                alike = [label for label in self.cases if word in label.split(", ")]
                if set(alike) <= set(labels) and set(alike) & set(left):
                    entries.append(f"{word} ({self._span(alike)})")
                    left = [label for label in left if label not in alike]
        return "; ".join([*entries, *(f"{label} ({self._span([label])})" for label in left)])

    def _span(self, labels: Iterable[str]) -> str:
        values = [self.cases[label].value for label in labels]
        found = sorted(filter(math.isfinite, values))
        span = " to ".join(dict.fromkeys(map(self._number, found[:1] + found[-1:])))
        if len(found) == len(values):
            return span
        return f"{span}, or {_UNREACHED}" if found else _UNREACHED

    def _number(self, value: float) -> str:
        """To three digits, or five if it would look like an end of the claim's range."""
        return f"{value:.{5 if float(f'{value:.3g}') in self.claim.range else 3}g}"

    def cells(self) -> tuple[str, ...]:
        """The figure, claim, measure, its value, range, verdict and unstated settings, as text."""
        least, most = self.claim.range
        needed = f"{least:.3g} to {most:.3g}"
        if math.isinf(least) or math.isinf(most):
            needed = f"at most {most:g}" if math.isinf(least) else f"at least {least:g}"
        measured = "{:.3g} ({:.3g} to {:.3g})".format(*self.measured)
        if not math.isfinite(self.measured.value):
            measured = _UNREACHED
        said = self.figure, self.claim.says, self.claim.what
        return *said, measured, needed, self.verdict, self.settings()

    def record(self) -> dict[str, Any]:
        """The same as data."""
        least, most = self.claim.range
        cases = [
            {"setting": label, **one._asdict(), "verdict": _verdict(self.claim, one)}
            for label, one in self.cases.items()
        ]
        said = {"figure": self.figure, "claim": self.claim.says, "measure": self.claim.what}
        judged = {"least": least, "most": most, "verdict": self.verdict}
        varied = {"holds_at": self.where(HOLDS), "cases": cases}
        return said | self.measured._asdict() | judged | varied


def _verdict(claim: Claim, measured: Estimate) -> str:
    """Decided only if the whole interval is inside the claim's range, or outside it."""
    (least, most), (value, low, high) = claim.range, measured
    if least <= low and high <= most and math.isfinite(value):
        return HOLDS
    return FAILS if high < least or low > most else UNDECIDED


def judge(curves: Curves, claim: Claim) -> Finding:
    """Measure a claim at each value of its unstated settings."""
    cases = {label: _measure(curves, case) for label, case in claim.cases.items()}
    shown = next(iter(cases.values())) if cases else _measure(curves, claim)
    return Finding(curves.figure.name, claim, shown, cases)


def _measure(curves: Curves, claim: Claim) -> Estimate:
    """If a claim covers several curves or points, the one that suits it least counts."""
    a, b, over_a, over_b = (
        [name for pattern in patterns for name in curves.matching(pattern)]
        for patterns in claim.curves.values()
    )
    rows = list(zip(*np.broadcast_arrays(a, b or a, over_a or a, over_b or a), strict=True))
    one = partial(_MEASURES[claim.measure], curves, claim)

    def measure(extreme: Callable[..., Array], means: Means) -> Array:
        return extreme([one(means, *r[:2]) / (one(means, *r[2:]) if over_a else 1) for r in rows])

    extremes: list[Callable[..., Array]] = [np.min] if claim.least is not None else []
    if claim.most is not None or not extremes:  # "about" is said of the largest
        extremes.append(np.max)
    names, log = set(chain(*rows)), claim.measure in ("ratio", "value")
    ends = [curves.estimate(partial(measure, extreme), names, log=log) for extreme in extremes]
    return max(ends[::-1], key=lambda end: (HOLDS, UNDECIDED, FAILS).index(_verdict(claim, end)))


def _gain(curves: Curves, claim: Claim, means: Means, a: str, b: str) -> Array:
    """How much earlier ``a`` reaches each level than ``b``."""
    scale = np.log if curves.quantity(a).log else np.asarray

    def reach(name: str) -> Array:
        points, values = curves.points(name), scale(means[name])
        return np.array([_crossing(points, values, level) for level in scale(np.ravel(claim.at))])

    later = reach(b)
    if claim.range == (0, np.inf) and curves.quantity(b).log:
        # A curve that stays above a level needs more than its last point, which settles the sign.
        later = np.where(means[b].min() > np.ravel(claim.at), curves.points(b)[-1], later)
    return later - reach(a)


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
