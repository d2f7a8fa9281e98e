"""WeightedSumRate and BroadcastCapacity, against their definitions and a general optimiser."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import cvxprecode as cpc
from tests.designs.multiuser.draws import draw, power


def rates(h, w, order=None):
    """At unit noise. With an order, only the users who are coded later interfere."""
    gains, result = np.abs(h @ w) ** 2, np.zeros(len(h))
    for place, k in enumerate(range(len(h)) if order is None else order):
        others = [j for j in range(len(h)) if j != k] if order is None else list(order[place + 1 :])
        result[k] = np.log2(1 + gains[k, k] / (1 + gains[k, others].sum()))
    return result


def best_of_starts(h, value, slack, starts=8):
    """The best feasible value that SLSQP reaches in the precoder's entries."""

    def beams(x):
        return x.view(complex).reshape(h.T.shape)

    rule, best = {"type": "ineq", "fun": lambda x: np.hstack(slack(beams(x)))}, -np.inf
    for start in np.random.default_rng(0).standard_normal((starts, 2 * h.size)):
        x = scipy.optimize.minimize(
            lambda x: -value(beams(x)), start, method="SLSQP", constraints=rule, tol=1e-9
        ).x
        if rule["fun"](x).min() > -1e-7:
            best = max(best, value(beams(x)))
    assert np.isfinite(best)
    return best


SMALL, PROTECTED, WEIGHTS = draw(2, 2, 3), draw(1, 2, 9), np.array([1.0, 1.5])
LIMITS = {
    "none": ([], lambda w: 1.0),
    "antennas": (cpc.PerAntennaPower([2, 6]), lambda w: [2, 6] - power(w, 1)),
    "group": (cpc.GroupPower([[1]], 1), lambda w: 1 - power(w[1])),
    "receiver": (cpc.InterferenceLimit(PROTECTED, 0.5), lambda w: 0.5 - power(PROTECTED @ w)),
    "users": (cpc.PerUserPower(4), lambda w: 4 - power(w, 0)),
    "peak": (cpc.PeakAmplitude(1.4), lambda w: 1.96 - np.abs(w.ravel()) ** 2),
    "function": (lambda v: cp.real(v.precoder[0, 0]) >= 2.5, lambda w: w[0, 0].real - 2.5),
    "rate": (cpc.MinRate(2.2), lambda w: rates(SMALL, w) - 2.2),
}


@pytest.mark.parametrize("kind", LIMITS)
def test_linear_precoding_is_never_beaten_by_a_general_optimiser(kind):
    constraint, slack = LIMITS[kind]
    problem = cpc.WeightedSumRate(1e-6 * SMALL, power=10, noise=1e-12, weights=WEIGHTS)
    solution = problem.subject_to(constraint).solve()
    w = solution.precoder
    assert np.hstack([10 - power(w), slack(w)]).min() > -1e-5
    assert solution.objective == pytest.approx(WEIGHTS @ rates(SMALL, w), rel=1e-12)
    best = best_of_starts(
        SMALL, lambda w: WEIGHTS @ rates(SMALL, w), lambda w: [10 - power(w), slack(w)]
    )
    assert best <= solution.objective * (1 + 1e-6)
    assert solution.objective <= solution.bound <= problem.solve().bound * (1 + 1e-6)
    if kind in ("none", "antennas", "rate"):
        assert solution.status == "optimal"


@pytest.mark.parametrize("kind", [kind for kind in LIMITS if kind != "rate"])
def test_dirty_paper_coding_is_never_beaten_in_any_order(kind):
    constraint, slack = LIMITS[kind]
    problem = cpc.BroadcastCapacity(1e-6 * SMALL, power=10, noise=1e-12, weights=WEIGHTS)
    solution = problem.subject_to(constraint).solve()
    w = solution.precoder
    assert np.hstack([10 - power(w), slack(w)]).min() > -1e-5
    assert_allclose(solution.metrics["rates"], rates(SMALL, w, solution.metrics["order"]))
    for order in ([0, 1], [1, 0]):

        def value(w, order=order):
            return WEIGHTS @ rates(SMALL, w, order)

        best = best_of_starts(SMALL, value, lambda w: [10 - power(w), slack(w)], starts=2)
        assert best <= solution.objective * (1 + 1e-6)
    if kind not in ("users", "peak", "function"):
        assert solution.status == solution.problem.closed_form().status == "optimal"


