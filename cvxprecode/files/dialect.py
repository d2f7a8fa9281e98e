"""How a text table separates its cells and marks its decimals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .layout import Layout
from .text import parse_number

# A spreadsheet's #N/A or #DIV/0! is a missing value, not a comment.
COMMENT = re.compile(r'(?:^[\s"]*+|\s)(?:#(?![A-Z/0]{3,5}[!?]|N/A|NV\b)|%|//|!)')
MISSING = r"\b(?:nan[ij]?|inf(?:inity)?[ij]?|n/?a|nv|null|none)\b|#[A-Z/0]{3,5}[!?]"
_ENCLOSED = r'"[^"]*+"|\([^()]*+\)'
_CELLS = {
    separator: re.compile(rf"(?:^|{re.escape(separator)})((?:{_ENCLOSED}|[^{separator}])*+)")
    for separator in ",;|\t"
}
_WORD = rf"(?:{_ENCLOSED}|\S)++"
_SPACED_SIGN = r"(?:\s++[+-]\s++|(?<=[+-])\s++)"
_SPACED_UNIT = r"\s++(?=[ijI](?!\S))"
_WORDS = re.compile(rf"{_WORD}(?:{_SPACED_SIGN}{_WORD}(?:{_SPACED_UNIT}[ijI])?)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPLIT_DECIMAL = re.compile(r"-0,\d|\d,0\d|(?<!\d)\d,\d{3}|\d,\d++[eE]")
_GROUPED = {
    "comma": re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\.\d{3})++(?![\d.])"),
    "point": re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:,\d{3})++(?![\d,])"),
}
LOOSE_SIGN = re.compile(r"(?<=[\d.])[ \t]++(?=[+-][\d.,]++(?:[eE][+-]?\d++)?[ij])")


class Line(NamedTuple):
    """A line of a file, counted from 1."""

    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.number}: {problem}")


def not_a_number(line: Line, cell: str, remedy: str = "") -> InputError:
    """The error for a cell that should hold a number."""
    return line.error(
        f"{shown(cell)} is not a finite number, such as 0.5, 3e-7 or 1+2i. {remedy}".strip()
    )


def shown(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


@dataclass(frozen=True)
class Dialect:
    """A separator, where a space stands for any run of white space."""

    separator: str

    def cells(self, text: str) -> list[str]:
        """A line's cells without their quotes, and without empty ones at the end."""
        text = text.rstrip("; \t")
        if self.separator == " ":
            cells = _WORDS.findall(text)
        elif '"' in text or "(" in text:
            # The extra space keeps an empty first cell from matching as nothing.
            cells = _CELLS[self.separator].findall(" " + text)
        else:
            cells = text.split(self.separator)
        cells = [cell.strip().strip("\"'").strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def reads(self, text: str) -> bool:
        """Whether every cell of a line is a number or empty."""
        return all(parse_number(cell, True) is not None for cell in self.cells(text) if cell)


def detect(rows: list[Line], layout: Layout) -> tuple[Dialect, list[Line]]:
    """The dialect of rows of numbers, and the rows without what the layout says is decoration."""
    if layout.gaps == "join":
        rows = [Line(row.number, LOOSE_SIGN.sub("", row.text)) for row in rows]
    bare = "\n".join(re.sub(_ENCLOSED, "0", row.text).strip("; \t") for row in rows[:200])
    if separator := next((mark for mark in ";|" if mark in bare), None):
        dialect = Dialect(separator)
    else:
        dialect = Dialect("\t" if "\t" in bare else " ")
    # Where decimal commas stand within quotes, those outside the quotes separate.
    decimal = layout.decimal == "comma" and not any('"' in row.text for row in rows[:200])
    if "," in bare and not separator and not decimal:
        first = next(row for row in rows if "," in re.sub(_ENCLOSED, "0", row.text))
        commas = Dialect(",")
        ungrouped = _ungrouped(first, dialect, "point").text
        grouping = layout.decimal == "point" and "," not in ungrouped
        if commas.reads(first.text) or not (
            grouping or ("." not in bare and dialect.reads(first.text))
        ):
            dialect = commas
            if not layout.decimal:
                _refuse_split_decimals(rows, layout)
    if layout.decimal:
        rows = [_ungrouped(row, dialect, layout.decimal) for row in rows]
    _refuse_mixed_marks(rows, dialect, layout)
    if dialect.separator == " " and not layout.gaps:
        _refuse_loose_signs(rows, dialect, layout)
    return dialect, rows


def _ungrouped(row: Line, dialect: Dialect, decimal: str) -> Line:
    """The row without the marks that group thousands."""

    def remove(text: str) -> str:
        return _GROUPED[decimal].sub(lambda digits: re.sub("[.,]", "", digits[0]), text)

    if dialect.separator != ",":
        return Line(row.number, remove(row.text))
    return Line(row.number, re.sub(r'"[^"]*+"', lambda cell: remove(cell[0]), row.text))


def _refuse_split_decimals(rows: Sequence[Line], layout: Layout) -> None:
    """One column with decimal commas can look like several columns of whole numbers."""
    if all(parse_number(row.text, True) is not None and "." not in row.text for row in rows):
        for row in rows:
            if _SPLIT_DECIMAL.search(row.text) and parse_number(row.text) is None:
                raise row.error(
                    f"{shown(row.text.strip())} could be one number with a decimal comma, or "
                    f"several. Give {layout.answer(decimal='comma')} for one, or "
                    f"{layout.answer(decimal='point')} for several."
                )


def _refuse_mixed_marks(rows: Sequence[Line], dialect: Dialect, layout: Layout) -> None:
    """A comma inside a number is a decimal mark, unless it may be grouping thousands."""
    if layout.decimal == "comma":
        return
    commas = (
        (row, cell)
        for row in rows
        if "," in row.text and (dialect.separator != "," or '"' in row.text)
        for cell in dialect.cells(row.text)
        if "," in cell and parse_number(cell) is None and _is_number_with_marks(cell)
    )
    if not (first := next(commas, None)):
        return
    row, cell = first
    if layout.decimal:
        raise row.error(f"{cell!r} has a comma that groups no thousands, though decimal=point.")
    remedy = (
        f"Give {layout.answer(decimal='comma')} or {layout.answer(decimal='point')} to say which "
        "mark is the decimal one."
    )
    if point := next((other for other in rows if "." in other.text), None):
        raise row.error(
            f"{cell!r} has a comma, but line {point.number} has a point, so one of them may group "
            f"thousands. {remedy}"
        )
    grouped = _THOUSANDS.fullmatch(cell) and all(_THOUSANDS.fullmatch(c) for _, c in commas)
    if dialect.separator != ";" and grouped:
        raise row.error(f"in {cell!r} the comma could mark decimals or thousands. {remedy}")


def _is_number_with_marks(cell: str) -> bool:
    return parse_number(cell, True) is not None or bool(re.fullmatch(r"[+-]?\d[\d.,]*+", cell))


def _refuse_loose_signs(rows: Sequence[Line], dialect: Dialect, layout: Layout) -> None:
    """Between spaces, ``1 -2i`` is one number or two."""
    for row in rows:
        if LOOSE_SIGN.search(row.text):
            for left, right in pairwise(dialect.cells(row.text)):
                if parse_number(f"{left} {right}", True) is not None:
                    raise row.error(
                        f"'{left} {right}' could be one complex number or two numbers. Give "
                        f"{layout.answer(gaps='join')} for one, or {layout.answer(gaps='split')} "
                        "for two."
                    )
