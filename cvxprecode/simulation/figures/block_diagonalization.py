"""Trials for the block diagonalisation paper. The SNR is the users' total power over the noise."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from ...channels.fading import exponential_channel
from ...checks import Array
from ...core.solution import Solution
from ...designs.block.ebd import EBD
from ...designs.block.jpbd import JPBD
from ...designs.block.metrics import block_metrics
from ...designs.block.sum_rate import SumRate
from ...designs.block.trbd import TRBD, time_reversal
from ...errors import InfeasibleError
from ...numerics.linalg import energy, ratio
from ...numerics.nulling import each_user
from ..link import simulate
from ..modulation import Constellation

_FAINT = 1e-3  # a target gain that EBD meets exactly, with power to spare
# The printed SINR (19) is `block` times too small, as it would be with that much less power.
_PRINTED = "JPBD/(19) as printed"


def regions(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Two users' rates (23), as the second one's share of the power grows."""
    channel, shares, curves = _channel(rng, count, s), np.array(s.shares), {}
    powers = _snr(s) * np.stack([1 - shares, shares], axis=-1)[:, None]
    links = {name: (solution, powers) for name, solution in _designs(channel, s).items()}
    links[_PRINTED] = links["JPBD"][0], powers / s.block
    for name, (solution, sent) in links.items():
        rates = block_metrics(channel, solution.precoder, solution.receiver, powers=sent)["rates"]
        curves[f"first_rate/{name}"], curves[f"second_rate/{name}"] = rates.T
    return curves


def sum_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The sum rate at the best allocation, and a line with the slope (26)."""
    channel, snr = _channel(rng, count, s), _snr(s)
    designs = _designs(channel, s)
    curves = {name: _sum_rate(solution, snr) for name, solution in designs.items()}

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
            curves[f"ber/{name}/{tx} antennas"] = link.draw_ber.T
    return curves


def modulations(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """JPBD at equal powers, whose error is Gaussian noise alone: its BER follows exactly."""
    snr = _snr(s)
    gains = JPBD(_channel(rng, count, s), block=s.block).closed_form().metrics["sinr"]
    sinr = np.multiply.outer(gains, snr / s.users)
    curves = {
        f"ber/{points}-QAM": Constellation(points).error_rate(sinr).mean(axis=1)
        for points in s.points
    }
    multiplexing = s.block / (s.block + s.taps - 1)
    bits = 2 * np.floor(multiplexing * np.log2(snr) / 2).astype(int)
    each = [Constellation(2 ** int(b)).error_rate(sinr[..., k]) for k, b in enumerate(bits)]
    curves["ber/adaptive"] = adaptive = np.mean(each, axis=-1).T
    # The line starts at the mean level of the first few points, which evens out their steps.
    line = snr ** (multiplexing - 1)
    start = slice(len(snr) // 3)
    curves["ber/slope (29)"] = np.outer((adaptive / line)[:, start].mean(axis=-1), line)
    return curves


def loads(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The sum rate and JPBD's modes as users are added, on one channel at a time."""
    each = [_load(rng, s) for _ in range(count)]
    return {name: np.array([one[name] for one in each]) for name in each[0]}


def _load(rng: np.random.Generator, s: SimpleNamespace) -> dict[str, list[float]]:
    everyone, snr = _channel(rng, 1, s, users=max(s.user_counts)), np.atleast_1d(_snr(s))
    points: dict[str, list[float]] = defaultdict(list)
    for users in s.user_counts:
        channel = everyone[..., :users, :]
        for name, solution in _designs(channel, s, joint=False).items():
            points[f"load/{name}"].append(_sum_rate(solution, snr).item())
        for redundancy in s.redundancies:
            variant = f"redundancy {redundancy}"
            try:
                solution = JPBD(channel, block=s.block, redundancy=redundancy).closed_form()
                rate, gain = _sum_rate(solution, snr).item(), solution.metrics["sinr"].mean()
            except InfeasibleError:  # a mode is lost in rounding, so nothing can be sent
                rate = gain = 0.0
            points[f"load/JPBD/{variant}"].append(rate)
            points[f"coefficient/JPBD/{variant}"].append(gain)
            points[f"coefficient/(19) as printed/{variant}"].append(gain / s.block)
            if users in s.shown_users:
                first = next(each_user(channel[0], s.block + redundancy - 1))
                singular = first.modes(slice(None))[1][np.array(s.modes) - 1]
                points[f"singular/{users} users/{variant}"] = singular.tolist()
    return points


def _designs(channel: Array, s: SimpleNamespace, *, joint: bool = True) -> dict[str, Solution]:
    reversal = TRBD(channel, block=s.block)
    return {
        "TR": reversal.evaluate(time_reversal(channel, block=s.block)),
        "TRBD": reversal.closed_form(),
        "EBD": EBD(channel, block=s.block).closed_form(),
        **({"JPBD": JPBD(channel, block=s.block).closed_form()} if joint else {}),
    }


def _sum_rate(solution: Solution, snr: Array) -> Array:
    """``(draws, snr)``. The allocation does not cover time reversal, which gets equal powers."""
    gains, power = solution.metrics, snr[:, None]
    if np.any(solution.status == "infeasible"):
        each = power[..., None] / gains["sinr"].shape[-1]
        unwanted = each * (gains["isi_gain"] + gains["interference_gain"]) + gains["noise_gain"]
        rates = np.log2(1 + ratio(each * gains["signal_gain"], unwanted)).sum(axis=-1)
    else:
        rates = SumRate.for_precoder(solution, power=power).closed_form().objective
    return (gains["guard_factor"] * rates).T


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
