"""Make a problem smaller and its numbers rounder, for as long as it keeps some property."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..design import Design
from .cases import Family, Slot, Values, kind_of, size_of, values_of

_ENTRIES = 36  # of an array whose entries are tried one by one


def shrink(
    family: Family, problem: Design, holds: Callable[[Design], bool], effort: int
) -> list[Design]:
    """Ever plainer problems for which ``holds`` is true, from the given one on.

    Each step is one change that lowers ``plainness``. At most ``effort`` problems are tried.
    """
    trail, seen = [problem], set[str]()

    def take(move: Callable[[Family, Values], Iterator[Values]]) -> bool:
        values, now = values_of(trail[-1]), plainness(trail[-1])
        for change in move(family, values):
            if len(seen) >= effort:
                break
            changed = values | change
            key = repr([_plain(value) for value in changed.values()])
            if key in seen or _unreached(family, changed) > _unreached(family, values):
                continue
            if (other := family.build(changed)) is not None and plainness(other) < now:
                seen.add(key)
                if holds(other):
                    trail.append(other)
                    return True
        return False

    length = 0
    while length < len(trail):
        length = len(trail)
        for move in (_smaller, _in_plain_units, _rounder, _plainer_entries):
            while take(move):
                pass
    return trail


def plainness(problem: Design) -> tuple[int, float]:
    """How many numbers a problem has, then how hard they are to read. Lower is plainer."""
    count, digits = sum(map(math.prod, problem._shapes.values())), 0.0
    for slot, value in values_of(problem).items():
        if (kind := kind_of(value)) == "lists":
            count += sum(map(len, value))
        elif kind != "other":
            count += np.size(value) - 1
            default = _default(problem, slot)
            if kind == "whole":
                digits += 1 + np.sum(np.abs(value))
            elif np.ndim(value) or value != default:
                parts = np.ravel([np.real(value), np.imag(value)]).tolist()
                digits += 0.5 + sum(map(_digits, parts)) + 0.5 * np.count_nonzero(np.imag(value))
    return int(count), float(digits)


def _digits(number: float) -> float:
    if number == 0:
        return 0.0
    mantissa, exponent = f"{abs(number):.14e}".split("e")
    figures = mantissa.replace(".", "").rstrip("0")
    return (
        2 * len(figures) - 1 + 0.1 * int(figures[0]) + 0.5 * abs(int(exponent)) + (number < 0) / 4
    )


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist() if kind_of(value) in ("whole", "number") else value


def _default(problem: Design, slot: Slot) -> Any:
    field = None if slot.owner else problem.__dataclass_fields__[slot.name]
    return dataclasses.MISSING if field is None else field.default


def _unreached(family: Family, values: Values) -> int:
    """Receivers with no channel at all. One breaks most formulas, and would hide the fault."""
    count = 0
    for slot, value in values.items():
        if (slot == family.main or slot.name == "channel") and isinstance(value, np.ndarray):
            rows = np.moveaxis(value, max(value.ndim - 2, 0), 0)
            count += int(np.sum(~rows.reshape(len(rows), -1).any(axis=1)))
    return count


# Sizes.


def _smaller(family: Family, values: Values) -> Iterator[Values]:
    """Fewer taps, antennas or users; lower whole numbers; shorter lists."""
    sizes = family.sizes(values)
    wholes = [slot for slot in family.free if kind_of(values[slot]) == "whole"]
    counts = [slot for slot in wholes if np.ndim(values[slot]) == 0]
    for slot in counts:
        for lower in (_default(family.problem, slot), 0, 1, values[slot] // 2, values[slot] - 1):
            if lower is not dataclasses.MISSING:
                yield {slot: lower}
                if isinstance(lower, int) and 0 < lower < values[slot]:
                    yield from _cut(family, values, values[slot], range(lower), {slot: lower})
    # A count such as the number of streams may have to fall with the size that limits it.
    lowered = [{}, *({slot: values[slot] - 1} for slot in counts if values[slot] > 0)]
    for extra, axis in itertools.product(lowered, family.free_axes):
        assert family.main is not None
        position = list(sizes).index(axis) - len(sizes)
        for kept in _subsets(sizes[axis]):
            change = {family.main: np.take(values[family.main], kept, position), **extra}
            if axis == "tx":
                change |= _renumbered(family, values, kept)
            yield from _cut(family, values, sizes[axis], kept, change)
    if {"rx", "tx"} <= set(family.free_axes) and min(sizes["rx"], sizes["tx"]) > 1:
        assert family.main is not None
        for rows, columns in itertools.product(_subsets(sizes["rx"]), _subsets(sizes["tx"])[-2:]):
            change = {family.main: values[family.main][..., rows, :][..., columns]}
            for first in _cut(family, values, sizes["rx"], rows, change):
                first |= _renumbered(family, values, columns)
                yield from _cut(family, values, sizes["tx"], columns, first)
    for slot in family.free:
        value = values[slot]
        if slot in wholes and np.ndim(value) == 1:
            yield {slot: None}
            yield from ({slot: np.take(value, kept)} for kept in _subsets(len(value)))
            yield {slot: np.arange(len(value))}
        elif slot.owner and slot.name == "channel":
            for axis, length in enumerate(value.shape[:-1]):
                yield from ({slot: np.take(value, kept, axis)} for kept in _subsets(length))


def _subsets(length: int) -> list[list[int]]:
    """What to keep of an axis, the least first."""
    every = list(range(length))
    few = [every[:count] for count in (1, 2, length // 2) if 0 < count < length - 1]
    return few + [every[:i] + every[i + 1 :] for i in every[:8] if length > 1]


def _cut(
    family: Family, values: Values, length: int, kept: Any, change: Values
) -> Iterator[Values]:
    """A change, with each choice of the other arrays that may share the axis cut as well."""
    choices = []
    for slot in family.free:
        value = values[slot]
        if slot not in change and isinstance(value, np.ndarray) and length in value.shape:
            axes = [axis for axis, n in enumerate(value.shape) if n == length]
            for axis in axes[-1:] if slot.name == "channel" else axes[-2:]:
                value = np.take(value, list(kept), axis)
            choices.append([{slot: value}, {}])
    for chosen in itertools.islice(itertools.product(*choices), 16):
        yield change | {slot: value for one in chosen for slot, value in one.items()}


def _renumbered(family: Family, values: Values, kept: list[int]) -> Values:
    """The constraints' lists of antennas, once only some antennas are left."""

    def left(antennas: Any) -> list[int]:
        return [kept.index(antenna) for antenna in antennas if antenna in kept]

    lists = {slot: values[slot] for slot in family.free if slot.owner}
    return {
        slot: [*map(left, value)] if slot.name == "groups" else left(value)
        for slot, value in lists.items()
        if slot.name in ("groups", "indices")
    }


