"""Finished chunks of a Monte Carlo run on disk, kept apart from those of any other run."""

import dis
import os
import pickle
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
from joblib.hashing import NumpyHasher

from ..checks import Array
from ..core.text import Report
from ..errors import InputError
from ..files.atomic import replacing
from ..names import first_module, is_ours

_FORMAT = "0.1.0"  # changing it, or anything else in a trial's identity, abandons every checkpoint
_LATER = {"weights"}  # arguments that designs gained after that release


def make_folder(path: str | os.PathLike[str]) -> Path:
    """A folder that exists and can be written."""
    try:
        folder = Path(path).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot use {str(path)!r} as a folder: {reason}. Give another.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {str(path)!r} is read-only. Give another.")
    return folder


class Checkpoint:
    """One run's chunks, in a subfolder named after everything that decides their numbers."""

    def __init__(self, folder: str | os.PathLike[str], trial: Any, *settings: Any) -> None:
        identity = (_FORMAT, np.__version__, _describe(trial, set()), settings)
        self._folder = make_folder(make_folder(folder) / joblib.hash(identity))

    def load(self, chunk: range) -> dict[str, Array] | None:
        """A chunk's arrays, unless its file is absent or damaged."""
        damaged = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with suppress(*damaged), self._path(chunk).open("rb") as file, np.load(file) as saved:
            return {name: saved[f"arr_{k}"] for k, name in enumerate(saved["names"].tolist())}
        return None

    def save(self, chunk: range, arrays: dict[str, Array]) -> None:
        """Write a chunk whole or not at all."""
        with replacing(self._path(chunk)) as file:
            np.savez(file, *arrays.values(), names=np.array(list(arrays)))

    def _path(self, chunk: range) -> Path:
        return self._folder / f"{chunk.start}-{chunk.stop}.npz"


class _Hasher(NumpyHasher):
    """Hashes the package's objects as the first release stored them, whatever has moved since."""

    def save(self, obj: Any) -> None:
        if id(obj) in self.memo:
            super().save(obj)
        elif isinstance(obj, FunctionType | type) and is_ours(obj.__module__):
            self.write(pickle.GLOBAL + f"{first_module(obj)}\n{obj.__qualname__}\n".encode())
            self.memoize(obj)
        elif hasattr(type(obj), "_formula"):
            self.save_reduce(*obj.__reduce_ex__(self.proto)[:2], _state(obj), obj=obj)
        else:
            super().save(obj)


def _state(value: Any) -> Any:
    """What is pickled of an object, without a design's later arguments that have their defaults."""
    state = value.__getstate__()
    if hasattr(type(value), "_formula") and is_ours(type(value).__module__):
        for name in _LATER & state.keys():
            if np.array_equal(state[name], getattr(type(value), name)):
                del state[name]
                state["_given"] = {k: v for k, v in state["_given"].items() if k != name}
    return state


def _describe(value: Any, seen: set[int], home: str | None = None) -> Any:
    """A function's code and the values that it reads, in a form that hashes alike in each process.

    Functions and classes of other modules than its own count by name only.
    """
    if isinstance(value, partial):
        return _describe((value.func, value.args, value.keywords), seen, home)
    if isinstance(value, MethodType):
        return _describe((value.__func__, value.__self__), seen, home)
    if isinstance(value, list | tuple):
        return [_describe(item, seen, home) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return [(str(name), _describe(item, seen, home)) for name, item in value.items()]
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, seen, home)
    if isinstance(value, FunctionType | type):
        if id(value) in seen or home not in (None, value.__module__):
            return first_module(value), value.__qualname__
        seen.add(id(value))
        return _describe(_contents(value), seen, value.__module__)
    if isinstance(value, Report) and hasattr(value, "arrays"):
        # A solution also holds the time that it took, which differs from run to run.
        return _describe((vars(value)["problem"], dict(value.arrays)), seen, home)
    try:
        state = _Hasher().hash(value)
    except Exception:  # a part of it does not pickle, such as a lambda or an open file
        attributes = {} if id(value) in seen else getattr(value, "__dict__", {})
        seen.add(id(value))
        with suppress(Exception):
            attributes = attributes and _state(value)  # without its caches
        state = _describe(attributes, seen, home)
    return state, _describe(type(value), seen, home) if callable(value) else type(value).__name__


def _contents(value: FunctionType | type) -> list[Any]:
    if isinstance(value, type):
        return [member for member in vars(value).values() if isinstance(member, FunctionType)]
    read = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            read.append(cell.cell_contents)
    return [value.__code__, value.__defaults__, value.__kwdefaults__, read]


def _names(code: CodeType) -> list[str]:
    inner = [name for item in code.co_consts if isinstance(item, CodeType) for name in _names(item)]
    steps = dis.get_instructions(code)
    return [*(step.argval for step in steps if step.opname == "LOAD_GLOBAL"), *inner]
