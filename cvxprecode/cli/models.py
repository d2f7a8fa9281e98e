"""``cvxprecode show`` and ``cvxprecode export``."""

from pathlib import Path

import typer

from ..core.textbook.statement import statement_of
from ..errors import InputError
from ..files.atomic import replacing, writable_path
from .output import complain
from .overrides import Overrides
from .problem_file import ProblemFile


def show_model(name: str, overrides: Overrides, latex: bool) -> None:
    """Print a problem's statement and its textbook model, or the statement alone as LaTeX."""
    problem = ProblemFile.read(name, overrides).build()
    if latex:
        typer.echo(problem.latex())
        return
    # The model's source is the same for every member of a batch.
    model = problem._instance((0,) * len(problem._batch)).textbook()
    typer.echo(f"{statement_of(problem).text()}\n\nThe cvxpy model:\n")
    typer.echo("\n".join(f"    {line}".rstrip() for line in str(model).splitlines()))


def export_script(name: str, overrides: Overrides, output: Path | None) -> None:
    """Write a problem as a program, to a file or to standard output."""
    if output and output.suffix != ".py":
        raise InputError(f"{str(output)!r} would hold a Python program. End its name in .py.")
    if output:
        writable_path(output)
    text = ProblemFile.read(name, overrides).build().script()
    if output is None:
        typer.echo(text, nl=False)
        return
    with replacing(output) as file:
        file.write(text.encode())
    complain(f"Wrote {output}")
