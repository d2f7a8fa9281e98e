"""The lines above a table: which of them names the columns, and whether one is a spoiled row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..dialect import COMMENT, Dialect, Line, not_a_number
from ..layout import Layout
from ..names import find_pairs, index_role, is_plain, quantity
from ..text import parse_number

# Excel's hint at the separator, and MATLAB's echo of a variable's name.
_SAYS_NOTHING = re.compile(r"\W*sep=.\W*|\s*[\w.]+ =\s*|[\W_]*")
_UNIT = re.compile(r"[(\[]?(?:|-|dB\w?|deg\w*|°|rad\w*|lin\w*|[mnuµp]?[sV]|[kMG]?Hz)[)\]]?", re.I)
_NAME_AND_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")


class Header(NamedTuple):
    """The line that names the columns, a name for each, and the other lines that hold words."""

    line: Line | None
    names: list[str]
    others: list[Line]


def find_header(above: Sequence[Line], dialect: Dialect, filled: list[int]) -> Header:
    """The header of a table whose rows have cells at ``filled``. NumPy writes it as a comment."""
    above = worded(above)
    found: list[tuple[int, Line, list[str], Line | None]] = []
    below: tuple[Line, list[str]] | None = None
    for line in above[:-50:-1]:
        units, below = below, None
        for names, own in _splits(line, dialect, filled):
            is_units = own and all(_UNIT.fullmatch(name) for name in names)
            below = (line, names) if is_units else below
            if units and not find_pairs(names):
                names = [f"{name} {unit}" for name, unit in zip(names, units[1], strict=True)]
                names = [name.strip(" -") for name in names]
            # A title or a row of units can have as many cells, so the most telling line wins.
            indexed = own and len(names) > 1 and bool(index_role(names[0]))
            measures = sum(bool(quantity(name)[0]) for name in names)
            score = 4 * bool(find_pairs(names)) + 2 * indexed + (2 * measures >= len(names))
            if score or (own and not COMMENT.match(line.text)):
                found.append((score + bool(units), line, names, units[0] if units else None))
    none = (0, None, [""] * len(filled), None)
    _, header, names, unit_line = max(found, key=lambda item: item[0], default=none)
    return Header(header, names, [line for line in above if line not in (header, unit_line)])


def short_header(above: Sequence[Line], dialect: Dialect, width: int) -> Header | None:
    """The header that R and pandas write between spaces, with no name over the row labels."""
    if above and not COMMENT.match(above[-1].text):
        names = dialect.cells(above[-1].text)
        if len(names) == width - 1 and (find_pairs(names) or all(map(is_plain, names))):
            return Header(above[-1], ["", *names], worded(above[:-1]))
    return None


def worded(above: Sequence[Line]) -> list[Line]:
    """The lines that may say something about the numbers."""
    return [line for line in above if not _SAYS_NOTHING.fullmatch(line.text)]


def _splits(line: Line, dialect: Dialect, filled: list[int]) -> list[tuple[list[str], bool]]:
    """The ways to cut a line into a name per column, and whether each has the table's separator."""
    comment = COMMENT.match(line.text)
    text = line.text[comment.end() :].lstrip("#% ") if comment else line.text
    text = re.sub(r"^columns?:", "", text, flags=re.I)
    own = dialect.separator
    ways = [(Dialect(mark).cells(text), mark == own) for mark in dict.fromkeys(own + ",;\t ")]
    ways += [
        (_NAME_AND_UNIT.findall(text), own == " "),
        (re.split(r"  +", text.strip()), own == " "),
    ]
    return [
        (names, is_own)
        for cells, is_own in ways
        if len(cells) == filled[-1] + 1
        and sum(map(bool, names := [cells[index] for index in filled])) == sum(map(bool, cells))
    ]


def numbered_header(rows: Sequence[Line], dialect: Dialect, labelled: bool) -> list[str]:
    """The first row's cells if it can only be the 0, 1, 2, … that stand over unnamed columns."""
    if len(rows) < 2:
        return []
    cells, second = dialect.cells(rows[0].text), dialect.cells(rows[1].text)
    if cells[:1] == [""]:  # the corner above the row numbers
        return cells if counts(cells[1:]) and second[:1] != [""] else []
    if not all(map(str.isdigit, cells)) or not counts(cells):
        return []
    below = [dialect.cells(row.text) for row in rows[1:50]]
    if len(second) == len(cells) + 1:  # there is no corner between spaces
        return ["", *cells] if labelled or counts([row[0] for row in below if row]) else []
    # Python writes every complex number with its j, so a bare 0 is not one of them.
    flat = [cell for row in below for cell in row]
    python = all(cell.endswith(("j)", "j")) for cell in flat) and any("(" in cell for cell in flat)
    return cells if python and cells[0] == "0" else []


def refuse_spoiled_rows(
    above: Sequence[Line], dialect: Dialect, width: int, layout: Layout
) -> None:
    """A first row with a typing error must not pass for a title."""
    for line in above:
        if COMMENT.match(line.text):
            continue
        # One column shows no separator, so the line may have its own.
        own = next((Dialect(m) for m in ";," if width == 1 and m in line.text), dialect)
        cells = [cell for cell in own.cells(line.text) if cell]
        wrong = [cell for cell in cells if parse_number(cell, True) is None or cell in "iIjJ"]
        numbers = len(cells) - len(wrong)
        if not wrong or ((len(cells) > 2 or index_role(cells[0])) and counts(cells[1:])):
            continue
        # Between spaces, the words of a title are cells too, so one number among them says little.
        enough = numbers >= (len(wrong) if dialect.separator == " " else 1)
        starts_right = cells[0] != wrong[0]
        if (
            (len(cells) == width and enough)
            or (numbers == width and (starts_right or (width > 1 and enough)))
            or (starts_right and numbers > len(wrong))
            or (re.match(r"\W*+\d", line.text) and not re.search(r"[^\W\d_]{3}", line.text))
        ):
            remedy = f"If the line is a title, give {layout.starting(line.number + 1)}."
            raise not_a_number(line, wrong[0], remedy)


def refuse_empty_columns(
    above: Sequence[Line], first: Line, dialect: Dialect, layout: Layout
) -> None:
    """A column with a name but no values means that part of the table was lost."""
    mark = dialect.separator
    if mark == " " or not above or above[-1].text.count(mark) != first.text.count(mark):
        return
    names, cells = dialect.cells(above[-1].text), dialect.cells(first.text)
    if not COMMENT.match(above[-1].text) and sum(map(bool, names)) > sum(map(bool, cells)):
        raise first.error(
            f"a column that line {above[-1].number} names has no value. To read the other columns "
            f"without their names, give {layout.starting(first.number)}."
        )


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    numbers = [parse_number(cell, decimal_comma=True) for cell in cells[:1000]]
    counted = list(range(len(numbers) + 1))
    return bool(cells) and numbers in (counted[:-1], counted[1:])
