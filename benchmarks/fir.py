"""The FIR designs at the paper's size (8x2, order 4) against cvxpy models written by hand."""

import warnings

import cvxpy as cp
import numpy as np
from harness import best_time, report

import cvxprecode as cpc
from cvxprecode.numerics.convolution import convolution_matrix

TAPS, RX, TX, ERROR_STD, RADIUS = 5, 2, 8, 0.1, 0.5
CHANNELS = cpc.kronecker_channel(taps=TAPS, rx=RX, tx=TX, batch=1000, rng=0)
CHANNEL = CHANNELS[0]
TUNED = "… against that model stacked into real variables"


def by_hand(design: str, limit: float | None = None, *, real: bool) -> float:
    """The model in complex variables as it is usually written, or stacked into real ones."""
    gamma = convolution_matrix(CHANNEL, TAPS)
    if real:
        gamma = np.block([[gamma.real, -gamma.imag], [gamma.imag, gamma.real]])
    taps = cp.Variable((gamma.shape[1], RX), complex=not real)
    miss = gamma @ taps - np.eye(len(gamma), RX)
    if design == "SRA":
        cost = cp.sum_squares(miss) + TAPS * RX * ERROR_STD**2 * cp.sum_squares(taps)
    else:
        cost = cp.sum(cp.norm(miss, axis=0) + RADIUS * cp.norm(taps, axis=0))
    rules = []
    if limit is not None:
        rules = [cp.norm(cp.reshape(taps, (TX, -1), order="F"), axis=1) <= np.sqrt(limit)]
    return cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


def compare(design: str, make, batch_target: float) -> None:
    for real in (False, True):
        assert np.isclose(by_hand(design, real=real), make(CHANNEL).solve().objective, rtol=1e-6)
    batch = best_time(lambda: make(CHANNELS).closed_form(), repeats=10) / len(CHANNELS)
    model = best_time(lambda: make(CHANNEL).solve(), repeats=20)
    usual = best_time(lambda: by_hand(design, real=False), repeats=20)
    tuned = best_time(lambda: by_hand(design, real=True), repeats=20)
    report(f"{design} closed form, per instance of 1,000", batch, usual, batch_target)
    report(TUNED, batch, tuned)
    report(f"{design} `solve()`", model, usual, 1 / 1.5)
    report(TUNED, model, tuned, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cpc.DesignWarning)
    compare("SRA", lambda channel: cpc.SRA(channel, error_std=ERROR_STD), 300)
    compare("WCRA", lambda channel: cpc.WCRA(channel, radius=RADIUS), 100)
