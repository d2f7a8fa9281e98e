"""How near WeightedSumRate, Multicast and RobustMinPower come to their bounds, and how soon.

Channels have independent entries of unit variance, and the noise is one. Times are of the
processor. Name parts to run only those: ``python benchmarks/multiuser.py sum-rate``.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import cvxprecode as cpc

SNRS_DB = (10, 20)


def draw(users: int, tx: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((users, tx)) + 1j * rng.standard_normal((users, tx))) / np.sqrt(2)


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def row(name: str, measured: str, target: str, met: Any) -> None:
    print(f"| {name} | {measured} | {target}, {'met' if met else 'missed'} |", flush=True)


def global_optima(users: int, snr_db: float, draws: int) -> tuple[np.ndarray, ...]:
    """For each draw: whether it is proved, the gap to the bound, the time, and WMMSE's loss."""
    figures = []
    for seed in range(draws):
        problem = cpc.WeightedSumRate(draw(users, users, seed), power=10 ** (snr_db / 10))
        found, seconds = timed(partial(problem.solve, time_limit=9.5))
        loss = 1 - problem.closed_form().objective / found.objective
        figures.append(
            (found.status == "optimal", 1 - found.objective / found.bound, seconds, loss)
        )
    return tuple(np.transpose(figures))


def sum_rate(draws: int | None) -> None:
    for users, usual in ((4, 20), (6, 20)):
        for snr_db in SNRS_DB:
            proved, gaps, seconds, losses = global_optima(users, snr_db, draws or usual)
            measured = (
                f"{proved.sum():.0f} of {len(proved)} proved, largest gap {gaps.max():.1g}; median "
                f"{np.median(seconds):.2g} s, longest {seconds.max():.2g} s; WMMSE is short on "
                f"{np.sum(losses > 1e-4)}, by up to {max(losses.max(), 0):.1%}"
            )
            target, met = "within 1% in 10 s", gaps.max() <= 0.01 and seconds.max() <= 10
            if users == 4:
                target, met = "proved in a median of 1 s", proved.all() and np.median(seconds) <= 1
            row(f"WeightedSumRate.solve(), {users} × {users}, {snr_db} dB", measured, target, met)


def energy(values: np.ndarray, axis: Any) -> np.ndarray:
    return (np.abs(values) ** 2).sum(axis=axis, keepdims=True)


def least_error(curvature: np.ndarray, pull: np.ndarray, limit: float, axis: Any) -> np.ndarray:
    """WMMSE's precoder under a limit on the power along ``axis``, by bisection."""
    values, vectors = np.linalg.eigh(curvature)
    values, pull = np.maximum(values, 0)[..., None], vectors.conj().swapaxes(1, 2) @ pull
    low, high = 0.0, np.sqrt(energy(pull, axis) / limit) + 1e-100
    for _ in range(40):
        middle = (low + high) / 2
        over = energy(pull / (values + middle), axis) > limit
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return vectors @ (pull / (values + high))


def best_of_wmmse(channel: np.ndarray, limit: float, axis: tuple[int, ...]) -> float:
    """The best sum rate of 30 random starts of textbook WMMSE, which shares no code with ours.

    The powers of the precoder's entries, summed over ``axis``, are at most ``limit``.
    """

    def shrunk(beams: np.ndarray) -> np.ndarray:
        return beams / np.maximum(np.sqrt(energy(beams, axis) / limit), 1)

    beams = shrunk(np.sqrt(limit) * np.stack([draw(*channel.T.shape, seed) for seed in range(30)]))
    for _ in range(500):
        received = channel @ beams
        own, total = np.einsum("skk->sk", received), 1 + energy(received, -1)[..., 0]
        receivers, weights = own / total, total / (total - np.abs(own) ** 2)
        curvature = channel.conj().T * (weights * np.abs(receivers) ** 2)[:, None] @ channel
        pull = channel.conj().T * (weights * receivers)[:, None]
        if -2 in axis:
            beams = least_error(curvature, pull, limit, axis)
            continue
        for n in range(channel.shape[1]):
            slope = pull[:, n] - np.einsum("st,stk->sk", curvature[:, n], beams)
            beams[:, n] = shrunk(beams[:, n] + slope / curvature[:, n, n, None])
    return float(np.log2(weights).sum(axis=-1).max())


def even_limits(users: int, power: float) -> dict[str, tuple[Any, float, tuple[int, ...]]]:
    """Limits that share the budget evenly: the constraint, and what ``best_of_wmmse`` takes."""
    share = power / users
    return {
        "total power": ([], power, (-2, -1)),
        "PerAntennaPower": (cpc.PerAntennaPower(share), share, (-1,)),
        "PerUserPower": (cpc.PerUserPower(share), share, (-2,)),
        "PeakAmplitude": (cpc.PeakAmplitude(np.sqrt(share / users)), share / users, ()),
    }


