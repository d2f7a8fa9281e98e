"""The lessons that come with the package, as Jupyter notebooks."""

import ast
from pathlib import Path

import jupytext
import nbformat

_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def shipped_lessons() -> list[Path]:
    """The lessons' scripts in order: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    home = package if (package / "examples").is_dir() else package.parent
    return sorted((home / "examples").glob("[0-9][0-9]_*.py"))


def notebook(lesson: Path, *, answers: bool = False) -> nbformat.NotebookNode:
    """A lesson's notebook, with either the starters or the worked answers in its exercises."""
    book = jupytext.reads(lesson.read_text("utf-8"), fmt="py:percent")
    book.metadata = {"kernelspec": _KERNEL}
    worked = _worked(lesson.parent / "answers" / lesson.name) if answers else {}
    for number, cell in enumerate(book.cells):
        cell.id, cell.metadata = f"cell-{number}", {}
        if cell.cell_type == "code":
            match ast.parse(cell.source).body:
                case [ast.FunctionDef(name=name) | ast.ClassDef(name=name), _] if name in worked:
                    cell.source = f"{worked[name]}\n\n\nmark({name})"
    return book


def as_json(book: nbformat.NotebookNode) -> bytes:
    """The contents of an .ipynb file."""
    return (nbformat.writes(book) + "\n").encode("utf-8")


def _worked(path: Path) -> dict[str, str]:
    """Each answer's source by its name, under the ``from`` imports that it uses."""
    text = path.read_text("utf-8")
    statements, lines = ast.parse(text).body, text.splitlines()
    imports = [one for one in statements if isinstance(one, ast.ImportFrom)]
    sources = {}
    for answer in statements:
        if isinstance(answer, ast.FunctionDef | ast.ClassDef):
            used = {node.id for node in ast.walk(answer) if isinstance(node, ast.Name)}
            needed = [one for one in imports if used & {alias.name for alias in one.names}]
            parts = ["\n".join(lines[one.lineno - 1 : one.end_lineno]) for one in (*needed, answer)]
            sources[answer.name] = "\n\n\n".join(parts)
    return sources
