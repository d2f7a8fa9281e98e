"""The exercises on least power under SINR targets, and on its dual uplink."""

import numpy as np

from ... import MinPower
from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, close, draw, numbers, optimal, real_numbers, shown, squared
from ..models import same_optimum, same_value, solved

EXERCISES = Exercises()

_H, _TARGETS = draw(0, 3, 4), np.array([2.0, 0.7, 4.0])
_PROBLEM = MinPower(_H, sinr=_TARGETS)


def _uplink_sinr(q: Array) -> Array:
    """Each user's SINR behind the best receiver, when the users send the powers ``q``."""
    others = q * (1 - np.eye(len(q)))
    noise = np.eye(_H.shape[1]) + (_H.conj().T * others[:, None]) @ _H
    return q * np.einsum("ki,kij,kj->k", _H, np.linalg.inv(noise), _H.conj()).real


def _meets_uplink_targets(returned: Array, tolerance: float) -> None:
    q = real_numbers(returned, _TARGETS.shape)
    if np.any(q < 0) or not close(_uplink_sinr(q) / _TARGETS, 1.0, tolerance):
        raise WrongError(
            f"It gives q = {shown(q)}. As uplink powers these reach the SINRs "
            f"{shown(_uplink_sinr(q))}, but the targets are {shown(_TARGETS)}."
        )


@EXERCISES.add(
    "Stack user k's interference and the noise amplitude 1 with cp.hstack, and take cp.norm. The "
    "target is a ratio of powers, so a cone in amplitudes needs its square root."
)
def model(answer: Answer) -> str:
    value, beams = solved(answer(_H, _TARGETS), W=_H.T.shape)
    same_optimum(_PROBLEM, value, beams)
    return "The model is DCP, and finds the least power for three users with different targets."


@EXERCISES.add("Entry (k, j) of abs(H @ W) ** 2 is the power that user k receives from beam j.")
def lagrangian(answer: Answer) -> str:
    def right(w: Array, q: Array, h: Array, targets: Array) -> float:
        received = np.abs(h @ w) ** 2
        wanted = np.diag(received)
        return squared(w) + q @ (received.sum(axis=1) - wanted + 1 - wanted / targets)

    mistakes = {
        "The terms in q have the wrong sign.": lambda w, q, *data: right(w, -q, *data),
        "The noise is missing.": lambda w, q, *data: right(w, q, *data) - q.sum(),
        "A user's own signal is not interference.": (
            lambda w, q, h, targets: right(w, q, h, targets) + q @ np.abs(np.diag(h @ w)) ** 2
        ),
        "Rows and columns are swapped: user k's interference is in row k of H @ W.": (
            lambda w, q, h, targets: right(h.T, q, w.T, targets) - squared(h) + squared(w)
        ),
    }
    cases = [(draw(seed, 4, 3), np.abs(draw(seed, 3)), _H, _TARGETS) for seed in (1, 2, 3)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add(
    "Maximise the sum of q, with one constraint A_k >> 0 for each user. h_kᴴh_k is "
    "np.outer(H[k].conj(), H[k])."
)
def dual_model(answer: Answer) -> str:
    value, _ = solved(answer(_H, _TARGETS), q=_TARGETS.shape)
    same_value(value, _PROBLEM.closed_form().objective, "for three users")
    return "Its maximum equals the least downlink power: strong duality."


@EXERCISES.add(
    "Name the solver, solve, and read model.constraints[k].dual_value. If your cone is "
    "sqrt(γ_k) d_k <= s_k, then q_k = μ_k γ_k / (2 s_k). For d_k <= s_k / sqrt(γ_k), the "
    "multiplier is sqrt(γ_k) times larger."
)
def powers_from_duals(answer: Answer) -> str:
    _meets_uplink_targets(answer(_H, _TARGETS), 2e-3)  # a solver's multipliers are this rough
    return "As uplink powers, your multipliers meet every SINR target."


@EXERCISES.add(
    "Leave user k out of its own interference, update all users, and repeat until q stops "
    "changing. A few hundred rounds are enough."
)
def uplink_powers(answer: Answer) -> str:
    _meets_uplink_targets(answer(_H, _TARGETS), 1e-6)
    return "They meet every SINR target in the uplink, with equality."


@EXERCISES.add(
    "The downlink powers differ from q. With unit beams u_j and G[k, j] = |h_k u_j|², user k's "
    "target reads G[k, k] p_k / γ_k - (the sum over j ≠ k of G[k, j] p_j) = 1."
)
def downlink(answer: Answer) -> str:
    q = np.ones(len(_H))
    for _ in range(300):
        q *= _TARGETS / _uplink_sinr(q)
    optimal(_PROBLEM, numbers(answer(_H, _TARGETS, q), _H.T.shape), "given the right q")
    return "verify() proves it optimal."
