"""The table that ``cvxprecode verify`` prints, made for 80 columns."""

from collections import defaultdict
from collections.abc import Sequence

from rich.text import Text

from .output import literal, show, table
from .verdicts import Verdict


def show_verdicts(verdicts: Sequence[Verdict], tolerance: float) -> None:
    """Print the table, its key, and whatever needs a sentence."""
    from_file = any(verdict.source == "file" for verdict in verdicts)
    printed = any(verdict.as_printed for verdict in verdicts)
    subject = "candidate" if from_file else "closed\nform"
    figures = (subject, "model", "gap", "verdict", *["as\nprinted"] * printed, "time\n(ms)")
    listing = table(("problem",), figures)
    for verdict in verdicts:
        own, model = verdict.candidate, verdict.optimum
        listing.add_row(
            literal(verdict.problem),
            "none" if verdict.source == "model" else _objective(own),
            _objective(own if verdict.source == "model" else model),
            _gap(verdict.gap),
            _mark(verdict),
            *[_as_printed(verdict, tolerance)] * printed,
            _times(verdict),
        )
    passed = sum(verdict.passed for verdict in verdicts)
    summary = f"{passed} of {len(verdicts)} passed, at a relative tolerance of {tolerance:g}."
    show(listing, "", literal(summary, "bold"))
    key = {
        "as printed: how much worse the paper's own formula is. It never fails a run.": printed,
        "passed*: as good as the best design found, which is not proved optimal.": any(
            verdict.passed and not verdict.proved for verdict in verdicts
        ),
        "none: there is no closed form, so the gap is from the model to its proved bound.": any(
            verdict.source == "model" for verdict in verdicts
        ),
        f"time: {' '.join(subject.split())} / model.": any(verdict.seconds for verdict in verdicts),
    }
    show(*(literal(line, "dim") for line, needed in key.items() if needed))
    if remarks := [*filter(None, map(_remark, verdicts)), *grouped_notes(verdicts)]:
        show("", *remarks)
    for verdict in verdicts:
        if verdict.explanation:
            lines = verdict.explanation["text"].splitlines()
            unsaid = "\n".join(line for line in lines if line not in verdict.reason)
            show("")
            show_report(f"{verdict.problem}: {unsaid}")


def show_report(text: str) -> None:
    """Print a result's text. Its sentences are wrapped, and the rows of its table are not."""
    for line in text.splitlines():
        if line.startswith("  "):
            print(line)
        else:
            show(line)


def grouped_notes(verdicts: Sequence[Verdict]) -> list[str]:
    """Each piece of advice once, with the problems that it is about."""
    about = defaultdict(list)
    for verdict in verdicts:
        for note in verdict.notes:
            about[note].append(verdict.problem)
    return [
        f"Note: {note}" if len(names) == len(verdicts) else f"Note ({', '.join(names)}): {note}"
        for note, names in about.items()
    ]


def _remark(verdict: Verdict) -> str:
    parts = []
    if verdict.trials > 1:
        parts.append(f"Worst of {verdict.trials} trials: seed {verdict.seed}.")
    if not verdict.passed or verdict.instance is not None or verdict.source == "file":
        parts.append(verdict.reason)
    return f"{verdict.problem}: {' '.join(parts)}" if parts else ""


def _mark(verdict: Verdict) -> Text:
    if not verdict.passed:
        return Text("FAILED", "bold red") if verdict.refuted else Text("no verdict", "red")
    return Text("optimal", "green") if verdict.proved else Text("passed*", "yellow")


def _objective(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.7g}" if len(f"{value:.7g}") <= 10 else f"{value:.4e}"


def _gap(gap: float | None) -> str:
    if gap is None:
        return "-"
    if 1e-3 <= abs(gap) < 9.995:
        return f"{100 * gap:.{3 if abs(gap) >= 0.1 else 2}g}%"
    return f"{gap:.0e}" if gap else "0"


def _as_printed(verdict: Verdict, tolerance: float) -> str:
    if (printed := verdict.as_printed) is None:
        return ""
    if printed["violation"] > tolerance:
        return "infeas."
    if abs(gap := printed["gap"]) <= tolerance:
        return "same"
    return "<0.1%" if 0 < gap < 1e-3 else ">999%" if gap >= 9.995 else _gap(gap)


def _times(verdict: Verdict) -> str:
    def milliseconds(route: str) -> str:
        if (seconds := verdict.seconds.get(route)) is None:
            return "-"
        if seconds >= 9.9995:
            return f"{seconds:.0f}s"
        return f"{1e3 * seconds:.{int(seconds < 0.00995)}f}"

    return f"{milliseconds('candidate')}/{milliseconds('model')}" if verdict.seconds else "-"
