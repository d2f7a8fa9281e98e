"""Trials for the block diagonalisation paper. The SNR is the users' total power over the noise."""

from collections import defaultdict
from itertools import product
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from ...channels.fading import exponential_channel
from ...checks import Array
from ...core.solution import Solution
from ...designs.block.ebd import EBD
from ...designs.block.jpbd import JPBD
from ...designs.block.metrics import block_metrics
from ...designs.block.sum_rate import SumRate
from ...designs.block.trbd import TRBD, time_reversal
from ...numerics.block_link import kept_samples
from ...numerics.linalg import energy
from ...numerics.nulling import Nulling, each_user, equalising_amplitudes
from ..link import simulate
from ..modulation import Constellation
from ..rates import adaptive_qam, rate_region

_FAINT = 1e-3  # a target gain that EBD meets exactly, with power to spare
# The printed SINR (19) is `block` times too small, as it would be with that much less power.
_PRINTED = "JPBD/(19) as printed"


def regions(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Two users' rates (23), as the second one's share of the power grows."""
    designs, curves = _designs(_channel(rng, count, s), s), {}
    links = {name: (solution, _snr(s)) for name, solution in designs.items()}
    links[_PRINTED] = designs["JPBD"], _snr(s) / s.block
    for name, (solution, power) in links.items():
        rates = rate_region(solution, power=float(power), shares=s.shares)
        curves[f"first_rate/{name}"], curves[f"second_rate/{name}"] = np.moveaxis(rates, -1, 0)
    return curves


def sum_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The sum rate at the best allocation, and a line with the slope (26)."""
    channel, snr = _channel(rng, count, s), _snr(s)
    designs = _designs(channel, s)
    curves = {name: _sum_rate(solution, snr) for name, solution in designs.items()}
    curves["TR/powers by (21)"] = _sum_rate(designs["TR"], snr, blind=True)

    exact = EBD(channel, block=s.block, target_gain=_FAINT)
    precoder = exact.closed_form().precoder
    precoder = precoder / np.sqrt(energy(precoder, (-1, -2, -3)))[..., None, None, None]
    curves["EBD/zero ISI"] = _sum_rate(exact.evaluate(precoder), snr)
    curves[_PRINTED] = _sum_rate(designs["JPBD"], snr / s.block)
    slope = s.users * s.block / (s.block + s.taps - 1)
    line = curves["JPBD"][:, -1:] + slope * np.log2(snr / snr[-1])
    curves["slope (26)"] = np.where(snr >= np.median(snr), line, np.nan)
    return {f"sum_rate/{name}": rates for name, rates in curves.items()}


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Each design's BER at equal powers, for each number of antennas."""
    curves = {}
    for tx in s.antenna_counts:
        for name, solution in _designs(_channel(rng, count, s, tx=tx), s).items():
            link = simulate(
                solution, snr_db=s.snr_db, modulation=s.modulation, symbols=s.symbols, rng=rng
            )
            curves[f"ber/{tx} antennas/{name}"] = link.draw_ber.T
    return curves


def doublings(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """JPBD's exact BER at equal powers, on more and more of one array's antennas."""
    channel, curves = _channel(rng, count, s, tx=max(s.antenna_counts)), {}
    for tx in s.antenna_counts:
        rates = Constellation.named(s.modulation).error_rate(_joint_sinr(channel[..., :tx], s))
        curves[f"ber/{tx} antennas"] = rates.mean(axis=1)
    return curves


def modulations(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """JPBD at equal powers, whose error is Gaussian noise alone: its BER follows exactly."""
    snr, sinr = _snr(s), _joint_sinr(_channel(rng, count, s), s)
    curves = {
        f"ber/{points}-QAM": Constellation(points).error_rate(sinr).mean(axis=1)
        for points in s.points
    }
    multiplexing = s.block / (s.block + s.taps - 1)
    sizes = adaptive_qam(s.snr_db, multiplexing_gain=multiplexing).tolist()
    each = [Constellation(size).error_rate(sinr[..., k]) for k, size in enumerate(sizes)]
    curves["ber/adaptive"] = adaptive = np.mean(each, axis=-1).T
    # The line starts at the mean level of the first few points, which evens out their steps.
    line = snr ** (multiplexing - 1)
    start = slice(len(snr) // 3)
    curves["ber/slope (29)"] = np.outer((adaptive / line)[:, start].mean(axis=-1), line)
    return curves


def loads(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The sum rate at equal powers, and JPBD's modes, as users are added.

    The users are statistically alike, so the mean sum rate is their number times the mean rate of
    the first. Its rate follows from singular values alone, at a small part of a design's cost.
    """
    each = [_load(rng, s) for _ in range(count)]
    return {name: np.array([one[name] for one in each]) for name in each[0]}


def _load(rng: np.random.Generator, s: SimpleNamespace) -> dict[str, list[float]]:
    everyone = _channel(rng, 1, s, users=max(s.user_counts))[0]
    points: dict[str, list[float]] = defaultdict(list)
    for users in s.user_counts:
        channel = everyone[:, :users]
        links = {name: _transmit_only(name, channel, s.block) for name in ("TRBD", "EBD")}
        for redundancy in s.redundancies:
            variant = f"JPBD, redundancy {redundancy}"
            singular = _first(channel, s.block, redundancy).modes(slice(None))[1]
            with np.errstate(divide="ignore"):  # a mode lost in rounding leaves no rate
                gain = s.block / np.sum(1 / singular[: s.block]) ** 2
            links[variant] = gain, 0.0, len(singular)
            points[f"coefficient/{variant}"].append(gain)
            if users in s.shown_users:
                shown = singular[np.array(s.modes) - 1].tolist()
                points[f"singular/{users} users/{variant}"] = shown
        for (name, (signal, isi, received)), snr_db in product(links.items(), s.snr_db):
            power = 10 ** (snr_db / 10) / users
            rate = s.block / received * np.log2(1 + power * signal / (power * isi + 1))
            points[f"load/{snr_db} dB/{name}"].append(users * rate)
    return points


def _first(channel: Array, block: int, redundancy: int) -> Nulling:
    return next(each_user(channel, block + redundancy - 1))


def _transmit_only(design: str, channel: Array, block: int) -> tuple[float, float, int]:
    """The first user's signal and ISI gains over its noise gain, and the samples it receives."""
    redundancy = len(channel) if design == "TRBD" else 1
    received = block + redundancy + len(channel) - 2
    left, singular, _ = _first(channel, block, redundancy).modes(kept_samples(received, block))
    # (8) and (10) both act on each mode alone, so the response is U diag(gains) Uᴴ.
    gains = singular * (
        singular / np.linalg.norm(singular) if design == "TRBD" else equalising_amplitudes(singular)
    )
    signal = np.sum((np.abs(left) ** 2 @ gains) ** 2)
    return signal / block, (gains @ gains - signal) / block, received


def _joint_sinr(channel: Array, s: SimpleNamespace) -> Array:
    """JPBD's at equal powers, ``(draws, users, snr)``."""
    gains = JPBD(channel, block=s.block).closed_form().metrics["sinr"]
    return np.multiply.outer(gains, _snr(s) / s.users)


def _designs(channel: Array, s: SimpleNamespace) -> dict[str, Solution]:
    reversal = TRBD(channel, block=s.block)
    return {
        "TR": reversal.evaluate(time_reversal(channel, block=s.block)),
        "TRBD": reversal.closed_form(),
        "EBD": EBD(channel, block=s.block).closed_form(),
        "JPBD": JPBD(channel, block=s.block).closed_form(),
    }


def _sum_rate(solution: Solution, snr: Array, *, blind: bool = False) -> Array:
    """``(draws, snr)``, with the powers (21).

    They do not cover the interference of time reversal. It gets equal powers, or with ``blind``
    those that (21) gives when the interference is left out.
    """
    gains, power = solution.metrics, snr[:, None]
    if not np.any(solution.status == "infeasible"):
        rates = SumRate.for_precoder(solution, power=power).closed_form().objective
        return (gains["guard_factor"] * rates).T
    powers = power[..., None] / gains["sinr"].shape[-1]
    if blind:
        known = {"isi": gains["isi_gain"], "noise": gains["noise_gain"]}
        powers = SumRate(gains["signal_gain"], power=power, **known).closed_form().powers
    channel = cast(Any, solution.problem).channel
    return block_metrics(channel, solution.precoder, powers=powers)["sum_rate"].T


def _snr(s: SimpleNamespace) -> Array:
    return 10 ** (np.array(s.snr_db) / 10)


def _channel(
    rng: np.random.Generator, count: int, s: SimpleNamespace, *, users: int = 0, tx: int = 0
) -> Array:
    return exponential_channel(
        taps=s.taps,
        rx=users or s.users,
        tx=tx or s.tx,
        delay_spread=s.delay_spread,
        sample_time=s.sample_time,
        batch=count,
        rng=rng,
    )