# Numbers.


def _numbers(family: Family, values: Values) -> list[Slot]:
    return [slot for slot in family.free if kind_of(values[slot]) == "number"]


def _in_plain_units(family: Family, values: Values) -> Iterator[Values]:
    """The same case in other units: one value becomes 1, and others make up for it."""
    slots = [slot for slot in _numbers(family, values) if np.any(values[slot])]
    for slot in slots:
        size, others = size_of(values[slot]), [other for other in slots if other != slot]
        if size == 1 or (np.ndim(values[slot]) and 0.5 < size < 4):
            continue
        sets = [[other] for other in others] + [others] * (len(others) > 1)
        for powers, chosen in itertools.product((1, 2, -1, -2), sets):
            change = {other: np.divide(values[other], size**powers) for other in chosen}
            yield change | {slot: np.divide(values[slot], size)}


def _rounder(family: Family, values: Values) -> Iterator[Values]:
    """Each value as a whole: its default, 0 or 1, or with fewer digits."""
    for slot in _numbers(family, values):
        value = np.asarray(values[slot])
        if value.ndim == 0:
            default = _default(family.problem, slot)
            plain = [*[default] * isinstance(default, float), 1.0, 0.0]
        elif value.ndim == 1:
            plain = [np.ones(value.shape), np.arange(1.0, len(value) + 1)]
        else:
            plain = [np.broadcast_to(np.eye(*value.shape[-2:]), value.shape), value.real]
        yield from ({slot: one} for one in plain)
        if not (peak := float(np.abs([value.real, value.imag]).max())):
            continue
        unit = 10.0 ** math.floor(math.log10(peak))
        if value.ndim == 0:
            nearer = [2.0, 0.5, 10.0, 0.1, unit, 10 * unit, unit / 10, unit**0.5]
            yield from ({slot: _significant(one, 1)} for one in nearer)
        else:
            for scale, levels in itertools.product((1, unit), (1, 2, 3, 5, 9)):
                yield {slot: _significant(scale * np.round(value * levels / peak), 1)}
        yield from ({slot: _significant(value, figures)} for figures in (1, 2, 3, 5))


def _plainer_entries(family: Family, values: Values) -> Iterator[Values]:
    """One entry of an array at a time."""
    for slot in _numbers(family, values):
        value = np.asarray(values[slot])
        for index in np.ndindex(value.shape) if value.ndim > 0 and value.size <= _ENTRIES else ():
            entry = value[index]
            options: list[Any] = [0, 1, 2, 0.5, 0.1, 10, entry.real]
            options += [_significant(entry, 1), _significant(entry, 2)]
            options += [1j, 1j * entry.imag] if entry.imag else [abs(entry)]
            for option in dict.fromkeys(map(complex, options)):
                if option != entry:
                    changed = value.copy()
                    changed[index] = option if np.iscomplexobj(value) else option.real
                    yield {slot: changed}


def _significant(value: Any, figures: int) -> Any:
    """Numbers rounded in decimal, so that they print as short as they look."""
    rounded = np.vectorize(lambda number: float(f"{number:.{figures}g}"), otypes=[float])
    if np.iscomplexobj(value):
        return rounded(np.real(value)) + 1j * rounded(np.imag(value))
    return rounded(value)
