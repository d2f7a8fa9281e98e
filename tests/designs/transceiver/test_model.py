"""The MMSE models: proofs without constraints, and bounds, limits and prices with them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal

H = 1e-7 * cpc.kronecker_channel(rx=3, tx=3, rng=0)
PROTECTED = 1e-5 * cpc.kronecker_channel(rx=1, tx=3, rng=1)[0]
INTERFERERS = 1e-7 * cpc.kronecker_channel(rx=3, tx=4, rng=2)


def widely(thermal, **arguments):
    noise, pseudo = cpc.noise_statistics(INTERFERERS, noise=thermal, symbol_pseudo=1)
    return cpc.WidelyLinearMMSE(H, power=100, noise=noise, noise_pseudo=pseudo, **arguments)


PROBLEMS = {
    "linear": cpc.LinearMMSE(H, streams=3, power=100, noise=1e-13),
    "one stream": cpc.LinearMMSE(H, streams=1, power=100, noise=1e-13),
    "improper": widely(1e-13, streams=3),
    "real": widely(1e-13, streams=6, symbol_pseudo=1),
    "infinite INR": widely(0, streams=3),
}


def random_problem(seed):
    rng = np.random.default_rng(seed)
    rx, tx = rng.integers(1, 5, 2)
    rank, streams = rng.integers(1, min(rx, tx) + 1), rng.integers(1, min(rx, tx) + 2)
    amplitude, snr = rng.choice([1e-7, 1, 1e3]), 10 ** rng.uniform(-4, 6)
    channel = amplitude * complex_normal(rng, (rx, rank)) @ complex_normal(rng, (rank, tx))
    interferers = complex_normal(rng, (rx, rng.integers(1, 2 * rx + 1)))
    noise, pseudo = cpc.noise_statistics(
        interferers, noise=rng.choice([0, 1e-6, 1]), symbol_pseudo=1
    )
    a = complex_normal(rng, (streams, streams)) if seed % 3 == 0 else np.eye(streams)
    common = {"streams": streams, "noise": noise * amplitude**2 / snr, "symbols": a @ a.conj().T}
    if seed % 4 == 0:
        return cpc.LinearMMSE(channel, **common)
    return cpc.WidelyLinearMMSE(
        channel,
        noise_pseudo=rng.choice([0, 1]) * pseudo * amplitude**2 / snr,
        symbol_pseudo=rng.choice([0, 0.5j, 1]) * a @ a.T,
        **common,
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_model_proves_the_formula(seed):
    verdict = random_problem(seed).verify()
    assert verdict.proved
    assert verdict.candidate.status == verdict.optimum.status == "optimal"


@pytest.mark.parametrize("seed", range(10))
def test_the_covariance_program_alone_has_the_optimal_value(seed):
    problem = random_problem(seed)
    value = problem.model().problem.solve(solver="CLARABEL")
    assert value == pytest.approx(problem.closed_form().objective, rel=1e-4, abs=1e-9)


def test_the_model_does_not_call_the_formula(monkeypatch):
    monkeypatch.delattr("cvxprecode.numerics.transceiver.Link.optimum")
    assert PROBLEMS["infinite INR"].solve().status == "optimal"
    assert widely(1e-13, streams=2, symbol_pseudo=0.5).solve().status == "optimal"


def leak(solution):
    """E|g x|², from the precoder and the symbols' statistics."""
    problem, precoder = solution.problem, solution.precoder
    if precoder.ndim == 2:
        return np.sum(np.abs(PROTECTED @ precoder) ** 2)
    direct, conjugate = PROTECTED @ precoder
    cross = 2 * np.real(problem.symbol_pseudo * np.sum(direct * conjugate.conj()))
    return np.sum(np.abs(direct) ** 2 + np.abs(conjugate) ** 2) + cross


