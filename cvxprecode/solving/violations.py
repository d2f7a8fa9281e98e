"""How far a point is from meeting constraints, judged on the expressions as they were written.

Nothing here uses the rewritten model, so a mistake in scaling cannot hide itself. Each entry of a
constraint is judged against its own limit, and against the size of its terms if that limit is zero.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, Zero

from ..checks import Array
from ..errors import InputError
from ..numerics.linalg import adjoint, ratio
from .real_form import value_of

_ROUNDING = 2e-15
_NOISE = 1e-13
_HOMOGENEOUS = (
    *(Pnorm, Power, GeoMean, QuadForm, DivExpression, cp.quad_over_lin, cp.norm1, cp.norm_inf),
    *(cp.abs, cp.max, cp.min, cp.maximum, cp.sum_largest),
    *(cp.lambda_max, cp.sigma_max, cp.normNuc),
)


def comparison(constraint: cp.Constraint) -> cp.Constraint:
    """The same constraint with ``<=`` or ``==``, if it can be written so."""
    args = constraint.args
    if isinstance(constraint, SOC):
        return cp.pnorm(args[1], 2, axis=constraint.axis if args[1].ndim == 2 else None) <= args[0]
    if isinstance(constraint, NonNeg):
        return args[0] >= 0
    if isinstance(constraint, NonPos):
        return args[0] <= 0
    return args[0] == 0 if isinstance(constraint, Zero) else constraint


def is_capped(rule: Inequality) -> bool:
    """Whether the right of ``<=`` is a limit on a magnitude, and not one term among others."""
    left, right = rule.args
    return not left.is_affine() or left.is_nonneg() or isinstance(right, cp.Variable)


class Sizes:
    """The size of each entry of an expression, if nothing in it cancels.

    Args:
        sizes: The size of each variable's entries, by id. The default is 1.
    """

    def __init__(self, sizes: Mapping[int, Any]) -> None:
        self.sizes = sizes

    def __call__(self, node: cp.Expression) -> Array:
        """An array in the expression's shape."""
        if isinstance(node, cp.Variable):
            return np.full(node.shape, self.sizes.get(node.id, 1.0))
        if not node.variables():
            return np.abs(_dense(node))
        each = [self(arg) for arg in node.args]
        if isinstance(node, AddExpression | cp.minimum):
            return np.broadcast_to(reduce(np.maximum, each), node.shape)
        if isinstance(node, cp.imag):
            return each[0]
        with np.errstate(all="ignore"):
            if isinstance(node, _HOMOGENEOUS):
                size = np.abs(_apply(node, each))
            elif isinstance(node, AffAtom):
                size = np.sqrt(np.abs(_apply(node, [one**2 for one in each])))
            else:
                size = np.ones(node.shape)
        return np.where(np.isfinite(size), size, 1.0)

    def yardstick(self, constraint: cp.Constraint, whole: float = 0.0) -> Array:
        """What each entry's violation is relative to. For a matrix inequality, its diagonal's.

        Args:
            whole: The size of the arrays that the entries are taken from. It stands in for an
                entry that must vanish, and is no more than their rounding.
        """
        right = constraint.args[-1]
        parts = [part for arg in constraint.args for part in _summands(arg)]
        limit, size = (
            reduce(np.maximum, map(self, some), np.zeros(constraint.shape))
            for some in (
                [part for part in parts if not part.variables()],
                [part for part in parts if part.variables()],
            )
        )
        size = np.where((limit == 0) & (size < _NOISE * whole), whole, size)
        capped = isinstance(constraint, Inequality) and is_capped(constraint)
        if capped and right.variables():
            size = np.where(self(right) > 0, self(right), size)
        if isinstance(constraint, PSD):
            tops = [
                self(part) for part in getattr(right, "args", ()) if isinstance(part, cp.Variable)
            ]
            if isinstance(right, AddExpression) and tops:  # T in T - Q >> 0 is a limit too
                size = np.broadcast_to(reduce(np.maximum, tops), size.shape)
            limit, size = (np.diagonal(one, axis1=-2, axis2=-1) for one in (limit, size))
        if limit.any():
            size = np.where(size > 0, np.minimum(size, limit.max()), limit.max())
        # Terms of both signs cancel only so far, so a limit far below them cannot be resolved.
        if not capped and not isinstance(constraint, PSD):
            least = (1e-4 if isinstance(constraint, Equality) else 1e-14) * size
            limit = np.where(limit > 1e-14 * size, np.maximum(limit, least), 0.0)
        return np.where(limit > 0, limit, np.where(size > 0, size, 1.0))


