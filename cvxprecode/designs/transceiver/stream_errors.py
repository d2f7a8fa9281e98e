"""What each stream of an MMSE transceiver gets: its error and its SINR, as numbers and drawn."""

from typing import TYPE_CHECKING

import numpy as np

from ...checks import Array
from ...core import plotting
from ...core.solution import Solution
from ...numerics.linalg import energy, ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def stream_sinr(error: Array, symbols: Array) -> Array:
    """Each stream's SINR, from the maps of white inputs to the error and to the symbols.

    The estimate is ``z = (1 + bias) s`` plus a part that is uncorrelated with ``s``.
    """
    inputs, variances = symbols.shape[-1], energy(symbols, -1)
    bias = ratio((error[..., :inputs] * symbols.conj()).sum(axis=-1), variances)
    rest = energy(error[..., :inputs] - bias[..., None] * symbols, -1)
    rest = rest + energy(error[..., inputs:], -1)
    wanted = np.abs(1 + bias) ** 2 * variances
    return np.where(wanted > 1e-24 * variances, ratio(wanted, rest, np.inf), 0.0)


def draw_errors(solution: Solution, variances: Array, figure: "Figure") -> None:
    """Each stream's error beside its symbol's variance, and the antennas' powers."""
    left, right = figure.subplots(1, 2)
    streams, errors = np.arange(len(variances)), solution.metrics["stream_mse"]
    left.bar(streams, errors)
    if (errors > variances / 5).any():
        left.hlines(variances, streams - 0.5, streams + 0.5, color="C3", label="if not sent")
        left.set_ylim(0, 1.25 * max(variances.max(), errors.max()))
        left.legend(loc="upper left")
    left.set(xlabel="stream", ylabel="mean squared error", title="Error of each stream")
    plotting.whole_ticks(left)
    plotting.draw_antenna_power(solution, right)
