from dataclasses import KW_ONLY

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import cvxprecode as cpc
from cvxprecode.numerics.convolution import convolution_matrix, convolve
from cvxprecode.simulation.figures.partial_response import error_terms
from cvxprecode.simulation.modulation import Constellation, modulo_error_rate

# A power measured on 20,000 symbols has a relative deviation of at most 1%.
CLOSE = 0.04


def run(solution, **options):
    return cpc.simulate(solution, **{"symbols": 20_000, "confidence": 0.999, "rng": 0, **options})


def covers(estimate, value):
    return np.all((estimate.low <= value) & (value <= estimate.high))


def taps(batch=(), **sizes):
    return cpc.kronecker_channel(**{"taps": 3, "rx": 2, "tx": 4, **sizes}, batch=batch, rng=1)


def flat(batch=(), **sizes):
    return taps(batch, **{"taps": 1, **sizes})


@pytest.mark.parametrize("batch", [(), (2, 1, 2)])
@pytest.mark.parametrize(
    "pose",
    [
        lambda h: cpc.Bezout(h, delays=[1, 3]),
        lambda h: cpc.SRA(h, error_std=0.5, delays="best"),
        lambda h: cpc.WCRA(h, radius=2, order=1, delays=1),
    ],
)
def test_fir_designs_match_their_metrics(pose, batch):
    solution = pose(taps(batch)).closed_form()
    result, metrics = run(solution, noise=0.05), solution.metrics
    assert_allclose(result.draw_mse, metrics["residual"] / 2 + 0.05, rtol=CLOSE)
    response = convolve(taps(batch), solution.precoder)
    wanted = (np.abs(response) ** 2).sum(axis=(-1, -3)) - metrics["residual_isi"]
    assert_allclose(result.sinr, wanted / (metrics["residual_isi"] + 0.05), rtol=CLOSE, atol=1e-12)


def test_structured_wcra_is_an_fir_link():
    solution = cpc.StructuredWCRA(taps(taps=2, rx=1, tx=2), radius=0.5).solve()
    assert covers(run(solution, noise=0.1).mse, solution.metrics["residual"] + 0.1)


def test_sra_objective_is_the_mean_error_over_true_channels():
    known = taps()
    solution = cpc.SRA(known, error_std=0.3).closed_form()
    true = known + 0.3 * cpc.kronecker_channel(taps=3, rx=2, tx=4, batch=2000, rng=5)
    result = run(solution, channel=true, noise=0, symbols=50)
    assert covers(result.mse, solution.objective / 2)
    assert result.mse.high < 1.15 * result.mse.low


def test_only_a_tracking_receiver_follows_a_turned_channel():
    solution = cpc.Bezout(taps()).closed_form()
    turned = {"channel": -2 * taps(), "snr_db": 40, "modulation": "16qam", "symbols": 500}
    assert run(solution, **turned).ber.value > 0.4
    assert run(solution, track_gain=True, **turned).errors == 0


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
@pytest.mark.parametrize("batch", [(), (2,)])
def test_block_designs_match_their_metrics(design, batch):
    channel, true = (
        cpc.exponential_channel(taps=3, rx=2, tx=4, batch=batch, rng=k) for k in (0, 1)
    )
    solution, powers, noise = design(channel, block=6).closed_form(), [30, 80], [1, 0.5]
    for used in (channel, channel + 0.3 * true):
        expected = cpc.block_metrics(
            used, solution.precoder, solution.receiver, powers=powers, noise=noise
        )
        result = run(solution, channel=used, powers=powers, noise=noise)
        assert_allclose(result.sinr, expected["sinr"], rtol=CLOSE)
        assert covers(result.rate, np.mean(expected["sum_rate"]))


def test_jpbd_with_an_allocation_has_the_ber_of_gaussian_noise():
    channel = cpc.exponential_channel(taps=3, rx=2, tx=4, rng=0) * np.array([[1], [1e-3]])
    solution = cpc.JPBD(channel, block=6).closed_form()
    allocation = cpc.SumRate.for_precoder(solution, power=50).closed_form()
    assert allocation.powers[1] == 0
    result = run(solution, powers=allocation, snr_db=10 * np.log10(50), modulation=16)
    assert result.bits == 4 * 20_004  # whole blocks, to the one user that is served
    assert covers(result.ber, Constellation(16).error_rate(allocation.metrics["sinr"][0]))


INTERFERENCE = dict(
    zip(
        ("noise", "noise_pseudo"),
        cpc.noise_statistics(flat(rx=3, tx=2).conj(), noise=0.05, symbol_pseudo=1),
        strict=True,
    )
)
CORRELATED = np.array([[2, 0.5j], [-0.5j, 1]])


