"""The exercises on a regularised inverse under added constraints."""

import numpy as np

from ... import SRA, GroupPower, PerAntennaPower, TotalPower
from ...checks import Array
from ..exercise import Answer, Exercises
from ..formulas import agrees, draw, numbers, optimal, squared
from ..models import same_optimum, same_value, solved

EXERCISES = Exercises()

_H, _LIMITS = draw(0, 3, 4), np.array([0.05, 0.3, 0.1, 2.0])
_FREE = SRA(_H, error_std=0.1)
_RHO = len(_H) * 0.1**2
_MULTIPLIERS = [np.abs(draw(seed, 4)) for seed in (1, 2, 3)]


@EXERCISES.add("Antenna n's power is cp.sum_squares(F[n]). Make one constraint for each antenna.")
def model(answer: Answer) -> str:
    value, precoder = solved(answer(_H, _RHO, _LIMITS), F=(4, 3))
    same_optimum(_FREE.subject_to(PerAntennaPower(_LIMITS)), value, precoder)
    return "The model is DCP, and finds the optimum with some limits binding and one slack."


@EXERCISES.add("In a minimisation, write each constraint as something <= 0, and add λ_n times it.")
def lagrangian(answer: Answer) -> str:
    def right(f: Array, lam: Array, h: Array, rho: float, limits: Array) -> float:
        excess = np.sum(np.abs(f) ** 2, axis=1) - limits
        return squared(h @ f - np.eye(len(h))) + rho * squared(f) + lam @ excess

    mistakes = {
        "The sign is wrong: in a minimisation, exceeding a limit must raise L.": (
            lambda f, lam, *data: right(f, -lam, *data)
        ),
        "The limits themselves are missing.": lambda f, lam, h, rho, limits: right(
            f, lam, h, rho, 0 * limits
        ),
    }
    cases = [(draw(4, 4, 3), lam, _H, _RHO, _LIMITS) for lam in _MULTIPLIERS]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add("The terms in λ are tr(FᴴΛF) with Λ = diag(λ), and their gradient is ΛF.")
def best_precoder(answer: Answer) -> str:
    def ridge(h: Array, weight: Array) -> Array:
        return np.linalg.solve(h.conj().T @ h + weight, h.conj().T)

    mistakes = {
        "ρ is missing.": lambda lam, h, rho: ridge(h, np.diag(lam)),
        "Adding a vector to a matrix adds it to every row. Use np.diag.": (
            lambda lam, h, rho: ridge(h, rho * np.eye(4) + lam)
        ),
    }
    cases = [(lam, _H, _RHO) for lam in _MULTIPLIERS]
    return agrees(answer, lambda lam, h, rho: ridge(h, np.diag(rho + lam)), cases, mistakes)


@EXERCISES.add(
    "All antennas share one λ. Either λ = 0 and the limit holds already, or λ makes the power "
    "equal the budget."
)
def within_budget(answer: Answer) -> str:
    for budget, case in ((0.5, "where the budget binds"), (50.0, "where the budget is slack")):
        precoder = numbers(answer(_H, _RHO, budget), (4, 3))
        optimal(_FREE.subject_to(TotalPower(budget)), precoder, case)
    return "verify() proves it optimal, whether or not the budget binds."


@EXERCISES.add("v.antenna_power[n] is antenna n's power. Return a list of two constraints.")
def shared_supplies(answer: Answer) -> str:
    best = _FREE.subject_to(GroupPower([[0, 1], [2, 3]], [0.1, 0.2])).solve().objective
    same_value(_FREE.subject_to(answer).solve().objective, best, "under your constraints")
    return "It gives the same optimum as the named constraint GroupPower."
