"""A formula's result on one problem, judged against a proved optimum."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import Error, InputError, NoClosedFormError
from ...solving.solver import Settings
from ...solving.tolerance import worth_of_violation
from .. import candidates, routes
from ..assessment import assess
from ..design import Design
from ..solution import Solution
from ..verification import Verification, compare, without_candidate

Formula = Callable[[Any], Any]


@dataclass(frozen=True)
class Attempt:
    """A verdict, and how the formula failed.

    Attributes:
        fault: Words that complete "the formula ...", the same for all failures of one kind. They
            are empty if it held.
        size: The relative gap or violation; infinite if there was no usable answer.
        telling: False if the formula did not fit the problem at all.
    """

    problem: Design
    verification: Verification
    fault: str = ""
    size: float = 0.0
    telling: bool = True


def by_model(problem: Design) -> Solution:
    """The reference that a verdict rests on."""
    return routes.by_model(problem, Settings())


def attempt(
    formula: Formula, problem: Design, reference: Callable[[Design], Solution] = by_model
) -> Attempt | None:
    """Try a formula. There is no verdict where the reference proves no optimum."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            optimum = reference(problem)
        except (Error, np.linalg.LinAlgError):
            return None
        return _judged(formula, optimum) if optimum.status == "optimal" else None


def _judged(formula: Formula, optimum: Solution) -> Attempt | None:
    problem = optimum.problem

    def unusable(fault: str, detail: object) -> Attempt:
        sentence = f"The formula {fault}: {' '.join(str(detail).split())}".rstrip(".: ") + "."
        telling = isinstance(detail, str | ArithmeticError | np.linalg.LinAlgError)
        return Attempt(problem, without_candidate(optimum, sentence), fault, np.inf, telling)

    try:
        answer = formula(problem)
    except Exception as error:
        if isinstance(error, NoClosedFormError) and not _has_closed_form(problem):
            return None  # the formula does not claim this case, and none is known that does
        return unusable(f"raised {type(error).__name__}", error)
    if not _is_finite(answer):
        return unusable("returned NaN or infinity", "look for a division by zero, or a root")
    try:
        verdict = compare(assess(problem, candidates.read(problem, answer)), optimum)
    except (InputError, np.linalg.LinAlgError) as error:
        return unusable("returned no usable design", error)
    if not verdict.violation <= verdict.tolerance:
        violations = verdict.candidate.violations
        fault = f"violated {max(violations, key=violations.__getitem__)}"
        return Attempt(problem, verdict, fault, np.nan_to_num(verdict.violation, nan=np.inf))
    # The optimum meets its constraints only to a tolerance, which may be worth a little.
    if not verdict.gap <= verdict.tolerance + min(1e3 * optimum.violation, 1e-4):
        if verdict.gap <= worth_of_violation(optimum.violation):
            return None
        size = np.nan_to_num(verdict.gap, nan=np.inf)
        return Attempt(problem, verdict, "was worse than the optimum", size)
    return Attempt(problem, verdict)


def _is_finite(answer: Any) -> bool:
    """False only for numbers that are not finite: ``candidates.read`` refuses everything else."""
    try:
        parts = answer.values() if isinstance(answer, dict) else [answer]
        return all(np.isfinite(part).all() for part in parts)
    except (TypeError, ValueError):
        return True


def _has_closed_form(problem: Design) -> bool:
    try:
        routes.by_formula(problem)
    except NoClosedFormError:
        return False
    except Error:
        pass
    return True