def against_wmmse(draws: int | None) -> None:
    figures: dict[str, list[tuple[float, ...]]] = {}
    for users, snr_db, seed in itertools.product((4, 6), SNRS_DB, range(draws or 3)):
        channel, power = draw(users, users, seed), 10 ** (snr_db / 10)
        for name, (constraint, *limit) in even_limits(users, power).items():
            problem = cpc.WeightedSumRate(channel, power=power).subject_to(constraint)
            found, seconds = timed(problem.solve)
            lead = found.objective / best_of_wmmse(channel, *limit) - 1
            gap = 1 - found.objective / found.bound
            figures.setdefault(name, []).append((found.status == "optimal", gap, seconds, lead))
    for name, rows in figures.items():
        proved, gaps, seconds, leads = np.transpose(rows)
        row(
            f"WeightedSumRate.solve() against 30 starts of WMMSE, {name}",
            f"below on {np.sum(leads < -1e-6)} of {len(leads)}, ahead by {leads.min():.1g} to "
            f"{leads.max():.1g}; {proved.sum():.0f} proved, largest gap {gaps.max():.1%}; median "
            f"{np.median(seconds):.2g} s, longest {seconds.max():.2g} s",
            "never below",
            leads.min() >= -1e-6,
        )


def large_array(draws: int | None) -> None:
    for snr_db in SNRS_DB:
        seconds = []
        for seed in range(draws or 20):
            problem = cpc.WeightedSumRate(draw(16, 256, seed), power=10 ** (snr_db / 10))
            seconds.append(timed(problem.closed_form)[1])
        row(
            f"WeightedSumRate.closed_form(), 16 users, 256 antennas, {snr_db} dB",
            f"median {1e3 * np.median(seconds):.2g} ms, longest {1e3 * max(seconds):.2g} ms",
            "50 ms",
            max(seconds) <= 0.05,
        )


def multicast(draws: int | None) -> None:
    figures = []
    for seed in range(draws or 100):
        problem = cpc.Multicast(draw(16, 8, seed), sinr=1)
        (found, slow), (local, quick) = timed(problem.solve), timed(problem.closed_form)
        gaps = 10 * np.log10(np.array([found.objective, local.objective]) / found.bound)
        figures.append((*gaps, slow, quick))
    gap, local_gap, slow, quick = np.median(figures, axis=0)
    row(
        f"Multicast, 16 users, 8 antennas, median of {len(figures)}",
        f"solve() is {gap:.3f} dB above the bound, in {slow:.2g} s; closed_form() is "
        f"{local_gap:.3f} dB above it, in {quick:.2g} s",
        "0.6 dB",
        gap <= 0.6,
    )


def worst_sinr(estimate: np.ndarray, radius: float, precoder: np.ndarray, user: int) -> float:
    """The least SINR that a general optimiser finds over the errors of that norm."""

    def value(x: np.ndarray) -> float:
        gains = np.abs((estimate + radius * x.view(complex) / np.linalg.norm(x)) @ precoder) ** 2
        return np.log(gains[user] / (1 + gains.sum() - gains[user]))

    starts = np.random.default_rng(0).standard_normal((4, 2 * len(estimate)))
    return np.exp(min(scipy.optimize.minimize(value, x, tol=1e-7).fun for x in starts))


def robust(draws: int | None) -> None:
    figures, users, target, radius = [], 4, 10, 0.1
    for seed in range(draws or 20):
        channel = draw(users, 8, seed)
        found, seconds = timed(cpc.RobustMinPower(channel, sinr=target, radius=radius).solve)
        worst = min(worst_sinr(channel[k], radius, found.precoder, k) for k in range(users))
        figures.append((found.status == "optimal", seconds, worst / target - 1))
    proved, seconds, margins = np.transpose(figures)
    row(
        f"RobustMinPower.solve(), {users} users, 8 antennas, SINR {target}, radius {radius}",
        f"{proved.sum():.0f} of {len(proved)} proved, in a median of {np.median(seconds):.2g} s; "
        f"the worst SINR found differs from the target by {margins.min():.1g} to "
        f"{margins.max():.1g} of it",
        "at most 1e-6 short",
        margins.min() >= -1e-6,
    )


PARTS = {
    "large-array": large_array,
    "sum-rate": sum_rate,
    "wmmse": against_wmmse,
    "multicast": multicast,
    "robust": robust,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--draws", type=int, help="the number of channels for each row")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    cpc.WeightedSumRate(draw(2, 2, 0)).verify()  # imports are not timed
    print("| Case | Measured | Target |\n|---|---|---|")
    for name in options.parts or PARTS:
        PARTS[name](options.draws)


if __name__ == "__main__":
    main()
