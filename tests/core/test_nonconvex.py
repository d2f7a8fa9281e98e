"""Constraints that are not convex, against their definitions in NumPy and against brute force."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc

NOISE = 0.1


def draw(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


H, G = draw(2, 3), draw(1, 3, seed=1)


def power(values, axis=None):
    return np.sum(np.abs(values) ** 2, axis=axis)


def sinr(w):
    wanted = np.abs(np.diag(H @ w)) ** 2
    return wanted / (power(H @ w, 1) - wanted + NOISE)


def rates(w):
    return np.log2(1 + sinr(w))


class Ridge(cpc.Problem):
    channel: cpc.FlatChannel
    weight: float

    def _objective(self, precoder):
        return power(self.channel[0] @ precoder - np.eye(2)) + self.weight * power(precoder)

    def _model(self):
        f = cp.Variable((3, 2), complex=True)
        cost = cp.sum_squares(self.channel[0] @ f - np.eye(2)) + self.weight * cp.sum_squares(f)
        return cpc.Formulation(cp.Minimize(cost), precoder=f)


# Each design, for a channel gain a and a precoder of size b: the problem, the unit of its cost, its
# cost in NumPy, and its own constraints as values that must not be negative.
DESIGNS = {
    "MinPower": (
        lambda a, b: cpc.MinPower(a * H, sinr=2, noise=NOISE * (a * b) ** 2),
        lambda b: b**2,
        power,
        lambda w: sinr(w) / 2 - 1,
    ),
    "MaxMinSINR": (
        lambda a, b: cpc.MaxMinSINR(a * H, power=b**2, noise=NOISE * (a * b) ** 2),
        lambda b: -1,
        lambda w: -sinr(w).min(),
        lambda w: [1 - power(w)],
    ),
    "WeightedSumRate": (
        lambda a, b: cpc.WeightedSumRate(a * H, power=b**2, noise=NOISE * (a * b) ** 2),
        lambda b: -1,
        lambda w: -rates(w).sum(),
        lambda w: [1 - power(w)],
    ),
    "own": (
        lambda a, b: Ridge(H / b, weight=0.3 / b**2),
        lambda b: 1,
        lambda w: power(H @ w - np.eye(2)) + 0.3 * power(w),
        lambda w: [],
    ),
}


def uneven(w):
    sizes = np.abs(w).ravel()
    return sizes / np.sqrt(np.mean(sizes**2)) - 1


# Each constraint for a precoder of size b and a noise power, and its definition.
LIMITS = {
    "sinr": (
        lambda b, noise: cpc.MinSINR([0, 7], noise=noise),
        lambda w: sinr(w)[1:] / 7 - 1,
    ),
    "floor": (
        lambda b, noise: cpc.MinReceivedPower(1e-5 * G, 1e-10 * b**2),
        lambda w: [power(G @ w) - 1],
    ),
    "function": (
        lambda b, noise: cpc.NonConvex(lambda v: v.antenna_power >= 0.3 * b**2),
        lambda w: power(w, 1) / 0.3 - 1,
    ),
    "modulus": (lambda b, noise: cpc.ConstantModulus(), uneven),
}


def brute_force(cost, *rules, starts=8):
    """The least cost that SciPy's local method finds among feasible precoders."""

    def unpacked(x):
        return (x[:6] + 1j * x[6:]).reshape(3, 2)

    def margins(x):
        return np.concatenate([rule(unpacked(x)) for rule in rules])

    found = [
        scipy.optimize.minimize(
            lambda x: cost(unpacked(x)),
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": margins},
            options={"ftol": 1e-10, "maxiter": 60},
        )
        for start in 0.4 * np.random.default_rng(0).standard_normal((starts, 12))
    ]
    return min(one.fun for one in found if margins(one.x).min() > -1e-8)


def best_phases(design):
    """The least cost over a grid of phases, each with the best of a range of magnitudes."""
    steps = np.exp(2j * np.pi * np.arange(12) / 12)
    beams = np.array([(1, *rest) for rest in itertools.product(steps, repeat=2)])
    gains = beams @ H.T  # what each user gets from each beam
    wanted = np.abs(np.stack(np.broadcast_arrays(gains[:, None, 0], gains[None, :, 1]))) ** 2
    leaks = np.abs(np.stack(np.broadcast_arrays(gains[None, :, 0], gains[:, None, 1]))) ** 2
    if design == "MinPower":
        return 6 * 2 * NOISE / (wanted - 2 * leaks).min(axis=0).max()
    if design == "own":  # each beam is turned so that its own user's gain is real
        return np.min(2 - np.sqrt(wanted).sum(0) ** 2 / ((wanted + leaks).sum(0) + 6 * 0.3))
    each = wanted / (leaks + 6 * NOISE)
    return -(each.min(axis=0) if design == "MaxMinSINR" else np.log2(1 + each).sum(axis=0)).max()


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("design", DESIGNS)
def test_in_physical_units_the_design_is_feasible_and_brute_force_is_no_better(design, kind):
    (make, unit, cost, own), (limit, margin) = DESIGNS[design], LIMITS[kind]
    gain, size = 1e-6, 30.0
    noise = NOISE if design == "own" else NOISE * (gain * size) ** 2
    solution = make(gain, size).subject_to(limit(size, noise)).solve()
    w, unit = solution.precoder / size, unit(size)

    assert np.min([*own(w), *margin(w)]) >= -1e-6
    assert np.min(margin(w)) < 1e-4  # so the constraint binds
    assert solution.objective / unit == pytest.approx(cost(w), rel=1e-9)
    best = best_phases(design) if kind == "modulus" else brute_force(cost, own, margin)
    assert solution.bound / unit <= best + 1e-6 * abs(best)
    assert cost(w) <= best + 1e-3 * abs(best)


