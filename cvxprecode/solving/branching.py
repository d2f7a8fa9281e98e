"""Branch and bound: the global maximum of a function over boxes, or a limit on it.

The caller says how to bound a stack of boxes. They are handled thousands at a time, highest bound
first, so that the work is done inside NumPy.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks import Array

Examine = Callable[[Array], tuple[Array, Array, Array, Array]]
"""From boxes ``(n, 2, size)``, each a lower and an upper corner, to four arrays.

They are an upper limit on the function in each box, ``(n,)``; a trial point for each,
``(n, size)``; its value, which is ``-inf`` if the point is not feasible; and two boxes that hold
all feasible points of each, ``(n, 2, 2, size)``.
"""


@dataclass(frozen=True)
class Search:
    """Where a search ended.

    Attributes:
        point: The best trial point, or ``None`` if none was above the value known at the start.
        value: The best value known.
        bound: No feasible point is above it.
        nodes: The number of boxes that were bounded.
    """

    point: Array | None
    value: float
    bound: float
    nodes: int


def branch_and_bound(
    examine: Examine,
    root: Array,
    *,
    known: float,
    tolerance: float,
    max_nodes: int,
    stack: int = 1024,
    deadline: float | None = None,
) -> Search:
    """Maximise until the bound is met, or the nodes or the time run out. The bound always holds.

    Args:
        examine: Bounds boxes, tries a point in each, and halves them.
        root: The box ``(2, size)`` that holds every feasible point.
        known: The value of a feasible point, or ``-inf``.
        tolerance: A box is closed once its bound is within this fraction of the best value.
        max_nodes: The limit of work, as a number of boxes.
        stack: The most boxes to pass to ``examine`` at once.
        deadline: The reading of ``time.monotonic`` at which to stop.
    """
    best, closed, nodes = None, -np.inf, 0
    bounds, halves = np.empty(0), np.empty((0, 2, *root.shape))
    boxes, inherited = root[None], np.array([np.inf])
    while True:
        found_bounds, found_halves = [bounds], [halves]
        for start in range(0, len(boxes), stack):
            limits, points, values, parts = examine(boxes[start : start + stack])
            if values.max() > known:
                best, known = points[values.argmax()], float(values.max())
            # A bound that rounding has spoiled is NaN, and the parent's then stands.
            found_bounds.append(np.fmin(limits, inherited[start : start + stack]))
            found_halves.append(parts)
        nodes += len(boxes)
        bounds, halves = np.concatenate(found_bounds), np.concatenate(found_halves)
        undecided = bounds > (known + tolerance * abs(known) if np.isfinite(known) else known)
        closed = max(closed, bounds[~undecided].max(initial=-np.inf))
        late = deadline is not None and time.monotonic() >= deadline
        if not undecided.any() or nodes + 2 > max_nodes or late:
            return Search(best, known, float(max(known, closed, bounds.max())), nodes)
        # A round takes a share of a long queue, so that copying the queue costs little.
        waiting = np.flatnonzero(undecided)
        share = max(stack // 2, min(len(waiting) // 16, 8 * stack), 1)
        count = min(share, len(waiting), (max_nodes - nodes) // 2)
        ranked = waiting[np.argpartition(-bounds[waiting], count - 1)]
        boxes = halves[ranked[:count]].reshape(-1, *root.shape)
        inherited = np.repeat(bounds[ranked[:count]], 2)
        bounds, halves = bounds[ranked[count:]], halves[ranked[count:]]
