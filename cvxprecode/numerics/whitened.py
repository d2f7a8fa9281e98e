"""The dual function of a design that sees its signal only through a channel.

With multipliers, the power limits merge into one weight M, and the Lagrangian is the design's
plain problem, under total power alone, on the channel ``H M^(-1/2)``. A design supplies only that
plain problem, on a channel that has no more columns than rows.
"""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from . import search
from .linalg import adjoint, ratio
from .power_limits import PowerLimits
from .search import Found, Point, Scales

_CHUNK = 2**20  # entries of the largest array, so that a batch stays in the processor's cache
_FINEST = 1e-7  # softness
_LIFT = 4e-7  # of the multipliers, shared out evenly at that softness


@dataclass(frozen=True)
class Question:
    """The plain problems of some instances, which are the first axis.

    Attributes:
        channel: ``(instances, rx, side)``.
        index: Which instances of the batch they are.
        softness: See ``search.Dual``.
        near: The last signal that was found, in these coordinates, if a first one was given.
        snr: Gives the rough SNR of each instance of the batch.
    """

    channel: Array
    index: Array
    softness: Array | None
    near: Array | None
    snr: Callable[[], Array]

    @property
    def boost(self) -> Array:
        """A factor by which to raise the SNR and to divide what is gained, to soften the dual.

        At a low SNR all power jumps to whichever mode is best, which is nearly a corner.
        """
        if self.softness is None:
            return np.ones(len(self.index))
        return np.maximum(ratio(self.softness, self.snr()[self.index]), 1.0)


@dataclass(frozen=True)
class Answer:
    """The optima of plain problems.

    Attributes:
        signal: ``(instances, side, columns)``.
        value: The least cost at a power of one. Without a budget, the least cost plus power.
        curvature: Takes ``Eᵢ signal`` for Hermitian matrices Eᵢ, transposed, as
            ``(instances, limits, columns, side)``. With ``tr(Zᴴ (I + Σ tᵢEᵢ) Z)`` as the power, it
            gives how fast ``tr(Zᴴ Eᵢ Z)`` falls with tⱼ. Under a budget the cost is held fixed.
        scale: The Lagrange multiplier of the budget.
    """

    signal: Array
    value: Array
    curvature: Callable[[Array], Array]
    scale: Array | float = 1.0


Plain = Callable[[Question], Answer]


@dataclass
class WhitenedDual:
    """A ``search.Dual``, from a plain problem.

    Attributes:
        channel: ``(instances, rx, size)``.
        base: The weight of total power in the cost, or ``None`` for a design with a budget.
        last: The ``extended`` signals to start from, which it keeps up to date.
    """

    plain: Plain
    channel: Array
    limits: PowerLimits
    base: Array | None = None
    last: Array | None = None

    def __call__(self, multipliers: Array, index: Array, softness: Array | None) -> Point:
        """The minimisers of the Lagrangian."""
        limits, base = self.limits, 0.0 if self.base is None else self.base[index, None]
        frame = limits.frame(self.channel[index], limits.weights(multipliers, base))
        near = None
        if self.last is not None:
            near = adjoint(frame.basis) @ (frame.weights[..., None] * self.last[index])
        answer = self.plain(Question(frame.channel, index, softness, near, lambda: self._snr))
        signal = frame.basis @ answer.signal
        if self.last is not None:
            found = np.isfinite(answer.value)
            self.last[index[found]] = signal[found]

        def curvature() -> Array:
            forces = limits.forces(frame.basis, signal)
            return limits.curvature(frame, signal, forces) + answer.curvature(forces)

        value = answer.value if self.base is None else answer.value - multipliers.sum(axis=1)
        usage = limits.usage(signal, safe=4)
        return Point(value, usage, signal[:, : limits.size], curvature, answer.scale)

    @cached_property
    def _snr(self) -> Array:
        return self.limits.reach(self.channel).mean(axis=1)


