"""Zero forcing, regularised zero forcing and maximum ratio against their formulas."""

import numpy as np
import pytest

import cvxprecode as cpc

CHANNELS = 1e-6 * cpc.kronecker_channel(rx=3, tx=5, batch=4, rng=0)
POWER, NOISE = 2.0, 1e-12

BASELINES = [
    (cpc.zero_forcing, {}, np.linalg.pinv),
    (
        cpc.regularized_zero_forcing,
        {"noise": NOISE},
        lambda h: h.conj().T @ np.linalg.inv(h @ h.conj().T + 3 * NOISE / POWER * np.eye(3)),
    ),
    (cpc.maximum_ratio, {}, lambda h: h.conj().T),
]


@pytest.mark.parametrize("equal_power", [False, True])
@pytest.mark.parametrize(("baseline", "more", "formula"), BASELINES)
def test_each_is_its_formula_at_the_given_power(baseline, more, formula, equal_power):
    found = baseline(CHANNELS, power=POWER, equal_power=equal_power, **more)
    for channel, precoder in zip(CHANNELS[:, 0], found, strict=True):
        expected = formula(channel)
        if equal_power:
            expected = expected / np.linalg.norm(expected, axis=0)
        expected = expected * np.sqrt(POWER) / np.linalg.norm(expected)
        np.testing.assert_allclose(precoder, expected, atol=1e-12)
        alone = baseline(channel, power=POWER, equal_power=equal_power, **more)
        np.testing.assert_allclose(alone, expected, atol=1e-12)


def test_each_is_a_candidate_that_max_min_sinr_beats():
    problem = cpc.MaxMinSINR(CHANNELS, power=POWER, noise=NOISE)
    best = problem.closed_form().objective
    for baseline, more, _ in BASELINES:
        other = problem.evaluate(baseline(CHANNELS, power=POWER, **more))
        assert (other.status == "feasible").all()
        assert (other.objective < best).all()


@pytest.mark.parametrize("channel", [[[1, 2], [2, 4]], [[1], [2]], [[1, 2], [0, 0]]])
def test_zero_forcing_of_dependent_users_points_to_the_regularised_one(channel):
    with pytest.raises(cpc.InfeasibleError, match=r"No zero-forcing .* regularized_zero_forcing"):
        cpc.zero_forcing(channel)
    assert np.linalg.norm(cpc.regularized_zero_forcing(channel)) == pytest.approx(1)


@pytest.mark.parametrize("baseline", [cpc.regularized_zero_forcing, cpc.maximum_ratio])
def test_a_user_with_no_channel_gets_no_power(baseline):
    precoder = baseline(CHANNELS[0, 0] * [[1], [0], [1]], equal_power=True)
    np.testing.assert_allclose(np.linalg.norm(precoder, axis=0) ** 2, [0.5, 0, 0.5])
    with pytest.raises(cpc.InputError, match="channel is zero"):
        baseline(np.zeros((2, 2)))


@pytest.mark.parametrize("baseline", [one[0] for one in BASELINES])
def test_bad_arguments_are_explained(baseline):
    with pytest.raises(cpc.InputError, match="frequency_response"):
        baseline(np.ones((2, 2, 2)))
    with pytest.raises(cpc.InputError, match="power"):
        baseline(np.eye(2), power=0)
    with pytest.raises(cpc.InputError, match="True or False"):
        baseline(np.eye(2), equal_power="no")
