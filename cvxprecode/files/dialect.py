"""How a text table separates its cells and marks its decimals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .text import parse_number

_ENCLOSED = r'"[^"]*+"|\([^()]*+\)'
_CELLS = {
    separator: re.compile(rf"(?:^|{re.escape(separator)})((?:{_ENCLOSED}|[^{separator}])*+)")
    for separator in ",;|\t"
}
_WORD = rf"(?:{_ENCLOSED}|\S)++"
_SPACED_SIGN = r"(?:\s++[+-]\s++|(?<=[+-])\s++)"
_SPACED_UNIT = r"\s++(?=[ij](?!\S))"
_WORDS = re.compile(rf"{_WORD}(?:{_SPACED_SIGN}{_WORD}(?:{_SPACED_UNIT}[ij])?)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPLIT_DECIMAL = re.compile(r"-0,\d|\d,0\d|(?<!\d)\d,\d{3}|\d,\d++[eE]")


class Line(NamedTuple):
    """A line of a file, counted from 1."""

    number: int
    text: str

    def error(self, problem: str) -> InputError:
        return InputError(f"line {self.number}: {problem}")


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


def detect(rows: Sequence[Line]) -> Dialect:
    """The dialect of the rows of numbers, or an error where they can be read in two ways."""
    bare = "\n".join(re.sub(_ENCLOSED, "0", row.text).strip("; \t") for row in rows[:200])
    if separator := next((mark for mark in ";|" if mark in bare), None):
        dialect = Dialect(separator)
    else:
        dialect = Dialect("\t" if "\t" in bare else " ")
    if "," in bare and not separator:
        first = next(row for row in rows if "," in re.sub(_ENCLOSED, "0", row.text))
        commas = Dialect(",")
        if "." in bare or commas.reads(first.text) or not dialect.reads(first.text):
            dialect = commas
            _refuse_split_decimals(rows)
    _refuse_mixed_marks(rows, dialect)
    if dialect.separator == " ":
        _refuse_loose_signs(rows, dialect)
    return dialect


def _refuse_split_decimals(rows: Sequence[Line]) -> None:
    """One column with decimal commas can look like several columns of whole numbers."""
    if all(parse_number(row.text, True) is not None and "." not in row.text for row in rows):
        for row in rows:
            if _SPLIT_DECIMAL.search(row.text) and parse_number(row.text) is None:
                raise row.error(
                    f"{row.text.strip()[:60]!r} could be one number with a decimal comma, or "
                    "several. Use a decimal point, or put a space after a comma that separates."
                )


def _refuse_mixed_marks(rows: Sequence[Line], dialect: Dialect) -> None:
    """A comma inside a number is a decimal mark, unless it may be grouping thousands."""
    commas = [
        (row, cell)
        for row in rows
        if "," in row.text and (dialect.separator != "," or '"' in row.text)
        for cell in dialect.cells(row.text)
        if "," in cell and parse_number(cell) is None and parse_number(cell, True) is not None
    ]
    if not commas:
        return
    row, cell = commas[0]
    if point := next((other for other in rows if "." in other.text), None):
        raise row.error(
            f"{cell!r} has a comma, but line {point.number} has a point, so one of them may group "
            "thousands. Use one decimal mark throughout, and no thousands separator."
        )
    if dialect.separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise row.error(
            f"in {cell!r} the comma could mark decimals or thousands. Use a decimal point, and no "
            "thousands separator."
        )


def _refuse_loose_signs(rows: Sequence[Line], dialect: Dialect) -> None:
    """Between spaces, ``1 -2i`` is one number or two."""
    for row in rows:
        if re.search(r"[\d.]\s+[+-][\d.,]++(?:[eE][+-]?\d++)?[ij]", row.text):
            cells = dialect.cells(row.text)
            for left, right in pairwise(cells):
                if parse_number(f"{left} {right}", True) is not None:
                    raise row.error(
                        f"'{left} {right}' could be one complex number or two numbers. Separate "
                        "the columns with commas, or close the gap before the sign."
                    )
