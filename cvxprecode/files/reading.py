"""Read the chosen variable, apply the user's layout, and keep a record of how that was done."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import DesignWarning, InputError
from .formats import PathLike, open_file
from .layout import INDICES, Layout
from .names import quantity
from .roles import combine, group
from .tree import Node, join_parts
from .variables import Variable, choose


class Reading(NamedTuple):
    """Values, what the file says of them, and how they were read, in words."""

    values: Array
    node: Node
    how: str

    def __str__(self) -> str:
        kind = "complex" if np.iscomplexobj(self.values) else "real"
        return f"{self.how}; {kind} {self.values.shape}"


def read_array(path: PathLike, variable: Variable = None, layout: str | None = None) -> Array:
    """A variable's values, shaped as the saving program shows them."""
    with open_file(path, parsed := Layout.parse(layout), whole=variable is None) as root:
        return read_variable(root, variable, parsed).values


def read_variable(
    root: Node, variable: Variable = None, layout: Layout | None = None, option: str = "variable"
) -> Reading:
    """A variable, a pair of parts, or the file's only array. ``option`` is how to name one."""
    layout = layout or Layout()
    nodes = choose(root, variable, option)
    arrays = [node.read(repr(name) if name else "the array") for name, node in nodes.items()]
    node, *others = nodes.values()
    doubts = [*(root.doubts if root.kind == "group" else ()), *node.doubts, node.whole]
    for doubt in filter(None, doubts):
        warnings.warn(doubt, DesignWarning, stacklevel=4)
    how = node.how or root.how or root.label
    how += f", variable {','.join(nodes)!r}" * any(nodes)
    if others:
        values = _joined(list(nodes), arrays, layout)
        how += f" as {Layout(layout.columns or ('re', 'im'))}"
    elif layout.columns and not node.laid_out:
        values = _laid_out(arrays[0], layout)
        how += f", last axis {Layout(layout.columns)}"
    else:
        values = arrays[0]
        _warn_of_units(next(iter(nodes)), values, layout)
    label = "complex" if others else node.label
    return Reading(values, replace(node, shape=values.shape, label=label), how)


def _warn_of_units(name: str, values: Array, layout: Layout) -> None:
    """A variable's name can say, as a column's can, that its numbers are no amplitudes."""
    kind = quantity(re.split(r"[./]", name.partition("[")[0])[-1])[0]
    if kind in ("db", "level") and not layout.columns and not np.iscomplexobj(values):
        message = (
            f"{name!r} is named like a level in decibels, and is read as it stands. Give "
            f"{layout.answer(['values'])} if that is right"
        )
        remedy = f", or {layout.answer(['db'])} for amplitudes with phase zero." * layout.strict
        warnings.warn(message + (remedy or "."), DesignWarning, stacklevel=5)


def _joined(names: list[str], arrays: list[Array], layout: Layout) -> Array:
    first, second = arrays
    if first.shape != second.shape or np.iscomplexobj(first) or np.iscomplexobj(second):
        raise InputError(
            f"A pair of names is a real and an imaginary part, but {names[0]!r} is {first.dtype} "
            f"{first.shape} and {names[1]!r} is {second.dtype} {second.shape}. Name two real "
            "arrays of one shape."
        )
    if layout.columns:
        if len(group(layout.roles(2), layout)) != 1:
            raise InputError("For a pair of names the layout is two parts, such as mag,deg.")
        return _laid_out(np.stack(arrays, axis=-1), layout).reshape(first.shape)
    if any(quantity(name.rpartition("/")[2])[0] in ("phase", "deg", "rad") for name in names):
        raise InputError(
            f"A pair of names is a real and an imaginary part, but one of {names[0]!r} and "
            f"{names[1]!r} is named like a phase. Say what they are, as with "
            f"{layout.answer(['mag', 'deg'])}, {layout.answer(['db', 'rad'])} or "
            f"{layout.answer(['re', 'im'])}."
        )
    return join_parts(first, second)


def _laid_out(values: Array, layout: Layout) -> Array:
    """The last axis as the columns of a table. If all become one value, the axis is dropped."""
    if any(role in INDICES for role in layout.columns):
        roles = ["skip" if role in INDICES else role for role in layout.columns]
        raise InputError(
            "Only a table of text can have an index. To leave out that column, give "
            f"{replace(layout, columns=tuple(roles)).answer()}."
        )
    roles = layout.roles((values := np.atleast_1d(values)).shape[-1])
    values = combine(values, roles, group(roles, layout))
    return values[..., 0] if values.ndim > 2 and values.shape[-1] == 1 < len(roles) else values
