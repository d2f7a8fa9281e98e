"""What a table's columns mean: values, real and imaginary parts, or an index."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from . import parts
from .dialect import Line
from .tree import Node, join_parts

_AXIS_WORDS = {
    "taps": "tap taps delay delays lag tau",
    "subcarriers": "subcarrier subcarriers carrier sc tone freq frequency",
    "rx": "rx receiver user",
    "tx": "tx transmitter",
    "batch": "batch packet snapshot realisation realization trial",
    "": "index idx id no nr number row col column sample samples time antenna bin i j k l n t f",
}
_AXIS_OF = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_QUALIFIER = re.compile(
    r"index|idx|id|no|nr|num(ber)?|ant(enna)?|samp(les?)?|[mnuµp]?s|[kmg]?hz|in"
)
_POLAR = re.compile(r"(?<![a-z])(phase|angle|arg)(?![a-z])")


def is_index_name(name: str) -> bool:
    """Whether a column of this name counts rows, as ``tap``, ``delay (ns)`` or no name does."""
    return _axis(name) is not None


def _axis(name: str) -> str | None:
    """The axis that an index column counts: empty if it does not say, None for other columns."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", name).lower())
    if name in ("", "#", "Unnamed: 0"):
        return ""
    if (
        words
        and words[0] in _AXIS_OF
        and all(w in _AXIS_OF or _QUALIFIER.fullmatch(w) for w in words[1:])
    ):
        named = {_AXIS_OF.get(word) for word in words} - {"", None}
        return named.pop() if len(named) == 1 else ""
    return None


def arrange(values: Array, rows: Sequence[Line], header: Line | None, names: list[str]) -> Node:
    """The array that a table stands for. A column can also be read as it is, by its name."""
    if header is None:
        _refuse_unnamed_index(values, rows[0])
        return _numbers(values)
    columns = {name: _numbers(values[:, index]) for index, name in enumerate(names) if name}
    try:
        table = _interpret(values, rows, header, names)
    except ValueError as error:
        # The columns stay readable one by one, so the refusal waits until the whole is read.
        def refuse(error: ValueError = error) -> Array:
            raise error

        table = Node("numbers", "table", values.shape, load=refuse)
    return replace(table, names=tuple(columns), child=columns.__getitem__)


def _numbers(values: Array, axes: tuple[str, ...] = ()) -> Node:
    label = "complex" if np.iscomplexobj(values) else "real"
    return Node("numbers", label, values.shape, load=lambda: values, axes=axes)


def _interpret(values: Array, rows: Sequence[Line], header: Line, names: list[str]) -> Node:
    pairs = parts.find_pairs(names)
    paired = {index for pair in pairs for index in pair}
    single = [index for index in range(len(names)) if index not in paired]
    indices = [
        index
        for index in single
        if len(names) > 1 and is_index_name(names[index]) and not values[:, index].imag.any()
    ]
    if pairs and single[:1] == [0] and not indices and _counts(values[:, 0]):
        indices = [0]
    data = sorted(set(single) - set(indices))
    for name in (names[index] for index in data):
        if _POLAR.search(name.lower()):
            raise header.error(f"{name!r} is a phase. Give real and imaginary parts instead.")
        if pairs or (parts.marks(name) and len(names) > 1):
            raise header.error(
                f"the column {name!r} is neither an index nor one of a real and an imaginary part. "
                "Remove or rename it, or name the two columns to read with variable."
            )
    if pairs:
        if values[:, sorted(paired)].imag.any():
            raise header.error("a real or imaginary column holds complex numbers. Rename it.")
        real, imag = np.transpose(pairs)
        body = join_parts(values[:, real].real, values[:, imag].real)
    elif not data:
        raise header.error("every column is named like an index. Rename those that hold values.")
    else:
        if not indices and not re.search(r"\d", names[0]):
            _refuse_unnamed_index(values, header)
        # Any two numbers are evenly spaced, and a title such as "Sample data" looks like a header.
        if indices and len(rows) < 3 and not _from_the_start(values[:, indices[0]]):
            raise header.error(
                f"the column {names[indices[0]]!r} could be an index or values. Count it from 0, "
                "or rename it."
            )
        body = values[:, data]
    if not indices:
        return _numbers(body)
    return _indexed(body, values[:, indices].real, [names[index] for index in indices], rows)


def _indexed(body: Array, indices: Array, names: list[str], rows: Sequence[Line]) -> Node:
    """Rows under one index stay in order. Several indices span a grid, with an axis each."""
    levels, positions = zip(
        *(np.unique(column, return_inverse=True) for column in indices.T), strict=True
    )
    axes = tuple(_axis(name) or "" for name in names)
    if all(len(level) == len(rows) for level in levels):
        for name, column in zip(names, indices.T, strict=True):
            _check_spacing(name, column, rows)
        return _numbers(body, (max(axes),))
    if len(names) > 32:
        raise rows[0].error("more than 32 columns are named like an index. Rename those of values.")
    if not names[0] and len(names) > 1:  # the row numbers of pandas
        return _indexed(body, indices[:, 1:], names[1:], rows)
    shape = tuple(map(len, levels))
    _, firsts = np.unique(indices, axis=0, return_index=True)
    if len(firsts) < len(rows):
        repeated = np.setdiff1d(np.arange(len(rows)), firsts)[0]
        raise rows[repeated].error(f"it repeats an earlier row's {', '.join(names)}. Remove one.")
    if math.prod(shape) != len(rows):
        raise rows[-1].error(
            f"the columns {', '.join(names)} span {math.prod(shape)} combinations, but there are "
            f"{len(rows)} rows. Add the missing rows, with zeros if that is what they hold."
        )
    for name, axis, level, position in zip(names, axes, levels, positions, strict=True):
        if axis in ("taps", "subcarriers"):
            first_rows = np.unique(position, return_index=True)[1]
            _check_spacing(name, level, [rows[index] for index in first_rows])
    grid = np.empty((*shape, body.shape[1]), body.dtype)
    grid[positions] = body
    return _numbers(grid[..., 0] if body.shape[1] == 1 else grid, axes)


def _check_spacing(name: str, index: Array, rows: Sequence[Line]) -> None:
    steps = np.diff(index)
    # Printed times and frequencies are rounded, so the steps need only be nearly equal.
    if (uneven := (steps <= 0) | (np.abs(steps - steps[:1]) > 0.05 * np.abs(steps[:1]))).any():
        at = int(uneven.argmax())
        raise rows[at + 1].error(
            f"the index {name!r} goes from {index[at]:g} to {index[at + 1]:g}, so the rows are not "
            "in even, rising steps. Sort them and fill gaps; for paths with their own delays use "
            "channel_from_paths."
        )


def _counts(column: Array) -> bool:
    return len(column) > 1 and bool((np.diff(column) == 1).all()) and column[0].real % 1 == 0


def _from_the_start(column: Array) -> bool:
    return column[0] == 0 or column.tolist() == list(range(1, len(column) + 1))


def _refuse_unnamed_index(values: Array, line: Line) -> None:
    rest = values[:, 1:]
    counting = len(values) > 2 and values[0, 0] in (0, 1) and _counts(values[:, 0])
    if counting and rest.size and (rest != np.rint(rest.real)).mean() > 0.5:
        raise line.error(
            "the first column counts the rows, so it could be an index or values. Say which with "
            "a header line, such as index,h1,h2 or h1,h2,h3."
        )
