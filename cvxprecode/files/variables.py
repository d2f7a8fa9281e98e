"""Find and read the variable that a user names, such as ``csi[0].csi`` or ``group/name``."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import DesignWarning, InputError
from ..limits import check_memory
from . import parts
from .tree import MAX_DEPTH, Index, Node

Variable: TypeAlias = str | Sequence[str] | None

_SEARCHED = 500  # nodes looked at to choose a variable, or to offer some


def choose(root: Node, variable: Variable, option: str = "variable") -> dict[str, Node]:
    """The node of a variable, of each of a pair, or of the file's only array, by name."""
    names = _only_array(root, option) if variable is None else _names(root, variable)
    return {
        name: _numeric(_resolve(root, name.lstrip("/"), "", len(names) == 1), name)
        for name in names
    }


def find(root: Node, name: str) -> Node:
    """The node of one variable or container."""
    return _resolve(root, name.lstrip("/"), "", alone=False)


def walk(node: Node, name: str = "", elements: int = 3) -> Iterator[tuple[str, int, Node]]:
    """Every variable as (name, depth, node), with only the first few ``elements`` of each list."""

    def visit(node: Node, name: str, depth: int) -> Iterator[tuple[str, int, Node]]:
        if depth > MAX_DEPTH:
            yield name, depth, Node("other", f"nested deeper than the limit of {MAX_DEPTH}")
            return
        if name or node.kind != "group":
            yield name, depth, node
        for key in node.names:
            yield from visit(node.child(key), _dotted(name, node, key), depth + 1)
        for index in range(min(node.size, elements) if node.kind == "list" else 0):
            yield from visit(node.child(index), name + _subscript(node, index), depth + 1)

    return visit(node, name, 0)


def arrays_in(node: Node, name: str = "") -> list[tuple[list[str], Node]]:
    """The first few hundred arrays, largest first. A real and an imaginary part count as one."""
    if node.kind == "numbers":
        return [([name], node)]
    entries = islice(walk(node, name), _SEARCHED)
    found = [(path, entry) for path, _, entry in entries if entry.kind == "numbers" and entry.size]
    partner = {
        real: imag
        for real, imag in parts.find_pairs([path for path, _ in found])
        if _are_parts(found[real][1], found[imag][1])
    }
    arrays = [
        ([path, found[partner[index]][0]] if index in partner else [path], entry)
        for index, (path, entry) in enumerate(found)
        if index not in partner.values()
    ]
    return sorted(arrays, key=lambda item: -item[1].size)


def _are_parts(*nodes: Node) -> bool:
    real = all(node.kind == "numbers" and "complex" not in node.label for node in nodes)
    return real and nodes[0].shape == nodes[1].shape


def _only_array(root: Node, option: str) -> list[str]:
    """The file's one array. Single numbers beside it, such as a sample rate, do not count."""
    if root.kind != "group":
        return [""]
    arrays = arrays_in(root)
    candidates = [item for item in arrays if item[1].size > 1] or arrays
    entries = [node for _, _, node in islice(walk(root), _SEARCHED)]
    unseen = len(entries) == _SEARCHED or any(n.kind == "list" and n.size > 3 for n in entries)
    if len(candidates) == 1 and not unseen:
        return candidates[0][0]
    if not candidates:
        raise InputError(f"It holds no array of numbers. {_offer(root, '')}")
    raise InputError(f"Say which array to read with {option}. {_offer(root, '')}")


def _offer(node: Node, name: str) -> str:
    if arrays := arrays_in(node, name):
        shown = [f"{','.join(names)!r} {entry.shape}" for names, entry in arrays[:8]]
        more = ", and more ('cvxprecode inspect' lists them)" * (len(arrays) > 8)
        return f"It holds {', '.join(shown)}{more}."
    others = [f"{path!r} ({entry.label})" for path, _, entry in islice(walk(node, name), 40)]
    return f"It holds {', '.join(dict.fromkeys(others[:4] + others[-2:])) or 'nothing'}."


