"""MATLAB files of versions 4 to 7, after MathWorks' "MAT-File Format".

``scipy.io.loadmat`` trusts the sizes and type codes in a file: one wrong byte can crash the
interpreter, and a cell's contents are allocated before anyone can check them. This reader checks
every tag against the bytes that hold it and decodes only the variable that is asked for.
"""

import math
import struct
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import IO

import numpy as np

from ..checks import Array
from ..limits import check_memory
from .tree import DamagedError, Node, from_sparse, join_parts

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED_AS = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_CLASSES = (
    "", "cell", "struct", "object", "char", "sparse", "double", "single", "int8", "uint8", "int16",
    "uint16", "int32", "uint32", "int64", "uint64", "function handle", "MATLAB object",
)  # fmt: skip
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEADER_BYTES = 4096  # more than any variable's flags, shape and name


class _Elements:
    """A cursor over tagged elements."""

    def __init__(self, data: bytes | memoryview, order: str, position: int = 0) -> None:
        self.data, self.order, self.position = memoryview(data), order, position

    def take(self) -> tuple[int, memoryview]:
        code, size = struct.unpack_from(self.order + "II", self.data, self.position)
        if code >> 16:  # up to four bytes share the tag's eight
            code, size, start, end = code & 0xFFFF, code >> 16, self.position + 4, self.position + 8
        else:
            start = self.position + 8
            end = start + size + -size % 8
        if start + size > min(end, len(self.data)):
            raise DamagedError("an element is longer than the variable that holds it")
        self.position = end
        return code, self.data[start : start + size]

    def numbers(self) -> Array:
        code, data = self.take()
        if code not in _STORED_AS:
            raise DamagedError(f"an element has the unknown type {code}")
        return np.frombuffer(data, self.order + _STORED_AS[code])

    def values(self, is_complex: bool) -> Array:
        real = self.numbers()
        values = join_parts(real, self.numbers().reshape(real.shape)) if is_complex else real
        if self.position < len(self.data):
            raise DamagedError("a variable holds more than its header declares")
        return values

    def matrices(self, count: int) -> list[memoryview]:
        found = [self.take() for _ in range(min(count, len(self.data) // 8))]
        if len(found) != count or any(code != _MATRIX for code, _ in found):
            raise DamagedError("a cell or struct does not hold what its header declares")
        return [data for _, data in found]


def read_mat5(file: IO[bytes], size: int) -> Node:
    """The variables of a file of version 5, 6 or 7."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    variables = {}
    while (position := file.tell()) < size:
        code, length = struct.unpack(order + "II", file.read(8))
        if code not in (_MATRIX, _COMPRESSED) or not 0 < length <= size - position - 8:
            raise DamagedError(f"the variable at byte {position} is incomplete")
        head = file.read(min(length, _HEADER_BYTES))
        if code == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEADER_BYTES)[8:]
        body = cache(partial(_body, file, position + 8, length, order, code == _COMPRESSED))
        name, build = _matrix(head, body, order)
        if name:  # the nameless one is MATLAB's own store of objects
            variables[name] = cache(build)
        file.seek(position + 8 + length)
    return Node("group", "MATLAB v5 to v7", (), tuple(variables), lambda name: variables[name]())


def _body(file: IO[bytes], start: int, length: int, order: str, compressed: bool) -> memoryview:
    check_memory(length, "Reading a variable")
    file.seek(start)
    data = file.read(length)
    if not compressed:
        return memoryview(data)
    tag = zlib.decompressobj().decompress(data[:_HEADER_BYTES], 8)
    declared = 8 + struct.unpack(order + "II", tag)[1]
    check_memory(length + 2 * declared, "Unpacking a compressed variable")
    inflater = zlib.decompressobj()
    data = inflater.decompress(data, declared + 8)
    if not inflater.eof:  # only the end of the stream has the checksum
        raise DamagedError("a compressed variable does not end where it should")
    return memoryview(data)[8:declared]


def _matrix(
    head: bytes | memoryview, body: Callable[[], memoryview], order: str
) -> tuple[str, Callable[[], Node]]:
    """A variable's name, and how to make its node. ``head`` is at least the start of ``body``."""
    if not head:
        return "", lambda: Node("other", "empty", (0, 0))
    header = _Elements(head, order)
    flags = int(header.numbers()[0])
    if not 0 < flags & 0xFF < len(_CLASSES):
        raise DamagedError(f"a variable has the unknown class {flags & 0xFF}")
    label = _CLASSES[flags & 0xFF]
    shape = () if label == "MATLAB object" else tuple(map(int, header.numbers()))
    if min(shape, default=0) < 0 or len(shape) > 32:
        raise DamagedError("a variable has an impossible shape")
    name = bytes(header.take()[1]).decode(errors="replace")

    def contents() -> _Elements:
        return _Elements(body(), order, header.position)

    def build() -> Node:
        if flags & _LOGICAL_FLAG:
            return Node("other", "logical", shape)
        return _node(label, shape, bool(flags & _COMPLEX_FLAG), contents)

    return name, build


def _node(
    label: str, shape: tuple[int, ...], is_complex: bool, contents: Callable[[], _Elements]
) -> Node:
    def dense() -> Array:
        # MATLAB stores whole doubles in the smallest integer type that holds them.
        values = contents().values(is_complex).reshape(shape, order="F")
        return values if is_complex else values.astype(label)

    def sparse() -> Array:
        elements = contents()
        rows, starts = elements.numbers(), elements.numbers()
        return from_sparse(shape, rows, starts, elements.values(is_complex))

    def text() -> Array:
        code, data = (elements := contents()).take()
        if code == _UTF8:
            return np.array(bytes(data).decode())
        return np.array("".join(map(chr, np.frombuffer(data, elements.order + _STORED_AS[code]))))

    if label in ("cell", "struct"):
        return _container(label, shape, contents())
    if label == "char":
        return Node("text", "text", shape, load=text)
    if label in ("object", "function handle", "MATLAB object"):
        return Node("other", label, shape)
    load = sparse if label == "sparse" else dense
    return Node("numbers", "complex " * is_complex + label, shape, load=load, matlab=True)


def _container(label: str, shape: tuple[int, ...], elements: _Elements) -> Node:
    fields: tuple[str, ...] = ("",)
    if label == "struct":
        width, packed = int(elements.numbers()[0]), bytes(elements.take()[1])
        padded = (packed[start : start + width] for start in range(0, len(packed), max(width, 1)))
        fields = tuple(name.split(b"\0")[0].decode(errors="replace") for name in padded)
    count = math.prod(shape)

    @cache
    def members() -> list[memoryview]:
        check_memory(400.0 * count * len(fields), f"A {label} array of declared shape {shape}")
        return elements.matrices(count * len(fields))

    def member(index: int) -> Node:
        data = members()[index]
        return _matrix(data, lambda: data, elements.order)[1]()

    def record(index: int) -> Node:
        first = index * len(fields)
        return Node("group", "struct", (), fields, lambda name: member(first + fields.index(name)))

    if label == "cell":
        return Node("list", "cell", shape, child=member)
    return record(0) if count == 1 else Node("list", "struct array", shape, child=record)


def read_mat4(file: IO[bytes], size: int) -> Node:
    """The variables of a file of version 4, which holds only matrices."""
    variables = {}
    file.seek(0)
    while file.tell() < size:
        header = file.read(20)
        order = "<" if 0 <= int.from_bytes(header[:4], "little") < 1000 else ">"
        code, rows, columns, imaginary, name_length = struct.unpack(order + "5I", header)
        machine, precision, form = code // 1000, code // 10 % 100, code % 10
        if machine > 1 or precision > 5 or form > 2 or imaginary > 1 or name_length > 4096:
            raise DamagedError("it has no valid MATLAB header")
        name = file.read(name_length).rstrip(b"\0").decode(errors="replace")
        dtype = np.dtype(order + ("f8", "f4", "i4", "i2", "u2", "u1")[precision])
        parts = (1 + imaginary, columns, rows)
        start, length = file.tell(), math.prod(parts) * dtype.itemsize
        if start + length > size:
            check_memory(length, f"Reading {name!r}, of declared shape {(rows, columns)},")
            raise DamagedError(f"the variable {name!r} is incomplete")
        load = partial(_mat4_values, file, start, dtype, parts)
        label = "complex " * imaginary + dtype.name
        node = Node("numbers", label, (rows, columns), load=load, matlab=True)
        if form:
            node = replace(node, kind="other", label=("text", "sparse: save full(…)")[form - 1])
        variables[name] = node
        file.seek(start + length)
    return Node("group", "MATLAB v4", (), tuple(variables), variables.__getitem__)


def _mat4_values(file: IO[bytes], start: int, dtype: np.dtype, parts: tuple[int, ...]) -> Array:
    file.seek(start)
    values = np.frombuffer(file.read(math.prod(parts) * dtype.itemsize), dtype).reshape(parts)
    return (join_parts(*values) if len(values) == 2 else values[0]).T
