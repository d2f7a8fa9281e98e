"""The exercises on one precoder for a group of subcarriers."""

import numpy as np

from ... import Wideband
from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, close, draw, numbers, optimal, parts, real_numbers, shown
from ..models import same_value, solved

EXERCISES = Exercises()

_CHANNEL = draw(0, 3, 3, 4)
_GROUP = np.fft.fft(_CHANNEL, 16, axis=0)[:6]


def _problem(streams: int) -> Wideband:
    return Wideband(_CHANNEL, fft_size=16, subcarriers=np.arange(len(_GROUP)), streams=streams)


def _mean_gram(group: Array) -> Array:
    return (group.conj().mT @ group).mean(axis=0)


_R = _mean_gram(_GROUP)


@EXERCISES.add("‖H F‖² = tr(Fᴴ HᴴH F). Average that over the subcarriers.")
def gain_matrix(answer: Answer) -> str:
    mistakes = {
        "Channels of opposite phase cancel in a mean, although each of them collects power.": (
            lambda group: _mean_gram(group.mean(axis=0, keepdims=True))
        ),
        "Take the mean, not the sum.": lambda group: len(group) * _mean_gram(group),
    }
    return agrees(answer, _mean_gram, [(_GROUP,), (_GROUP[:2],), (_GROUP[1:4],)], mistakes)


@EXERCISES.add(
    "There are three constraints: Q >> 0, I - Q >> 0, and the trace. cvxpy needs cp.real around "
    "the trace of a complex matrix."
)
def model(answer: Answer) -> str:
    for streams in (1, 2):
        value, _ = solved(answer(_R, streams), Q=_R.shape)
        same_value(value, _problem(streams).closed_form().objective, f"with L = {streams}")
    return "The model is DCP, and its value is the gain of the best precoder, for L = 1 and 2."


@EXERCISES.add("Add tr(YQ), tr(Z(I - Q)) and ν(L - tr Q) to the objective. Use @, and not *.")
def lagrangian(answer: Answer) -> str:
    def right(q: Array, y: Array, z: Array, nu: float, r: Array, streams: int) -> float:
        return float(np.trace((r + y - z) @ q + z - nu * q).real + nu * streams)

    mistakes = {
        "The term in Y has the wrong sign.": lambda q, y, *rest: right(q, -y, *rest),
        "The term in Z has the wrong sign.": lambda q, y, z, *rest: right(q, y, -z, *rest),
        "That is as good a Lagrangian, but the lesson takes ν(L - tr Q).": (
            lambda q, y, z, nu, *rest: right(q, y, z, -nu, *rest)
        ),
    }
    cases = [
        (*(_mean_gram(draw(seed + i, 1, 4, 4)) for i in range(3)), 0.4 * seed, _R, 2)
        for seed in (1, 4, 7)
    ]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add(
    "In the eigenvectors of R, Z - Y = R - νI is diagonal. Give Z its positive part and Y its "
    "negative part. For which ν are exactly L entries positive? np.linalg.eigh sorts upwards."
)
def multipliers(answer: Answer) -> str:
    identity, size = np.eye(len(_R)), np.linalg.norm(_R)
    for streams in (1, 2):
        given = parts(answer(_R, streams), "Y", "Z", "ν")
        y, z = numbers(given[0], _R.shape, "Y"), numbers(given[1], _R.shape, "Z")
        nu = real_numbers(given[2], (), "ν")
        for name, matrix in (("Y", y), ("Z", z)):
            if not close(matrix, matrix.conj().T) or np.linalg.eigvalsh(matrix)[0] < -1e-6 * size:
                raise WrongError(f"Dual feasibility fails: {name} is not positive semidefinite.")
        if not close(z - y + nu * identity, _R):
            raise WrongError("Stationarity fails: R + Y - Z - νI is not zero.")
        bound, best = np.trace(z).real + nu * streams, _problem(streams).closed_form().objective
        if not close(bound, best):
            raise WrongError(
                f"They prove the bound {shown(bound)}, but the optimum is {shown(best)}. So "
                "complementary slackness fails: look at ν."
            )
    return "They are dual feasible, and their bound equals the gain of the leading eigenvectors."


@EXERCISES.add("np.linalg.eigh sorts the eigenvalues upwards, and eigenvectors are columns.")
def precoder(answer: Answer) -> str:
    for streams in (1, 2):
        found = numbers(answer(_R, streams), (len(_R), streams))
        optimal(_problem(streams), found, f"with L = {streams}")
    return "verify() proves it optimal for L = 1 and 2."
