"""The exercises on multicast beamforming and on the weighted MMSE iteration."""

import numpy as np

from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, close, draw, numbers, parts, real_numbers, shown, squared
from ..models import same_value, solved

EXERCISES = Exercises()

_SIX = np.vstack([np.eye(2), np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(2)])
_H, _BEAMS = draw(0, 3, 3), draw(1, 3, 3)


@EXERCISES.add(
    "User k receives cp.real(H[k] @ X @ H[k].conj()). X must be positive semidefinite: X >> 0."
)
def relaxation(answer: Answer) -> str:
    # For orthogonal users the relaxation is tight, and their powers add up.
    orthogonal = np.array([0.5, 2.0])[:, None] * np.linalg.qr(draw(2, 3, 2)).Q.T
    for h, best, case in ((_SIX, 2.0, "for the six users"), (orthogonal, 4.25, "for two users")):
        value, x = solved(answer(h), X=(h.shape[1],) * 2)
        same_value(value, best, case)
        if (weakest := np.diag(h @ x @ h.conj().T).real.min()) < 1 - 1e-4:
            raise WrongError(f"Its X gives a user an SNR of {weakest:.4g}. Is a conjugate wrong?")
    return "The model is DCP, and gives the right bound for two sets of users."


@EXERCISES.add("The weakest user decides. Scaling the beam by c scales every SNR by c².")
def feasible_beam(answer: Answer) -> str:
    def right(h: Array, direction: Array) -> Array:
        return direction / np.abs(h @ direction).min()

    mistakes = {
        "That serves only the strongest user.": lambda h, d: d / np.abs(h @ d).max(),
        "The SNR is a power, so the beam needs its square root.": (
            lambda h, d: d / np.abs(h @ d).min() ** 2
        ),
    }
    return agrees(answer, right, [(draw(i, 5, 3), draw(i + 3, 3)) for i in (1, 2, 3)], mistakes)


@EXERCISES.add(
    "The weakest gain is (1 - max |r_i|) / 2, and r has length 1. So make all three |r_i| equal: "
    "cos θ = 1 / sqrt(3) and φ = π / 4."
)
def best_beam(answer: Answer) -> str:
    beam, least = numbers(answer(), (2,)), 3 + np.sqrt(3)
    if (snr := np.abs(_SIX @ beam) ** 2).min() < 1 - 1e-6:
        raise WrongError(f"The users' SNRs are {shown(snr)}, but each must be at least 1.")
    if not close(squared(beam), least, 1e-5):
        raise WrongError(f"It is feasible with the power {squared(beam):.6g}, but less will do.")
    return f"It is feasible with the power 3 + √3 = {least:.6f}, which your derivation shows least."


def _receivers(h: Array, w: Array) -> tuple[Array, Array]:
    received = h @ w
    total = np.sum(np.abs(received) ** 2, axis=1) + 1
    return np.diag(received).conj() / total, total / (total - np.abs(np.diag(received)) ** 2)


@EXERCISES.add(
    "With t_k the total power that user k receives, noise included, u_k = conj(h_k w_k) / t_k. "
    "The weight is the inverse of the error that this receiver leaves."
)
def receivers_and_weights(answer: Answer) -> str:
    u, m = parts(answer(_H, _BEAMS), "u", "m")
    u, m = numbers(u, (3,), "u"), real_numbers(m, (3,), "m")
    best_u, best_m = _receivers(_H, _BEAMS)
    if not close(u, best_u):
        conjugate = " Their complex conjugates do." if close(u.conj(), best_u) else ""
        raise WrongError(f"The receivers u do not minimise the errors.{conjugate}")
    if not close(m, best_m):
        raise WrongError(f"u is right. But m is {shown(m)}, where 1 + SINR is {shown(best_m)}.")
    return "The receivers minimise the errors, and each weight is 1 + SINR."


@EXERCISES.add(
    "User k's error is cp.sum_squares(u[k] * (H[k] @ W) - I[k]) + abs(u[k]) ** 2, where I is the "
    "identity matrix."
)
def precoder_step(answer: Answer) -> str:
    u, m = _receivers(_H, _BEAMS)
    fit, wanted = (np.sqrt(m) * u)[:, None] * _H, np.diag(np.sqrt(m))
    # By the KKT conditions, each multiplier gives the optimum at the power that it uses.
    for lam in (0.05, 1.0):
        best = np.linalg.solve(fit.conj().T @ fit + lam * np.eye(3), fit.conj().T @ wanted)
        value, w = solved(answer(_H, u, m, squared(best)), W=(3, 3))
        if not close(w, best, 1e-2):
            raise WrongError(
                f"Its W is not the minimiser. It has the power {squared(w):.4g}, at a budget of "
                f"{squared(best):.4g}."
            )
        least = squared(fit @ best - wanted) + m @ np.abs(u) ** 2
        same_value(value, least, "at the right W (mind the noise)")
    return "The model is DCP, and its solution meets the KKT conditions at two budgets."
