"""The verdict on a candidate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..solving.tolerance import TOLERANCE, worth_of_violation
from . import hints
from .assessment import excess, respects_bound
from .explanation import Explanation, explain
from .solution import Solution, plain
from .text import Report, describe

_HUGE = 1e4  # a ratio that a percentage does not convey


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Report):
    """A candidate beside the model's optimum. It is true if every instance passed.

    Attributes:
        passed: Whether the candidate is feasible and no worse than ``optimum``.
        proved: Whether it is also proved optimal. It can pass without, where the model is a
            local method or a loose relaxation.
        gap: How much worse the candidate's objective is, relative to the optimum (or to a
            millionth of the design's scale, if the optimum is smaller). Negative if it is better.
        violation: The candidate's largest relative violation.
        candidate: The candidate, as a ``Solution``.
        optimum: The result of ``solve()``.
        tolerance: The largest gap and violation that pass.
    """

    passed: Any
    proved: Any
    gap: Any
    violation: Any
    candidate: Solution
    optimum: Solution
    tolerance: float
    _failure: str = ""  # why a formula gave no candidate

    def __bool__(self) -> bool:
        return bool(np.all(self.passed))

    @property
    def room(self) -> Any:
        """The most by which any design can beat the candidate, by the bound. Relative, as a gap."""
        problem, bound = self.optimum.problem, self.optimum.bound
        return plain(np.maximum(excess(problem, self.candidate.objective, bound), 0.0))

    @property
    def reason(self) -> str:
        """The verdict in a sentence; for a batch, that of its worst instance."""
        if self.candidate.problem._batch:
            index = self._worst
            count = f"{np.sum(self.passed)} of {np.size(self.passed)} passed."
            return f"{count} Worst is instance {list(index)}. {self._instance(index).reason}"
        if self._failure:
            return self._failure
        if self._refuted:
            hint = hints.conjugate(self.candidate, self.optimum, self.tolerance)
            return f"{self._fault} {hint}".rstrip()
        if self.proved:
            distance = excess(self.optimum.problem, self.candidate.objective, self.optimum.bound)
            return (
                f"The candidate is feasible and optimal: {abs(distance):.1g} from a proved bound."
            )
        if self.passed:
            standing = "better than" if self.gap < -self.tolerance else "as good as"
            return (
                f"The candidate is feasible and {standing} the best design found, which is not "
                f"proved optimal: {self._on_room}"
            )
        return (
            "No verdict: no better design was found, but the model was not solved accurately "
            f"enough to judge this candidate{f': {self._on_room}' if self.room else '.'} "
            "Check the problem's conditioning, or raise the tolerance."
        )

    def explain(self) -> Explanation:
        """Split the candidate's loss into the optimality conditions that it fails.

        Where the optimum is not proved or the candidate is infeasible, the text says what can
        still be concluded. Under added constraints this solves the model once more.
        """
        if self._failure:
            return Explanation(np.nan, {}, np.nan, f"{self._failure} There is no loss to split.")
        return explain(self.candidate, self.optimum, self.tolerance, self._worst)

    @property
    def _refuted(self) -> Any:
        """Whether the candidate is infeasible, or there is a better design to show."""
        # Where the constraints leave no interior, a violation v buys about √v, and voids the bound.
        best = self.optimum
        trusted = np.isfinite(best.bound) | best._local
        bought = np.where(trusted, 0.0, worth_of_violation(best.violation))
        return ~np.less_equal(np.maximum(self.gap - bought, self.violation), self.tolerance)

    @property
    def _fault(self) -> str:
        if not self.violation <= self.tolerance:
            name = max(self.candidate.violations, key=self.candidate.violations.__getitem__)
            return f"The candidate is infeasible: it violates {name} by {_percent(self.violation)}."
        worse = f"The candidate is feasible, but {_percent(self.gap)} worse than"
        if self.gap >= _HUGE:  # the reference is zero, or nearly
            mine, best = self.candidate.objective, self.optimum.objective
            worse = f"The candidate is feasible, but worse: {mine:.4g}, against {best:.4g} for"
        if self.optimum.status == "optimal":
            return f"{worse} the optimum."
        return f"{worse} the best design found, which is not proved optimal: {self._on_room}"

    @property
    def _on_room(self) -> str:
        if not np.isfinite(self.optimum.bound):
            return "no bound is known."
        return (
            f"the bound is {self.optimum.bound:.7g}, which leaves room for the candidate to be up "
            f"to {_percent(self.room)} worse than the optimum."
        )

    @property
    def _worst(self) -> tuple[int, ...]:
        """The index of the worst instance."""
        keys = np.maximum(self.gap, self.violation), *np.logical_not([self.proved, self.passed])
        last = np.lexsort([np.ravel(key) for key in keys])[-1]
        return tuple(int(i) for i in np.unravel_index(last, self.candidate.problem._batch))

    def _instance(self, index: tuple[int, ...]) -> "Verification":
        """One member of the batch."""
        pair = self.candidate._instance(index), self.optimum._instance(index)
        return compare(*pair, self.tolerance)

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        rows = [["", "objective", "violation", "status", "time"]]
        for label, one in (("candidate", self.candidate), ("model", self.optimum)):
            figures = describe(one.objective), f"{np.max(one.violation):.2g}", describe(one.status)
            rows.append([label, *figures, f"{one.seconds:.2g} s"])
        verdict = "passed" if self else "FAILED" if np.any(self._refuted) else "no verdict"
        title = f"{type(self.optimum.problem).__name__}: {verdict}, gap {np.max(self.gap):.2g}"
        return title, rows, [self.reason, *self.optimum.notes]


def compare(candidate: Solution, optimum: Solution, tolerance: float = TOLERANCE) -> Verification:
    """Judge a candidate against the model's solution of the same problem."""
    problem = optimum.problem
    gap = excess(problem, candidate.objective, optimum.objective)
    matches = np.less_equal(candidate.violation, tolerance) & (gap <= tolerance)
    # The proof is the model's bound: a candidate's own claim counts for nothing here.
    distance = excess(problem, candidate.objective, optimum.bound)
    consistent = respects_bound(distance, candidate.violation)
    proved = matches & consistent & (distance <= tolerance + TOLERANCE)
    passed = proved | (matches & consistent & optimum._local)
    return Verification(
        plain(passed), plain(proved), plain(gap), candidate.violation, candidate, optimum, tolerance
    )


def without_candidate(optimum: Solution, failure: str) -> Verification:
    """The verdict on a formula that gave no usable answer. Its candidate's figures are NaN."""
    nothing = Solution(
        problem=optimum.problem,
        arrays={name: np.full(np.shape(one), np.nan) for name, one in optimum.arrays.items()},
        objective=np.nan,
        status="infeasible",
        bound=None,
        violation=np.nan,
        violations={},
        prices={},
        antenna_power=None,
        seconds=0.0,
    )
    nothing.__dict__["metrics"] = {}  # there is nothing to measure
    return Verification(False, False, np.nan, np.nan, nothing, optimum, TOLERANCE, failure)


def _percent(fraction: float) -> str:
    if not 1e-6 <= fraction < _HUGE:
        return f"{fraction:.2g} (relative)"
    return f"{100 * fraction:.3g}%" if fraction < 9 else f"{100 * fraction:,.0f}%"
