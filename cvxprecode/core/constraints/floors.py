"""Lower limits on SINR and on received power, and a constant modulus. None of them is convex."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import InputError
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Formulation, Row, UnavailableError, norm
from .base import Constraint, Transmitter, one_or_each, output_power, receiver_channel


def _noise(value: Any, name: str) -> Any:
    return None if value is None else one_or_each(checks.positive_array(value, name), name)


@dataclass(frozen=True, eq=False, repr=False)
class MinSINR(Constraint):
    """Each stream's SINR is at least ``sinr``, which is linear: one number, or one for each stream.

    The SINR is a stream's signal power at its own receive antenna, over the interference, ISI and
    noise there. ``noise`` is one number or one for each stream. The default is the design's, and a
    design without one needs it.
    """

    sinr: ArrayLike
    noise: ArrayLike | None = None

    _convex: ClassVar = False
    _limit_field: ClassVar = "sinr"
    _readers: ClassVar = {"sinr": one_or_each, "noise": _noise}

    def _check(self, problem: Transmitter) -> None:
        design = type(problem).__name__
        if problem._roles is None:
            rates = " Use MinRate or v.rates here." if "rates" in problem._offers else ""
            use = problem._instead.get("sinr") or (
                "It is for designs in which each stream has a receive antenna of its own, such as "
                f"SRA, MinPower and WeightedSumRate.{rates}"
            )
            raise InputError(f"{self.name} does not apply to {design}. {use}")
        super()._check(problem)
        if self.noise is not None:
            self._spread(self.noise, problem._roles.shape[-2], "streams (its noise)")
        elif getattr(problem, "noise", None) is None:
            raise InputError(
                f"{design} has no noise of its own, so {self.name} needs one. Give the noise power "
                "at each receive antenna: MinSINR(sinr, noise=...)."
            )

    def _limits(self, problem: Transmitter) -> Array:
        assert problem._roles is not None
        return self._spread(self.sinr, problem._roles.shape[-2], "streams")

    def _noises(self, problem: Transmitter) -> Array:
        """The noise power beside each stream's signal, which may be spread over several samples."""
        assert problem._roles is not None
        noise = getattr(problem, "noise", None) if self.noise is None else self.noise
        return _by_stream(problem._roles > 0, problem._response_axes) * np.asarray(noise)

    def _used(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        """Each stream's SINR."""
        powers, roles = np.abs(problem._response(measured["precoder"])) ** 2, problem._roles
        axes = problem._response_axes
        wanted, unwanted = (_by_stream(powers * (roles == role), axes) for role in (1, 0))
        return wanted / (unwanted + self._noises(problem))

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        targets = self._limits(problem)
        return np.maximum(ratio(targets - self._used(problem, measured), targets).max(axis=-1), 0)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        targets, roles = self._limits(problem), problem._roles
        if not (held := targets > 0).any():
            return []
        assert roles is not None
        streams, targets, noise = np.flatnonzero(held), targets[held], self._noises(problem)[held]
        if model.lifted:
            channel = problem._receivers[0][held] / np.sqrt(noise)[:, None]
            each = [
                cp.real(cp.sum(cp.multiply(channel @ one, channel.conj()), axis=1))
                for one in model.quantity("covariances")
            ]
            weights = np.where(np.eye(len(each))[:, held], -1 / targets, 1.0)
            shortfall = cp.sum(cp.multiply(weights, cp.vstack(each)), axis=0)
            return [Row(shortfall <= -np.ones(len(streams)), targets, where=held)]
        flat = cp.vec(model.quantity("response"), order="C")
        places = np.arange(roles.size).reshape(roles.shape)

        def entries(role: int, scales: Array) -> Any:
            picked = np.array([places[..., k, :][roles[..., k, :] == role] for k in streams])
            return [cp.multiply(scales[:, None], flat[picked])] if picked.size else []

        wanted = norm(entries(1, (targets * noise) ** -0.5)[0], axis=1)
        unit = np.ones((len(streams), 1)) * (1.0 if model.divisor is None else model.divisor)
        unwanted = norm(cp.hstack([*entries(0, noise**-0.5), unit]), axis=1)
        return [Row(-wanted <= -unwanted, targets, exponent=2, where=held)]


def _by_stream(values: Array, axes: int) -> Array:
    """Sums over the last ``axes`` axes, all but that of the receive antennas."""
    return values.sum(axis=tuple(axis for axis in range(-axes, 0) if axis != -2))


@dataclass(frozen=True, eq=False, repr=False)
class MinReceivedPower(Constraint):
    """A receiver gets at least ``floor`` of power, over all its antennas.

    It may be an energy harvester, or a direction that a radar has to light. ``channel`` leads to
    it: ``(tx,)``, ``(rx, tx)`` or ``(taps, rx, tx)``.
    """

    channel: Array
    floor: float

    _convex: ClassVar = False
    _limit_field: ClassVar = "floor"
    _readers: ClassVar = {"channel": receiver_channel, "floor": checks.nonnegative}

    def _check(self, problem: Transmitter) -> None:
        super()._check(problem)
        self._check_receiver(problem, self.channel)

    def _limits(self, problem: Transmitter) -> Array:
        return np.array([self.floor])

    def _used(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        """The received power."""
        signal = measured["signal"]
        rows = signal.reshape(*signal.shape[:-3], -1, signal.shape[-1])
        return energy(problem._received(self.channel) @ rows, (-1, -2))[..., None]

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        return np.maximum(ratio(self.floor - self._used(problem, measured)[..., 0], self.floor), 0)

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        if not self.floor:
            return []
        if self.name in model.limits:  # a model without a covariance poses this floor itself
            return [model.limits[self.name]]
        exponent, operator = 1 if model.lifted else 2, problem._received(self.channel)
        share = output_power(operator / np.sqrt(self.floor), model)
        needed = 1.0 if model.divisor is None else model.divisor
        return [Row(-share <= -needed, self.floor, exponent)]


@dataclass(frozen=True, eq=False, repr=False)
class ConstantModulus(Constraint):
    """All entries of the precoder have one magnitude, as behind a network of phase shifters.

    The design chooses that magnitude. There is no limit to move, so it has no entry in ``prices``.
    """

    _convex: ClassVar = False

    def _limits(self, problem: Transmitter) -> Array:
        return np.zeros(0)

    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        sizes = np.abs(measured["precoder"]).reshape(*measured["total_power"].shape, -1)
        return ratio(np.ptp(sizes, axis=-1), sizes.max(axis=-1))

    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        level = cp.Variable(name="modulus")
        if not model.lifted:
            return [Row(cp.abs(cp.vec(model.quantity("precoder"), order="F")) == level, null=True)]
        # A covariance has no entries of the precoder, so this holds what they imply for it.
        if problem._columns and "covariances" in model.quantities:
            pairs = zip(model.quantity("covariances"), problem._columns, strict=True)
            shares = [cp.real(cp.diag(one)) / (mine.stop - mine.start) for one, mine in pairs]
            return [Row(cp.hstack(shares) == level, null=True)]
        phases = np.random.default_rng(0).random(problem._shapes["precoder"])
        powers = energy(problem._signal(np.exp(2j * np.pi * phases)), (-1, -3))
        if np.ptp(powers) > 1e-12 * powers.max():  # the symbols are correlated or improper
            raise UnavailableError("It says nothing about the covariance.")
        return [Row(model.physical("antenna_power", len(powers)) == level, null=True)]
