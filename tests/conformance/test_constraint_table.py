"""The manual's table of designs against constraints, entry by entry."""

import dataclasses
import functools
import itertools
from pathlib import Path

import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.core.constraints import Constraint

TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=6, rng=0)
PROTECTED = 1e-5 * cpc.kronecker_channel(rx=1, tx=6, rng=1)[0]


def designs(taps):
    flat, streams = taps[0], taps.shape[1]
    problems = [
        cpc.Bezout(taps),
        cpc.SRA(taps, error_std=0.1),
        cpc.WCRA(taps, radius=0.5),
        cpc.StructuredWCRA(taps, radius=0.3),
        cpc.TRBD(taps, block=streams),
        cpc.EBD(taps, block=streams, target_gain=3),
        cpc.JPBD(taps, block=streams),
        cpc.SumRate([3, 1, 0.2], isi=0.1, power=3),
        cpc.WidelyLinearMMSE(flat, streams=streams, noise=0.1),
        cpc.LinearMMSE(flat, streams=streams, noise=0.1),
        cpc.PartialResponse(taps, noise=0.1, target="identity"),
        cpc.Wideband(taps, fft_size=8, streams=streams),
        cpc.Capacity(flat),
        cpc.BlockDiagonalization(flat, user_antennas=1),
        cpc.MinPower(flat, sinr=2),
        cpc.MaxMinSINR(flat),
        cpc.WeightedSumRate(flat),
        cpc.BroadcastCapacity(flat),
        cpc.Multicast(flat, sinr=2),
        cpc.RobustMinPower(flat, sinr=2, radius=0.1),
    ]
    return {type(problem).__name__: problem for problem in problems}


# A constant modulus takes many convex steps, so it gets the smallest problems.
DESIGNS = {"large": designs(TAPS), "small": designs(TAPS[..., :4]), "one": designs(TAPS[:, :1, :4])}


def read_table(heading):
    page = (Path(__file__).parents[2] / "docs" / "constraints.md").read_text(encoding="utf-8")
    lines = next(p for p in page.split(heading)[1].split("\n\n") if p.startswith("|")).splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    return {
        (design, kind): entry
        for row in rows
        for kinds, entry in zip(header[1:], row[1:], strict=True)
        for design in row[0].split("`, `")
        for kind in kinds.replace("&shy;", "").split(", ")
    }


TABLE = read_table("## Designs and constraints")
NOT_CONVEX = read_table("### Where they apply")


def exported(base):
    found = {name: getattr(cpc, name) for name in cpc.__all__}
    return {
        n for n, x in found.items() if isinstance(x, type) and issubclass(x, base) and x is not base
    }


def test_the_table_has_every_design_and_constraint():
    pairs = itertools.product(exported(cpc.Problem), exported(Constraint))
    assert {*TABLE, *NOT_CONVEX} == set(pairs)


@functools.cache
def unconstrained(design, size="large"):
    return DESIGNS[size][design].solve()


def binding(kind, free):
    """A constraint of that kind which the unconstrained optimum breaks."""
    users = np.ones(1) if free.powers is None else free.powers
    antennas = users if free.antenna_power is None else free.antenna_power
    entries = np.ones(1) if free.precoder is None else np.abs(free.precoder)
    return {
        "TotalPower": cpc.TotalPower(0.9 * antennas.sum()),
        "PerAntennaPower": cpc.PerAntennaPower(0.9 * antennas.max()),
        "GroupPower": cpc.GroupPower([[0, 1], [2, 3]], 0.9 * antennas[:2].sum()),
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
        return problem.subject_to(dataclasses.replace(constraint, limit=limit)).solve()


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
    is_local = entry in ("local", "iteration")
    assert solution._local if is_local else solution.status == "optimal"
    if entry in ("formula", "formula\\*"):
        assert solution.problem.verify().proved
    elif entry == "iteration":
        assert solution.problem.closed_form().violation <= 1e-6
    else:
        assert entry in ("exact", "exact\\*", "local")
        with pytest.raises(cpc.NoClosedFormError):
            solution.problem.closed_form()


def breaking(kind, free):
    """A constraint of that kind which the unconstrained optimum just breaks."""
    if kind == "ConstantModulus":
        return cpc.ConstantModulus()
    noise = None if hasattr(free.problem, "noise") else 0.1
    make = {
        "MinSINR": lambda level: cpc.MinSINR([level, 0], noise=noise),
        "MinReceivedPower": lambda level: cpc.MinReceivedPower(PROTECTED[:, :4], 1e-16 * level),
    }[kind]
    shortfall = free.problem.subject_to(make(1e8)).evaluate(free).violations[kind]
    return make(1.05e8 * (1 - shortfall))


@pytest.mark.parametrize(("design", "kind"), NOT_CONVEX)
def test_entry_that_is_not_convex(design, kind):
    entry = NOT_CONVEX[design, kind]
    free = unconstrained(design, "one" if kind == "ConstantModulus" else "small")
    if entry == "–":
        with pytest.raises(cpc.InputError, match=f"{kind} does not apply to {design}"):
            free.problem.subject_to(breaking(kind, free))
        return

    problem = free.problem.subject_to(breaking(kind, free))
    assert problem.evaluate(free).status == "infeasible"
    if entry == "fixed":
        with pytest.raises(cpc.InfeasibleError, match=kind):
            problem.solve()
        return
    solution = problem.solve()
    assert solution.violation <= 1e-6
    assert problem._sense * (solution.objective - solution.bound) >= -1e-6 * abs(solution.bound)
    moved = problem._sense * (solution.bound - free.bound) > 3e-6 * abs(free.bound)
    assert entry == ("relaxed" if moved else "left out")
