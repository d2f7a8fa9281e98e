import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal
from cvxprecode.numerics import lattice
from cvxprecode.numerics.convolution import convolution_matrix, convolve
from cvxprecode.numerics.gain_search import Probe, search_gain

H = cpc.kronecker_channel(taps=3, rx=2, tx=3, rng=1) / np.sqrt(3)
PROTECTED = cpc.kronecker_channel(taps=2, rx=1, tx=3, rng=2)
TARGET = np.array([[[1, 1j], [0, 1]], [[1, 0], [0, -1j]]])
ERROR = 0.01 * np.array([[1, 0.5j, 0], [-0.5j, 1, 0.2], [0, 0.2, 0.5]])
FIXED = cpc.PartialResponse(H, noise=0.02, energy=2, target=TARGET, error_covariance=ERROR)
SEARCHED = cpc.PartialResponse(H[..., :2], noise=1e-3, order=4, feedback_taps=2)
PAPER = {"order": 20, "delay": 12, "feedback_taps": 2}


def by_hand(gain, constrain=lambda p: [], penalty=lambda p: 0):
    """FIXED at one gain in plain cvxpy, with the error's columns as explicit channels."""
    precoder = cp.Variable((9, 2), complex=True)
    wanted = np.vstack([np.zeros((4, 2)), *TARGET, np.zeros((2, 2))])
    cost = cp.sum_squares(gain * convolution_matrix(H, 3) @ precoder - wanted) / 2
    for column in np.linalg.cholesky(ERROR).T:
        spread = convolution_matrix(column[:, None, None] * np.eye(3), 3)
        cost += cp.sum_squares(gain * spread @ precoder)
    objective = cp.Minimize(cost + 0.02 * gain**2 + penalty(precoder))
    rules = [cp.norm(precoder, "fro") <= 2, *constrain(precoder)]
    return cp.Problem(objective, rules).solve("CLARABEL")


def test_the_objective_is_the_mean_over_channel_errors():
    solution = FIXED.closed_form()
    white = complex_normal(np.random.default_rng(0), (100_000, 3, 2, 3))
    channels = H + np.einsum("ij,njrt->nirt", np.linalg.cholesky(ERROR), white)
    miss = solution.gain * convolve(channels, solution.precoder)
    miss[:, 2:4] -= TARGET
    mse = np.mean(abs(miss) ** 2, axis=0).sum(axis=(0, 2)) + 0.02 * solution.gain**2
    np.testing.assert_allclose(solution.metrics["mse"], mse, rtol=3e-3)
    assert solution.objective == pytest.approx(by_hand(solution.gain), rel=1e-7)
    assert solution.antenna_power.sum() == pytest.approx(4)


@pytest.mark.parametrize("points", [4, 16])
def test_the_predicted_error_matches_a_simulated_link(points):
    rng, time = np.random.default_rng(points), 30_000
    channel = cpc.doppler_channel(rx=3, tx=3, rng=0)
    solution = cpc.PartialResponse(channel, noise=1e-3, **PAPER).closed_form()
    symbols = rng.integers(int(points**0.5), size=(time, 3, 2)) @ [1, 1j]
    sent = cpc.modulo_precode(symbols, solution.target, points)[..., None]
    arrived = convolve(channel, convolve(solution.precoder, sent))[12 : 12 + time, :, 0]
    decided = solution.gain * (arrived + np.sqrt(1e-3) * complex_normal(rng, arrived.shape))
    error = decided - convolve(solution.target, sent)[:time, :, 0]
    np.testing.assert_allclose(np.mean(abs(error) ** 2, axis=0), solution.metrics["mse"], rtol=0.02)
    np.testing.assert_array_equal(cpc.modulo_detect(decided, solution.target, points), symbols)


def test_robust_designs_predict_their_error_and_beat_naive_ones():
    rng, fading = np.random.default_rng(0), cpc.DopplerFading()
    history = fading.draw(rx=3, tx=3, past=2, batch=200, rng=rng)
    estimates = fading.estimate(history, noise=0.01, pilot_energy=10, rng=rng)
    truth = cpc.PartialResponse(history[:, 0], noise=0.01, **PAPER)

    def errors(scenario, noise):
        mean, error = fading.posterior(estimates, scenario, noise=noise, pilot_energy=10)
        design = cpc.PartialResponse(mean, noise=0.01, error_covariance=error, **PAPER)
        solution = design.closed_form()
        return solution.objective.mean(), truth.evaluate(solution).objective.mean()

    robust = [errors(scenario, 0.01) for scenario in ("S1", "S2", "S3")]
    for predicted, actual in robust:
        assert actual == pytest.approx(predicted, rel=0.03)
    assert truth.closed_form().objective.mean() < robust[0][1] < robust[1][1] < robust[2][1]
    assert robust[1][1] < errors("S2", 0)[1]
    assert robust[2][1] < errors("S3", 0)[1]


