"""A 16-QAM link against scikit-commpy, and two Monte Carlo workers against one.

Run with ``python benchmarks/simulation.py``, on an idle machine of at least two cores. The first
row needs ``pip install scikit-commpy``.
"""

from functools import partial

import numpy as np
from harness import best_time, report

import cvxprecode as cpc

SYMBOLS, SNR_DB, DRAWS = 10**6, 12.0, 40_000


def our_link() -> float:
    wire = cpc.Bezout([[1.0]]).closed_form()
    return cpc.simulate(wire, snr_db=SNR_DB, modulation="16qam", symbols=SYMBOLS, rng=0).ber.value


def commpy_link() -> float:
    """Its modem around plain NumPy noise. It measures only the BER."""
    from commpy.modulation import QAMModem

    modem, rng = QAMModem(16), np.random.default_rng(0)
    bits = rng.integers(2, size=4 * SYMBOLS)
    deviation = np.sqrt(modem.Es / 10 ** (SNR_DB / 10) / 2)
    received = modem.modulate(bits) + deviation * rng.standard_normal(2 * SYMBOLS).view(complex)
    return np.mean(modem.demodulate(received, "hard") != bits)


def trial(rng: np.random.Generator, count: int) -> np.ndarray:
    known, error = cpc.kronecker_channel(taps=5, rx=2, tx=8, batch=(2, count), rng=rng)
    solution = cpc.SRA(known, error_std=0.1, delays=4).closed_form()
    link = cpc.simulate(solution, channel=known + 0.1 * error, snr_db=6, symbols=5000, rng=rng)
    return link.draw_ber


def main() -> None:
    try:
        theirs = commpy_link()
    except ImportError:
        print("scikit-commpy is not installed, so its row is left out.")
    else:
        assert abs(our_link() / theirs - 1) < 0.03, "the two links differ"
        name = "16-QAM link of 10⁶ symbols, against scikit-commpy"
        report(name, best_time(our_link), best_time(commpy_link, repeats=3), 20)

    # One run each, so the time to start the workers counts.
    results = []

    def run(jobs: int) -> None:
        results.append(cpc.monte_carlo(trial, DRAWS, batch=50, rng=0, jobs=jobs, progress=False))

    one, two = (best_time(partial(run, jobs), repeats=1) for jobs in (1, 2))
    assert np.array_equal(*(result["value"] for result in results)), "the workers changed a number"
    report(f"{DRAWS:,} SRA links on two workers, against one", two, one, 1.6)


if __name__ == "__main__":
    main()
