"""The checks that every design passes, ours and users' alike."""

import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InfeasibleError, NoClosedFormError
from ..solving.tolerance import TOLERANCE
from .assessment import excess
from .constraints import PerAntennaPower, PerUserPower
from .fields import fields_of
from .problem import Problem
from .solution import Solution
from .textbook.lines import textbook_method
from .verification import compare


def check_design(make: Callable[[float], Problem], *, degree: float = 0.0) -> None:
    """Run the conformance checks on a design, and raise ``AssertionError`` at the first fault.

    The closed form equals the model, and so does a textbook model that is written apart; a batch
    equals a loop; a change of units changes nothing else; a constraint is met and never improves
    the optimum; its Lagrange multiplier matches finite differences; a spoiled candidate fails;
    problems and solutions pickle.

    Args:
        make: Returns one small problem, with its channel multiplied by the given amplitude and
            its other arguments in matching units.
        degree: The objective goes as ``amplitude ** degree``.
    """
    problem = make(1.0)
    optimum = _check_routes(problem)
    for amplitude in (1e-6, 1e3):
        _check_script(found := _check_routes(make(amplitude)))
        scaled = found.objective / amplitude**degree
        _require(
            _equal(optimum, scaled), f"amplitude {amplitude:g} changes the optimum to {scaled}"
        )
    _check_batch(problem)
    _check_constraint(problem, optimum)
    _check_spoiled(problem, optimum)
    restored = pickle.loads(pickle.dumps(optimum))
    again = restored.problem.evaluate(restored)
    _require(_equal(optimum, again.objective), "a pickled solution evaluates to another objective")
    _require(again.status == "feasible", f"the optimum evaluates as {again.status}")


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise AssertionError(f"The design does not conform: {fault}.")


def _equal(solution: Solution, objective: float) -> bool:
    return bool(abs(excess(solution.problem, objective, solution.objective)) <= 2 * TOLERANCE)


def _check_routes(problem: Problem) -> Solution:
    optimum = problem.solve()
    _require(
        optimum.status == "optimal" or optimum._local,
        f"the model's bound {optimum.bound} does not prove the objective {optimum.objective} of "
        "its own answer; do _model and _objective state the same problem?",
    )
    with suppress(NoClosedFormError):
        formula = problem.closed_form()
        agrees = bool(compare(formula, optimum)) and _equal(optimum, formula.objective)
        if formula._local:  # it may stop short of the model, but never beats it
            agrees = bool(excess(problem, formula.objective, optimum.objective) >= -TOLERANCE)
        _require(
            agrees, f"the closed form gives {formula.objective}, and the model {optimum.objective}"
        )
    return optimum


def _check_script(solution: Solution) -> None:
    """The textbook model gives the optimum, or for a local result a value up to its bound."""
    problem, printed = solution.problem, list[Any]()
    if textbook_method(problem).__name__ == "_model":
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        exec(problem.script(), {"print": lambda *parts: printed.extend(parts)})
    value = float(printed[-1])
    _require(
        excess(problem, value, solution.objective) <= 10 * TOLERANCE
        and excess(problem, value, solution.bound) >= -10 * TOLERANCE,
        f"the textbook model gives {value}, and the tuned one {solution.objective}",
    )


def _check_batch(problem: Problem) -> None:
    name, field = next(iter(fields_of(problem).items()))
    if field.ndim is None:
        return
    first = getattr(problem, name)
    second = first * np.random.default_rng(0).uniform(0.8, 1.2, first.shape)
    batch = problem._replace(**{name: np.stack([first, second])[:, None]})
    for route in ("closed_form", "solve"):
        with suppress(NoClosedFormError):
            together = getattr(batch, route)()
            for index, value in enumerate((first, second)):
                alone = getattr(problem._replace(**{name: value}), route)()
                _require(_equal(alone, together.objective[index, 0]), f"a batch changes {route}()")
                each, stacked = alone.arrays | alone.metrics, together.arrays | together.metrics
                for key, figure in each.items():
                    shape = (2, 1, *np.shape(figure))
                    _require(np.shape(stacked[key]) == shape, f"{key} lacks the batch's axes")


def _check_constraint(problem: Problem, optimum: Solution) -> None:
    has_antennas = optimum.antenna_power is not None
    kind = PerAntennaPower if has_antennas else PerUserPower
    peak = np.max(optimum.antenna_power if has_antennas else optimum.powers)
    try:
        limited = _check_routes(problem.subject_to(kind(limit := 0.9 * peak)))
    except InfeasibleError as error:
        limit = (limit + error.moves[kind.__name__] + peak) / 2
        limited = _check_routes(problem.subject_to(kind(limit)))
    _check_script(limited)
    if optimum.status != "optimal" or limited.status != "optimal":
        _require(np.isfinite(limited.bound), "a local result has no bound")
        return
    loss = excess(problem, limited.objective, optimum.objective)
    _require(loss >= -TOLERANCE, f"a constraint improves the optimum to {limited.objective}")
    step = 3e-4 * min(limit, 10 * (peak - limit))  # small, as the curve can bend sharply
    tighter, looser = (problem.subject_to(kind(limit + s)).solve().objective for s in (-step, step))
    slope = problem._sense * (tighter - looser) / (2 * step)
    noise = 1e-5 * max(abs(optimum.objective), problem._floor) / limit
    solutions = [limited]
    with suppress(NoClosedFormError):
        formula = limited.problem.closed_form()
        solutions += [formula] * _equal(limited, formula.objective)
    for price in (solution.prices[kind.__name__] for solution in solutions):
        _require(
            price >= 0 and abs(price - slope) <= 5e-3 * abs(slope) + noise,
            f"the multiplier is {price}, but finite differences give {slope}",
        )


def _check_spoiled(problem: Problem, optimum: Solution) -> None:
    best = optimum.arrays[next(iter(problem._shapes))]
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(best.shape)
    if np.iscomplexobj(best):
        noise = noise + 1j * rng.standard_normal(best.shape)
    spoiled = best + 0.05 * np.linalg.norm(best) / np.linalg.norm(noise) * noise
    _require(not compare(problem.evaluate(spoiled), optimum), "a spoiled candidate passes")
