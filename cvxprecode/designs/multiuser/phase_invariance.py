"""Tell which of a user's functions change when a column of the precoder is turned in phase.

The SINR cones fix each column's phase. That loses nothing if no function notices.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC, Equality, Zero

from ...core.functions import Function
from ...core.problem import Problem
from ...solving.formulation import UnavailableError, Variables
from ...solving.solver import LOCK

_OF_MAGNITUDES = (cp.abs, Pnorm, cp.norm1, cp.norm_inf, cp.quad_over_lin, Zero)


def phase_dependent(problem: Problem) -> list[str]:
    """The names of the constraints and penalties that are not shown to ignore those phases."""
    functions = [item for item in problem.constraints if isinstance(item, Function)]
    if not functions and not problem._penalties:
        return []
    tx, users = problem._shapes["precoder"]
    shapes = {"antenna_power": (tx,), "total_power": (), "powers": (users,)}
    with LOCK:
        precoder = cp.Variable((tx, users), complex=True)

        def make(name: str) -> cp.Variable:
            if name == "covariance":
                raise UnavailableError("v.covariance is not convex here. State it on v.precoder.")
            return precoder if name == "precoder" else cp.Variable(shapes[name], nonneg=True)

        v = Variables(make, ["precoder", *shapes])
        made = {item.name: [row.constraint for row in item.rows(v)] for item in functions}
        made |= {item.name: [item.term(v)] for item in problem._penalties}
        return [name for name, nodes in made.items() if not _all_ignore(nodes, precoder)]


def _all_ignore(nodes: list[Any], precoder: cp.Variable) -> bool:
    return all(_ignores(node, precoder) for node in nodes)


def _ignores(node: Any, precoder: cp.Variable) -> bool:
    """Whether the precoder enters only through magnitudes of linear maps of single columns."""
    if not any(variable is precoder for variable in node.variables()):
        return True
    if node is precoder:
        return False
    args = list(node.args)
    if isinstance(node, cp.sigma_max | cp.normNuc) and args[0] is precoder:
        return True
    if isinstance(node, Equality) and _turns(node.expr, precoder):
        return True
    if isinstance(node, SOC) and _turns(args[1], precoder):
        del args[1]
    elif isinstance(node, _OF_MAGNITUDES) and _turns(args[0], precoder):  # noqa: SIM114
        del args[0]
    elif isinstance(node, QuadForm) and _turns(args[0], precoder, columns=1):
        del args[0]
    return _all_ignore(args, precoder)


def _turns(node: cp.Expression, precoder: cp.Variable, columns: float = np.inf) -> bool:
    """Whether each entry is complex-linear in one column, with so many columns in use at most.

    The map is affine, so a generic point settles both questions.
    """
    if not node.is_affine() or [variable.id for variable in node.variables()] != [precoder.id]:
        return False
    if any(parameter.value is None for parameter in node.parameters()):
        return False

    def at(value: Any) -> Any:
        precoder.value = value
        return np.asarray(node.value)

    tx, users = precoder.shape
    generic = np.random.default_rng(0).standard_normal((tx, users, 2)) @ [1, 1j]
    if at(0 * generic).any():
        return False
    used = np.array([at(generic * column) != 0 for column in np.eye(users)]).reshape(users, -1)
    if used.sum(axis=0).max() > 1 or used.any(axis=1).sum() > columns:
        return False
    return bool(np.allclose(at(1j * generic), 1j * at(generic), rtol=1e-12, atol=0))
