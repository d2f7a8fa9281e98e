"""The path from symbols to decisions, for each kind of link.

Signals are ``(..., streams, time)``. The precoder, channel and receiver are linear, so they are
composed into one response before any symbol passes. Only the steady state is kept: every symbol
that is counted has met all of its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..checks import Array
from ..numerics.linalg import ratio
from .modulation import Constellation
from .modulo import modulo_detect, modulo_precode


class Map(NamedTuple):
    """``direct x + conjugate x*``: a widely linear map, or a linear one without ``conjugate``."""

    direct: Array
    conjugate: Array | None = None

    def __call__(self, signal: Array) -> Array:
        result = _product(self.direct, signal)
        return result if self.conjugate is None else result + self.conjugate @ signal.conj()

    def after(self, first: "Map") -> "Map":
        """The map that applies ``first`` and then this one."""
        if self.conjugate is None and first.conjugate is None:
            return Map(self.direct @ first.direct)
        a, b, c, d = (
            np.zeros_like(one.direct) if part is None else part
            for one in (self, first)
            for part in one
        )
        return Map(a @ c + b @ d.conj(), a @ d + b @ c.conj())

    def on_taps(self) -> "Map":
        """With an axis that broadcasts over a filter's taps."""
        return Map(*(part[..., None, :, :] for part in self if part is not None))


class Frame(NamedTuple):
    """The levels that were sent, their symbols, and the receiver's ideal and noiseless outputs.

    In OQPSK and its kin, ``turns`` is the known factor of each symbol.
    """

    levels: Array
    symbols: Array
    wanted: Array
    clean: Array
    turns: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Chain:
    """Streams through a matrix filter, each detected alone at its own delay.

    Attributes:
        shape: The leading axes of every signal: the draws, and then any subcarriers.
        noise_shape: The axes of the received samples, without time.
        response: From the symbols to the receiver's output, ``(..., taps, streams, streams)``.
        expected: The response that the receiver believes in.
        delays: Of each stream, broadcasting to ``(..., streams)``.
        receiver: What the noise passes through, if anything.
        colour: From independent symbols to the ones that the design expects, if they differ.
        active: Which streams carry data.
    """

    constellation: Constellation
    shape: tuple[int, ...]
    noise_shape: tuple[int, ...]
    response: Map
    expected: Map
    delays: Array | int = 0
    receiver: Map | None = None
    colour: tuple[Map, Map] | None = None
    active: Array | bool = True

    @property
    def streams(self) -> int:
        """The symbols that are sent at once."""
        return int(self.response.direct.shape[-1])

    @property
    def memory(self) -> int:
        """The symbols that pass before the steady state."""
        return int(self.response.direct.shape[-3] - 1)

    @property
    def block(self) -> int:
        """The consecutive streams that belong to one user."""
        return 1

    @property
    def efficiency(self) -> float:
        """The symbols of a user per sample."""
        return 1.0

    def send(self, rng: np.random.Generator, length: int) -> Frame:
        """Pass random symbols until ``length`` outputs are in the steady state."""
        levels = self.constellation.draw(rng, (*self.shape, self.streams, length + self.memory))
        symbols = self.constellation.modulate(levels)
        turns = None
        if cycle := self.constellation.turns:
            times = self._times(length + self.memory) + rng.integers(len(cycle))
            turns = np.broadcast_to(np.take(cycle, times, mode="wrap"), symbols.shape)
            symbols, turns = symbols * turns, self._arriving(turns, length)
        clean = _filter(self.response.direct, symbols)
        if self.response.conjugate is not None:
            clean = clean + _filter(self.response.conjugate, symbols.conj())
        if self.memory:
            levels, symbols = self._arriving(levels, length), self._arriving(symbols, length)
        wanted = self.colour[0](symbols) if self.colour else symbols
        return Frame(levels, symbols, wanted, clean, turns)

    def receive(self, noise: Array) -> Array:
        """What noise at the antennas adds to the output."""
        return noise if self.receiver is None else self.receiver(noise)

    def cancel(self, output: Array, frame: Frame) -> Array:
        """The output without the interference that the receiver's own decisions explain."""
        return output

    def whiten(self, output: Array) -> Array:
        """The output as an estimate of the independent symbols."""
        return self.colour[1](output) if self.colour else output

    def decide(self, estimates: Array, frame: Frame) -> Array:
        """The levels of the nearest symbols, once the expected gain and any turn are taken out."""
        scaled = self._unbiased(estimates)
        if frame.turns is not None:
            scaled = scaled * frame.turns.conj()
        return self.constellation.detect(scaled)

    def _unbiased(self, estimates: Array) -> Array:
        direct, conjugate = self._unbiasing
        scaled = estimates * direct
        if conjugate is not None:
            scaled += estimates.conj() * conjugate
        return scaled

    def _times(self, length: int) -> Array:
        """When each symbol of a frame is sent."""
        return np.arange(length)

    def signal(self, frame: Frame) -> Array:
        """The part of the estimates that each stream's own symbol makes."""
        return self.gain * frame.symbols

    @cached_property
    def gain(self) -> Array:
        """Each stream's true gain, ``(..., streams, 1)``."""
        direct, conjugate = self._own(self.response)
        real = self.constellation.real and not self.constellation.turns
        return direct + conjugate if real and conjugate is not None else direct

    @cached_property
    def _unbiasing(self) -> Map:
        direct, conjugate = self._own(self.expected)
        if conjugate is None:
            return Map(ratio(1.0, direct, 1.0))
        # A widely linear link gives the two parts of a symbol different gains.
        real, imaginary = (ratio(1.0, (direct + sign * conjugate).real, 1.0) for sign in (1, -1))
        return Map((real + imaginary) / 2, (real - imaginary) / 2)

    def _own(self, response: Map) -> Map:
        if self.colour:
            response = self.colour[1].on_taps().after(response)
        return Map(*(own_gains(part, self.delays) for part in response if part is not None))

    def _arriving(self, sent: Array, length: int) -> Array:
        """The symbols, or levels, that are due at the steady outputs."""
        width = sent.shape[-1] // (length + self.memory)
        starts = width * (self.memory - np.asarray(self.delays))
        if starts.min() == starts.max():
            return sent[..., starts.min() : starts.min() + width * length]
        index = starts[..., None] + np.arange(width * length)
        return np.take_along_axis(
            sent, np.broadcast_to(index, (*sent.shape[:-1], width * length)), -1
        )


