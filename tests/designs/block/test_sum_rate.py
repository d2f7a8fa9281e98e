"""Power allocation by both routes, against bisection on the rate's own derivative."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc

ROUTES = ["closed_form", "solve"]
SIGNAL = np.array([5, 3, 1, 0.1])


def rates(powers, signal, isi, noise):
    return np.log1p(signal * powers / (isi * powers + noise)) / np.log(2)


def optimum(signal, isi, noise, power, lower=0.0, upper=np.inf):
    """The powers at which all users not at a limit gain equally from one more unit."""

    def taken(log_price):
        low, high = lower + 0 * signal, np.minimum(upper, power) + 0 * signal
        for _ in range(60):
            p = (low + high) / 2
            slope = signal * noise / (((signal + isi) * p + noise) * (isi * p + noise))
            low, high = np.where(slope > np.exp(log_price), [p, high], [low, p])
        return low

    if taken(-100).sum() <= power:
        return taken(-100)
    powers = taken(scipy.optimize.brentq(lambda x: taken(x).sum() - power, -100, 100, xtol=1e-14))
    return powers * power / powers.sum()


@pytest.mark.parametrize("route", ROUTES)
def test_without_isi_it_is_water_filling(route):
    solution = getattr(cpc.SumRate(1, noise=[1, 4, 6, 3], power=10), route)()
    assert solution.powers == pytest.approx([5, 2, 0, 3], abs=1e-3 if route == "solve" else 0)
    assert solution.objective == pytest.approx(np.log2(6 * 1.5 * 2), rel=1e-7)
    assert solution.prices["power"] == pytest.approx(1 / (6 * np.log(2)), rel=1e-3)


@pytest.mark.parametrize("snr_db", [-20, 0, 20, 40, 60, 80])
def test_right_at_every_snr_isi_ratio_and_unit(snr_db):
    rng, switched_off = np.random.default_rng(snr_db + 20), 0
    for leak, unit in itertools.product((0, 1e-12, 1e-8, 1e-4, 0.1, 2), (1, 1e-13)):
        power = 10 ** rng.uniform(-3, 3)
        signal = unit * 10 ** (snr_db / 10) / power * np.append(10 ** rng.uniform(-2, 0, 4), 0)
        isi = leak * signal * np.append(1, rng.random(4))
        expected = optimum(signal, isi, unit, power)
        switched_off += (expected[:4] == 0).sum()
        best = rates(expected, signal, isi, unit).sum()
        report = cpc.SumRate(signal, isi=isi, noise=unit, power=power).verify()
        assert report.proved
        for solution in (report.candidate, report.optimum):
            assert solution.status == "optimal"
            assert rates(solution.powers, signal, isi, unit).sum() == pytest.approx(best, rel=1e-6)
            assert solution.bound >= best * (1 - 1e-9)
        np.testing.assert_allclose(report.candidate.powers, expected, atol=1e-9 * power)
    assert switched_off or snr_db > 0


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("unit", [1, 1e-13])
def test_limits_and_their_prices(route, unit):
    def best(rate=0.1, cap=1.3, power=3.9):
        sinr = 2**rate - 1
        powers = optimum(SIGNAL, 0.1, 1, power, sinr / (SIGNAL - 0.1 * sinr), cap)
        return rates(powers, SIGNAL, 0.1, 1).sum()

    problem = cpc.SumRate(SIGNAL, isi=0.1, noise=unit, power=3.9 * unit)
    solution = getattr(problem.subject_to(cpc.MinRate(0.1), cpc.PerUserPower(1.3 * unit)), route)()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best(), rel=1e-6)
    assert solution.powers.max() == pytest.approx(1.3 * unit, rel=1e-6, abs=0)
    assert rates(solution.powers, SIGNAL, 0.1, unit).min() == pytest.approx(0.1, rel=1e-6)
    slopes = {
        "power": (best(power=3.9001) - best(power=3.8999)) / 2e-4 / unit,
        "MinRate": (best(rate=0.0999) - best(rate=0.1001)) / 2e-4,
        "PerUserPower": (best(cap=1.3001) - best(cap=1.2999)) / 2e-4 / unit,
    }
    assert min(slopes.values()) > 0.01
    assert solution.prices == pytest.approx(slopes, rel=5e-3)


def test_random_limits_agree_by_both_routes():
    rng = np.random.default_rng(0)
    for _ in range(30):
        users, power = rng.integers(1, 6), 10 ** rng.uniform(-13, 3)
        signal = 10 ** (rng.uniform(-2, 8) + rng.uniform(-2, 0, users)) / power
        isi = signal * rng.choice([0, 1e-9, 1e-3, 2], users)
        lower = power / users * rng.random(users) * (rng.random(users) < 0.5)
        upper = lower + power * rng.random(users) * (rng.random(users) < 0.9)
        problem = cpc.SumRate(signal, isi=isi, power=power).subject_to(
            cpc.MinRate(0.999 * rates(lower, signal, isi, 1)), cpc.PerUserPower(upper)
        )
        report = problem.verify()
        assert report.proved
        assert abs(report.gap) < 1e-6
        assert report.candidate.status == report.optimum.status == "optimal"


@pytest.mark.parametrize("top", [2e-3, 0.099, 0.101, 1])
def test_the_bound_holds_for_users_far_apart(top):
    """Around the SINR at which the model changes its form of the logarithm."""
    signal = top * np.array([1, 0.4, 1e-2, 1e-3, 1.4e-5, 7e-6, 5e-6, 6e-8])
    solution = cpc.SumRate(signal, power=25).subject_to(cpc.PerUserPower(1)).solve()
    best = rates(1, signal, 0, 1).sum()
    assert solution.status == "optimal"
    assert best * (1 - 1e-8) <= solution.bound <= best * (1 + 1e-6)


def test_a_least_rate_that_takes_little_power_is_still_met():
    signal = np.array([6.5e-3, 0.48, 9.4e-7])
    solution = cpc.SumRate(signal).subject_to(cpc.MinRate(2e-7)).solve()
    assert solution.status == "optimal"
    assert rates(solution.powers, signal, 0, 1).min() == pytest.approx(2e-7, rel=1e-6, abs=0)


@pytest.mark.parametrize("route", ROUTES)
def test_conflicts_are_named(route):
    problem = cpc.SumRate(SIGNAL, isi=0.1, power=100)
    limited = problem.subject_to(cpc.MinRate(0.5), cpc.PerUserPower(1), cpc.TotalPower(90))
    with pytest.raises(cpc.InfeasibleError) as caught:
        getattr(limited, route)()
    assert set(caught.value.constraints) == {"MinRate", "PerUserPower"}
    needed = (2**0.5 - 1) / (0.1 - 0.1 * (2**0.5 - 1))
    assert caught.value.moves["PerUserPower"] == pytest.approx(needed - 1, rel=1e-3)
    with pytest.raises(cpc.InfeasibleError, match="MinRate"):
        getattr(problem.subject_to(cpc.MinRate(1.5)), route)()  # ISI holds the last user to 1


@pytest.mark.parametrize("gain", [1e-3, 100])
@pytest.mark.parametrize("kind", [cpc.MinRate, cpc.PerUserPower, cpc.TotalPower])
def test_a_sweep_through_the_model_follows_the_limit(kind, gain):
    problem = cpc.SumRate(gain * SIGNAL, isi=0.1 * gain, power=4).subject_to(kind(1))
    unit = rates(1, 0.1 * gain, 0.1 * gain, 1) if kind is cpc.MinRate else 3
    values = unit * np.array([0.3, 0.01, 1, 0.6])
    model, formula = (problem.sweep(kind.__name__, values, route=r) for r in ("model", "auto"))
    assert set(model.status) == {"optimal"}
    np.testing.assert_allclose(model.objective, formula.objective, rtol=1e-6)


def test_functions_and_penalties():
    problem = cpc.SumRate(SIGNAL, isi=0.1, power=4)
    named = problem.subject_to(cpc.MinRate(0.1), cpc.PerUserPower(1.3)).closed_form()
    own = problem.subject_to(lambda v: [v.rates >= 0.1, v.powers <= 1.3])
    assert own.solve().objective == pytest.approx(named.objective, rel=1e-6)
    with pytest.raises(cpc.NoClosedFormError, match="solve"):
        own.closed_form()
    smaller = problem.subject_to(cpc.TotalPower(1)).closed_form()
    price = smaller.prices["TotalPower"]
    charged = problem.with_penalty(lambda v: price * cp.sum(v.powers)).solve()
    assert charged.objective == pytest.approx(smaller.objective - price, rel=1e-6)


def test_antenna_limits_say_what_to_use():
    for limit in (cpc.PerAntennaPower(1), cpc.PeakAmplitude(1), cpc.AntennasOff([0])):
        with pytest.raises(cpc.InputError, match="use PerUserPower or TotalPower"):
            cpc.SumRate(SIGNAL).subject_to(limit)


def test_a_batch_of_gains_and_budgets():
    signals, budgets = np.stack([SIGNAL, SIGNAL[::-1] / 2]), np.array([0.1, 1, 10])
    powers = cpc.SumRate(signals, isi=0.2, power=budgets[:, None]).closed_form().powers
    for row, column in np.ndindex(3, 2):
        expected = optimum(signals[column], 0.2, 1, budgets[row])
        np.testing.assert_allclose(powers[row, column], expected, atol=1e-9)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
def test_for_precoder_maximises_the_rate_of_the_link(design):
    channels = cpc.exponential_channel(taps=3, rx=2, tx=4, batch=2, rng=0) * [[1], [0.3]]
    solution, noise = design(channels, block=6).closed_form(), [0.1, 0.2]
    best = cpc.SumRate.for_precoder(solution, noise=noise, power=5).closed_form()
    share = np.linspace(0, 5, 2001)
    grid = np.stack([share, 5 - share], axis=-1)[:, None]
    link = cpc.block_metrics(
        channels, solution.precoder, solution.receiver, powers=grid, noise=noise
    )
    found = best.objective * solution.metrics["guard_factor"]
    np.testing.assert_allclose(found, link["sum_rate"].max(axis=0), rtol=1e-6)


def test_for_precoder_refuses_what_it_does_not_model():
    channel = cpc.exponential_channel(taps=3, rx=2, tx=4, rng=0)
    problem = cpc.TRBD(channel, block=4)
    with pytest.raises(cpc.InputError, match="inter-user interference"):
        cpc.SumRate.for_precoder(problem.evaluate(cpc.time_reversal(channel, block=4)))
    with pytest.raises(cpc.InputError, match=r"closed_form\(\) gives one"):
        cpc.SumRate.for_precoder(problem)
    with pytest.raises(cpc.InputError, match="one for each user"):
        cpc.SumRate.for_precoder(problem.closed_form(), noise=[1, 2, 3])


def test_as_printed_is_right_only_at_unit_noise():
    unit = cpc.SumRate(SIGNAL, isi=0.1, power=100)
    assert unit.verify(unit.as_printed())
    other = cpc.SumRate(SIGNAL / 2, isi=0.05, noise=0.5, power=100)
    assert other.closed_form().objective == pytest.approx(unit.closed_form().objective)
    assert "infeasible" in other.verify(other.as_printed()).reason
    with pytest.raises(cpc.NoClosedFormError, match="keeps every user on"):
        cpc.SumRate(SIGNAL, isi=0.1, power=1).as_printed()
    with pytest.raises(cpc.NoClosedFormError, match="divides by zero"):
        cpc.SumRate(SIGNAL).as_printed()


@pytest.mark.parametrize("powers", [[1, 1, 1, 1], [3, 2, 0, 0], [3, 2, 0, -1]])
def test_poor_or_infeasible_candidates_fail(powers):
    assert not cpc.SumRate(SIGNAL, isi=0.1, power=4).verify(powers)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"isi": [1, 2]}, "signal has 4, isi has 2"),
        ({"isi": -1}, "isi"),
        ({"noise": 0}, "noise"),
        ({"power": np.nan}, "power"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.SumRate(SIGNAL, **arguments)


def test_the_plot_shows_powers_and_rates():
    solution = cpc.SumRate(SIGNAL, isi=0.1, power=4).subject_to(cpc.MinRate(0.1)).closed_form()
    left, right = ([bar.get_height() for bar in axes.patches] for axes in solution.plot().axes)
    assert left == pytest.approx(solution.powers)
    assert right == pytest.approx(rates(solution.powers, SIGNAL, 0.1, 1))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("isi", [0.0, 0.2])
@pytest.mark.parametrize("least", [0.0, 0.05])
def test_weights_match_a_general_optimiser(route, isi, least):
    weights = np.array([0.2, 0.0, 1.0, 4.0])
    problem = cpc.SumRate(SIGNAL, isi=isi, power=8, weights=weights)
    found = getattr(problem.subject_to(cpc.MinRate(least)) if least else problem, route)()
    expected = scipy.optimize.minimize(
        lambda p: -weights @ rates(p, SIGNAL, isi, 1),
        np.full(4, 2.0),
        bounds=[(0, 8)] * 4,
        constraints={
            "type": "ineq",
            "fun": lambda p: np.r_[8 - p.sum(), rates(p, SIGNAL, isi, 1) - least],
        },
        tol=1e-13,
    )
    assert found.status == "optimal"
    assert found.objective == pytest.approx(-expected.fun, rel=1e-6)
    if least:
        tight, loose = (
            problem.subject_to(cpc.MinRate(least * s)).closed_form() for s in (1.01, 0.99)
        )
        slope = (loose.objective - tight.objective) / (0.02 * least)
        assert found.prices["MinRate"] == pytest.approx(slope, rel=2e-3)
