"""A lower limit on a cost with logarithms, for an optimum at which nothing is sent.

Where a penalty outweighs the rate, the optimum is zero, and a proof needs the logarithm to twelve
digits. No solver gives those. But a logarithm lies below its tangent, and at such a corner the
problem with the tangent has the same optimum.
"""

import cvxpy as cp
import numpy as np


def with_tangents(cost: cp.Expression) -> cp.Expression:
    """A convex cost with each logarithm replaced by its tangent at the variables' values.

    It is never above the cost, and is the same object if there is no logarithm to replace.
    """
    if not cost.variables() or cost.is_affine():
        return cost
    if type(cost) in (cp.log, cp.log_det) and (inner := cost.args[0]).is_affine():
        at = np.asarray(inner.value)
        if type(cost) is cp.log and (at > 0).all():
            return cp.multiply(1 / at, inner) + (np.log(at) - 1)
        if type(cost) is cp.log_det and inner.is_real():
            values, vectors = np.linalg.eigh((at + at.T) / 2)
            if values[0] > 0:
                slope = vectors / values @ vectors.T
                return cp.sum(cp.multiply(slope, inner)) + (np.log(values) - 1).sum()
    args = [with_tangents(arg) for arg in cost.args]
    same = all(new is old for new, old in zip(args, cost.args, strict=True))
    return cost if same else cost.copy(args)
