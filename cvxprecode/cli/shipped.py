"""The problem files that come with the package."""

import os
import re
from itertools import takewhile
from pathlib import Path

from .. import checks
from ..errors import InputError


def shipped_problems() -> dict[str, Path]:
    """Each file by its name: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = (
        package / "problems" if (package / "problems").is_dir() else package.parent / "problems"
    )
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def locate(problem: str) -> Path:
    """The file for a path or a shipped name. A user's file comes first."""
    if os.path.isfile(path := Path(os.path.expanduser(problem))):
        return path
    shipped = shipped_problems()
    by_spelling = {name.lower().replace("_", "-"): file for name, file in shipped.items()}
    if found := by_spelling.get(problem.lower().replace("_", "-")):
        return found
    if path.suffix or len(path.parts) > 1:
        return path  # reading it says what is wrong
    hint = checks.suggest(problem, shipped)
    raise InputError(f"{problem!r} is neither a file nor a shipped problem. {hint}")


def description(path: Path) -> str:
    """The first sentence of the comment that opens a shipped file."""
    lines = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return re.split(r"(?<=\.) ", " ".join(line.lstrip("# ") for line in lines))[0]
