"""The exercises on a design of one's own, in physical units."""

import numpy as np

from ... import SRA, InterferenceLimit, check_design
from ...checks import Array
from ...core.problem import Problem
from ..exercise import Answer, Exercises, WrongError
from ..formulas import agrees, draw, numbers, optimal, squared
from ..models import same_value

EXERCISES = Exercises()

_H, _NEIGHBOUR = draw(0, 2, 4), draw(1, 1, 4)


@EXERCISES.add(
    "In _objective and _formula use NumPy, and in _model cvxpy. The gradient is "
    "Hᴴ(HF - I) + ρF + κ gᴴgF."
)
def LeakageInverse(answer: Answer) -> str:
    def pose(amplitude: float = 1.0, leak: float = 3.0) -> Problem:
        scaled = {"neighbour": amplitude * _NEIGHBOUR, "weight": 0.2 * amplitude**2}
        return answer(amplitude * _H, leak=leak, **scaled)

    def cost(f: Array, leak: float) -> float:
        return squared(_H @ f - np.eye(2)) + 0.2 * squared(f) + leak * squared(_NEIGHBOUR @ f)

    cases = [(draw(2, 4, 2), leak) for leak in (0.0, 0.5, 3.0)]
    try:
        agrees(lambda f, leak: pose(leak=leak).evaluate(f).objective, cost, cases)
    except WrongError as error:
        raise WrongError(f"Look at _objective. {error}") from None

    stacked = np.vstack([_H, np.sqrt(0.2) * np.eye(4), np.sqrt(3.0) * _NEIGHBOUR])
    least = cost(np.linalg.lstsq(stacked, np.eye(len(stacked), 2))[0], 3.0)
    model = pose().model().problem
    same_value(model.solve(solver="CLARABEL"), least, "in _model")
    optimal(pose(), pose().closed_form(), "in _formula")
    check_design(pose)
    return "Its objective, formula and model are right, and it passes check_design()."


@EXERCISES.add("H(ΠF) = (HΠ)F. Which channel should the formula be given?")
def with_null(answer: Answer) -> str:
    def ridge(h: Array) -> Array:
        return np.linalg.solve(h.conj().T @ h + 2e-11 * np.eye(4), h.conj().T)

    h, neighbour = 1e-5 * _H, 1e-5 * _NEIGHBOUR
    projector = np.eye(4) - np.linalg.pinv(neighbour) @ neighbour
    problem = SRA(h, error_std=np.sqrt(1e-11)).subject_to(InterferenceLimit(neighbour, 0))
    optimal(problem, numbers(answer(ridge, h, projector), (4, 2)), "under the null")
    return "verify() proves it optimal under the null."
