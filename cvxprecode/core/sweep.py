"""Trade-off curves: one problem, solved for each value of a limit or an argument."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError, InputError, NoClosedFormError, SolverError
from ..solving.solver import Settings
from . import plotting, routes
from .constraints import Constraint
from .design import Design
from .runner import Reuse
from .solution import Solution
from .text import Report, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Report):
    """The optimum for each value of one limit or argument.

    Attributes:
        name: What was varied.
        values: Its values.
        solutions: A ``Solution`` for each value, or ``None`` where there is none.
        status: Each solution's status; else "infeasible", or "failed" if that was not shown.
    """

    name: str
    values: Array
    solutions: tuple[Solution | None, ...]
    status: Array

    @property
    def feasible(self) -> Array:
        """Where there is a solution."""
        return np.array([one is not None for one in self.solutions])

    @property
    def objective(self) -> Array:
        """The objective at each value; NaN where there is no solution."""
        return np.array([one.objective if one else np.nan for one in self.solutions])

    @property
    def prices(self) -> dict[str, Array]:
        """Each constraint's Lagrange multipliers, added up; NaN where there is no solution."""
        each = [one.prices if one else {} for one in self.solutions]
        names = dict.fromkeys(name for prices in each for name in prices)
        return {name: np.array([np.sum(one.get(name, np.nan)) for one in each]) for name in names}

    def plot(self) -> "Figure":
        """Draw the curve, and beside it the Lagrange multipliers if there are any."""
        figure = plotting.new_figure(f"Trade-off against {self.name}")
        prices = {name: price for name, price in self.prices.items() if np.isfinite(price).any()}
        panels = figure.subplots(1, 2 if prices else 1, squeeze=False, sharex=True)[0]
        panels[0].plot(self.values, self.objective, ".-", label="objective")
        for word, marker in (("infeasible", "x"), ("failed", "$?$")):
            if len(missing := self.values[self.status == word]):
                style = {"color": "C3", "transform": panels[0].get_xaxis_transform(), "label": word}
                panels[0].plot(missing, np.full(len(missing), 0.04), ls="", marker=marker, **style)
        for name, price in prices.items():
            panels[1].plot(self.values, price, ".-", label=plotting.literal(name))
        for panel, label in zip(panels, ("objective", "Lagrange multiplier"), strict=False):
            panel.set(xlabel=plotting.literal(self.name), ylabel=label)
            if self.values.min() > 0 and self.values.max() >= 30 * self.values.min():
                panel.set_xscale("log")
            panel.grid(alpha=0.3)
            panel.legend()
        return figure

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        columns = {self.name: self.values, "objective": self.objective, "status": self.status}
        columns |= {f"multiplier of {name}": price for name, price in self.prices.items()}
        rows = [[describe(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
        return f"Sweep of {self.name}", [list(columns), *rows], []


def run_sweep(problem: Design, what: Any, values: ArrayLike, route: str) -> Sweep:
    """Solve each point, from the last multipliers or on the model already compiled."""
    if route not in (choices := ("auto", "closed_form", "model")):
        raise InputError(f"There is no route {route!r}. {checks.suggest(route, choices)}")
    if problem._batch:
        raise InputError(f"A sweep is of one instance, not a batch {problem._batch}. Pick one.")
    points = checks.array(values, "values", real=True)
    if points.ndim != 1:
        raise InputError(f"values has shape {points.shape}. Give a list of numbers.")
    name, vary, reuse = _variation(problem, what)
    solutions: list[Solution | None] = []
    status: list[str] = []
    prices: Any = {}
    for posed in [vary(value) for value in points.tolist()]:
        solution = None
        try:
            if route != "model":
                try:
                    solution = routes.by_formula(posed, prices)
                except (NoClosedFormError, SolverError):
                    if route != "auto":
                        raise
            solution = solution or routes.by_model(posed, Settings(), reuse)
            status.append(solution.status)
            prices = solution.prices
        except (InfeasibleError, SolverError) as error:
            status.append("infeasible" if isinstance(error, InfeasibleError) else "failed")
        solutions.append(solution)
    return Sweep(name, points, tuple(solutions), np.array(status))


def _variation(problem: Design, what: Any) -> tuple[str, Callable[[float], Design], Reuse | None]:
    if callable(what):
        name = getattr(what, "__name__", "<lambda>").replace("<lambda>", "limit")
        return name, lambda value: problem.subject_to(what(value)), None
    if not isinstance(what, str):
        raise InputError(f"sweep() got {what!r}. Give a constraint's or an argument's name.")
    if what in problem._given:
        return what, lambda value: problem._replace(**{what: value}), None
    if (constraint := problem._named(what)) is None:
        known = [*(item.name for item in problem.constraints), *problem._given]
        raise InputError(
            f"This problem has no constraint or argument {what!r}. {checks.suggest(what, known)} "
            "Add a constraint with subject_to() before you sweep it."
        )
    if not isinstance(constraint, Constraint) or constraint._limit_field not in constraint._readers:
        raise InputError(
            f"{what} has no limit to vary. Sweep a function that makes the constraint, such as "
            "sweep(lambda limit: lambda v: cp.abs(v.precoder) <= limit, values)."
        )

    def vary(value: float) -> Design:
        moved = dataclasses.replace(constraint, **{constraint._limit_field: value})  # type: ignore[arg-type]
        items = tuple(moved if item is constraint else item for item in problem.constraints)
        return problem._with(_constraints=items)

    return what, vary, Reuse(what)
