"""Tables of numbers in text: which lines are data, and what their cells hold."""

import cmath
import re
import warnings
from array import array
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..errors import DesignWarning, InputError
from . import parts
from .columns import arrange, is_index_name
from .dialect import Dialect, Line, detect
from .text import parse_number, plain
from .tree import Node

# A spreadsheet's #N/A or #DIV/0! is a missing value, not a comment.
_COMMENT = re.compile(r'(?:^[\s"]*+|\s)(?:#(?![A-Z/0]{3,5}[!?]|N/A|NV\b)|%|//|!)')
_MISSING = r"\b(?:nan[ij]?|inf(?:inity)?[ij]?|n/?a|nv|null|none)\b|#[A-Z/0]{3,5}[!?]"
_NUMBER_PIECE = re.compile(rf"\d[\d.]*+(?:[ed][+-]?\d++)?(?:im)?|[ij]\b|j(?=\d)|{_MISSING}", re.I)
_LETTER = re.compile(r"[^\W\d_]")
_SIMPLE = re.compile(r"[0-9eE+\-.ij,;\t]*")


def read_table(text: str) -> Node:
    """The numbers in a text table, with its named columns as children."""
    above, rows = _lines(plain(text))
    if not rows:
        above, rows = _lines(_without_labels(above))
    dialect = detect(rows)
    if _is_numbered_header(rows, dialect):
        above.append(rows.pop(0))
    else:
        _refuse_spoiled_rows(above, dialect, len(dialect.cells(rows[0].text)))
    filled = [index for index, cell in enumerate(dialect.cells(rows[0].text)) if cell]
    values = _values(rows, dialect, filled)
    _refuse_empty_columns(above, rows[0], dialect)
    header, names = _header(above, dialect, filled, real=not np.iscomplexobj(values))
    return arrange(values, rows, header, names)


def _lines(text: str) -> tuple[list[Line], list[Line]]:
    """The lines above the first row of numbers, and the rows from there on without comments."""
    above: list[Line] = []
    rows: list[Line] = []
    if len(re.findall(r"^# name: ", text, re.M)) > 1 or "\n# ndims: " in text:
        raise InputError("This is Octave's own text format. Save it with 'save -v7' instead.")
    for number, line in enumerate(text.split("\n"), 1):
        content = line
        if not _SIMPLE.fullmatch(line) and (comment := _COMMENT.search(line)):
            content = line[: comment.start()]
        if rows:
            if content.strip(",;|\"' \t\f"):
                rows.append(Line(number, content))
        elif (rest := _NUMBER_PIECE.sub("", content)) != content and not _LETTER.search(rest):
            rows.append(Line(number, content))
        elif line.strip():
            above.append(Line(number, content if _LETTER.search(content) else line))
    return above, rows


def _without_labels(lines: Sequence[Line]) -> str:
    """The text without any column that holds a word in every row, if that leaves numbers."""
    table = [line for line in lines if not _COMMENT.match(line.text)]
    if not table:
        raise InputError("No line holds numbers. Give one row per line, such as 1+2i,0.5-1i.")
    dialect = Dialect(next((mark for mark in ";\t," if mark in table[-1].text), " "))
    last = dialect.cells(table[-1].text)
    labels = {index for index, cell in enumerate(last) if _is_label(cell)}
    kept, count = [""] * lines[-1].number, 0
    for line in lines:
        cells = dialect.cells(line.text)
        words = {index for index, cell in enumerate(cells) if _is_label(cell)}
        rest = [cell for index, cell in enumerate(cells) if index not in labels]
        fits = len(cells) == len(last) and labels <= words
        count += fits and any(parse_number(cell, True) is not None for cell in rest)
        quoted = dialect.separator.join(f'"{cell}"' for cell in rest)
        kept[line.number - 1] = quoted if fits and not _COMMENT.match(line.text) else line.text
    if count < 2 or not _lines(text := "\n".join(kept))[1]:
        wrong = next((cell for cell in last if cell and parse_number(cell, True) is None), "")
        raise InputError(f"No line holds only numbers. In {_not_a_number(table[-1], wrong)}")
    columns = ", ".join(str(index + 1) for index in sorted(labels))
    warnings.warn(f"Column {columns} holds words, and is left out.", DesignWarning, stacklevel=2)
    return text


def _is_label(cell: str) -> bool:
    word = re.fullmatch(r"[^\W\d][\w ]*", cell) and not re.fullmatch(_MISSING, cell, re.I)
    return bool(word) and parse_number(cell) is None


def _refuse_empty_columns(above: Sequence[Line], first: Line, dialect: Dialect) -> None:
    """A column with a name but no values means that part of the table was lost."""
    mark = dialect.separator
    if mark == " " or not above or above[-1].text.count(mark) != first.text.count(mark):
        return
    names, cells = dialect.cells(above[-1].text), dialect.cells(first.text)
    if not _COMMENT.match(above[-1].text) and sum(map(bool, names)) > sum(map(bool, cells)):
        raise first.error(
            f"a column that line {above[-1].number} names has no value. Fill it or remove it."
        )


