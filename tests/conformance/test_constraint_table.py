"""The manual's table of designs against constraints, entry by entry."""

import functools
from pathlib import Path

import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.core.constraints import Constraint

TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=6, rng=0)
FLAT = TAPS[0]
PROTECTED = 1e-5 * cpc.kronecker_channel(rx=1, tx=6, rng=1)[0]

PROBLEMS = [
    cpc.Bezout(TAPS),
    cpc.SRA(TAPS, error_std=0.1),
    cpc.WCRA(TAPS, radius=0.5),
    cpc.StructuredWCRA(TAPS, radius=0.3),
    cpc.TRBD(TAPS, block=2),
    cpc.EBD(TAPS, block=2, target_gain=3),
    cpc.JPBD(TAPS, block=2),
    cpc.SumRate([3, 1, 0.2], isi=0.1, power=3),
    cpc.WidelyLinearMMSE(FLAT, streams=2, noise=0.1),
    cpc.LinearMMSE(FLAT, streams=2, noise=0.1),
    cpc.PartialResponse(TAPS, noise=0.1, target="identity"),
    cpc.Wideband(TAPS, fft_size=8, streams=2),
    cpc.Capacity(FLAT),
    cpc.BlockDiagonalization(FLAT, user_antennas=1),
    cpc.MinPower(FLAT, sinr=2),
    cpc.MaxMinSINR(FLAT),
]
DESIGNS = {type(problem).__name__: problem for problem in PROBLEMS}


def read_table():
    page = (Path(__file__).parents[2] / "docs" / "constraints.md").read_text(encoding="utf-8")
    lines = page.split("## Designs and constraints")[1].split("\n\n")[1].splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    kinds = [cell.replace("&shy;", "") for cell in header[1:]]
    return {(row[0], kind): row[1 + at] for row in rows for at, kind in enumerate(kinds)}


TABLE = read_table()


def exported(base):
    found = {name: getattr(cpc, name) for name in cpc.__all__}
    return {
        n for n, x in found.items() if isinstance(x, type) and issubclass(x, base) and x is not base
    }


def test_the_table_has_every_design_and_constraint():
    assert {design for design, _ in TABLE} == exported(cpc.Problem)
    assert {kind for _, kind in TABLE} == exported(Constraint)


@functools.cache
def unconstrained(design):
    return DESIGNS[design].solve()


def binding(kind, free):
    """A constraint of that kind which the unconstrained optimum breaks."""
    users = np.ones(1) if free.powers is None else free.powers
    antennas = users if free.antenna_power is None else free.antenna_power
    entries = np.ones(1) if free.precoder is None else np.abs(free.precoder)
    return {
        "TotalPower": cpc.TotalPower(0.9 * antennas.sum()),
        "PerAntennaPower": cpc.PerAntennaPower(0.9 * antennas.max()),
        "InterferenceLimit": cpc.InterferenceLimit(PROTECTED, 1e-12 * antennas.sum()),
        "SpectralMask": cpc.SpectralMask((0.1, 0.3), 0.1 * antennas.sum()),
        "AntennasOff": cpc.AntennasOff([1]),
        # Below the mean square, so that no mixture of the streams meets it for free.
        "PeakAmplitude": cpc.PeakAmplitude(0.9 * np.sqrt(np.mean(entries**2))),
        "MinRate": cpc.MinRate(np.min(free.metrics.get("rates", 0.0)) + 0.01),
        "PerUserPower": cpc.PerUserPower(0.98 * users.max()),
    }[kind]


def solve_feasible(problem, constraint):
    """Where the limit cannot be met, the advised one can."""
    try:
        return problem.subject_to(constraint).solve()
    except cpc.InfeasibleError as error:
        limit = 1.001 * (constraint.limit + error.moves[constraint.name])
        band = {"band": constraint.band} if isinstance(constraint, cpc.SpectralMask) else {}
        return problem.subject_to(type(constraint)(limit=limit, **band)).solve()


@pytest.mark.parametrize(("design", "kind"), TABLE)
def test_entry(design, kind):
    entry, free = TABLE[design, kind], unconstrained(design)
    constraint = binding(kind, free)
    if entry == "–":
        with pytest.raises((cpc.InputError, cpc.NotConvexError), match=kind):
            free.problem.subject_to(constraint).solve()
        return

    assert free.problem.subject_to(constraint).evaluate(free).status == "infeasible"
    solution = solve_feasible(free.problem, constraint)
    assert solution.violation <= 1e-6
    assert np.isfinite(solution.bound)
    assert np.all(solution.prices[kind] >= 0)
    assert solution._local if entry == "local" else solution.status == "optimal"
    if entry == "formula":
        assert solution.problem.verify().proved
    else:
        assert entry in ("exact", "exact\\*", "local")
        with pytest.raises(cpc.NoClosedFormError):
            solution.problem.closed_form()
