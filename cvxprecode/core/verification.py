"""The verdict on a candidate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..solving.tolerance import TOLERANCE
from .assessment import excess, respects_bound
from .solution import Solution, plain
from .text import Report, describe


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

    def __bool__(self) -> bool:
        return bool(np.all(self.passed))

    @property
    def reason(self) -> str:
        """The verdict in a sentence; for a batch, that of its worst instance."""
        if batch := self.candidate.problem._batch:
            badness = np.maximum(self.gap, self.violation)
            order = np.lexsort([np.ravel(key) for key in (badness, ~self.proved, ~self.passed)])
            index = tuple(int(i) for i in np.unravel_index(order[-1], batch))
            worst = compare(
                self.candidate._instance(index), self.optimum._instance(index), self.tolerance
            )
            count = f"{np.sum(self.passed)} of {np.size(self.passed)} passed."
            return f"{count} Worst is instance {list(index)}. {worst.reason}"
        if not self.violation <= self.tolerance:
            name = max(self.candidate.violations, key=self.candidate.violations.__getitem__)
            return f"The candidate is infeasible: it violates {name} by {_percent(self.violation)}."
        best = "the optimum" if self.optimum.status == "optimal" else "the best design found"
        if not self.gap <= self.tolerance:
            return f"The candidate is feasible, but {_percent(self.gap)} worse than {best}."
        if self.proved:
            distance = excess(self.optimum.problem, self.candidate.objective, self.optimum.bound)
            return (
                f"The candidate is feasible and optimal: {abs(distance):.1g} from a proved bound."
            )
        if self.passed:
            return (
                "The candidate is feasible and as good as the best design found, which is not "
                f"proved optimal: the bound is {self.optimum.bound:.7g}."
            )
        return (
            "No verdict: the model was not solved accurately enough to judge this candidate. "
            "Check the problem's conditioning, or raise the tolerance."
        )

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        rows = [["", "objective", "violation", "status", "time"]]
        for label, one in (("candidate", self.candidate), ("model", self.optimum)):
            figures = describe(one.objective), f"{np.max(one.violation):.2g}", describe(one.status)
            rows.append([label, *figures, f"{one.seconds:.2g} s"])
        verdict = "passed" if self else "FAILED"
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


def _percent(fraction: float) -> str:
    if not 1e-4 <= fraction < 1e4:
        return f"{fraction:.2g} (relative)"
    return f"{100 * fraction:.3g}%" if fraction < 9 else f"{100 * fraction:,.0f}%"
