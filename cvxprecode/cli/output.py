"""Printing. Users' text is never markup, and never carries a control character to the terminal."""

import json
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from ..core.text import printable
from ..errors import DesignWarning


def literal(text: str, style: str = "") -> Text:
    """Text that Rich prints as it is."""
    return Text(printable(text), style)


def show(*items: RenderableType) -> None:
    """Print tables and paragraphs, wrapped to the terminal."""
    console = Console(highlight=False, markup=False, emoji=False)
    for item in items:
        lines = console.render_lines(literal(item) if isinstance(item, str) else item, pad=False)
        for segments in lines:
            line = Text.assemble(*((part.text, part.style or "") for part in segments))
            line.rstrip()  # padding would follow the table into a file or a bug report
            console.print(line)


def complain(message: str) -> None:
    """Print one line on standard error."""
    print(printable(message), file=sys.stderr)


def table(left: tuple[str, ...], right: tuple[str, ...] = ()) -> Table:
    """An empty table: columns of words, then columns of figures. Nothing in it is ever cut off."""
    return Table(
        *(Column(title, overflow="fold") for title in left),
        *(Column(title, justify="right", no_wrap=True) for title in right),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )


def print_json(value: Any) -> None:
    """Print strict JSON: NaN and infinities become null, and a complex value its two parts."""
    print(json.dumps(_jsonable(value), indent=2, allow_nan=False))


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | complex) and np.iscomplexobj(value):
        return {"real": _jsonable(value.real), "imag": _jsonable(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {name: _jsonable(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def collect_notes(notes: list[str]) -> Iterator[None]:
    """Add the text of each warning to ``notes``, once, in place of Python's own report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DesignWarning)
        try:
            yield
        finally:
            notes[:] = dict.fromkeys([*notes, *(str(warning.message) for warning in caught)])


def progress() -> Progress:
    """A bar on standard error that leaves no trace, and is absent outside a terminal."""
    console = Console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