def best_of_wmmse(h, weights, shrink, starts=30):
    """WMMSE as its papers have it, with the precoder's rows updated one antenna at a time."""
    w = shrink(np.stack([draw(*h.T.shape, seed) for seed in range(starts)]))
    for _ in range(400):
        received = h @ w
        own, total = np.einsum("skk->sk", received), 1 + power(received, 2)
        receivers = own / total
        scales = weights / (1 - np.abs(own) ** 2 / total)
        curvature = h.conj().T * (scales * np.abs(receivers) ** 2)[:, None] @ h
        pull = h.conj().T * (scales * receivers)[:, None]
        for n in range(h.shape[1]):
            slope = pull[:, n] - np.einsum("st,stk->sk", curvature[:, n], w)
            w[:, n] = shrink(w[:, n] + slope / curvature[:, n, n, None])
    return max(weights @ rates(h, one) for one in w)


@pytest.mark.parametrize(
    ("limit", "shrink"),
    [
        (cpc.PerAntennaPower(9), lambda w: w / np.maximum(np.sqrt(power(w, -1)) / 3, 1)[..., None]),
        (cpc.PeakAmplitude(2), lambda w: w / np.maximum(np.abs(w) / 2, 1)),
    ],
    ids=["antennas", "peak"],
)
def test_under_a_limit_thirty_starts_of_wmmse_do_no_better(limit, shrink):
    h, weights = draw(4, 3, 2), np.array([1, 2, 1.5, 1])
    found = cpc.WeightedSumRate(h, power=48, weights=weights).subject_to(limit).solve()
    assert np.allclose(shrink(found.precoder), found.precoder, rtol=1e-6)
    assert 0.99 < best_of_wmmse(h, weights, shrink) / found.objective < 1 + 1e-6


def test_a_faintly_served_user_is_kept_under_a_limit_on_amplitude():
    h, peak = draw(8, 6, 5), np.sqrt(10 / 48)
    problem = cpc.WeightedSumRate(h, power=10).subject_to(cpc.PeakAmplitude(peak))
    found = problem.solve(max_nodes=1).precoder
    best = best_of_wmmse(h, np.ones(8), lambda w: w / np.maximum(np.abs(w) / peak, 1))
    assert np.abs(found).max() <= peak * (1 + 1e-6)
    assert rates(h, found).sum() >= best * (1 - 1e-6)
    assert rates(h, found)[4] > 0.2


def test_an_sinr_floor_is_proved_like_the_rate_that_it_equals():
    problem = cpc.WeightedSumRate(SMALL, power=10, weights=WEIGHTS)
    found, tighter = (problem.subject_to(cpc.MinSINR(x)).solve() for x in (8.5, 8.501))
    assert found.status == "optimal"
    assert rates(SMALL, found.precoder).min() == pytest.approx(np.log2(9.5), rel=1e-6)
    slope = (found.objective - tighter.objective) / 1e-3
    assert found.prices["MinSINR"] == pytest.approx(slope, rel=2e-2)


@pytest.mark.parametrize("design", [cpc.WeightedSumRate, cpc.BroadcastCapacity])
def test_beams_held_far_below_the_budget_are_matched_filters(design):
    limits = np.array([1e-26, 1e-8])
    found = design(SMALL).subject_to(cpc.PerUserPower(limits)).solve()
    assert found.objective == pytest.approx(limits @ power(SMALL, 1) / np.log(2), rel=1e-6)
    assert found.status == "optimal"


