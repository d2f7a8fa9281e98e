"""Make cvxpy print a model's variables and data under the names that its source gives them."""

import ast
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

from ...checks import Array

_MOST_PARTS = 64  # of an array that are searched for a constant


def run(text: str, namespace: dict[str, Any]) -> None:
    """Execute a model's lines. A variable without a name gets that of its assignment."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            for call in filter(_is_nameless_variable, ast.walk(node.value)):
                listed = isinstance(node.value, ast.ListComp | ast.DictComp)
                numbers = f"_numbers_{target.id}"
                namespace[numbers] = itertools.count()
                name = f"f'{target.id}[{{next({numbers})}}]'" if listed else repr(target.id)
                value = ast.parse(name, mode="eval").body
                call.keywords.append(ast.keyword("name", value))  # type: ignore[attr-defined]
    exec(compile(ast.unparse(tree), "<textbook model>", "exec"), namespace)


def _is_nameless_variable(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Call)
        and ast.unparse(node.func).split(".")[-1] in ("Variable", "Parameter")
        and len(node.args) < 2
        and all(given.arg not in ("name", None) for given in node.keywords)
    )


def named(problem: cp.Problem, namespace: Mapping[str, Any]) -> cp.Problem:
    """The same problem on the same variables, with a name in place of each array's entries."""
    data = {
        name: _dense(value)
        for name, value in namespace.items()
        if isinstance(value, np.ndarray | list) or scipy.sparse.issparse(value)
    }
    known: dict[tuple[Any, ...], str] = {}
    for name, value in itertools.chain(_wholes(data), _wholes(dict(_parts(data)))):
        known.setdefault(_key(value), name)
    swaps = {
        id(constant): cp.Constant(constant.value, name=_name(_dense(constant.value), known))
        for constant in problem.constants()
        if constant.size > 1 or constant.is_complex() or constant.ndim
    }
    objective = problem.objective.tree_copy(swaps)
    return cp.Problem(objective, [rule.tree_copy(swaps) for rule in problem.constraints])


def _name(value: Array, known: Mapping[tuple[Any, ...], str]) -> str:
    if name := known.get(_key(value)):
        return name
    if value.ndim == 2 and np.array_equal(value, np.eye(*value.shape)):
        return "I"
    if np.isin(first := value.flat[0], (0, 1, -1, 1j, -1j)) and (value == first).all():
        return f"{first:g}"
    return f"constant({', '.join(map(str, value.shape))})"


def _dense(value: Any) -> Any:
    if isinstance(value, list):
        return value if all(isinstance(item, np.ndarray) for item in value) else []
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def _key(value: Array) -> tuple[Any, ...]:
    return value.shape, hash((value.astype(complex) + 0).tobytes())


def _wholes(data: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    arrays = {k: v for k, v in data.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iufc"}
    yield from arrays.items()
    for name, value in arrays.items():
        yield from ((f"{name}.T", value.T), (f"{name}.H", value.conj().T))
        yield from ((f"conj({name})", value.conj()), (f"-{name}", -value))


def _parts(data: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in data.items():
        if isinstance(value, list) or value.ndim > 1:
            yield from ((f"{name}[{k}]", part) for k, part in enumerate(value[:_MOST_PARTS]))
        if isinstance(value, np.ndarray) and value.ndim > 1:
            for k in range(min(value.shape[1], _MOST_PARTS)):
                yield f"{name}[:, {k}]", value[:, k]
