"""Find the term that is not convex, and say what to write instead."""

import textwrap
from typing import Any

import cvxpy as cp
from cvxpy.constraints import Equality, Inequality

from ..errors import NotConvexError
from .program import Program

_LOCAL = "To accept a local answer with a bound, wrap the function in cpc.NonConvex."


def check_convex(program: Program) -> None:
    """Raise ``NotConvexError`` for the first constraint or penalty that breaks cvxpy's rules."""
    for name, rows in program.groups.items():
        for row in rows:
            if isinstance(row.constraint, cp.FiniteSet):
                raise NotConvexError(
                    f"The constraint {name!r} is not convex: cp.FiniteSet is a choice among "
                    "values. Loop over the choices, or limit the entries to their range."
                )
            _check_continuous(f"The constraint {name!r}", row.constraint)
            if not row.constraint.is_dcp():
                advice = _about_constraint(row.row.constraint)
                raise NotConvexError(f"The constraint {name!r} is not convex: {advice} {_LOCAL}")
    for name, term in program.penalties.items():
        _check_continuous(f"The penalty {name!r}", term)
        if not term.is_convex():
            advice = _about_term(program.posed.penalties[name])
            raise NotConvexError(f"The penalty {name!r} is not convex: {advice} {_LOCAL}")
    if not program.problem.is_dcp():
        broken = next(
            (_about_constraint(rule) for rule in program.posed.fixed if not rule.is_dcp()), None
        )
        raise NotConvexError(
            f"The design's own model is not convex: {broken or _about_term(program.posed.cost)} "
            "If it is not meant to be convex, set _convex = False."
        )


def _check_continuous(subject: str, node: Any) -> None:
    if any(v.attributes["boolean"] or v.attributes["integer"] for v in node.variables()):
        raise NotConvexError(
            f"{subject} has an integer variable, which is not convex. Loop over the choices "
            "(with AntennasOff, say), or use a penalty such as cp.norm1 to favour sparsity."
        )


def _about_constraint(constraint: cp.Constraint) -> str:
    sides = constraint.args
    if all(side.is_dcp() for side in sides):
        if isinstance(constraint, Equality):
            curved = next(side for side in sides if not side.is_affine())
            return (
                f"it is an equality on a norm or a power, {_show(curved)}. Write <= in place of "
                "==, and check in the solution that every entry reaches its limit."
            )
        if isinstance(constraint, Inequality) and not sides[1].is_concave():
            return (
                f"it is a lower limit on a power or a magnitude, {_show(sides[1])}. Only upper "
                "limits (<=) on these are convex. For a floor on received power or on SINR, use "
                "MinReceivedPower or MinSINR."
            )
        if isinstance(constraint, Inequality):
            return (
                f"it is an upper limit on the concave {_show(sides[0])}. Only lower limits (>=) "
                "on it are convex: limit the power instead."
            )
    return _about_term(next((side for side in sides if not side.is_dcp()), sides[0]))


def _about_term(term: cp.Expression) -> str:
    if term.is_dcp():
        return f"{_show(term)} is concave. A penalty is a cost: check its sign."
    while inner := [arg for arg in term.args if not arg.is_dcp()]:
        term = inner[0]
    return (
        f"cvxpy finds no curvature in {_show(term)}. Products, ratios and differences of powers "
        "are the usual cause: write a power as cp.sum_squares(A @ x), its root as cp.norm, and "
        "multiply a ratio out."
    )


def _show(expression: cp.Expression) -> str:
    return f"`{textwrap.shorten(expression.format_labeled(), 70, placeholder=' ...')}`"
