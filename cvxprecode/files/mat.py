"""The list of variables in a MATLAB file of version 5 to 7, after MathWorks' "MAT-File Format".

SciPy decodes the variables (see `mat_values`), but cannot list them: ``whosmat`` fails on a file
that holds a MATLAB object, and tells neither which arrays are complex nor how large a cell is once
unpacked. So the headers are read here, and a variable's size is checked before SciPy gets it.
"""

import math
import struct
import zlib
from functools import cache, partial
from typing import IO

import numpy as np

from ..checks import Array
from ..limits import check_memory
from .isolation import Opener
from .tree import DamagedError, Node

_MATRIX, _COMPRESSED = 14, 15
_CLASSES = (
    "", "cell", "struct", "object", "char", "sparse", "double", "single", "int8", "uint8", "int16",
    "uint16", "int32", "uint32", "int64", "uint64", "function handle", "MATLAB object",
)  # fmt: skip
_UNREAD = ("object", "function handle", "MATLAB object", "logical")
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEADER_BYTES = 4096  # more than any variable's flags, shape and name


def read_mat5(file: IO[bytes], size: int, isolated: Opener) -> Node:
    """The variables of a file of version 5, 6 or 7."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    variables = {}
    while (start := file.tell()) < size:
        code, length = struct.unpack(order + "II", file.read(8))
        if code not in (_MATRIX, _COMPRESSED) or not 0 < length <= size - start - 8:
            raise DamagedError(f"the variable at byte {start} is incomplete")
        head, unpacked = file.read(min(length, _HEADER_BYTES)), length
        if code == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEADER_BYTES)
            head, unpacked = head[8:], struct.unpack_from(order + "II", head)[1]
        name, flags, shape = _header(head, order)
        if name:  # the nameless one is MATLAB's own store of objects
            decode = partial(_decoded, isolated, start, length, unpacked, shape)
            variables[name] = cache(partial(_node, flags, shape, decode))
        file.seek(start + 8 + length)
    return Node("group", "MATLAB v5 to v7", (), tuple(variables), lambda name: variables[name]())


def _header(head: bytes, order: str) -> tuple[str, int, tuple[int, ...]]:
    """A variable's name, flags and shape, which are its first three elements."""
    elements: list[bytes] = []
    position = 0
    while len(elements) < 3:
        code, size = struct.unpack_from(order + "II", head, position)
        if code >> 16:  # up to four bytes share the tag's eight
            size, start, position = min(code >> 16, 4), position + 4, position + 8
        else:
            start, position = position + 8, position + 8 + size + -size % 8
        elements.append(head[start : start + size])
    flags = struct.unpack_from(order + "I", elements[0])[0]
    if not 0 < flags & 0xFF < len(_CLASSES):
        raise DamagedError(f"a variable has the unknown class {flags & 0xFF}")
    if _CLASSES[flags & 0xFF] == "MATLAB object":  # it has no shape
        return elements[1].decode(errors="replace"), flags, ()
    shape = tuple(np.frombuffer(elements[1], order + "i4").tolist())
    if min(shape, default=0) < 0 or len(shape) > 32:
        raise DamagedError("a variable has an impossible shape")
    return elements[2].decode(errors="replace"), flags, shape


def _decoded(
    isolated: Opener, start: int, length: int, unpacked: int, shape: tuple[int, ...]
) -> Node:
    check_memory(length + 2.0 * unpacked, "Unpacking a variable")
    size = unpacked // 8 + min(math.prod(shape), unpacked)
    return isolated("mat_values", start, 8 + length, size=size)


def _node(flags: int, shape: tuple[int, ...], decode: "partial[Node]") -> Node:
    label = "logical" if flags & _LOGICAL_FLAG else _CLASSES[flags & 0xFF]
    if label in _UNREAD:
        return Node("other", label, shape)
    if label in ("cell", "struct"):
        check_memory(400.0 * math.prod(shape), f"A {label} array of declared shape {shape}")
        return decode()

    def load() -> Array:
        return decode().load()

    if label == "char":
        return Node("text", "text", shape, load=load)
    label = "complex " * bool(flags & _COMPLEX_FLAG) + label
    return Node("numbers", label, shape, load=load, matlab=True)