@pytest.mark.parametrize(("gain", "size"), [(1, 1), (1e-6, 1e-2), (1e3, 1e4)])
def test_one_floor_on_min_power_is_optimal(gain, size):
    h, steering = draw(2, 4), np.exp(1j * np.pi * np.arange(4) * np.sin(0.5))
    problem = cpc.MinPower(gain * h, sinr=2, noise=(gain * size) ** 2)
    solution = problem.subject_to(cpc.MinReceivedPower(steering, 8 * size**2)).solve()
    assert solution.status == "optimal"
    assert solution.objective / size**2 == pytest.approx(3.086806, rel=1e-6)
    assert power(steering @ solution.precoder) >= 8 * size**2 * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(1, 6))
def test_one_floor_on_min_power_is_optimal_on_any_channel(seed):
    problem, g = cpc.MinPower(draw(3, 4, seed=seed), sinr=2), draw(4, seed=seed + 10)
    floor = 3 * power(g @ problem.closed_form().precoder)
    assert problem.subject_to(cpc.MinReceivedPower(g, floor)).solve().status == "optimal"


@pytest.mark.parametrize(
    ("make", "limit"),
    [(lambda x: cpc.MinReceivedPower(G, x), 1.0), (lambda x: cpc.MinSINR(x, noise=NOISE), 9.0)],
    ids=["floor", "sinr"],
)
def test_the_multiplier_is_the_slope(make, limit):
    problem = cpc.SRA(H, error_std=0.3)
    low, middle, high = (problem.subject_to(make(limit * s)).solve() for s in (0.99, 1, 1.01))
    (multiplier,) = middle.prices.values()
    assert multiplier == pytest.approx((high.objective - low.objective) / (0.02 * limit), rel=1e-2)


def test_a_filters_sinr_counts_its_isi():
    taps = 1e-5 * draw(2, 2, 3)
    problem = cpc.SRA(taps, error_std=4e-6, delays=1)
    f = problem.subject_to(cpc.MinSINR(12, noise=0.05)).solve().precoder
    response = np.zeros((len(f) + 1, 2, 2), complex)
    for tap, sample in np.ndindex(2, len(f)):
        response[tap + sample] += taps[tap] @ f[sample]
    wanted = np.abs(np.diag(response[1])) ** 2
    each = wanted / (power(response, (0, 2)) - wanted + 0.05)
    assert each.min() == pytest.approx(12, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_design_with_a_receiver_gain_keeps_its_budget_in_the_relaxation(seed):
    h = draw(1, 3, seed=seed)
    problem = cpc.PartialResponse(h, noise=NOISE, energy=2, target="identity")
    solution = problem.subject_to(cpc.ConstantModulus()).solve()
    # With one tap and one stream, the best phases add the antennas' signals coherently.
    snr = 2 / 3 * np.abs(h).sum() ** 2 / NOISE
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1 / (1 + snr), rel=2e-6)


def test_a_slack_floor_changes_nothing():
    problem = cpc.MinPower(H, sinr=2)
    solution = problem.subject_to(cpc.MinReceivedPower(G, 1e-3)).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(problem.closed_form().objective, rel=1e-6)
    assert solution.prices["MinReceivedPower"] == 0


def test_a_floor_out_of_reach_is_proved_so():
    with pytest.raises(cpc.InfeasibleError) as caught:
        cpc.Capacity(H).subject_to(cpc.MinReceivedPower(G, 1.1 * power(G))).solve()
    assert abs(caught.value.moves["MinReceivedPower"]) == pytest.approx(0.1 * power(G), rel=1e-3)


def test_a_search_that_finds_nothing_does_not_claim_a_proof():
    def between(v):  # no number is so, but the relaxation has a mean of 0 with a variance of 1
        x = cp.real(v.precoder[0, 0])
        return [cp.abs(x) <= 1.5, *(cp.abs(x - centre) >= 1 for centre in (-1, 0, 1))]

    with pytest.raises(cpc.SolverError, match="may still exist"):
        Ridge(H, weight=0.3).subject_to(cpc.NonConvex(between)).solve()


