"""Give each entry of an expression a scale of its own, for limits that differ by many decades.

``[1e10, 1] * norm(rows, axis=1)`` hands the solver one cone that it cannot resolve. With the
weights moved inside the norm, every cone is of order one.
"""

from collections.abc import Collection, Iterable
from functools import reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import Equality, Inequality

from ..checks import Array
from .real_form import stack_parts, value_of


def picked_rows(node: cp.Expression) -> cp.Expression | None:
    """For powers such as ``v.antenna_power[0]``, the rows or columns that they are of."""
    if not isinstance(node, index | special_index):
        return None
    powers = node.args[0]
    if not isinstance(powers, cp.quad_over_lin) or powers.axis not in (0, 1) or powers.ndim != 1:
        return None
    matrix, picked = powers.args[0], np.ravel(node.numeric([np.arange(powers.size)]))
    return matrix[picked] if powers.axis else matrix[:, picked]


def without_other_rows(node: cp.Expression) -> cp.Expression:
    """Some entries of the rows' powers, as the powers of those rows alone."""
    if (rows := picked_rows(node)) is None:
        return node
    powers = node.args[0].copy([rows, node.args[0].args[1]])
    return powers if powers.shape == node.shape else cp.reshape(powers, node.shape, order="C")


def ceilings(nodes: Iterable[Any], known: Collection[int] = ()) -> dict[int, Array]:
    """By id, the upper limits that bounds and constraints such as ``t <= 3`` put on variables."""
    found: dict[int, Array] = {}

    def lower(variable: cp.Variable, limit: Any) -> None:
        if variable.id not in known and np.shape(limit) in ((), variable.shape):
            before = found.get(variable.id, np.full(variable.shape, np.inf))
            found[variable.id] = np.minimum(before, limit)

    nodes = list(nodes)
    for variable in (variable for node in nodes for variable in node.variables()):
        if variable.attributes["bounds"] is not None:
            lower(variable, getattr(variable.bounds[1], "value", variable.bounds[1]))
    rules = [node.args for node in nodes if isinstance(node, Inequality | Equality)]
    rules = [(left, right) for left, right in rules if isinstance(left, cp.Variable)]
    for left, right in rules * len(rules):  # a chain of variables may come in any order
        if isinstance(right, cp.Variable) and right.id in found:
            lower(left, found[right.id])
        elif not right.variables() and right.is_real() and left.is_real():
            lower(left, value_of(right))
    return found


def weighted(node: cp.Expression, weights: Any) -> cp.Expression | None:
    """Positive weights times an expression, moved inside its cones; ``None`` if they cannot be."""
    if node.is_affine():
        return cp.multiply(weights, node)
    if np.shape(weights) != node.shape:
        return None
    node = without_other_rows(node)
    args = node.args
    if isinstance(node, AddExpression):
        parts = [weighted(arg, weights) for arg in args]
        return None if any(part is None for part in parts) else reduce(add, parts)
    if isinstance(node, Hstack) and all(arg.size == 1 for arg in args):
        return node.copy([float(w) * arg for w, arg in zip(weights.flat, args, strict=True)])
    if isinstance(node, cp.quad_over_lin):
        weights = np.sqrt(weights)
    elif isinstance(node, Power) and node.p.value > 0:
        weights = weights ** (1 / float(node.p.value))
    elif not isinstance(node, cp.abs | Pnorm | cp.norm1 | cp.norm_inf):
        return None
    if getattr(node, "axis", None) is not None and not node.keepdims:
        weights = np.expand_dims(weights, node.axis)
    inner = weighted(args[0], np.broadcast_to(weights, args[0].shape))
    return None if inner is None else node.copy([inner, *args[1:]])


def amplitudes(node: cp.Expression) -> cp.Expression | None:
    """The square roots of an array of powers as norms, or ``None`` for any other expression."""
    node = without_other_rows(node)
    if isinstance(node, Power) and node.p.value == 2:
        base = node.args[0]
        return cp.abs(base) if base.is_affine() else base if base.is_nonneg() else None
    if not isinstance(node, cp.quad_over_lin) or node.args[1].variables():
        return None
    rows, divisor = node.args
    if rows.ndim != 2 or node.ndim != 1 or node.axis not in (0, 1) or value_of(divisor) != 1:
        return None
    return cp.pnorm(stack_parts(rows, node.axis), 2, axis=node.axis)
