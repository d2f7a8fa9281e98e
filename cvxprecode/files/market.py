"""Matrix Market files, read by SciPy in the helper process."""

from contextlib import ExitStack

import scipy.io
import scipy.sparse
from threadpoolctl import threadpool_limits

from ..checks import Array
from ..errors import InputError
from .tree import DamagedError, Node


def open_tree(stack: ExitStack, path: str) -> Node:
    """The file's one matrix, with the symmetric half and the zeros filled in."""
    rows, columns, _, form, field, symmetry = scipy.io.mminfo(path)
    if field == "pattern":
        raise InputError("It is a Matrix Market pattern, which has places but no values.")

    def load() -> Array:
        if form == "array" and symmetry != "general":  # SciPy takes what is missing here as zero
            with open(path, "rb") as file:
                stored = sum(line.lstrip()[:1] not in (b"", b"%") for line in file) - 1
            if stored < rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2:
                raise DamagedError(f"a {symmetry} matrix of {rows} rows has only {stored} values")
        with threadpool_limits(1):  # each thread would take a share of the helper's memory
            matrix = scipy.io.mmread(path)
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix

    return Node("numbers", field, (rows, columns), load=load)
