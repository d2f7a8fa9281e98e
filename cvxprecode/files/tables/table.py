"""Tables of numbers in text: which lines are data, and what their cells hold."""

import cmath
import re
from array import array
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...checks import Array
from ...errors import InputError
from ..dialect import COMMENT, MISSING, Dialect, Line, detect, not_a_number
from ..layout import Layout
from ..text import parse_number
from ..tree import Node, array_node
from . import header as headers
from .columns import Table
from .header import Header
from .labels import without_labels, without_prefixes

_NUMBER_PIECE = re.compile(rf"\d[\d.]*+(?:[edf][+-]?\d++)?(?:im)?|[ij]\b|j(?=\d)|{MISSING}", re.I)
_LETTER = re.compile(r"[^\W\d_]")
_SIMPLE = re.compile(r"[0-9eE+\-.ij,;\t]*")
_SEPARATORS = {",": "commas", ";": "semicolons", "|": "bars", "\t": "tabs", " ": "spaces"}


def read_table(lines: list[Line], layout: Layout) -> Node:
    """The numbers in a text table, with its named columns as children."""
    layout = replace(layout, doubts=[])
    lines, prefix = without_prefixes(lines)
    lines, labels = without_labels(lines, layout)
    above, rows = _split(lines, layout)
    dialect, rows = detect(rows, layout)
    header, filled = _header(above, rows, dialect, layout, 0 in labels)
    values = _values(rows, dialect, filled, layout)
    if prefix[:1].isalpha():
        layout.doubt(f"The row labels, such as {prefix!r}, are left out.")
    if labels and layout.columns and "skip" not in layout.columns:  # they have not been counted
        roles = iter(layout.roles(len(set(filled) - labels)))
        layout = replace(
            layout, columns=tuple("skip" if i in labels else next(roles) for i in filled)
        )
    cells = [list(filter(None, dialect.cells(row.text))) for row in rows[: 2 + 2000 // len(filled)]]
    skipped = frozenset(at for at, index in enumerate(filled) if index in labels)
    how = "text"
    if len(filled) > 1:
        how += f" with {_SEPARATORS[dialect.separator]}"
    how += f", header on line {header.line.number}" if header.line else ", no header"
    how += ", row labels left out" * bool(prefix)
    return _node(Table(values, rows, cells, header, skipped, layout), how)


def _header(
    above: list[Line], rows: list[Line], dialect: Dialect, layout: Layout, labelled: bool
) -> tuple[Header, list[int]]:
    """The header and the positions of the columns. A header of numbers is taken out of ``rows``."""

    def filled(row: Line) -> list[int]:
        if positions := [index for index, cell in enumerate(dialect.cells(row.text)) if cell]:
            return positions
        raise not_a_number(row, row.text)

    numbers = [] if layout.header == "no" else headers.numbered_header(rows, dialect, labelled)
    if not numbers:
        positions = filled(rows[0])
        headers.refuse_spoiled_rows(above, dialect, positions[-1] + 1, layout)
        headers.refuse_empty_columns(above, rows[0], dialect, layout)
        header = headers.find_header(above, dialect, positions)
        if not header.line and (
            labelled or headers.counts([dialect.cells(row.text)[0] for row in rows[:50]])
        ):
            header = headers.short_header(above, dialect, len(positions)) or header
        if layout.header != "yes" or (header.line and not COMMENT.match(header.line.text)):
            return header, positions
        if len(rows) < 2:
            raise rows[0].error("with header=yes, no row of values is left.")
    line, positions = rows.pop(0), filled(rows[0])
    if len(numbers) != len(positions):
        numbers = [str(index) for index in positions]
    return Header(line, numbers, headers.worded(above)), positions


def _node(table: Table, how: str) -> Node:
    """Columns can be read one by one, so a question about the whole waits until that is read."""
    columns = {
        name: replace(array_node(table.values[:, index]), how=how)
        for index, name in enumerate(table.header.names)
        if name and index not in table.skipped
    }
    try:
        values, axes, roles = table.interpret()
    except InputError as error:

        def refuse(error: InputError = error) -> Array:
            raise error

        node = Node("numbers", "table", table.values.shape, load=refuse)
    else:
        how += f", columns {roles}"
        node = replace(array_node(values), axes=axes, how=how, doubts=tuple(table.layout.doubts))
    return replace(node, names=tuple(columns), child=columns.__getitem__, laid_out=True)


def _split(lines: Sequence[Line], layout: Layout) -> tuple[list[Line], list[Line]]:
    """The lines above the first row of numbers, and the rows from there on without comments."""
    above: list[Line] = []
    rows: list[Line] = []
    for line in lines:
        content = line
        if not _SIMPLE.fullmatch(line.text) and (comment := COMMENT.search(line.text)):
            content = Line(line.number, line.text[: comment.start()])
        if rows:
            if content.text.strip(",;|\"' \t\f"):
                rows.append(content)
        elif _is_numbers(content.text):
            rows.append(content)
        else:
            above.append(content if _LETTER.search(content.text) else line)
    if not rows:
        raise _no_rows([line for line in above if not COMMENT.match(line.text)], layout)
    return above, rows


def _is_numbers(text: str) -> bool:
    rest = _NUMBER_PIECE.sub("", text)
    return rest != text and not _LETTER.search(rest)


def _no_rows(lines: Sequence[Line], layout: Layout) -> InputError:
    if not lines:
        return InputError(
            "No line holds numbers. A table has one row per line, such as 1+2i,0.5-1i."
        )
    dialect = Dialect(next((mark for mark in ";\t," if mark in lines[-1].text), " "))
    cells = list(filter(None, dialect.cells(lines[-1].text))) or [""]
    roles = ["skip" if parse_number(cell, True) is None else "values" for cell in cells]
    remedy = f"To leave out its column, give {layout.answer(roles)}." * ("values" in roles)
    wrong = cells[roles.index("skip")] if "skip" in roles else cells[0]
    return InputError(f"No line holds only numbers. In {not_a_number(lines[-1], wrong, remedy)}")


def _values(rows: Sequence[Line], dialect: Dialect, filled: list[int], layout: Layout) -> Array:
    flat = array("d")
    for count, row in enumerate(rows):
        numbers = _quick_row(row.text, dialect) if filled[-1] + 1 == len(filled) else None
        if numbers is None or len(numbers) != len(filled):
            try:
                numbers = _careful_row(row, dialect, filled, rows[0])
            except InputError as error:
                raise InputError(f"{error} {_other_lines(rows, count, layout)}".strip()) from None
        for number in numbers:
            flat.append(number.real)
            flat.append(number.imag)
    values = np.frombuffer(flat, complex).reshape(len(rows), len(filled))
    return values if values.imag.any() else values.real


def _other_lines(rows: Sequence[Line], wrong: int, layout: Layout) -> str:
    """How to leave out a line that does not fit, which may be a title, a size or a footer."""
    advice = []
    if wrong < 4 and len(rows) > max(wrong, 1) + (wrong > 0):
        start = rows[max(wrong, 1)].number
        advice.append(f"If the table starts on line {start}, give {layout.starting(start)}.")
    if wrong:
        end = rows[wrong - 1].number
        span = layout.answer(lines=f"{layout.span[0]}-{end}")
        advice.append(f"If the table ends on line {end}, give {span}.")
    return " ".join(advice)


def _quick_row(text: str, dialect: Dialect) -> list[complex] | None:
    """The row, if it is spelled as programs spell it."""
    if _SIMPLE.fullmatch(text := text.rstrip(",; \t")):
        try:
            numbers = list(map(complex, text.replace("i", "j").split(dialect.separator)))
        except ValueError:
            return None
        if cmath.isfinite(sum(numbers)):
            return numbers
    return None


def _careful_row(row: Line, dialect: Dialect, filled: list[int], first: Line) -> list[complex]:
    cells = dialect.cells(row.text)
    numbers = []
    for cell in filter(None, cells):
        number = parse_number(cell, decimal_comma=True)
        if number is None or not cmath.isfinite(number):
            raise not_a_number(row, cell)
        numbers.append(number)
    if [index for index, cell in enumerate(cells) if cell] != filled:
        if len(numbers) == len(filled):
            problem = f"its empty cells are not where line {first.number} has them"
        else:
            problem = f"it has {len(numbers)} values, but line {first.number} has {len(filled)}"
        raise row.error(f"{problem}. The file may have lost a value, or been cut short.")
    return numbers
