"""Capacity against its definition and the cases that theory solves."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

TAPS = 1e-7 * cpc.kronecker_channel(taps=3, rx=2, tx=4, rng=0)
PROTECTED = 1e-5 * cpc.kronecker_channel(taps=2, rx=1, tx=4, rng=1)
GROUP = [0, 2, 5, 11]
PROBLEM = cpc.Capacity(TAPS, power=40, noise=1e-13, fft_size=16, subcarriers=GROUP)


def test_water_filling_by_hand():
    solution = cpc.Capacity(np.diag([1, 1 / 2, 1 / 4]), power=5).closed_form()
    assert np.allclose(solution.covariance, np.diag([4, 1, 0]))
    assert solution.objective == pytest.approx(np.log2(5 * 1.25))
    assert solution.prices["power"] == pytest.approx(1 / (5 * np.log(2)))


@pytest.mark.parametrize("snr_db", range(-80, 81, 10))
def test_the_model_proves_the_formula(snr_db):
    rng = np.random.default_rng(snr_db + 80)
    rx, tx = rng.integers(1, 6, 2)
    channel = 1e-6 * cpc.kronecker_channel(rx=rx, tx=tx, tx_correlation=rng.choice([0, 1]), rng=rng)
    verdict = cpc.Capacity(channel, power=0.1 * 10 ** (snr_db / 10), noise=1e-13).verify()
    assert verdict.proved
    assert verdict.optimum.prices["power"] == pytest.approx(verdict.candidate.prices["power"], 5e-3)


def test_a_group_meets_the_conditions_of_optimality():
    solution = PROBLEM.solve()
    each = np.fft.fft(TAPS, 16, axis=0)[GROUP] / np.sqrt(1e-13)
    adjoints = each.conj().swapaxes(1, 2)
    received = np.eye(2) + each @ solution.covariance @ adjoints
    assert solution.status == "optimal"
    assert solution.metrics["rates"] == pytest.approx(np.log2(np.linalg.det(received).real))
    slope = (adjoints @ np.linalg.solve(received, each)).mean(axis=0) / np.log(2)
    steepest = np.linalg.eigvalsh(slope)[-1]
    assert np.trace(slope @ solution.covariance).real == pytest.approx(40 * steepest, rel=1e-3)
    assert solution.prices["power"] == pytest.approx(steepest, rel=1e-3)
    with pytest.raises(cpc.NoClosedFormError, match="solve"):
        PROBLEM.closed_form()


def test_one_subcarrier_is_its_flat_channel():
    flat = cpc.Capacity(cpc.frequency_response(TAPS, 16), noise=1e-13).closed_form()
    one = cpc.Capacity(TAPS, noise=1e-13, fft_size=16, subcarriers=[5]).closed_form()
    assert one.objective == pytest.approx(flat.objective[5])
    with pytest.raises(cpc.InputError, match="fft_size is 1, but channel has 3 taps"):
        cpc.Capacity(TAPS)


def test_one_receive_antenna_under_antenna_limits_is_equal_gain_transmission():
    row, limits = TAPS[0, :1], np.array([1.0, 2, 0, 4])
    problem = cpc.Capacity(row, power=100, noise=1e-13)
    solution = problem.subject_to(cpc.PerAntennaPower(limits)).solve()
    expected = np.log2(1 + np.sum(np.abs(row) * np.sqrt(limits)) ** 2 / 1e-13)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, rel=1e-6))


def leak(solution):
    return np.sum(np.abs(np.fft.fft(PROTECTED, 16, axis=0)[GROUP] @ solution.precoder) ** 2) / 4


@pytest.mark.parametrize("limit", [1e-10, 1e-14])
def test_a_protected_receiver_is_averaged_over_the_group(limit):
    low, middle, high = (
        PROBLEM.subject_to(cpc.InterferenceLimit(PROTECTED, k * limit)).solve()
        for k in (0.95, 1, 1.05)
    )
    assert middle.status == "optimal"
    assert 1 - 1e-4 <= leak(middle) / limit <= 1 + 1e-6
    slope = (high.objective - low.objective) / (0.1 * limit)
    assert middle.prices["InterferenceLimit"] == pytest.approx(slope, rel=5e-3)


def test_nulls():
    solution = PROBLEM.subject_to(cpc.InterferenceLimit(PROTECTED, 0), cpc.AntennasOff([3])).solve()
    assert solution.status == "optimal"
    assert leak(solution) < 1e-34
    assert solution.antenna_power[:3].sum() == pytest.approx(40)
    silent = PROBLEM.subject_to(cpc.AntennasOff(range(4))).solve()
    assert (silent.status, silent.objective) == ("optimal", 0)


def test_a_power_penalty_is_the_budget_with_that_price():
    smaller = cpc.Capacity(TAPS[0], power=10, noise=1e-13).closed_form()
    price = smaller.prices["power"]
    problem = cpc.Capacity(TAPS[0], power=1000, noise=1e-13)
    solution = problem.with_penalty(lambda v: price * v.total_power).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(smaller.objective - 10 * price, rel=1e-6)


def test_a_limit_on_the_precoder_gives_a_feasible_point_and_a_bound():
    row = TAPS[0, :1, :2]
    problem = cpc.Capacity(row, power=100, noise=1e-13)
    solution = problem.subject_to(lambda v: cp.abs(v.precoder) <= 2).solve()
    best = np.log2(1 + 2 * (2 * np.abs(row).sum()) ** 2 / 1e-13)  # both columns co-phased
    assert (solution.status, solution.objective) == ("feasible", pytest.approx(best, rel=1e-5))
    assert solution.bound == pytest.approx(problem.closed_form().objective, rel=1e-6)
    named = problem.subject_to(cpc.PeakAmplitude(2)).solve()
    assert (named.status, named.objective) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_sweep_from_faint_to_strong_keeps_the_proof():
    problem, powers = cpc.Capacity(TAPS[0], power=1000, noise=1e-13), [1e-2, 10, 100, 1e-3]
    curve = problem.subject_to(cpc.TotalPower(1)).sweep("TotalPower", powers)
    assert (curve.status == "optimal").all()
    assert curve.objective == pytest.approx(problem.sweep("power", powers).objective, rel=1e-6)


def test_plots():
    assert PROBLEM.solve().plot().axes[0].get_title() == "Rate of each subcarrier"
    flat = cpc.Capacity(TAPS[0], noise=1e-13).closed_form()
    assert sum(bar.get_height() for bar in flat.plot().axes[0].patches) == pytest.approx(1)
