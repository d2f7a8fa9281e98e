"""``cvxprecode reproduce``."""

from pathlib import Path
from typing import Annotated

import typer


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
    from .output import literal, print_json, show, table

    if jobs is None:
        jobs = 1 if scheduler else -1
    findings = reproduce_figures(
        chosen, output, quick=quick, trials=trials, seed=seed, jobs=jobs, scheduler=scheduler
    )
    if as_json:
        print_json([finding.record() for finding in findings])
        return
    claims = table(("figure", "the paper says", "measured (95% interval)", "verdict"))
    claims.columns[0].no_wrap = True
    for finding in findings:
        figure, says, what, measured, needed, verdict = finding.cells()
        result = f"{what}: {measured}; needs {needed}"
        claims.add_row(*map(literal, (figure, says, result, verdict)))
    show(claims, "", f"The figures, their data and claims.md are in {output}.")
