"""Closed forms against models, on seeded random shapes."""

import numpy as np
import pytest

import cvxprecode as cpc

SEEDS = np.arange(200).reshape(4, 50).tolist()


def draw(seed, *, invertible=False):
    """A channel, its amplitude and a filter: flat or long, real or complex, of any rank."""
    rng = np.random.default_rng(seed)
    taps, rx = int(rng.choice([1, 2, 3, 5, 9])), int(rng.integers(1, 4))
    tx = int(rng.integers(rx + 1, 7) if invertible else rng.integers(1, 7))
    channel = cpc.kronecker_channel(taps=taps, rx=rx, tx=tx, rng=rng)
    if seed % 3 == 0:
        channel = channel.real
    if seed % 4 == 0:  # two antennas that are the same
        channel = np.concatenate([channel, channel[..., :1]], axis=-1)
    if seed % 5 == 0 and not invertible:  # two receivers that are the same
        channel[:, -1] = channel[:, 0]
    order = int(rng.integers(0, 6)) + (rx * (taps - 1) // (tx - rx) if invertible else 0)
    amplitude = 10.0 ** rng.choice([-7, 4, rng.uniform(-7, 4)])
    filter_ = {"order": order, "delays": rng.integers(0, taps + order, rx)}
    return amplitude * channel, amplitude, filter_, rng


def assert_agree(problem):
    report = problem.verify()
    assert report.candidate.status == report.optimum.status == "optimal", problem
    assert abs(report.gap) <= 1e-6, problem
    assert report.proved
    return report.candidate


@pytest.mark.parametrize("seeds", SEEDS)
def test_bezout(seeds):
    for seed in seeds:
        channel, _, filter_, _ = draw(seed, invertible=True)
        assert_agree(cpc.Bezout(channel, **filter_))


@pytest.mark.parametrize("seeds", SEEDS)
def test_sra(seeds):
    for seed in seeds:
        channel, amplitude, filter_, rng = draw(seed)
        error_std = amplitude * rng.choice([0, 1e-5, 0.01, 0.1, 3])
        correlation = [{}, {"tap_correlation": 0.6j, "tx_correlation": 1.0}][seed % 7 == 0]
        assert_agree(cpc.SRA(channel, error_std=error_std, **filter_, **correlation))


@pytest.mark.parametrize("seeds", SEEDS)
def test_wcra_with_both_end_cases(seeds):
    ends = set()
    for seed in seeds:
        channel, amplitude, filter_, rng = draw(seed)
        radius = amplitude * rng.choice([0, 1e-3, 0.1, 0.5, 1.5, 3, 20])
        best = assert_agree(cpc.WCRA(channel, radius=radius, **filter_))
        exact = best.metrics["residual"] < 1e-20
        ends.add("zero" if not best.precoder.any() else "exact" if exact else "between")
    assert ends == {"zero", "exact", "between"}


@pytest.mark.parametrize("make", [cpc.Bezout, lambda h, **k: cpc.SRA(h, error_std=0, **k)])
def test_a_receiver_160_db_weaker_is_still_served(make):
    channel = cpc.kronecker_channel(taps=3, rx=2, tx=5, rng=0) * np.array([[1], [1e-8]])
    problem = make(channel, delays=2)
    assert problem.closed_form().metrics["residual"] < 1e-12
    assert_agree(problem)
