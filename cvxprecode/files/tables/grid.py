"""Rows under index columns: checked for even steps, or placed on the grid that the indices span."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...limits import check_memory
from ..dialect import Line
from ..layout import INDICES, Layout


@dataclass(frozen=True)
class Indices:
    """The columns of a table, of which those with an index's role place its rows."""

    values: Array
    roles: Sequence[str]
    names: Sequence[str]
    rows: Sequence[Line]
    layout: Layout

    def place(self, body: Array) -> tuple[Array, tuple[str, ...]]:
        """The array and its axes. One index keeps the rows in order; several give an axis each."""
        columns = [index for index, role in enumerate(self.roles) if role in INDICES]
        if len(columns) > 31:
            raise self.rows[0].error(f"over 31 columns count as an index. {self._as_they_stand()}")
        distinct = [len(np.unique(self._column(index))) == len(body) for index in columns]
        if not all(distinct) and distinct[0] and self.roles[columns[0]] == "index":
            counts = (np.diff(self._column(columns[0])) == 1).all()
            if counts and (not self.names[columns[0]] or self.layout.columns):
                columns, distinct = columns[1:], distinct[1:]  # the row numbers of pandas
        axes = tuple("" if self.roles[i] == "index" else self.roles[i] for i in columns)
        if all(distinct) and not self.layout.missing:
            for index in columns:
                self._check_spacing(index, np.arange(len(body)))
            return body, (max(axes),) if axes else ()
        if not columns:
            return body, ()
        grid = self._grid(body, columns)
        return grid[..., 0] if body.shape[1] == 1 and len(columns) > 1 else grid, axes

    def _column(self, index: int) -> Array:
        return self.values[:, index].real

    def _name(self, index: int) -> str:
        return repr(self.names[index]) if self.names[index] else f"column {index + 1}"

    def _as_they_stand(self) -> str:
        skipped = ["skip" if role in INDICES else role for role in self.roles]
        return f"To take the rows as they stand, give {self.layout.answer(skipped)}."

    def _zeros(self, columns: Sequence[int]) -> str:
        if self.layout.missing or (self.values[:, columns].real % 1).any():
            return ""
        return f" If the absent rows hold zeros, give {self.layout.answer(missing='zero')}."

    def _grid(self, body: Array, columns: Sequence[int]) -> Array:
        names = ", ".join(map(self._name, columns))
        _, firsts = np.unique(self.values[:, columns].real, axis=0, return_index=True)
        if len(firsts) < len(body):
            repeated = np.setdiff1d(np.arange(len(body)), firsts)[0]
            raise self.rows[repeated].error(
                f"it repeats an earlier row's {names}. {self._as_they_stand()}"
            )
        positions = [self._positions(index) for index in columns]
        shape = tuple(int(position.max()) + 1 for position in positions)
        if math.prod(shape) != len(body) and not self.layout.missing:
            raise self.rows[-1].error(
                f"the indices {names} span {math.prod(shape)} combinations, but there are "
                f"{len(body)} rows.{self._zeros(columns)} {self._as_they_stand()}"
            )
        check_memory(48.0 * math.prod(shape) * body.shape[1], f"The grid {shape} of {names}")
        grid = np.zeros((*shape, body.shape[1]), body.dtype)
        grid[tuple(position.astype(int) for position in positions)] = body
        return grid

    def _positions(self, index: int) -> Array:
        """Each row's place along the axis that a column counts."""
        column = self._column(index)
        if self.layout.missing:
            if (broken := column % 1 != 0).any():
                raise self.rows[broken.argmax()].error(
                    f"missing=zero needs whole numbers in {self._name(index)}. For paths with "
                    "delays of their own use channel_from_paths."
                )
            return column - column.min()
        _, first_rows, positions = np.unique(column, return_index=True, return_inverse=True)
        if self.roles[index] in ("taps", "subcarriers"):
            self._check_spacing(index, first_rows)
        return positions

    def _check_spacing(self, index: int, rows: Array) -> None:
        column = self._column(index)[rows]
        if (at := uneven_step(column)) is not None:
            raise self.rows[rows[at + 1]].error(
                f"the index {self._name(index)} goes from {column[at]:g} to {column[at + 1]:g}, so "
                f"the rows are not in even, rising steps.{self._zeros([index])} "
                f"{self._as_they_stand()} Paths with delays of their own need channel_from_paths."
            )


def uneven_step(index: Array, tolerance: float = 0.05) -> int | None:
    """Where even, rising steps end. Printed times and frequencies are rounded, hence the slack."""
    steps = np.diff(index)
    uneven = (steps <= 0) | (np.abs(steps - steps[:1]) > tolerance * np.abs(steps[:1]))
    return int(uneven.argmax()) if uneven.any() else None
