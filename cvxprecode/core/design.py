"""The statement of a problem: its arguments, its constraints, and the hooks of its design."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, dataclass_transform

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..errors import InputError, NoClosedFormError
from ..names import publish
from ..numerics.least_squares import LeastSquares
from ..numerics.linalg import energy
from ..solving.formulation import Arrays, Draft, Formulation, Variables
from ..solving.nonconvex import Relaxed, relax
from ..solving.solver import LOCK
from . import plotting
from .constraints import Constraint
from .fields import declare
from .function_kinds import NonConvex, Objective, name_of, quantities_used, typical_size
from .functions import Function, StandIns, model_violations
from .signals import Signals
from .solution import Solution
from .text import describe_call

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Added = Constraint | Function | Callable[[Variables], Any]


@dataclass_transform(frozen_default=True, eq_default=False)
class Design(Signals):
    """A problem as it is stated: its arguments, its added constraints, and a design's hooks.

    ``Problem`` adds the ways to answer it.
    """

    _sense: ClassVar[int] = 1
    """1 to minimise, -1 to maximise."""
    _proved: ClassVar[bool] = False
    """Whether a theorem makes ``_formula`` optimal. If not, its result is only "feasible"."""
    _convex: ClassVar[bool] = True
    """Whether ``_model`` is convex. If not, it is relaxed for a bound and searched locally."""
    _exact_model: ClassVar[bool] = False
    """Whether ``_model`` bounds the problem whatever is added. Without ``_solve`` it has to."""
    _searches_batches: ClassVar[bool] = False
    """Whether ``_constrained_formula`` takes a whole batch, and not one instance at a time."""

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

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of one instance's arrays. The first is the one that a candidate must have."""
        model = self._instance((0,) * len(self._batch))._model().factored()
        return {"precoder": model.quantity("precoder").shape}

    def _complete(self, *args: Any, **arrays: Any) -> Arrays:
        """All the arrays, given some: the best receiver if none is given, and derived ones."""
        return arrays

    def _violations(self, *args: Any, **arrays: Any) -> dict[str, Any]:
        """The relative violation of each of the design's own constraints, by a readable name.

        The default asks the model, which is slow: a design used in batches states them in NumPy.
        """
        with LOCK:
            return model_violations(self._model().factored(), arrays["precoder"])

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

    def _model_near(self, precoder: Array) -> Formulation:
        """A model in the precoder that is exact at this one and pessimistic elsewhere.

        A local search steps through these. They are needed where ``_model`` is in covariances.
        """
        raise NotImplementedError

    def _relaxed(self, runner: Any) -> Relaxed:
        """A bound, and points to search from, for a problem that ``_solve`` does not cover."""
        if not self._is_exact:
            return Relaxed(-self._sense * np.inf)
        with LOCK:
            model = self._model().factored()
        return relax(runner, model)

    def _starts(self) -> list[Array]:
        """More precoders for a local search to start from."""
        return []

    def _advice(self, solution: Solution) -> list[str]:
        """Sentences for a user who has probably not posed what they meant."""
        return []

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        """The bytes needed: by the closed form for the whole batch, or by one instance's model."""
        return 0.0

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        """Draw one instance's solution."""
        plotting.draw_default(solution, figure)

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

    @property
    def _is_exact(self) -> bool:
        return self._exact_model or not self._has("_solve")

    @cached_property
    def _typical(self) -> Arrays:
        """The quantities of ``v`` for one instance, at an arbitrary design of the usual power."""
        one, (name, shape) = (
            self._instance((0,) * len(self._batch)),
            next(iter(self._shapes.items())),
        )
        point: Any = np.full(shape, (float(one._typical_power) or 1.0) / np.prod(shape))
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
            known = goal.call is not None and one._typical_power
            return {"size": typical_size(goal, one._typical) if known else 0.0}

        return 1e-6 * self._over_batch(size, {}, vectorised=False)["size"]

    def _has(self, hook: str) -> bool:
        """Whether the design defines an optional hook."""
        return getattr(type(self), hook) is not getattr(Design, hook)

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
