"""Data and imports, written as Python source that gives them back exactly."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse

_LIBRARIES = {"numpy", "scipy", "cvxpy", *sys.stdlib_module_names}


class NoSourceError(Exception):
    """Something cannot be written as source. The message completes "it cannot, because ..."."""


def import_line(name: str, value: Any) -> str | None:
    """The import of a library's module, function or class, if the value is one."""
    if isinstance(value, ModuleType):
        if value.__name__.split(".")[0] not in _LIBRARIES:
            raise NoSourceError(f"it uses the module {value.__name__}")
        return f"import {value.__name__}" + f" as {name}" * (name != value.__name__)
    own = getattr(value, "__name__", "")
    home = "numpy" if isinstance(value, np.ufunc) else str(getattr(value, "__module__", ""))
    if callable(value) and (parts := home.split("."))[0] in _LIBRARIES:
        for module in (".".join(parts[: end + 1]) for end in range(len(parts))):
            if getattr(import_module(module), own, None) is value:
                return f"from {module} import {own}" + f" as {name}" * (name != own)
    return None


def literal(value: Any, prefix: str = "") -> str:
    """An expression for a value. ``prefix`` is what precedes it on its first line."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        value = value.item()
    if value is None or isinstance(value, str | int | range | slice):
        return repr(value)
    if isinstance(value, float | complex):
        return _number(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return _array(value, prefix)
    if isinstance(value, list | tuple):
        items = [literal(item, "    ") for item in value]
        inner = ", ".join(items) + "," * (isinstance(value, tuple) and len(items) == 1)
        if "\n" in inner:
            inner = "".join(f"\n    {item}," for item in items) + "\n"
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{literal(k)}: {literal(v)}' for k, v in value.items())}}}"
    if scipy.sparse.issparse(value):
        return _array(value.toarray(), prefix)
    if isinstance(value, cp.Variable):
        given = {key: on for key, on in value.attributes.items() if on not in (None, False)}
        options = "".join(f", {key}={literal(on)}" for key, on in given.items())
        return f"cp.Variable({value.shape}{options})"
    if isinstance(value, cp.Expression) and value.is_constant():
        return f"cp.Constant({literal(value.value)})"
    raise NoSourceError(f"it uses a {type(value).__name__}, which is not plain data")


def _number(value: Any) -> str:
    if isinstance(value, complex):
        if not np.isfinite(value):
            return f"complex({_number(value.real)}, {_number(value.imag)})"
        return repr(complex(value)).strip("()")
    return repr(float(value)).replace("inf", "np.inf").replace("nan", "np.nan")


def _array(value: np.ndarray, prefix: str) -> str:
    if not value.any() and not 0 < value.size <= 8:
        return f"np.zeros({value.shape}, dtype={type(value.dtype.type().item()).__name__})"
    if (
        value.dtype.kind == "f"
        and value.ndim == 2
        and np.array_equal(value, value[0, 0] * np.eye(len(value)))
    ):
        return f"{literal(value[0, 0])} * " * bool(value[0, 0] != 1) + f"np.eye({len(value)})"
    entries = np.array2string(
        value,
        max_line_width=100,
        separator=", ",
        prefix=f"{prefix}np.array(",
        threshold=sys.maxsize,
        formatter={"float_kind": _number, "complex_kind": lambda z: _number(complex(z))},
    )
    return f"np.array({entries})"