def _names(root: Node, variable: Variable) -> list[str]:
    if isinstance(variable, str):
        # A comma between square brackets belongs to an index.
        whole = variable in root.names
        names = [variable] if whole else [n.strip() for n in re.split(r",(?![^\[]*\])", variable)]
    else:
        names = list(variable) if isinstance(variable, Sequence) else []
    sound = len(names) in (1, 2) and all(isinstance(name, str) for name in names)
    if not sound or len(set(names)) < len(names):
        raise InputError(
            f"variable is {variable!r}. Give a name, or a pair for a real and an imaginary part."
        )
    return names


def _numeric(node: Node, name: str) -> Node:
    if node.kind == "numbers":
        return node
    what = f"{name!r}" if name else "What it holds"
    if node.kind in ("group", "list"):
        stack = f" '{name}[:]' stacks the elements." * (node.kind == "list")
        raise InputError(f"{what} is a {node.label}, not an array. {_offer(node, name)}{stack}")
    raise InputError(f"{what} is not an array of numbers ({node.label}). Save it as plain numbers.")


def _resolve(node: Node, rest: str, name: str, alone: bool, depth: int = 0) -> Node:
    """Follow the ``rest`` of a path from a node that is called ``name``."""
    if not rest:
        return node
    if depth >= MAX_DEPTH:
        raise InputError(
            f"The variable is nested deeper than the limit of {MAX_DEPTH}. Flatten it."
        )
    step = rest[1:] if name and rest[0] in "./" else rest
    # A name may itself hold dots or brackets, so the longest one that fits is taken.
    keys = [k for k in node.names if step.startswith(k) and step[len(k) : len(k) + 1] in "./["]
    if keys:
        key = max(keys, key=len)
        if alone and step == key:
            _warn_of_other_part(node, name, key)
        return _resolve(
            node.child(key), step[len(key) :], _dotted(name, node, key), alone, depth + 1
        )
    if not (subscript := re.match(r"\[([^\]]*)\]", rest)):
        raise _unknown(node, name, step)
    rest, inner = rest[subscript.end() :], name + subscript[0]
    if node.kind == "numbers":
        return _resolve(_sliced(node, subscript[1], name), rest, inner, alone, depth + 1)
    if node.kind != "list":  # a lone struct is also a struct array of one
        if not re.fullmatch(r"0( *, *0)?", subscript[1]):
            raise InputError(f"{name!r} is a single {node.label}. Leave out {subscript[0]}.")
        return _resolve(node, rest, name, alone, depth + 1)
    check_memory(8.0 * node.size, f"{name!r}, of declared shape {node.shape},")
    positions = np.arange(node.size).reshape(node.shape, order="F")
    if "," not in subscript[1] and _is_vector(node):
        positions = positions.ravel()
    elif subscript[1].count(",") + 1 != positions.ndim:
        raise InputError(f"{name!r} has shape {node.shape}. Give {positions.ndim} indices.")
    chosen = _index(positions, subscript[1], name)
    members = [
        _resolve(node.child(index), rest, name + _subscript(node, index), alone, depth + 1)
        for index in chosen.ravel().tolist()
    ]
    return _stacked(members, chosen.shape, inner + rest) if chosen.ndim else members[0]


def _parsed(subscript: str) -> tuple[Any, ...]:
    def parse(item: str) -> Any:
        if ":" in item:
            return slice(*(int(end) if end.strip() else None for end in item.split(":")))
        return Ellipsis if item.strip() == "..." else int(item)

    return tuple(map(parse, subscript.split(",")))


def _index(values: Array, subscript: str, name: str) -> Array:
    try:
        return np.asarray(values[_parsed(subscript)])
    except (IndexError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"[{subscript}] is not an index into {name or 'the array'!r}, of shape {values.shape}. "
            "Give whole numbers, counting from 0, or ranges such as 0:4."
        ) from None