def test_a_searched_target_is_feasible_between_the_bound_and_full_response():
    formula, verdict = SEARCHED.closed_form(), SEARCHED.verify()
    full = cpc.PartialResponse(H[..., :2], noise=1e-3, order=4, target="identity").closed_form()
    assert (formula.status, verdict.optimum.status, full.status) == ("feasible",) * 2 + ("optimal",)
    assert 0 < formula.bound == verdict.optimum.bound < formula.objective < full.objective / 2
    assert verdict.passed
    assert not verdict.proved
    assert SEARCHED.verify(formula.precoder).passed
    np.testing.assert_array_equal(formula.target, verdict.optimum.target)


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    search = lattice.search_target
    monkeypatch.setattr(lattice, "search_target", lambda *given: search(*given, max_nodes=1))
    problem = cpc.PartialResponse(cpc.doppler_channel(rx=3, tx=3, rng=0), noise=1e-4, **PAPER)
    with pytest.warns(cpc.DesignWarning, match="work limit"):
        solution = problem.closed_form()
    assert solution.metrics["search_complete"] is False
    assert solution.status == "feasible"


def test_as_printed_regularises_too_little():
    problem = cpc.PartialResponse(H, noise=0.3, target="identity", delay=1)
    matrix = convolution_matrix(H, 3)
    scaled = np.linalg.solve(matrix.conj().T @ matrix + 0.15 * np.eye(9), matrix[2:4].conj().T)
    printed = problem.as_printed()
    np.testing.assert_allclose(printed.gain * printed.precoder.reshape(9, 2), scaled)
    assert printed.status == "feasible"
    assert problem.verify(printed).gap > 0.01


def test_the_price_of_energy_is_its_slope():
    low, high = (FIXED._replace(energy=2 + step).closed_form().objective for step in (-1e-4, 1e-4))
    slack = FIXED.subject_to(cpc.TotalPower(9))
    functions = FIXED.subject_to(lambda v: v.total_power <= 9)
    for solution in (FIXED.closed_form(), FIXED.solve(), slack.closed_form(), functions.solve()):
        assert solution.prices["energy"] == pytest.approx((low - high) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    "constraint",
    [
        cpc.TotalPower(1),
        cpc.PerAntennaPower([0.2, 3, 0.5]),
        cpc.InterferenceLimit(1e-5 * PROTECTED, 1e-12),
        cpc.InterferenceLimit(PROTECTED, 0),
        cpc.SpectralMask((0.2, 0.4), 0.01),
        cpc.AntennasOff([1]),
        cpc.AntennasOff([0, 1, 2]),
    ],
    ids=repr,
)
def test_both_routes_agree_under_power_limits(constraint):
    verdict = FIXED.subject_to(constraint).verify()
    assert verdict.proved
    assert verdict.candidate.objective > 1.01 * FIXED.closed_form().objective
    formula, model = (one.prices[constraint.name] for one in (verdict.candidate, verdict.optimum))
    np.testing.assert_allclose(formula, model, rtol=2e-3, atol=1e-7)


def test_a_function_equals_the_named_constraint_that_it_spells_out():
    named = FIXED.subject_to(cpc.PeakAmplitude(0.15)).solve()
    spelt = FIXED.subject_to(lambda v: cp.abs(v.precoder) <= 0.15).solve()
    assert named.status == spelt.status == "optimal"
    assert spelt.objective == pytest.approx(named.objective, rel=1e-6)
    assert spelt.prices["<lambda>"] == pytest.approx(named.prices["PeakAmplitude"], rel=1e-3)
    assert spelt.objective == pytest.approx(by_hand(spelt.gain, lambda p: [cp.abs(p) <= 0.15]))


def test_a_penalty_with_a_constraint_is_globally_optimal_and_priced():
    def solve(limit):
        problem = FIXED.subject_to(lambda v: cp.real(v.precoder[0, 0, 0]) >= limit)
        return problem.with_penalty(lambda v: 0.1 * cp.sum(cp.abs(v.precoder)) - 3).solve()

    def reference(gain):
        return by_hand(
            gain, lambda p: [cp.real(p[0, 0]) >= 0.3], lambda p: 0.1 * cp.sum(cp.abs(p)) - 3
        )

    solution = solve(0.3)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(reference(solution.gain), rel=1e-6)
    assert solution.bound <= min(map(reference, solution.gain * np.geomspace(0.1, 10, 12)))
    slope = (solve(0.301).objective - solve(0.299).objective) / 0.002
    assert solution.prices["<lambda>"] == pytest.approx(slope, rel=5e-3)
    exported = solution.problem.model().problem.solve("CLARABEL", canon_backend="SCIPY")
    assert exported == pytest.approx(solution.objective, rel=1e-6)


