"""Arrays between brackets, as NumPy, MATLAB, Julia, Mathematica and JSON print them."""

import cmath
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .dialect import COMMENT, LOOSE_SIGN, Dialect, Line, not_a_number, shown
from .layout import Layout
from .text import parse_number
from .tree import MAX_DEPTH, Node, array_node

_OPENING = re.compile(
    r"^[ \t]*+(?:(?P<name>[^\W\d][\w.]*+)[ \t]*+=\s*+)?"
    r"(?:(?P<call>(?:\w++\.)?(?:array|matrix|tensor))\(|[A-Z]\w*+(?:\{\w++\})?(?=\[))?"
    r"(?=[\[{][\s\[{(\"]{0,200}+(?:[-+]?[\d.]|[-+]?(?:I|nan|inf|NaN|Inf)\b))",
    re.M,
)
_ENDING = r"(?:,\s*+dtype=[\w.'\"]++)?\)?[ \t]*+[;,]?"
_CLOSED = re.compile(rf"[\]}}]{_ENDING}\s*+\Z")
_AFTER = re.compile(rf"{_ENDING}\s*+")
_BRACKET = re.compile(r"[\[\]{}]")
_TUPLE = re.compile(r"\(([^()\[\],]*+,[^()\[\]]*+)\)")
_NUMPY_WIDTH = 75


def is_bracketed(lines: list[Line]) -> bool:
    """Whether the text ends with a closing bracket, and a line opens one before a number."""
    last = _text(lines[-50:]).rstrip()[-200:]
    cut_short = re.match(r"\s*(\w+ *= *)?(\w+\()?[\[{]{2}", _text(lines[:1]))
    return bool((_CLOSED.search(last) or cut_short) and _OPENING.search(_text(lines)))


def read_brackets(lines: list[Line], layout: Layout) -> Node:
    """One array, several named ones, or one whose rows are bracketed line by line."""
    text = _text(lines)
    opening = _OPENING.search(text)
    assert opening is not None
    above = lines[: text.count("\n", 0, opening.start())]
    for line in above:
        if not COMMENT.match(line.text) and not re.search(r"[^\W\d_]{3}", line.text):
            raise line.error(
                f"{shown(line.text)} stands before the brackets. If it is a title, give "
                f"{layout.starting(line.number + 1)}."
            )
    reader, at = _Reader(text, lines, layout), opening.start()
    found: list[tuple[str | None, Any]] = []
    while at < len(text):
        if not (opening := _OPENING.match(text, text.rfind("\n", 0, at) + 1)) or opening.end() < at:
            raise reader.line(at).error(
                f"{shown(text[at:].partition(chr(10))[0])} follows the closing bracket. Only "
                "numbers are read, and no expression is worked out."
            )
        rows, at = reader.nested(opening.end(), opening, 0)
        found.append((opening["name"], rows))
        at = _AFTER.match(text, at).end()  # type: ignore[union-attr]
    if all(name is None for name, _ in found) and len(found) > 1:
        found = [(None, [rows for _, rows in found])]
    nodes = {name or "array": reader.node(rows, above) for name, rows in found}
    if len(nodes) < len(found):
        raise InputError(
            f"It gives one name to several arrays. Choose one, as with {layout.starting(2)}."
        )
    if found[0][0] is None and len(found) == 1:
        return nodes["array"]
    return Node("group", "text in brackets", (), tuple(nodes), nodes.__getitem__)


def _text(lines: list[Line]) -> str:
    return "\n".join(COMMENT.split(line.text, 1)[0] for line in lines)


