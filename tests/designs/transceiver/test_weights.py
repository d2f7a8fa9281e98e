"""The weighted error and the augmented complex form, against their definitions."""

import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal

WEIGHTS = np.array([5.0, 0.2, 1.0])


def improper(seed, **more):
    rng = np.random.default_rng(seed)
    rx, tx = rng.integers(2, 5, 2)
    noise, pseudo = cpc.noise_statistics(complex_normal(rng, (rx, 3)), noise=0.1, symbol_pseudo=1)
    mix = complex_normal(rng, (2, 2))
    return cpc.WidelyLinearMMSE(
        complex_normal(rng, (rx, tx)),
        streams=2,
        power=10 ** rng.uniform(-2, 2),
        noise=noise,
        noise_pseudo=pseudo,
        symbols=mix @ mix.conj().T,
        symbol_pseudo=rng.choice([0, 0.5j, 1]) * mix @ mix.T,
        **more,
    )


def test_no_precoder_has_a_smaller_weighted_error():
    rng = np.random.default_rng(0)
    channel, mix = complex_normal(rng, (3, 3)), complex_normal(rng, (3, 3))
    symbols = mix @ mix.conj().T

    def error(parts):
        precoder = (parts[:9] + 1j * parts[9:]).reshape(3, 3)
        seen = channel @ precoder * np.sqrt(4 / np.linalg.norm(precoder @ mix) ** 2)
        return np.diag(np.linalg.inv(np.linalg.inv(symbols) + seen.conj().T @ seen)).real @ WEIGHTS

    best = min(scipy.optimize.minimize(error, x).fun for x in rng.standard_normal((3, 18)))
    problem = cpc.LinearMMSE(channel, streams=3, power=4, symbols=symbols, weights=WEIGHTS)
    solution = problem.closed_form()
    assert solution.objective == pytest.approx(best, rel=1e-7)
    assert solution.metrics["stream_mse"] @ WEIGHTS == pytest.approx(best, rel=1e-7)
    assert problem.verify().proved


@pytest.mark.parametrize("seed", range(6))
def test_the_model_proves_the_weighted_formula(seed):
    problem = improper(seed, weights=WEIGHTS[:2])
    assert problem.verify().proved
    assert not problem.verify(improper(seed).closed_form())


@pytest.mark.parametrize("design", [cpc.LinearMMSE, cpc.WidelyLinearMMSE])
def test_weights_hold_under_antenna_limits(design):
    channel = 1e-6 * cpc.kronecker_channel(rx=3, tx=4, rng=1)
    weighted, scaled = (
        design(channel, streams=3, noise=1e-13, **more).subject_to(cpc.PerAntennaPower(0.2))
        for more in ({"weights": WEIGHTS}, {"symbols": np.diag(WEIGHTS)})
    )
    for solution in (weighted.solve(), weighted.closed_form()):
        assert solution.objective == pytest.approx(scaled.solve().objective, rel=2e-6)


@pytest.mark.parametrize("weights", [1, WEIGHTS[:2]])
@pytest.mark.parametrize("seed", range(10))
def test_the_augmented_complex_form_has_the_error_of_the_real_one(seed, weights):
    problem = improper(seed, weights=weights)
    augmented, real = problem.augmented(), problem.closed_form()
    assert augmented.status == "feasible"
    assert augmented.objective == pytest.approx(real.objective, rel=1e-9)
    assert augmented.metrics["power"] == pytest.approx(problem.power)


def test_the_augmented_form_takes_a_batch_and_refuses_what_the_paper_excludes():
    channels = cpc.kronecker_channel(rx=3, tx=2, batch=4, rng=0)
    channels[0] = 0
    batch = cpc.WidelyLinearMMSE(channels, streams=4, symbol_pseudo=1)
    assert batch.augmented().objective == pytest.approx(batch.closed_form().objective)
    with pytest.raises(cpc.InputError, match="assumption a4"):
        cpc.WidelyLinearMMSE(channels, streams=1, noise_pseudo=1).augmented()


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ([1, 2, 3], "streams is 2"),
        ([1, 0], "weights"),
        (np.ones((2, 2)), "shape"),
        ([1, 1e13], "1e12"),
    ],
)
def test_bad_weights_are_explained(weights, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.LinearMMSE(np.eye(2), streams=2, weights=weights)
