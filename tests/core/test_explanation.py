"""The split of a candidate's loss, against Lagrangians that are written out here."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.core.verification import compare

TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=3)
FLAT = TAPS[0]
PROTECTED = cpc.kronecker_channel(rx=1, tx=4, rng=4)
DESIGNS = [
    cpc.Bezout(TAPS, order=2),
    cpc.SRA(TAPS, error_std=0.1),
    cpc.WCRA(TAPS, radius=1.5),
    cpc.StructuredWCRA(FLAT, radius=0.3),
    cpc.TRBD(TAPS, block=2),
    cpc.EBD(TAPS, block=2, target_gain=3),
    cpc.JPBD(TAPS, block=2),
    cpc.SumRate([1, 3, 9], isi=0.1, power=2),
    cpc.LinearMMSE(FLAT, streams=2),
    cpc.WidelyLinearMMSE(FLAT, streams=2, noise_pseudo=0.5),
    cpc.PartialResponse(TAPS, noise=0.1, target="identity"),
    cpc.Wideband(TAPS, fft_size=4),
    cpc.Capacity(FLAT, power=5),
    cpc.BlockDiagonalization(FLAT, user_antennas=1, power=5),
    cpc.MinPower(FLAT, sinr=3),
    cpc.MaxMinSINR(FLAT, power=5),
    cpc.WeightedSumRate(FLAT, power=5, weights=[1, 2]),
    cpc.BroadcastCapacity(FLAT, power=5, weights=[1, 2]),
    cpc.Multicast(FLAT, sinr=3),
    cpc.RobustMinPower(FLAT, sinr=3, radius=0.1),
]


def named(problem):
    return type(problem).__name__


def worse_but_feasible(problem, best):
    """A design under a tighter limit, turned down where the design allows that."""
    if best.precoder is None:
        return 0.9 * problem.subject_to(cpc.PerUserPower(0.6)).solve().powers
    if isinstance(problem, cpc.JPBD):
        return 0.9 * best.precoder
    other = problem.subject_to(cpc.InterferenceLimit(PROTECTED, 0)).solve().precoder
    return next(s * other for s in (0.9, 1) if problem.evaluate(s * other).status == "feasible")


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("problem", DESIGNS, ids=named)
def test_the_parts_are_not_negative_and_add_up_to_the_loss(problem, limited):
    if limited:
        exact = isinstance(problem, cpc.Bezout | cpc.Wideband) or hasattr(problem, "sinr")
        whole = named(problem) in ("JPBD", "SumRate", "WeightedSumRate")
        kind = cpc.TotalPower if whole else cpc.PerAntennaPower
        free = problem.solve()
        level = 1 if kind is cpc.TotalPower else free.antenna_power.max()
        problem = problem.subject_to(kind(level * (10 if exact else 0.6)))
    report = problem.verify(worse_but_feasible(problem, problem.solve()))
    parts = report.explain()
    loss = abs(report.candidate.objective - report.optimum.objective)
    assert loss > 1e-3 * report.optimum.objective
    assert min(parts.stationarity, *parts.slackness.values(), 0) == 0
    assert parts.stationarity + sum(parts.slackness.values()) == pytest.approx(loss, rel=1e-9)
    assert {item.name for item in problem.constraints} <= parts.slackness.keys()
    assert "scaled" not in str(parts)
    assert "not known" not in str(parts)


def test_water_filling_by_hand():
    # Levels 1 and 2 under a budget of 3: the water stands at 3, so λ = 1 / (3 ln 2).
    parts = cpc.SumRate(1, noise=[1, 2], power=3).verify([1, 1]).explain()
    multiplier = 1 / (3 * np.log(2))
    assert parts.slackness == pytest.approx({"power": multiplier * 1}, rel=1e-4)
    assert parts.stationarity == pytest.approx(np.log2(4.5 / 3) - multiplier, rel=1e-3)
    assert "slack 1 times multiplier 0.4809" in str(parts)


@pytest.mark.parametrize(
    "limit",
    [
        cpc.PerAntennaPower(0.05, name="limit"),
        cpc.PerAntennaPower([0.05] * 4, name="limit"),
        cpc.GroupPower([[0], [1], [2], [3]], 0.05, name="limit"),
        lambda v: v.antenna_power <= 0.05,
        lambda v: [v.antenna_power[n] <= 0.05 for n in range(4)],
        lambda v: [0.05 >= v.antenna_power[:2], v.antenna_power[2:] <= np.full(2, 0.05)],  # noqa: SIM300
    ],
)
def test_each_antenna_has_its_own_multiplier(limit):
    problem = cpc.SRA(FLAT, error_std=0.1).subject_to(limit)
    best = cpc.SRA(FLAT, error_std=0.1).subject_to(cpc.PerAntennaPower([0.05] * 4)).closed_form()
    multipliers = best.prices["PerAntennaPower"]
    candidate = best.precoder[0] * np.array([[1], [0.5], [0.9], [0.7]])
    # The Lagrangian is a quadratic, so it exceeds its minimum by a quadratic form.
    step = candidate - best.precoder[0]
    hessian = FLAT.conj().T @ FLAT + np.diag(2 * 0.1**2 + multipliers)
    parts = problem.verify(candidate).explain()
    assert parts.stationarity == pytest.approx(np.vdot(step, hessian @ step).real, rel=1e-3)


def test_each_entry_under_a_peak_limit_has_its_own_multiplier():
    # Apart from each other, min (h f - 1)² with |f| <= 0.2 has the multiplier 2 h (1 - 0.2 h).
    problem = cpc.SRA(np.diag([1, 2]), error_std=0).subject_to(cpc.PeakAmplitude(0.2))
    parts = problem.verify(np.diag([0.2, 0.1])).explain()
    assert parts.slackness["PeakAmplitude"] == pytest.approx(2 * 2 * 0.6 * 0.1, rel=1e-4)


def test_a_matrix_inequality_costs_the_trace_of_multiplier_times_slack():
    gains, turn = np.array([4.0, 1.0]), np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    problem = cpc.Capacity(np.diag(gains**0.5) @ turn.conj().T, power=10)
    problem = problem.subject_to(lambda v: np.eye(2) >> v.covariance)
    parts = problem.verify(turn @ np.diag([0.5**0.5, 1])).explain()
    assert parts.slackness == pytest.approx(
        {"power": 0, "<lambda>": 0.5 * 4 / 5 / np.log(2)}, abs=1e-4
    )


def test_beams_that_only_overshoot_their_targets_are_stationary():
    problem = cpc.MinPower(FLAT, sinr=3, noise=0.1)
    best = problem.closed_form()
    parts = problem.verify(best.precoder * [1.5, 1.45]).explain()
    assert parts.stationarity < 1e-4 * parts.loss
    assert parts.slackness["sinr"] == pytest.approx(parts.loss, rel=1e-4)


@pytest.mark.parametrize("names", [False, True])
def test_a_design_of_ones_own_has_its_constraints_split(names):
    class Nearest(cpc.Problem):
        point: cpc.FlatChannel

        def _objective(self, precoder):
            return np.linalg.norm(precoder - self.point[0]) ** 2

        def _model(self):
            x = cp.Variable(self.point.shape[1:], complex=True)
            rule = cp.sum_squares(x) <= 1
            cost = cp.Minimize(cp.sum_squares(x - self.point[0]))
            return cpc.Formulation(cost, {"ball": rule} if names else [rule], precoder=x)

    # The optimum is point / (1 + λ), so λ = 2.
    parts = Nearest([[3.0], [0.0]]).verify([[0.5], [0.0]]).explain()
    assert list(parts.slackness.values()) == pytest.approx([2 * 0.75], rel=1e-4)
    assert ("ball" in parts.slackness) == names


def test_a_variable_of_the_users_own_is_not_guessed_at():
    def budget(v):
        share = cp.Variable(4)
        return [v.antenna_power <= share, cp.sum(share) <= 0.1]

    problem = cpc.SRA(FLAT, error_std=0.1).subject_to(budget)
    parts = problem.verify(0.5 * problem.solve().precoder).explain()
    assert (parts.slackness, parts.stationarity) == ({"budget": 0}, parts.loss)
    assert "slack of budget does not follow" in str(parts)


def test_an_infeasible_candidate_has_a_negative_part():
    problem = cpc.Capacity(FLAT, power=2)
    best = problem.closed_form()
    parts = problem.verify(1.1 * best.precoder).explain()
    assert parts.slackness["power"] == pytest.approx(-0.42 * best.prices["power"], rel=1e-4)
    assert parts.stationarity > 0
    assert "infeasible: it violates power" in str(parts)
    assert "Multiplied by 0.9091 it would pass" in str(parts)


def test_without_a_proof_the_loss_is_bracketed_and_not_split():
    problem = cpc.PartialResponse(TAPS, noise=0.01, feedback_taps=1)
    best = problem.solve()
    assert best.status == "feasible"
    report = problem.verify(0.5 * best.precoder)
    parts = report.explain()
    assert parts.slackness == {}
    assert np.isnan(parts.stationarity)
    assert f"at least {report.candidate.objective - best.objective:.4g}" in str(parts)
    assert f"at most {report.candidate.objective - best.bound:.4g}" in str(parts)
    assert not report
    assert "worse than the best design found" in report.reason

    same = problem.verify(best)
    assert same
    assert not same.proved
    assert same.room == pytest.approx(best.objective / best.bound - 1)
    assert f"up to {100 * same.room:.3g}% worse" in same.reason


def test_a_candidate_that_beats_a_local_search_passes():
    problem = cpc.WeightedSumRate(TAPS.reshape(4, 4)[:, :2], power=30)
    early, best = problem.solve(max_nodes=1), problem.solve()
    assert early.status == "feasible"
    poor = dataclasses.replace(early, objective=problem.evaluate(early.precoder / 2).objective)
    report = compare(problem.evaluate(best), poor)
    assert (bool(report), report.proved) == (True, False)
    assert "better than the best design found" in report.reason
    assert report.room == pytest.approx(1 - best.objective / early.bound)


def test_a_batch_has_each_instances_parts():
    problem = cpc.Capacity(np.stack([FLAT, 2 * FLAT])[:, None])
    candidate = problem.closed_form().precoder * np.reshape([0.9, 0.5], (2, 1, 1))
    parts = problem.verify(candidate).explain()
    alone = cpc.Capacity(2 * FLAT).verify(candidate[1]).explain()
    assert parts.slackness["power"][1] == pytest.approx(alone.slackness["power"])
    assert parts.stationarity + parts.slackness["power"] == pytest.approx(parts.loss)
    assert str(parts).startswith("Instance [1]")


@pytest.mark.parametrize("problem", [one for one in DESIGNS if named(one) != "SumRate"], ids=named)
def test_a_conjugated_candidate_gets_a_hint(problem):
    best = problem.solve().precoder
    assert "complex conjugate would pass" in problem.verify(best.conj()).reason
    assert "conjugate" not in problem.verify(np.roll(best, 1, axis=-2)).reason


def test_a_wrong_receiver_is_told_from_a_wrong_precoder():
    problem = cpc.WidelyLinearMMSE(FLAT, streams=2)
    assert "With the best receiver" in str(problem.verify(problem.as_printed()).explain())


def test_each_users_unit_norm_counts_as_a_budget():
    # For one user JPBD's objective is c / ‖P‖², so the multiplier of ‖P‖² <= 1 is c.
    gains = np.array([1.0, 3.0])
    problem = cpc.JPBD(np.diag(gains) @ np.eye(2, 3), block=1)
    candidate = problem.closed_form().precoder * np.reshape([1, 0.5], (2, 1, 1, 1))
    parts = problem.verify(candidate).explain()
    assert parts.slackness == pytest.approx({"unit norm": 0.75 / 9}, rel=1e-4)


def test_another_objective_is_split_in_its_own_units():
    problem = cpc.SumRate([1, 1], power=2).with_objective(lambda v: cp.Maximize(cp.min(v.rates)))
    parts = problem.verify([0.5, 1]).explain()
    # The least rate is log₂(1 + P / 2), whose slope at P = 2 is 1 / (4 ln 2).
    assert parts.slackness == pytest.approx({"power": 0.5 / (4 * np.log(2))}, rel=1e-3)
    assert parts.loss == pytest.approx(1 - np.log2(1.5))


def test_a_loss_against_an_optimum_of_zero_is_given_as_two_objectives():
    # A gain of 2 needs only a quarter of the power. All of it leaves an error of (2 - 1)².
    assert "worse: 1, against" in cpc.EBD([[2.0]], block=1).verify([[[[1]]]]).reason
