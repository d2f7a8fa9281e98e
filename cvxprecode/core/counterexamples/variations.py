"""Random variations of a problem: the hard cases of ``falsify`` and of the soak run."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import Error, InfeasibleError
from .. import routes
from ..design import Design
from . import random_values
from .cases import Family, Slot, Values, kind_of, size_of, values_of
from .random_limits import limits_of, with_limits
from .random_values import decades

_SNR_DECADES = -3, 6
_ATTEMPTS = 240
_ATTEMPTS_PER_SIZE = 6
_ATTEMPTS_IF_INFEASIBLE = 4
_NOISE = Slot("noise")


class Variations:
    """Draws problems of one family: sizes first, then the channel, the numbers and the limits.

    Every number is drawn relative to the family's own problem, so its units are kept.

    Args:
        family: The design, its constraints, and what stays as it is.
        harsh: Also go where a correct formula may lose its digits: limits of zero and down to
            1e-24 of the power that would be used, and channels that are nearly singular.
        largest: The most transmit antennas. Other sizes reach about half of it.
        entries: The most entries of the precoder, unless the sizes that are kept need more.
    """

    def __init__(
        self, family: Family, *, harsh: bool = False, largest: int = 8, entries: int = 120
    ) -> None:
        self.family, self.harsh, self.largest, self.entries = family, harsh, largest, entries
        self._limits = limits_of(family.problem)

    def draw(self, rng: np.random.Generator) -> Design:
        """One problem. It is valid input, and now and then infeasible."""
        for _ in range(_ATTEMPTS_IF_INFEASIBLE):
            problem = self._with_numbers(rng, self._sized(rng))
            problem = self._with_choices_made(rng, problem)
            with suppress(InfeasibleError):
                return with_limits(rng, self.family, problem, harsh=self.harsh)
        return problem

    def _with_numbers(self, rng: np.random.Generator, problem: Design) -> Design:
        family = self.family
        for slot in family.free:
            value = values_of(problem)[slot]
            if slot in self._limits or kind_of(value) != "number":
                continue
            for _ in range(3 if slot == family.main or rng.random() < 0.7 else 0):
                other = self.family.changed(problem, slot, self._redrawn(rng, slot, value))
                if other is not None:
                    problem = other
                    break
        return self._at_snr(rng, problem) if not self.harsh or rng.random() < 0.8 else problem

    def _with_choices_made(self, rng: np.random.Generator, problem: Design) -> Design:
        """Mostly, fix an argument that the design would search for: the rest can then be proved."""
        for slot in self.family.free:
            searched = not slot.owner and slot.name in problem._shapes
            if searched and problem._given[slot.name] is None and rng.random() < 0.7:
                with suppress(Error):
                    found = routes.by_formula(problem._with(_constraints=(), _penalties=()))
                    problem = self.family.changed(problem, slot, found.arrays[slot.name]) or problem
        return problem

    # Sizes.

    def _sized(self, rng: np.random.Generator) -> Design:
        """New sizes, with whole numbers and shapes that the design accepts beside them."""
        family, misfits = self.family, 0
        large: list[Design] = []
        for attempt in range(_ATTEMPTS):
            if attempt % _ATTEMPTS_PER_SIZE == 0 or misfits:
                # A size that is hard to change is probably fixed by a function or by `keep`.
                sizes = self._sizes(rng, staying=min(misfits / 4 + attempt / _ATTEMPTS, 0.7))
            if (problem := family.build(self._fitted(rng, sizes))) is None:
                continue
            if not family.fits(problem):
                misfits += 1
            elif entries_of(problem) <= self.entries:
                return problem
            elif len(large := [*large, problem]) > 4 * _ATTEMPTS_PER_SIZE:
                break
        return min(large, key=entries_of, default=family.problem)

    def _sizes(self, rng: np.random.Generator, staying: float) -> dict[str, int]:
        sizes = self.family.sizes(self.family.given)
        for axis in self.family.free_axes:
            if rng.random() < staying - 0.2:
                continue
            if axis == "tx" and rng.random() < 0.8:
                spare = max(self.largest - sizes["rx"] + 1, self.largest // 2)
                sizes[axis] = sizes["rx"] + _small(rng, spare) - 1
            else:
                sizes[axis] = _small(rng, self.largest // (2 if len(sizes) > 1 else 1))
        return sizes

    def _fitted(self, rng: np.random.Generator, sizes: dict[str, int]) -> Values:
        """A guess at values for these sizes. An axis follows a size that it was equal to."""
        family = self.family
        values, old = dict(family.given), family.sizes(family.given)
        moves = [(old[axis], sizes[axis]) for axis in old]
        shaped: dict[Any, Any] = {}
        for slot in family.free:
            value = values[slot]
            if value is None and not slot.owner:
                value = getattr(family.problem, slot.name)  # what the design worked out, if any
                if rng.random() < 0.4:
                    continue
            if kind_of(value) == "whole" and np.ndim(value) == 0:
                most = self.largest if value > self.largest // 2 else self.largest // 2
                values[slot] = _small(rng, most + 1) - int(rng.random() < 0.5)
                moves.append((value, values[slot]))
            elif kind_of(value) == "lists":
                values[slot] = random_values.groups(rng, len(value), sizes.get("tx", 1))
            elif kind_of(value) != "other" and isinstance(value, np.ndarray) and value.size:
                shaped |= {slot: value} if value.ndim else {}
        for slot, value in shaped.items():
            options = {n: [new for was, new in moves if was == n and new] for n in value.shape}
            follows = {n: rng.choice([*each * 4, n]) for n, each in options.items()}
            shape = tuple(int(follows[n]) for n in value.shape)
            if slot == family.main:
                shape = value.shape[: -len(sizes)] + tuple(sizes.values())
                values[slot] = random_values.resized(value, shape)
            elif slot.name == "channel" and slot.owner and "tx" in sizes:
                taps = min(len(value), sizes.get("taps", 1))
                values[slot] = random_values.resized(value, (taps, value.shape[1], sizes["tx"]))
            elif kind_of(value) == "whole" and value.ndim == 1:
                tied = options[len(value)] and rng.random() < 0.6
                length = shape[0] if tied else _small(rng, self.largest // 2)
                values[slot] = random_values.whole_numbers(rng, length, self.largest)
            else:
                values[slot] = random_values.resized(value, shape)
        return values

    # Numbers.

    def _redrawn(self, rng: np.random.Generator, slot: Slot, value: Any) -> Any:
        if slot.name == "band":
            return tuple(np.sort(rng.uniform(-0.5, 0.5, 2)))
        if np.ndim(value) < 2 or (slot != self.family.main and slot.name != "channel"):
            drawn = random_values.like(rng, value, harsh=self.harsh)
            return value if slot == _NOISE and not self.harsh and not np.all(drawn) else drawn
        size = size_of(self.family.given[slot]) or 1.0
        size *= 1.0 if rng.random() < 0.6 else decades(rng, -1, 1)
        drawn = size * random_values.channel(rng, np.shape(value)[-3:], harsh=self.harsh)
        return drawn.real if np.isrealobj(value) else drawn

    def _at_snr(self, rng: np.random.Generator, problem: Design) -> Design:
        """The problem at a random SNR, by a change of its noise or of its channel."""
        family, values = self.family, values_of(problem)
        if not (now := snr(family, problem)) or family.main is None:
            return problem
        rise = decades(rng, *_SNR_DECADES) / now
        exponent = 1 / 2 if np.ndim(values[family.main]) > 1 else 1  # amplitudes, or gains
        ways = [(_NOISE, 1 / rise), (family.main, rise**exponent)]
        for slot, factor in ways[:: 1 if rng.random() < 0.75 else -1]:
            if slot in family.free and (slot == _NOISE or family.main != _NOISE):
                other = self.family.changed(problem, slot, values[slot] * factor)
                if other is not None:
                    return other
        return problem


def entries_of(problem: Design) -> int:
    """How many numbers a candidate has."""
    return math.prod(next(iter(problem._shapes.values())))


def snr(family: Family, problem: Design) -> float | None:
    """The power budget times the mean gain over the mean noise, if the design has all three."""
    noise, budget = problem._given.get("noise"), float(problem._typical_power)
    if family.main is None or kind_of(noise) != "number" or not budget:
        return None
    main = np.abs(problem._given[family.main.name]) if family.main != _NOISE else np.ones(1)
    noise = np.asarray(noise)
    power = np.mean(np.diagonal(noise).real if noise.ndim == 2 else noise)
    return float(budget * np.mean(main**2 if main.ndim > 1 else main) / power) if power else None


def _small(rng: np.random.Generator, most: int) -> int:
    """From 1 to ``most``, and more often low."""
    return 1 + int(max(most, 1) * rng.random() ** 1.15)
