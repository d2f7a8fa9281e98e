"""Matrix Market files, read by SciPy in the helper process."""

import io
import re
from contextlib import ExitStack
from pathlib import Path

import scipy.io
import scipy.sparse
from threadpoolctl import threadpool_limits

from ..checks import Array
from ..errors import InputError
from .dialect import Line, not_a_number
from .text import decode, plain
from .tree import DamagedError, Node

_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?")


def open_tree(stack: ExitStack, path: str) -> Node:
    """The file's one matrix, with the symmetric half and the zeros filled in."""
    text = plain(decode(Path(path).read_bytes()))
    data = text.strip().encode() + b"\n"
    rows, columns, _, form, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    if field == "pattern":
        raise InputError("It is a Matrix Market pattern, which has places but no values.")

    def load() -> Array:
        stored = _count_entries(text, 2 * (form == "coordinate") + 1 + (field == "complex"))
        half = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        if form == "array" and symmetry != "general" and stored < half:
            raise DamagedError(f"a {symmetry} matrix of {rows} rows has only {stored} values")
        with threadpool_limits(1):  # each thread would take a share of the helper's memory
            matrix = scipy.io.mmread(io.BytesIO(data))
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix

    return Node("numbers", field, (rows, columns), load=load)


def _count_entries(text: str, width: int) -> int:
    """SciPy reads 0,5 as 0, and what a symmetric matrix lacks as zeros, so lines are checked."""
    lines = (Line(*item) for item in enumerate(text.split("\n"), 1))
    entries = [line for line in lines if line.text.lstrip()[:1] not in ("", "%")][1:]
    for line in entries:
        cells = line.text.split()
        if wrong := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
            raise not_a_number(line, wrong)
        if len(cells) != width:
            raise line.error(f"it has {len(cells)} numbers, but the first line calls for {width}.")
    return len(entries)
