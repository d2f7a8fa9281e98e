"""What a table's columns mean: values, parts of complex values, or an index."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ..dialect import Line, shown
from ..layout import INDICES, Layout, shortest
from ..names import find_pairs, index_role
from ..roles import Groups, combine, group
from . import edges
from .edges import Doubt
from .grid import Indices
from .guess import Guess
from .header import Header


@dataclass(frozen=True)
class Table:
    """A table whose cells are read, and whose columns have no meaning yet.

    Attributes:
        values: A column that is left out holds zeros.
        rows: The line of each row.
        cells: The first few rows as they are written.
        header: The columns' names, and the other text above them.
        skipped: The positions of the columns that are left out.
        layout: What the user has said.
    """

    values: Array
    rows: Sequence[Line]
    cells: Sequence[Sequence[str]]
    header: Header
    skipped: frozenset[int]
    layout: Layout

    def interpret(self) -> tuple[Array, tuple[str, ...], str]:
        """The array, what the table says of its leading axes, and the columns' roles in words."""
        self._question_first_row()
        if self.layout.columns:
            roles = self.layout.roles(self.values.shape[1])
            groups = group(roles, self.layout)
        else:
            roles, groups = self._roles_by_name()
            if self.skipped:
                columns = ", ".join(str(index + 1) for index in sorted(self.skipped))
                self.layout.doubt(
                    f"Column {columns} holds words, and is left out, as with "
                    f"{self.layout.answer(roles)}."
                )
        indices = Indices(self.values, roles, self.header.names, self.rows, self.layout)
        array, axes = indices.place(combine(self.values, roles, groups))
        return array, axes, str(Layout(shortest(roles)))

    @property
    def _kept(self) -> list[int]:
        return [index for index in range(self.values.shape[1]) if index not in self.skipped]

    def _kept_part(self) -> tuple[Array, list[list[str]]]:
        kept = self._kept
        values = self.values[:, kept] if self.skipped else self.values
        return values, [[row[index] for index in kept] for row in self.cells]

    def _question_first_row(self) -> None:
        if self.layout.header or self.header.line:
            return
        if doubt := edges.first_row(*self._kept_part()):
            row, text = self.rows[0], " ".join(self._kept_part()[1][0])
            self.layout.doubt(
                f"line {row.number}: {shown(text)} could number the columns or be a "
                f"row of values. If it is a header, give {self.layout.answer(header='yes')}; "
                f"if it is values, {self.layout.answer(header='no')}.",
                doubt == Doubt.SERIOUS,
            )

    def _roles_by_name(self) -> tuple[list[str], Groups]:
        names, kept = self.header.names, self._kept
        roles = ["skip" if index in self.skipped else "values" for index in range(len(names))]
        real = ~np.asarray(self.values.imag.any(axis=0))
        found = find_pairs(names) if self.header.line else []
        pairs = [pair for pair in found if not self.skipped & set(pair[:2])]
        for first, second, *words in pairs:
            roles[first], roles[second] = words
        single = [index for index in kept if roles[index] == "values"]
        for index in single if self.header.line and len(kept) > 1 else ():
            if real[index] and (names[index] or index == kept[0]):
                roles[index] = index_role(names[index]) or "values"
        indexed = any(role in INDICES for role in roles)
        if pairs and not indexed and kept[0] in single and edges.counts(self.values[:, kept[0]]):
            roles[kept[0]], indexed = "index", True
        line = self.header.line or self.rows[0]
        guess = Guess(self.values, roles, self.header, line, self.layout)
        if pairs:
            guess.check_pairs()
            return roles, [pair[:2] for pair in pairs]
        guess.check_quantities()
        if indexed:
            guess.check_named_index()
        else:
            guess.check_unnamed_index(edges.first_column(*self._kept_part()))
        guess.check_unknown_text()
        return roles, group(roles, self.layout)