def minimise(plain: Plain, channel: Array, limits: PowerLimits, soft: Plain | None = None) -> Found:
    """Solve a design with a power budget under some limits, which must cover every antenna.

    Args:
        plain: The design at a total power of one.
        channel: ``(instances, rx, size)``.
        limits: The budget among them.
        soft: For a design whose dual has corners where modes tie: the design without a budget, at
            a multiplier of one and with those corners rounded. Its softness is in the cost's units.

    Returns:
        Signals that meet every limit.
    """
    dual = WhitenedDual(plain, limits.allowed(channel), limits)

    def restart(index: Array, sizes: Array) -> Array:
        assert soft is not None
        rounded = WhitenedDual(soft, dual.channel, limits, np.zeros(len(channel)))
        size = np.ones(len(channel))
        size[index] = sizes

        def scaled(multipliers: Array, some: Array, softness: Array | None) -> Point:
            assert softness is not None
            return rounded(multipliers, some, softness * size[some] / 10)

        return search.Search(scaled, start, Scales(size, size, np.inf * size)).barrier(index)

    start, entries = np.ones((len(channel), limits.count)), channel.shape[1] ** 2 * limits.size
    found = in_parts(dual, start, None, entries, restart if soft else None)
    if soft is None and len(rest := np.flatnonzero(found.error > 4 * search.GAP)):
        _settle_softly(dual, found, rest, entries)
    found.signal = within(limits, found.signal)
    return found


def _settle_softly(dual: WhitenedDual, found: Found, index: Array, entries: int) -> None:
    """For a corner that is sharper than rounding: the signal of a dual that stays a little soft."""

    def raised(multipliers: Array) -> Array:
        """A slack limit's tiny multiplier costs the gains the digits that tell the modes apart."""
        shares = multipliers / multipliers.sum(axis=1, keepdims=True)
        return (1 - _LIFT) * shares + _LIFT / dual.limits.count

    def rounded(multipliers: Array, some: Array, softness: Array | None) -> Point:
        least = np.full(len(some), _FINEST)
        softness = least if softness is None else least.clip(softness)
        return dual(raised(multipliers), index[some], softness)

    again = in_parts(rounded, np.ones((len(index), dual.limits.count)), None, entries)
    if (better := again.error < found.error[index]).any():
        index, multipliers = index[better], again.multipliers[better]
        found.signal[index], found.usage[index] = again.signal[better], again.usage[better]
        found.multipliers[index], found.error[index] = multipliers, again.error[better] + _FINEST
        exact = dual(raised(multipliers), index, None)
        found.bound[index] = np.fmax(found.bound[index], exact.value)


def within(limits: PowerLimits, signal: Array, excess: float = 0.0) -> Array:
    """Signals turned down until they meet every limit, but for a relative ``excess``."""
    peak = limits.usage(limits.extended(signal), safe=1).max(axis=1, initial=1.0)
    return signal / np.sqrt(np.maximum(peak / (1 + excess), 1.0))[:, None, None]


def in_parts(
    dual: search.Dual,
    start: Array,
    scales: Scales | None,
    entries: int,
    restart: search.Restart | None = None,
) -> Found:
    """``search.maximise``, on as many instances at a time as suits arrays of so many entries."""

    def parts() -> Iterator[Found]:
        length = max(_CHUNK // (entries + start.shape[1] ** 2), 1)
        for first in range(0, len(start), length):
            part = slice(first, first + length)

            def shifted(
                multipliers: Array, index: Array, softness: Array | None, first: int = first
            ) -> Point:
                return dual(multipliers, index + first, softness)

            def again(index: Array, sizes: Array, first: int = first) -> Array:
                assert restart is not None
                return restart(index + first, sizes)

            own = scales and Scales(scales.size[part], scales.floor[part], scales.ceiling[part])
            yield search.maximise(shifted, start[part], own, again if restart else None)

    if len(each := list(parts())) == 1:
        return each[0]
    names = [field.name for field in dataclasses.fields(Found)]
    return Found(*(np.concatenate([getattr(one, name) for one in each]) for name in names))
