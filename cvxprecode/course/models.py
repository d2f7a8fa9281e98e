"""Checks on a student's cvxpy model."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..core.problem import Problem
from .exercise import WrongError
from .formulas import close, numbers, parts

ACCURACY = 1e-4  # the student's model is solved as it stands, without scaling


def solved(returned: Any, **shapes: tuple[int, ...]) -> tuple[Any, ...]:
    """Solve the model that an answer returned before its variables: the value, then theirs."""
    model, *variables = parts(returned, "the cp.Problem", *shapes)
    if not isinstance(model, cp.Problem):
        raise WrongError(f"It must return a cp.Problem first, not a {type(model).__name__}.")
    for name, variable in zip(shapes, variables, strict=True):
        if not isinstance(variable, cp.Expression):
            raise WrongError(f"Return the cvxpy variable {name} itself, and not its value.")
    _require_dcp(model)
    model.solve(solver="CLARABEL")
    if "unbounded" in model.status:
        raise WrongError("The model is unbounded. Is a constraint missing, or a sign wrong?")
    if "infeasible" in model.status:
        raise WrongError(
            "The model is infeasible, but the problem is not. Check each inequality's direction, "
            "and that a complex variable has complex=True."
        )
    values = [
        numbers(variable.value, shape, f"The variable {name}")
        for (name, shape), variable in zip(shapes.items(), variables, strict=True)
    ]
    return model.value, *values


def same_optimum(problem: Problem, value: float, candidate: Array | dict[str, Any]) -> None:
    """Require that a model's solution is optimal for ``problem``, and its value the optimum."""
    verdict = problem.verify(candidate, tolerance=ACCURACY)
    if not verdict:
        if verdict.violation > ACCURACY:
            advice = "So a constraint is missing or too loose."
        else:
            advice = "So the objective is another one, or the model allows too little."
            found, best = verdict.candidate.precoder, verdict.optimum.precoder
            if best is not None and np.any(best.imag) and not np.any(np.imag(found)):
                advice += " Does the variable need complex=True?"
        raise WrongError(f"The model's solution was given to verify(). {verdict.reason} {advice}")
    if not close(value, optimum := verdict.optimum.objective, ACCURACY):
        raise WrongError(
            f"The model finds the right design, but its value is {value:.6g} where the objective "
            f"is {optimum:.6g}. Look for a missing square, factor or constant term."
        )


def same_value(value: float, best: float, case: str) -> None:
    """Require that a model has the right optimal value. ``case`` says where it is tried."""
    if not close(value, best, ACCURACY):
        raise WrongError(f"The model's value is {value:.6g} {case}, where {best:.6g} is right.")


def _require_dcp(model: cp.Problem) -> None:
    """Name the first part of a model that breaks the rules of disciplined convex programming."""
    if not model.objective.is_dcp():
        goal = model.objective.args[0]
        rule = "cp.Minimize needs a convex expression, and cp.Maximize a concave one."
        raise WrongError(f"The objective is not DCP. {_broken_rule(goal) or rule}")
    for index, constraint in enumerate(model.constraints):
        if not constraint.is_dcp():
            rule = "It must read convex <= concave, or affine == affine."
            inside = next(filter(None, map(_broken_rule, constraint.args)), rule)
            raise WrongError(f"constraints[{index}] is not DCP. {inside}")


def _broken_rule(expression: cp.Expression) -> str:
    """A sentence on the innermost operation whose curvature cvxpy cannot tell, if there is one."""
    if expression.is_dcp():
        return ""
    for argument in expression.args:
        if sentence := _broken_rule(argument):
            return sentence
    names = {"DivExpression": "a quotient", "MulExpression": "a product", "multiply": "a product"}
    kind = type(expression).__name__
    operation = {**names, "AddExpression": "a sum"}.get(
        kind, f"cp.{kind.lower().removesuffix('approx')}"
    )
    curvatures = " and ".join(_curvature(argument) for argument in expression.args)
    return f"No rule gives the curvature of {operation} whose arguments are {curvatures}."


def _curvature(expression: cp.Expression) -> str:
    if expression.is_constant():
        return "constant"
    if expression.is_affine():
        return "affine"
    return "convex" if expression.is_convex() else "concave"