@pytest.mark.parametrize(
    ("design", "arguments"),
    [
        (cpc.LinearMMSE, {"noise": 0.3}),
        (cpc.LinearMMSE, {"noise": INTERFERENCE["noise"], "symbols": CORRELATED}),
        (cpc.WidelyLinearMMSE, INTERFERENCE),
        (cpc.WidelyLinearMMSE, {"symbol_pseudo": 1, "streams": 5}),
        (cpc.WidelyLinearMMSE, {"symbol_pseudo": 1j, **INTERFERENCE}),
        (cpc.WidelyLinearMMSE, {"symbols": CORRELATED, "symbol_pseudo": 0.4, **INTERFERENCE}),
    ],
)
def test_mmse_designs_match_their_objective(design, arguments):
    problem = design(flat(2, rx=3), **{"streams": 2, "power": 4, **arguments})
    solution = problem.closed_form()
    result = run(solution)
    assert_allclose(result.draw_mse, solution.objective / problem.streams, rtol=CLOSE)
    if "symbols" not in arguments:
        assert_allclose(result.sinr, solution.metrics["sinr"], rtol=CLOSE)


@pytest.mark.parametrize("design", [cpc.LinearMMSE, cpc.WidelyLinearMMSE])
def test_mmse_decisions_are_unbiased(design):
    """On a scalar channel the decisions are those of plain QAM, part by part."""
    improper = {"noise_pseudo": 0.1} if design is cpc.WidelyLinearMMSE else {}
    solution = design([[1.0]], streams=1, noise=0.2, **improper).closed_form()
    sinr = solution.metrics["sinr"]
    if improper:
        sent = solution.precoder[0].item(), solution.precoder[1].item()
        parts = np.array([sent[0] + sent[1], 1j * (sent[0] - sent[1])])
        sinr = parts.real**2 / 0.3 + parts.imag**2 / 0.1
    assert covers(run(solution, modulation=16).ber, Constellation(16).error_rate(sinr).mean())


def test_wideband_matches_its_metrics():
    problem = cpc.Wideband(taps(2, rx=3), fft_size=8, subcarriers=[1, 2, 6], streams=2, noise=2)
    solution = problem.closed_form()
    result, snr = run(solution, modulation="bpsk"), solution.metrics["snr"]
    assert_allclose(result.sinr, snr, rtol=CLOSE)
    assert result.rate.value == pytest.approx(solution.metrics["capacity"].mean(), rel=0.01)
    assert_allclose(result.draw_ber, ndtr(-np.sqrt(2 * snr)).mean(axis=(1, 2)), atol=1.5e-3)


@pytest.mark.parametrize("route", ["closed_form", "solve"])
@pytest.mark.parametrize(
    "problem",
    [
        cpc.Capacity(flat(rx=3), power=0.5),
        cpc.BlockDiagonalization(flat(rx=4, tx=5), user_antennas=2, power=2),
    ],
)
def test_water_filling_reaches_its_rate_on_the_streams_that_are_on(problem, route):
    result = run(getattr(problem, route)())
    best = problem.closed_form()
    assert covers(result.rate, best.objective)
    assert result.bits == 40_000 * best.precoder.any(axis=0).sum() < 40_000 * 4


@pytest.mark.parametrize("route", ["closed_form", "solve"])
def test_zero_forcing_separates_only_the_streams_that_are_on(route):
    solution = getattr(cpc.Capacity(flat(), power=5), route)()
    assert covers(run(solution, receiver="zf").rate, solution.objective)


def test_users_cannot_cancel_interference_with_each_others_antennas():
    solution = cpc.BlockDiagonalization(np.eye(2), user_antennas=1, power=2).closed_form()
    result = run(solution, channel=[[1, 0.5], [0.5, 1]], noise=0.01)
    assert_allclose(result.sinr, 1 / 0.26, rtol=CLOSE)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_multi_user_beams_reach_their_targets(unit):
    channel, noise = unit * flat(2, rx=3), unit**2 * np.array([1, 2, 0.5])
    result = run(cpc.MinPower(channel, sinr=[1, 4, 9], noise=noise).closed_form())
    assert_allclose(result.sinr, [[1, 4, 9]] * 2, rtol=CLOSE)
    assert_allclose(result.draw_mse, (1 + 1 / 4 + 1 / 9) / 3, rtol=CLOSE)
    balanced = cpc.MaxMinSINR(channel, power=5, noise=noise).closed_form()
    assert_allclose(run(balanced).sinr.T, [balanced.objective] * 3, rtol=CLOSE)


@pytest.mark.parametrize("arguments", [{"feedback_taps": 2}, {"target": "identity"}])
def test_partial_response_matches_its_objective_and_exact_ber(arguments):
    channel = cpc.doppler_channel(rx=2, tx=2, batch=2, rng=0)
    solution = cpc.PartialResponse(channel, noise=0.1, order=8, delay=6, **arguments).closed_form()
    assert_allclose(run(solution).draw_mse, solution.objective, rtol=CLOSE)
    true = channel + 0.1 * cpc.doppler_channel(rx=2, tx=2, batch=2, rng=1)
    exact = modulo_error_rate(*error_terms(solution, true)).mean(axis=-1)
    assert_allclose(
        run(solution, channel=true).draw_ber, exact, atol=4 * np.sqrt(exact.max() / 8e4)
    )


