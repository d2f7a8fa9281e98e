"""The exercises on the widely linear transceiver, in real coordinates."""

import numpy as np

from ... import LinearMMSE, WidelyLinearMMSE
from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, draw, optimal, real_numbers
from ..models import same_optimum, solved

EXERCISES = Exercises()

_H, _INTERFERER = draw(0, 2, 2), draw(1, 2, 1)
_NOISE = 0.2 * np.eye(2) + _INTERFERER @ _INTERFERER.conj().T
_PSEUDO = _INTERFERER @ _INTERFERER.T
_GAINS = np.array([9.0, 2.5, 0.3])


def _real(matrix: Array) -> Array:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _real_covariance(c: Array, pseudo: Array) -> Array:
    """From the covariance of [n; n*], by the change of basis (4) of the paper."""
    basis = np.kron([[1, 1j], [1, -1j]], np.eye(len(c))) / 2
    return (basis.conj().T @ np.block([[c, pseudo], [pseudo.conj(), c.conj()]]) @ basis).real


_REAL_NOISE = _real_covariance(_NOISE, _PSEUDO)


@EXERCISES.add("With n = a + jb, C + C̃ = 2 E[n aᵀ] and C - C̃ = -2j E[n bᵀ].")
def real_covariance(answer: Answer) -> str:
    mistakes = {
        "That holds only for proper noise: the pseudo-covariance is missing.": (
            lambda c, pseudo: _real_covariance(c, 0 * pseudo)
        ),
        "The pseudo-covariance has the wrong sign.": lambda c, pseudo: _real_covariance(c, -pseudo),
    }
    cases = [(_NOISE, share * _PSEUDO) for share in (0, 1, 0.5j)]
    return agrees(answer, _real_covariance, cases, mistakes)


@EXERCISES.add("The gradient in G is (GA - I)Aᵀ + 2GN. Set it to zero.")
def wiener_receiver(answer: Answer) -> str:
    def right(a: Array, n: Array) -> Array:
        return np.linalg.solve(a @ a.T + 2 * n, a).T

    mistakes = {
        "Each real symbol has variance 1/2, not 1.": lambda a, n: right(a, n / 2),
        "That is zero forcing: the noise is missing.": lambda a, n: np.linalg.pinv(a),
    }
    return agrees(answer, right, [(draw(i, 4, 2).real, _REAL_NOISE) for i in (2, 3, 4)], mistakes)


@EXERCISES.add("cp.inv_pos(x) is 1/x, and convex. Keep the factor 1/2, and the sign constraint.")
def model(answer: Answer) -> str:
    # Parallel channels, with symbols of variance 1/2, have this very allocation as their problem.
    for budget in (20.0, 0.5):
        value, p = solved(answer(_GAINS, budget), p=_GAINS.shape)
        if p.min() < -1e-6:
            raise WrongError(f"The model's solution has a negative power, {p.min():.4g}.")
        problem = LinearMMSE(np.diag(np.sqrt(_GAINS)), streams=3, symbols=0.5, power=budget)
        same_optimum(problem, value, np.diag(np.sqrt(2 * np.abs(p))))
    return "The model is DCP, and finds the optimum at a large and at a small budget."


@EXERCISES.add("This is a minimisation: add μ(Σp - P), and subtract the ν_i p_i.")
def lagrangian(answer: Answer) -> str:
    def right(p: Array, mu: float, nu: Array, gains: Array, budget: float) -> float:
        return float(np.sum(0.5 / (1 + gains * p)) + mu * (p.sum() - budget) - nu @ p)

    mistakes = {
        "The term in μ has the wrong sign.": lambda p, mu, *rest: right(p, -mu, *rest),
        "The term in ν has the wrong sign.": lambda p, mu, nu, *rest: right(p, mu, -nu, *rest),
        "Both signs are those of a maximisation.": (
            lambda p, mu, nu, *rest: right(p, -mu, -nu, *rest)
        ),
    }
    cases = [(np.abs(draw(i, 3)), 0.3 * i, np.abs(draw(i + 3, 3)), _GAINS, 5.0) for i in (1, 2, 3)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add("For a mode that is on, stationarity reads λ / (2 (1 + λp)²) = μ.")
def best_powers(answer: Answer) -> str:
    def root(mu: float, gains: Array) -> Array:
        return 1 / np.sqrt(2 * mu * gains) - 1 / gains

    mistakes = {
        "A power cannot be negative: such a mode is off.": root,
        "The factor 1/2 of the error is missing.": (
            lambda mu, gains: np.maximum(root(mu / 2, gains), 0)
        ),
    }
    cases = [(mu, _GAINS) for mu in (0.01, 0.3, 2.0)]
    return agrees(answer, lambda *case: np.maximum(root(*case), 0), cases, mistakes)


@EXERCISES.add(
    "Take the leading eigenvectors of HᵀN⁻¹H, one for each real stream. A symbol of variance 1/2 "
    "needs a column of norm sqrt(2 p) to send the power p."
)
def precoder(answer: Answer) -> str:
    for streams, budget in ((1, 1.0), (2, 0.2)):
        f = real_numbers(answer(_real(_H), _REAL_NOISE, 2 * streams, budget), (4, 2 * streams))
        from_real, from_imaginary = np.hsplit(f[:2] + 1j * f[2:], 2)
        pair = np.stack([from_real - 1j * from_imaginary, from_real + 1j * from_imaginary]) / 2
        problem = WidelyLinearMMSE(
            _H, streams=streams, power=budget, noise=_NOISE, noise_pseudo=_PSEUDO
        )
        optimal(problem, pair, f"for {2 * streams} real streams at a budget of {budget:g}")
    return "Turned into F₁ and F₂, it is proved optimal by verify(), for one and two symbols."
