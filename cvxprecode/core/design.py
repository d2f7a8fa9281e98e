"""A problem as stated: a design, with the constraints, penalties and objective added to it."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, dataclass_transform

import cvxpy as cp
import numpy as np

from ..errors import InputError
from ..names import publish
from ..numerics.linalg import energy
from ..solving.formulation import Arrays, Variables
from ..solving.solver import LOCK
from .constraints import Constraint
from .fields import declare
from .function_kinds import NonConvex, Objective, name_of, quantities_used, typical_size
from .functions import Function, StandIns
from .hooks import Hooks
from .text import describe_call

Added = Constraint | Function | Callable[[Variables], Any]


@dataclass_transform(frozen_default=True, eq_default=False)
class Design(Hooks):
    """A problem as it is stated: a design, and what the user has added to it.

    ``Problem`` adds the ways to answer it.
    """

    if TYPE_CHECKING:
        _constraints: tuple[Constraint | Function, ...] = dataclasses.field(init=False)
        _penalties: tuple[Function, ...] = dataclasses.field(init=False)

    def __init_subclass__(cls) -> None:
        if {"_formula", "_objective"} & vars(cls).keys() and "_proved" not in vars(cls):
            cls._proved = False  # a parent's proof does not cover a changed formula
        declare(cls)
        publish(cls)

    def __repr__(self) -> str:
        text = describe_call(type(self).__name__, self._given)
        if self._constraints:
            text += f".subject_to({', '.join(map(repr, self._constraints))})"
        for term in self._penalties:
            text += f".with_{'objective' if term is self._goal else 'penalty'}({term!r})"
        return text

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        super().__setstate__(state)
        self.__dict__.pop("_sense", None)
        if self._goal:
            self.__dict__["_sense"] = self._goal.sense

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

    def with_objective(self, function: Callable[[Variables], Any] | NonConvex) -> Self:
        """A new problem with the same constraints and penalties, and another objective.

        Args:
            function: Takes ``v`` and returns a ``cp.Minimize`` or a ``cp.Maximize``.
        """
        bare = self._with(_penalties=tuple(t for t in self._penalties if t is not self._goal))
        given = bare._function(function, "with_objective", "cp.Minimize(cp.max(v.antenna_power))")
        goal = Objective(given.call, given.name, local=not given._convex)
        with LOCK:
            stated = goal.stated(StandIns(bare._with(_penalties=(goal,))._typical).variables)
        goal = dataclasses.replace(goal, sense=1 if isinstance(stated, cp.Minimize) else -1)
        return bare._with(_penalties=(goal, *bare._penalties))

    # For designs and the core to call.

    @property
    def _functions(self) -> list[Function]:
        """The user's functions of ``v``."""
        return [c for c in (*self._constraints, *self._penalties) if isinstance(c, Function)]

    @property
    def _goal(self) -> Objective | None:
        """The objective that takes the place of the design's own."""
        return next((term for term in self._penalties if isinstance(term, Objective)), None)

    @cached_property
    def _set_aside(self) -> list[str]:
        """The names of the added constraints and penalties that ``_solve`` cannot take."""
        return self._not_convex

    @cached_property
    def _not_convex(self) -> list[str]:
        """The names of those that are not convex in the precoder, or that use ``v.covariances``."""
        names = [item.name for item in (*self._constraints, *self._penalties) if not item._convex]
        for item in self._functions if self._columns else ():
            used = quantities_used(item, self._typical, is_term=item in self._penalties)
            names += [item.name] * (item._convex and "covariances" in used)
        return names

    @cached_property
    def _relaxing(self) -> bool:
        """Whether the problem is solved by relaxation and local search, in place of ``_solve``."""
        if self._goal or not self._convex or self._set_aside:
            return True
        if self._has("_solve") or self._has("_shapes"):
            return False
        with LOCK:
            return bool(self._instance((0,) * len(self._batch))._model().factored().outers)

    def _measure(self, *args: Any, **arrays: Any) -> Arrays:
        """The quantities of ``v`` in NumPy, and ``signal``."""
        signal = self._signal(arrays["precoder"])
        powers = energy(signal, (-1, -3))
        more = {"signal": signal, "antenna_power": powers, "total_power": powers.sum(-1)}
        if self._functions and self._receivers is not None:
            more["response"] = self._response(arrays["precoder"])
        if self._functions and self._columns:
            each = [self._covariance(signal[..., mine]) for mine in self._columns]
            more["covariances"] = np.stack(each, axis=-3)
        return {**arrays, **more}

    @cached_property
    def _typical(self) -> Arrays:
        """The quantities of ``v`` for one instance, at an arbitrary design of the usual power."""
        one, (name, shape) = (
            self._instance((0,) * len(self._batch)),
            next(iter(self._shapes.items())),
        )
        point: Any = np.full(shape, (float(one._expected_power) or 1.0) / np.prod(shape))
        if name == "precoder":
            point = np.sqrt(point) * np.exp(2j * np.pi * np.random.default_rng(0).random(shape))
        measured = one._measure(**one._complete(**{name: point}))
        if "signal" in measured:
            measured.setdefault("covariance", one._covariance(measured["signal"]))
        return measured

    @cached_property
    def _gap_floor(self) -> Any:
        """``_floor``, or its like in the units of the user's objective."""
        if not (goal := self._goal):
            return self._floor

        def size(one: Design, _: Arrays) -> dict[str, float]:
            known = goal.call is not None and one._expected_power
            return {"size": typical_size(goal, one._typical) if known else 0.0}

        return 1e-6 * self._over_batch(size, {}, vectorised=False)["size"]

    def _named(self, name: str) -> Constraint | Function | None:
        """The added constraint of that name."""
        return next((item for item in self._constraints if item.name == name), None)

    def _replace(self, **arguments: Any) -> Self:
        """The same design, constraints and penalties, with some arguments changed."""
        fresh = type(self)(**{**self._given, **arguments})
        return fresh.subject_to(*self._constraints)._with(_penalties=self._penalties)

    def _free_name(self, name: str) -> str:
        taken = {item.name for item in (*self._constraints, *self._penalties)}
        taken |= {*self._given, "objective", "antenna_power"}
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
        return next(free for free in (name, *numbered) if free not in taken)

    def _function(self, item: Any, verb: str, example: str) -> Function:
        if isinstance(item, NonConvex):
            return NonConvex(item, name=self._free_name(item.name))
        if isinstance(item, Function):
            return Function(item.call, self._free_name(item.name))
        if isinstance(item, type) and issubclass(item, Constraint):
            raise InputError(f"{verb}() got the class {item.__name__}. Call it with its limit.")
        if not callable(item):
            raise InputError(
                f"{verb}() got {type(item).__name__}. Give a function of the design's variables, "
                f"such as lambda v: {example}."
            )
        return Function(item, self._free_name(name_of(item)))
