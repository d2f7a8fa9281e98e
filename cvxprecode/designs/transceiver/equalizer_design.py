"""The arguments of the partial-response design, and any design's error measured in NumPy."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import AUTO, Channel, Field, NonNegative, Positive, Whole
from ...core.problem import Problem
from ...core.solution import Solution
from ...errors import InputError
from ...numerics import lattice
from ...numerics.convolution import convolution_matrix, convolve, error_gram
from ...numerics.equalizer import equalize
from ...numerics.linalg import energy, psd_root
from ...solving.formulation import Arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILTER = (-3, -2, -1)


def _target(value: Any, name: str) -> Any:
    if isinstance(value, str):
        if value != "identity":
            raise InputError(f'{name} is {value!r}. Give an array, "identity", or None to search.')
        return value
    taps = checks.array(value, name)
    if taps.ndim < 2 or taps.shape[-1] != taps.shape[-2]:
        raise InputError(f"{name} has shape {taps.shape}. Give (taps, streams, streams).")
    taps = taps[None] if taps.ndim == 2 else taps
    if np.abs(taps - (whole := np.rint(taps))).max() > 1e-9:
        raise InputError(f"{name} must hold Gaussian integers: whole real and imaginary parts.")
    if lattice.integer_inverse(whole[..., 0, :, :]) is None:
        raise InputError(
            f"{name} is not unimodular: its first tap needs |det| = 1, or the modulo precoder "
            "cannot invert it. Start from the identity, or leave target out to search for one."
        )
    return checks.frozen(whole)


class EqualizerDesign(Problem):
    """A pre-equaliser and a receiver's gain, which together should give a short target."""

    channel: Channel
    _: KW_ONLY
    noise: Positive
    energy: Positive = 1.0
    order: Whole = AUTO
    delay: Whole = AUTO
    feedback_taps: Whole = AUTO
    target: Annotated[Any, Field(_target, ndim=3)] = None
    error_std: NonNegative = 0.0
    error_covariance: Annotated[Any, Field(checks.covariance)] = None

    _vectorised: ClassVar = True
    _instead: ClassVar = {
        "sinr": 'A partial response mixes the symbols on purpose. Give target="identity".'
    }

    def _prepare(self) -> dict[str, Any]:
        taps, rx, _ = self.channel.shape[-3:]
        order = taps - 1 if self.order is None else self.order
        given = isinstance(self.target, np.ndarray)
        feedback = self.feedback_taps
        if feedback is None:
            feedback = self.target.shape[-3] - 1 if given else 0
        if given and self.target.shape[-3:] != (feedback + 1, rx, rx):
            raise InputError(
                f"target has shape {self.target.shape}, but feedback_taps={feedback} and {rx} "
                f"receive antennas need {(feedback + 1, rx, rx)}."
            )
        last = taps + order - 1
        delay = max(min(last // 2, last - feedback), 0) if self.delay is None else self.delay
        if delay + feedback > last:
            raise InputError(
                f"delay={delay} and feedback_taps={feedback} end the target at {delay + feedback}, "
                f"but {taps} taps and order {order} end at {last}. Lower them, or raise the order."
            )
        if self.error_covariance is not None:
            if self.error_std:
                raise InputError("Give the error as error_std or as error_covariance, not both.")
            if self.error_covariance.shape != (taps, taps):
                raise InputError(
                    f"error_covariance has shape {self.error_covariance.shape}. Give one "
                    f"({taps}, {taps}) matrix over the channel's taps."
                )
        return {"order": order, "delay": delay, "feedback_taps": feedback}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        target = (self.feedback_taps + 1, rx, rx)
        return {"precoder": (self.order + 1, tx, rx), "gain": (), "target": target}

    @cached_property
    def _error_gram(self) -> Array:
        """R over the filter's taps; it is the same on every transmit antenna."""
        taps, rx, _ = self.channel.shape[-3:]
        if self.error_covariance is None:
            return taps * rx * self.error_std**2 * np.eye(self.order + 1)
        return rx * error_gram(self.error_covariance, self.order + 1)

    @property
    def _error_root(self) -> Array:
        return np.kron(psd_root(self._error_gram), np.eye(self.channel.shape[-1]))

    @property
    def _streams(self) -> int:
        return int(self.channel.shape[-2])

    @property
    def _gamma(self) -> Array:
        return convolution_matrix(self.channel, self.order + 1)

    @property
    def _typical_power(self) -> float:
        return self._streams * self.energy

    @cached_property
    def _baseline(self) -> Any:
        return 1.0

    def _equalize(self, zeta: float) -> tuple[Array, Array]:
        """D⁻¹Gᴴ of (19) and a root of Z of (21), with the channel's batch along one axis."""
        channels = self.channel.reshape(-1, *self.channel.shape[-3:])
        ridge = self._error_gram + zeta * np.eye(self.order + 1)
        return equalize(channels, ridge, self.delay, self.feedback_taps + 1)

    @cached_property
    def _equalizer(self) -> tuple[Array, Array]:
        return self._equalize(self.noise / self.energy)

    def _placed(self, target: Array) -> Array:
        """The target within the whole end-to-end response."""
        length = self.channel.shape[-3] + self.order
        placed = np.zeros((*target.shape[:-3], length, *target.shape[-2:]), dtype=complex)
        placed[..., self.delay : self.delay + target.shape[-3], :, :] = target
        return placed

    @property
    def _roles(self) -> Array | None:
        """Only a full response has an SINR: another target mixes the symbols on purpose."""
        pulse = np.eye(self._streams)[None]
        is_full = isinstance(self.target, str) or np.array_equal(self.target, pulse)
        return self._placed(pulse).real if is_full else None

    def _errors(self, precoder: Array, gain: Array, target: Array) -> Arrays:
        """The parts of each receive antenna's mean squared error."""
        miss = gain[..., None, None, None] * convolve(self.channel, precoder) - self._placed(target)
        isi, squared = energy(miss, (-1, -3)), gain[..., None] ** 2
        uncertainty = squared * self._uncertainty(precoder)[..., None]
        return {
            "residual_isi": isi,
            "estimation_error": np.broadcast_to(uncertainty, isi.shape),
            "noise": np.broadcast_to(squared * self.noise, isi.shape),
        }

    def _uncertainty(self, precoder: Array) -> Array:
        """The power that the channel's error sends to one receive antenna."""
        taps = precoder.reshape(*self._batch, self.order + 1, -1)
        return (taps.conj() * (self._error_gram @ taps)).real.sum(axis=(-1, -2)) / self._streams

    def _moments(self, precoder: Array, target: Array) -> tuple[Any, Any]:
        """The error is ``gain² power - 2 gain correlation`` plus a constant."""
        response = convolve(self.channel, precoder)
        power = energy(response, FILTER) / self._streams + self._uncertainty(precoder) + self.noise
        return power, (self._placed(target).conj() * response).real.sum(FILTER) / self._streams

    def _measure(self, precoder: Array, **_: Array) -> Arrays:
        return super()._measure(precoder=precoder)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        taps, rx, tx = self.channel.shape[-3:]
        rows, columns = (taps + self.order) * rx, (self.order + 1) * tx
        width = (self.feedback_taps + 1) * rx
        once = 64.0 * (rows + columns) * (columns + width)
        if route == "closed_form":
            each = 64.0 * (columns * (width + tx) + rows * rx + 4 * width**2)
            return once + each * math.prod(self._batch)
        filled = taps * rx + (self.order + 1) * (self.error_covariance is not None)
        return once + 1500.0 * filled * columns * rx

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        response = solution.gain * convolve(self.channel, solution.precoder)
        wanted = self._placed(solution.target)
        for taps, style, label in (
            (response, ".-", "response"),
            (response - wanted, ".:", "residual"),
            (np.where(wanted.any(axis=(1, 2), keepdims=True), wanted, np.nan), "ko", "target"),
        ):
            level = 10 * np.log10(np.maximum(energy(taps, (1, 2)) / self._streams, 1e-10))
            left.plot(level, style, label=label, fillstyle="none" if label == "target" else "full")
        left.set(xlabel="delay (symbols)", ylabel="dB per stream", title="End-to-end response")
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
