"""The cost of a wideband design against the size of its group.

The baseline is NumPy that averages the subcarriers' own Gram matrices. The last row sets the
largest group against the smallest: a ratio of one means that the cost does not grow.
"""

from functools import partial

import numpy as np
from harness import best_time, report

import cvxprecode as cpc

FFT_SIZE, STREAMS, CHANNELS = 4096, 2, 200
GROUPS = (12, 120, 1200, 3300)


def design(channels: np.ndarray, group: np.ndarray) -> np.ndarray:
    problem = cpc.Wideband(channels, fft_size=FFT_SIZE, subcarriers=group, streams=STREAMS)
    return problem.closed_form().objective


def by_hand(channels: np.ndarray, group: np.ndarray) -> np.ndarray:
    count, taps, _, tx = channels.shape
    phases = np.exp(-2j * np.pi / FFT_SIZE * np.outer(group, np.arange(taps)))
    rows = (phases @ channels.reshape(count, taps, -1)).reshape(count, -1, tx)
    values, _ = np.linalg.eigh(rows.conj().swapaxes(1, 2) @ rows / len(group))
    return values[:, -STREAMS:].sum(axis=1)


def main() -> None:
    channels, times = cpc.kronecker_channel(taps=4, rx=4, tx=4, batch=CHANNELS, rng=0), []
    for size in GROUPS:
        ours, theirs = (partial(job, channels, np.arange(size)) for job in (design, by_hand))
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-10)
        times.append(best_time(ours, repeats=50))
        if size > GROUPS[0]:
            report(
                f"{CHANNELS} Wideband designs, {size:,} subcarriers",
                times[-1],
                best_time(theirs),
                1,
            )
    report(f"Wideband, {GROUPS[-1]:,} subcarriers against {GROUPS[0]}", times[-1], times[0], 0.8)


if __name__ == "__main__":
    main()
