"""Short, readable text for values, and tables in plain text and HTML."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..names import publish


def describe(value: Any) -> str:
    """A number, a short list, or the shape and range of a larger array."""
    if value is None or isinstance(value, str):
        return str(value)
    if isinstance(value, tuple) and all(isinstance(group, tuple) for group in value):
        return str([list(group) for group in value]) if len(value) <= 8 else f"{len(value)} groups"
    values = np.asarray(value)
    if values.dtype.kind not in "iufc":
        kinds, counts = np.unique(values.astype(str), return_counts=True)
        if values.ndim == 0:
            return str(value)
        return ", ".join(f"{count} {kind}" for kind, count in zip(kinds, counts, strict=True))
    if values.ndim == 0:
        return f"{values.item():.7g}"
    if values.ndim == 1 and values.size <= 8:
        return f"[{', '.join(f'{entry:.4g}' for entry in values.tolist())}]"
    if values.dtype.kind == "c" or values.size == 0:
        return f"array {values.shape}"
    return f"array {values.shape}, {values.min():.4g} to {values.max():.4g}"


def describe_call(name: str, arguments: Mapping[str, Any]) -> str:
    """``name(key=value, ...)``, leaving out arguments that are ``None``."""
    shown = (
        f"{key}={repr(value) if isinstance(value, str) else describe(value)}"
        for key, value in arguments.items()
        if value is not None
    )
    return f"{name}({', '.join(shown)})"


def printable(text: str) -> str:
    """Text with control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class Report:
    """Gives ``str``, ``repr`` and a notebook form to a result that lists its rows."""

    def __init_subclass__(cls) -> None:
        publish(cls)

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        """The title, the rows of the table, and sentences to follow it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows, notes = self._report()
        rows = [[printable(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join(
            [printable(title), *(f"  {line}" for line in lines), *map(printable, notes)]
        )

    def _repr_html_(self) -> str:
        title, rows, notes = self._report()
        cell = '<td style="text-align: left">{}</td>'
        body = "".join(
            f"<tr>{''.join(cell.format(html.escape(text)) for text in row)}</tr>" for row in rows
        )
        after = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><strong>{html.escape(title)}</strong></p><table>{body}</table>{after}"
