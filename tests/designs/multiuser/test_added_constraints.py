"""Each constraint on each design, in physical units: it is met, and its price is the slope."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

USERS = 1e-6 * cpc.kronecker_channel(rx=3, tx=5, rng=0)
TAPS = 1e-6 * cpc.kronecker_channel(taps=2, rx=1, tx=5, rng=1)
PROTECTED = 1e-11 * cpc.kronecker_channel(rx=1, tx=5, rng=2)[0]

DESIGNS = {
    "BlockDiagonalization": cpc.BlockDiagonalization(USERS, user_antennas=[2, 1], noise=1e-13),
    "MinPower": cpc.MinPower(USERS, sinr=[2, 1, 2], noise=1e-13),
    "MaxMinSINR": cpc.MaxMinSINR(USERS, noise=1e-13),
    "StructuredWCRA": cpc.StructuredWCRA(TAPS, radius=5e-7),
}


def antenna_power(precoder):
    return (np.abs(precoder) ** 2).sum(axis=-1).reshape(-1, 5).sum(axis=0)


def band_power(precoder):
    frequencies = 0.1 + 0.2 * (np.arange(4000) + 0.5) / 4000
    phasors = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(precoder))))
    return 0.2 / 4000 * np.sum(np.abs(np.tensordot(phasors, precoder, 1)) ** 2)


# For each limit: the constraint, what it holds, and the share of the free design's use to allow.
LIMITS = {
    "total": (cpc.TotalPower, lambda w: antenna_power(w).sum(), 0.5),
    "antenna": (cpc.PerAntennaPower, lambda w: antenna_power(w).max(), 0.85),
    "interference": (
        lambda limit: cpc.InterferenceLimit(PROTECTED, limit),
        lambda w: np.linalg.norm(PROTECTED @ w) ** 2,
        1e-3,
    ),
    "peak": (cpc.PeakAmplitude, lambda w: np.abs(w).max(), 0.8),
    "function": (
        lambda limit: lambda v: cp.sum(v.antenna_power[:2]) <= limit,
        lambda w: antenna_power(w)[:2].sum(),
        0.5,
    ),
    "mask": (lambda limit: cpc.SpectralMask((0.1, 0.3), limit), band_power, 0.3),
}
# One matrix has no spectrum to shape, and MinPower has no power to spare.
SKIPPED = {*((name, "mask") for name in list(DESIGNS)[:3]), ("MinPower", "total")}


def check_price(price, solve, limit):
    step = 1e-3 * limit
    slope = abs(solve(limit + step).objective - solve(limit - step).objective) / (2 * step)
    assert price == pytest.approx(slope, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("design", "kind"), [(d, k) for d in DESIGNS for k in LIMITS if (d, k) not in SKIPPED]
)
def test_a_limit_is_met_and_priced(design, kind):
    problem, (make, used, share) = DESIGNS[design], LIMITS[kind]
    limit = share * used(problem.solve().precoder)
    limited = problem.subject_to(make(limit))
    solution = limited.solve()
    assert solution.status == "optimal"
    assert 1 - 1e-4 < used(solution.precoder) / limit <= 1 + 1e-6
    price = solution.prices[limited.constraints[0].name]
    check_price(price, lambda value: problem.subject_to(make(value)).solve(), limit)


@pytest.mark.parametrize("design", list(DESIGNS)[:3])
def test_one_users_power_is_held_and_priced(design):
    problem = DESIGNS[design]
    powers = problem.closed_form().powers

    def solve(limit):
        return problem.subject_to(cpc.PerUserPower([*(9 * powers[:-1]), limit])).solve()

    solution = solve(limit := 0.95 * powers[-1])
    assert solution.status == "optimal"
    assert np.linalg.norm(solution.precoder[:, -1]) ** 2 <= limit * (1 + 1e-6)
    check_price(solution.prices["PerUserPower"][-1], solve, limit)


def test_a_least_rate_is_held_and_priced():
    problem = DESIGNS["BlockDiagonalization"]

    def solve(rate):
        return problem.subject_to(cpc.MinRate([0, rate])).solve()

    solution = solve(rate := 1.2 * problem.closed_form().metrics["rates"][1])
    snr = np.abs(USERS[0, 2] @ solution.precoder[:, 2]) ** 2 / 1e-13
    assert solution.status == "optimal"
    assert np.log2(1 + snr) == pytest.approx(rate, rel=1e-6)
    check_price(solution.prices["MinRate"][1], solve, rate)


@pytest.mark.parametrize("design", [cpc.BlockDiagonalization, cpc.MaxMinSINR])
def test_the_budget_is_priced_by_both_routes(design):
    more = {"user_antennas": 1} if design is cpc.BlockDiagonalization else {}

    def problem(power):
        return design(USERS, power=power, noise=1e-13, **more)

    capped = problem(5).subject_to(cpc.TotalPower(2)).closed_form()
    assert capped.prices["power"] == 0
    prices = (problem(2).closed_form().prices["power"], problem(2).solve().prices["power"])
    for price in (*prices, capped.prices["TotalPower"]):
        check_price(price, lambda power: problem(power).closed_form(), 2)


@pytest.mark.parametrize("design", DESIGNS)
def test_nulls_equal_the_design_on_what_is_left(design):
    problem = DESIGNS[design]
    rows = np.vstack([np.eye(5)[1], 1e11 * PROTECTED])
    left = np.linalg.svd(rows)[2][2:].conj().T
    expected = problem._replace(channel=problem.channel @ left).solve().objective
    nulled = problem.subject_to(cpc.AntennasOff([1]), cpc.InterferenceLimit(PROTECTED, 0))
    for route in (
        (nulled.solve,) if design == "StructuredWCRA" else (nulled.solve, nulled.closed_form)
    ):
        solution = route()
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(expected, rel=2e-6)
        assert np.linalg.norm(rows @ solution.precoder) < 1e-6 * np.linalg.norm(solution.precoder)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_formula_never_drops_a_constraint(design):
    with pytest.raises(cpc.NoClosedFormError, match=r"solve\(\)"):
        DESIGNS[design].subject_to(cpc.PeakAmplitude(1)).closed_form()


@pytest.mark.parametrize(
    ("design", "constraint", "words"),
    [
        ("BlockDiagonalization", cpc.SpectralMask((0.1, 0.2), 1), "cannot shape the spectrum"),
        ("MinPower", cpc.MinRate(1), r"sinr=2 \*\* rate - 1"),
        ("MaxMinSINR", cpc.MinRate(1), "use MinPower"),
        ("StructuredWCRA", cpc.PerUserPower(1), "does not apply"),
    ],
)
def test_a_constraint_with_no_meaning_says_what_to_use(design, constraint, words):
    with pytest.raises(cpc.InputError, match=words):
        DESIGNS[design].subject_to(constraint)


def test_a_sweep_of_a_peak_limit_equals_fresh_solves():
    problem = cpc.BlockDiagonalization(USERS, user_antennas=1, noise=1e-13)
    limits = [0.05, 0.1, 0.3, 1]
    curve = problem.subject_to(cpc.PeakAmplitude(1)).sweep("PeakAmplitude", limits)
    fresh = [problem.subject_to(cpc.PeakAmplitude(limit)).solve() for limit in limits]
    assert (curve.status == "optimal").all()
    np.testing.assert_allclose(curve.objective, [one.objective for one in fresh], rtol=2e-6)
    prices = [one.prices["PeakAmplitude"] for one in fresh]
    np.testing.assert_allclose(curve.prices["PeakAmplitude"], prices, rtol=5e-3)


@pytest.mark.parametrize("rate", [400, 2000])
def test_a_rate_far_out_of_reach_is_a_conflict(rate):
    problem = cpc.WeightedSumRate([[1, 2], [2, 1j * 3**0.5]]).subject_to(cpc.MinRate([0.1, rate]))
    with pytest.raises(cpc.InfeasibleError, match="user 1 gets at most 3 bit"):  # log2(1 + 7)
        problem.solve()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_user_who_is_cut_off_is_named_under_another_objective():
    problem = DESIGNS["MinPower"].subject_to(lambda v: v.antenna_power <= 0)
    with pytest.raises(cpc.InfeasibleError, match="No signal reaches user 0"):
        problem.with_objective(lambda v: cp.Minimize(cp.max(v.antenna_power))).solve()