def _is_numbered_header(rows: Sequence[Line], dialect: Dialect) -> bool:
    """Whether the first row is the 0, 1, 2, … that pandas writes over unnamed columns."""
    cells = dialect.cells(rows[0].text)
    counted = cells[1:] if cells[0] == "" else cells
    if len(rows) < 2 or counted != [str(index) for index in range(len(counted))]:
        return False
    below = [cell for row in rows[1:50] for cell in dialect.cells(row.text)]
    if cells[0] == "":
        return below[0] != ""
    if all(cell.endswith(("j)", "j")) for cell in below) and any("(" in cell for cell in below):
        return True
    if len(cells) > 1 and not any(cell.lstrip("-").isdigit() for cell in below):
        raise rows[0].error(
            f"{_shown(rows[0].text)} could number the columns or be a row of values. Start the "
            "line with # if it is a header, or write 0.0 for 0 if it is not."
        )
    return False


def _refuse_spoiled_rows(above: Sequence[Line], dialect: Dialect, width: int) -> None:
    """A first row with a typing slip must not pass for a title."""
    for line in above:
        if _COMMENT.match(line.text):
            continue
        # One column shows no separator, so the line may have its own.
        own = next((Dialect(m) for m in ";," if width == 1 and m in line.text), dialect)
        cells = [cell for cell in own.cells(line.text) if cell]
        wrong = [cell for cell in cells if parse_number(cell, True) is None or cell in "iIjJ"]
        numbers = len(cells) - len(wrong)
        if not wrong or _counts(cells[1:]):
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
            raise _not_a_number(line, wrong[0])


def _counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    counted = [str(index) for index in range(len(cells) + 1)]
    return len(cells) > 1 and list(cells) in (counted[:-1], counted[1:])


def _values(rows: Sequence[Line], dialect: Dialect, filled: list[int]) -> Array:
    if not filled:
        raise _not_a_number(rows[0], rows[0].text)
    flat = array("d")
    for row in rows:
        numbers = _quick_row(row.text, dialect) if filled[-1] + 1 == len(filled) else None
        if numbers is None or len(numbers) != len(filled):
            numbers = _careful_row(row, dialect, filled, rows[0])
        for number in numbers:
            flat.append(number.real)
            flat.append(number.imag)
    values = np.frombuffer(flat, complex).reshape(len(rows), len(filled))
    return values if values.imag.any() else values.real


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
            raise _not_a_number(row, cell)
        numbers.append(number)
    if [index for index, cell in enumerate(cells) if cell] != filled:
        if len(numbers) == len(filled):
            problem = f"its empty cells are not where line {first.number} has them"
        else:
            problem = f"it has {len(numbers)} values, but line {first.number} has {len(filled)}"
        raise row.error(f"{problem}. Fill every cell, or copy the file again if it was cut short.")
    return numbers


def _header(
    above: Sequence[Line], dialect: Dialect, filled: list[int], real: bool
) -> tuple[Line | None, list[str]]:
    """The line that names the columns, and their names. NumPy writes it as a comment."""
    found: list[tuple[int, Line, list[str]]] = []
    for line in above[:-50:-1]:
        comment = _COMMENT.match(line.text)
        text = line.text[comment.end() :].lstrip("#% ") if comment else line.text
        text = re.sub(r"^columns?:", "", text, flags=re.I)
        for separator in dict.fromkeys(dialect.separator + ",;\t "):
            cells = Dialect(separator).cells(text)
            if len(cells) != filled[-1] + 1:
                continue
            names = [cells[index] for index in filled]
            if sum(map(bool, names)) < sum(map(bool, cells)):
                continue
            # A title or a row of units can have as many cells, so the most telling line wins.
            indexed = separator == dialect.separator and len(names) > 1 and is_index_name(names[0])
            score = 2 * bool(parts.find_pairs(names)) + indexed
            if score or (not comment and separator == dialect.separator):
                found.append((score, line, names))
    score, header, names = max(found, key=lambda item: item[0], default=(0, None, []))
    for line in above if real and score < 2 else ():
        if len(parts.marks(line.text)) == 2 and line != header:
            raise line.error(
                f"it speaks of real and imaginary parts, but does not name the {len(filled)} "
                "columns below. Give each column a name, such as h1_re,h1_im,h2_re,h2_im."
            )
    return header, names


def _not_a_number(line: Line, cell: str) -> InputError:
    return line.error(
        f"{_shown(cell)} is not a finite number. Write numbers such as 0.5, 3e-7 or 1+2i, and "
        "start a line of remarks with #."
    )


def _shown(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "…")
