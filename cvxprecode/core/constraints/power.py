"""Upper limits on power: in total, by antenna, at a receiver and in a band."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import InputError
from ...numerics.linalg import energy, ratio, row_space
from ...numerics.spectrum import band_root
from ...solving.formulation import Formulation, Row, norm
from .base import (
    Constraint,
    Transmitter,
    excess,
    linear_rows,
    one_or_each,
    output_power,
    receiver_channel,
)


class PowerLimit(Constraint):
    """Limits on the power that comes out of linear maps of the transmitted signal."""

    limit: Any

    def _check(self, problem: Transmitter) -> None:
        super()._check(problem)
        self._antennas(problem._signal_shape[1])

    def _limits(self, problem: Transmitter) -> Array:
        return np.array([self.limit])

    def _antennas(self, tx: int) -> Array | None:
        """For a limit on plain antenna power: the antennas that each entry adds up, as 0 or 1."""
        return None

    def _operator(self, problem: Transmitter) -> Array:
        """For any other limit: its one map, which acts on ``samples * tx`` rows."""
        raise NotImplementedError

    def _nulls(self, problem: Transmitter) -> tuple[Array, Array]:
        """What limits of zero forbid: a mask of antennas, and orthonormal rows."""
        samples, tx = problem._signal_shape
        zero, antennas = self._limits(problem) == 0, self._antennas(tx)
        off = np.zeros(tx, bool) if antennas is None else antennas[zero].any(axis=0)
        if antennas is None and zero.any():
            return off, row_space(self._operator(problem))
        return off, np.zeros((0, samples * tx))

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        limits, powers = self._limits(problem), measured["antenna_power"]
        antennas, signal = self._antennas(powers.shape[-1]), measured["signal"]
        if antennas is None:
            operator = self._operator(problem) if limits.all() else self._nulls(problem)[1]
            rows = signal.reshape(*signal.shape[:-3], -1, signal.shape[-1])
            used = energy(operator @ rows, (-1, -2))[..., None]
        else:
            used = powers @ antennas.T
        over = ratio(used, limits) - 1
        if not limits.all():
            # A limit of zero has no size, so the leak's amplitude is set against the signal's.
            total = np.maximum(measured["total_power"], 1e-4 * problem._typical_power)
            over = np.where(limits == 0, np.sqrt(ratio(used, total[..., None])), over)
        return np.maximum(over.max(axis=-1), 0.0)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        if self.name in model.limits:  # a model without a covariance poses this limit itself
            return [model.limits[self.name]]
        limits, rows = self._limits(problem), []
        if (held := limits > 0).any():
            exponent = 1 if model.lifted else 2
            usage = self._usage(problem, model, held)
            relative = cp.multiply(limits[held] ** (-1 / exponent), usage)
            allowed = 1.0 if model.divisor is None else model.divisor
            rows.append(Row(relative <= allowed, limits[held], exponent, held))
        if not held.all() and not model.holds_nulls:
            off, forbidden = self._nulls(problem)
            samples, tx = problem._signal_shape
            if off.any():
                forbidden = np.eye(samples * tx)[np.tile(off, samples)]
            if len(forbidden):
                signal = model.quantity("covariance" if model.lifted else "signal")
                rows.append(Row(forbidden @ signal == 0, where=~held, null=True))
        return rows

    def _usage(self, problem: Transmitter, model: Formulation, held: Array) -> cp.Expression:
        """The powers in a lifted model, and otherwise their square roots."""
        tx = problem._signal_shape[1]
        if (antennas := self._antennas(tx)) is None:
            return output_power(self._operator(problem), model)
        if model.lifted:
            return antennas[held] @ model.physical("antenna_power", tx)
        if (antennas := antennas[held]).all() and len(antennas) == 1:
            return norm(model.quantity("signal"))
        rows = model.by_antenna(tx)
        if (antennas.sum(axis=1) > 1).any():
            return cp.hstack([norm(rows[np.flatnonzero(group)]) for group in antennas])
        picked = antennas.argmax(axis=1)
        return norm(rows if np.array_equal(picked, np.arange(tx)) else rows[picked], axis=1)

    def _price(self, each: Array) -> Any:
        return super()._price(np.where(np.equal(self.limit, 0), np.inf, each))


@dataclass(frozen=True, eq=False, repr=False)
class TotalPower(PowerLimit):
    """The power of all antennas together is at most ``limit``."""

    limit: float

    _readers: ClassVar = {"limit": checks.nonnegative}

    def _check(self, problem: Transmitter) -> None:
        """Every design has a total power."""

    def _antennas(self, tx: int) -> Array:
        return np.ones((1, tx))

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        if "signal" in problem._offers:
            return super()._violation(problem, measured)
        used = measured["total_power"]
        return excess(used[..., None], self._limits(problem), problem._typical_power)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        if "signal" in problem._offers:
            return super()._rows(problem, model)
        return linear_rows(cp.hstack([model.quantity("total_power")]), self._limits(problem))


@dataclass(frozen=True, eq=False, repr=False)
class PerAntennaPower(PowerLimit):
    """Each antenna's power is at most ``limit``: one number, or one for each antenna."""

    limit: ArrayLike

    _readers: ClassVar = {"limit": one_or_each}

    def _limits(self, problem: Transmitter) -> Array:
        return self._spread(self.limit, problem._signal_shape[1], "transmit antennas")

    def _antennas(self, tx: int) -> Array:
        return np.eye(tx)


