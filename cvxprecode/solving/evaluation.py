"""The penalties and violations of a given design, with any further variables at their best."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..errors import SolverError
from .calls import minimise
from .convexity import check_convex
from .program import Posed, Program
from .scaling import Scaler, largest
from .solver import Settings
from .violations import Point


def evaluate(
    posed: Posed, known: list[tuple[cp.Variable, Array]], sizes: Mapping[int, float]
) -> tuple[float, dict[str, float]]:
    """The total penalty, and the relative violation of each named constraint.

    Args:
        known: Variables with their values. A solver chooses the values of the others, which are
            then judged like the given ones, on the expressions as they were written.
        sizes: The size of each known variable, by id.
    """
    values: dict[int, Any] = {variable.id: value for variable, value in known}
    others = {v.id: v for node in posed.nodes() for v in node.variables() if v.id not in values}
    sizes = dict[int, Any](sizes)
    if others:
        scaler = _choose_others(posed, values, sizes)
        for key, variable in others.items():
            values[key] = scaler.value(variable)
            guess = scaler.sizes.get(key, 1.0)
            sizes[key] = guess * max(largest(values[key] / guess), 1e-2)
    point, violations = Point(values, sizes), {}
    for name, rows in posed.groups.items():
        rules = [row.constraint for row in rows]
        used = {v.id for rule in rules for v in rule.variables()} & others.keys()
        rules += [rule for key in used for rule in others[key].domain]
        violations[name] = max(map(point.violation, rules), default=0.0)
    penalty = float(sum(point.value(term).real for term in posed.penalties.values()))
    return np.inf if np.isnan(penalty) else penalty, violations


def _choose_others(posed: Posed, values: Mapping[int, Any], sizes: Mapping[int, float]) -> Scaler:
    """Solve for the variables that have no value: feasible first, then cheap."""
    scaler = Scaler(sizes, values=dict(values))
    scaler.guess_sizes(posed.nodes())
    unit = max(map(scaler.magnitude, posed.penalties.values()), default=0.0) or 1.0
    program = Program(posed, scaler, unit)
    check_convex(program)
    result = minimise(program.shortfall((), program.groups), Settings())
    if result.has_point and program.penalties:
        relaxed = program.constraints((), program.groups, max(result.value, 0.0) + 1e-9)
        result = minimise(cp.Problem(cp.Minimize(program.total), relaxed), Settings())
    if not result.has_point:
        raise SolverError(
            f"No values were found for the cvxpy variables of your own ({result.report}). "
            "Check that the constraints bound them."
        )
    return scaler