def _sliced(node: Node, subscript: str, name: str) -> Node:
    """A part of an array. Where the format allows, the rest is never read."""
    part = node.part
    rest = replace(node, names=(), axes=(), matlab=False, part=None, whole="")
    if part is None:
        values = _index(node.read(repr(name)), subscript, name)
        return replace(rest, shape=values.shape, load=lambda: values)
    shape = _index(np.broadcast_to(np.int8(0), node.shape), subscript, name).shape
    index, backward = _forward(_parsed(subscript), node.shape)
    return replace(rest, shape=shape, load=lambda: np.flip(part(index), backward))


def _forward(index: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[Index, tuple[int, ...]]:
    """The index with a rising entry for each axis, as HDF5 needs, and the axes to reverse after."""
    at = index.index(Ellipsis) if Ellipsis in index else len(index)
    before, after = index[:at], index[at + 1 :]
    full = before + (slice(None),) * (len(shape) - len(before) - len(after)) + after
    steps = [range(length)[item] for item, length in zip(full, shape, strict=True)]
    ranges = [step for step in steps if isinstance(step, range)]

    def rising(step: range) -> slice:
        return slice(min(step[0], step[-1]), max(step[0], step[-1]) + 1, abs(step.step))

    forward = tuple(
        step if isinstance(step, int) else rising(step) if step else slice(0, 0) for step in steps
    )
    return forward, tuple(axis for axis, step in enumerate(ranges) if step.step < 0)


def _stacked(members: list[Node], shape: tuple[int, ...], name: str) -> Node:
    shapes = sorted({_numeric(member, name).shape for member in members})
    if len(shapes) != 1:
        raise InputError(
            f"{name!r} cannot be stacked: its elements have the shapes {shapes[:4]}. Choose one, "
            "or a range of equal ones such as [0:10]."
        )
    whole = shape + shapes[0]

    def load() -> Array:
        return np.stack([member.load() for member in members]).reshape(whole)

    return replace(members[0], shape=whole, load=load, part=None)


def _unknown(node: Node, name: str, step: str) -> InputError:
    word = re.split(r"[./\[]", step)[0]
    where = f"{name!r} has" if name else "It has"
    if matlab_index := re.search(r"[({] *(\d{1,9}) *[)}]", step):
        zero_based = f"[{max(int(matlab_index[1]) - 1, 0)}]"
        hint = f"Index with square brackets, counting from 0: {zero_based} for {matlab_index[0]}."
    elif node.kind == "list":
        hint = (
            f"It is a {node.label}: choose an element first, as in {name + _subscript(node, 0)!r}."
        )
    elif node.kind == "other":
        hint = f"It is not a struct or a group ({node.label})."
    elif not node.names:
        hint = "It is a single array: leave that name out."
    elif not (hint := checks.suggest(word, node.names)).startswith("Did") and len(node.names) > 20:
        hint = _offer(node, name)
    return InputError(f"{where} no variable {word!r}. {hint}")


def _warn_of_other_part(group: Node, name: str, key: str) -> None:
    for pair in parts.find_pairs(group.names) if parts.marks(key) else ():
        keys = [group.names[index] for index in pair]
        if key in keys and _are_parts(*map(group.child, keys)):
            both = ",".join(_dotted(name, group, part) for part in keys)
            message = f"{key!r} is only one part of a complex array. For both, read {both!r}."
            warnings.warn(message, DesignWarning, stacklevel=2)


def _is_vector(node: Node) -> bool:
    return sum(length != 1 for length in node.shape) <= 1


def _subscript(node: Node, index: int) -> str:
    if _is_vector(node):
        return f"[{index}]"
    position = []
    for length in node.shape:
        index, remainder = divmod(index, length or 1)
        position.append(str(remainder))
    return f"[{','.join(position)}]"


def _dotted(name: str, group: Node, key: str) -> str:
    return f"{name}{'/' if group.label == 'group' else '.'}{key}" if name else key