def test_a_negative_penalty_lowers_the_bound_on_every_target():
    solution = SEARCHED.with_penalty(lambda v: cp.real(v.precoder[0, 0, 0])).solve()
    assert solution.bound == pytest.approx(SEARCHED.closed_form().bound - np.sqrt(2), abs=1e-6)
    assert solution.bound < solution.objective < 0


def test_the_gain_search_finds_the_better_of_two_valleys():
    # One real weight within ±1 under the penalty w|p|: sending nothing is always a local optimum.
    rng, silent = np.random.default_rng(0), 0
    for weight, noise, start in 10 ** rng.uniform([-1, -2, -3], [1, 0, 3], (100, 3)):

        def solve(gain, weight=weight, noise=noise):
            p = np.clip((gain - weight / 2) / (gain**2 or 1), 0, 1)
            cost = (gain * p - 1) ** 2 + noise * gain**2 + weight * p
            return Probe(cost, cost, gain**2 * (p**2 + noise), gain * p)

        found = search_gain(solve, start, constant=1, noise=noise, floor=1e-6, penalized=True)
        least = min(solve(gain).value for gain in np.linspace(0, 10, 400))
        assert found.best.value - 1e-6 * least <= found.bound <= least + 1e-12
        silent += least == 1
    assert 10 < silent < 90


def test_the_gain_search_goes_on_where_a_solves_gap_hides_the_slope():
    def solve(gain):  # one real weight within ±1e-5, under noise of 1
        cost = (1e-5 * gain - 1) ** 2 + gain**2
        return Probe(cost, cost - 3e-9, gain**2 * (1e-10 + 1), 1e-5 * gain)

    found = search_gain(solve, 2e-5, constant=1, noise=1, floor=1e-6, penalized=False)
    assert 1 - 1e-6 < found.bound <= 1 / (1 + 1e-10)


def test_conflicts_are_named():
    with pytest.raises(cpc.InfeasibleError) as caught:
        FIXED.subject_to(lambda v: cp.real(v.precoder[0, 0, 0]) >= 3).solve()
    assert caught.value.moves["energy"] == pytest.approx(2.5, rel=1e-4)


def test_candidates_with_a_forbidden_target_or_gain_are_infeasible():
    fixed, searched = dict(FIXED.closed_form().arrays), dict(SEARCHED.closed_form().arrays)
    for problem, arrays, name in (
        (FIXED, fixed | {"target": 1j * TARGET}, "target"),
        (FIXED, fixed | {"gain": -1}, "gain"),
        (FIXED, fixed | {"precoder": 1.01 * fixed["precoder"]}, "energy"),
        (SEARCHED, searched | {"target": 0 * searched["target"], "gain": 0}, "target"),
        (SEARCHED, searched | {"target": 0.9 * searched["target"]}, "target"),
    ):
        candidate = problem.evaluate(arrays)
        assert candidate.status == "infeasible"
        assert candidate.violations[name] == candidate.violation


def test_a_batch_of_targets_shares_one_channel():
    targets = np.stack([TARGET, TARGET.conj()])
    each = [FIXED._replace(target=target).closed_form().objective for target in targets]
    np.testing.assert_allclose(FIXED._replace(target=targets).closed_form().objective, each)


@pytest.mark.parametrize("noise", [1e4, 1e-12])
@pytest.mark.parametrize("channel", [H, H[..., :1], 0 * H], ids=["wide", "tall", "zero"])
def test_extreme_noise_and_deficient_channels(channel, noise):
    problem = cpc.PartialResponse(channel, noise=noise, feedback_taps=1)
    assert problem.verify()
    assert problem.closed_form().metrics["search_complete"]


def test_the_plot_marks_the_target():
    figure = FIXED.closed_form().plot()
    marks = figure.axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(marks, [np.nan, np.nan, 10 * np.log10(1.5), 0, np.nan], atol=1e-12)
    plt.close(figure)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": 2 * np.eye(2)}, "target is not unimodular"),
        ({"target": np.ones((2, 2))}, "target is not unimodular"),
        ({"target": [[2, 0], [0, 0.5]]}, "Gaussian integers"),
        ({"target": np.eye(3)}, r"need \(1, 2, 2\)"),
        ({"target": TARGET, "feedback_taps": 0}, "feedback_taps=0"),
        ({"target": "full"}, '"identity"'),
        ({"delay": 4, "feedback_taps": 1}, "end at 4"),
        ({"error_covariance": np.eye(2)}, r"\(3, 3\)"),
        ({"error_covariance": -np.eye(3)}, "error_covariance is not positive"),
        ({"error_covariance": ERROR, "error_std": 0.1}, "not both"),
        ({"noise": 0}, "noise must be positive"),
        ({"order": 10**6}, "memory"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.PartialResponse(H, **{"noise": 0.1, **arguments}).closed_form()
