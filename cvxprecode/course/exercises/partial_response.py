"""The exercises on partial-response signalling over a flat channel."""

import itertools

import numpy as np

from ... import PartialResponse
from ...checks import Array
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, close, draw, numbers, optimal, parts, real_numbers, squared
from ..models import same_optimum, solved

EXERCISES = Exercises()

_H, _TARGET, _NOISE, _ENERGY = draw(0, 2, 2), np.array([[1, 1 + 1j], [0, 1]]), 0.3, 1.5
_DATA = _H, _TARGET, _NOISE, _ENERGY
_PROBLEM = PartialResponse(_H, noise=_NOISE, energy=_ENERGY, target=[_TARGET])


@EXERCISES.add(
    'The energy limit becomes cp.norm(W, "fro") <= sqrt(L E) * alpha. With squares it is not DCP.'
)
def model(answer: Answer) -> str:
    value, w, gain = solved(answer(*_DATA), W=(2, 2), alpha=())
    if gain < 1e-3:
        raise WrongError("The model's gain α is zero. The energy limit must tie W to it.")
    same_optimum(_PROBLEM, value, {"precoder": w / gain, "gain": gain})
    return "The model is DCP, and P = W / α is optimal for the given target."


@EXERCISES.add("Take the error in P and α, and add λ(‖P‖² - LE). L is the number of streams.")
def lagrangian(answer: Answer) -> str:
    def right(p: Array, gain: float, lam: float, h: Array, t: Array, *rest: float) -> float:
        noise, energy = rest
        error = squared(gain * h @ p - t) / len(h) + gain**2 * noise
        return error + lam * (squared(p) - len(h) * energy)

    mistakes = {
        "The term in λ has the wrong sign.": lambda p, gain, lam, *data: right(
            p, gain, -lam, *data
        ),
        "E is the energy of each stream, so the limit is LE.": (
            lambda *case: right(*case[:-1], case[-1] / len(_H))
        ),
        "The receiver's gain scales the noise too.": (
            lambda p, gain, lam, h, t, noise, e: right(p, gain, lam, h, t, noise / gain**2, e)
        ),
    }
    cases = [(draw(i, 2, 2), 0.7 * i, 0.2 * i, *_DATA) for i in (1, 2, 3)]
    return agrees(answer, right, cases, mistakes)


@EXERCISES.add("The two conditions combine to α²σ² = λ‖P‖², and the limit holds with equality.")
def multiplier(answer: Answer) -> str:
    def right(gain: float, noise: float, energy: float, streams: int) -> float:
        return gain**2 * noise / (streams * energy)

    mistakes = {
        "The limit is LE, not E.": lambda gain, noise, energy, _: right(gain, noise, energy, 1)
    }
    return agrees(answer, right, [(0.7, 0.3, 1.5, 2), (2.0, 0.1, 1.0, 3), (1.2, 2, 4, 1)], mistakes)


@EXERCISES.add(
    "The error has the factor 1/L and the term in λ has none, so the weight in the inverse is "
    "Lλ/α². Find W = αP first. Then ‖P‖² = LE gives α."
)
def equaliser(answer: Answer) -> str:
    p, gain = parts(answer(*_DATA), "P", "α")
    design = {"precoder": numbers(p, (2, 2), "P"), "gain": real_numbers(gain, (), "α")}
    optimal(_PROBLEM, design, "for two streams")
    return "verify() proves it optimal for the given target."


def _shortest(basis: Array) -> float:
    """The least ‖BT‖² over all targets with small entries, by brute force."""
    entries = [complex(*pair) for pair in itertools.product(range(-3, 4), repeat=2)]
    columns = np.array(list(itertools.product(entries, repeat=2))).T
    lengths = np.sum(np.abs(basis @ columns) ** 2, axis=0)
    nearest = np.argsort(lengths)[:100]
    (top, bottom), lengths = columns[:, nearest], lengths[nearest]
    unimodular = np.isclose(np.abs(np.outer(top, bottom) - np.outer(bottom, top)), 1)
    return float(np.add.outer(lengths, lengths)[unimodular].min())


@EXERCISES.add(
    "The multiple is np.round(np.vdot(short, long) / np.vdot(short, short)). After each "
    "subtraction, see again which column is the shorter."
)
def shortest_target(answer: Answer) -> str:
    for skew in ([[1, 1 + 1j], [0, 1]], [[2 + 1j, 1], [1 + 1j, 1]], [[3, 2j], [-1j, 1]]):
        basis = (np.eye(2) + 0.2 * draw(1, 2, 2)) @ np.array(skew)
        target = numbers(answer(basis), (2, 2))
        if not close(target, np.round(target)):
            raise WrongError("The target's entries must be Gaussian integers.")
        if not close(size := abs(np.linalg.det(target)), 1.0):
            raise WrongError(f"|det T| is {size:.4g}, but must be 1.")
        if (length := squared(basis @ target)) > (least := _shortest(basis)) * (1 + 1e-9):
            raise WrongError(f"It leaves ‖BT‖² = {length:.4g}, where {least:.4g} is possible.")
    return "On three lattices, a brute-force search finds no shorter basis."
