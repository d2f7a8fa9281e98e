"""From the axes of a user's array to ``(..., taps, rx, tx)``."""

import math
import re
from collections.abc import Sequence
from itertools import chain

from .. import checks
from ..checks import Array
from ..errors import InputError

AXES = ("taps", "subcarriers", "rx", "tx", "batch")


def parse_axes(axes: str | Sequence[str]) -> list[str]:
    """The names in ``"rx,tx,taps"`` or in a list, checked."""
    if isinstance(axes, str):
        axes = re.findall(r"[^\s,;()\[\]]+", axes)
    if not isinstance(axes, Sequence) or not all(isinstance(name, str) for name in axes):
        raise InputError(f"axes is {axes!r}. Give names, such as 'rx,tx,taps'.")
    names = [name.strip().lower() for name in axes]
    for name in names:
        if name not in AXES:
            raise InputError(f"axes has the unknown name {name!r}. {checks.suggest(name, AXES)}")
        if name in ("taps", "subcarriers") and names.count(name) > 1:
            raise InputError(f"axes names {name!r} twice. Only rx, tx and batch can be repeated.")
    if "taps" in names and "subcarriers" in names:
        raise InputError("axes names both 'taps' and 'subcarriers'. Call one of them 'batch'.")
    return names


def arrange(values: Array, names: Sequence[str]) -> Array:
    """The array as ``(*batch, taps or subcarriers, rx, tx)``.

    Axes that are all ``rx``, or all ``tx``, are merged, and the last of them counts fastest.
    """
    names = ["taps" if name == "subcarriers" else name for name in names]
    values = values.reshape(_named_shape(values.shape, names))
    batch, *merged = (
        [index for index, name in enumerate(names) if name == wanted]
        for wanted in ("batch", "taps", "rx", "tx")
    )
    lengths = [math.prod(values.shape[i] for i in axes) for axes in [*zip(batch), *merged]]
    return values.transpose(*batch, *chain(*merged)).reshape(lengths)


def _named_shape(shape: tuple[int, ...], names: Sequence[str]) -> tuple[int, ...]:
    """The shape without the axes of length one that the names leave out."""
    ones = [index for index, length in enumerate(shape) if length == 1]
    unnamed = len(shape) - len(names)
    if not 0 <= unnamed <= len(ones):
        raise InputError(
            f"axes has {len(names)} names, but the array has shape {shape}. Name each of its "
            f"{len(shape)} axes in that order; those of length one may be left out."
        )
    # If leaving out the first ones or the last ones comes to the same, so does every choice.
    early, late = (
        tuple(length for index, length in enumerate(shape) if index not in dropped)
        for dropped in (ones[:unnamed], ones[len(ones) - unnamed :])
    )
    if early != late:
        raise InputError(
            f"The array has shape {shape}, so the {len(names)} axes could have the lengths {early} "
            f"or {late}. Name all {len(shape)} axes, or only those longer than one."
        )
    return early