@dataclass(frozen=True, kw_only=True)
class BlockChain(Chain):
    """Blocks with a guard interval. A stream is one position in one user's block.

    Noise is ``(..., samples, users, blocks)``, and ``receiver`` ``(..., users, block, samples)``.
    """

    @property
    def block(self) -> int:
        return self.streams // self.noise_shape[-1]

    @property
    def efficiency(self) -> float:
        return self.block / self.noise_shape[-2]

    def receive(self, noise: Array) -> Array:
        return super().receive(noise.swapaxes(-2, -3)).reshape(*self.shape, self.streams, -1)

    def _unbiased(self, estimates: Array) -> Array:
        return estimates  # the receiver holds each user's gain control

    def _times(self, length: int) -> Array:
        return np.arange(self.streams)[:, None] % self.block + self.block * np.arange(length)


@dataclass(frozen=True, kw_only=True)
class SuccessiveChain(Chain):
    """A flat link whose streams are decided in turn, each without those decided before it.

    Attributes:
        order: Each stream's turn, ``(..., streams)``.
        feedback: The entries of ``response`` that the earlier decisions cancel.
    """

    order: Array
    feedback: Array

    def cancel(self, output: Array, frame: Frame) -> Array:
        for turn in range(self.order.max()):
            decided = self.constellation.modulate(self.decide(output, frame))
            if frame.turns is not None:
                decided *= frame.turns
            output = output - (self.feedback * (self.order == turn)[..., None, :]) @ decided
        return output


@dataclass(frozen=True, kw_only=True)
class ModuloChain(Chain):
    """Partial response: ``expected`` is the target in its place, which the modulo undoes."""

    target: Array

    def send(self, rng: np.random.Generator, length: int) -> Frame:
        levels = self.constellation.draw(rng, (*self.shape, self.streams, length + self.memory))
        labels = levels.astype(float).view(complex).swapaxes(-1, -2)
        sent = modulo_precode(labels, self.target, self.constellation.points).swapaxes(-1, -2)
        wanted, clean = (_filter(part.direct, sent) for part in (self.expected, self.response))
        return Frame(self._arriving(levels, length), wanted, wanted, clean)

    def decide(self, estimates: Array, frame: Frame) -> Array:
        # The detector starts from rest, so it is first run through the target's memory.
        lead = self.target.shape[-3] - 1
        padded = np.pad(estimates, [*[(0, 0)] * (estimates.ndim - 1), (lead, 0)])
        labels = modulo_detect(padded.swapaxes(-1, -2), self.target, self.constellation.points)
        ordered = np.ascontiguousarray(labels[..., lead:, :].swapaxes(-1, -2))
        return ordered.view(float).astype(np.uint8)

    @cached_property
    def gain(self) -> Array:
        return np.ones((self.streams, 1))


def own_gains(response: Array, delays: Array | int) -> Array:
    """Each stream's entry of a response at its delay, ``(..., streams, 1)``."""
    own = np.diagonal(response, 0, -2, -1).swapaxes(-1, -2)
    return (own * (np.arange(own.shape[-1]) == np.asarray(delays)[..., None])).sum(-1)[..., None]


def _product(matrix: Array, signal: Array) -> Array:
    return matrix * signal if matrix.shape[-1] == 1 else matrix @ signal


def _filter(taps: Array, signal: Array) -> Array:
    """The outputs of ``(..., taps, rows, columns)`` at which the signal fills its memory."""
    count, time = taps.shape[-3], signal.shape[-1]
    if count == 1:
        return _product(taps[..., 0, :, :], signal)
    size = scipy.fft.next_fast_len(time)
    spectrum, gains = scipy.fft.fft(signal, size), scipy.fft.fft(np.moveaxis(taps, -3, -1), size)
    return scipy.fft.ifft(np.einsum("...rcf,...cf->...rf", gains, spectrum))[..., count - 1 : time]