class Point:
    """Values of cvxpy variables, at which expressions are evaluated in NumPy.

    Args:
        values: Each variable's value, by id.
        sizes: The size of each variable's entries, which a limit of zero is judged against.
    """

    def __init__(self, values: Mapping[int, Any], sizes: Mapping[int, float]) -> None:
        self._values, self._sizes = values, Sizes(sizes)

    def value(self, node: cp.Expression) -> Array:
        """An expression's value. It is NaN where an atom's argument is outside its domain."""
        if isinstance(node, cp.Variable):
            return _array(self._values[node.id])
        if not node.variables():
            return _dense(node)
        each = [self.value(arg) for arg in node.args]
        with np.errstate(all="ignore"):
            if isinstance(node, cp.tr_inv):  # cvxpy's own would drop the imaginary part
                roots = np.linalg.eigvalsh(each[0] + adjoint(each[0])) / 2
                return np.sum(np.where(roots > 0, 1 / roots, np.nan))
            value = _apply(node, each)
            if isinstance(node, Power) and not _is_defined_everywhere(float(node.p.value)):
                return np.where(each[0] < -1e-9 * self._sizes(node.args[0]), np.nan, value)
            if isinstance(node, cp.quad_over_lin) and each[1] < 0:
                return value * np.nan
        return value

    def violation(self, constraint: cp.Constraint) -> float:
        """The largest relative violation of any entry. Outside a domain it is infinite."""
        with np.errstate(all="ignore"):
            worst = float(np.max(self._violations(comparison(constraint)), initial=0.0))
        return np.inf if np.isnan(worst) else worst

    def _violations(self, rule: cp.Constraint) -> Any:
        if isinstance(rule, Inequality):
            return self._excess(rule)
        values = [self.value(arg) for arg in rule.args]
        if not all(np.isfinite(value).all() for value in values):
            return np.inf
        if isinstance(rule, Equality):
            return np.abs(values[0] - values[1]) / self._sizes.yardstick(rule)
        if isinstance(rule, PSD):
            roots = np.sqrt(self._sizes.yardstick(rule))
            matrix = values[0] / roots[..., None] / roots[..., None, :]
            return -np.linalg.eigvalsh(matrix + adjoint(matrix)) / 2
        size = max(self._sizes(arg).max() for arg in rule.args) or 1.0
        if (inside := _membership(rule)) is None:
            return rule.copy([cp.Constant(value / size) for value in values]).residual
        return _least_shift(lambda shift: inside(shift, *(value / size for value in values)))

    def _excess(self, rule: Inequality) -> Any:
        left, right = rule.args
        if left.size == right.size == 1:  # a largest entry must not hide the others' limits
            if isinstance(left, cp.max):
                return self._excess(left.args[0] <= right)
            if isinstance(right, cp.min):
                return self._excess(left <= right.args[0])
        limit, yardstick = self.value(right), self._sizes.yardstick(rule)
        excess = np.maximum(self.value(left) - limit, 0.0).real
        if left.is_affine() and excess.any():  # a sum is known no better than its largest term
            terms = Sizes({v.id: np.abs(self.value(v)) for v in left.variables()})(left)
            excess = np.maximum(excess - _ROUNDING * terms, 0.0)
        elif excess.any() and np.all(limit > 0) and np.max(excess / limit) < 0.5:
            excess = np.minimum(excess, np.maximum(self._least(left) - limit, 0.0).real)
        if right.variables() or left.is_affine() or not left.is_nonneg() or limit.all():
            return excess / yardstick
        # A power that must vanish is judged by its amplitude, as a named limit of zero is.
        doubled = Sizes({v.id: 2 * self._sizes.sizes.get(v.id, 1.0) for v in left.variables()})
        degree = np.log2(np.maximum(ratio(doubled(left), self._sizes(left)), 2.0))
        return (excess / yardstick) ** np.where(limit == 0, 1 / degree, 1.0)

    def _least(self, node: cp.Expression) -> Array:
        """A convex expression's value, if rounding has enlarged each sum whose norm it takes."""
        norms = cp.abs, Pnorm, cp.quad_over_lin
        if node.is_affine() or not isinstance(node, (*norms, AffAtom, Power)):
            return self.value(node)
        inner, *others = node.args
        if isinstance(node, norms) and inner.is_affine():
            sums = self.value(inner)
            terms = Sizes({v.id: np.abs(self.value(v)) for v in inner.variables()})(inner)
            sums = sums * np.maximum(1 - ratio(_ROUNDING / 4 * terms, np.abs(sums)), 0.0)
            return _apply(node, [sums, *map(self.value, others)])
        return _apply(node, [self._least(arg) for arg in node.args])


def _is_defined_everywhere(exponent: float) -> bool:
    """cvxpy takes a negative base only under an exponent of 0, 1, 2, 4, 8 and so on."""
    return exponent == 0 or (exponent >= 1 and np.log2(exponent).is_integer())


def _membership(rule: cp.Constraint) -> Callable[..., Any] | None:
    """A test of whether a cone holds its arguments, once they are shifted towards its interior."""
    if isinstance(rule, ExpCone):
        return lambda s, x, y, z: (y + s > 0) & ((y + s) * np.exp((x - s) / (y + s)) <= z + s)
    if isinstance(rule, cp.PowCone3D):
        alpha = rule.alpha.value
        return lambda s, x, y, z: (
            (np.minimum(x, y) + s >= 0) & ((x + s) ** alpha * (y + s) ** (1 - alpha) >= np.abs(z))
        )
    if isinstance(rule, cp.PowConeND):
        return lambda s, w, z: np.prod((w + s) ** rule.alpha.value, axis=rule.axis) >= np.abs(z)
    return None


def _least_shift(inside: Callable[[float], Any]) -> float:
    low, high = -16.0, 3.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (low, middle) if np.all(inside(10**middle)) else (middle, high)
    return 10**high


def _summands(node: cp.Expression) -> list[cp.Expression]:
    """The terms of a sum, without their signs."""
    if isinstance(node, AddExpression | NegExpression):
        return [part for arg in node.args for part in _summands(arg)]
    return [node]


def _apply(node: cp.Expression, values: list[Array]) -> Array:
    if not isinstance(node, Atom):
        raise InputError(
            f"A cvxpy {type(node).__name__} cannot be evaluated on a precoder. State it with "
            "cvxpy's atoms and variables of your own."
        )
    value = _array(node.numeric(values))
    return value.reshape(node.shape) if value.size == node.size else value


def _array(value: Any) -> Array:
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def _dense(constant: cp.Expression) -> Array:
    return np.broadcast_to(_array(value_of(constant)), constant.shape)
