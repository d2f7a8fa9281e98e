"""A problem as a table of values that can be changed one by one, and built again."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import checks
from ...errors import Error, InputError
from ..assessment import assess
from ..constraints import Constraint
from ..design import Design
from ..fields import fields_of

AXES = ("taps", "rx", "tx")


class Slot(NamedTuple):
    """An argument of the design, or of the named constraint ``owner``."""

    name: str
    owner: str = ""

    def __str__(self) -> str:
        return f"{self.owner}'s {self.name}" if self.owner else self.name


Values: TypeAlias = dict[Slot, Any]


class Family:
    """The problems that have one problem's design and constraints, and any values.

    It knows a design only by its arguments, so it serves users' designs too. Whether some values
    fit together is left to the design's own checks.

    Args:
        problem: The member to start from. Of a batch, the first instance is taken.
        keep: Arguments, constraints and channel axes that stay as they are.

    Attributes:
        main: The channel, or else the first argument that is an array.
        given: The values of ``problem``.
        free: The slots that may change.
        free_axes: The axes of ``main`` that may change.
    """

    def __init__(self, problem: Design, keep: Iterable[str] | str = ()) -> None:
        self.problem = problem = problem._instance((0,) * len(problem._batch))
        self.given = values_of(problem)
        arrays = [slot for slot, value in self.given.items() if not slot.owner and np.ndim(value)]
        channels = [slot for slot in arrays if self._check_of(slot) in _CHANNEL_CHECKS]
        self.main = next(iter(channels or arrays), None)
        if not isinstance(keep, Iterable):
            raise InputError(f"keep is {keep!r}. Give names, such as keep=['taps', 'noise'].")
        kept = {keep} if isinstance(keep, str) else set(map(str, keep))
        known = [*problem._given, *self.sizes(self.given), *(c.name for c in problem.constraints)]
        for name in sorted(kept - {*known, *AXES}):
            raise InputError(
                f"keep has {name!r}, which is no argument, constraint or channel axis of this "
                f"{type(problem).__name__}. {checks.suggest(name, known)}"
            )
        for name in kept & problem._given.keys():  # an automatic value would follow the channel
            self.given[Slot(name)] = getattr(problem, name)
        self.free = [slot for slot in self.given if (slot.owner or slot.name) not in kept]
        if self.main and self._check_of(self.main) is checks.flat_channel:
            kept.add("taps")
        axes = self.sizes(self.given) if self.main in self.free else {}
        self.free_axes = [axis for axis in axes if axis not in kept]

    def sizes(self, values: Mapping[Slot, Any]) -> dict[str, int]:
        """The length of each axis of the channel. A list of users has only ``rx``."""
        shape = np.shape(values[self.main])[-3:] if self.main else ()
        names = ("rx",) if len(shape) == 1 else AXES[3 - len(shape) :]
        return dict(zip(names, shape, strict=True))

    def build(self, values: Mapping[Slot, Any]) -> Design | None:
        """The problem with these values, or ``None`` if its design or a constraint refuses them."""

        def owned(owner: str) -> dict[str, Any]:
            return {slot.name: value for slot, value in values.items() if slot.owner == owner}

        try:
            constraints = [
                dataclasses.replace(item, **owned(item.name))
                if isinstance(item, Constraint)
                else item
                for item in self.problem.constraints
            ]
            return self.problem._with(_constraints=tuple(constraints))._replace(**owned(""))
        except (Error, ValueError, IndexError):  # a user's design may check with NumPy's errors
            return None

    def changed(self, problem: Design, slot: Slot, value: Any) -> Design | None:
        """A member with one value replaced, unless that is refused."""
        return self.build(values_of(problem) | {slot: value})

    def fits(self, problem: Design) -> bool:
        """Whether the user's functions, which may hold arrays of their own, accept its shapes."""
        if not problem._penalties and all(isinstance(c, Constraint) for c in problem.constraints):
            return True
        name, shape = next(iter(problem._shapes.items()))
        try:
            assess(problem, {name: np.ones(shape, complex if name == "precoder" else float)})
        except Error:
            return False
        return True

    def _check_of(self, slot: Slot) -> Any:
        return fields_of(self.problem)[slot.name].check


_CHANNEL_CHECKS = (checks.channel, checks.flat_channel)


def values_of(problem: Design) -> Values:
    """The arguments of a problem as they were given, and those of its named constraints."""
    values = {Slot(name): value for name, value in problem._given.items()}
    for item in problem.constraints:
        if isinstance(item, Constraint):
            values |= {Slot(key, item.name): getattr(item, key) for key in item._readers}
    return values


def kind_of(value: Any) -> str:
    """Integers are "whole", other numbers "number", groups "lists", and the rest "other"."""
    if isinstance(value, list | tuple) and len(value) and all(np.ndim(row) == 1 for row in value):
        return "lists" if all(kind_of(row) == "whole" for row in value) else "other"
    try:
        letter = np.asarray(value).dtype.kind
    except ValueError:
        return "other"
    return "whole" if letter in "iu" else "number" if letter in "fc" else "other"


def size_of(value: Any) -> float:
    """The root mean square of some numbers."""
    return float(np.sqrt(np.mean(np.abs(value) ** 2)))
