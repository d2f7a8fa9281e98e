"""MinPower and MaxMinSINR against their definitions, plain cvxpy and cases solved by hand."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # of plain cvxpy


def draw(users, tx, seed=0):
    return cpc.kronecker_channel(rx=users, tx=tx, rng=seed)[0]


def sinr_of(channel, precoder, noise):
    gains = np.abs(channel @ precoder) ** 2
    return np.diag(gains) / ((gains * (1 - np.eye(len(gains)))).sum(axis=1) + noise)


def power_of(precoder):
    return np.linalg.norm(precoder) ** 2


def least_power(channel, targets, noise, rules=lambda beams: []):
    """The cone program as textbooks print it, for data of order one."""
    beams = cp.Variable(channel.T.shape, complex=True)
    cones = [
        cp.norm(cp.hstack([row @ beams, np.sqrt(noise)]))
        <= np.sqrt(1 + 1 / target) * cp.real(row @ beams[:, user])
        for user, (row, target) in enumerate(zip(channel, targets, strict=True))
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(beams)), cones + rules(beams)).solve(cp.CLARABEL)


@pytest.mark.parametrize("amplitude", [1, 1e-6])
@pytest.mark.parametrize(
    ("users", "tx", "targets"),
    [(1, 3, [10]), (4, 4, [10, 10, 3, 0.5]), (3, 6, [10] * 3), (5, 3, [1] * 5)],
)
def test_least_power_is_that_of_the_printed_cone_program(users, tx, targets, amplitude):
    channel, noise = draw(users, tx), 0.1 * amplitude**2
    expected = least_power(channel, targets, 0.1)
    problem = cpc.MinPower(amplitude * channel, sinr=targets, noise=noise)
    for solution in (problem.closed_form(), problem.solve()):
        achieved = sinr_of(amplitude * channel, solution.precoder, noise)
        assert solution.status == "optimal"
        assert power_of(solution.precoder) == pytest.approx(expected, rel=1e-6)
        np.testing.assert_allclose(achieved, targets, rtol=1e-6)
        np.testing.assert_allclose(solution.metrics["sinr"], achieved, rtol=1e-12)


@pytest.mark.parametrize("amplitude", [1, 1e-6])
@pytest.mark.parametrize(("users", "tx"), [(1, 3), (4, 4), (3, 6), (5, 3)])
def test_the_best_common_sinr_takes_the_whole_budget(users, tx, amplitude):
    channel, noise = draw(users, tx, 1), 0.1 * amplitude**2
    problem = cpc.MaxMinSINR(amplitude * channel, power=2, noise=noise)
    formula, model = problem.closed_form(), problem.solve()
    assert least_power(channel, [formula.objective] * users, 0.1) == pytest.approx(2, rel=1e-6)
    for solution in (formula, model):
        achieved = sinr_of(amplitude * channel, solution.precoder, noise)
        assert solution.status == "optimal"
        assert achieved.min() == pytest.approx(formula.objective, rel=1e-6)
        assert power_of(solution.precoder) <= 2 * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_the_routes_agree_on_awkward_users(seed):
    rng = np.random.default_rng(seed)
    users, tx = rng.integers(2, 6, size=2)
    channel = draw(users, tx, rng)
    if seed % 2:
        channel[0] = channel[1] + 1e-3 * channel[0]
    channel = 1e-6 * channel * 10 ** rng.uniform(-3, 0, (users, 1))
    noise, power = 1e-13 * rng.uniform(0.5, 2, users), 10 ** rng.uniform(0, 7)
    balanced = cpc.MaxMinSINR(channel, power=power, noise=noise).verify()
    least = cpc.MinPower(channel, sinr=balanced.candidate.objective, noise=noise).verify()
    for report in (balanced, least):
        assert report.proved
        assert abs(report.gap) < 1e-6
    assert least.optimum.objective == pytest.approx(power, rel=1e-5)


@pytest.mark.parametrize("slack", [0.5, 1e-4, 1e-7, 1e-9])
def test_two_users_on_one_antenna_up_to_the_edge(slack):
    gains, target = np.array([1.0, 0.01]), 1 - slack
    exact = target / (1 - target) * np.sum(1 / gains)
    problem = cpc.MinPower(np.sqrt(gains)[:, None], sinr=target)
    assert problem.closed_form().objective == pytest.approx(exact, rel=1e-6)
    model = problem.solve()
    assert model.bound <= exact * (1 + 1e-6)
    assert model.objective >= exact * (1 - 1e-6)
    assert model.status == "optimal" or slack < 1e-4


def test_the_model_does_not_undercut_the_optimum_next_to_the_edge():
    for seed in range(6):
        problem = cpc.MinPower(draw(3, 2, seed), sinr=2 * (1 - 1e-8))
        assert problem.solve().objective >= problem.closed_form().objective * (1 - 1e-6)


@pytest.mark.parametrize("route", ["closed_form", "solve"])
@pytest.mark.parametrize("target", [1, 1 + 1e-9, 10])
def test_unreachable_targets_name_the_users_that_conflict(route, target):
    channel = draw(4, 4)
    channel[3] = 1e-3j * channel[1]
    with pytest.raises(cpc.InfeasibleError, match=r"users 1 and 3 .* target under 1,") as caught:
        getattr(cpc.MinPower(1e-6 * channel, sinr=target, noise=1e-13), route)()
    assert list(caught.value.constraints) == ["sinr[1]", "sinr[3]"]


def test_targets_are_unreachable_just_when_some_users_overload_their_rank():
    verdicts = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        channel, targets = draw(5, 3, rng), 10 ** rng.uniform(-0.7, 0.9, 5)
        channel[2] = channel[0] - 2j * channel[1]
        crowded = [
            [f"sinr[{user}]" for user in group]
            for size in range(2, 6)
            for group in map(list, itertools.combinations(range(5), size))
            if np.sum(targets[group] / (1 + targets[group]))
            >= np.linalg.matrix_rank(channel[group])
        ]
        verdicts.add(bool(crowded))
        if crowded:
            with pytest.raises(cpc.InfeasibleError) as caught:
                cpc.MinPower(channel, sinr=targets).closed_form()
            assert list(caught.value.constraints) in crowded
        else:
            precoder = cpc.MinPower(channel, sinr=targets).closed_form().precoder
            np.testing.assert_allclose(sinr_of(channel, precoder, 1), targets, rtol=1e-9)
    assert verdicts == {True, False}


def test_only_the_limits_that_are_to_blame_are_named():
    problem = cpc.MinPower(draw(3, 4), sinr=3).subject_to(cpc.AntennasOff([0]))
    with pytest.raises(cpc.InfeasibleError, match="user 1 under PerUserPower") as caught:
        problem.subject_to(cpc.PerUserPower([9, 0, 9])).solve()
    assert list(caught.value.constraints) == ["sinr[1]", "PerUserPower"]
    with pytest.raises(cpc.InfeasibleError, match="rank 2 under AntennasOff and AntennasOff_2"):
        problem.subject_to(cpc.AntennasOff([1])).closed_form()


@pytest.mark.parametrize(
    ("kind", "route"),
    [(cpc.TotalPower, "closed_form"), (cpc.TotalPower, "solve"), (cpc.PerAntennaPower, "solve")],
)
def test_a_limit_that_is_too_low_says_how_far_to_raise_it(kind, route):
    problem = cpc.MinPower(1e-6 * draw(3, 4), sinr=10, noise=1e-13)
    with pytest.raises(cpc.InfeasibleError) as caught:
        getattr(problem.subject_to(kind(0.05)), route)()
    needed = 0.05 + caught.value.moves[kind.__name__]
    assert problem.subject_to(kind(1.001 * needed)).solve().status == "optimal"
    with pytest.raises(cpc.InfeasibleError):
        problem.subject_to(kind(0.999 * needed)).solve()


def test_limited_designs_are_those_of_the_printed_cone_program():
    channel = draw(3, 5, 2)
    limit = cpc.PerAntennaPower(0.2)
    best = cpc.MaxMinSINR(channel, power=0.9, noise=0.1).subject_to(limit).solve()
    targets = [best.objective] * 3
    expected = least_power(channel, targets, 0.1, lambda w: [cp.norm(w, axis=1) <= np.sqrt(0.2)])
    assert min(best.prices.values()) > 0
    assert expected == pytest.approx(0.9, rel=1e-5)
    least = cpc.MinPower(channel, sinr=targets, noise=0.1).subject_to(limit).solve()
    assert least.objective == pytest.approx(expected, rel=1e-6)


def test_a_user_with_no_signal_gives_zero_and_a_warning():
    channel = draw(3, 4)
    muted = cpc.MaxMinSINR(channel).subject_to(cpc.PerUserPower([1, 1, 0]))
    channel[1] = 0
    for run, words in (
        (muted.solve, "user 2 under PerUserPower"),
        (cpc.MaxMinSINR(channel).solve, "user 1, so"),
        (cpc.MaxMinSINR(channel).closed_form, "user 1, so"),
    ):
        with pytest.warns(cpc.DesignWarning, match=words):
            solution = run()
        assert (solution.objective, solution.status) == (0, "optimal")


def test_beside_a_null_on_a_user_no_other_limit_has_a_price():
    channel = draw(3, 4)
    limits = cpc.InterferenceLimit(channel[0], 0, name="null"), cpc.PerAntennaPower(1e-11)
    prices = cpc.MaxMinSINR(channel).subject_to(*limits).solve().prices
    assert prices == {"power": 0, "null": np.inf, "PerAntennaPower": 0}


def test_each_target_has_its_price():
    channel, targets = 1e-6 * draw(3, 3), np.array([10, 3, 0.5])

    def problem(sinr):
        return cpc.MinPower(channel, sinr=sinr, noise=1e-13)

    steps = 1e-4 * np.diag(targets)
    higher, lower = (problem(targets + s).closed_form().objective for s in (steps, -steps))
    for solution in (problem(targets).closed_form(), problem(targets).solve()):
        slopes = (higher - lower) / (2 * np.diag(steps))
        np.testing.assert_allclose(solution.prices["sinr"], slopes, rtol=5e-3)


def test_a_batch_of_targets_and_channels_equals_a_loop():
    channels = cpc.kronecker_channel(rx=3, tx=2, batch=4, rng=0)
    targets = np.array([0.01, 1.9])
    together = cpc.MinPower(channels, sinr=targets[:, None, None]).closed_form()
    for row, column in np.ndindex(2, 4):
        alone = cpc.MinPower(channels[column], sinr=targets[row]).closed_form()
        assert together.objective[row, column] == pytest.approx(alone.objective, rel=1e-9)
    with pytest.raises(cpc.InfeasibleError, match=r"instance \[1, 0\]"):
        cpc.MinPower(channels, sinr=[[[1]], [[2.1]]]).closed_form()


def test_real_beams_are_those_of_the_real_relaxation():
    """Two targets leave the real relaxation a solution of rank one, so it is exact."""
    channel = draw(2, 4)
    forms = [np.outer(row.conj(), row).real for row in channel]
    lifted = [cp.Variable((4, 4), PSD=True) for _ in channel]
    rules = [
        cp.trace(form @ lifted[k]) >= 3 * (cp.trace(form @ lifted[1 - k]) + 1)
        for k, form in enumerate(forms)
    ]
    power = cp.Problem(cp.Minimize(sum(map(cp.trace, lifted))), rules).solve(cp.CLARABEL)
    pairs = (cpc.MinPower(channel, sinr=3), power), (cpc.MaxMinSINR(channel, power=power), 3)
    for problem, expected in pairs:
        real = problem.subject_to(lambda v: cp.imag(v.precoder) == 0).solve()
        assert real.status == "optimal"
        assert real.objective == pytest.approx(expected, rel=1e-6)
        assert np.abs(real.precoder.imag).max() < 1e-6 * np.abs(real.precoder).max()


def test_fixed_phases_in_the_cones_do_not_make_a_problem_infeasible():
    channel = draw(2, 3)
    problem = cpc.MinPower(channel, sinr=3)
    turned = problem.closed_form().precoder * [-1, 1j]
    solution = problem.subject_to(lambda v: cp.abs(v.precoder - turned) <= 0.01).solve()
    assert solution.objective == pytest.approx(power_of(turned), rel=1e-5)


def test_a_penalty_on_power_stops_where_the_budgets_price_equals_it():
    channel = draw(3, 2)
    best = cpc.MaxMinSINR(channel, power=0.7, noise=0.1).closed_form()
    weight = best.prices["power"]
    problem = cpc.MaxMinSINR(channel, power=5, noise=0.1)
    solution = problem.with_penalty(lambda v: weight * v.total_power).solve()
    assert solution.objective == pytest.approx(best.objective - 0.7 * weight, rel=1e-6)
    assert solution.status == "optimal"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sinr": [1, 2]}, "3 users"),
        ({"sinr": -3}, "not in decibels"),
        ({"sinr": 1, "noise": [1, 1]}, "3 users"),
        ({"sinr": 1, "noise": 0}, "positive"),
    ],
)
def test_bad_arguments_are_explained(arguments, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.MinPower(draw(3, 4), **arguments)
