"""cvxpy's compilation of a problem into a solver's arrays, with two short cuts.

On a small model, compiling takes longer than solving, and half of it goes on generality that a
problem without parameters does not need. Both short cuts give what cvxpy itself would, and leave
anything unusual to it.
"""

import copy
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.constraints import SOC, ExpCone, PowCone3D, PowConeND, Zero
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from ..checks import Array
from .scaling import terms


def compile_problem(
    problem: cp.Problem, solver: str, options: dict[str, Any]
) -> tuple[cp.Problem, dict[str, Any], Any, Any]:
    """The problem that was compiled, and cvxpy's data, chain and inverse data for it.

    For Clarabel and SCS the objective's matrix is diagonal, since the bound takes one variable at
    a time. The problem returned has the variables and the constraints of the one given.
    """
    how = {"canon_backend": _backend(problem), "solver_opts": options}
    target = _CLARABEL if solver == "CLARABEL" else solver
    if solver not in ("CLARABEL", "SCS"):
        return problem, *problem.get_problem_data(target, **how)
    rest, squares = _without_squares(problem)
    data, chain, inverse = rest.get_problem_data(target, **how)
    columns = data[cp.settings.PARAM_PROB].var_id_to_col
    if not all(variable.id in columns for variable, _ in squares):
        rest, squares = problem, []
        data, chain, inverse = problem.get_problem_data(target, **how)
    if not _is_diagonal(data.get("P")):
        how["solver_opts"] = options | {"use_quad_obj": False}
        return problem, *problem.get_problem_data(target, **how)
    if squares:
        diagonal = data["P"].diagonal() if "P" in data else np.zeros_like(data["c"])
        for variable, weight in squares:
            diagonal[columns[variable.id] :][: variable.size] += 2 * weight
        at = np.flatnonzero(diagonal)
        starts = np.append(0, np.cumsum(diagonal != 0))
        data["P"] = scipy.sparse.csc_array((diagonal[at], at, starts), shape=(len(diagonal),) * 2)
    return rest, data, chain, inverse


def _without_squares(problem: cp.Problem) -> tuple[cp.Problem, list[tuple[cp.Variable, float]]]:
    """The problem without the objective's sums of squares, and each as a variable and a weight."""
    others, squares, rules = [], [], []
    for term in terms(problem.objective.expr):
        weight, square = 1.0, term
        if isinstance(term, cp.multiply) and isinstance(term.args[0], cp.Constant):
            weight, square = term.args[0].value, term.args[1]
        if not _is_square(square) or not weight > 0:
            others.append(term)
            continue
        inner, divisor = square.args
        if not isinstance(inner, cp.Variable):
            rules.append(inner == (inner := cp.Variable(inner.shape)))
        squares.append((inner, float(weight / divisor.value)))
    if not squares or not (rules or problem.constraints):
        return problem, []
    cost = sum(others[1:], others[0]) if others else 0.0
    return cp.Problem(cp.Minimize(cost), rules + problem.constraints), squares


def _is_square(term: cp.Expression) -> bool:
    if not isinstance(term, cp.quad_over_lin) or term.shape or term.axis is not None:
        return False
    inner, divisor = term.args
    if isinstance(inner, cp.Variable) and any(inner.attributes.values()):
        return False
    constant = isinstance(divisor, cp.Constant) and not divisor.shape and divisor.value > 0
    return bool(constant and inner.is_real() and inner.is_affine())


class _Clarabel(CLARABEL):
    """cvxpy's interface to Clarabel, which moves rows by their indices and not by products."""

    def name(self) -> str:
        return "CVXPRECODE_CLARABEL"

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        if problem.parameters or problem.constr_map[PowConeND] or not problem.constraints:
            return super().format_constraints(problem, exp_cone_order)
        formatted = copy.copy(problem)
        formatted.formatted, formatted.apply_parameters = True, partial(_arrays, problem)
        return formatted


_CLARABEL = _Clarabel()


def _arrays(problem: Any, quad_obj: bool = False) -> tuple[Any, ...]:
    """What ``apply_parameters`` returns. Each tensor is one column: a matrix, column by column."""
    size, (places, signs) = problem.x.size, _row_order(problem.constraints)
    at, values = _entries(problem.A)
    columns, rows = np.divmod(at, len(places))
    values, rows, moving = values * signs[rows], places[rows], columns < size
    offset = np.bincount(rows[~moving], values[~moving], len(places)).astype(float)
    entries = values[moving], (rows[moving], columns[moving])
    matrix = scipy.sparse.csc_array(entries, shape=(len(places), size))
    cost = np.bincount(*_entries(problem.q), size + 1).astype(float)
    made = cost[:-1], cost[-1], matrix, offset
    if not quad_obj:
        return made
    at, values = _entries(problem.P)
    return scipy.sparse.csc_array((values, np.divmod(at, size)[::-1]), shape=(size, size)), *made


def _entries(column: Any) -> tuple[Array, Array]:
    if not scipy.sparse.issparse(column) or column.format != "csc":
        column = scipy.sparse.csc_array(column)
    used = column.data != 0
    return column.indices[used], column.data[used]


def _row_order(constraints: list[cp.Constraint]) -> tuple[Array, Array]:
    """The place and the sign of each row. cvxpy lists them by argument, and a solver by cone."""
    places, signs, start = [], [], 0
    for rule in constraints:
        own = np.arange(start, start := start + sum(arg.size for arg in rule.args))
        if isinstance(rule, SOC):
            cones = own.reshape(rule.args[0].size, -1)
            own = np.append(cones[:, 0], cones[:, 1:])
        elif isinstance(rule, ExpCone | PowCone3D):
            own = own.reshape(-1, 3).T.ravel()
        places.append(own)
        signs.append(np.full(len(own), -1.0 if isinstance(rule, Zero) else 1.0))
    return np.concatenate(places), np.concatenate(signs)


def _backend(problem: cp.Problem) -> str | None:
    """Name the back end wherever cvxpy would warn that its default cannot be used."""
    nodes, seen = [problem.objective, *problem.constraints], set()
    while nodes:
        for arg in nodes.pop().args:
            if arg.ndim > 2 or isinstance(arg, Concatenate | broadcast_to):
                return cp.SCIPY_CANON_BACKEND
            if id(arg) not in seen:
                seen.add(id(arg))
                nodes.append(arg)
    return None


def _is_diagonal(matrix: Any) -> bool:
    return matrix is None or np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal())
