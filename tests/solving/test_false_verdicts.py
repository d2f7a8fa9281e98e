"""Problems on which a verdict, a bound or a price is easily wrong, each with its right value."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def rr(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


H, TAPS, FLAT = rr(1, 2, 2, 3), rr(0, 2, 2, 3), rr(0, 2, 3)
SRA = cpc.SRA(H, error_std=0.1)


def assert_optimum(problem, right, rel=1e-6):
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(right, rel=rel))
    return solution


@pytest.mark.parametrize("faint", [1e-14, 1e-20, 1e-24])
@pytest.mark.parametrize(
    "limit",
    [
        cpc.PerAntennaPower,
        lambda each: cpc.GroupPower([[0], [1], [2]], each),
        lambda each: lambda v: v.antenna_power <= np.array(each),
    ],
    ids=["antennas", "groups", "function"],
)
def test_one_antenna_with_a_far_smaller_limit(limit, faint):
    problem = SRA.subject_to(limit([faint, 1, 1]))
    assert_optimum(problem, 1.0099898)
    assert not problem.verify(np.zeros((2, 3, 2)))


@pytest.mark.parametrize("faint", [1e-16, 1e-24])
@pytest.mark.parametrize(
    "problem",
    [
        cpc.WCRA(H, radius=0.2),
        cpc.TRBD(H, block=2),
        cpc.MinPower(FLAT, sinr=10, noise=0.01),
        cpc.MaxMinSINR(FLAT),
        cpc.Capacity(FLAT),
        cpc.LinearMMSE(FLAT, streams=2),
    ],
    ids=lambda problem: type(problem).__name__,
)
def test_a_limit_near_zero_gives_what_zero_gives(problem, faint):
    off = problem.subject_to(cpc.PerAntennaPower([0, 1, 1])).solve()
    assert_optimum(problem.subject_to(cpc.PerAntennaPower([faint, 1, 1])), off.objective)


def test_a_loose_solver_proves_nothing_false():
    problem = cpc.EBD(H, block=2, target_gain=10).subject_to(
        cpc.PerAntennaPower([1e-7, 1e-4, 1e-4])
    )
    assert_optimum(problem, 399.539578)
    loose = problem.solve("SCS", eps_abs=1e-4, eps_rel=1e-4)
    assert loose.bound <= 399.53958
    assert loose.status == "feasible" or loose.objective == pytest.approx(399.539578, rel=1e-6)


def test_a_protected_receiver_in_physical_units():
    problem = cpc.SRA(1e-7 * H, error_std=1e-8)
    assert_optimum(problem.subject_to(cpc.InterferenceLimit(1e-4 * rr(2, 3), 1e-13)), 0.8881742)


@pytest.mark.parametrize(
    "rule",
    [
        lambda rest: rest == cp.Variable((4, 4), complex=True, PSD=True),
        lambda rest: -rest == cp.Variable((4, 4), complex=True, NSD=True),
        lambda rest: rest >> 0,
    ],
)
def test_a_complex_semidefinite_variable_keeps_its_cone(rule):
    problem = cpc.Capacity(cpc.kronecker_channel(rx=2, tx=4, rng=1), noise=0.1)
    gains = np.linalg.svd(problem.channel[0], compute_uv=False) ** 2
    limited = problem.subject_to(lambda v: rule(0.3 * np.eye(4) - v.covariance))
    assert_optimum(limited, np.log2(1 + 3 * gains).sum())
    assert limited.evaluate(problem.closed_form()).status == "infeasible"


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, limit: cp.abs(x) <= limit,
        lambda x, limit: cp.abs(x) - limit <= 0,
        lambda x, limit: cp.square(cp.abs(x)) <= limit**2,
        lambda x, limit: cp.NonNeg(limit - cp.abs(x)),
    ],
)
def test_a_limit_that_broadcasts_is_judged_entry_by_entry(rule):
    limit = np.array([[1], [1e-6], [1]])
    problem = cpc.SRA(TAPS, error_std=0.1).subject_to(lambda v: rule(v.precoder, limit))
    best = problem.solve()
    assert best.status == "optimal"
    assert np.abs(best.precoder[:, 1]).max() == pytest.approx(1e-6, rel=0.2)
    over = np.array(best.precoder)
    over[0, 1, 0] = 1.5e-6
    report = problem.verify(over)
    assert not report
    assert report.violation >= 0.499


def test_a_largest_entry_and_a_matrix_inequality_hide_no_small_limit():
    limits, beam = np.array([1, 1e-8, 1]), np.diag([0.1, 2e-4, 0.1])
    for rule in (
        lambda v: cp.max(v.antenna_power - limits) <= 0,
        lambda v: np.diag(limits) >> v.covariance,
    ):
        assert cpc.Capacity(FLAT).subject_to(rule).evaluate(beam).violation == pytest.approx(3)


def test_a_zero_among_a_functions_limits_is_a_null():
    problem = cpc.MinPower(FLAT, sinr=10, noise=0.01)
    limited = problem.subject_to(lambda v: v.antenna_power <= np.array([0, 40, 40.0]))
    assert not assert_optimum(limited, 0.18756193).precoder[0].any()
    best = problem.subject_to(cpc.AntennasOff([0])).closed_form().precoder
    assert limited.verify(best).proved
    assert limited.evaluate(best + 1e-4 * np.eye(3, 1)).status == "infeasible"


@pytest.mark.parametrize(
    "problem", [cpc.Capacity(FLAT), cpc.LinearMMSE(FLAT, streams=2)], ids=["rate", "error"]
)
def test_a_null_on_a_covariance_does_not_leak(problem):
    row = rr(2, 3)
    for named, own in (
        (cpc.AntennasOff([0]), lambda v: v.antenna_power[0] <= 0),
        (cpc.AntennasOff([0]), lambda v: v.covariance[0, 0] == 0),
        (cpc.InterferenceLimit(row, 0), lambda v: cp.real(row @ v.covariance @ row.conj()) <= 0),
    ):
        assert_optimum(problem.subject_to(own), problem.subject_to(named).solve().objective, 1e-7)


@pytest.mark.parametrize("size", [1e-5, 1.0, 1e5])
def test_a_variable_keeps_its_bounds_at_any_scale(size):
    def rules(v):
        peak = cp.Variable(bounds=[0.01 * size, 0.1 * size])
        return cp.abs(v.precoder) <= peak

    problem = cpc.SRA(H / size, error_std=0.1 / size)
    right = SRA.subject_to(cpc.PeakAmplitude(0.1)).solve().objective
    assert_optimum(problem.subject_to(rules), right)


def test_a_bounded_variable_beside_a_demand_far_above_the_expected_size():
    def rules(v):
        gain = cp.Variable(bounds=[0, 2e4])
        return [cp.real(v.precoder[0, 0, 0]) == gain, gain >= 1e4]

    right = SRA.subject_to(lambda v: cp.real(v.precoder[0, 0, 0]) == 1e4).solve().objective
    assert_optimum(SRA.subject_to(rules), right)


def test_a_hermitian_variable_above_the_covariance():
    def rules(v):
        above = cp.Variable((3, 3), hermitian=True)
        return [above >> v.covariance, cp.real(cp.trace(above)) <= 5]

    right = cpc.Capacity(FLAT, power=5).closed_form().objective
    assert_optimum(cpc.Capacity(FLAT, power=10).subject_to(rules), right)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_the_trace_of_a_complex_inverse(unit):
    problem = cpc.Capacity(FLAT, power=unit, noise=unit)
    limited = problem.subject_to(lambda v: cp.tr_inv(v.covariance) <= 20 / unit)
    covariance = assert_optimum(limited, 2.4706349).covariance
    assert np.trace(np.linalg.inv(covariance)).real * unit == pytest.approx(20, rel=1e-5)


def test_a_tiny_peak_limit_is_not_unbounded():
    solution = cpc.Capacity(FLAT).subject_to(cpc.PeakAmplitude(1e-5)).solve()
    # At so low an SNR the rate is the received power, and three equal beams are feasible.
    beam = np.exp(1j * np.angle(np.linalg.svd(FLAT)[2][0].conj()))
    reached = 3e-10 * np.linalg.norm(FLAT @ beam) ** 2 / np.log(2)
    assert 0.999 * reached <= solution.objective <= solution.bound <= 1.3 * reached


def test_the_price_of_a_complex_equality_is_its_steepest_slope():
    def solved(value):
        return SRA.subject_to(lambda v: v.precoder[0, 0, 0] == value).solve()

    at, step = 0.5 + 0.5j, 1e-4
    slopes = [solved(at + d).objective - solved(at - d).objective for d in (step, 1j * step)]
    assert solved(at).prices["<lambda>"] == pytest.approx(np.hypot(*slopes) / 2 / step, rel=1e-4)


def test_the_price_of_an_exponential_cone_is_that_of_its_limit():
    def solved(rule):
        return SRA.subject_to(lambda v: rule(cp.real(v.precoder[0, 0, 0]))).solve()

    cone = solved(lambda x: cp.ExpCone(x, cp.Constant(1.0), cp.Constant(0.3)))
    plain = solved(lambda x: x <= np.log(0.3))
    assert cone.objective == pytest.approx(plain.objective, rel=1e-6)
    assert cone.prices["<lambda>"] == pytest.approx(plain.prices["<lambda>"] / 0.3, rel=1e-3)
    assert cone.problem.evaluate(np.zeros((2, 3, 2))).status == "infeasible"


def test_a_finite_set_is_not_convex():
    with pytest.raises(cpc.NotConvexError, match="FiniteSet"):
        SRA.subject_to(lambda v: cp.FiniteSet(cp.real(v.precoder[0, 0]), [-1, 1])).solve()


def test_a_candidate_outside_an_atoms_domain_is_infeasible():
    problem = SRA.subject_to(lambda v: cp.inv_pos(cp.real(v.precoder[0, 0, 0])) <= 5)
    assert problem.evaluate(np.ones((2, 3, 2))).status == "feasible"
    assert problem.evaluate(-np.ones((2, 3, 2))).violation == np.inf


def test_an_interrupt_that_scs_caught_is_passed_on(monkeypatch):
    import scs

    real = scs.solve

    def interrupted(*args, **options):
        raw = real(*args, **options)
        return raw | {"info": raw["info"] | {"status_val": scs.SIGINT, "status": "interrupted"}}

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        SRA.solve("SCS")


def test_a_setting_that_clarabel_rejects_is_an_input_error():
    with pytest.raises(cpc.InputError, match="refused its options"):
        SRA.solve(direct_solve_method="none such")


@pytest.mark.parametrize("problem", [SRA, cpc.Capacity(FLAT)], ids=["filter", "covariance"])
@pytest.mark.parametrize("limits", [[0.2, 1e-16, 0.1], [0.2, 0, 0.1], [1e-14] * 3], ids=str)
@pytest.mark.parametrize(
    "rule",
    [
        lambda x, most: x <= cp.Variable(3, bounds=[0, most]),
        lambda x, most: [x <= (t := cp.Variable(3)), t <= most],
    ],
    ids=["bounds", "constraint"],
)
def test_a_limit_passed_through_a_variable_holds_entry_by_entry(problem, limits, rule):
    own = problem.subject_to(lambda v: rule(v.antenna_power, np.array(limits)))
    best = problem.subject_to(cpc.PerAntennaPower(limits)).solve()
    assert_optimum(own, best.objective)
    assert own.evaluate(best.precoder).status == "feasible"
    over = np.array(best.precoder)
    over[..., 1, :] = 1.3 * over[..., 1, :] if limits[1] else 1e-4
    assert own.evaluate(over).status == "infeasible"


def test_a_demand_far_below_what_is_reached_changes_nothing():
    problem = cpc.BlockDiagonalization(FLAT, user_antennas=1)
    assert_optimum(problem.subject_to(cpc.MinRate(1e-20)), problem.closed_form().objective)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_violation_that_buys_its_square_root_decides_nothing(seed):
    channel = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=seed)
    # Zero forcing alone puts this much power through the first tap, so there is no interior.
    limits = cpc.PerAntennaPower(1), cpc.InterferenceLimit(channel[0, :1], 1)
    problem = cpc.Bezout(channel).subject_to(*limits)
    exact = problem.closed_form()
    assert exact.violation < 1e-12
    report = problem.verify(exact)
    found = report.optimum
    assert found.status == "feasible" or found.objective == pytest.approx(exact.objective, rel=2e-6)
    assert report.proved or report.reason.startswith("No verdict")
