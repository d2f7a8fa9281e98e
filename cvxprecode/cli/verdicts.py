"""The verdict on one problem, reduced to a row of figures."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .. import checks
from ..core.assessment import excess
from ..core.problem import Problem
from ..core.solution import Solution
from ..core.verification import compare
from ..errors import Error, InfeasibleError, InputError, NoClosedFormError, SolverError
from ..files import Layout, open_file, read_variable
from ..limits import check_memory
from .readings import record_reading


@dataclass
class Verdict:
    """One entry of ``verify --json``. The figures of a batch are those of its worst instance.

    Where ``source`` is "model" there is no closed form: ``candidate`` is then the model's
    objective and ``optimum`` its proved bound. ``refuted`` says that a failure is certain: the
    candidate or the problem is infeasible, or there is a better design to show.
    """

    problem: str
    design: str
    passed: bool = False
    gap: float | None = None
    violation: float | None = None
    candidate: float | None = None
    optimum: float | None = None
    proved: bool = False
    source: Literal["closed_form", "file", "model"] = "closed_form"
    reason: str = ""
    bound: float | None = None
    as_printed: dict[str, float] | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    instances: int = 1
    instance: tuple[int, ...] | None = None
    trials: int = 1
    seed: int | None = None
    notes: list[str] = field(default_factory=list)
    explanation: dict[str, Any] | None = None
    refuted: bool = False

    @property
    def badness(self) -> tuple[bool, bool, bool, float]:
        """Orders verdicts from best to worst."""
        size = np.inf if self.gap is None else max(self.gap, self.violation or 0.0)
        return self.refuted, not self.passed, not self.proved, size


@dataclass(frozen=True)
class Examiner:
    """What is judged, and how strictly."""

    candidate: str | None = None
    variable: str | None = None
    tolerance: float = 1e-6
    time_limit: float | None = None
    layout: str | None = None

    def __post_init__(self) -> None:
        checks.positive(self.tolerance, "--tolerance")
        if self.time_limit is not None:
            checks.positive(self.time_limit, "--time-limit")
        if self.variable is not None and self.candidate is None:
            raise InputError("--candidate-variable needs --candidate FILE.")
        if self.layout is not None and self.candidate is None:
            raise InputError("--candidate-layout needs --candidate FILE.")

    def judge(self, name: str, problem: Problem, *, optional: bool = False) -> Verdict:
        """The verdict. A solver's failure is one too, as is infeasibility unless ``optional``."""
        design = type(problem).__name__
        verdict = Verdict(name, design, instances=int(np.prod(problem._batch)))
        remedy = "verify needs the model; 'solve --closed-form' does not."
        check_memory(problem._memory("model"), f"The model of this {design}", remedy)
        try:
            candidate = self._candidate(problem)
            optimum = problem.solve(time_limit=self.time_limit)
        except (InfeasibleError, SolverError) as error:
            if optional and isinstance(error, InfeasibleError):
                raise InputError(str(error)) from error
            verdict.reason, verdict.refuted = str(error), isinstance(error, InfeasibleError)
            return verdict
        if self.candidate is not None or candidate is None:
            verdict.source = "model" if candidate is None else "file"
        self._fill(verdict, candidate, optimum)
        if not verdict.passed and optimum.seconds >= (self.time_limit or np.inf):
            verdict.reason += " The model ran out of time: raise --time-limit."
        # A paper's formula cannot be blamed for breaking a constraint that it was never given.
        if verdict.source != "file" and problem._has("_printed") and not problem.constraints:
            verdict.as_printed = self._as_printed(optimum)
        return verdict

    def _candidate(self, problem: Problem) -> Solution | None:
        if self.candidate is None:
            try:
                return problem.closed_form()
            except NoClosedFormError:
                return None
        layout = Layout.parse(self.layout, option="--candidate-layout '{}'", strict=False)
        with open_file(self.candidate, layout, whole=self.variable is None) as root:
            if self.variable is None and next(iter(problem._shapes)) in root.names:
                names = [name for name in problem._shapes if name in root.names]
                readings = {name: read_variable(root, name, layout) for name in names}
                arrays: Any = {name: reading.values for name, reading in readings.items()}
            else:
                only = read_variable(root, self.variable, layout, "--candidate-variable")
                readings, arrays = {"the candidate": only}, only.values
        record_reading(self.candidate, "; ".join(f"{r} as {name}" for name, r in readings.items()))
        return problem.evaluate(arrays)

    def _fill(self, verdict: Verdict, candidate: Solution | None, optimum: Solution) -> None:
        problem, judged = optimum.problem, candidate or optimum
        result = compare(judged, optimum, self.tolerance)
        reference = optimum.objective if candidate else optimum.bound
        gap = excess(problem, judged.objective, reference)
        keys = (np.maximum(gap, result.violation), *np.logical_not([result.proved, result.passed]))
        worst = int(np.lexsort([np.ravel(key) for key in keys])[-1])
        verdict.gap, verdict.violation, verdict.candidate, verdict.optimum, verdict.bound = (
            float(np.ravel(figure)[worst])
            for figure in (gap, result.violation, judged.objective, reference, optimum.bound)
        )
        verdict.passed, verdict.proved = bool(result), bool(np.all(result.proved))
        verdict.refuted = bool(np.any(result._refuted))
        verdict.seconds = {"model": optimum.seconds}
        if problem._batch:
            verdict.instance = tuple(map(int, np.unravel_index(worst, problem._batch)))
        if candidate:
            verdict.reason = result.reason
            if not result:
                parts = result._instance(verdict.instance or ()).explain()
                names = ("loss", "slackness", "stationarity")
                verdict.explanation = {name: getattr(parts, name) for name in names}
                verdict.explanation["text"] = str(parts)
            verdict.seconds["candidate"] = candidate.seconds
        else:
            reached = "reaches" if verdict.proved else "does not reach"
            verdict.reason = f"There is no closed form. The model {reached} its proved bound."

    def _as_printed(self, optimum: Solution) -> dict[str, float] | None:
        """The instance where the paper's formula is furthest from the optimum."""
        try:
            printed = optimum.problem.as_printed()
        except Error:  # such as a singular matrix that the formula inverts
            return None
        gap = excess(optimum.problem, printed.objective, optimum.objective)
        worst = np.argmax(gap)
        return {
            "objective": float(np.ravel(printed.objective)[worst]),
            "gap": float(np.ravel(gap)[worst]),
            "violation": float(np.max(printed.violation)),
        }
