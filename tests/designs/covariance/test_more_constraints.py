"""Power floors, a constant modulus and other objectives, on the designs posed in covariances."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def draw(rx, tx):
    rng = np.random.default_rng(0)
    return (rng.standard_normal((rx, tx)) + 1j * rng.standard_normal((rx, tx))) / np.sqrt(2)


def beam(tx):
    return np.exp(1j * np.pi * np.arange(tx) * np.sin(0.5))


H, WEIGHTS = draw(3, 4), np.array([0.2, 0.3, 0.5])


def weighted_rate(v):
    gains = [cp.real(row @ q @ row.conj()) for row, q in zip(H, v.covariances, strict=True)]
    return cp.Maximize(WEIGHTS @ cp.log1p(cp.hstack(gains)) / np.log(2))


@pytest.mark.parametrize(
    ("objective", "definition", "value"),
    [
        (weighted_rate, WEIGHTS.dot, 3.057463),
        (lambda v: cp.Maximize(cp.min(v.rates)), np.min, 3.030003),
        (lambda v: cp.Maximize(cp.sum(cp.log(v.rates))), lambda r: np.log(r).sum(), 3.343194),
    ],
    ids=["weighted", "max-min", "proportionally fair"],
)
def test_zero_forcing_takes_other_objectives(objective, definition, value):
    problem = cpc.BlockDiagonalization(1e-6 * H, user_antennas=1, power=10, noise=1e-12)
    solution = problem.with_objective(objective).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value, rel=1e-6))
    received = np.abs(H @ solution.precoder) ** 2
    assert definition(np.log2(1 + np.diag(received))) == pytest.approx(value, rel=1e-6)
    assert received.sum() == pytest.approx(np.trace(received), rel=1e-12)


def test_weights_give_weighted_water_filling():
    verdict = cpc.BlockDiagonalization(H, user_antennas=1, power=10, weights=WEIGHTS).verify()
    assert verdict.proved
    assert verdict.optimum.objective == pytest.approx(3.057463, rel=1e-6)


@pytest.mark.parametrize("tx", [4, 40])
@pytest.mark.parametrize(
    ("design", "more", "of_snr"),
    [
        (cpc.Capacity, {}, lambda snr: np.log2(1 + snr)),
        (cpc.LinearMMSE, {"streams": 1}, lambda snr: 1 / (1 + snr)),
        (cpc.WidelyLinearMMSE, {"streams": 1}, lambda snr: 1 / (1 + snr)),
        (cpc.Wideband, {"fft_size": 1}, lambda snr: 1e-12 * snr),
        (cpc.BlockDiagonalization, {"user_antennas": 1}, lambda snr: np.log2(1 + snr)),
    ],
)
def test_a_floor_turns_a_beam_just_far_enough(design, more, of_snr, tx):
    row, other = draw(1, tx), beam(tx) / np.sqrt(tx)
    apart = np.arccos(np.abs(row[0] @ other.conj()) / np.linalg.norm(row))
    snr = (np.linalg.norm(row) * np.cos(apart - np.arccos(np.sqrt(0.9)))) ** 2
    limits = cpc.MinReceivedPower(1e-5 * other, 0.9e-10), cpc.PerAntennaPower(0.8)
    solution = design(1e-6 * row, noise=1e-12, **more).subject_to(*limits).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(of_snr(snr), rel=2e-6, abs=0)


@pytest.mark.parametrize(
    ("design", "more", "of_snr"),
    [
        (cpc.LinearMMSE, {"streams": 1}, lambda snr: 1 / (1 + snr)),
        (cpc.Wideband, {"fft_size": 1}, lambda snr: snr),
    ],
)
def test_a_constant_modulus_gives_equal_gain_transmission(design, more, of_snr):
    solution = design(H[:1], **more).subject_to(cpc.ConstantModulus()).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(of_snr(np.abs(H[0]).sum() ** 2 / 4), rel=1e-6)


def test_wideband_searches_under_a_limit_on_its_entries():
    problem = cpc.Wideband(H, fft_size=1)
    solution = problem.subject_to(cpc.NonConvex(lambda v: cp.abs(v.precoder) <= 0.55)).solve()
    same = problem.subject_to(cpc.PerAntennaPower(0.55**2)).solve()
    assert same.status == "optimal"
    assert solution.objective == pytest.approx(same.objective, rel=1e-4)
    assert np.linalg.norm(solution.precoder) == pytest.approx(1, abs=1e-6)
