"""The commands and their options. Each imports its work only when it runs, so help is quick."""

import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from ..errors import Error, InfeasibleError, SolverError
from .lessons import lessons
from .readings import collect_readings
from .reproduce import reproduce

app = typer.Typer(
    help="MIMO precoder designs as closed forms and cvxpy models, checked against each other.",
    epilog="Exit status: 0 fine, 1 a failed verification or an infeasible problem, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ChannelFile = Annotated[
    str | None, typer.Option("--channel", metavar="FILE", help="Use the channel in this file.")
]
Axes = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="The file's axes in order, such as rx,tx,taps: taps, subcarriers, rx, tx or batch.",
    ),
]
Variable = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="The array to read, such as 'csi[0].csi'; RE,IM for two parts."
    ),
]
Layout = Annotated[
    str | None,
    typer.Option(metavar="WORDS", help="What the file's columns hold, such as index,re,im."),
]
Taps = Annotated[
    int | None, typer.Option(metavar="N", help="Keep the N consecutive taps with most energy.")
]
Normalize = Annotated[
    bool, typer.Option("--normalize", help="Scale the channel to unit energy per antenna pair.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Replace an entry of the problem, such as order=9 or channel.seed=3. Repeatable.",
    ),
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop each solve of a model after this.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"cvxprecode {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def verify(
    problems: Annotated[
        list[str] | None,
        typer.Argument(metavar="PROBLEM", help="Files or shipped names. Default: all shipped."),
    ] = None,
    trials: Annotated[
        int, typer.Option(metavar="N", min=1, help="Draw N random channels and report the worst.")
    ] = 1,
    candidate: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Judge the precoder in this file, not the closed form."),
    ] = None,
    candidate_variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The precoder's name in that file.")
    ] = None,
    candidate_layout: Annotated[
        str | None, typer.Option(metavar="WORDS", help="What the columns of that file hold.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="X", help="The largest relative gap and violation that pass.")
    ] = 1e-6,
    channel: ChannelFile = None,
    axes: Axes = None,
    variable: Variable = None,
    layout: Layout = None,
    taps: Taps = None,
    normalize: Normalize = False,
    assignments: Assignments = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Check closed forms, or your precoder, against the cvxpy models."""
    from .overrides import Overrides
    from .verdicts import Examiner
    from .verify import verify_problems

    overrides = Overrides(channel, axes, variable, taps, normalize, assignments or [], layout)
    examiner = Examiner(candidate, candidate_variable, tolerance, time_limit, candidate_layout)
    raise typer.Exit(verify_problems(problems or [], overrides, examiner, trials, as_json))


@app.command()
def falsify(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A file or a shipped name.")],
    formula: Annotated[
        str,
        typer.Option(metavar="FILE.py:NAME", help="A function from a problem to its precoder."),
    ],
    trials: Annotated[int, typer.Option(metavar="N", min=1, help="Draw up to N problems.")] = 200,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="What stays as it is, such as taps,noise. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The seed of the search.")] = 0,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Search for the plainest problem on which your formula fails."""
    from .falsify import falsify_formula
    from .overrides import Overrides

    overrides = Overrides(assignments=assignments or [])
    status = falsify_formula(problem, formula, overrides, trials, keep or [], seed, as_json)
    raise typer.Exit(status)


@app.command()
def solve(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A file or a shipped name.")],
    closed_form: Annotated[
        bool, typer.Option("--closed-form", help="Use the formula, not the cvxpy model.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save as .npz or .mat.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it as .png, .pdf or .svg.")
    ] = None,
    channel: ChannelFile = None,
    axes: Axes = None,
    variable: Variable = None,
    layout: Layout = None,
    taps: Taps = None,
    normalize: Normalize = False,
    assignments: Assignments = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Solve one problem, and save or draw the solution."""
    from .overrides import Overrides
    from .solve import solve_problem

    overrides = Overrides(channel, axes, variable, taps, normalize, assignments or [], layout)
    solve_problem(problem, overrides, closed_form, output, plot, time_limit, as_json)


@app.command()
def show(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A file or a shipped name.")],
    latex: Annotated[bool, typer.Option("--latex", help="Print the statement as LaTeX.")] = False,
    channel: ChannelFile = None,
    axes: Axes = None,
    variable: Variable = None,
    layout: Layout = None,
    taps: Taps = None,
    normalize: Normalize = False,
    assignments: Assignments = None,
) -> None:
    """Print a problem's statement and its cvxpy model."""
    from .models import show_model
    from .overrides import Overrides

    overrides = Overrides(channel, axes, variable, taps, normalize, assignments or [], layout)
    show_model(problem, overrides, latex)


@app.command()
def export(
    problem: Annotated[str, typer.Argument(metavar="PROBLEM", help="A file or a shipped name.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.py", help="Default: print it.")
    ] = None,
    channel: ChannelFile = None,
    axes: Axes = None,
    variable: Variable = None,
    layout: Layout = None,
    taps: Taps = None,
    normalize: Normalize = False,
    assignments: Assignments = None,
) -> None:
    """Write a problem as a program that needs only NumPy, SciPy and cvxpy."""
    from .models import export_script
    from .overrides import Overrides

    overrides = Overrides(channel, axes, variable, taps, normalize, assignments or [], layout)
    export_script(problem, overrides, output)


app.command()(reproduce)
app.command()(lessons)


@app.command("list")
def list_shipped(as_json: Json = False) -> None:
    """List the shipped problems and the papers' figures."""
    from .listing import list_contents

    list_contents(as_json)


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help=".mat, .npy, .npz, HDF5 or text.")],
    variable: Annotated[
        str, typer.Option(metavar="NAME", help="Show only this part, such as 'csi[5]'.")
    ] = "",
    layout: Layout = None,
    as_json: Json = False,
) -> None:
    """Show a file's variables, and a command that loads one."""
    from .inspection import inspect_file

    inspect_file(file, variable, as_json, layout)


def _report(readings: list[str]) -> None:
    if readings:
        from .output import complain

        for line in readings:
            complain(line)


def run(arguments: Sequence[str], interrupted: threading.Event | None = None) -> int:
    """Run a command and return its exit status. An error is one message on standard error."""
    try:
        with collect_readings() as readings:
            app(list(arguments), prog_name="cvxprecode")
    except SystemExit as end:
        _report(readings)
        return int(end.code or 0)
    except Exception as error:
        if os.environ.get("CVXPRECODE_TRACEBACK") or (interrupted and interrupted.is_set()):
            raise
        from .output import complain

        if isinstance(error, InfeasibleError | SolverError):  # a misread file could be the cause
            _report(readings)
        if isinstance(error, Error):
            complain(f"Error: {error}")
            return 1 if isinstance(error, InfeasibleError | SolverError) else 2
        if isinstance(error, MemoryError):
            complain("Error: Out of memory. Use a smaller size or batch.")
            return 2
        complain(
            f"Error: Unexpected {type(error).__name__}: {error}. This is a fault in cvxprecode. "
            "Set CVXPRECODE_TRACEBACK=1 to see where, and please report it."
        )
        return 1
    return 0
