"""The exercises on worst-case robust approximation."""

import numpy as np

from ... import WCRA
from ...checks import Array
from ...numerics.convolution import convolution_matrix
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, close, draw, numbers, optimal
from ..models import same_optimum, same_value, solved

EXERCISES = Exercises()

_CHANNEL = draw(0, 3, 1, 3)
_GAMMA = convolution_matrix(_CHANNEL, 3)
_PULSE = np.eye(len(_GAMMA))[2]
_FILTER, _TAPS = (9,), (3, 3, 1)
_LARGEST = float(np.linalg.norm(_GAMMA.conj().T @ _PULSE))  # beyond it, the optimum is zero
_RADII = {
    0.9 * _LARGEST: "where the optimum is on neither kink",
    0.1 * _LARGEST: "at a small radius, where the optimum has Γf = e",
    1.2 * _LARGEST: "at a large radius, where the optimum is f = 0",
}


@EXERCISES.add("Try α u vᴴ, with unit vectors u and v. np.outer conjugates nothing.")
def worst_error(answer: Answer) -> str:
    f, radius = draw(1, 9), 0.7
    delta = numbers(answer(_GAMMA, _PULSE, f, radius), _GAMMA.shape)
    if (size := np.linalg.norm(delta, 2)) > radius * (1 + 1e-6):
        raise WrongError(f"Its spectral norm is {size:.4g}, but the radius is {radius}.")
    reached = np.linalg.norm((_GAMMA + delta) @ f - _PULSE)
    bound = np.linalg.norm(_GAMMA @ f - _PULSE) + radius * np.linalg.norm(f)
    if not close(reached, bound):
        raise WrongError(f"It causes an error of {reached:.4g}, but the worst is {bound:.4g}.")
    return "It lies within the radius, and its error meets the upper bound."


@EXERCISES.add("Use cp.norm twice. Neither norm is squared.")
def model(answer: Answer) -> str:
    for radius in list(_RADII)[:2]:
        value, f = solved(answer(_GAMMA, _PULSE, radius), f=_FILTER)
        same_optimum(WCRA(_CHANNEL, radius=radius, delays=2), value, f.reshape(_TAPS))
    return "The model is DCP, and finds the optimum at two radii."


@EXERCISES.add("The constraint is c = e - Γf - r = 0, and it enters as Re(νᴴc).")
def lagrangian(answer: Answer) -> str:
    def right(f: Array, r: Array, nu: Array, gamma: Array, e: Array, radius: float) -> float:
        cost = np.linalg.norm(r) + radius * np.linalg.norm(f)
        return cost + np.vdot(nu, e - gamma @ f - r).real

    mistakes = {
        "That is as good a Lagrangian, but the lesson takes c = e - Γf - r.": (
            lambda f, r, nu, *data: right(f, r, -nu, *data)
        ),
        "ν must be conjugated.": lambda f, r, nu, *data: right(f, r, nu.conj(), *data),
    }
    cases = [(draw(i, 9), draw(i + 3, 5), draw(i + 6, 5), _GAMMA, _PULSE, 0.7) for i in (1, 2, 3)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add(
    "L splits into ‖r‖ - Re(νᴴr), α‖f‖ - Re((Γᴴν)ᴴf) and Re(νᴴe). Each of the first two gives a "
    "constraint on ν, and the third is the objective."
)
def dual_model(answer: Answer) -> str:
    for radius, case in _RADII.items():
        value, nu = solved(answer(_GAMMA, _PULSE, radius), nu=_PULSE.shape)
        same_value(value, WCRA(_CHANNEL, radius=radius, delays=2).closed_form().objective, case)
        if np.linalg.norm(_GAMMA.conj().T @ nu) > radius * (1 + 1e-4):
            raise WrongError("The dual function is -∞ at the model's ν. Is a conjugate missing?")
    return "Its maximum equals the least worst-case error at three radii: strong duality."


@EXERCISES.add(
    "With y = (ΓΓᴴ + μI)⁻¹e, the filter is Γᴴy and the residual μy. So μ solves ‖Γᴴy‖ = α‖y‖. If "
    "the left is the larger at μ = 0, keep μ = 0. If α >= ‖Γᴴe‖, return zeros."
)
def worst_case_filter(answer: Answer) -> str:
    for radius, case in _RADII.items():
        f = numbers(answer(_GAMMA, _PULSE, radius), _FILTER)
        optimal(WCRA(_CHANNEL, radius=radius, delays=2), f.reshape(_TAPS), case)
    return "verify() proves it optimal on both kinks and between them."
