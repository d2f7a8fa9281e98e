"""RobustMinPower, against worst errors that a general optimiser finds, and known optima."""

import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc
from tests.designs.multiuser.draws import draw, power


def sinr(row, w, user):
    gains = np.abs(row @ w) ** 2
    return gains[user] / (1 + np.delete(gains, user).sum())


def least_sinr(row, radius, w, user):
    """The least that a search over the errors of that norm finds, at unit noise."""

    def value(x):
        return np.log(sinr(row + radius * x.view(complex) / np.linalg.norm(x), w, user))

    starts = np.random.default_rng(0).standard_normal((6, 2 * len(row)))
    return np.exp(min(scipy.optimize.minimize(value, start, tol=1e-7).fun for start in starts))


def test_one_user_gets_a_matched_filter_for_its_shrunken_channel():
    found = cpc.RobustMinPower([[1, 1j, 0.5]], sinr=1, radius=0.3).solve()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(1 / (1.5 - 0.3) ** 2, rel=1e-6)


def test_one_antenna_is_min_power_on_the_weakest_channels():
    found = cpc.RobustMinPower([[2j], [-1]], sinr=[0.5, 0.3], radius=[0.5, 0.1]).solve()
    expected = cpc.MinPower([[1.5], [0.9]], sinr=[0.5, 0.3]).closed_form()
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


USERS, PROTECTED = draw(3, 4), draw(1, 4, 9)
TARGETS, RADII = np.array([2, 5, 1]), np.array([0.1, 0.05, 0.2])
PROBLEM = cpc.RobustMinPower(1e-6 * USERS, sinr=TARGETS, radius=1e-6 * RADII, noise=1e-12)
LIMITS = {
    "none": ([], lambda w: 0),
    "antennas": (cpc.PerAntennaPower(1.2), lambda w: power(w, 1).max() / 1.2),
    "receiver": (cpc.InterferenceLimit(PROTECTED, 0.5), lambda w: power(PROTECTED @ w) / 0.5),
    "off": (cpc.AntennasOff([1]), lambda w: 1e30 * power(w[1])),
    "peak": (cpc.PeakAmplitude(0.9), lambda w: np.abs(w).max() / 0.9),
    "floor": (cpc.MinReceivedPower(PROTECTED, 12), lambda w: 12 / power(PROTECTED @ w)),
}


@pytest.mark.parametrize("kind", LIMITS)
def test_each_target_is_met_under_the_worst_error_and_no_more(kind):
    constraint, usage = LIMITS[kind]
    found = PROBLEM.subject_to(constraint).solve()
    assert found.status == "optimal"
    assert usage(found.precoder) <= 1 + 1e-6
    assert kind == "none" or usage(PROBLEM.solve().precoder) > 1.01
    worst = np.array([least_sinr(USERS[k], RADII[k], found.precoder, k) for k in range(3)])
    assert (worst / TARGETS).min() == pytest.approx(1, abs=1e-6)
    assert found.metrics["worst_sinr"] == pytest.approx(worst, rel=1e-6)


def test_knowing_the_worst_errors_in_advance_saves_no_power():
    """MinPower on any channel within the radius is a lower bound that needs no S-lemma."""
    found = PROBLEM.solve()
    errors = 1e6 * found.metrics["worst_channel_error"]
    assert (power(errors, 1) <= RADII**2 * (1 + 1e-12)).all()
    told = cpc.MinPower(USERS + errors, sinr=TARGETS).closed_form()
    assert told.objective == pytest.approx(found.objective, rel=1e-6)
    assert told.prices["sinr"] == pytest.approx(found.prices["sinr"], rel=1e-3)


def test_the_worst_error_of_zero_forcing_leaves_the_nulls():
    """The estimate has no part along the most harmful error: a trust region's hard case."""
    w = 30 * np.linalg.pinv(USERS)
    found = PROBLEM.evaluate(w).metrics
    for k, error in enumerate(1e6 * found["worst_channel_error"]):
        assert found["worst_sinr"][k] == pytest.approx(least_sinr(USERS[k], RADII[k], w, k))
        assert found["worst_sinr"][k] == pytest.approx(sinr(USERS[k] + error, w, k))
    apart = cpc.RobustMinPower(np.eye(2), sinr=1, radius=0.3).evaluate(30 * np.eye(2))
    expected = least_sinr(np.array([1, 0j]), 0.3, 30 * np.eye(2), 0)
    assert apart.metrics["worst_sinr"] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("tx", "target"), [(3, 2), (3, 1e4), (128, 100)])
def test_without_an_error_it_is_min_power(tx, target):
    found = cpc.RobustMinPower(draw(3, tx), sinr=target, radius=0).solve()
    expected = cpc.MinPower(draw(3, tx), sinr=target).closed_form()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


def test_the_design_for_the_estimate_alone_fails():
    def trusting(problem):
        return cpc.MinPower(problem.channel, sinr=problem.sinr, noise=problem.noise).closed_form()

    assert "violates sinr" in PROBLEM.verify(trusting(PROBLEM).precoder).reason
    case = PROBLEM.falsify(lambda one: trusting(one).precoder, trials=3, rng=0).counterexample
    assert case.channel.shape[-2:] == (1, 1)


def test_spare_power_is_explained_as_slack_in_the_targets():
    parts = PROBLEM.verify(1.1 * PROBLEM.solve().precoder).explain()
    assert parts.slackness["sinr"] == pytest.approx(parts.loss, rel=1e-2)


def test_the_plot_shows_the_sinr_with_and_without_the_error():
    found = PROBLEM.solve()
    nominal, worst = (10 ** (line.get_ydata() / 10) for line in found.plot().axes[0].lines)
    assert nominal == pytest.approx([sinr(USERS[k], found.precoder, k) for k in range(3)])
    assert worst == pytest.approx(TARGETS, rel=1e-5)


@pytest.mark.parametrize(
    ("channel", "target", "radius", "message"),
    [
        ([[3, 4]], 1, 5, "cancel all that reaches user 0"),
        (np.eye(2), 10, 0.5, "for every error within the radius"),
        ([[1], [2]], 2, 0.1, "users 0"),
    ],
)
def test_targets_out_of_reach_are_proved_so(channel, target, radius, message):
    with pytest.raises(cpc.InfeasibleError, match=message):
        cpc.RobustMinPower(channel, sinr=target, radius=radius).solve()


@pytest.mark.parametrize(("radius", "message"), [(-1, "radius"), ([0.1, 0.1], "3 users")])
def test_a_bad_radius(radius, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.RobustMinPower(USERS, sinr=1, radius=radius)
