"""Gray-mapped BPSK and square QAM of unit energy.

Each part of a symbol, real and imaginary, has a level from 0 to ``side - 1``, whose bits are its
Gray code. Arrays of levels hold the parts of a symbol next to each other on the last axis.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from ..checks import Array
from ..errors import InputError

_MOST = 4**8  # a level fits in a byte


@dataclass(frozen=True)
class Constellation:
    """BPSK for two points, and otherwise square QAM."""

    points: int

    @classmethod
    def named(cls, name: Any) -> Self:
        """From ``"bpsk"``, ``"qpsk"``, a name such as ``"16qam"``, or the number of points."""
        text = re.sub(r"[-_ ]|qam", "", str(name).lower())
        sizes = {str(size): size for size in (2, *(4**power for power in range(1, 9)))}
        if (points := {"bpsk": 2, "qpsk": 4, **sizes}.get(text)) is None:
            raise InputError(
                f'modulation is {name!r}. Give "bpsk", "qpsk" or a square QAM: "16qam", "64qam", '
                f'and so on to "{_MOST}qam".'
            )
        return cls(points)

    @property
    def parts(self) -> int:
        """The real dimensions of a symbol."""
        return 1 if self.points == 2 else 2

    @property
    def side(self) -> int:
        """The levels of one part."""
        return max(math.isqrt(self.points), 2)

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
