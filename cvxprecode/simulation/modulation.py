"""Gray-mapped constellations of unit energy.

Each part of a symbol has a level from 0 to ``side - 1``, whose bits are its Gray code. A QAM symbol
has two parts, real and imaginary, and arrays of levels hold them next to each other on the last
axis. An ASK or PSK symbol has one.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from ..checks import Array
from ..errors import InputError

_BITS = 8  # of a part, so that a level fits in a byte


@dataclass(frozen=True)
class Constellation:
    """Square QAM, or ASK with ``real``. Two points are BPSK.

    Attributes:
        points: How many.
        real: Whether the points lie on one line.
        turns: The factors of consecutive real symbols, which repeat. OQPSK has ``(1, 1j)``.
    """

    points: int
    real: bool = False
    turns: tuple[complex, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "real", self.real or self.points == 2)

    @staticmethod
    def named(name: Any) -> "Constellation":
        """From a name such as ``"qpsk"``, ``"16qam"`` or ``"4ask"``, or a number of QAM points."""
        text = re.sub(r"[-_ ]", "", str(name).lower())
        if (found := _NAMED.get(re.sub(r"^([a-z]+)(\d+)$", r"\2\1", text))) is None:
            raise InputError(
                f'modulation is {name!r}. Give "bpsk", "qpsk", "oqpsk", "msk", a square QAM '
                f'("16qam" to "{4**_BITS}qam", or "16oqam" for offset QAM), or a power of two '
                f'up to {2**_BITS} before "ask" or "psk".'
            )
        return found

    @property
    def parts(self) -> int:
        """The levels that make a symbol."""
        return 1 if self.real else 2

    @property
    def side(self) -> int:
        """The levels of one part."""
        return self.points if self.parts == 1 else math.isqrt(self.points)

    @property
    def bits(self) -> int:
        """The bits of a symbol."""
        return self.points.bit_length() - 1

    @property
    def step(self) -> float:
        """The distance between neighbouring points."""
        return math.sqrt(12 / (self.parts * (self.side**2 - 1)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """The levels of random symbols of that shape."""
        *leading, time = shape
        count = math.prod(shape) * self.parts
        levels = np.frombuffer(rng.bytes(count), np.uint8) & np.uint8(self.side - 1)
        return levels.reshape(*leading, time * self.parts)

    def modulate(self, levels: Array) -> Array:
        """The complex symbols."""
        amplitudes = levels * self.step
        amplitudes -= self.step * (self.side - 1) / 2
        return amplitudes.astype(complex) if self.parts == 1 else amplitudes.view(complex)

    def detect(self, received: Array) -> Array:
        """The levels of the nearest symbols."""
        parts = received.real if self.parts == 1 else np.ascontiguousarray(received).view(float)
        scaled = parts * (1 / self.step)
        scaled += self.side / 2
        return scaled.clip(0, self.side - 1, out=scaled).astype(np.uint8)

    def bit_errors(self, sent: Array, detected: Array) -> Array:
        """The bits that differ, summed over the last axis."""
        flips = sent ^ detected  # the Gray code is linear, so it can be applied to the difference
        return np.bitwise_count(flips ^ (flips >> 1)).sum(axis=-1, dtype=np.uint32)

    def error_rate(self, snr: Array) -> Array:
        """The exact BER in circular Gaussian noise, at a symbol energy over noise of ``snr``."""
        distance = self.step * np.sqrt(np.asarray(snr) / 2)
        weights = enumerate(self._boundary_weights)
        return np.asarray(sum(weight * ndtr(-(2 * k + 1) * distance) for k, weight in weights))

    @cached_property
    def _boundary_weights(self) -> Array:
        """What crossing the k-th boundary from a level adds to the BER, on average."""
        levels = np.arange(self.side, dtype=np.uint8)
        wrong = self.bit_errors(levels[:, None, None], levels[:, None]).astype(float)
        added = np.diff(wrong, axis=1)
        upward = np.array([np.trace(added, k) for k in range(self.side - 1)])
        return 2 * upward * self.parts / (self.side * self.bits)


class PhaseShiftKeying(Constellation):
    """Points on the unit circle, the first at 1. A level is a multiple of the angle between two."""

    @property
    def parts(self) -> int:
        return 1

    @property
    def step(self) -> float:
        return 2 * math.sin(math.pi / self.points)

    def modulate(self, levels: Array) -> Array:
        return np.exp(2j * np.pi / self.points * np.arange(self.points))[levels]

    def detect(self, received: Array) -> Array:
        nearest = np.rint(np.angle(received) * (self.points / (2 * np.pi))).astype(np.int16)
        return (nearest & (self.points - 1)).astype(np.uint8)

    def error_rate(self, snr: Array) -> Array:
        # The phase error exceeds an angle θ in (0, π) with the probability Q(h) / 2 + T(h, cot θ),
        # where h = √(2 snr) sin θ and T is Owen's function.
        angles = np.pi * np.arange(1, self.points, 2) / self.points
        h = np.sqrt(2 * np.asarray(snr))[..., None] * np.sin(angles)
        beyond = ndtr(-h) / 2 + owens_t(h, 1 / np.tan(angles))
        levels = np.arange(self.points, dtype=np.uint8)
        moved = (levels[: self.points // 2 + 1, None] + levels) & (self.points - 1)
        wrong = self.bit_errors(levels, moved) / self.points
        return np.asarray(2 * beyond @ np.diff(wrong) / self.bits)


def _names() -> dict[str, Constellation]:
    names = {"2": Constellation(2), "2qam": Constellation(2)}
    for side in (2**bits for bits in range(1, _BITS + 1)):
        names[f"{side**2}"] = names[f"{side**2}qam"] = Constellation(side**2)
        names[f"{side**2}oqam"] = Constellation(side, real=True, turns=(1, 1j))
        names[f"{side}ask"] = names[f"{side}pam"] = Constellation(side, real=True)
        names[f"{side}psk"] = PhaseShiftKeying(side) if side > 4 else Constellation(side)
    return names | {
        "bpsk": names["2psk"],
        "qpsk": names["4psk"],
        "oqpsk": names["4oqam"],
        "msk": Constellation(2, turns=(1, 1j, -1, -1j)),
    }


_NAMED = _names()


def modulo_error_rate(interference: Array, noise: Array) -> Array:
    r"""The BER of 4-QAM under modulo detection, exact to about 1e-14.

    A bit is wrong when the error in its part rounds to an odd number of steps. That is a square
    wave of the error, so its mean is a Fourier series in the error's characteristic function
    $\varphi$, a product of cosines and a Gaussian:

    $$P = \frac12 - \frac2\pi \sum_{k = 1, 3, \dots} \frac{(-1)^{(k-1)/2}}{k}
    \varphi(k \pi / \text{step}).$$

    Args:
        interference: ``(..., terms)``: the weight of each independent symbol in the error.
        noise: ``(...)``: the positive variance of the circular Gaussian part of the error.
    """
    weights = np.concatenate([interference.real, interference.imag], axis=-1)
    angles = np.pi / 2 * weights.reshape(-1, weights.shape[-1])
    variance = np.pi**2 / 4 * np.broadcast_to(noise, weights.shape[:-1]).ravel()
    rates = np.zeros(len(angles))
    # By Chernoff's bound, the other rows have a rate under 1e-15.
    rows = np.flatnonzero(variance + np.vecdot(angles, angles) > np.pi**2 / 8 / 36)
    rates[rows] = 0.5
    now = before = np.cos(angles[rows])
    twice, variance, k = 2 * np.cos(2 * angles[rows]), variance[rows], 1
    while len(rows):
        fading = np.exp(-variance * k**2 / 2)
        rates[rows] -= (-1) ** (k // 2) * 2 / (np.pi * k) * fading * now.prod(axis=-1)
        now, before, k = twice * now - before, now, k + 2
        if not (left := fading > 1e-13).all():
            rows, now, before, twice, variance = (
                values[left] for values in (rows, now, before, twice, variance)
            )
    return np.where(rates > 1e-14, rates, 0.0).reshape(weights.shape[:-1])
