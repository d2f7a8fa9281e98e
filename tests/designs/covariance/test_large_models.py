"""The models that grow linearly with tx, against the whole covariance and against theory."""

from contextlib import nullcontext

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.designs.covariance import sizing

TX = 10
H = 1e-6 * cpc.kronecker_channel(rx=2, tx=TX, rng=0)
TAPS = 1e-6 * cpc.kronecker_channel(taps=2, rx=1, tx=TX, rng=1)
PROTECTED = 1e-5 * cpc.kronecker_channel(rx=1, tx=TX, rng=2)[0]

DESIGNS = {
    "Capacity": cpc.Capacity(H, power=3, noise=1e-13),
    "faint": cpc.Capacity(H, power=3, noise=1e-8),
    "group": cpc.Capacity(TAPS, power=3, noise=1e-13, fft_size=8, subcarriers=[0, 1, 5]),
    "LinearMMSE": cpc.LinearMMSE(H, streams=2, power=3, noise=1e-13),
    "WidelyLinearMMSE": cpc.WidelyLinearMMSE(
        H, streams=2, power=3, noise=1e-13, noise_pseudo=np.diag([1e-13, 5e-14])
    ),
    "Wideband": cpc.Wideband(H, fft_size=1, streams=2),
    "BlockDiagonalization": cpc.BlockDiagonalization(H, user_antennas=1, power=3, noise=1e-13),
}


def draw(rx, tx, seed):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((rx, tx)) + 1j * rng.standard_normal((rx, tx))) / np.sqrt(2)


def largest_cone(problem):
    rules = problem.model().problem.constraints
    return max(rule.shape[-1] for rule in rules if isinstance(rule, cp.constraints.PSD))


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("leak", [0, 1e-17])
def test_the_small_model_has_the_optimum_of_the_whole(name, leak, monkeypatch):
    limits = (
        cpc.PerAntennaPower(0.28 * (np.arange(TX) != 3)),
        cpc.InterferenceLimit(PROTECTED, leak),
    )
    small = DESIGNS[name].subject_to(*limits).solve()
    assert small.problem._form == "cross"
    monkeypatch.setattr(sizing, "_SMALL", TX)
    whole = DESIGNS[name].subject_to(*limits).solve()
    assert whole.problem._form == "whole"
    assert small.status == whole.status == "optimal"
    assert small.objective == pytest.approx(whole.objective, rel=1e-6, abs=0)
    each = [solution.prices["InterferenceLimit"] for solution in (small, whole)]
    assert each[0] == pytest.approx(each[1], rel=2e-2)


@pytest.mark.parametrize(
    ("problem", "limit", "value"),
    [
        (cpc.Capacity(draw(4, 64, 1), power=10), 10 / 64, 27.96218376),
        (cpc.LinearMMSE(draw(4, 64, 1), streams=4, power=10), 10 / 64, 0.03181606),
        (cpc.BlockDiagonalization(draw(8, 64, 0), user_antennas=1), 1 / 64, 23.463970),
    ],
    ids=["Capacity", "LinearMMSE", "zero forcing"],
)
def test_the_model_proves_the_formula_on_64_antennas(problem, limit, value):
    verdict = problem.subject_to(cpc.PerAntennaPower(limit)).verify()
    assert verdict.proved
    assert verdict.optimum.objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("design", "more"),
    [
        (cpc.Capacity, {"noise": 1e-12}),
        (cpc.LinearMMSE, {"streams": 5, "noise": 1e-12}),
        (cpc.Wideband, {"streams": 2, "fft_size": 1}),
    ],
)
def test_the_model_proves_the_formula_with_five_receive_antennas(design, more):
    # From five to eight, the model holds the received covariance in turned coordinates.
    limits = cpc.PerAntennaPower(0.14 if design is cpc.Wideband else 0.04), cpc.AntennasOff([2])
    verdict = design(1e-6 * draw(5, 24, 7), **more).subject_to(*limits).verify()
    assert verdict.optimum.problem._form == "cross"
    assert verdict.proved


def test_one_receive_antenna_gets_equal_gain_transmission_from_a_function():
    row, limits = draw(1, 200, 3), np.linspace(0.01, 1, 200)
    problem = cpc.Capacity(row, power=1000).subject_to(lambda v: v.antenna_power <= limits)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.log2(1 + (np.abs(row) @ limits**0.5) ** 2)[0])


def test_no_cone_grows_with_the_array():
    def limited(tx):
        return cpc.Capacity(draw(2, tx, 0)).subject_to(cpc.PerAntennaPower(1 / tx))

    assert largest_cone(limited(80)) == largest_cone(limited(320)) == 6
    assert limited(640)._memory("model") < 5 * limited(320)._memory("model") < 1e9
    assert limited(16).model().variables.covariance.shape == (16, 16)