def test_a_function_that_is_not_convex_needs_consent():
    with pytest.raises(cpc.NotConvexError, match="NonConvex"):
        Ridge(H, weight=0.3).subject_to(lambda v: v.antenna_power >= 0.3).solve()
    with pytest.raises(cpc.NotConvexError, match="NonConvex"):
        cpc.MinPower(H, sinr=2).with_objective(lambda v: cp.Maximize(v.total_power)).solve()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: cpc.SRA(H, error_std=0.1).subject_to(cpc.MinSINR(2)), "noise="),
        (lambda: cpc.MinPower(H, sinr=2).subject_to(cpc.MinSINR([1, 2, 3])), "2 streams"),
        (lambda: cpc.MinPower(H, sinr=2).subject_to(cpc.MinReceivedPower([1, 1], 1)), "antennas"),
        (lambda: cpc.MinReceivedPower(G, -1), "floor"),
        (lambda: cpc.NonConvex(cpc.ConstantModulus()), "needs no NonConvex"),
        (lambda: cpc.MinPower(H, sinr=2).with_objective(lambda v: v.total_power), "cp.Minimize"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(cpc.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("goal", "cost"),
    [
        (lambda v: cp.Minimize(cp.max(v.antenna_power)), lambda w: power(w, 1).max()),
        (
            cpc.NonConvex(lambda v: cp.Maximize(cp.sum_squares(G @ v.precoder))),
            lambda w: -power(G @ w),
        ),
        (
            lambda v: cp.Maximize(cp.real(cp.trace(G.conj().T @ G @ sum(v.covariances)))),
            lambda w: -power(G @ w),
        ),
    ],
    ids=["convex", "NonConvex", "covariances"],
)
def test_another_objective_keeps_the_constraints(goal, cost):
    problem = cpc.MinPower(H, sinr=2, noise=NOISE).subject_to(cpc.TotalPower(1))
    solution = pickle.loads(pickle.dumps(problem.with_objective(goal))).solve()
    best = brute_force(cost, lambda w: sinr(w) / 2 - 1, lambda w: [1 - power(w)])
    assert solution.status == "optimal"
    assert sinr(solution.precoder).min() >= 2 * (1 - 1e-6)
    assert solution.objective == pytest.approx(abs(cost(solution.precoder)), rel=1e-9)
    assert solution.objective == pytest.approx(abs(best), rel=1e-4)


def test_an_objective_without_a_limit_is_refused():
    louder = cpc.NonConvex(lambda v: cp.Maximize(v.total_power))
    with pytest.raises(cpc.InputError, match="unbounded"):
        Ridge(H, weight=0.3).with_objective(louder).solve()


@pytest.mark.parametrize("design", DESIGNS)
def test_the_response_is_the_channel_times_the_precoder(design):
    problem = DESIGNS[design][0](1, 1)
    leak = 0.5 * abs((H @ problem.solve().precoder)[0, 1])
    solution = problem.subject_to(lambda v: cp.abs(v.response[0, 1]) <= leak).solve()
    assert abs((H @ solution.precoder)[0, 1]) == pytest.approx(leak, rel=1e-3)
    assert solution.violation <= 1e-6


@pytest.mark.parametrize(
    ("penalty", "value"),
    [
        (lambda v: 0.5 * cp.norm1(v.precoder), lambda w: 0.5 * np.abs(w).sum()),
        (lambda v: 0.5 * cp.sum_squares(v.precoder - 0.3), lambda w: 0.5 * power(w - 0.3)),
    ],
    ids=["magnitudes", "phases too"],
)
def test_a_penalty_on_max_min_sinr_is_bounded_closely(penalty, value):
    solution = cpc.MaxMinSINR(H, noise=NOISE).with_penalty(penalty).solve()
    best = -brute_force(lambda w: value(w) - sinr(w).min(), lambda w: [1 - power(w)])
    assert best * (1 - 1e-6) <= solution.bound <= 1.001 * solution.objective


class Lit(cpc.Problem):
    """The least power with which one beam reaches every receiver, posed in the beam."""

    channel: cpc.FlatChannel
    _convex = False

    def _objective(self, precoder):
        return power(precoder)

    def _model(self):
        w = cp.Variable((3, 1), complex=True)
        floor = {"floor": cp.abs(self.channel[0] @ w) >= 1}
        return cpc.Formulation(cp.Minimize(cp.sum_squares(w)), floor, precoder=w)


class Lifted(Lit):
    """The same, posed in the beam's covariance."""

    _convex = True

    def _model(self):
        x, h = cp.Variable((3, 3), hermitian=True), self.channel[0]
        floor = {"floor": cp.real(cp.diag(h @ x @ h.conj().T)) >= 1}
        return cpc.Formulation(cp.Minimize(cp.real(cp.trace(x))), floor, covariances=[x])


@pytest.mark.parametrize("gain", [1, 1e-6])
@pytest.mark.parametrize("design", [Lit, Lifted])
def test_a_users_design_need_not_be_convex(design, gain):
    solution = design(gain * H).solve()
    # Both floors bind, and the best phase between the two users aligns their channels.
    (a, c), (_, b) = np.abs(H @ H.conj().T)
    assert c < min(a, b)
    assert solution.status == "optimal"
    assert solution.objective * gain**2 == pytest.approx((a + b - 2 * c) / (a * b - c**2), rel=2e-6)
    assert np.abs(gain * H @ solution.precoder).min() >= 1 - 1e-6
    assert solution.prices["floor"] > 0
