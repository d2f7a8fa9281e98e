"""The search for a problem on which a formula fails."""

import html
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ... import checks
from ...checks import Seed
from ...errors import InputError
from ...numerics.threads import single_threaded
from .. import routes
from ..design import Design
from ..text import Report
from ..verification import Verification
from . import rebuilding
from .attempts import Attempt, Formula, attempt, by_model
from .cases import Family
from .features import contrasts
from .shrinking import plainness, shrink
from .variations import Variations

_ENOUGH = 15  # failures and successes each, to see what tells them apart
_PLENTY = 60  # failures
_EFFORT = {routes.by_formula: 900, by_model: 200}  # problems to try while shrinking
_VISIBLE = 0.01  # a gap or violation that rounding cannot explain


@dataclass(frozen=True, eq=False, repr=False)
class Falsification(Report):
    """The result of ``falsify``. It is true if a counterexample was found.

    Attributes:
        counterexample: The smallest and plainest ``Problem`` on which the formula fails, or
            ``None``. The toolbox has proved its optimum.
        verification: The verdict on the formula there, or ``None``.
        tried: How many problems were drawn. The search ends early once it has enough failures.
        failed: On how many of them the formula failed.
        skipped: How many were not judged, since the toolbox proved no optimum.
        source: Python lines that build the counterexample as ``case``; empty without one.
    """

    counterexample: Any
    verification: Verification | None
    tried: int
    failed: int
    skipped: int
    source: str = ""
    _title: str = ""
    _rows: Sequence[Sequence[str]] = ()
    _notes: Sequence[str] = ()

    def __bool__(self) -> bool:
        return self.counterexample is not None

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.source}".rstrip()

    def _repr_html_(self) -> str:
        return super()._repr_html_() + f"<pre>{html.escape(self.source)}</pre>"

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        return self._title, self._rows, self._notes


def falsify(
    problem: Design, formula: Formula, trials: int, keep: Iterable[str] | str, rng: Seed
) -> Falsification:
    """Try a formula on random variations of a problem, and shrink one on which it fails."""
    if not callable(formula):
        raise InputError(
            f"formula is a {type(formula).__name__}. Give a function that takes a problem and "
            "returns its precoder. To judge one array, use verify()."
        )
    trials, family = checks.count(trials, "trials"), Family(problem, keep)
    seed = int(np.random.default_rng().integers(10**6)) if rng is None else None
    generator, variations = checks.generator(rng if seed is None else seed), Variations(family)
    attempts: list[Attempt] = []
    failed = 0
    with single_threaded(), _bar() as bar:
        task = bar.add_task("Searching", total=trials)
        for tried in range(1, trials + 1):
            # The given problem comes last: it is probably larger than the others.
            case = variations.draw(generator) if tried < trials else family.problem
            if found := attempt(formula, case):
                attempts.append(found)
                failed += bool(found.fault)
            bar.advance(task)
            if failed >= _PLENTY or min(failed, len(attempts) - failed) >= _ENOUGH:
                break
        bar.update(task, description="Shrinking")
        plainest = _plainest(family, formula, attempts) if failed else None
    result = _described(family, attempts, tried, plainest)
    repeat = [] if seed is None else [f"To repeat this search, pass rng={seed}."]
    return replace(result, _notes=[*repeat, *result._notes])


def _plainest(family: Family, formula: Formula, attempts: Sequence[Attempt]) -> Attempt:
    """Shrink a small, clear failure of the commonest kind, and keep it of that kind."""
    failures = [one for one in attempts if one.fault]
    # A refusal or a wrong shape says less about the mathematics than any other failure.
    counts = Counter(one.fault for one in failures if one.telling)
    fault = (counts or Counter(one.fault for one in failures)).most_common(1)[0][0]
    failures = [one for one in failures if one.fault == fault]
    least = min(_VISIBLE, max(one.size for one in failures) / 10)
    first = min((one for one in failures if one.size >= least), key=lambda a: plainness(a.problem))

    def is_alike(other: Attempt | None) -> bool:
        return other is not None and other.fault == fault and other.size >= least

    # A closed form is a far quicker guide than the model, which then has the last word.
    for reference in _EFFORT:
        if not is_alike(attempt(formula, first.problem, reference)):
            continue
        trail = shrink(
            family,
            first.problem,
            lambda case, guide=reference: is_alike(attempt(formula, case, guide)),  # type: ignore[misc]
            _EFFORT[reference],
        )
        for case in trail[:0:-1][:10] or trail:
            if (found := attempt(formula, case)) and is_alike(found):
                return found
    return first


def _described(
    family: Family, attempts: Sequence[Attempt], tried: int, plainest: Attempt | None
) -> Falsification:
    design, skipped = type(family.problem).__name__, tried - len(attempts)
    faults = Counter(one.fault for one in attempts if one.fault)
    failed = faults.total()
    notes = [
        f"{skipped} of the {tried} problems drawn were not judged: they were infeasible, had no "
        "proved optimum, or had no closed form."
    ] * bool(skipped)
    if plainest is None:
        title = f"{design}: the formula held on all {len(attempts)} problems that were judged."
        if not attempts:
            title = f"{design}: no problem could be judged, so nothing is known of the formula."
        notes += ["This is evidence, not a proof."] * bool(attempts)
        return Falsification(None, None, tried, 0, skipped, "", title, (), notes)
    held = len(attempts) - failed
    title = f"{design}: the formula held on {held} problems and FAILED on {failed}."
    rows = contrasts(family, attempts)
    ways = "; ".join(f"{fault} ({count})" for fault, count in faults.most_common())
    notes += [f"Where it failed, it {ways}."]
    if held and not rows:
        notes += ["No single size or argument tells the failures from the rest."]
    notes += [f"The plainest failure is below. {plainest.verification.reason}"]
    case, rows = plainest.problem, [["where", "held", "failed"], *rows] if rows else []
    return Falsification(
        case,
        plainest.verification,
        tried,
        failed,
        skipped,
        rebuilding.source(case),
        title,
        rows,
        notes,
    )


def _bar() -> Progress:
    """A bar on standard error that leaves no trace, in a terminal or a notebook."""
    console = Console(stderr=True)
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    )
