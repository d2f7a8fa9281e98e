"""The exercises on the three space-time block diagonalisation designs."""

import numpy as np
from scipy.linalg import null_space

from ... import EBD, TRBD
from ...checks import Array
from ...numerics.convolution import convolution_matrix
from ..exercise import Answer, Exercises
from ..formulas import agrees, draw, numbers, optimal, squared
from ..models import same_optimum, solved

EXERCISES = Exercises()

_TAPS, _TX, _BLOCK = 3, 4, 3
_CHANNEL = draw(0, _TAPS, 2, _TX) / np.sqrt(_TAPS)
_GAINS = {2.0: "where the target gain is out of reach", 0.2: "where there is power to spare"}


def _users(samples: int) -> list[tuple[Array, Array]]:
    """For each user: the rows of its channel that it keeps, and the other user's channel."""
    both = [convolution_matrix(_CHANNEL[:, [user]], samples) for user in (0, 1)]
    first = (len(both[0]) - _BLOCK + 1) // 2
    return [(both[user][first : first + _BLOCK], both[1 - user]) for user in (0, 1)]


def _precoder(each: list[Array]) -> Array:
    return np.reshape(each, (2, -1, _TX, _BLOCK))


_KEPT, _OTHER = _users(_BLOCK)[0]
_C = _KEPT @ null_space(_OTHER)


@EXERCISES.add('The norm is cp.norm(P, "fro"), and the other user must receive exactly zero.')
def model(answer: Answer) -> str:
    for gain in _GAINS:
        shape = (_BLOCK * _TX, _BLOCK)
        values, each = zip(
            *(solved(answer(*u, gain), P=shape) for u in _users(_BLOCK)), strict=True
        )
        same_optimum(EBD(_CHANNEL, block=_BLOCK, target_gain=gain), sum(values), _precoder([*each]))
    return "The model is DCP, and finds the optimum for both users at two target gains."


@EXERCISES.add("Write the constraint as ‖X‖² - 1 <= 0, with the Frobenius norm squared.")
def lagrangian(answer: Answer) -> str:
    def right(x: Array, mu: float, c: Array, gain: float) -> float:
        return squared(c @ x - gain * np.eye(len(c))) + mu * (squared(x) - 1)

    mistakes = {
        "The term in μ has the wrong sign.": lambda x, mu, *data: right(x, -mu, *data),
        "The constant -μ is missing.": lambda x, mu, *data: right(x, mu, *data) + mu,
        "The target gain is missing.": lambda x, mu, c, _: right(x, mu, c, 1.0),
    }
    cases = [(draw(1, *_C.T.shape), mu, _C, 0.6) for mu in (0.1, 1.0, 4.0)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add("With C = UΣVᴴ, X has the singular values g σ / (σ² + μ). Add up their squares.")
def power_used(answer: Answer) -> str:
    def right(mu: float, sigma: Array, gain: float) -> float:
        c = np.diag(sigma)
        return squared(gain * np.linalg.solve(c @ c + mu * np.eye(len(c)), c))

    mistakes = {
        "The σ are singular values: the eigenvalues of CᴴC are their squares.": (
            lambda mu, sigma, gain: right(mu, np.sqrt(sigma), gain)
        ),
        "The power is the squared norm.": lambda *case: np.sqrt(right(*case)),
    }
    cases = [(mu, np.array([2.0, 1.3, 0.4]), gain) for mu, gain in ((0, 0.6), (0.5, 2), (3, 1.5))]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add(
    "Try μ = 0 first, and keep it if the power is at most 1. CᴴC is singular, so write X as "
    "g Cᴴ(CCᴴ + μI)⁻¹."
)
def equaliser(answer: Answer) -> str:
    for gain, case in _GAINS.items():
        each = []
        for kept, other in _users(_BLOCK):
            basis = null_space(other)
            each.append(basis @ numbers(answer(kept @ basis, gain), (basis.shape[1], _BLOCK)))
        optimal(EBD(_CHANNEL, block=_BLOCK, target_gain=gain), _precoder(each), case)
    return "verify() proves it optimal, whether or not the power limit binds."


@EXERCISES.add("Stationarity gives μX = VᴴT. Choose μ so that ‖X‖ = 1, and return P = VX.")
def time_reversal_precoder(answer: Answer) -> str:
    each = []
    for kept, other in _users(_BLOCK + _TAPS - 1):
        wanted = kept.conj().T / np.linalg.norm(kept)
        each.append(numbers(answer(null_space(other), wanted), wanted.shape))
    optimal(TRBD(_CHANNEL, block=_BLOCK), _precoder(each), "for two users")
    return "verify() proves it optimal."


@EXERCISES.add("Stationarity reads 1 / (σ_i² x_i²) = λ. The shares must add up to 1.")
def joint_shares(answer: Answer) -> str:
    def shares(weights: Array) -> Array:
        return weights / weights.sum()

    mistakes = {
        "That inverts each mode at the transmitter alone. Take the square root.": (
            lambda sigma: shares(sigma**-2)
        ),
        "Weak modes need more power here, not less.": shares,
        "The shares must add up to 1.": lambda sigma: 1 / sigma,
    }
    cases = [(np.abs(draw(seed, 3)),) for seed in (1, 2, 3)]
    return agrees(answer, lambda sigma: shares(1 / sigma), cases, mistakes)