def _indices(value: Any, name: str) -> Array:
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if np.size(value) == 0:
        return np.zeros(0, dtype=int)
    return checks.frozen(np.unique(checks.integers(value, name)))


@dataclass(frozen=True, eq=False, repr=False)
class AntennasOff(PowerLimit):
    """The antennas at ``indices``, counted from 0, send nothing."""

    indices: ArrayLike

    limit = 0.0
    _readers: ClassVar = {"indices": _indices}

    def _antennas(self, tx: int) -> Array:
        return _membership(self.name, [self.indices], tx)


def _groups(value: Any, name: str) -> tuple[tuple[int, ...], ...]:
    listed = list(value) if np.iterable(value) and not isinstance(value, str | Mapping) else []
    if not listed or not all(np.iterable(group) and list(group) for group in listed):
        raise InputError(
            f"{name} is {value!r}. Give a list of lists of antennas, none of them empty, such as "
            "[[0, 1], [2, 3]]."
        )
    return tuple(tuple(_indices(list(group), name).tolist()) for group in listed)


@dataclass(frozen=True, eq=False, repr=False)
class GroupPower(PowerLimit):
    """The power of each group of antennas is at most ``limit``: one number, or one for each group.

    ``groups`` is a list of lists of antennas, counted from 0: an access point, or amplifiers on one
    supply. Groups may overlap, and an antenna in no group is not limited.
    """

    groups: Sequence[Sequence[int]]
    limit: ArrayLike

    _readers: ClassVar = {"groups": _groups, "limit": one_or_each}

    def _limits(self, problem: Transmitter) -> Array:
        return self._spread(self.limit, len(self.groups), "groups")

    def _antennas(self, tx: int) -> Array:
        return _membership(self.name, self.groups, tx)


def _membership(name: str, groups: Sequence[Any], tx: int) -> Array:
    """A row for each group, with 1 at its antennas."""
    if (highest := max(np.max(group, initial=0) for group in groups)) >= tx:
        raise InputError(f"{name} names antenna {highest}, but there are {tx}: use 0 to {tx - 1}.")
    rows = np.zeros((len(groups), tx))
    for row, group in zip(rows, groups, strict=True):
        row[np.asarray(group)] = 1.0
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class InterferenceLimit(PowerLimit):
    """A protected receiver gets at most ``limit`` of power, over all its antennas; 0 is a null.

    ``channel`` leads to that receiver: ``(tx,)``, ``(rx, tx)`` or ``(taps, rx, tx)``.
    """

    channel: Array
    limit: float

    _readers: ClassVar = {"channel": receiver_channel, "limit": checks.nonnegative}

    def _check(self, problem: Transmitter) -> None:
        super()._check(problem)
        self._check_receiver(problem, self.channel)

    def _operator(self, problem: Transmitter) -> Array:
        return problem._received(self.channel)


def _band(value: Any, name: str) -> tuple[float, float]:
    edges = checks.array(value, name, real=True).ravel()
    if len(edges) != 2 or not -0.5 <= edges[0] < edges[1] <= min(1, edges[0] + 1):
        raise InputError(
            f"{name} is {edges.tolist()}. Give (low, high) in cycles per sample, with low < high, "
            "within -0.5 to 0.5 or 0 to 1. Divide hertz by the sample rate."
        )
    return float(edges[0]), float(edges[1])


@dataclass(frozen=True, eq=False, repr=False)
class SpectralMask(PowerLimit):
    """The power within ``band = (low, high)``, in cycles per sample, is at most ``limit``.

    Baseband spectra are not symmetric: the band does not include its mirror image.
    """

    band: tuple[float, float]
    limit: float

    _readers: ClassVar = {"band": _band, "limit": checks.nonnegative}

    def _check(self, problem: Transmitter) -> None:
        super()._check(problem)
        if not problem._is_filter:
            raise InputError(
                f"{self.name} does not apply to {type(problem).__name__}: one matrix for all "
                "frequencies cannot shape the spectrum. Use TotalPower, or a filter such as SRA."
            )

    def _operator(self, problem: Transmitter) -> Array:
        samples, tx = problem._signal_shape
        # No filter of finite length vanishes on a whole band, unless it is zero.
        root = band_root(*self.band, samples) if self.limit else np.eye(samples)
        return np.kron(root, np.eye(tx))
