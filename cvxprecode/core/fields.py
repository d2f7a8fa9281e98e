"""Argument types for designs. Annotating an argument with one has it checked and batched."""

import copy
import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np

from .. import checks
from ..checks import Array


@dataclasses.dataclass(frozen=True)
class Field:
    """How one argument is read.

    Attributes:
        check: Takes the value and the argument's name; returns the clean value or raises.
        ndim: The number of axes that one instance has. Any before them are a batch.
    """

    check: Callable[[Any, str], Any]
    ndim: int | None = None

    def batch(self, value: Any) -> tuple[int, ...]:
        """The leading axes of a clean value."""
        if self.ndim is None or not isinstance(value, np.ndarray):
            return ()
        return value.shape[: max(value.ndim - self.ndim, 0)]


Channel: TypeAlias = Annotated[Array, Field(checks.channel, ndim=3)]
"""A channel argument, ``(..., taps, rx, tx)``."""

FlatChannel: TypeAlias = Annotated[Array, Field(checks.flat_channel, ndim=3)]
"""A channel argument that must have one tap, ``(..., 1, rx, tx)``."""

Positive: TypeAlias = Annotated[float, Field(checks.positive)]
NonNegative: TypeAlias = Annotated[float, Field(checks.nonnegative)]
Whole: TypeAlias = Annotated[int, Field(checks.integer)]
Count: TypeAlias = Annotated[int, Field(checks.count)]

AUTO: Any = None
"""The default of an argument that ``_prepare`` works out from the others."""


def declare(cls: type) -> None:
    """Make a class a frozen dataclass whose arguments after the first are keyword-only."""
    if not (dataclasses.is_dataclass(cls) and dataclasses.fields(cls)):
        hints = inspect.get_annotations(cls).items()  # text, under postponed evaluation
        own = [name for name, hint in hints if name[0] != "_" and "ClassVar" not in str(hint)]
        if own:
            first = cls.__dict__.get(own[0], dataclasses.MISSING)
            if not isinstance(first, dataclasses.Field):
                first = dataclasses.field(default=first)
            first.kw_only = False
            setattr(cls, own[0], first)
    dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)


def fields_of(instance: Any) -> dict[str, Field]:
    """The reader of each argument of an instance of a declared class."""
    return _readers(instance.__class__)


@functools.cache
def _readers(cls: type) -> dict[str, Field]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: _reader(hints[field.name]) for field in dataclasses.fields(cls)}


def _reader(hint: Any) -> Field:
    for extra in getattr(hint, "__metadata__", ()):
        if isinstance(extra, Field):
            return extra
    if hint is float:
        return Field(checks.number)
    if hint is int:
        return Field(functools.partial(checks.integer, minimum=-(2**53)))
    return Field(_private_copy)


def _private_copy(value: Any, name: str) -> Any:
    value = copy.deepcopy(value)
    return checks.frozen(value) if isinstance(value, np.ndarray) else value
