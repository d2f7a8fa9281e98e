"""Pieces of plots that designs share. Matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .constraints import PerAntennaPower
from .text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(title: str) -> "Figure":
    """An empty figure, wide enough for two panels."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(9, 3.6), layout="constrained")
    figure.suptitle(literal(title))
    return figure


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def whole_ticks(axes: "Axes") -> None:
    """Mark only whole numbers along the horizontal axis."""
    from matplotlib.ticker import MaxNLocator

    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_antenna_power(solution: Any, axes: "Axes") -> None:
    """Each antenna's power as a bar, under its limit if it has one."""
    antennas = np.arange(len(solution.antenna_power))
    axes.bar(antennas, solution.antenna_power)
    problem = solution.problem
    limits = [c._limits(problem) for c in problem.constraints if isinstance(c, PerAntennaPower)]
    if limits:
        tightest = np.min(limits, axis=0)
        axes.hlines(tightest, antennas - 0.5, antennas + 0.5, color="C3", label="limit")
        axes.set_ylim(0, 1.25 * max(tightest.max(), solution.antenna_power.max()) or None)
        axes.legend(loc="upper right")
    axes.set(xlabel="transmit antenna", ylabel="power", title="Antenna power")
    whole_ticks(axes)


def draw_default(solution: Any, figure: "Figure") -> None:
    """The magnitudes of the precoder's entries, and the antennas' powers."""
    left, right = figure.subplots(1, 2)
    precoder = np.moveaxis(np.abs(solution.precoder), -2, 0)
    image = left.imshow(precoder.reshape(len(precoder), -1), aspect="auto", vmin=0)
    left.set(xlabel="column", ylabel="transmit antenna", title="Precoder magnitude")
    whole_ticks(left)
    left.locator_params(axis="y", integer=True)
    figure.colorbar(image, ax=left)
    draw_antenna_power(solution, right)
