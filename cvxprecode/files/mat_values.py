"""MATLAB variables as SciPy decodes them. A wrong byte can crash it, so the helper runs this."""

import io
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..checks import Array
from .tree import DamagedError, Node

_LABELS = {"float64": "double", "float32": "single", "complex64": "complex single"}
_SMALL = 1_000_000


def open_tree(stack: ExitStack, path: str, start: int = 0, length: int = 0) -> Node:
    """The variable at these bytes of a file of version 5 to 7, or else all of a version 4 file."""
    if not length:
        return _version_4(path)

    def decode(mat_dtype: bool = False) -> Any:
        with open(path, "rb") as file:
            header = file.read(128)
            file.seek(start)
            return _load(io.BytesIO(header + file.read(length)), mat_dtype=mat_dtype)

    return _node(decode(), cache(lambda: decode(mat_dtype=True)))


def _load(source: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        variables = scipy.io.loadmat(source, appendmat=False, **options)
    # The file's one variable comes after SciPy's own entries, such as __header__.
    name, value = variables.popitem()
    if name == "__globals__" or isinstance(value, str):
        raise DamagedError(f"SciPy cannot decode a variable: {value}")
    return value


def _node(value: Any, as_declared: Callable[[], Any]) -> Node:
    """The node for what SciPy gave.

    MATLAB stores whole doubles and logicals as small integers. SciPy restores their declared class
    only in a mode that drops imaginary parts, so ``as_declared`` is asked just for integers.
    """
    if scipy.sparse.issparse(value):
        label = "complex " * (value.dtype.kind == "c") + "sparse"
        return Node("numbers", label, value.shape, load=lambda: _dense(value), matlab=True)
    if type(value) is not np.ndarray:
        return Node("other", "empty" if value is None else "MATLAB object")
    if value.dtype.kind == "U":
        return Node("text", "text", value.shape, load=lambda: np.array("".join(value.flat)))
    if value.dtype.kind in "OV":
        return _container(value, as_declared)
    if value.dtype.kind in "iu":
        value = as_declared()
    if value.dtype.kind == "b":
        return Node("other", "logical", value.shape)
    label = _LABELS.get(value.dtype.name, value.dtype.name.replace("128", " double"))
    return Node("numbers", label, value.shape, load=lambda: value, matlab=True)


def _dense(matrix: Any) -> Array:
    matrix = matrix.tocsc()
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _container(value: Array, as_declared: Callable[[], Any]) -> Node:
    def member(index: int, field: str | None = None) -> Node:
        position = np.unravel_index(index, value.shape, order="F")

        def pick(array: Array) -> Any:
            return (array if field is None else array[field])[position]

        return _node(pick(value), lambda: pick(as_declared()))

    def record(index: int) -> Node:
        return Node(
            "group", "struct", (), value.dtype.names or (), lambda name: member(index, name)
        )

    if not value.dtype.names:
        return Node("list", "cell", value.shape, child=member)
    return record(0) if value.size == 1 else Node("list", "struct array", value.shape, child=record)


def _version_4(path: str) -> Node:
    listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path, appendmat=False)}

    def child(name: str) -> Node:
        shape, kind = listed[name]

        def decode() -> Node:
            value = _load(path, variable_names=[name])
            return _node(value, lambda: value)

        if kind == "char":
            return Node("other", "text")
        if min(shape) < 0:
            raise DamagedError(f"a variable has the shape {shape}")
        if math.prod(shape) <= _SMALL:  # only its values tell whether it is complex
            return decode()
        return replace(
            Node("numbers", kind, tuple(map(int, shape)), matlab=True), load=lambda: decode().load()
        )

    return Node("group", "MATLAB v4", (), tuple(listed), child)
