"""A file as a tree of nodes, each described by its header and read only on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ..checks import Array
from ..limits import check_memory

Index: TypeAlias = tuple[int | slice, ...]

MAX_DEPTH = 32
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


class DamagedError(Exception):
    """The bytes contradict their format. `open_file` turns this into an `InputError`."""


def _absent(*_: Any) -> Any:
    raise DamagedError("a variable has no contents")


@dataclass(frozen=True)
class Node:
    """One variable, or a container of variables.

    Attributes:
        kind: A group has children by name. A list (a cell or struct array) has them by position,
            counted down the columns of ``shape``. Only numbers and text can be read.
        label: The type in the words of the program that saved it.
        shape: In the order that the saving program shows.
        names: Children by name. A table is numbers, and also has its columns as children.
        child: Looks up a name or a position.
        load: Reads the values with no check of size: use `read`.
        part: Reads the values at a tuple of integers and slices, if the format can do so without
            reading all.
        axes: What the file itself says of its leading axes.
        matlab: Whether trailing axes of length one may have been dropped.
        how: How the file was read, in a few words, where its format's name does not say it all.
        doubts: Warnings for whoever reads these values or a part of them.
        whole: A warning for whoever reads them all.
        laid_out: Whether the columns have already been given their roles by the user's layout.
    """

    kind: Literal["numbers", "text", "group", "list", "other"]
    label: str
    shape: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    child: Callable[[Any], "Node"] = _absent
    load: Callable[[], Array] = _absent
    axes: tuple[str, ...] = ()
    matlab: bool = False
    part: Callable[[Index], Array] | None = None
    how: str = ""
    doubts: tuple[str, ...] = ()
    whole: str = ""
    laid_out: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, name: str) -> Array:
        """The values, if their declared size is within the limit."""
        # The stored values, the complex array made of them, and one working copy.
        remedy = "Read a smaller part, with a variable that ends in an index such as [0:10]."
        what = f"Reading {name}, of declared shape {self.shape},"
        check_memory(48.0 * self.size, what, remedy if self.part or "[" in name else "")
        with np.errstate(all="ignore"):  # a NaN is reported by whoever needs finite numbers
            return self.load()


def array_node(values: Array) -> Node:
    """The node for values that are already in memory."""
    label = "complex" if np.iscomplexobj(values) else "real"
    return Node("numbers", label, values.shape, load=lambda: values)


def typed_node(
    dtype: np.dtype[Any], shape: tuple[int, ...], read: Callable[[Index], Array], parts: bool
) -> Node:
    """The node for an array of a NumPy type, which may be a record of named fields.

    ``read(())`` gives all of it. If ``parts``, ``read`` takes any other index too.
    """

    def numbers(label: str, read: Callable[[Index], Array]) -> Node:
        return Node("numbers", label, shape, load=lambda: read(()), part=read if parts else None)

    if dtype.hasobject:
        return Node("other", "Python objects, which are never unpickled", shape)
    if dtype.subdtype:
        return typed_node(dtype.base, shape + dtype.shape, read, parts=False)
    if dtype.kind in "iufc":
        return numbers(dtype.name, read)
    if dtype.kind in "SU":
        return Node("text", "text", shape, load=lambda: read(()).astype(str))
    if not dtype.names:
        return Node("other", dtype.name, shape)
    fields = {name.lower(): name for name in dtype.names}
    for real, imag in _COMPLEX_FIELDS:
        if set(fields) == {real, imag} and all(dtype[f].kind in "iuf" for f in dtype.names):
            return numbers("complex", partial(_joined, read, fields[real], fields[imag]))

    def field(name: str) -> Node:
        return typed_node(dtype[name], shape, lambda index: read(index)[name], parts)

    return Node("group", "record", shape, dtype.names, field)


def join_parts(real: Array, imag: Array) -> Array:
    """The complex array of two real ones. Unlike a sum, it keeps an infinity in its own part."""
    result = real.astype(complex)
    result.imag = imag
    return result


def from_sparse(shape: tuple[int, ...], rows: Array, starts: Array, values: Array) -> Array:
    """The full matrix for MATLAB's compressed columns."""
    counts = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or (counts < 0).any() or counts.sum() > len(values):
        raise DamagedError("a sparse matrix has impossible column starts")
    columns = np.repeat(np.arange(shape[1]), counts.astype(np.int64))
    result = np.zeros(shape, values.dtype)
    result[rows[: len(columns)].astype(np.uint64), columns] = values[: len(columns)]
    return result


def _joined(read: Callable[[Index], Array], real: str, imag: str, index: Index) -> Array:
    records = read(index)
    return join_parts(records[real], records[imag])
