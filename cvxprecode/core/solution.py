"""A design's answer: its arrays, and what is known about them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..numerics.threads import single_threaded
from . import plotting
from .storage import save_solution
from .text import Report, describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Report):
    """A design's arrays and what is known about them. A batch gives every figure its axes.

    The arrays are attributes too: ``precoder``, and per design ``receiver``, ``gain``,
    ``target``, ``powers`` or ``covariance``. They are read-only.

    Attributes:
        problem: The ``Problem`` that this answers.
        arrays: The design's arrays by name.
        objective: Recomputed from the arrays, penalties included.
        status: "optimal" only if that is proved for the problem as posed; else "feasible", or
            "infeasible" for a candidate.
        bound: A proved limit on the optimum: infinite if nothing is proved, and ``None`` for a
            candidate that was only evaluated.
        violation: The largest relative violation, recomputed from the arrays.
        violations: The same for each constraint, the design's own included.
        prices: The Lagrange multiplier of each constraint, in the shape of its limit: how much the
            objective improves per unit of extra limit. That of a power limit of zero is infinite.
        antenna_power: The power of each transmit antenna.
        seconds: The time that it took to find.
    """

    problem: Any
    arrays: Mapping[str, Any]
    objective: Any
    status: Any
    bound: Any
    violation: Any
    violations: Mapping[str, Any]
    prices: Mapping[str, Any]
    antenna_power: Any
    seconds: float
    _local: bool = False

    def __getattr__(self, name: str) -> Any:
        arrays = self.__dict__.get("arrays", {})
        if name in arrays:
            return arrays[name]
        if name in ("precoder", "receiver", "gain", "target", "powers", "covariance"):
            return None
        raise AttributeError(f"This Solution has no {name!r}. Its arrays: {', '.join(arrays)}.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.arrays]

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The design's own figures, such as SINR, residual ISI and rates."""
        problem = self.problem
        if problem._batch and not problem._vectorised:
            each = [self._instance(index).metrics for index in np.ndindex(problem._batch)]
            return stack(problem._batch, each)
        figures = problem._metrics(**{name: np.asarray(a) for name, a in self.arrays.items()})
        return {name: plain(value) for name, value in figures.items()}

    @cached_property
    def notes(self) -> list[str]:
        """Advice on the problem as posed, such as a far better delay."""
        if self.bound is None or self.problem._goal:  # a design advises on its own objective
            return []
        with single_threaded():
            return self.problem._advice(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz or .mat file, which ``cpc.load_solution`` reads back."""
        save_solution(self, path)

    def plot(self) -> "Figure":
        """Draw the solution, and return the Matplotlib figure."""
        if self.problem._batch:
            raise InputError(
                f"plot() draws one solution, and this is a batch {self.problem._batch}. "
                "Pose the problem on one channel."
            )
        title = f"{type(self.problem).__name__}: objective {self.objective:.5g} ({self.status})"
        figure = plotting.new_figure(title)
        self.problem._plot(self, figure)
        return figure

    def _instance(self, index: tuple[int, ...]) -> "Solution":
        """One member of the batch."""

        def pick(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: pick(entry) for name, entry in value.items()}
            return plain(value[index]) if isinstance(value, np.ndarray) else value

        picked = {name: pick(getattr(self, name)) for name in self.__dataclass_fields__}
        return Solution(**{**picked, "problem": self.problem._instance(index)})

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        rows = [("objective", describe(self.objective))]
        if self.bound is not None:
            rows.append(("bound", describe(self.bound)))
        rows.append(("violation", f"{np.max(self.violation):.2g}"))
        for name, value in self.arrays.items():
            rows.append(
                (name, f"array {np.shape(value)}" if np.ndim(value) > 1 else describe(value))
            )
        if self.antenna_power is not None:
            rows.append(("antenna_power", describe(self.antenna_power)))
        rows += [(f"multiplier of {name}", describe(price)) for name, price in self.prices.items()]
        rows += [(name, describe(value)) for name, value in self.metrics.items()]
        title = f"{type(self.problem).__name__}: {describe(self.status)} ({self.seconds:.2g} s)"
        return title, rows, self.notes


def plain(value: Any) -> Any:
    """A Python number or string in place of an array with no axes."""
    return value.item() if isinstance(value, np.ndarray | np.generic) and not value.ndim else value


def stack(batch: tuple[int, ...], each: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The entries that every instance has, with the batch's leading axes."""
    return {
        name: np.reshape([one[name] for one in each], batch + np.shape(first))
        for name, first in each[0].items()
        if all(name in one for one in each)
    }
