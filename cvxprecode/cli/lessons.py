"""``cvxprecode lessons``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError


def lessons(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write. It is created if need be.")
    ] = Path("lessons"),
    answers: Annotated[
        bool, typer.Option("--answers", help="Also write worked copies, in FOLDER/answers.")
    ] = False,
) -> None:
    """Write the lessons as Jupyter notebooks. No file is ever replaced."""
    from ..course.notebooks import as_json, notebook, shipped_lessons
    from .output import show

    if not (scripts := shipped_lessons()):
        raise InputError("This installation of cvxprecode has no lessons. Install it again.")
    folder = Path(os.path.expanduser(folder))
    kept = 0
    for place, worked in [(folder, False), (folder / "answers", True)][: 1 + answers]:
        _make_folder(place)
        for script in scripts:
            path = place / f"{script.stem}.ipynb"
            written = _create(path, as_json(notebook(script, answers=worked)))
            kept += not written
            show(f"{'wrote' if written else 'kept '} {path.relative_to(folder)}")
    show("")
    if kept:
        show("A file that was there already is kept. For a fresh copy, rename or delete it first.")
    show(
        f"The lessons are in {folder}. Open them in VS Code, or in JupyterLab: "
        "'pip install jupyterlab', then 'jupyter lab' in that folder."
    )


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot create the folder {str(folder)!r}: {cause}. Choose another place."
        ) from error


def _create(path: Path, contents: bytes) -> bool:
    """Write a new file, and say whether the name was free."""
    try:
        file = path.open("xb")
        try:
            with file:
                file.write(contents)
        except BaseException:
            path.unlink()  # the next run would take half a notebook for a student's work
            raise
    except FileExistsError:
        return False
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose another place."
        ) from error
    return True
