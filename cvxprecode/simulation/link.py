"""Send random symbols through a solution's precoder, a channel, noise and the receiver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..channels.fading import complex_normal
from ..checks import Array, Seed
from ..core.solution import Solution, plain
from ..core.text import Report, describe
from ..designs.transceiver.mmse_design import MMSEDesign
from ..errors import InputError
from ..limits import check_memory
from ..numerics.linalg import psd_root, ratio
from ..numerics.widely import complex_maps
from .chains import Chain, Map
from .intervals import Estimate, check_confidence, jackknife, proportion
from .scenario import Scenario, fitted
from .wiring import wire

Sampler = Callable[[np.random.Generator, tuple[int, ...]], Any]

_FRAME = 2**14  # symbols at a time, so that the work stays in the cache
_SEGMENTS = 40  # of one channel's symbols, which stand in for the draws of a batch


@dataclass(frozen=True, repr=False, eq=False)
class LinkResult(Report):
    """What ``simulate`` measured. A list of SNRs gives every figure a first axis.

    Attributes:
        ber: The bit error rate over all draws, as ``value``, ``low`` and ``high``.
        mse: The mean squared error per stream at the receiver's output, likewise.
        rate: The mean over draws of the sum of ``log2(1 + sinr)``, in bit/s/Hz, likewise.
        sinr: Of each draw and stream or user, ``(..., streams)``; on a group of subcarriers,
            ``(..., subcarriers, streams)``.
        draw_ber: The bit error rate of each draw.
        draw_mse: The mean squared error of each draw.
        errors: The bits that were wrong.
        bits: The bits that were sent, at each SNR.
        confidence: Of the intervals.
    """

    ber: Estimate
    mse: Estimate
    rate: Estimate
    sinr: Array
    draw_ber: Any
    draw_mse: Any
    errors: Any
    bits: int
    confidence: float

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        rows = [(name, str(getattr(self, name))) for name in ("ber", "mse", "rate")]
        rows += [(name, describe(getattr(self, name))) for name in ("sinr", "errors")]
        return f"{self.bits:,} bits, with {100 * self.confidence:g}% intervals", rows, ()


def simulate(
    solution: Solution,
    *,
    noise: ArrayLike | Sampler | None = None,
    snr_db: ArrayLike | None = None,
    modulation: str | int | None = None,
    symbols: int = 10_000,
    channel: ArrayLike | None = None,
    receiver: Literal["direct", "zf", "mmse", "zf-sic", "mmse-sic"] | None = None,
    track_gain: bool = False,
    powers: ArrayLike | Solution | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
) -> LinkResult:
    """Measure a design's bit error rate, mean squared error, SINR and rate on random symbols.

    Symbols have unit energy, or the statistics that an MMSE design was given, and are detected one
    at a time. The first axis of a batch counts independent draws, and the intervals come from the
    spread between them. For one channel they cover the symbols and the noise only.

    Args:
        solution: Of any design with a precoder, or a batch of them.
        noise: The variance at each receive antenna: a number or ``(..., rx)``. Or a function
            ``noise(rng, shape)`` that draws the samples, ``(..., rx, time)``. The default is the
            design's own ``noise``.
        snr_db: Instead of ``noise``, the total transmit power (for block designs, the energy of a
            block) over the noise variance. A list is a sweep, on the same symbols and noise.
        modulation: ``"bpsk"``, ``"qpsk"``, square QAM (``"16qam"``), PSK (``"8psk"``), ASK
            (``"4ask"``), ``"oqpsk"``, ``"msk"`` or offset QAM (``"16oqam"``), all Gray-mapped. The
            last three send real symbols on the two axes in turn, one per sample. The default is
            QPSK, or BPSK for a design for real symbols.
        symbols: For each stream or user, on each draw and subcarrier.
        channel: The true channel ``(..., taps, rx, tx)``, if it is not the design's.
        receiver: For a design that leaves it open: ``"direct"`` (each antenna detects its own
            stream), or ``"zf"`` or ``"mmse"`` on the true channel. ``"zf-sic"`` and
            ``"mmse-sic"`` add successive interference cancellation: they decide the most reliable
            stream, subtract it, and go on with the rest.
        track_gain: Scale decisions by each stream's true gain, not the one that was designed.
        powers: For TRBD, EBD and JPBD, the users' powers or a ``SumRate`` solution; 1 by default.
        confidence: Of the intervals.
        rng: A seed or a ``Generator``.

    >>> import cvxprecode as cpc
    >>> result = simulate(cpc.Bezout([[1.0]]).closed_form(), snr_db=0, modulation="bpsk", rng=0)
    >>> result.ber.low < 0.0786 < result.ber.high
    True
    """
    scenario = Scenario(solution, channel, modulation, receiver, powers, bool(track_gain))
    symbols, confidence = checks.count(symbols, "symbols"), check_confidence(confidence)
    disturbance = _disturbance(scenario, noise, snr_db)
    chain = wire(scenario, disturbance.variance)
    time = -(-symbols // chain.block)
    segments = 1 if math.prod(scenario.draws) > 1 else min(_SEGMENTS, time)
    sums = _measure(chain, disturbance, time, segments, checks.generator(rng))
    sweep = slice(None) if np.ndim(snr_db) else 0  # type: ignore[arg-type]
    return _summarise(sums[:, :, sweep], chain, scenario.draws, confidence)


class _Disturbance(NamedTuple):
    """Noise: samples, their amplitude ``(levels, *draws)``, and any ``(levels, *draws, rx)``."""

    draw: Sampler
    amplitude: Array
    variance: Array | None


def _disturbance(scenario: Scenario, noise: Any, snr_db: Any) -> _Disturbance:
    shape, problem = (*scenario.draws, scenario.true.shape[-2]), scenario.problem
    unit = np.ones((1, *scenario.draws))
    if snr_db is not None:
        if noise is not None:
            raise InputError("Give noise or snr_db, not both.")
        decibels = checks.array(snr_db, "snr_db", real=True)
        if decibels.ndim > 1 or np.abs(decibels).max() > 1000:
            raise InputError("snr_db must be a number or a list of numbers, from -1000 to 1000.")
        variance = np.multiply.outer(10 ** (-decibels.ravel() / 10), unit[0] * scenario.energy)
        return _Disturbance(complex_normal, np.sqrt(variance), variance[..., None])
    if callable(noise):
        return _Disturbance(lambda rng, size: _checked(noise(rng, size), size), unit, None)
    if noise is None and isinstance(problem, MMSEDesign):
        colour = Map(*complex_maps(psd_root(2 * problem._real_link.noise)))
        return _Disturbance(lambda rng, size: colour(complex_normal(rng, size)), unit, None)
    if noise is None and (noise := getattr(problem, "noise", None)) is None:
        raise InputError(f"{scenario.design} has no noise of its own. Give noise= or snr_db=.")
    hint = " For a sweep, give snr_db a list."
    variance = fitted(checks.nonnegative_array(noise, "noise"), "noise", shape, hint)
    if (variance == variance[..., :1]).all():
        return _Disturbance(complex_normal, np.sqrt(variance[None, ..., 0]), variance[None])

    def unequal(rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        between = (1,) * (len(size) - len(shape) - 1)
        return np.sqrt(variance).reshape(*shape[:-1], *between, -1, 1) * complex_normal(rng, size)

    return _Disturbance(unequal, unit, variance[None])


def _checked(samples: Any, shape: tuple[int, ...]) -> Array:
    if (drawn := checks.array(samples, "What noise() returned")).shape != shape:
        raise InputError(f"noise() returned the shape {drawn.shape}. Return the given {shape}.")
    return drawn


def _measure(
    chain: Chain, noise: _Disturbance, time: int, segments: int, rng: np.random.Generator
) -> Array:
    """Sums over each segment of time, ``(segments, 5, levels, *chain.shape, users)``.

    The five are: symbols, wrong bits, squared error, signal, and noise with interference.
    """
    shape = (len(noise.amplitude), *chain.shape, chain.streams)
    amplitude = noise.amplitude[(..., *[None] * (len(shape) + 1 - noise.amplitude.ndim))]
    # Very short frames are slow, so a large batch gets frames that outgrow the cache.
    width = math.prod(shape)
    longest = min(max(_FRAME // width, min(256, 256 * _FRAME // width), 8 * chain.memory, 1), time)
    frames = segments * -(-time // (segments * longest))
    widest = max(
        chain.streams * (8 + 2 * chain.streams * bool(chain.memory)), chain.noise_shape[-1]
    )
    needed = 16.0 * math.prod(shape[:-1]) * widest * (longest + chain.memory)
    check_memory(needed, "A frame of this link", "Split the draws with monte_carlo.")

    sums = np.zeros((segments, 5, *shape))
    for index in range(frames):
        length = (time + index) // frames
        frame = chain.send(rng, length)
        output = amplitude * chain.receive(noise.draw(rng, (*chain.noise_shape, length)))
        output += frame.clean
        output = chain.cancel(output, frame)
        estimates, counts = chain.whiten(output), sums[index % segments]
        counts[0] += length
        counts[1] += chain.constellation.bit_errors(frame.levels, chain.decide(estimates, frame))
        counts[2] += _energy(output - frame.wanted)
        counts[4] += _energy(estimates - chain.signal(frame))
    sums[:, 3] = sums[:, 0] * np.abs(chain.gain[..., 0]) ** 2
    return sums.reshape(*sums.shape[:-1], -1, chain.block).sum(axis=-1) * chain.active


def _energy(signal: Array) -> Array:
    return np.vecdot(signal, signal).real


def _summarise(sums: Array, chain: Chain, draws: tuple[int, ...], confidence: float) -> LinkResult:
    total, bits = sums.sum(axis=0), chain.constellation.bits
    inner = tuple(range(len(draws) - len(chain.shape) - 1, 0))  # subcarriers and streams
    sweep = total.ndim - 1 - len(draws) - len(inner)

    def sinr(parts: Array) -> Array:
        return np.where(parts[3] > 0, ratio(parts[3], parts[4], np.inf), 0.0)

    def rate(parts: Array) -> Array:
        per_subcarrier = np.log1p(sinr(parts)).sum(axis=-1, keepdims=True) / np.log(2)
        return chain.efficiency * per_subcarrier.mean(axis=inner)

    each = total[:3].sum(axis=inner)
    if math.prod(draws) > 1:

        def by_draw(values: Array) -> Array:
            """With the independent axis first, and summed over the other axes of the batch."""
            first = next(size for size in draws if size > 1)
            grouped = values.reshape(*values.shape[: -len(draws)], first, -1).sum(axis=-1)
            return np.moveaxis(grouped, -1, 0)

        units = by_draw(each)
        rates = jackknife(by_draw(rate(total)) * len(units) / math.prod(draws), confidence)
    else:
        units = sums[:, :3].sum(axis=inner).reshape(len(sums), 3, *total.shape[1 : 1 + sweep])
        rates = jackknife(sums, confidence, lambda mean: rate(mean).reshape(units.shape[2:]))
    errors = jackknife(units, confidence, lambda mean: ratio(mean[2], mean[0]))
    return LinkResult(
        ber=proportion(units[:, 1], bits * units[:, 0], confidence),
        mse=_nonnegative(errors),
        rate=_nonnegative(rates),
        sinr=sinr(total),
        draw_ber=plain(ratio(each[1], bits * each[0])),
        draw_mse=plain(ratio(each[2], each[0])),
        errors=plain(units[:, 1].sum(axis=0).astype(int)),
        bits=int(bits * units[:, 0].sum(axis=0).max()),
        confidence=confidence,
    )


def _nonnegative(estimate: Estimate) -> Estimate:
    return estimate._replace(low=plain(np.fmax(estimate.low, 0.0)))