@pytest.mark.parametrize(
    ("constraint", "form"),
    [
        (cpc.InterferenceLimit(PROTECTED, 1), "span"),
        (cpc.AntennasOff([1]), "span"),
        (lambda v: v.total_power <= 1, "span"),
        (cpc.GroupPower([[0, 1]], 1), "cross"),
        (lambda v: cp.max(v.antenna_power) <= 1, "cross"),
        (lambda v: cp.abs(v.covariance[0, 1]) <= 1, "whole"),
    ],
)
def test_the_constraints_choose_the_form(constraint, form):
    assert all(problem.subject_to(constraint)._form == form for problem in DESIGNS.values())


def test_a_floor_on_total_power_is_met_outside_the_span_of_the_channels():
    # The only useful direction is protected, so the power that is asked for must go to waste.
    row = draw(1, 100, 4)
    limits = cpc.InterferenceLimit(row, 3), lambda v: v.total_power >= 0.9
    solution = cpc.Capacity(row).subject_to(*limits).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(2))
    assert np.linalg.norm(solution.precoder) ** 2 >= 0.9 * (1 - 1e-6)


@pytest.mark.parametrize("design", [cpc.Capacity, cpc.BlockDiagonalization])
def test_a_floor_on_a_dead_antenna_falls_back_on_the_whole_covariance(design):
    def floored(tx):
        row, more = draw(1, tx, 5), {} if design is cpc.Capacity else {"user_antennas": 1}
        row[0, 0] = 0
        return row, design(row, **more).subject_to(lambda v: v.antenna_power[0] >= 0.25)

    row, problem = floored(TX)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.log2(1 + 0.75 * np.linalg.norm(row) ** 2))
    assert np.linalg.norm(solution.precoder[0]) ** 2 >= 0.25 * (1 - 1e-6)
    with pytest.raises(cpc.InputError, match=r"whole covariance.*lower limits"):
        floored(150)[1].solve()


def test_a_function_of_the_covariance_is_refused_on_a_large_array():
    problem = cpc.Capacity(draw(2, 256, 0)).subject_to(lambda v: cp.real(v.covariance[0, 1]) <= 0)
    with pytest.raises(cpc.InputError, match=r"memory.*v\.antenna_power need far less"):
        problem.solve()


def test_a_refusal_points_to_the_closed_form_only_where_there_is_one():
    limit, advice = cpc.PerAntennaPower(1 / 256), "closed_form() needs far less"
    flat = cpc.Capacity(draw(32, 256, 0))
    group = cpc.Capacity(draw(32, 256, 0).reshape(8, 4, 256), fft_size=64)
    for problem, covered in [
        (flat.subject_to(limit), True),
        (flat.subject_to(lambda v: v.antenna_power <= 1 / 256), False),
        (group.subject_to(limit), False),
    ]:
        with pytest.raises(cpc.InputError, match="memory") as refusal:
            problem.solve()
        assert (advice in str(refusal.value)) == covered
        with nullcontext() if covered else pytest.raises(cpc.NoClosedFormError):
            assert problem.closed_form().status == "optimal"


def test_wideband_finds_orthonormal_columns_where_the_small_relaxation_has_none():
    # Two streams on a channel of rank one: the second reaches nobody, and only fills the limits.
    row = draw(1, 70, 6)
    problem = cpc.Wideband(row, fft_size=1, streams=2).subject_to(cpc.PerAntennaPower(3 / 70))
    solution = problem.solve()
    assert np.allclose(solution.precoder.conj().T @ solution.precoder, np.eye(2), atol=1e-6)
    assert np.sum(np.abs(solution.precoder) ** 2, axis=1).max() <= 3 / 70 * (1 + 1e-6)
    assert 0.999 * solution.bound < solution.objective <= np.linalg.norm(row) ** 2


def test_a_sweep_of_the_small_model_equals_the_closed_form():
    limited = DESIGNS["Capacity"].subject_to(cpc.PerAntennaPower(0.3))
    limited = limited.subject_to(cpc.InterferenceLimit(PROTECTED, 1e-12))
    for name, values in [("PerAntennaPower", [0.1, 0.2, 1]), ("InterferenceLimit", [1e-12, 1e-10])]:
        model, formula = (limited.sweep(name, values, route=r) for r in ("model", "closed_form"))
        assert (model.status == "optimal").all()
        assert model.objective == pytest.approx(formula.objective, rel=2e-6)
