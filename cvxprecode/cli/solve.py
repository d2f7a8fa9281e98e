"""``cvxprecode solve``."""

from pathlib import Path

from rich.table import Table

from .. import checks
from ..core.solution import Solution
from ..core.storage import solution_path
from ..errors import InfeasibleError, InputError
from ..files.atomic import replacing, writable_path
from .output import collect_notes, complain, literal, print_json, progress, show
from .overrides import Overrides
from .problem_file import ProblemFile

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def solve_problem(
    name: str,
    overrides: Overrides,
    closed_form: bool,
    output: Path | None,
    plot: Path | None,
    time_limit: float | None,
    as_json: bool,
) -> None:
    """Solve, save, draw and print. Whatever can be refused is refused before the solve."""
    if time_limit is not None:
        checks.positive(time_limit, "--time-limit")
    if output:
        solution_path(output)
    if plot:
        writable_path(plot)
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot tell the format of {str(plot)!r}. End it in .png, .pdf or .svg.")
    notes: list[str] = []
    with collect_notes(notes), progress() as bar:
        problem = ProblemFile.read(name, overrides).build()
        design = type(problem).__name__
        if plot and problem._batch:
            raise InputError(f"--plot draws one solution, not a batch {problem._batch}. Pick one.")
        bar.add_task(design, total=None)
        try:
            solution = (
                problem.closed_form() if closed_form else problem.solve(time_limit=time_limit)
            )
        except InfeasibleError as error:
            if as_json:
                unsolved = {"design": design, "status": "infeasible", "objective": None}
                print_json(
                    {**unsolved, "bound": None, "prices": {}, "metrics": {}, "reason": str(error)}
                )
            raise
        if output:
            solution.save(output)
        if plot:
            with replacing(plot) as file:
                solution.plot().savefig(file, format=plot.suffix[1:].lower(), dpi=150)
    if as_json:
        keys = ("status", "objective", "bound", "prices", "metrics", "violation", "seconds")
        print_json(
            {"design": design} | {key: getattr(solution, key) for key in keys} | {"notes": notes}
        )
        for note in notes:
            complain(f"Note: {note}")
    else:
        _show_solution(solution)
        show(*(f"Note: {note}" for note in notes))
    for path in filter(None, (output, plot)):
        complain(f"Wrote {path}")


def _show_solution(solution: Solution) -> None:
    title, rows, _ = solution._report()
    grid = Table.grid(padding=(0, 0, 0, 2), pad_edge=True, collapse_padding=False)
    grid.add_column(overflow="fold")
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*map(literal, row))
    show(literal(title, "bold"), grid)
