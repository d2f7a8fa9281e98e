"""Read ``G`` itself out of a constraint on ``cp.trace(G @ v.covariance @ G.conj().T)``.

The values of such a constraint only give ``Gᴴ G``, in which a weak direction of ``G`` has lost
twice the digits. A deep null on nearly parallel rows needs them.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.sum import Sum

from ..checks import Array
from ..numerics.linalg import adjoint, energy
from ..solving.expressions import walk


def written_rows(rule: cp.Constraint, weights: Array) -> Array | None:
    """Rows ``R`` with ``Rᴴ R = weights``, if the rule has one such trace and that gives them."""
    found = [rows for node in walk(rule) if (rows := _rows_of(node)) is not None]
    if len(found) != 1 or weights.shape != (found[0].shape[1],) * 2:
        return None
    if (gain := np.trace(weights).real) <= 0:
        return None
    rows = found[0] * np.sqrt(gain / energy(found[0]))
    return rows if np.abs(adjoint(rows) @ rows - weights).max() <= 1e-14 * gain else None


def _rows_of(node: Any) -> Array | None:
    """cvxpy writes the trace as the sum of the entries of ``G Q`` times those of ``conj(G)``."""
    if not isinstance(node, Sum) or node.size > 1 or not isinstance(node.args[0], cp.multiply):
        return None
    product, other = node.args[0].args
    if type(product) is not MulExpression or not isinstance(product.args[1], cp.Variable):
        return None
    if other.variables() or not isinstance(rows := product.args[0].value, np.ndarray):
        return None
    is_trace = rows.ndim == 2 and rows.any() and np.array_equal(rows.conj(), other.value)
    return rows if is_trace else None
