"""What a design defines, and the default for each thing that it may leave out."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from ..checks import Array
from ..errors import NoClosedFormError
from ..numerics.least_squares import LeastSquares
from ..solving.formulation import Arrays, Draft, Formulation
from ..solving.nonconvex import Relaxed, relax
from ..solving.solver import LOCK
from . import plotting
from .constraints import PowerLimit
from .functions import model_violations
from .signals import Signals
from .solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Hooks(Signals):
    """The methods through which the core asks a design for its definition, formula and model."""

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
        _constraints: tuple[Any, ...] = dataclasses.field(init=False)
        _penalties: tuple[Any, ...] = dataclasses.field(init=False)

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
        # A subclass may have changed the problem, so it does not inherit the smaller model.
        free = "_free_model" in vars(type(self)) and not (self._constraints or self._penalties)
        return runner.run(self._free_model if free else self._model)

    def _free_model(self) -> Formulation:
        """A smaller model that is exact while nothing is added to the design."""
        return self._model()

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

    @property
    def _way_to_less_memory(self) -> str:
        """What to advise if the model is too large."""
        named = all(isinstance(item, PowerLimit) for item in self._constraints)
        if self._has("_formula") and named and not self._penalties:
            return "closed_form() needs far less."
        return "Make it smaller."

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        """Draw one instance's solution."""
        plotting.draw_default(solution, figure)

    @property
    def _typical_power(self) -> Any:
        """The power budget, if there is one. A leak far below it counts as zero."""
        return 0.0

    @property
    def _expected_power(self) -> Any:
        """The rough total power of a design, or zero if it is not known."""
        return self._typical_power

    @cached_property
    def _baseline(self) -> Any:
        """The size of the objective when nothing is sent, which gives the optimum a scale."""
        name, shape = next(iter(self._shapes.items()))

        def value(one: Hooks, own: Arrays) -> dict[str, Any]:
            return {"objective": one._objective(**one._complete(**own))}

        with np.errstate(all="ignore"):
            zero = {name: np.zeros(self._batch + shape, complex)}
            size = np.abs(self._over_batch(value, zero)["objective"])
        return np.where(np.isfinite(size), size, 0.0)

    @property
    def _floor(self) -> Any:
        """Gaps are relative to the optimum, or to this if it is larger."""
        return 1e-6 * self._baseline

    # What the core reads from the hooks.

    def _has(self, hook: str) -> bool:
        """Whether the design defines an optional hook."""
        return getattr(type(self), hook) is not getattr(Hooks, hook)

    @property
    def _is_exact(self) -> bool:
        return self._exact_model or not self._has("_solve")
