"""Whether a table's first row or first column is labels that are written as numbers.

Programs write row and column numbers, sizes, times and frequencies there. Nothing marks them, so
the evidence is that they are regular where the rest of the table is not.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ...checks import Array
from .grid import uneven_step


class Doubt(IntEnum):
    """How much an edge looks like labels."""

    NONE = 0
    SLIGHT = 1  # read as values, with a warning
    SERIOUS = 2  # a question


def first_row(values: Array, cells: Sequence[Sequence[str]]) -> Doubt:
    """The doubt about the first row. ``cells`` are the first few rows as they are written."""
    row, rest = values[0], values[1:]
    if len(rest) and all(cell in "iIjJ" for cell in cells[0]):  # names, or the imaginary unit
        return Doubt.SLIGHT if rest.imag.any() else Doubt.SERIOUS
    if not len(rest) or row.imag.any():
        return Doubt.NONE
    bare = all(map(_is_bare, cells[0]))
    # A program writes all of a column in one way, and a person mixes 1 with 0.5.
    typed = any(len(set(map(_is_bare, column))) > 1 for column in zip(*cells[1:], strict=False))
    if bare and row.tolist() == list(rest.shape) and _is_fractional(rest):
        return Doubt.SERIOUS
    if len(row) == 1:
        if bare and row[0] == 0:
            alike = typed or _is_small(rest, values.size) or np.iscomplexobj(rest)
            return Doubt.SLIGHT if alike else Doubt.SERIOUS
        below = [line[0] for line in cells[1:]]
        size = bare and row[0] == len(rest) > 1 and _is_fractional(rest)
        return Doubt(bool(size) or _is_lone_label(cells[0][0], below))
    doubt = _regularity(row.real, rest)
    return doubt if bare and not typed else min(doubt, Doubt.SLIGHT)


def first_column(values: Array, cells: Sequence[Sequence[str]]) -> Doubt:
    """The doubt about the first column."""
    if values.shape[1] < 2 or values[:, 0].imag.any():
        return Doubt.NONE
    column, rest = values[:, 0].real, values[:, 1:]
    if len(column) == 1:
        return Doubt(_is_lone_label(cells[0][0], cells[0][1:]))
    if values.shape[1] > 2 and (column == column[0]).all() and not values[:, 1].imag.any():
        return min(_regularity(values[:, 1].real, rest[:, 1:].T), Doubt.SLIGHT)  # a second index
    doubt = _regularity(column, rest.T)
    if len(column) > 2:
        return doubt
    bare = all(_is_bare(row[0]) for row in cells)
    typed = len({_is_bare(cell) for row in cells for cell in row[1:]}) > 1
    return doubt if bare and not typed else min(doubt, Doubt.SLIGHT)


def counts(edge: Array) -> bool:
    """Whether these are consecutive whole numbers."""
    return len(edge) > 1 and bool((np.diff(edge) == 1).all()) and edge[0].real % 1 == 0


def _regularity(edge: Array, rest: Array) -> Doubt:
    """How ``edge`` stands out from the rows of ``rest``, which are as long."""
    length = len(edge)
    from_zero, from_one = (counts(edge) and edge[0] == start for start in (0, 1))
    with np.errstate(all="ignore"):
        even = length > 2 and uneven_step(edge, 1e-3) is None
        all_even = even and np.allclose(np.diff(rest[:50], 2), 0, atol=1e-9 * np.abs(edge).max())
        rising = length > 6 and (np.diff(edge) > 0).all()
    if _is_small(rest, edge.size + rest.size):  # an example that someone typed
        return Doubt(from_zero or (from_one and length > 2 and not all_even))
    if from_zero or (from_one and length > 2) or (even and length > 3 and not all_even):
        return Doubt.SERIOUS
    whole = not (edge % 1).any() and (edge != edge[0]).any() and _is_fractional(rest)
    telling = length > 3 or np.abs(edge).max() > (1 if length > 2 else 9)
    return Doubt(bool(from_one or (even and not all_even) or rising or (whole and telling)))


def _is_lone_label(cell: str, others: Sequence[str]) -> bool:
    """A 0 among fractions, or a 0 or 1 before numbers that are too long to have been typed."""
    if all(map(_is_bare, others)):  # a converter's counts
        return cell in ("0", "1") and any(len(other.lstrip("+-")) > 1 for other in others)
    if any(map(_is_bare, others)):
        return False
    return cell == "0" or (cell == "1" and min(map(len, others)) > 9)


def _is_bare(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()


def _is_fractional(values: Array) -> bool:
    return bool((values != np.rint(values.real)).mean() > 0.5)


def _is_small(values: Array, size: int) -> bool:
    return bool(
        np.abs(values).max() <= min(max(9, size), 30) and (values == np.rint(values.real)).all()
    )
