"""Partial response at the paper's size, against cvxpy written by hand for a fixed target."""

import statistics
from functools import partial

import cvxpy as cp
import numpy as np
from harness import best_time, report

import cvxprecode as cpc
from cvxprecode.numerics.convolution import convolution_matrix

ORDER, DELAY, STREAMS = 20, 12, 3


def design(channel: np.ndarray, noise: float) -> cpc.Solution:
    problem = cpc.PartialResponse(channel, noise=noise, order=ORDER, delay=DELAY, feedback_taps=2)
    return problem.closed_form()


def by_hand(channel: np.ndarray, noise: float, target: np.ndarray) -> float:
    matrix = convolution_matrix(channel, ORDER + 1)
    stacked = target.reshape(-1, STREAMS)
    wanted = np.eye(len(matrix), len(stacked), -DELAY * STREAMS) @ stacked
    scaled, gain = cp.Variable((matrix.shape[1], STREAMS), complex=True), cp.Variable()
    error = cp.sum_squares(matrix @ scaled - wanted) / STREAMS + noise * gain**2
    budget = cp.norm(scaled, "fro") <= np.sqrt(STREAMS) * gain
    return cp.Problem(cp.Minimize(error), [budget]).solve("CLARABEL")


def main() -> None:
    channels = cpc.doppler_channel(rx=STREAMS, tx=STREAMS, batch=1000, rng=0)
    for snr_db in (10, 30, 50):
        noise, ours, theirs = 10 ** (-snr_db / 10), [], []
        for channel in channels[:7]:
            solution = design(channel, noise)
            reference = partial(by_hand, channel, noise, solution.target)
            np.testing.assert_allclose(solution.objective, reference(), rtol=1e-4)
            ours.append(best_time(partial(design, channel, noise)))
            theirs.append(best_time(reference, repeats=3))
        name, baseline = f"PartialResponse with its search, {snr_db} dB", statistics.mean(theirs)
        report(name, statistics.mean(ours), baseline, 10)
        each = best_time(partial(design, channels, noise), repeats=2) / len(channels)
        report(f"{name}, each of 1,000", each, baseline, 10)


if __name__ == "__main__":
    main()
