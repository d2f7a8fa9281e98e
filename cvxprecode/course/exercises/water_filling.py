"""The exercises on water-filling."""

import numpy as np

from ... import PerUserPower, SumRate
from ...checks import Array
from ..exercise import Answer, Exercises
from ..formulas import agrees, optimal, real_numbers
from ..models import same_optimum, solved

EXERCISES = Exercises()

_FLOORS = np.array([2.0, 0.4, 6.0, 1.1])
_BUDGETS = {30.0: "where every user is on", 3.0: "where the weakest user should get nothing"}
_MULTIPLIERS = (0.1, 0.6, 5.0)  # with all, some and none of the users on


@EXERCISES.add("cp.log is the natural logarithm. There are two constraints: budget and sign.")
def model(answer: Answer) -> str:
    for budget in _BUDGETS:
        value, powers = solved(answer(_FLOORS, budget), p=_FLOORS.shape)
        same_optimum(SumRate(1, noise=_FLOORS, power=budget), value, powers)
    return "The model is DCP, and finds the optimum at a large and at a small budget."


def _lagrangian(p: Array, lam: float, nu: Array, floors: Array, budget: float) -> float:
    return float(np.log2(1 + p / floors).sum() + lam * (budget - p.sum()) + nu @ p)


@EXERCISES.add("Write each constraint as something >= 0, and add it times its multiplier.")
def lagrangian(answer: Answer) -> str:
    rng = np.random.default_rng(0)
    cases = [(3 * rng.random(4), lam, rng.random(4), _FLOORS, 9.0) for lam in _MULTIPLIERS]
    mistakes = {
        "The term in λ has the wrong sign: in a maximisation, overspending must lower L.": (
            lambda p, lam, nu, *data: _lagrangian(p, -lam, nu, *data)
        ),
        "The term in ν has the wrong sign: a negative power must lower L.": (
            lambda p, lam, nu, *data: _lagrangian(p, lam, -nu, *data)
        ),
        "Both signs are those of a minimisation, but the rate is maximised.": (
            lambda p, lam, nu, *data: _lagrangian(p, -lam, -nu, *data)
        ),
        "The constraints p >= 0 are missing.": (
            lambda p, lam, nu, *data: _lagrangian(p, lam, 0 * nu, *data)
        ),
    }
    return agrees(answer, _lagrangian, cases, mistakes)


def _best_powers(lam: float, floors: Array) -> Array:
    return np.maximum(1 / (lam * np.log(2)) - floors, 0)


@EXERCISES.add("If p_k > 0, complementary slackness makes ν_k zero. Solve for p_k in that case.")
def best_powers(answer: Answer) -> str:
    mistakes = {
        "A power cannot be negative: such a user has p_k = 0 and ν_k > 0.": (
            lambda lam, floors: 1 / (lam * np.log(2)) - floors
        ),
        "The derivative of log2(x) is 1 / (x ln 2): the factor ln 2 is missing.": (
            lambda lam, floors: _best_powers(lam / np.log(2), floors)
        ),
    }
    return agrees(answer, _best_powers, [(lam, _FLOORS) for lam in _MULTIPLIERS], mistakes)


@EXERCISES.add("Put best_powers into the Lagrangian. The terms ν_k p_k are all zero there.")
def dual_function(answer: Answer) -> str:
    def right(lam: float, floors: Array, budget: float) -> float:
        return _lagrangian(_best_powers(lam, floors), lam, 0 * floors, floors, budget)

    mistakes = {
        "The constant λP is missing.": lambda lam, floors, _: right(lam, floors, 0.0),
        "That is the rate alone. The dual function keeps the term in λ.": (
            lambda lam, floors, _: np.log2(1 + _best_powers(lam, floors) / floors).sum()
        ),
    }
    return agrees(answer, right, [(lam, _FLOORS, 9.0) for lam in _MULTIPLIERS], mistakes)


@EXERCISES.add(
    "The powers' sum grows with the level w = 1 / (λ ln 2). It is 0 at w = 0, and above the budget "
    "at w = max(floors) + 2 * budget."
)
def water_filling(answer: Answer) -> str:
    for budget, case in _BUDGETS.items():
        powers = real_numbers(answer(_FLOORS, budget), _FLOORS.shape)
        optimal(SumRate(1, noise=_FLOORS, power=budget), powers, case)
    return "verify() proves it optimal at a large and at a small budget."


@EXERCISES.add(
    "A user at its cap has a multiplier of its own, so clip each power from both ends before you "
    "look for the level. If the caps add up to less than the budget, λ is zero."
)
def capped_water_filling(answer: Answer) -> str:
    caps = np.array([3.0, 2.0, 4.0, 2.5])
    for budget, case in ((7.0, "where some caps bind"), (20.0, "where the budget is slack")):
        problem = SumRate(1, noise=_FLOORS, power=budget).subject_to(PerUserPower(caps))
        optimal(problem, real_numbers(answer(_FLOORS, caps, budget), caps.shape), case)
    return "verify() proves it optimal, whether or not the budget binds."