def leak_function(limit):
    def protect(v):
        return cp.real(PROTECTED @ v.covariance @ PROTECTED.conj().T) <= limit

    return protect


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (cpc.TotalPower, 50),
        (cpc.PerAntennaPower, 30),
        (lambda limit: cpc.InterferenceLimit(PROTECTED, limit), 1e-11),
        (leak_function, 1e-10),
    ],
    ids=["total", "antenna", "protected", "function"],
)
def test_prices_match_finite_differences(name, make, limit):
    low, middle, high = (
        PROBLEMS[name].subject_to(make(limit * k)).solve() for k in (0.98, 1, 1.02)
    )
    assert middle.status == "optimal"
    price = middle.prices[middle.problem.constraints[0].name]
    assert price == pytest.approx((low.objective - high.objective) / (0.04 * limit), rel=5e-3)


@pytest.mark.parametrize("name", PROBLEMS)
def test_tight_limits_and_nulls_hold(name):
    tight, null = (
        PROBLEMS[name].subject_to(cpc.InterferenceLimit(PROTECTED, limit)).solve()
        for limit in (1e-15, 0)
    )
    assert tight.status == null.status == "optimal"
    assert leak(tight) <= 1e-15 * (1 + 1e-6)
    assert abs(leak(null)) <= 1e-30
    assert tight.objective <= null.objective


@pytest.mark.parametrize("name", PROBLEMS)
def test_antennas_off_is_the_smaller_channel(name):
    problem = PROBLEMS[name]
    solution = problem.subject_to(cpc.AntennasOff([1])).solve()
    smaller = problem._replace(channel=H[..., [0, 2]]).closed_form()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(smaller.objective, rel=1e-6)
    assert not solution.precoder[..., 1, :].any()
    silent = problem.subject_to(cpc.TotalPower(0)).solve()
    assert (silent.status, silent.objective) == ("optimal", pytest.approx(problem.streams))


@pytest.mark.parametrize("noise", [1e-13 * np.eye(3), 1e-13 * np.diag([1, 1, 0])])
def test_an_odd_real_stream_takes_a_whole_beam_without_a_search(noise, monkeypatch):
    monkeypatch.delattr("cvxprecode.designs.covariance.precoder_search.PrecoderSearch.run")
    arguments = {"streams": 3, "power": 100, "noise": noise, "symbol_pseudo": 1}
    solution = cpc.WidelyLinearMMSE(H, **arguments).subject_to(cpc.AntennasOff([1])).solve()
    smaller = cpc.WidelyLinearMMSE(H[..., [0, 2]], **arguments).closed_form()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(smaller.objective, rel=1e-6)


def test_a_real_beam_is_the_leading_eigenvector_of_the_real_part():
    solution = PROBLEMS["one stream"].subject_to(lambda v: cp.imag(v.precoder) == 0).solve()
    gain = np.linalg.eigvalsh((H[0].conj().T @ H[0]).real)[-1]
    assert solution.objective == pytest.approx(1 / (1 + 100 * gain / 1e-13), rel=1e-6)


def test_a_power_penalty_is_the_budget_with_that_price():
    problem = PROBLEMS["improper"]
    smaller = problem._replace(power=20).closed_form()
    price = smaller.prices["power"]
    solution = problem.with_penalty(lambda v: price * v.total_power).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(smaller.objective + 20 * price, rel=1e-6)


def test_a_rank_that_does_not_fit_gives_a_bound_and_a_local_optimum():
    # The columns form a tetrahedron on the Bloch sphere. Equal antenna powers then fit in the
    # channel's row space at rank two, but no single beam there has them.
    channel = np.array([[3**0.5, 1, 1, 1], 2**0.5 * np.r_[0, np.exp(2j * np.pi / 3 * np.r_[:3])]])
    problem = cpc.LinearMMSE(channel, streams=1).subject_to(cpc.PerAntennaPower(0.1))
    solution = problem.solve()

    def error(phases):  # the error is concave enough that every antenna is at its limit
        return 1 / (1 + 0.1 * np.sum(np.abs(channel @ np.exp(1j * phases)) ** 2))

    starts = np.random.default_rng(0).uniform(0, 7, (20, 4))
    best = min(scipy.optimize.minimize(error, start).fun for start in starts)
    assert solution.status == "feasible"
    assert solution.bound == pytest.approx(1 / (1 + 0.4 * 6), rel=1e-6)
    assert solution.bound < 0.99 * best
    assert solution.objective == pytest.approx(best, rel=1e-5)
    assert solution.antenna_power.max() <= 0.1 * (1 + 1e-6)