def test_partial_response_is_error_free_at_high_snr():
    solution = cpc.PartialResponse(taps(tx=2), noise=1e-6, order=20, feedback_taps=2).closed_form()
    assert solution.target[1:].any()
    assert run(solution, modulation=64, symbols=500).errors == 0


class Filter(cpc.Problem):
    """A user's design that fixes only its precoder's shape."""

    channel: cpc.Channel
    _: KW_ONLY
    shape: tuple

    def _objective(self, precoder):
        return np.sum(np.abs(precoder) ** 2)

    def _model(self):
        precoder = cp.Variable(self.shape)
        return cpc.Formulation(cp.Minimize(cp.sum_squares(precoder)), precoder=precoder)


def own_design(channel, precoder):
    return Filter(channel, shape=precoder.shape).evaluate(precoder)


def test_a_users_filter_is_detected_at_its_strongest_delay():
    precoder = np.linalg.pinv(convolution_matrix(taps(), 3))[:, [4, 3]].reshape(3, 4, 2)
    result = run(own_design(taps(), precoder), noise=0.1)
    assert_allclose(result.sinr, 10, rtol=CLOSE)


def test_a_users_matrix_gets_the_receiver_that_is_asked_for():
    channel, precoder = flat(rx=3)[0], np.eye(4)[:, :2]
    gram, solution = (
        (channel @ precoder).conj().T @ channel @ precoder,
        own_design(channel, precoder),
    )
    noise = 2 / np.array([1, 10])[:, None, None]
    mmse = 1 / np.linalg.inv(np.eye(2) + gram / noise).diagonal(0, 1, 2).real - 1
    assert_allclose(run(solution, snr_db=[0, 10]).sinr, mmse, rtol=CLOSE)
    forced = 1 / np.linalg.inv(gram / noise).diagonal(0, 1, 2).real
    assert_allclose(run(solution, snr_db=[0, 10], receiver="zf").sinr, forced, rtol=CLOSE)


def test_noise_from_a_function():
    def impulses(rng, shape):
        return -10.0 * (rng.random(shape) < 0.1)

    result = run(cpc.Bezout([[1.0]]).closed_form(), noise=impulses, modulation="bpsk")
    assert covers(result.ber, 0.05)
    assert covers(result.mse, 10)


def test_a_silent_precoder_guesses():
    result = run(cpc.WCRA(taps(), radius=100).closed_form(), snr_db=10)
    assert covers(result.ber, 0.5)
    assert (result.rate.value, result.mse.value) == (0, pytest.approx(1))


def test_seeds_repeat_and_one_symbol_is_enough():
    solution = cpc.Bezout(taps()).closed_form()
    first, again, other = (run(solution, snr_db=0, symbols=99, rng=seed) for seed in (1, 1, 2))
    assert str(first) == str(again) != str(other)
    assert run(solution, snr_db=0, symbols=1).ber[1:] == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no noise of its own"),
        ({"noise": 1, "snr_db": 3}, "not both"),
        ({"noise": -1}, "negative"),
        ({"noise": [1, 2, 3]}, "give snr_db a list"),
        ({"noise": lambda rng, shape: np.ones(3)}, "returned the shape"),
        ({"snr_db": [[1]]}, "list of numbers"),
        ({"snr_db": 0, "symbols": 0}, "at least 1"),
        ({"snr_db": 0, "confidence": 95}, "probability"),
        ({"snr_db": 0, "channel": np.ones((4, 2))}, "same antennas"),
        ({"snr_db": 0, "channel": taps(2)}, "Make them equal"),
        ({"snr_db": 0, "receiver": "zf"}, "its own receiver"),
        ({"snr_db": 0, "receiver": "ml"}, "direct, zf, mmse"),
        ({"snr_db": 0, "powers": 2}, "holds its powers"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.simulate(cpc.Bezout(taps(3)).closed_form(), **options)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: cpc.Bezout(taps()), {}, "Give a Solution"),
        (lambda: cpc.SumRate([1, 2]).closed_form(), {}, "no precoder"),
        (lambda: cpc.EBD(taps(), block=4).closed_form(), {"channel": taps(taps=4)}, "guard"),
        (lambda: cpc.PartialResponse(taps(), noise=1).closed_form(), {"modulation": 2}, "QAM"),
        (
            lambda: cpc.WidelyLinearMMSE(flat(), streams=2, symbol_pseudo=1).closed_form(),
            {"modulation": "qpsk"},
            "real symbols",
        ),
        (lambda: cpc.Wideband(taps(), fft_size=4, streams=3).closed_form(), {}, "cannot separate"),
        (lambda: own_design(taps(), np.ones((4, 1))), {}, "has 3 taps"),
    ],
)
def test_links_that_cannot_be_made(make, options, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.simulate(make(), snr_db=0, **options)
