"""A design's arguments: checked once, immutable, and perhaps a batch."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..errors import InputError
from ..solving.formulation import Arrays
from .fields import fields_of
from .solution import stack


class Arguments:
    """The annotated arguments of a design, and the instances of their batch."""

    _vectorised: ClassVar[bool] = False
    """Whether the NumPy hooks take a whole batch. If not, they are called for each instance."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]
        _given: dict[str, Any] = dataclasses.field(init=False)
        _batch: tuple[int, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        state, fields = self.__dict__, fields_of(self)
        for name, field in fields.items():
            if state[name] is not None or self.__dataclass_fields__[name].default is not None:
                state[name] = field.check(state[name], name)
        batches = {name: field.batch(state[name]) for name, field in fields.items()}
        try:
            state["_batch"] = np.broadcast_shapes(*batches.values())
        except ValueError:
            found = ", ".join(f"{name} has {batch}" for name, batch in batches.items() if batch)
            raise InputError(f"The batch axes do not match: {found}. Make them equal.") from None
        state.update(_given={name: state[name] for name in fields}, _constraints=(), _penalties=())
        state.update(self._prepare() or {})

    def __getstate__(self) -> dict[str, Any]:
        kept = (*self._given, "_given", "_batch", "_constraints", "_penalties")
        return {name: self.__dict__[name] for name in kept}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state)
        # A pickle from before an argument was added has that argument's default.
        for name, field in fields_of(self).items():
            if name not in self._given:
                default = self.__dataclass_fields__[name].default
                value = None if default is None else field.check(default, name)
                given = {**self._given, name: value}
                ordered = {key: given[key] for key in fields_of(self) if key in given}
                self.__dict__.update({name: value, "_given": ordered})

    def _prepare(self) -> dict[str, Any] | None:
        """Check the arguments together, and return values for those that were left ``AUTO``."""
        return None

    def _with(self, **state: Any) -> Self:
        """A copy with some attributes replaced, unchecked, and nothing cached."""
        other = copy.copy(self)
        other.__setstate__(state)
        return other

    def _instance(self, index: tuple[int, ...]) -> Self:
        """One member of the batch."""
        if not self._batch:
            return self

        def pick(values: Mapping[str, Any]) -> dict[str, Any]:
            picked = {name: values[name] for name in self._given}
            for name, field in fields_of(self).items():
                if leading := field.batch(value := picked[name]):
                    whole = np.broadcast_to(value, self._batch + value.shape[len(leading) :])
                    picked[name] = whole[index]
            return picked

        return self._with(**pick(self.__dict__), _given=pick(self._given), _batch=())

    def _over_batch(
        self,
        hook: Callable[[Any, Arrays], Mapping[str, Any]],
        arrays: Arrays,
        vectorised: bool = True,
    ) -> dict[str, Any]:
        """A hook's figures for the whole batch, in one call if the design allows that."""
        if not self._batch or (vectorised and self._vectorised):
            return {name: np.asarray(value) for name, value in hook(self, arrays).items()}
        each = [
            hook(self._instance(index), {name: value[index] for name, value in arrays.items()})
            for index in np.ndindex(self._batch)
        ]
        return stack(self._batch, each)
