"""``cvxprecode falsify``."""

import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from .. import checks
from ..errors import InputError
from ..files.formats import existing_file
from .output import collect_notes, complain, print_json
from .overrides import Overrides
from .problem_file import ProblemFile
from .verdict_table import show_report


def falsify_formula(
    name: str,
    formula: str,
    overrides: Overrides,
    trials: int,
    keep: Sequence[str],
    seed: int,
    as_json: bool,
) -> int:
    """Search for a counterexample, and return the exit status."""
    notes: list[str] = []
    kept = [word.strip() for words in keep for word in words.split(",") if word.strip()]
    with collect_notes(notes):
        problem = ProblemFile.read(name, overrides).build()
    # What the user's code prints must not end up inside the JSON.
    with redirect_stdout(sys.stderr if as_json else sys.stdout), _loaded(formula) as function:
        result = problem.falsify(function, trials=trials, keep=kept, rng=seed)
    verdict = result.verification
    if as_json:
        print_json(
            {
                "design": type(problem).__name__,
                "found": bool(result),
                **{key: getattr(result, key) for key in ("tried", "failed", "skipped")},
                **{key: getattr(verdict, key, None) for key in ("gap", "violation", "reason")},
                "source": result.source or None,
                "seed": seed,
            }
        )
    else:
        show_report(str(result).removesuffix(result.source).rstrip())
        if result:
            print(f"\n{result.source}")  # never wrapped, so that it can be pasted
    for note in notes:
        complain(f"Note: {note}")
    if result.skipped == result.tried:
        raise InputError(
            "No optimum was proved on any problem, so the formula was not judged. Check the "
            "problem with 'cvxprecode solve', or keep fewer of its values."
        )
    return int(bool(result))


@contextmanager
def _loaded(formula: str) -> Iterator[Callable[[Any], Any]]:
    """The function ``FILE.py:NAME``. Like a script, the file can import those beside it."""
    file, _, name = formula.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(
            f"--formula is {formula!r}. Give a Python file and a function in it, as FILE.py:NAME."
        )
    path = existing_file(Path(file))
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        names = _run(path)
        if not callable(names.get(name)):
            functions = [key for key, value in names.items() if callable(value)]
            raise InputError(
                f"{path.name} has no function {name!r}. {checks.suggest(name, functions)}"
            )
        yield names[name]
    finally:
        sys.path.remove(folder)


def _run(path: Path) -> dict[str, Any]:
    try:
        return runpy.run_path(str(path), run_name="__formula__")
    except (Exception, SystemExit) as error:
        frames = [one for one in traceback.extract_tb(error.__traceback__) if one[0] == str(path)]
        line = f" at line {frames[-1].lineno}" if frames else ""
        raise InputError(
            f"{path.name} raised {type(error).__name__}{line}: {error}. Mend it, or put what is "
            'not needed under if __name__ == "__main__".'
        ) from error
