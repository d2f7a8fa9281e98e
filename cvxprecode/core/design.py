"""The statement of a problem: its arguments, its constraints, and the hooks of its design."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, dataclass_transform

import numpy as np

from ..checks import Array
from ..errors import InputError, NoClosedFormError
from ..names import publish
from ..numerics.convolution import convolution_matrix
from ..numerics.least_squares import LeastSquares
from ..numerics.linalg import adjoint, energy
from ..solving.formulation import Arrays, Draft, Formulation, Variables
from ..solving.solver import LOCK
from . import plotting
from .constraints import Constraint
from .fields import declare, fields_of
from .functions import Function, model_violations
from .solution import Solution, stack
from .text import describe_call

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Added = Constraint | Function | Callable[[Variables], Any]


@dataclass_transform(frozen_default=True, eq_default=False)
class Design:
    """A problem as it is stated: its arguments, its added constraints, and a design's hooks.

    ``Problem`` adds the ways to answer it.
    """

    _sense: ClassVar[int] = 1
    """1 to minimise, -1 to maximise."""
    _proved: ClassVar[bool] = False
    """Whether a theorem makes ``_formula`` optimal. If not, its result is only "feasible"."""
    _vectorised: ClassVar[bool] = False
    """Whether the NumPy hooks take a whole batch. If not, they are called for each instance."""
    _offers: ClassVar[frozenset[str]] = frozenset({"signal"})
    """What named constraints can hold: "signal", "powers" or "rates"."""
    _instead: ClassVar[Mapping[str, str]] = {}
    """The remedy for a constraint on one of those that the design does not offer."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]
        _given: dict[str, Any] = dataclasses.field(init=False)
        _batch: tuple[int, ...] = dataclasses.field(init=False)
        _constraints: tuple[Constraint | Function, ...] = dataclasses.field(init=False)
        _penalties: tuple[Function, ...] = dataclasses.field(init=False)

    def __init_subclass__(cls) -> None:
        if {"_formula", "_objective"} & vars(cls).keys() and "_proved" not in vars(cls):
            cls._proved = False  # a parent's proof does not cover a changed formula
        declare(cls)
        publish(cls)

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

    def __repr__(self) -> str:
        text = describe_call(type(self).__name__, self._given)
        if self._constraints:
            text += f".subject_to({', '.join(map(repr, self._constraints))})"
        return text + "".join(f".with_penalty({term!r})" for term in self._penalties)

    def __getstate__(self) -> dict[str, Any]:
        kept = (*self._given, "_given", "_batch", "_constraints", "_penalties")
        return {name: self.__dict__[name] for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # A pickle from before an argument was added has that argument's default.
        for name, field in fields_of(self).items():
            if name not in self._given:
                default = self.__dataclass_fields__[name].default
                self.__dict__[name] = value = (
                    None if default is None else field.check(default, name)
                )
                self.__dict__["_given"] = {**self._given, name: value}

    @property
    def constraints(self) -> tuple[Constraint | Function, ...]:
        """The added constraints. Each has a ``name``."""
        return self._constraints

    def subject_to(self, *constraints: Added | Iterable[Added]) -> Self:
        """A new problem with more constraints: named ones, or functions of ``v``.

        A function returns a cvxpy constraint or a list of them. A name that is taken gets a
        number: ``InterferenceLimit``, ``InterferenceLimit_2``.
        """
        problem = self
        for item in constraints:
            if isinstance(item, list | tuple):
                problem = problem.subject_to(*item)
                continue
            if isinstance(item, Constraint):
                item._check(self)
                added: Constraint | Function = dataclasses.replace(
                    item, name=problem._free_name(item.name)
                )
            else:
                added = problem._function(item, "subject_to", "cp.abs(v.precoder) <= 1")
            problem = problem._with(_constraints=(*problem._constraints, added))
        return problem

    def with_penalty(self, term: Callable[[Variables], Any]) -> Self:
        """A new problem with a convex cost added (subtracted, if the objective is maximised)."""
        added = self._function(term, "with_penalty", "0.1 * v.total_power")
        return self._with(_penalties=(*self._penalties, added))

    # What a design defines. Arrays are passed by name: `precoder` and any others in `_shapes`.

    def _objective(self, *args: Any, **arrays: Any) -> Any:
        """The definition of the objective, in NumPy."""
        raise NotImplementedError(f"{type(self).__name__} must define _objective.")

    def _model(self) -> Formulation:
        """The cvxpy model of one instance."""
        raise NotImplementedError(f"{type(self).__name__} must define _model.")

    def _formula(self) -> Array | Arrays | Draft:
        """The closed form without added constraints."""
        raise NoClosedFormError(f"{type(self).__name__} has no closed form. Use solve().")

    # What a design may define.

    def _prepare(self) -> dict[str, Any] | None:
        """Check the arguments together, and return values for those that were left ``AUTO``."""
        return None

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of one instance's arrays. The first is the one that a candidate must have."""
        model = self._instance((0,) * len(self._batch))._model()
        return {"precoder": model.quantity("precoder").shape}

    def _complete(self, *args: Any, **arrays: Any) -> Arrays:
        """All the arrays, given some: the best receiver if none is given, and derived ones."""
        return arrays

    def _violations(self, *args: Any, **arrays: Any) -> dict[str, Any]:
        """The relative violation of each of the design's own constraints, by a readable name.

        The default asks the model, which is slow: a design used in batches states them in NumPy.
        """
        with LOCK:
            return model_violations(self._model(), arrays["precoder"])

    def _metrics(self, *args: Any, **arrays: Any) -> dict[str, Any]:
        """The design's own figures."""
        return {}

    def _printed(self) -> Array | Arrays:
        """The paper's formula as printed."""
        raise NotImplementedError

    def _least_squares(self) -> LeastSquares:
        """The design as constrained least squares, which extends its formula to power limits."""
        raise NotImplementedError

    def _from_blocks(self, blocks: list[Array], gain: float) -> Arrays:
        """The arrays, from the solution of ``_least_squares``."""
        return {"precoder": np.reshape(blocks, self._shapes["precoder"])}

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        """The closed form of one instance with added constraints, from a neighbour's prices."""
        raise NotImplementedError

    def _solve(self, runner: Any) -> Draft:
        """The model route for one instance. Override it if that takes more than one model."""
        return runner.run(self._model)

    def _advice(self, solution: Solution) -> list[str]:
        """Sentences for a user who has probably not posed what they meant."""
        return []

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        """The bytes needed: by the closed form for the whole batch, or by one instance's model."""
        return 0.0

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        """Draw one instance's solution."""
        plotting.draw_default(solution, figure)

    def _signal(self, precoder: Array) -> Array:
        """The antennas' response to unit-variance inputs, ``(..., samples, tx, inputs)``."""
        batch, core = precoder.shape[: len(self._batch)], precoder.shape[len(self._batch) :]
        if len(core) == 1:
            return precoder[..., None, :, None]
        if len(core) < 4:
            return precoder.reshape(*batch, -1, *core[-2:])
        blocks = np.moveaxis(precoder.reshape(*batch, -1, *core[-3:]), -4, -2)
        return blocks.reshape(*batch, *core[-3:-1], -1)

    def _measure(self, *args: Any, **arrays: Any) -> Arrays:
        """The quantities of ``v`` in NumPy, and ``signal``."""
        signal = self._signal(arrays["precoder"])
        powers = energy(signal, (-1, -3))
        return {**arrays, "signal": signal, "antenna_power": powers, "total_power": powers.sum(-1)}

    def _received(self, channel: Array) -> Array:
        """The map whose output energy is the power that a protected receiver gets."""
        return convolution_matrix(channel, self._signal_shape[0])

    @property
    def _is_filter(self) -> bool:
        """Whether the precoder's axis -3 is time, so that it can shape a spectrum."""
        return len(self._shapes["precoder"]) > 2

    @property
    def _typical_power(self) -> Any:
        """The power budget, if there is one. A leak far below it counts as zero."""
        return 0.0

    @cached_property
    def _baseline(self) -> Any:
        """The size of the objective when nothing is sent, which gives the optimum a scale."""
        name, shape = next(iter(self._shapes.items()))

        def value(one: Design, own: Arrays) -> dict[str, Any]:
            return {"objective": one._objective(**one._complete(**own))}

        with np.errstate(all="ignore"):
            zero = {name: np.zeros(self._batch + shape, complex)}
            size = np.abs(self._over_batch(value, zero)["objective"])
        return np.where(np.isfinite(size), size, 0.0)

    @property
    def _floor(self) -> Any:
        """Gaps are relative to the optimum, or to this if it is larger."""
        return 1e-6 * self._baseline

    # For designs and the core to call.

    @property
    def _signal_shape(self) -> tuple[int, int]:
        """The samples and antennas of the signal."""
        shape = self._shapes["precoder"]
        return shape[-3] if self._is_filter else 1, shape[-2] if len(shape) > 1 else shape[0]

    def _covariance(self, signal: Array) -> Array:
        """The antennas' covariance."""
        return (signal @ adjoint(signal)).sum(axis=-3)

    def _has(self, hook: str) -> bool:
        """Whether the design defines an optional hook."""
        return getattr(type(self), hook) is not getattr(Design, hook)

    def _named(self, name: str) -> Constraint | Function | None:
        """The added constraint of that name."""
        return next((item for item in self._constraints if item.name == name), None)

    def _with(self, **state: Any) -> Self:
        """A copy with some attributes replaced, unchecked, and nothing cached."""
        other = copy.copy(self)
        other.__dict__.update(state)
        return other

    def _replace(self, **arguments: Any) -> Self:
        """The same design, constraints and penalties, with some arguments changed."""
        fresh = type(self)(**{**self._given, **arguments})
        return fresh.subject_to(*self._constraints)._with(_penalties=self._penalties)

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
        hook: Callable[["Design", Arrays], Mapping[str, Any]],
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

    def _free_name(self, name: str) -> str:
        taken = {item.name for item in (*self._constraints, *self._penalties)}
        taken |= {*self._given, "objective", "antenna_power"}
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
        return next(free for free in (name, *numbered) if free not in taken)

    def _function(self, item: Any, verb: str, example: str) -> Function:
        if isinstance(item, Function):
            return Function(item.call, self._free_name(item.name))
        if isinstance(item, type) and issubclass(item, Constraint):
            raise InputError(f"{verb}() got the class {item.__name__}. Call it with its limit.")
        if not callable(item):
            raise InputError(
                f"{verb}() got {type(item).__name__}. Give a function of the design's variables, "
                f"such as lambda v: {example}."
            )
        return Function(item, self._free_name(getattr(item, "__name__", type(item).__name__)))