class _Reader:
    """Turns the text between brackets into nested lists of numbers."""

    def __init__(self, text: str, lines: list[Line], layout: Layout) -> None:
        # Python's (1, 2) is a row and C++'s is a complex number, so pairs become an axis.
        self.text, tuples = _TUPLE.subn(r"[\1]", text)
        self.lines, self.layout = lines, layout
        self.doubts = [] if layout.columns or not tuples else [_tuple_doubt(layout)]

    def line(self, at: int) -> Line:
        return self.lines[self.text.count("\n", 0, at)]

    def nested(self, start: int, opening: re.Match[str], depth: int) -> tuple[Any, int]:
        """What the bracket at ``start`` holds, and where it ends."""
        items: list[Any] = []
        at = start + 1
        while (bracket := _BRACKET.search(self.text, at)) and depth < MAX_DEPTH:
            between = self.text[at : bracket.start()]
            if bracket[0] in "]}" and not items:
                return self._innermost(between, at, opening, depth), bracket.end()
            if between.strip(", \t\n"):
                raise self._unexpected(between.strip(", \t\n"), at)
            if bracket[0] in "]}":
                return items, bracket.end()
            item, at = self.nested(bracket.start(), opening, depth + 1)
            items.append(item)
        raise self.line(start).error("a bracket is not closed. The file may have been cut short.")

    def node(self, rows: Any, above: list[Line]) -> Node:
        try:
            values = np.atleast_2d(np.array(rows, complex))
        except ValueError:
            raise InputError("The rows between its brackets differ in length.") from None
        doubts = list(self.doubts)
        if not values.imag.any():
            values = values.real
            if above and not self.layout.columns:
                doubts.append(
                    f"Line {above[-1].number}: {shown(above[-1].text)} is not understood, so the "
                    f"numbers below it are read as real values. If they are, give "
                    f"{self.layout.answer(['values'])}."
                )
        return replace(array_node(values), how="text in brackets", doubts=tuple(doubts))

    def _innermost(self, text: str, at: int, opening: re.Match[str], depth: int) -> Any:
        """One row, which NumPy may wrap, or MATLAB's rows between semicolons and line ends."""
        if ";;" in text:
            raise self._unexpected(";;", at)
        matlab = not opening["call"] and not depth and (";" in text or bool(opening["name"]))
        if matlab:
            text = re.sub(r"\.\.\.[ \t]*+\n", " ", text)
        wrapped = bool(opening["call"] or depth or self.text[at - 1] == "{")
        if wrapped or (not matlab and re.search(r",[ \t]*+\n", text)):
            return self._numbers(text.replace("\n", " "), at)
        pieces = [piece for piece in re.split(r"[;\n]", text) if piece.strip()]
        rows = [self._numbers(piece, at) for piece in pieces]
        if len(rows) > 1 and not matlab and self._fills_the_width(pieces[0], len(rows[0])):
            if len(rows[-1]) < len(rows[0]):
                return [number for row in rows for number in row]
            self.doubts.append(
                "Each line between the brackets is read as a row. If they are one vector that "
                "NumPy has wrapped, name its axis twice, as in axes='tx,tx'."
            )
        return rows[0] if len(rows) == 1 else rows

    @staticmethod
    def _fills_the_width(piece: str, count: int) -> bool:
        return len(piece) < _NUMPY_WIDTH <= (len(piece) + 1) * (1 + 1 / max(count, 1)) + 8

    def _numbers(self, text: str, at: int) -> list[complex]:
        if "," in text:
            cells = Dialect(",").cells(text)
        else:
            cells = Dialect(" ").cells(self._closed_up(text, at))
        numbers = []
        for cell in cells:
            if (number := parse_number(cell)) is None or not cmath.isfinite(number):
                raise self._unexpected(cell, at)
            numbers.append(number)
        return numbers

    def _closed_up(self, text: str, at: int) -> str:
        """NumPy pads ``1. -2.j`` before the sign. To MATLAB, ``1 -2i`` is two numbers."""
        joined = LOOSE_SIGN.sub("", text)
        if joined == text or self.layout.gaps == "split":
            return text
        if self.layout.gaps or all(cell.endswith("j") and "." in cell for cell in joined.split()):
            return joined
        raise self.line(at).error(
            f"a gap before a sign could split one complex number or separate two numbers. Give "
            f"{self.layout.answer(gaps='join')} for one, or {self.layout.answer(gaps='split')} "
            "for two."
        )

    def _unexpected(self, cell: str, at: int) -> InputError:
        line = self.line(max(self.text.find(cell, at), at))
        if "..." in cell or "…" in cell:
            return line.error(
                "the print-out leaves values out at '...'. Save the array itself, as with "
                "numpy.save."
            )
        return not_a_number(line, cell)


def _tuple_doubt(layout: Layout) -> str:
    return (
        "The numbers in round brackets are read as real values along the last axis. Give "
        f"{layout.answer(['re', 'im'])} if they are pairs of a real and an imaginary part, or "
        f"{layout.answer(['values'])} if not."
    )
