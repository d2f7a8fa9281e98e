"""Pictures of the block designs and of their power allocation."""

from typing import TYPE_CHECKING

import numpy as np

from ...checks import Array
from ...core import plotting
from ...core.constraints import MinRate, PerUserPower
from ...core.solution import Solution
from ...numerics import block_link
from ...numerics.linalg import ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_block_link(channel: Array, solution: Solution, figure: "Figure") -> None:
    """The whole end-to-end response, that to the middle symbol, and the power per antenna."""
    users, _, _, block = solution.precoder.shape
    figure.set_figwidth(13.5)
    whole, middle, right = figure.subplots(1, 3, width_ratios=(1.1, 1.3, 1))
    arriving = block_link.arrivals(channel, solution.precoder)
    power = np.abs(block_link.detect(arriving, solution.receiver)) ** 2
    peaks = block_link.own(power).max(axis=(1, 2))
    decibels = 10 * np.log10(np.maximum(ratio(power, peaks[:, None, None, None]), 1e-6))
    size, edges = users * block, (-0.5, users - 0.5)
    image = whole.imshow(
        decibels.swapaxes(1, 2).reshape(size, size),
        extent=(*edges, *edges[::-1]),
        vmin=-60,
        vmax=0,
    )
    whole.set(xlabel="symbols for user", ylabel="detected by user", title="End-to-end response")
    whole.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(image, ax=whole, label="dB below the user's peak")
    centre = block // 2
    offsets = np.arange(block) - centre
    for user, response in enumerate(block_link.own(decibels)):
        label = f"user {user}" if users <= 6 else None
        middle.plot(offsets, response[:, centre], ".-", label=label)
    if users > 1:
        others = decibels[~np.eye(users, dtype=bool)][..., centre]
        middle.plot(offsets, others.max(axis=0), "k:", label="worst crosstalk")
    middle.set(xlabel="offset (symbols)", ylabel="dB (floor -60)", title="The middle symbol")
    middle.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    plotting.whole_ticks(middle)
    plotting.draw_antenna_power(solution, right)


def draw_allocation(solution: Solution, figure: "Figure") -> None:
    """Each user's power and rate, with the limits on them."""
    left, right = figure.subplots(1, 2)
    users = np.arange(len(solution.powers))
    left.bar(users, solution.powers)
    left.set(xlabel="user", ylabel="power", title="Allocation")
    right.bar(users, solution.metrics["rates"], color="C1")
    right.set(xlabel="user", ylabel="bit/s/Hz", title="Rate")
    for axes, kind in ((left, PerUserPower), (right, MinRate)):
        for item in solution.problem.constraints:
            if isinstance(item, kind):
                edges = users - 0.45, users + 0.45
                limits = item._limits(solution.problem)
                axes.hlines(limits, *edges, "C3", label=plotting.literal(item.name))
                axes.legend()
        axes.margins(y=0.25)
        plotting.whole_ticks(axes)