@pytest.mark.parametrize(("design", "streams"), [(cpc.LinearMMSE, 2), (cpc.WidelyLinearMMSE, 1)])
def test_a_limit_on_the_precoder_is_met_and_priced(design, streams):
    problem = design(H, streams=streams, power=100, noise=1e-13)
    low, middle, high = (problem.subject_to(cpc.PeakAmplitude(a)).solve() for a in (1.98, 2, 2.02))
    assert middle.status == "feasible"
    assert np.abs(middle.precoder).max() <= 2 * (1 + 1e-6)
    implied = problem.subject_to(cpc.PerAntennaPower(8)).solve()  # two entries on each antenna
    assert implied.objective * (1 - 1e-6) <= middle.bound < middle.objective
    slope = (low.objective - high.objective) / 0.04
    assert middle.prices["PeakAmplitude"] == pytest.approx(slope, rel=5e-3)


@pytest.mark.parametrize(
    ("design", "more", "factor"),
    # A real symbol meets F₁ + F₂ and half the noise.
    [(cpc.LinearMMSE, {}, 1), (cpc.WidelyLinearMMSE, {"symbol_pseudo": 3}, 8)],
)
def test_one_beam_under_a_peak_limit_is_equal_gain_transmission(design, more, factor):
    problem = design(H[0, :1], streams=1, power=100, noise=1e-13, symbols=3, **more)
    limited = problem.subject_to(cpc.PeakAmplitude(0.5))
    solution, snr = limited.solve(), 3 * factor * (0.5 * np.abs(H[0, 0]).sum()) ** 2 / 1e-13
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(3 / (1 + snr)))
    assert solution.prices["PeakAmplitude"] == pytest.approx(12 * snr / (1 + snr) ** 2, rel=5e-3)
    with pytest.raises(cpc.InfeasibleError, match="PeakAmplitude and"):
        limited.subject_to(lambda v: v.antenna_power[0] >= 4).solve()


def test_a_slack_limit_on_the_precoder_keeps_the_proof():
    problem = PROBLEMS["linear"]
    solution = problem.subject_to(lambda v: cp.abs(v.precoder) <= 100).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(problem.closed_form().objective, rel=1e-6)


def test_constraints_on_the_precoder_and_on_its_covariance_together():
    problem = cpc.LinearMMSE(H, streams=1, power=100, noise=1e-13)
    solution = problem.subject_to(
        lambda v: cp.imag(v.precoder) == 0, lambda v: v.antenna_power[1] >= 40
    ).solve()
    assert np.abs(solution.precoder.imag).max() < 1e-5
    assert solution.antenna_power[1] == pytest.approx(40, rel=1e-5)
    angles = np.linspace(0, 2 * np.pi, 10_000)
    beams = np.sqrt([[60], [40], [60]]) * [np.cos(angles), np.ones_like(angles), np.sin(angles)]
    best = 1 / (1 + np.sum(np.abs(H[0] @ beams) ** 2, axis=0).max() / 1e-13)
    assert solution.bound <= best == pytest.approx(solution.objective, rel=1e-5)


def test_what_cannot_be_done_is_named():
    problem = PROBLEMS["one stream"]
    with pytest.raises(cpc.InfeasibleError, match="power"):
        problem.subject_to(lambda v: cp.real(v.precoder[0, 0]) >= 11).solve()
    with pytest.raises(cpc.NotConvexError, match="lower limit"):
        problem.subject_to(lambda v: cp.norm(v.precoder) >= 1).solve()
    with pytest.raises(cpc.InputError, match="SpectralMask does not apply"):
        PROBLEMS["real"].subject_to(cpc.SpectralMask((0, 0.1), 1))
    with pytest.raises(cpc.InputError, match="one user: use TotalPower"):
        problem.subject_to(cpc.PerUserPower(1))


def test_plot_shows_each_stream():
    solution = PROBLEMS["real"].closed_form()
    heights = [bar.get_height() for bar in solution.plot().axes[0].patches]
    assert sum(heights) == pytest.approx(solution.objective)
