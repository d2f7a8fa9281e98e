"""``cvxprecode reproduce``."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..simulation.figures.catalogue import Figure
    from ..simulation.figures.claims import Finding

_COLOURS = {
    "holds": "green",
    "depends on an unstated setting": "cyan",
    "does not hold": "red",
    "undecided": "yellow",
}


def figure_list() -> list[tuple[str, str]]:
    """Each figure's name and title."""
    from ..simulation.figures.catalogue import figures

    return [(figure.name, figure.title) for figure in figures().values()]


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIGURE]...",
            help="Figures such as wideband-2, or papers such as wideband. Default: all.",
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few draws: rough curves and wide intervals.")
    ] = False,
    trials: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Channel draws for each curve.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of all draws.")] = 0,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", "-j", metavar="N", help="Worker processes. Default: one per core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Where to write. A run resumes from what is here."
        ),
    ] = Path("figures"),
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
) -> None:
    """Redraw the papers' figures, and test their claims."""
    from ..simulation.figures.catalogue import select

    chosen = select(names or [])  # a misspelt name is refused before the slow imports

    from ..simulation.figures.reproduction import reproduce_figures
    from .output import print_json

    if jobs is None:
        jobs = 1 if scheduler else -1
    findings = reproduce_figures(
        chosen, output, quick=quick, trials=trials, seed=seed, jobs=jobs, scheduler=scheduler
    )
    if as_json:
        print_json([finding.record() for finding in findings])
    else:
        _show_claims(chosen, findings, output)


def _show_claims(chosen: Sequence["Figure"], findings: Sequence["Finding"], output: Path) -> None:
    from rich.console import Group
    from rich.table import Column, Table

    from .output import literal, show

    for figure in chosen:
        verdicts = Column(width=len("unstated setting"))
        claims = Table.grid(verdicts, Column(overflow="fold"), padding=(0, 2, 0, 0))
        for finding in (one for one in findings if one.figure == figure.name):
            _, says, what, measured, needed, verdict, settings = finding.cells()
            details = f"{what}: {measured}; needs {needed}. {settings}".strip()
            text = Group(literal(says), literal(details, "dim"))
            claims.add_row(literal(verdict, _COLOURS[verdict]), text)
        show(literal(f"{figure.name}: {figure.title}", "bold"), claims, "")
    counts = Counter(finding.verdict for finding in findings)
    advice = " More draws (--trials) narrow them." if counts["undecided"] else ""
    show(
        "Claims: " + ", ".join(f"{verdict} {counts[verdict]}" for verdict in _COLOURS) + ".",
        f"Brackets hold 95% intervals.{advice}",
        f"The figures, their data and claims.md are in {output}.",
    )
