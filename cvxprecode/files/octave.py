"""Octave's text format, which its ``save`` writes by default."""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from ..checks import Array
from .dialect import Line
from .tree import MAX_DEPTH, DamagedError, Node, join_parts

_FIELD = re.compile(r"[#%] (\w+): (.*)")
_NUMERIC = re.compile(
    r"(float )?(sparse )?(complex )?(u?int\d+ |diagonal |permutation )?(matrix|scalar)"
    r"|(double_)?range"
)


def is_octave(lines: list[Line]) -> bool:
    """Whether the first variable is introduced as Octave does it."""
    return bool(
        re.search(r"^[#%] name: .*\n[#%] type: ", "\n".join(o.text for o in lines[:9]), re.M)
    )


def read_octave(lines: list[Line]) -> Node:
    """The variables of a file: matrices of every storage, ranges, cells and structs."""
    reader, variables = _Reader(lines), {}
    reader.body()  # the title
    while reader.at < len(lines):
        name, node = reader.variable(0)
        variables[name] = node
    return Node("group", "Octave text", (), tuple(variables), variables.__getitem__)


class _Reader:
    """A cursor over the lines."""

    def __init__(self, lines: list[Line]) -> None:
        self.lines, self.at = lines, 0

    def body(self) -> list[str]:
        """The lines up to the next variable."""
        start = self.at
        while self.at < len(self.lines) and not self._starts_variable():
            self.at += 1
        return [line.text for line in self.lines[start : self.at]]

    def variable(self, depth: int) -> tuple[str, Node]:
        if not self._starts_variable() or depth > 2 * MAX_DEPTH:
            raise DamagedError("a cell or struct does not hold what its header declares")
        name, kind = (line.text[8:].strip() for line in self.lines[self.at : self.at + 2])
        kind = kind.removeprefix("global ")
        self.at += 2
        body = self.body()
        fields = {match[1]: match[2] for text in body if (match := _FIELD.fullmatch(text))}
        data = [text for text in body if text[0] not in "#%"]
        if kind not in ("cell", "struct", "scalar struct") and not _NUMERIC.fullmatch(kind):
            # An object's fields, or the variables that a function has captured, follow it.
            for _ in range(0 if "string" in kind else int(fields.get("length", 0))):
                self.variable(depth + 1)
            return name, Node("other", kind)
        shape = _shape(kind, fields, data)
        if kind == "cell":
            cells = [self.variable(depth + 1)[1] for _ in range(math.prod(shape))]
            return name, Node("list", "cell", shape, child=cells.__getitem__)
        if "struct" in kind:
            members = dict(self.variable(depth + 1) for _ in range(int(fields["length"])))
            return name, _struct(members, shape if kind == "struct" else None)
        load = partial(_values, kind, shape, fields, data)
        return name, Node("numbers", kind, shape, load=load, matlab=True)

    def _starts_variable(self) -> bool:
        pair = [line.text[1:8] for line in self.lines[self.at : self.at + 2]]
        return pair == [" name: ", " type: "]


def _shape(kind: str, fields: dict[str, str], data: list[str]) -> tuple[int, ...]:
    """The declared shape. If it stands among the data, it is taken out."""
    if kind.endswith("range"):
        first, last, step = map(float, data[0].split()[:3])
        return 1, max(math.floor((last - first) / step * (1 + 1e-15)) + 1, 0) if step else 0
    if "ndims" in fields:
        sizes = data.pop(0).split()
    elif "size" in fields:
        sizes = [fields["size"]] * 2
    else:
        sizes = ["1", "1"] if "scalar" in kind else [fields["rows"], fields["columns"]]
    if min(shape := tuple(map(int, sizes))) < 0:
        raise DamagedError(f"a variable has the shape {shape}")
    return shape


def _struct(members: dict[str, Node], shape: tuple[int, ...] | None) -> Node:
    """A struct array keeps each field as a cell."""

    def record(child: Callable[[str], Node]) -> Node:
        return Node("group", "struct", (), tuple(members), child)

    def element(index: int) -> Node:
        return record(lambda name: members[name].child(index))

    if shape is None:
        return record(members.__getitem__)
    return (
        element(0) if math.prod(shape) == 1 else Node("list", "struct array", shape, child=element)
    )


def _values(kind: str, shape: tuple[int, ...], fields: dict[str, str], data: list[str]) -> Array:
    text = re.sub(r"[(),]", " ", " ".join(data)).replace("NA", "nan")
    numbers = np.array(text.split(), float)
    if kind.endswith("range"):
        return numbers[0] + numbers[2] * np.arange(shape[1]).reshape(shape)
    sparse, parts = "sparse" in kind, 1 + ("complex" in kind)
    one_per_row = "diagonal" in kind or "permutation" in kind
    count = int(fields["nnz"]) if sparse else min(shape) if one_per_row else math.prod(shape)
    if numbers.size != count * (parts + 2 * sparse):
        raise DamagedError(f"a {kind} of shape {shape} does not hold {count} values")
    entries = numbers.reshape(count, parts + 2 * sparse)
    values = join_parts(entries[:, -2], entries[:, -1]) if parts == 2 else entries[:, -1]
    if not sparse and not one_per_row:
        return values.reshape(shape, order="F" if "ndims" in fields else "C")
    rows = columns = np.arange(count)
    if sparse:
        rows, columns = entries[:, :2].T.astype(int) - 1
    elif "permutation" in kind:
        rows, values = values.astype(int) - 1, np.ones(count)
        rows, columns = (rows, columns) if fields["orient"] == "c" else (columns, rows)
    result = np.zeros(shape, values.dtype)
    result.flat[np.ravel_multi_index((rows, columns), shape)] = values
    return result
