"""Added constraints: met, priced and explained, by both routes."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=6, rng=0)
PROTECTED = 1e-5 * cpc.kronecker_channel(taps=2, rx=1, tx=6, rng=1)
SRA = cpc.SRA(H, error_std=0.1, delays=2)
DESIGNS = {
    "Bezout": cpc.Bezout(H, delays=2),
    "SRA": SRA,
    "TRBD": cpc.TRBD(H, block=3),
    "EBD": cpc.EBD(H / 3, block=4),
    "PartialResponse": cpc.PartialResponse(H, noise=0.1, order=2, target="identity"),
}


def spectrum(taps, axis):
    """On a grid fine enough that a mean over it is the exact integral."""
    return np.fft.fft(taps, 4000, axis=axis)


def received(precoder):
    return np.sum(np.abs(spectrum(PROTECTED, 0) @ spectrum(precoder, -3)) ** 2) / 4000


def in_band(precoder):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    waves = np.exp(-2j * np.pi * np.outer(0.2 + 0.1 * nodes, np.arange(precoder.shape[-3])))
    density = np.abs(np.tensordot(waves, precoder, (1, -3))) ** 2
    return 0.1 * weights @ density.reshape(30, -1).sum(axis=1)


def per_antenna(precoder):
    return (np.abs(np.moveaxis(precoder, -2, 0)) ** 2).reshape(6, -1).sum(axis=1)


LIMITS = {
    "PerAntennaPower": (cpc.PerAntennaPower, lambda f: per_antenna(f).max()),
    "InterferenceLimit": (lambda limit: cpc.InterferenceLimit(PROTECTED, limit), received),
    "SpectralMask": (lambda limit: cpc.SpectralMask((0.1, 0.3), limit), in_band),
    "TotalPower": (cpc.TotalPower, lambda f: per_antenna(f).sum()),
}


def slope(solve, limit):
    return (solve(0.999 * limit).objective - solve(1.001 * limit).objective) / (0.002 * limit)


@pytest.mark.parametrize(
    ("design", "kind"),
    [(d, k) for d in DESIGNS for k in LIMITS if (d, k) != ("Bezout", "TotalPower")],
)
def test_power_limit_is_met_and_priced_by_both_routes(design, kind):
    problem, (make, used) = DESIGNS[design], LIMITS[kind]
    limit = 0.9 * used(problem.closed_form().precoder)
    report = problem.subject_to(make(limit)).verify()
    assert report.proved
    assert abs(report.gap) < 1e-6
    expected = slope(lambda value: problem.subject_to(make(value)).closed_form(), limit)
    for solution in (report.candidate, report.optimum):
        assert solution.status == "optimal"
        assert used(solution.precoder) == pytest.approx(limit, rel=1e-5)
        assert used(solution.precoder) <= limit * (1 + 1e-6)
        assert solution.prices[kind] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("design", DESIGNS)
def test_limits_of_zero_are_exact_nulls(design):
    problem = DESIGNS[design].subject_to(cpc.InterferenceLimit(PROTECTED, 0), cpc.AntennasOff([2]))
    report = problem.verify()
    assert report.proved
    for solution in (report.candidate, report.optimum):
        assert not solution.precoder[..., 2, :].any()
        assert received(solution.precoder) < 1e-10 * 1e-14
        assert solution.prices["AntennasOff"] == np.inf


def test_antennas_off_is_the_design_without_them():
    fewer = cpc.SRA(np.delete(H, [0, 3], axis=-1), error_std=0.1, delays=2).closed_form()
    off = SRA.subject_to(cpc.AntennasOff([0, 3])).closed_form()
    assert np.allclose(np.delete(off.precoder, [0, 3], axis=-2), fewer.precoder)


@pytest.mark.parametrize("route", ["closed_form", "solve"])
def test_a_limit_for_each_antenna_has_a_price_for_each(route):
    limits = np.array([1e-9, 0.003, 0, 100, 0.004, 0.002])
    prices = getattr(SRA.subject_to(cpc.PerAntennaPower(limits)), route)().prices["PerAntennaPower"]

    def moved(value):
        each = np.where(np.arange(6) == 4, value, limits)
        return SRA.subject_to(cpc.PerAntennaPower(each)).closed_form()

    assert prices[4] == pytest.approx(slope(moved, 0.004), rel=5e-3)
    assert prices[2] == np.inf
    assert prices[3] == 0


@pytest.mark.parametrize("seed", range(12))
def test_multipliers_that_vanish_together(seed):
    """With power to spare there are many minimisers, and only some meet the limits."""
    rng = np.random.default_rng(seed)
    problem = [cpc.SRA(H, error_std=0, delays=2), cpc.EBD(5 * H, block=4)][seed % 2]
    powers = problem.closed_form().antenna_power
    limits = powers * rng.uniform(0.5, 1.6, 6)
    report = problem.subject_to(cpc.PerAntennaPower(limits), cpc.TotalPower(limits.sum())).verify()
    assert report.proved
    assert report.candidate.status == "optimal"


def peak(limit):
    return lambda v: cp.abs(v.precoder) <= limit


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (peak, 0.05),
        (cpc.PeakAmplitude, 0.05),
        (lambda c: lambda v: v.antenna_power[:2] <= c, 0.002),
        (lambda c: lambda v: cp.real(v.precoder[0, 0, 0]) + c >= 1, 0.5),
        (lambda c: lambda v: cp.norm1(cp.vec(v.precoder, order="C")) <= c, 0.7),
        (lambda c: lambda v: cp.sum_squares(PROTECTED[0] @ v.precoder[1]) <= c, 1e-13),
    ],
)
def test_functions_and_peaks_are_priced(make, limit):
    (price,) = SRA.subject_to(make(limit)).solve().prices.values()
    assert price > 0
    assert price == pytest.approx(slope(lambda c: SRA.subject_to(make(c)).solve(), limit), rel=5e-3)


def test_a_function_equals_the_named_constraint():
    def budget(v):
        return [v.antenna_power <= 0.004, v.precoder[:, 1, :] == 0]

    named = SRA.subject_to(cpc.PerAntennaPower(0.004), cpc.AntennasOff([1])).closed_form()
    own = SRA.subject_to(budget).solve()
    assert own.objective == pytest.approx(named.objective, rel=1e-6)
    assert own.prices["budget"][0] == pytest.approx(named.prices["PerAntennaPower"], rel=5e-3)


def test_a_power_of_zero_in_a_function_is_a_null():
    own = SRA.subject_to(lambda v: v.antenna_power[[0, 3]] <= 0).solve()
    assert own.status == "optimal"
    named = SRA.subject_to(cpc.AntennasOff([0, 3])).closed_form()
    assert own.objective == pytest.approx(named.objective, rel=1e-8)


@pytest.mark.parametrize("size", [1e7, 1e12])
def test_a_demand_far_above_the_natural_size_is_not_called_infeasible(size):
    far = SRA.subject_to(lambda v: cp.real(v.precoder[0, 0, 0]) >= size).solve()
    gamma = cpc.SRA(H, error_std=0.1)._gamma
    hessian = gamma.conj().T @ gamma + 0.06 * np.eye(18)
    assert far.objective == pytest.approx(size**2 / np.linalg.inv(hessian)[0, 0].real, rel=1e-6)


def test_repeated_names_are_numbered():
    problem = SRA.subject_to(cpc.TotalPower(1), cpc.TotalPower(0.01), peak(1), peak(2))
    assert list(problem.solve().prices) == ["TotalPower", "TotalPower_2", "<lambda>", "<lambda>_2"]


def test_a_power_penalty_is_a_larger_error():
    penalised = SRA.with_penalty(lambda v: 6 * 0.03 * v.total_power)
    same = cpc.SRA(H, error_std=0.2, delays=2).closed_form()
    assert penalised.solve().objective == pytest.approx(same.objective, rel=1e-8)
    assert penalised.verify(same)


@pytest.mark.parametrize("amplitude", [1, 1e6])
def test_a_variable_of_the_users_own(amplitude):
    worst = cp.Variable()
    problem = cpc.SRA(amplitude * H, error_std=0.1 * amplitude, delays=2)
    joint = problem.subject_to(lambda v: v.antenna_power <= worst)
    joint = joint.with_penalty(lambda v: 9 * amplitude**2 * worst).solve()
    direct = SRA.with_penalty(lambda v: 9 * cp.max(v.antenna_power)).solve()
    assert joint.status == "optimal"
    assert joint.objective == pytest.approx(direct.objective, rel=1e-6)
    assert worst.value is None


@pytest.mark.parametrize(
    "problem",
    [
        SRA.subject_to(cpc.PeakAmplitude(1)),
        SRA.subject_to(peak(1)),
        SRA.with_penalty(lambda v: v.total_power),
        cpc.WCRA(H, radius=1).subject_to(cpc.PeakAmplitude(1)),
    ],
)
def test_a_formula_never_drops_a_constraint(problem):
    with pytest.raises(cpc.NoClosedFormError, match=r"solve\(\)"):
        problem.closed_form()


@pytest.mark.parametrize("route", ["closed_form", "solve"])
def test_infeasibility_names_the_smallest_conflict_and_the_move(route):
    bezout = DESIGNS["Bezout"]
    free = bezout.closed_form()
    total, interference = 1.001 * free.objective, 0.01 * received(free.precoder)

    def posed(total, interference):
        return bezout.subject_to(
            cpc.PerAntennaPower(10),
            cpc.TotalPower(total, name="budget"),
            cpc.SpectralMask((0, 0.1), 10),
            cpc.InterferenceLimit(PROTECTED, interference, name="radar"),
        )

    with pytest.raises(cpc.InfeasibleError, match="budget and radar") as caught:
        getattr(posed(total, interference), route)()
    assert caught.value.constraints == ("budget", "radar")
    moves = caught.value.moves
    least = bezout.subject_to(cpc.InterferenceLimit(PROTECTED, interference)).closed_form()
    assert total + moves["budget"] == pytest.approx(least.objective, rel=1e-5)
    assert getattr(posed(total, interference + 1.01 * moves["radar"]), route)().status == "optimal"
    with pytest.raises(cpc.InfeasibleError):
        getattr(posed(total, interference + 0.99 * moves["radar"]), route)()


def test_a_limit_of_zero_stays_zero_in_a_remedy_unless_it_is_to_blame():
    bezout = cpc.Bezout(SRA.channel, delays=1)
    limits = np.full(SRA.channel.shape[-1], 1e-3)
    limits[0] = 0
    with pytest.raises(cpc.InfeasibleError) as caught:
        bezout.subject_to(cpc.PerAntennaPower(limits)).solve()
    factor = 1 + caught.value.moves["PerAntennaPower"] / 1e-3
    assert bezout.subject_to(cpc.PerAntennaPower(1.001 * factor * limits)).verify()
    with pytest.raises(cpc.InfeasibleError):
        bezout.subject_to(cpc.PerAntennaPower(0.999 * factor * limits)).solve()

    limits[:-1] = 0
    with pytest.raises(cpc.InfeasibleError, match="raise the limits of zero in PerAntennaPower"):
        bezout.subject_to(cpc.PerAntennaPower(limits)).solve()


def test_a_design_without_antennas_says_so():
    with pytest.raises(cpc.NotConvexError, match=r"no antennas, so no v\.precoder. Use v\.powers"):
        cpc.SumRate([1, 2]).subject_to(lambda v: v.precoder == 0).solve()


def test_functions_that_conflict():
    def floor(v):
        return cp.real(v.precoder[0, 0, 0]) >= 0.5

    with pytest.raises(cpc.InfeasibleError) as caught:
        SRA.subject_to(floor, cpc.TotalPower(9), cpc.PeakAmplitude(0.2)).solve()
    assert caught.value.moves == pytest.approx({"floor": 0.3, "PeakAmplitude": 0.3}, rel=1e-5)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda v: v.total_power >= 1, r"lower limit.*v\.total_power.*MinReceivedPower"),
        (lambda v: cp.norm(v.precoder[0], "fro") == 1, "equality on a norm.*Write <="),
        (lambda v: v.precoder <= 1, r"complex.*cp\.abs"),
        (lambda v: v.antenna_power[0] / v.total_power <= 0.1, "multiply a ratio out"),
        (lambda v: v.total_power <= cp.Variable(boolean=True), "integer variable"),
    ],
)
def test_the_usual_mistakes_say_what_to_write(mistake, advice):
    mistake.__name__ = "mine"
    with pytest.raises(cpc.NotConvexError, match=f"'mine'.*{advice}"):
        SRA.subject_to(cpc.TotalPower(1), mistake).solve()


def test_a_concave_penalty_is_named():
    with pytest.raises(cpc.NotConvexError, match=r"penalty.*check its sign"):
        SRA.with_penalty(lambda v: -v.total_power).solve()


def test_the_exported_model_solves_to_the_same_optimum():
    problem = cpc.SRA(1e-6 * H, error_std=1e-7).subject_to(cpc.PerAntennaPower(1e10))
    model = problem.model()
    assert type(model.problem) is cp.Problem
    value = model.problem.solve(solver="CLARABEL")
    assert value == pytest.approx(problem.closed_form().objective, rel=1e-6)
    assert problem.verify(model.variables.precoder.value)
    assert model.variables.antenna_power.value.max() == pytest.approx(1e10, rel=1e-6)
