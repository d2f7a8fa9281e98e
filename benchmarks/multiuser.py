"""How near WeightedSumRate and Multicast come to their bounds, and how soon.

Channels have independent entries of unit variance, and the noise is one. Times are of the
processor. Name parts to run only those: ``python benchmarks/multiuser.py sum-rate``.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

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
    for users, usual in ((4, 20), (6, 5)):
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


PARTS = {"large-array": large_array, "sum-rate": sum_rate, "multicast": multicast}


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
