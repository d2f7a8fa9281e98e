"""``cvxprecode verify``."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..core.problem import Problem
from ..core.text import printable
from ..errors import InputError
from .entries import Entries
from .output import collect_notes, complain, print_json, progress
from .overrides import Overrides
from .problem_file import ProblemFile
from .shipped import shipped_problems
from .verdict_table import grouped_notes, show_verdicts
from .verdicts import Examiner, Verdict


@dataclasses.dataclass
class _Job:
    file: ProblemFile
    problem: Problem
    notes: list[str]
    optional: bool

    def verdicts(self, examiner: Examiner, trials: int) -> Iterator[Verdict]:
        """One for each seed, counting on from the file's."""
        first = self.file.seed
        for trial in range(trials):
            seed, notes = None if first is None else first + trial, self.notes.copy()
            with collect_notes(notes):
                problem = self.file.build(seed) if trial else self.problem
                verdict = examiner.judge(self.file.path.stem, problem, optional=self.optional)
            yield dataclasses.replace(verdict, seed=seed, notes=notes, trials=trials)


def verify_problems(
    names: Sequence[str], overrides: Overrides, examiner: Examiner, trials: int, as_json: bool
) -> int:
    """Verify the named problems, or else all shipped ones, and return the exit status."""
    if examiner.candidate is not None and (not names or trials > 1):
        raise InputError("--candidate fits one channel. Name its PROBLEM, and leave out --trials.")
    # A channel or a key cannot suit every shipped design, so those it does not suit are left out.
    lenient = not names and overrides != Overrides(assignments=[])
    skipped: dict[str, InputError] = {}
    if lenient and overrides.channel is not None:
        with collect_notes([]):
            Entries(Path(), typed=overrides.channel_keys).channel(overrides.channel_keys)

    def skip(name: str, error: InputError) -> None:
        if not lenient:
            raise error
        skipped[name] = error

    jobs, verdicts = [], []
    sources: Sequence[str | Path] = names or list(shipped_problems().values())
    for source in sources:
        notes: list[str] = []
        try:
            with collect_notes(notes):
                file = ProblemFile.read(source, overrides)
                jobs.append(_Job(file, file.build(), notes, lenient))
        except InputError as error:
            skip(Path(source).stem, error)
    counts = [1 if job.file.seed is None else trials for job in jobs]
    with progress() as bar:
        task = bar.add_task("", total=sum(counts))
        for job, count in zip(jobs, counts, strict=True):
            bar.update(task, description=printable(job.file.path.stem))
            if count < trials:
                job.notes.append("--trials has no effect without a random channel.")
            try:
                each = []
                for verdict in job.verdicts(examiner, count):
                    each.append(verdict)
                    bar.advance(task)
                verdicts.append(_worst(each))
            except InputError as error:
                skip(job.file.path.stem, error)
    if not verdicts:
        # A design that has the key says more about its value than one that lacks it.
        absent = InputError("No shipped problem was found. Reinstall the package.")
        raise min(skipped.values(), key=lambda error: "has no key" in str(error), default=absent)
    if as_json:
        print_json([dataclasses.asdict(verdict) for verdict in verdicts])
        for note in grouped_notes(verdicts):
            complain(note)
    else:
        show_verdicts(verdicts, examiner.tolerance)
    if skipped:
        complain(
            f"Left out, since the options do not fit them: {', '.join(skipped)}. "
            "Name one to see why."
        )
    return 0 if all(verdict.passed for verdict in verdicts) else 1


def _worst(trials: list[Verdict]) -> Verdict:
    worst = max(trials, key=lambda verdict: verdict.badness)
    if len(trials) > 1 and not worst.passed:
        failures = sum(not verdict.passed for verdict in trials)
        worst.reason = f"{failures} of {len(trials)} trials failed. {worst.reason}"
    return worst
