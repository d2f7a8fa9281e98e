"""Solve one problem, and hold every claim of the toolbox against the judge."""

import traceback
import warnings
from dataclasses import dataclass, field

import numpy as np

import cvxprecode as cpc
from cvxprecode.core.verification import compare

from .rules import Cap, as_complex, as_real
from .witness import best_witness

FAULTS = (
    *("objective", "violation", "status", "bound", "infeasibility"),
    *("proof", "rejection", "exception"),
)
OUTCOMES = ("optimal", "feasible", "infeasible", "no answer")

_TOLERANCE = 2e-6  # the toolbox promises 1e-6, by measures that differ a little from the judge's
_CLOSE = 1e-5


@dataclass
class Findings:
    """What became of one problem.

    Attributes:
        outcome: How ``solve()`` ended.
        confirmed: Whether the judge's own search came within 1e-5 of the answer.
        faults: For each false claim, its kind and a sentence.
    """

    outcome: str = "no answer"
    remark: str = ""
    confirmed: bool = False
    faults: list = field(default_factory=list)


def examine(case, rng):
    findings = Findings()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        answers = {
            "solve()": _attempt(findings, "solve()", lambda: case.problem.solve(**case.options)),
            "closed_form()": _attempt(findings, "closed_form()", case.problem.closed_form),
        }
    solved = answers["solve()"]
    if isinstance(solved, cpc.Solution):
        findings.outcome = solved.status
        findings.remark = f"objective {solved.objective:.10g}, bound {solved.bound:.10g}"
    else:
        findings.outcome = "infeasible" if isinstance(solved, cpc.InfeasibleError) else "no answer"
        findings.remark = str(solved)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        _judge(findings, case, answers, rng)
    return findings


def _attempt(findings, label, call):
    """A call's result or its error. The problems are sound, so only three errors may be true."""
    try:
        return call()
    except (cpc.InfeasibleError, cpc.SolverError, cpc.NoClosedFormError) as error:
        return error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frames[-1], *(one for one in frames if "/cvxprecode/" in one.filename)][-1]
        where = f"{last.filename.rpartition('/cvxprecode/')[2]}:{last.lineno}"
        findings.faults.append(("exception", f"{label}: {error!r} at {where}"))
        return error


def _judge(findings, case, answers, rng):
    solutions = {label: one for label, one in answers.items() if isinstance(one, cpc.Solution)}
    first = next(iter(solutions.values()), None)
    made, floor = case.define(first), float(case.problem._gap_floor)
    known = [unknowns(one) for one in solutions.values()]
    witness = best_witness(made, rng, known, first and max(abs(first.objective), floor))
    best = np.inf if witness is None else made.cost(witness)

    def beyond(cost, reference):
        """By how much a cost is above another, relative as the toolbox's gaps are."""
        return 0.0 if cost == reference else (cost - reference) / np.max([abs(reference), floor])

    def fault(kind, label, sentence):
        findings.faults.append((kind, f"{label}: {sentence}"))

    for label, one in solutions.items():
        own = made if one is first else case.define(one)
        precoder, (cost, bound) = unknowns(one), made.sense * np.array([one.objective, one.bound])
        actual = own.cost(precoder)
        if own.with_receiver:
            actual = _with_receiver(own, one)
        if not abs(beyond(cost, actual)) <= _TOLERANCE:
            fault("objective", label, f"it reports {cost:.10g}, and the definition gives {actual}")
        for name, excess in own.excesses(precoder).items():
            if not excess <= _TOLERANCE:
                fault("violation", label, f"the design misses {name} by {excess:.3g}")
        if one.status == "optimal" and not beyond(cost, bound) <= _TOLERANCE:
            fault("status", label, f"optimal at {one.objective}, with the bound {one.bound}")
        if witness is not None and beyond(bound, best) > _TOLERANCE:
            sentence = (
                f"{one.status}, bound {one.bound:.10g}; a design has {made.sense * best:.10g}"
            )
            fault("status" if one.status == "optimal" else "bound", label, sentence)
    for label, error in answers.items():
        if isinstance(error, cpc.InfeasibleError) and witness is not None:
            fault("infeasibility", label, f"a design has {made.sense * best:.10g}, but: {error}")
    if solved := solutions.get("solve()"):
        findings.confirmed = bool(beyond(best, made.sense * solved.objective) <= _CLOSE)

        def verify(precoder):
            arrays = as_candidate(solved, precoder)
            return _attempt(
                findings, "verify()", lambda: compare(case.problem.evaluate(arrays), solved)
            )

        # No design that was found is better than the witness, so it must not be called wrong.
        if witness is not None and beyond(best, made.sense * solved.objective) <= _TOLERANCE / 4:
            verdict = verify(witness)
            if isinstance(verdict, cpc.Verification) and verdict._refuted:
                fault("rejection", "verify()", f"of the best design known: {verdict.reason}")
        verdict = verify(spoiled := _spoiled(made, known[0], rng))
        if isinstance(verdict, cpc.Verification) and verdict.candidate.status == "feasible":
            for name, excess in made.excesses(spoiled).items():
                if excess > 1e-3:
                    fault("proof", "verify()", f"feasible, but it misses {name} by {excess:.3g}")
            cost = made.cost(spoiled)
            if made.with_receiver:  # under singular noise the definition is only an upper limit
                cost = min(cost, _with_receiver(made, verdict.candidate))
            if verdict.proved and (loss := beyond(cost, best)) > 2 * _TOLERANCE:
                fault("proof", "verify()", f"it proves a candidate that loses {loss:.3g}")


def _with_receiver(made, solution):
    """The cost of a solution's own precoder and receiver."""
    return made.with_receiver(solution) + np.sum(made.charge(unknowns(solution)[None]))


def unknowns(solution):
    """A solution as the definitions take it."""
    if solution.precoder is None:
        return np.sqrt(np.abs(solution.powers)) + 0j
    return np.asarray(solution.precoder, complex)


def as_candidate(solution, precoder):
    """The reverse, with what is discrete taken from a solution."""
    if solution.precoder is None:
        return np.abs(precoder) ** 2
    kept = {name: value for name, value in solution.arrays.items() if name == "target"}
    return {"precoder": precoder, **kept}


def _spoiled(made, precoder, rng):
    """A candidate that is turned down, or one that exceeds a single limit by half."""
    caps = [
        (matrix, limit)
        for rule in made.rules
        if isinstance(rule, Cap)
        for matrix, limit in zip(rule.matrices, rule.limits, strict=True)
        if limit > 0
    ]
    if not caps or rng.random() < 0.3:
        return precoder * rng.choice([0, 0.9, 0.999])
    matrix, limit = caps[rng.integers(len(caps))]
    point = as_real(precoder[None])[0]
    part = np.linalg.lstsq(matrix, matrix @ point, rcond=1e-9)[0]
    along = part if (matrix @ part).any() else np.linalg.svd(matrix)[2][0]
    if not (length := np.linalg.norm(matrix @ along)):
        return precoder * 0.9
    return as_complex((point - part + np.sqrt(1.5 * limit) / length * along)[None], made.shape)[0]