def test_the_optimum_is_that_of_a_grid_over_the_sinrs():
    """Two users: MinPower's closed form gives the best second SINR for each first one."""
    h = draw(2, 2, 5) + 1
    firsts = np.linspace(1e-9, 1 - 1e-9, 60) ** 2 * 30 * power(h[0])
    low, high = np.full(60, 1e-9), np.full(60, 30 * power(h[1]))
    for _ in range(25):
        middle = (low + high) / 2
        needed = cpc.MinPower(h, sinr=np.stack([firsts, middle], 1)).closed_form().objective
        low, high = np.where(needed <= 30, middle, low), np.where(needed <= 30, high, middle)
    for weights in ([1, 1], [1, 1.3], [3, 1]):
        grid = (np.log2(1 + np.stack([firsts, low], 1)) @ weights).max()
        solution = cpc.WeightedSumRate(h, power=30, weights=weights).solve()
        assert solution.status == "optimal"
        assert grid <= solution.bound <= grid * 1.002


def test_four_users_under_a_limit_on_each_antenna():
    problem = cpc.WeightedSumRate(draw(4, 4), power=10).subject_to(cpc.PerAntennaPower(2.5))
    verdict = problem.verify()
    assert verdict.proved
    assert verdict.optimum.objective == pytest.approx(9.2578, abs=5e-5)


def test_wmmse_is_stationary_but_can_stop_short():
    h = draw(4, 4, 4)
    problem = cpc.WeightedSumRate(h, power=100)
    verdict = problem.verify()
    local, w = verdict.candidate, verdict.candidate.precoder
    assert local.status == "feasible"
    assert not verdict
    assert rates(h, verdict.optimum.precoder).sum() > 1.1 * local.objective
    assert local.objective > problem.evaluate(cpc.regularized_zero_forcing(h, power=100)).objective
    for seed in range(20):
        moved = w + 1e-3 * draw(4, 4, seed)
        assert rates(h, moved * 10 / np.linalg.norm(moved)).sum() < local.objective


@pytest.mark.parametrize("limit", [{"max_nodes": 20}, {"time_limit": 1e-9}])
def test_at_a_limit_of_work_the_design_and_the_bound_still_hold(limit):
    problem = cpc.WeightedSumRate(draw(5, 5, 1), power=100)
    stopped, optimum = problem.solve(**limit), problem.solve()
    assert (stopped.status, optimum.status) == ("feasible", "optimal")
    assert problem.closed_form().objective * (1 - 1e-9) <= stopped.objective <= optimum.bound
    capacity = cpc.BroadcastCapacity(problem.channel, power=100).closed_form().objective
    assert optimum.objective < stopped.bound <= capacity * (1 + 1e-9)


def test_with_many_users_the_bound_is_the_capacity():
    h = draw(11, 3)
    solution = cpc.WeightedSumRate(h, power=10).solve()
    assert solution.bound == pytest.approx(cpc.BroadcastCapacity(h, power=10).closed_form().bound)
    verdict = solution.problem.verify(solution)
    assert (verdict.passed, verdict.proved) == (True, False)
    assert verdict.room == pytest.approx(1 - rates(h, solution.precoder).sum() / solution.bound)


@pytest.mark.parametrize("design", [cpc.WeightedSumRate, cpc.BroadcastCapacity])
@pytest.mark.parametrize("snr", [1e-7, 1, 1e9])
def test_users_on_separate_antennas_get_water_filling(design, snr):
    gains, weights = snr * np.array([3.0, 1.0, 0.2, 0.0]), np.array([1, 2, 1, 5])

    def powers(level):
        return np.maximum(weights[:3] * level - 1 / gains[:3], 0)

    level = scipy.optimize.brentq(lambda x: powers(x).sum() - 1, 0, 1 + 1 / snr, rtol=1e-15)
    expected = weights[:3] @ np.log1p(powers(level) * gains[:3]) / np.log(2)
    verdict = design(np.diag(np.sqrt(gains)), weights=weights).verify()
    assert verdict.proved
    assert verdict.optimum.objective == pytest.approx(expected, rel=1e-6)


