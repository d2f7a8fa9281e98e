"""Limits on the size of any optimum, which follow from the problem alone (bound propagation)."""

import numpy as np

from ..checks import Array
from .cones import ConicProgram

_MARGIN = 1e-13  # of a sum's terms, against rounding


class Intervals:
    """Intervals that hold every feasible point whose objective is at most ``level``.

    They start as the whole line. Each call of ``narrow`` carries what is known one step further:
    from the cones to their rows, from a row to a variable in it, and from variables to rows.

    Attributes:
        low, high: The limits on each variable.
        row_low, row_high: The limits on each row of ``offset - matrix @ x``.
    """

    def __init__(self, program: ConicProgram, level: float = np.inf) -> None:
        self.program, self.level = program, level
        rows, columns = program.matrix.shape
        self.low, self.high = np.full(columns, -np.inf), np.full(columns, np.inf)
        self.row_low, self.row_high = np.full(rows, -np.inf), np.full(rows, np.inf)

    @property
    def reach(self) -> Array:
        """The largest magnitude of each variable."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @property
    def widths(self) -> Array:
        """For each row, how far the point in its cone can move."""
        return self.program.cones.norms(self.row_high - self.row_low)

    def least(self, slope: Array) -> Array:
        """For each variable, the least ``curvature x² / 2 + slope x`` in its interval."""
        curvature = np.abs(self.program.curvature)  # -0.0 would turn the quotient round
        best = np.clip(np.where(slope == 0, 0.0, -slope / curvature), self.low, self.high)
        return np.where(np.isinf(best), -np.inf, (curvature * best / 2 + slope) * best)

    def narrow(self) -> bool:
        """One round. Returns whether it gave a first limit to anything, or halved an interval."""
        before, offset = self._lengths(), self.program.offset
        self.program.cones.narrow(self.row_low, self.row_high)
        self.row_high = np.fmin(self.row_high, offset - self._from_rows(1, offset - self.row_low))
        self._from_objective()
        self.row_low = np.fmax(self.row_low, offset + self._from_rows(-1, self.row_high - offset))
        return bool((self._lengths() < 0.6 * before).any())

    def _lengths(self) -> Array:
        low, high = np.append(self.low, self.row_low), np.append(self.high, self.row_high)
        return np.maximum(np.minimum(high, 1e300) - np.maximum(low, -1e300), 1e-9)

    def _from_rows(self, sign: int, limit: Array) -> Array:
        """Use ``sign * matrix @ x <= limit``, and return the least value of its left side."""
        rows, columns, values = self.program.entries
        values = sign * values
        terms = values * np.where(values > 0, self.low[columns], self.high[columns])
        unlimited = np.isinf(terms)
        terms[unlimited] = 0.0
        count = np.bincount(rows, unlimited, len(limit))
        total = np.bincount(rows, terms - _MARGIN * np.abs(terms), len(limit))
        room = limit + _MARGIN * (np.abs(limit) + np.abs(self.program.offset)) - total
        # An entry learns from its row if every other term there has a limit.
        at = np.flatnonzero(np.where(np.isfinite(room), count, -1)[rows] == unlimited)
        ends, rising = (room[rows[at]] + terms[at]) / values[at], values[at] > 0
        np.minimum.at(self.high, columns[at[rising]], ends[rising])
        np.maximum.at(self.low, columns[at[~rising]], ends[~rising])
        return np.where(count > 0, -np.inf, total)

    def _from_objective(self) -> None:
        """No variable's term exceeds the level less the least that the others add."""
        cost, curvature = self.program.cost, self.program.curvature
        terms = self.least(cost)
        unlimited = np.isinf(terms)
        terms[unlimited] = 0.0
        room = self.level - terms.sum() + _MARGIN * np.abs(terms).sum() + terms
        room[unlimited.sum() != unlimited] = np.inf
        centre = -cost / curvature
        radius = np.sqrt(centre**2 + 2 * room / curvature) * (1 + 1e-7)
        flat = curvature == 0
        high = np.where(flat, np.where(cost > 0, room / cost, np.inf), centre + radius)
        low = np.where(flat, np.where(cost < 0, room / cost, -np.inf), centre - radius)
        self.low, self.high = np.fmax(self.low, low), np.fmin(self.high, high)
