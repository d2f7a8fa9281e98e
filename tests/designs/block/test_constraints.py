"""Added constraints: met in NumPy, priced like finite differences, and equal to a plain model."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from tests.designs.block import reference

CHANNEL = cpc.exponential_channel(taps=3, rx=2, tx=5, rng=0)
PROTECTED = 1e-5 * cpc.exponential_channel(taps=2, rx=1, tx=5, rng=1)
BLOCK = 3


def antenna_power(precoder):
    return np.sum(abs(precoder) ** 2, axis=(0, 1, 3))


def band_power(precoder):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    waves = np.exp(-2j * np.pi * np.outer(0.2 + 0.1 * nodes, np.arange(precoder.shape[1])))
    return 0.1 * weights @ np.sum(abs(np.einsum("fs,kstb->fktb", waves, precoder)) ** 2, (1, 2, 3))


def heard(precoder):
    return np.sum(abs(reference.responses(PROTECTED, precoder)) ** 2)


def function(limit):
    return lambda v: v.antenna_power[0] + 2 * v.antenna_power[1] <= limit


# Each kind of limit, and the quantity that it holds.
POWER_LIMITS = {
    "total": (cpc.TotalPower, lambda p: antenna_power(p).sum()),
    "antenna": (cpc.PerAntennaPower, lambda p: antenna_power(p).max()),
    "interference": (lambda limit: cpc.InterferenceLimit(PROTECTED, limit), heard),
    "mask": (lambda limit: cpc.SpectralMask((0.1, 0.3), limit), band_power),
}
LIMITS = POWER_LIMITS | {
    "peak": (cpc.PeakAmplitude, lambda p: abs(p).max()),
    "function": (function, lambda p: antenna_power(p)[:2] @ [1, 2]),
}
DESIGNS = [cpc.TRBD, cpc.EBD, cpc.JPBD]


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_limit_is_met_and_priced(design, kind):
    problem, (make, usage) = design(CHANNEL, block=BLOCK), LIMITS[kind]
    free = problem.closed_form()
    limit = 0.6 * usage(free.precoder)
    limited = problem.subject_to(make(limit))
    solutions = [limited.solve()]
    if design is not cpc.JPBD and kind in POWER_LIMITS:
        solutions.append(limited.closed_form())
    else:
        with pytest.raises(cpc.NoClosedFormError, match=r"Use solve\(\)"):
            limited.closed_form()
    tight, loose = (problem.subject_to(make(limit * s)).solve().objective for s in (0.997, 1.003))
    for solution in solutions:
        assert usage(solution.precoder) == pytest.approx(limit, rel=1e-6, abs=0)
        assert reference.leakage(CHANNEL, solution.precoder) < 1e-14
        assert solution.status == (
            "optimal" if design is not cpc.JPBD or kind in POWER_LIMITS else "feasible"
        )
        assert solution.objective == pytest.approx(solutions[0].objective, rel=1e-6)
        assert free.objective * (1 - 1e-6) <= solution.bound <= solution.objective
        (price,) = solution.prices.values()
        assert price == pytest.approx((tight - loose) / (0.006 * limit), rel=5e-3)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD])
def test_coupled_users_match_a_model_written_by_hand(design):
    problem, limits = design(CHANNEL, block=BLOCK), np.array([0.1, 0.2, 0.3, 0.5, 0.7])
    samples = BLOCK + (2 if design is cpc.TRBD else 0)
    links, keep = reference.user_matrices(CHANNEL, samples), reference.drop_matrix(samples + 2, 3)
    sent = [cp.Variable((5 * samples, BLOCK), complex=True) for _ in links]
    if design is cpc.TRBD:
        pairs = zip(reference.time_reversal(CHANNEL, BLOCK), sent, strict=True)
        cost = sum(2 - 2 * cp.real(cp.trace(matched.conj().T @ p)) for matched, p in pairs)
    else:
        cost = sum(
            cp.sum_squares(keep @ h @ p - np.eye(3)) for h, p in zip(links, sent, strict=True)
        )
    rules = [links[0] @ sent[1] == 0, links[1] @ sent[0] == 0]
    rules += [cp.norm(p, "fro") <= 1 for p in sent]
    for antenna, limit in enumerate(limits):
        rows = cp.hstack(sent)[antenna * samples : (antenna + 1) * samples]
        rules.append(cp.norm(rows, "fro") <= np.sqrt(limit))
    expected = cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)
    limited = problem.subject_to(cpc.PerAntennaPower(limits))
    formula, model = limited.closed_form(), limited.solve()
    assert formula.objective == pytest.approx(expected, rel=1e-6)
    assert model.objective == pytest.approx(expected, rel=1e-6)
    assert limited.model().problem.solve(solver=cp.CLARABEL) == pytest.approx(expected, rel=1e-6)
    prices = formula.prices["PerAntennaPower"]
    assert model.prices["PerAntennaPower"] == pytest.approx(prices, rel=5e-3, abs=1e-6)


@pytest.mark.parametrize("kind", ["total", "antenna"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_limit_that_ties_with_the_budgets_has_the_price_of_raising_it(design, kind):
    problem, limit = design(CHANNEL, block=BLOCK), {"total": 2, "antenna": 2 / 5}[kind]
    tied, raised = (problem.subject_to(LIMITS[kind][0](limit * s)) for s in (1, 1.00005))
    (expected,) = raised.solve().prices.values()
    for solution in [tied.solve()] + ([] if design is cpc.JPBD else [tied.closed_form()]):
        (price,) = solution.prices.values()
        assert price == pytest.approx(expected, rel=5e-3, abs=1e-3 * (kind == "total"))


@pytest.mark.parametrize("design", DESIGNS)
def test_antennas_off_is_a_smaller_array(design):
    expected = design(CHANNEL[..., 1:], block=BLOCK).closed_form().objective
    limited = design(CHANNEL, block=BLOCK).subject_to(cpc.AntennasOff([0]))
    solution = limited.solve()
    assert solution.status == "optimal"
    assert not solution.precoder[:, :, 0].any()
    if design is cpc.TRBD:  # its target is still the whole array's
        expected = limited.closed_form().objective
    assert solution.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_null_on_a_faint_receiver(design):
    limited = design(CHANNEL, block=BLOCK).subject_to(cpc.InterferenceLimit(PROTECTED, 0))
    solutions = [limited.solve()] + ([] if design is cpc.JPBD else [limited.closed_form()])
    for solution in solutions:
        assert solution.status == "optimal"
        assert np.sqrt(heard(solution.precoder)) < 1e-5 * 1e-13
        assert solution.objective == pytest.approx(solutions[0].objective, rel=1e-6)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD])
def test_random_mixtures_in_random_units(design):
    rng = np.random.default_rng(0)
    for _ in range(15):
        unit, users = 10 ** rng.uniform(-7, 4), rng.integers(1, 4)
        channel = unit * cpc.exponential_channel(taps=2, rx=users, tx=5, rng=rng)
        more = {"target_gain": unit * rng.choice([0.1, 1, 3])} if design is cpc.EBD else {}
        problem = design(channel, block=rng.integers(1, 4), **more)
        free = problem.closed_form().precoder
        for kind in rng.choice(list(POWER_LIMITS), rng.integers(1, 4)):
            make, usage = POWER_LIMITS[kind]
            problem = problem.subject_to(make(usage(free) * 10 ** rng.uniform(-2, 0.3)))
        report = problem.verify()
        assert report.proved
        assert report.candidate.status == report.optimum.status == "optimal"


@pytest.mark.parametrize("kind", ["total", "antenna"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_sweep_across_the_budgets_equals_fresh_solves(design, kind):
    make = LIMITS[kind][0]
    values = np.array([0.5, 2, 3, 1]) / (5 if kind == "antenna" else 1)
    problem = design(CHANNEL, block=BLOCK)
    fresh = [problem.subject_to(make(value)).solve().objective for value in values]
    for route in ("model", "auto"):
        swept = problem.subject_to(make(1)).sweep(make.__name__, values, route=route)
        np.testing.assert_allclose(swept.objective, fresh, rtol=1e-6)


def test_a_batch_under_limits():
    channels = cpc.exponential_channel(taps=3, rx=2, tx=5, batch=2, rng=2)
    report = cpc.EBD(channels, block=BLOCK).subject_to(cpc.PerAntennaPower(0.3)).verify()
    assert report.proved.tolist() == [True, True]
    assert report.candidate.prices["PerAntennaPower"].shape == (2,)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_penalty_at_the_price_gives_the_limited_design(design):
    problem = design(CHANNEL, block=BLOCK)
    limited = problem.subject_to(cpc.TotalPower(1)).solve()
    price = limited.prices["TotalPower"]
    charged = problem.with_penalty(lambda v: price * v.total_power).solve()
    assert charged.objective == pytest.approx(limited.objective + price, rel=1e-6)
    assert charged.bound <= charged.objective


def test_jpbd_names_the_null_that_leaves_too_few_modes():
    problem = cpc.JPBD(CHANNEL, block=BLOCK).subject_to(cpc.TotalPower(1))
    with pytest.raises(cpc.InfeasibleError, match="needs 3 modes") as caught:
        problem.subject_to(cpc.AntennasOff([0, 1, 2, 3])).solve()
    assert list(caught.value.constraints) == ["AntennasOff"]


def test_jpbd_changes_direction_when_it_must():
    """One symbol is barred from an antenna's first sample, which its own direction cannot avoid."""
    problem = cpc.JPBD(CHANNEL, block=BLOCK).subject_to(lambda v: v.precoder[0, 0, :, 0] == 0)
    solution = problem.solve()
    assert solution.status == "feasible"
    assert abs(solution.precoder[0, 0, :, 0]).max() < 1e-7
    assert solution.bound < solution.objective < np.inf


@pytest.mark.parametrize("design", DESIGNS)
def test_rate_limits_point_to_sum_rate(design):
    for limit in (cpc.MinRate(1), cpc.PerUserPower(1)):
        with pytest.raises(cpc.InputError, match="for_precoder"):
            design(CHANNEL, block=BLOCK).subject_to(limit)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_conflict_is_named(design):
    def pilot(v):
        return cp.real(v.precoder[0, 1, 0, 0]) >= 0.2

    problem = design(CHANNEL, block=BLOCK).subject_to(cpc.TotalPower(1.5), pilot)
    with pytest.raises(cpc.InfeasibleError) as caught:
        problem.subject_to(cpc.PeakAmplitude(0.1)).solve()
    assert set(caught.value.constraints) == {"pilot", "PeakAmplitude"}