def test_one_user_under_antenna_limits_gets_equal_gain_transmission():
    h = draw(1, 200)
    for design in (cpc.WeightedSumRate, cpc.BroadcastCapacity):
        found = design(h, power=9).subject_to(cpc.PerAntennaPower(0.01)).closed_form()
        assert found.objective == pytest.approx(np.log2(1 + 0.01 * np.abs(h).sum() ** 2), rel=1e-7)


def test_a_candidate_is_coded_in_its_best_order():
    h, w, weights = draw(4, 3), draw(3, 4, 1), np.array([1, 2, 2, 1.5])
    found = cpc.BroadcastCapacity(h, power=99, weights=weights).evaluate(w)
    best = max(itertools.permutations(range(4)), key=lambda order: weights @ rates(h, w, order))
    assert found.objective == pytest.approx(weights @ rates(h, w, best))
    assert tuple(found.metrics["order"]) == best


@pytest.mark.parametrize("users", [3, 12])
def test_the_sum_capacity_is_reached_in_the_reverse_order_too(users):
    h = draw(users, 12)
    backwards = cpc.BroadcastCapacity(h[::-1], power=10).closed_form().precoder[:, ::-1]
    verdict = cpc.BroadcastCapacity(h, power=10).verify(backwards)
    assert verdict.proved
    assert list(verdict.candidate.metrics["order"]) == list(range(users))[::-1]


@pytest.mark.parametrize("design", [cpc.WeightedSumRate, cpc.BroadcastCapacity])
def test_a_penalty_on_power_sets_the_slope_of_the_rate(design):
    found = design(SMALL, power=100).with_penalty(lambda v: 0.3 * v.total_power).solve()
    at_that_power = design(SMALL, power=found.metrics["power"]).solve()
    assert at_that_power.prices["power"] == pytest.approx(0.3, rel=2e-3)
    assert found.objective <= found.bound


def test_a_penalty_that_can_be_negative_raises_the_bound():
    problem = cpc.WeightedSumRate(SMALL[:1], power=4)
    found = problem.with_penalty(lambda v: -10 * cp.real(v.precoder[0, 0])).solve()
    assert problem.solve().bound + 15 < found.objective <= found.bound < np.inf


@pytest.mark.parametrize("design", [cpc.WeightedSumRate, cpc.BroadcastCapacity])
@pytest.mark.parametrize("cut", [cpc.TotalPower(0), cpc.InterferenceLimit(SMALL[:1], 0)])
def test_a_user_who_is_cut_off_has_no_rate(design, cut):
    verdict = design(SMALL, weights=[1, 0]).subject_to(cut).verify()
    assert verdict.optimum.objective == pytest.approx(0, abs=1e-12)
    assert verdict.proved


def test_demands_that_cannot_be_met_are_proved_so():
    with pytest.raises(cpc.InfeasibleError, match="Lowering MinRate") as caught:
        cpc.WeightedSumRate(SMALL, power=10).subject_to(cpc.MinRate(5)).solve()
    needed = cpc.MinPower(SMALL, sinr=31).closed_form().objective
    assert 10 + caught.value.moves["power"] == pytest.approx(needed, rel=1e-4)
    with pytest.raises(cpc.InfeasibleError, match="MinRate"):
        cpc.WeightedSumRate([[1], [2]], power=1e6).subject_to(cpc.MinRate(1.1)).solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cpc.WeightedSumRate(SMALL, weights=[0, 0]), "all zero"),
        (lambda: cpc.WeightedSumRate(SMALL, weights=[1, -1]), "weights"),
        (lambda: cpc.BroadcastCapacity(SMALL, weights=[1, 2, 3]), "2 users"),
        (lambda: cpc.WeightedSumRate(SMALL).solve(max_nodes=0), "max_nodes"),
        (lambda: cpc.WeightedSumRate(SMALL).solve(max_node=9), "max_node"),
        (lambda: cpc.BroadcastCapacity(SMALL).subject_to(cpc.MinRate(1)), "coding orders"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cpc.InputError, match=message):
        call()
