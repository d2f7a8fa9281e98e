"""Every shipped problem, and every design under every named limit, as a program of its own."""

import ast
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.cli.overrides import Overrides
from cvxprecode.cli.problem_file import ProblemFile
from cvxprecode.cli.shipped import shipped_problems
from tests.core.test_textbook import printed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shipped(name):
    problem = ProblemFile.read(name, Overrides()).build()
    if hasattr(problem, "block") and not isinstance(problem, cpc.JPBD):
        assert "smaller block" in problem.script()
        return problem._replace(channel=problem.channel[:2, :3, :5], block=3)
    return problem


def assert_agrees(problem):
    """A relaxation of a problem that is solved only locally may lie anywhere up to the bound."""
    best, value = problem.solve(), printed(problem)
    slack = 1e-5 * max(abs(best.objective), 1e3 * problem._floor)
    assert (
        min(best.objective, best.bound) - slack <= value <= max(best.objective, best.bound) + slack
    )


@pytest.mark.parametrize("name", shipped_problems())
def test_a_shipped_problem_as_a_program(name):
    problem = shipped(name)
    imports = [n for n in ast.walk(ast.parse(problem.script())) if isinstance(n, ast.alias)]
    assert {one.name.split(".")[0] for one in imports} <= {"numpy", "scipy", "cvxpy"}
    model = problem.textbook()
    assert len(str(model).splitlines()) <= 25
    assert "[[" not in str(model.problem)
    assert printed(problem) == pytest.approx(problem.solve().objective, rel=1e-5, abs=1e-8)
    assert r"\text{where}" in problem.latex()


A, NOISE = 1e-6, 1e-13
TAPS = A * cpc.kronecker_channel(taps=2, rx=2, tx=5, rng=0)
FLAT = A * cpc.kronecker_channel(rx=2, tx=5, rng=1)
DESIGNS = [
    cpc.Bezout(TAPS, order=2, delays=1),
    cpc.SRA(TAPS, error_std=0.1 * A),
    cpc.WCRA(TAPS, radius=0.5 * A),
    cpc.StructuredWCRA(TAPS[:, :1], radius=0.3 * A),
    cpc.TRBD(TAPS, block=2),
    cpc.EBD(TAPS, block=2, target_gain=2 * A),
    cpc.JPBD(TAPS, block=2, redundancy=2),
    cpc.PartialResponse(TAPS, noise=NOISE, energy=3, error_std=0.1 * A, target="identity"),
    cpc.LinearMMSE(FLAT, streams=2, noise=NOISE, power=3),
    cpc.WidelyLinearMMSE(FLAT, streams=2, noise=NOISE, power=3),
    cpc.Capacity(FLAT, noise=NOISE, power=3),
    cpc.Wideband(TAPS, streams=2, fft_size=4),
    cpc.BlockDiagonalization(FLAT, user_antennas=1, noise=NOISE, power=3),
    cpc.MinPower(FLAT, sinr=2, noise=NOISE),
    cpc.MaxMinSINR(FLAT, noise=NOISE, power=3),
    cpc.WeightedSumRate(FLAT, noise=NOISE, power=3, weights=[1, 2]),
    cpc.BroadcastCapacity(FLAT, noise=NOISE, power=3, weights=[1, 2]),
    cpc.Multicast(FLAT, sinr=2, noise=NOISE),
    cpc.RobustMinPower(FLAT, sinr=2, radius=0.1 * A, noise=NOISE),
]


@pytest.mark.parametrize("problem", DESIGNS, ids=lambda problem: type(problem).__name__)
@pytest.mark.parametrize("kinds", ["powers", "nulls", "peak"])
def test_named_limits_in_physical_units(problem, kinds):
    free = problem.solve()
    each, protected = free.antenna_power, 1e-4 * cpc.kronecker_channel(rx=1, tx=5, rng=2)
    total = each.sum()
    # A design with targets to meet needs more power, not less, once it has to protect a receiver.
    has_targets = isinstance(problem, cpc.Bezout | cpc.MinPower | cpc.RobustMinPower)
    share = 1.3 if has_targets else 0.9
    limits = {
        "powers": [
            cpc.PerAntennaPower(share * each.max()),
            cpc.GroupPower([[0, 1], [2]], [share * each[:2].sum(), total]),
            cpc.InterferenceLimit(protected, 2e-9 * total),
            cpc.SpectralMask((0.1, 0.3), 0.28 * share * total),
            cpc.TotalPower(2 * total),
        ],
        "nulls": [cpc.AntennasOff([1]), cpc.InterferenceLimit(protected, 0)],
        "peak": [cpc.PeakAmplitude(0.9 * abs(free.precoder).max())],
    }
    for limit in limits[kinds]:
        with suppress(cpc.InputError):  # it has no meaning for this design
            problem = problem.subject_to(limit)
    if kinds == "peak" and isinstance(problem, cpc.Wideband):
        pytest.skip("Wideband takes no limit on the precoder's entries")
    assert_agrees(problem)


@pytest.mark.parametrize(
    ("design", "kind"),
    [
        *((name, "floor") for name in ("SRA", "PartialResponse", "Capacity", "MinPower")),
        *((name, "sinr") for name in ("SRA", "EBD", "PartialResponse", "BlockDiagonalization")),
        *((name, "objective") for name in ("Bezout", "Capacity", "MinPower", "MaxMinSINR")),
    ],
)
def test_what_is_not_convex_in_physical_units(design, kind):
    problem = next(one for one in DESIGNS if type(one).__name__ == design)
    free = problem.solve()
    harvester = 1e-4 * cpc.kronecker_channel(rx=1, tx=5, rng=2)
    sent = np.reshape(free.precoder, (-1, *free.precoder.shape[-2:]))
    there = np.linalg.norm(harvester[0] @ sent) ** 2
    if kind == "floor":
        problem = problem.subject_to(cpc.MinReceivedPower(harvester, 1.5 * there))
    elif kind == "sinr":
        noise = 0.05 * A**2 * free.antenna_power.sum()
        problem = problem.subject_to(cpc.MinSINR([1, 3], noise=noise))
    else:
        problem = problem.with_objective(lambda v: cp.Minimize(cp.max(v.antenna_power)))
        problem = problem.subject_to(cpc.MinReceivedPower(harvester, there))
    assert_agrees(problem)


def test_a_constant_modulus_gives_equal_gain_transmission():
    row = FLAT[:, :1, :2]
    snr = 3 / 2 * np.abs(row).sum() ** 2 / NOISE
    for design in (cpc.Capacity, cpc.WeightedSumRate):  # posed in a covariance, and in a precoder
        problem = design(row, noise=NOISE, power=3).subject_to(cpc.ConstantModulus())
        assert printed(problem) == pytest.approx(np.log2(1 + snr), rel=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        cpc.SumRate(A**2 * np.array([5, 1.0]), isi=1e-14, noise=NOISE, power=3, weights=[1, 2]),
        cpc.BlockDiagonalization(FLAT, user_antennas=1, noise=NOISE, power=3),
    ],
    ids=lambda problem: type(problem).__name__,
)
def test_limits_on_users(problem):
    assert_agrees(problem.subject_to(cpc.MinRate(2), cpc.PerUserPower([2, 1.2])))
