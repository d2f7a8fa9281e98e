"""Successive cancellation, against theory and against a detector written symbol by symbol."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxprecode as cpc
from cvxprecode.simulation.modulation import Constellation
from cvxprecode.simulation.receivers import successive_receiver

CLOSE = 0.04  # a power measured on 20,000 symbols has a relative deviation of at most 1%


def run(solution, **options):
    return cpc.simulate(solution, **{"symbols": 20_000, "confidence": 0.999, "rng": 0, **options})


def narrow(batch=(), streams=3):
    channel = cpc.kronecker_channel(rx=4, tx=4, batch=batch, rng=1)
    return cpc.Wideband(channel, fft_size=1, streams=streams, noise=1e-3)


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "4ask", "msk"])
def test_gmd_gives_every_stream_the_geometric_mean(modulation):
    problem = narrow(2)
    gains = np.linalg.svd(problem.channel[:, 0], compute_uv=False)[:, :3] ** 2
    result = run(problem.gmd(), receiver="zf-sic", modulation=modulation)
    mean = gains.prod(axis=-1) ** (1 / 3) / problem.noise
    assert_allclose(result.sinr[:, 0], np.outer(mean, np.ones(3)), rtol=CLOSE)


def test_gmd_and_qrd_need_cancellation_to_beat_the_eigenvectors():
    problem = narrow(400, streams=4)

    def ber(solution, receiver):
        return run(solution, snr_db=16, receiver=receiver, symbols=100, confidence=0.95).ber

    plain = ber(problem.closed_form(), "zf")
    assert ber(problem.gmd(), "zf").high > plain.low
    assert ber(problem.gmd(), "zf-sic").high < plain.low / 5
    assert ber(problem.qrd(), "zf-sic").high < ber(problem.qrd(), "zf").low


def test_mmse_with_cancellation_reaches_the_log_determinant():
    channel = cpc.kronecker_channel(taps=3, rx=4, tx=4, rng=2)
    solution = cpc.Wideband(channel, fft_size=4, streams=3).closed_form()
    result = run(solution, snr_db=[20, 30], receiver="mmse-sic")
    response = np.fft.fft(channel, 4, axis=0) @ solution.precoder
    modes = np.linalg.svd(response, compute_uv=False) ** 2
    expected = [np.log2(1 + snr / 3 * modes).sum(axis=-1).mean() for snr in (100, 1000)]
    assert_allclose(result.rate.value, expected, rtol=2e-3)
    assert np.all(run(solution, snr_db=[20, 30], receiver="mmse").rate.high < result.rate.low)


def test_the_order_is_the_best_of_all_for_the_weakest_stream():
    response = cpc.kronecker_channel(rx=4, tx=4, batch=20, rng=3)
    receiver, _, _ = successive_receiver("zf", response, None)
    weakest = [
        np.abs(np.diagonal(np.linalg.qr(response[:, 0][..., order], "r"), 0, 1, 2)).min(axis=-1)
        for order in itertools.permutations(range(4))
    ]
    assert_allclose(1 / np.linalg.norm(receiver, axis=-1).max(axis=-1), np.max(weakest, axis=0))


def test_wrong_decisions_spread_as_in_a_plain_detector():
    channel, noise, rng = np.array([[1, 0.9], [0, 0.7]]), 0.5, np.random.default_rng(4)
    sent = rng.choice([-1, 1], (2, 400_000))
    received = channel @ sent + np.sqrt(noise / 2) * rng.standard_normal(sent.shape)
    second = np.sign(received[1])
    first = np.sign(received[0] - 0.9 * second)
    expected = np.mean([first, second] != sent)
    without_spreading = Constellation(2).error_rate(np.array([1, 0.49]) / noise).mean()

    solution = cpc.Wideband(channel, fft_size=1, streams=2).evaluate(np.eye(2))
    ber = run(solution, noise=noise, receiver="zf-sic", modulation="bpsk", symbols=200_000).ber
    assert without_spreading < ber.low < expected < ber.high


@pytest.mark.parametrize("receiver", ["zf-sic", "mmse-sic"])
def test_streams_that_are_off_change_nothing(receiver):
    solution = cpc.Capacity(cpc.kronecker_channel(rx=2, tx=4, rng=1), power=5).closed_form()
    rate = run(solution, receiver=receiver).rate
    assert rate.low < solution.objective < rate.high
