"""Lines of Python that build a problem again, to the last digit."""

import dataclasses
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...names import is_ours
from ..constraints import Constraint
from ..design import Design


def source(problem: Design) -> str:
    """Code that binds ``case`` to the problem.

    A user's own design and functions appear by name. A lambda has none, so it is taken from the
    user's own ``problem``.
    """
    lines = ["import numpy as np", "import cvxprecode as cpc", ""]
    arguments = _arguments(problem, problem._given)
    first = next(iter(problem._given))
    if isinstance(value := problem._given[first], np.ndarray) and value.ndim > 1:
        flat = value[0] if value.ndim == 3 and len(value) == 1 else value
        lines.append(f"{first} = {literal(flat)}")
        arguments[0] = first
    lines.append(f"case = {_name(problem)}({', '.join(arguments)})")
    for index, item in enumerate(problem.constraints):
        kept = f"problem.constraints[{index}]"
        text = call(item) if isinstance(item, Constraint) else _function(item, kept)
        lines.append(f"case = case.subject_to({text})")
    for index, item in enumerate(problem._penalties):
        method = "with_objective" if item is problem._goal else "with_penalty"
        lines.append(f"case = case.{method}({_function(item, f'problem._penalties[{index}]')})")
    return "\n".join(map(_wrapped, lines))


def call(item: Constraint) -> str:
    """The text that makes a named constraint."""
    values = {key: getattr(item, key) for key in item._readers}
    if item.name != type(item).__name__:
        values["name"] = item.name
    return f"{_name(item)}({', '.join(_arguments(item, values))})"


def literal(value: Any) -> str:
    """The shortest text that gives a number, an array or a list again."""
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return f"np.array({literal(value.tolist())})"
    if isinstance(value, np.ndarray | np.generic):
        return literal(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, complex):
        if not (value.real and value.imag):
            return f"{literal(value.imag)}j" if value.imag else literal(value.real)
        return f"{literal(value.real)}{'-' if value.imag < 0 else '+'}{literal(abs(value.imag))}j"
    if isinstance(value, float):
        return f"{value + 0.0:g}" if float(f"{value:g}") == value else repr(value)
    return repr(value)


def _arguments(owner: Any, values: Mapping[str, Any]) -> list[str]:
    """The first by position, and the others by name unless they have their defaults."""
    defaults = {field.name: field.default for field in dataclasses.fields(owner)}
    return [
        f"{key}={literal(value)}" if index or key == "name" else literal(value)
        for index, (key, value) in enumerate(values.items())
        if not index or literal(value) != literal(defaults.get(key))
    ]


def _name(item: Any) -> str:
    kind = type(item)
    return f"cpc.{kind.__name__}" if is_ours(kind.__module__) else kind.__name__


def _function(item: Any, otherwise: str) -> str:
    name = getattr(item.call, "__name__", "")
    if not name.isidentifier():
        return otherwise
    return name if item._convex else f"cpc.NonConvex({name})"


def _wrapped(line: str) -> str:
    """A long line broken after its commas, which all stand within brackets."""
    glued = line.replace(" ", "\0").replace(",\0", ", ")
    parts = textwrap.wrap(
        glued, 76, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(parts).replace("\0", " ")
