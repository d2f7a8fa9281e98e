import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import cvxprecode as cpc
from cvxprecode.channels.doppler import DopplerFading, doppler_channel
from cvxprecode.channels.pilots import zadoff_chu_pilots

FAST = DopplerFading(taps=4, precursors=1, doppler=150)
PILOTS = {"noise": 0.5, "pilot_energy": 10}


def block_correlation(blocks):
    return scipy.linalg.toeplitz(np.exp(-2 * (np.pi * 150 * 5e-4 * np.arange(blocks)) ** 2))


def sample_covariance(first, second):
    first, second = (np.moveaxis(x, -3, 0).reshape(x.shape[-3], -1) for x in (first, second))
    return first @ second.conj().T / first.shape[1]


def pilot_matrix(taps, tx):
    pilots = zadoff_chu_pilots(taps, tx)
    return np.array([pilots[i : i + taps][::-1].ravel() for i in range(taps * tx)]).T


@pytest.mark.parametrize("spread", [0.05, 1, 4])
def test_the_tap_covariance_is_the_integral_of_pulse_and_profile(spread):
    def integrand(delay):
        time = np.arange(-2, 9) - delay
        pulse = np.sinc(time) * np.cos(0.3 * np.pi * time) / (1 - (0.6 * time) ** 2)
        return np.outer(pulse, pulse) * np.exp(-delay / spread) / spread

    expected = scipy.integrate.quad_vec(integrand, 0, 41 * spread)[0]
    fading = DopplerFading(delay_spread=spread * 50e-9)
    np.testing.assert_allclose(fading.tap_covariance, expected, atol=1e-9)


def test_histories_have_the_covariance_of_the_model():
    history = FAST.draw(rx=2, tx=3, past=2, batch=5000, rng=0)
    for lag, correlation in enumerate(block_correlation(3)[0]):
        measured = sample_covariance(history[:, 0], history[:, lag])
        np.testing.assert_allclose(measured, correlation * FAST.tap_covariance, atol=0.01)
    one = doppler_channel(taps=4, precursors=1, rx=2, tx=3, batch=5000, rng=1)
    np.testing.assert_allclose(sample_covariance(one, one), FAST.tap_covariance, atol=0.01)


@pytest.mark.parametrize(("taps", "tx"), [(1, 1), (4, 2), (11, 3), (3, 4)])
def test_the_pilots_are_orthogonal(taps, tx):
    matrix = pilot_matrix(taps, tx)
    np.testing.assert_allclose(abs(matrix), 1)
    np.testing.assert_allclose(
        matrix @ matrix.conj().T / (taps * tx), np.eye(taps * tx), atol=1e-12
    )


@pytest.mark.parametrize("scenario", ["S1", "S2", "S3"])
def test_the_posterior_equals_the_full_matrices_of_the_appendix(scenario):
    inv = np.linalg.inv
    a = np.kron(pilot_matrix(4, 2).T * np.sqrt(10 / 8), np.eye(2))
    prior = np.kron(FAST.tap_covariance, np.eye(4))
    x = inv(0.5 * inv(prior) + a.conj().T @ a) @ a.conj().T  # (28)
    known = np.eye(3)[{"S1": [0, 1, 2], "S2": [0], "S3": [1, 2]}[scenario]]
    e, f = np.kron(known, x @ a), np.kron(known, x)  # (30)
    weight = e.conj().T @ inv(0.5 * f @ f.conj().T)
    covariance = inv(inv(np.kron(block_correlation(3), prior)) + weight @ e)  # (31)

    estimates = FAST.estimate(FAST.draw(rx=2, tx=2, past=2, rng=2), **PILOTS, rng=3)
    stacked = (known @ estimates.swapaxes(-1, -2).reshape(3, -1)).ravel()
    mean, error = FAST.posterior(estimates, scenario, **PILOTS)
    np.testing.assert_allclose(mean.swapaxes(-1, -2).ravel(), (covariance @ weight @ stacked)[:16])
    np.testing.assert_allclose(np.kron(error, np.eye(4)), covariance[:16, :16], atol=1e-10)


@pytest.mark.parametrize(("scenario", "noise"), [("S1", 0.5), ("S2", 0.5), ("S3", 0.5), ("S3", 0)])
def test_the_posterior_matches_monte_carlo(scenario, noise):
    rng = np.random.default_rng(4)
    history = FAST.draw(rx=2, tx=3, past=2, batch=5000, rng=rng)
    estimates = FAST.estimate(history, noise=noise, pilot_energy=10, rng=rng)
    mean, covariance = FAST.posterior(estimates, scenario, noise=noise, pilot_energy=10)
    error = history[:, 0] - mean
    np.testing.assert_allclose(
        sample_covariance(error, error), covariance, atol=0.025 * covariance.max()
    )
    # The error is uncorrelated with what was known, so no better estimate exists.
    used = estimates[:, 0 if scenario == "S2" else 2]
    assert abs(sample_covariance(error, used)).max() < 0.02 * np.sqrt(covariance.max())


def test_a_still_channel_is_known_from_its_past():
    fading = DopplerFading(doppler=0)
    history = fading.draw(rx=1, tx=2, past=3, rng=5)
    for scenario in ("S1", "S2", "S3"):
        mean, covariance = fading.posterior(history, scenario, noise=0)
        np.testing.assert_allclose(mean, history[0], atol=1e-12)
        np.testing.assert_allclose(covariance, 0, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DopplerFading(rolloff=30), "from 0 to 1"),
        (lambda: DopplerFading(taps=2), "precursors"),
        (lambda: FAST.estimate(np.ones((5, 2, 2)), **PILOTS), "has 5 taps"),
        (lambda: FAST.posterior(np.ones((1, 4, 2, 2)), "S3", noise=0), "past"),
        (lambda: FAST.posterior(np.ones((4, 2, 2)), noise=0), "past"),
        (lambda: FAST.posterior(np.ones((3, 4, 2, 2)), "S4", noise=0), "S1, S2, S3"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(cpc.InputError, match=message):
        call()
