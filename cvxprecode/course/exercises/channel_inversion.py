"""The exercises on the Bezout inverse and on stochastic robust approximation."""

import numpy as np

from ... import SRA, Bezout
from ...checks import Array
from ...numerics.convolution import convolution_matrix
from ..exercise import Answer, Exercises
from ..formulas import agrees, draw, numbers, optimal, squared
from ..models import same_optimum, solved

EXERCISES = Exercises()

_CHANNEL = draw(0, 3, 1, 3)
_GAMMA = convolution_matrix(_CHANNEL, 3)
_PULSE = np.eye(len(_GAMMA))[2]
_FILTER, _TAPS = (9,), (3, 3, 1)


@EXERCISES.add("cp.sum_squares(f) is the squared norm, and == makes an equality constraint.")
def model(answer: Answer) -> str:
    value, f = solved(answer(_GAMMA, _PULSE), f=_FILTER)
    same_optimum(Bezout(_CHANNEL, delays=2), value, f.reshape(_TAPS))
    return "The model is DCP, and finds the inverse of least power."


@EXERCISES.add("np.vdot(nu, c) is νᴴc. Take its real part.")
def lagrangian(answer: Answer) -> str:
    def right(f: Array, nu: Array, gamma: Array, e: Array) -> float:
        return squared(f) + np.vdot(nu, e - gamma @ f).real

    mistakes = {
        "That is as good a Lagrangian, but the lesson takes c = e - Γf.": (
            lambda f, nu, *data: right(f, -nu, *data)
        ),
        "ν must be conjugated.": lambda f, nu, *data: right(f, nu.conj(), *data),
        "The norm of f must be squared.": (
            lambda f, *rest: right(f, *rest) - squared(f) + np.linalg.norm(f)
        ),
    }
    cases = [(draw(seed, 9), draw(seed + 9, 5), _GAMMA, _PULSE) for seed in (1, 2, 3)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add("Re(νᴴΓf) = Re(bᴴf) with b = Γᴴν, and its gradient is b / 2.")
def best_filter(answer: Answer) -> str:
    cases = [(draw(seed, 5), _GAMMA) for seed in (1, 2, 3)]
    mistakes = {"Γ needs its conjugate transpose.": lambda nu, gamma: gamma.T @ nu / 2}
    return agrees(answer, lambda nu, gamma: gamma.conj().T @ nu / 2, cases, mistakes)


@EXERCISES.add("Γf = e becomes ΓΓᴴν = 2e. ΓΓᴴ has an inverse, but ΓᴴΓ has none.")
def bezout(answer: Answer) -> str:
    f = numbers(answer(_GAMMA, _PULSE), _FILTER)
    optimal(Bezout(_CHANNEL, delays=2), f.reshape(_TAPS), "on a channel of three taps")
    return "verify() proves it optimal."


@EXERCISES.add("One column of Δ holds every error of one transmit antenna, once each.")
def error_count(answer: Answer) -> str:
    def right(taps: int, rx: int, tx: int) -> float:
        return squared(convolution_matrix(np.ones((taps, rx, tx)), 2)[:, 0])

    mistakes = {
        "That is the paper's count, with the channel's order d. It has d + 1 taps.": (
            lambda taps, rx, tx: (taps - 1) * rx
        ),
        "Each tap has an error at every receive antenna.": lambda taps, rx, tx: taps,
        "That is the count in a row of Δ.": lambda taps, rx, tx: taps * tx,
    }
    return agrees(answer, right, [(4, 2, 3), (2, 3, 5), (1, 1, 2)], mistakes)


@EXERCISES.add("The gradient is Γᴴ(Γf - e) + ρf. Set it to zero.")
def robust_filter(answer: Answer) -> str:
    for error_std in (0.1, 0.8):
        f = numbers(answer(_GAMMA, _PULSE, len(_CHANNEL) * error_std**2), _FILTER)
        problem = SRA(_CHANNEL, error_std=error_std, delays=2)
        optimal(problem, f.reshape(_TAPS), f"at σ = {error_std}")
    return "verify() proves it optimal at a small and at a large error."
