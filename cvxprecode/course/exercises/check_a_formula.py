"""The exercises on the sum rate with intersymbol interference."""

import numpy as np

from ... import SumRate
from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, optimal, real_numbers
from ..models import same_optimum, solved

EXERCISES = Exercises()

_GAINS = _A, _B, _N = np.array([[1.0, 2.0, 0.5], [0.3, 0.1, 0.4], [1.0, 0.5, 2.0]])


@EXERCISES.add(
    "Divide out: ap / (bp + n) = a/b - (an/b) / (bp + n). cp.inv_pos(x) is 1/x, and convex. "
    "cp.multiply multiplies entry by entry."
)
def model(answer: Answer) -> str:
    for budget in (20.0, 1.0):
        value, powers = solved(answer(*_GAINS, budget), p=_A.shape)
        same_optimum(SumRate(_A, isi=_B, noise=_N, power=budget), value, powers)
    return "The model is DCP, and finds the optimum at a large and at a small budget."


@EXERCISES.add("The rate is log2((a + b) p + n) - log2(b p + n). Differentiate each term.")
def lagrangian_slope(answer: Answer) -> str:
    def right(p: Array, lam: float, a: Array, b: Array, n: Array) -> Array:
        return a * n / (np.log(2) * ((a + b) * p + n) * (b * p + n)) - lam

    mistakes = {
        "The term in λ is missing.": lambda p, lam, *gains: right(p, 0, *gains),
        "The term in λ has the wrong sign.": lambda p, lam, *gains: right(p, -lam, *gains),
        "The factor 1 / ln 2 is missing.": (
            lambda p, lam, *gains: np.log(2) * right(p, 0, *gains) - lam
        ),
        "The interference bp grows with p too, so it is not a constant noise.": (
            lambda p, lam, a, b, n: a / (np.log(2) * ((a + b) * p + n)) - lam
        ),
    }
    cases = [(np.array([0.5, 2.0, 1.0]) / lam, lam, *_GAINS) for lam in (0.1, 0.7, 2.0)]
    return agrees(answer, right, cases, mistakes)


def _root(lam: float, a: Array, b: Array, n: Array) -> Array:
    constant, linear = n**2 - a * n / (lam * np.log(2)), n * (a + 2 * b)
    return -2 * constant / (linear + np.sqrt(linear**2 - 4 * b * (a + b) * constant))


@EXERCISES.add("A zero slope means ((a + b) p + n)(b p + n) = a n / (λ ln 2).")
def stationary_powers(answer: Answer) -> str:
    mistakes = {
        "That is the smaller root, which is always negative.": (
            lambda lam, a, b, n: -n * (a + 2 * b) / (b * (a + b)) - _root(lam, a, b, n)
        ),
        "The factor ln 2 is missing.": lambda lam, *gains: _root(lam / np.log(2), *gains),
        "Return the root even where it is negative: the next exercise deals with that.": (
            lambda *case: np.maximum(_root(*case), 0)
        ),
    }
    return agrees(answer, _root, [(lam, *_GAINS) for lam in (0.02, 0.2, 1.0)], mistakes)


@EXERCISES.add(
    "Clip at zero inside the search for λ, and not after it. For b = 0, write the root of "
    "Ap² + Bp + C as -2C / (B + sqrt(B² - 4AC)). λ spans many decades, so search for log λ."
)
def allocation(answer: Answer) -> str:
    def formula(problem: SumRate) -> Array:
        gains = np.broadcast_arrays(problem.signal, problem.isi, problem.noise)
        return answer(*map(np.atleast_1d, gains), float(problem.power))

    for isi, budget, case in (
        (_B, 20.0, "where every user is on"),
        (_B, 1.0, "at a budget of 1, where the weakest user should get nothing"),
    ):
        problem = SumRate(_A, isi=isi, noise=_N, power=budget)
        optimal(problem, real_numbers(formula(problem), _A.shape), case)
    real_numbers(formula(SumRate(_A, noise=_N)), _A.shape, "With b = 0, its result")
    if found := problem.falsify(formula, trials=30, keep=["weights"], rng=0):
        raise WrongError(f"It passes verify(), but falsify() finds a counterexample.\n{found}")
    return f"It passes verify(), and falsify() finds no counterexample in {found.tried} problems."
