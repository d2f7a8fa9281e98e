"""Solutions in .npz and .mat files, which hold numbers and text but never code.

Every array is stored under a name that a NumPy or MATLAB user would look for. A JSON manifest
records what those formats lose: exact names, shapes, types and which arguments were left out.
"""

import json
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from .. import __version__
from ..checks import Array
from ..errors import InputError
from ..files.atomic import replacing, writable_path
from ..files.saved import FORMAT_VERSION, MANIFEST, VERSION
from . import constraints
from .constraints import Constraint
from .function_kinds import Objective
from .functions import Function

_FIGURES = ("objective", "status", "bound", "violation", "antenna_power", "seconds")
_TABLES = ("metrics", "prices", "violations")
_RESERVED = {VERSION, MANIFEST, "design", "arguments", "constraints", *_TABLES}

NAMED_CONSTRAINTS: dict[str, type[Constraint]] = {
    name: kind
    for name, kind in vars(constraints).items()
    if isinstance(kind, type)
    and issubclass(kind, Constraint)
    and kind not in (Constraint, constraints.PowerLimit)
}


def solution_path(path: str | os.PathLike[str]) -> str:
    """The format, ``".npz"`` or ``".mat"``, of a path to which a solution can be saved."""
    writable_path(path)
    if (suffix := Path(path).suffix.lower()) not in (".npz", ".mat"):
        raise InputError(f"Cannot tell the format of {os.fspath(path)!r}. End it in .npz or .mat.")
    return suffix


def save_solution(solution: Any, path: str | os.PathLike[str]) -> None:
    """Write a solution with its problem. A write that fails leaves an earlier file whole."""
    write = _write_npz if solution_path(path) == ".npz" else _write_mat
    problem, contents = solution.problem, _Contents()
    design = type(problem)
    manifest = {
        "release": __version__,
        "design": design.__name__,
        "module": design.__module__,
        "figures": contents.add({name: getattr(solution, name) for name in _FIGURES}),
        "arrays": contents.add(solution.arrays),
        **{table: contents.add(getattr(solution, table), table) for table in _TABLES},
        "arguments": {
            name: contents.put(value, name, None if name == "channel" else "arguments")
            for name, value in problem._given.items()
        },
        "constraints": [_describe(item, contents) for item in problem.constraints],
        "penalties": [item.name for item in problem._penalties],
        **({"objective": [goal.name, goal.sense]} if (goal := problem._goal) else {}),
        "local": bool(solution._local),
        "notes": solution.notes,
    }
    text = {VERSION: FORMAT_VERSION, "design": design.__name__, MANIFEST: json.dumps(manifest)}
    with replacing(path) as file:
        write(file, contents.variables | text)


def saved_penalties(manifest: Mapping[str, Any]) -> tuple[Function, ...]:
    """A saved problem's penalties and objective, by name only, since a file holds no code."""
    goal, sense = manifest.get("objective", (None, 1))
    return tuple(
        Objective(None, name, sense) if name == goal else Function(None, name)
        for name in manifest["penalties"]
    )


class _Contents:
    """The variables of a file: arrays, and structs of arrays."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}

    def add(self, values: Mapping[str, Any], struct: str | None = None) -> dict[str, Any]:
        if struct:
            self.variables.setdefault(struct, {})
        return {name: self.put(value, name, struct) for name, value in values.items()}

    def put(self, value: Any, name: str, struct: str | None) -> dict[str, Any]:
        """Store a value, and return its entry for the manifest."""
        if value is None:
            return {"value": None}
        try:
            values = np.asarray(value)
        except ValueError:  # a ragged list
            if all(np.ndim(row) == 1 and np.asarray(row).dtype.kind in "iu" for row in value):
                return {"value": [np.asarray(row).tolist() for row in value]}
            values = np.array(None)
        if values.dtype.kind not in "iufcbU":
            return {"unsaved": type(value).__name__}
        if not values.size:
            return {"value": [], "shape": values.shape}
        place = self.variables.setdefault(struct, {}) if struct else self.variables
        place[key := _identifier(name, place.keys() | (set() if struct else _RESERVED))] = values
        if values.dtype.kind in "bU":
            return {"value": values.tolist()} | ({"shape": values.shape} if values.ndim else {})
        return {
            "variable": [struct, key] if struct else [key],
            "shape": values.shape,
            "type": values.dtype.name,
            "crc32": checksum(values),
        }


def _describe(item: Constraint | Function, contents: _Contents) -> dict[str, Any]:
    if not isinstance(item, Constraint) or type(item) not in NAMED_CONSTRAINTS.values():
        return {"name": item.name, "kind": None}
    arguments = {
        key: contents.put(getattr(item, key), f"{item.name}_{key}", "constraints")
        for key in item._readers
    }
    return {"name": item.name, "kind": type(item).__name__, "arguments": arguments}


def _identifier(name: str, taken: set[str]) -> str:
    """A name that MATLAB accepts for a field."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    stem = (stem if stem[:1].isalpha() else f"x{stem}")[:56]
    numbered = (f"{stem}_{number}" for number in range(2, len(taken) + 3))
    return stem if stem not in taken else next(key for key in numbered if key not in taken)


def checksum(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values, "<c16").data)


def _write_npz(file: IO[bytes], variables: Mapping[str, Any]) -> None:
    def record(fields: Mapping[str, Array]) -> Array:
        layout = [(name, values.dtype, values.shape) for name, values in fields.items()]
        return np.array(tuple(fields.values()), layout)

    arrays: dict[str, Any] = {
        name: record(value) if isinstance(value, dict) else value
        for name, value in variables.items()
    }
    np.savez_compressed(file, **arrays)


def _write_mat(file: IO[bytes], variables: Mapping[str, Any]) -> None:
    def stored(value: Any) -> Any:
        if isinstance(value, dict):  # SciPy reads a struct with no fields back as None
            return {name: stored(entry) for name, entry in value.items()} or np.zeros((0, 0))
        words = isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim
        return value.astype(object) if words else value  # a cell, not a padded block of letters

    try:
        scipy.io.savemat(file, stored(variables), long_field_names=True, do_compression=True)
    except scipy.io.matlab.MatWriteError as error:
        raise InputError(f"{error}. Save to .npz instead.") from error
