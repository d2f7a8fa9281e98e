"""Columns that hold no values: row labels, remarks, time stamps, and those that a layout skips."""

import re
from collections.abc import Sequence

from ..dialect import COMMENT, MISSING, Dialect, Line
from ..layout import Layout
from ..text import parse_number
from .header import counts

_WORD = re.compile(r"[^\W\d][^:=]*+:?")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg)\W*", re.I)
_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[T ][\d:.+Z-]+)?|\d\d?:\d\d:\d\d(?:\.\d+)?")
_PREFIX = re.compile(r"\s*+(?:\[?(\d{1,9})\]?|[^\W\d][\w .-]{0,30}+) ?:(?=[\s(])")


def without_prefixes(lines: list[Line]) -> tuple[list[Line], str]:
    """The lines without a ``0:`` or ``rx1:`` before every row, and the last such label."""
    start = len(lines)
    while start and _is_prefixed_row(lines[start - 1].text):
        start -= 1
    found = [match for line in lines[start:] if (match := _PREFIX.match(line.text))]
    numbers = [int(match[1]) for match in found if match[1]]
    if not found or (numbers and numbers != list(range(numbers[0], numbers[0] + len(found)))):
        return lines, ""
    if not numbers and (len(found) < 2 or any(_holds_numbers(o.text) for o in lines[:start])):
        return lines, ""  # such as "Total: 3" under a table
    rows = [
        Line(row.number, row.text[m.end() :]) for row, m in zip(lines[start:], found, strict=True)
    ]
    return lines[:start] + rows, found[-1][0].strip()


def _is_prefixed_row(text: str) -> bool:
    return bool((prefix := _PREFIX.match(text)) and _holds_numbers(text[prefix.end() :]))


def _holds_numbers(text: str) -> bool:
    return any(Dialect(mark).reads(text) for mark in ";\t,| ") and bool(re.search(r"\d", text))


def without_labels(lines: list[Line], layout: Layout) -> tuple[list[Line], frozenset[int]]:
    """The lines with a zero in each cell of such a column, and the positions of those columns.

    The zeros keep the other columns where the header and the user count them.
    """
    table = [line for line in lines if not COMMENT.match(line.text)]
    if not table:
        return lines, frozenset()
    marks = ";\t|" + "," * (layout.decimal != "comma")
    bare = re.sub(r'"[^"]*+"|\([^()]*+\)', "0", table[-1].text).rstrip("; \t")
    dialect = Dialect(next((mark for mark in marks if mark in bare), " "))
    last = dialect.cells(_uncommented(table[-1].text))
    labels = {index for index, cell in enumerate(last) if _is_label(cell)}
    told = "skip" in layout.columns and layout.gaps != "join"
    if told:
        filled = [index for index, cell in enumerate(last) if cell]
        roles = layout.roles(len(filled))
        labels = {index for index, role in zip(filled, roles, strict=True) if role == "skip"}
    if not labels:
        return lines, frozenset()
    changed: dict[int, Line] = {}
    for line in table:
        cells = dialect.cells(_uncommented(line.text))
        if 0 in labels and not changed and _numbers_columns(cells, len(last)):
            continue
        cells += [""] * (len(last) - len(cells))
        rest = [cell for index, cell in enumerate(cells) if index not in labels]
        numbers = [parse_number(cell, True) is not None and cell not in "iIjJ" for cell in rest]
        if not any(numbers) or (not changed and (len(cells) > len(last) or not all(numbers))):
            continue  # a title or a header
        if not told and not all(_is_label(cells[index]) for index in labels):
            return lines, frozenset()  # a word in a column of numbers
        zeroed = ["0" if index in labels else cell for index, cell in enumerate(cells)]
        changed[line.number] = Line(line.number, _joined(zeroed, dialect.separator))
    # One line alone could be a title, unless a header stands over it.
    headed = len(table) > 1 and len(last) - len(dialect.cells(table[-2].text)) in (0, 1)
    if len(changed) < (1 if told or headed else 2):
        return lines, frozenset()
    if not told and (summary := next(filter(_SUMMARY.fullmatch, last), None)):
        end = table[-1].number
        raise table[-1].error(
            f"{summary!r} may sum up the rows above. To leave that row out, give "
            f"{layout.answer(lines=f'{layout.span[0]}-{end - 1}')}; to keep it, "
            f"{layout.answer(['skip' if at in labels else 'values' for at in range(len(last))])}."
        )
    return [changed.get(line.number, line) for line in lines], frozenset(labels)


def _numbers_columns(cells: list[str], width: int) -> bool:
    """Whether the line numbers the columns, and has nothing over the labels of the rows."""
    numbers = cells[1:] if cells[:1] == [""] else cells
    return len(numbers) == width - 1 and counts(numbers)


def _joined(cells: Sequence[str], separator: str) -> str:
    return separator.join(f'"{cell}"' if separator in cell else cell for cell in cells)


def _uncommented(text: str) -> str:
    return text[: comment.start()] if (comment := COMMENT.search(text)) else text


def _is_label(cell: str) -> bool:
    word = _WORD.fullmatch(cell) and not re.fullmatch(MISSING, cell, re.I)
    return bool(word or _TIME.fullmatch(cell)) and parse_number(cell) is None
