"""A figure's curves, and the interval of any measure of them."""

from collections.abc import Callable, Collection, Mapping
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from ...checks import Array
from ..intervals import Estimate, margin, means_without_each_group
from .catalogue import Figure, Quantity

CONFIDENCE = 0.95

Means = Mapping[str, Array]


class Curves:
    """The means of a figure's runs, by ``run/quantity/group/variant``.

    Args:
        figure: With its runs as they were made.
        samples: For each run, each curve's ``(draws, points)``. NaN marks a point left out.
    """

    def __init__(self, figure: Figure, samples: Mapping[str, Mapping[str, Array]]) -> None:
        self.figure = figure
        self._samples = [
            {f"{run.adds_to or name}/{key}": values for key, values in samples[name].items()}
            for name, run in figure.runs.items()
        ]
        self.means: dict[str, Array] = {}
        for run in self._samples:
            for name, values in run.items():
                self.means[name] = self.means.get(name, 0.0) + values.mean(axis=0)

    def matching(self, pattern: str) -> list[str]:
        """The curves whose names match a shell pattern, in the order of the trials."""
        return [name for name in self.means if fnmatchcase(name, pattern)]

    def quantity(self, name: str) -> Quantity:
        """What a curve or a panel shows."""
        return self.figure.quantities[name.split("/")[1]]

    def points(self, name: str) -> Array:
        """Where a curve was measured."""
        settings = self.figure.runs[name.partition("/")[0]].settings
        return np.array(settings[self.quantity(name).x], dtype=float)

    def draws(self, name: str) -> int:
        """The fewest draws that a curve rests on."""
        return min(len(run[name]) for run in self._samples if name in run)

    def estimate(
        self, measure: Callable[[Means], Array], names: Collection[str], *, log: bool = False
    ) -> Estimate:
        """A function of the named curves' means, with the jackknife's interval over the draws.

        The curves of a run share their draws, so a distance between two is far more precise than
        either. With ``log``, a positive measure gets its interval as a factor.
        """
        with np.errstate(all="ignore"):
            value = np.asarray(measure(self.means))
            runs = [
                np.array([*map(measure, replicates)])
                for run, replicates in zip(self._samples, self._replicates, strict=True)
                if not run.keys().isdisjoint(names)
            ]
            half = np.sqrt(sum(margin(run, CONFIDENCE) ** 2 for run in runs))
            if not log:
                return Estimate.of(value, value - half, value + half)
            factor = np.exp(half / value)
            positive = value > 0
            return Estimate.of(
                value,
                np.where(positive, value / factor, 0),
                np.where(positive, value * factor, half),
            )

    def curve(self, name: str) -> Estimate:
        """One curve with its intervals."""
        return self.estimate(lambda means: means[name], [name], log=self.quantity(name).log)

    @cached_property
    def _replicates(self) -> list[list[Means]]:
        """For each run, all the means once more without each group of its draws."""
        replicates: list[list[Means]] = []
        for run in self._samples:
            moved = {
                name: self.means[name] - values.mean(axis=0) + means_without_each_group(values)
                for name, values in run.items()
            }
            groups = zip(*moved.values(), strict=True)
            replicates.append([self.means | dict(zip(moved, row, strict=True)) for row in groups])
        return replicates
