"""The questions and warnings about roles that were guessed from a header, or from its absence.

Each message ends with the layouts that answer it. Complex numbers speak for themselves, but real
ones can be parts, decibels or phases, so words above them that are not understood get a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Array
from .. import parts
from ..dialect import Line, shown
from ..layout import INDICES, PHASES, Layout
from ..names import is_plain, quantity, speaks_of_units
from .edges import Doubt
from .header import Header

_UNITS = "mag is an amplitude, power its square, and db decibels"


@dataclass(frozen=True)
class Guess:
    """A role for each column of ``values``. Messages point to ``line``."""

    values: Array
    roles: Sequence[str]
    header: Header
    line: Line
    layout: Layout

    @cached_property
    def _real(self) -> list[int]:
        """The columns that are taken as plain values, and hold no imaginary part."""
        imaginary = np.asarray(self.values.imag.any(axis=0))
        return [index for index in self._where("values") if not imaginary[index]]

    def check_pairs(self) -> None:
        """Where columns pair up into complex numbers, all must, and their units must be clear."""
        names, sizes = self.header.names, self._where("mag")
        if extra := self._where("values"):
            raise self.line.error(
                f"the column {names[extra[0]]!r} is neither an index nor one of the two parts of a "
                f"complex number. To leave it out, give {self._with('skip')}."
            )
        decibels = self.layout.answer(["db" if role == "mag" else role for role in self.roles])
        if negative := [index for index in sizes if self.values[:, index].real.min() < 0]:
            raise self.line.error(
                f"the magnitude {names[negative[0]]!r} has negative values. If it is in decibels, "
                f"give {decibels}."
            )
        if sizes and (other := next((o for o in self.header.others if "dB" in o.text), None)):
            raise self.line.error(
                f"{names[sizes[0]]!r} has no unit, and line {other.number} speaks of decibels. "
                f"Give {decibels} for decibels, or {self._with('values')} for amplitudes."
            )

    def check_quantities(self) -> None:
        """Refuse a column whose name says that it is a phase, a lone part, or a power."""
        names = self.header.names
        kinds = {index: quantity(names[index])[0] for index in self._real if names[index]}
        for index, kind in kinds.items():
            if kind in ("phase", *PHASES):
                raise self.line.error(
                    f"{names[index]!r} is a phase, but the names do not say in full how to make "
                    f"complex numbers of the columns. {self._polar_advice(kinds)}"
                )
            if parts.marks(names[index]) and len(self._where("values", *INDICES)) > 1:
                raise self.line.error(
                    f"the column {names[index]!r} is a real or an imaginary part with no partner. "
                    f"Give {self._choices()}."
                )
        for index, kind in kinds.items():
            # Many a "gain" is an amplitude, and an array that is no channel may well hold powers.
            power = kind == "power" and "gain" not in names[index].lower() and self.layout.strict
            if power or kind in ("db", "level"):
                words = [
                    {"power": "power", "db": "db", "level": "db"}.get(kinds.get(at, ""), role)
                    for at, role in enumerate(self.roles)
                ]
                self._doubt(
                    f"{names[index]!r} is {'a power' if power else 'a level in decibels'}, with "
                    f"no phase. For amplitudes with phase zero, give {self.layout.answer(words)}; "
                    f"for the numbers as they are, {self._with('values')}."
                    + " To draw channels from a power delay profile, use profile_channel."
                    * self.layout.strict
                )
                return

    def check_named_index(self) -> None:
        """Any two numbers are evenly spaced, and a title like "Sample data" looks like a header."""
        first = self._where(*INDICES)[0]
        column = self.values[:, first].real[:3].tolist()
        plain = ["values" if role in INDICES else role for role in self.roles]
        if not self._where("values"):
            raise self.line.error(
                f"every column is named like an index. Give {self._choices(plain)}."
            )
        if len(column) < 3 and column[0] != 0 and column != [1, 2][: len(column)]:
            raise self.line.error(
                f"the column {self.header.names[first]!r} could be an index or values. Give "
                f"{self._with('values')} or {self.layout.answer(plain)}."
            )

    def check_unnamed_index(self, doubt: Doubt) -> None:
        """Raise the doubt about the first column."""
        if doubt:
            first = self._where("values")[0]
            indexed = ["index" if at == first else role for at, role in enumerate(self.roles)]
            self._doubt(
                f"column {first + 1} is so regular that it could be an index or values. If it is "
                f"an index, give {self._choices(indexed)}. If not, give {self._with('values')}.",
                doubt == Doubt.SERIOUS and not is_plain(self.header.names[first]),
            )

    def check_unknown_text(self) -> None:
        """Warn of a name, a title or a comment that may say what the real numbers are."""
        others = self.header.others if self._real == self._where("values") else []
        for line in others:
            if len(parts.marks(line.text)) == 2:
                raise line.error(
                    "it speaks of real and imaginary parts, but does not name the "
                    f"{len(self.roles)} columns below. Give {self._choices()}."
                )
        if self.header.line:
            names = [self.header.names[index] for index in self._real]
            repeated = len(set(names)) < len(names)  # as over the two parts of one antenna
            if unknown := [name for name in names if repeated or not self._is_known(name)]:
                self._doubt(
                    f"the name {shown(unknown[0])} is not understood, so its column is read as "
                    f"real values. To say what the columns hold, give {self._choices()}.",
                    serious=False,
                )
                return
            others = [o for o in others if o.number > self.line.number or speaks_of_units(o.text)]
        if others:
            line = next((line for line in others if speaks_of_units(line.text)), others[-1])
            self.layout.doubt(
                f"line {line.number}: {shown(line.text.strip())} is not understood, so the numbers "
                f"below it are read as real values. To say what they are, give {self._choices()}."
            )

    def _where(self, *roles: str) -> list[int]:
        return [index for index, role in enumerate(self.roles) if role in roles]

    def _is_known(self, name: str) -> bool:
        return is_plain(name) or (not self.layout.strict and bool(quantity(name)[0]))

    def _doubt(self, problem: str, serious: bool = True) -> None:
        self.layout.doubt(f"line {self.line.number}: {problem}", serious)

    def _with(self, *words: str, roles: Sequence[str] | None = None) -> str:
        """What to type if the columns of values hold these things, by turns."""
        turns = iter(words * len(self.roles))
        return self.layout.answer(
            [next(turns) if r == "values" else r for r in roles or self.roles]
        )

    def _choices(self, roles: Sequence[str] | None = None) -> str:
        """The likely meanings of the columns of values."""
        data = [index for index, role in enumerate(roles or self.roles) if role == "values"]
        plain = f"{self._with('values', roles=roles)} for plain values"
        if self.values[:, data].imag.any():
            return plain
        if len(data) % 2:
            return f"{plain}, or {self._with('db', roles=roles)} for decibels"
        size = "db" if self.values[:, data[::2]].real.min() < 0 else "mag"
        return (
            f"{plain}, {self._with('re', 'im', roles=roles)} for pairs of a real and an imaginary "
            f"part, or {self._with(size, 'deg', roles=roles)} for "
            f"{'decibels' if size == 'db' else 'amplitudes'} and degrees"
        )

    def _polar_advice(self, kinds: dict[int, str]) -> str:
        phases = [index for index, kind in kinds.items() if kind in ("phase", *PHASES)]
        if 2 * len(phases) != len(kinds):
            return f"Give {self._choices()}; skip leaves a column out."
        words = list(self.roles)
        for index, kind in kinds.items():
            negative = index not in phases and self.values[:, index].real.min() < 0
            words[index] = "db" if negative or kind == "level" else kind or "mag"
        if "phase" not in words:
            return f"If the columns pair up, give {self.layout.answer(words)} ({_UNITS})."
        degrees, radians = (
            self.layout.answer([unit if word == "phase" else word for word in words])
            for unit in PHASES
        )
        return f"Give {degrees} for degrees, or {radians} for radians ({_UNITS})."
