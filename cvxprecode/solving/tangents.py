"""One step of the convex-concave procedure: a convex problem that is exact at a given point.

A convex function lies above its tangent. Where one stands on the wrong side of an inequality, its
tangent takes its place, so every point of the new problem is feasible in the old one. Such an
inequality gets a slack variable with a cost, so that the search may start from an infeasible point
(Lipp and Boyd, 2016).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.constraints import Equality, Inequality

from ..errors import NotConvexError
from ..numerics.linalg import energy, ratio
from ..numerics.widely import complex_covariance
from .expressions import (
    exponent,
    is_magnitude,
    is_sum_of_squares,
    rewritten,
    substitute,
    without_forms,
)
from .formulation import Outer, Row, variable
from .program import Posed
from .real_form import stack_parts

# Inequalities are soon met for good. An equality leaves no room, so the steps move only as far as
# a small weight on its slack lets them.
_STRICTER = 300.0
_SHRINK = 0.8


class Restriction:
    """A problem's convex approximation at the values that its variables hold.

    Args:
        outers: The variables that stand for ``W Wᴴ``.
        weight: The cost of a slack that is as large as the terms of its constraint.

    Attributes:
        posed: The convex problem.
    """

    def __init__(self, posed: Posed, outers: Sequence[Outer], weight: float) -> None:
        self._weight, self._costs = weight, list[cp.Expression]()
        self._counts: dict[str | None, list[int]] = {}
        rules = self._held = list[cp.Constraint]()
        total = sum(float(energy(np.asarray(outer.factor.value))) for outer in outers) or 1.0
        above = {outer.matrix.id: self._above(outer, total, rules) for outer in outers}
        posed = rewritten(posed, lambda node: without_forms(substitute(node, above)))
        each = [self._rows(Row(rule), "design's own model") for rule in posed.fixed]
        rules[:0] = [row.constraint for some in each for row in some]
        self._counts[None] = [len(some) for some in each]
        groups = {}
        for name, rows in posed.groups.items():
            each = [self._rows(row, f"constraint {name!r}") for row in rows]
            groups[name] = [row for some in each for row in some]
            self._counts[name] = [len(some) for some in each]
        penalties = {
            name: _named(term, 1, f"penalty {name!r}") for name, term in posed.penalties.items()
        }
        cost = sum(self._costs, _named(posed.cost, 1, "objective"))
        self.posed = Posed(cost, rules, groups, penalties)

    def merged(self, name: str | None, multipliers: list[Any]) -> list[Any]:
        """The multipliers of the original rows. An equality became two inequalities."""
        each = iter(multipliers)
        return [next(each) if n == 1 else next(each) - next(each) for n in self._counts[name]]

    def _rows(self, row: Row, subject: str) -> list[Row]:
        rule = row.constraint
        if rule.is_dcp() or not isinstance(rule, Inequality | Equality):
            return [row]
        left, right = rule.args
        if isinstance(rule, Inequality):
            return [replace(row, constraint=self._below(left, right, _STRICTER, subject))]
        if row.null and isinstance(level := right.variables()[0], cp.Variable):
            # Both sides can meet at zero. This keeps a common level from collapsing in one step.
            self._held.append(level >= _SHRINK * np.sqrt(np.mean(left.value**2)))
        pairs = (left, right), (right, left)
        return [replace(row, constraint=self._below(*p, 1 / rule.size, subject)) for p in pairs]

    def _below(
        self, left: cp.Expression, right: cp.Expression, factor: float, subject: str
    ) -> cp.Constraint:
        """A convex constraint that implies ``left <= right`` while its slack is zero."""
        if (rule := left <= right).is_dcp():
            return rule
        limits = [side for side in (left, right) if not side.variables() and not side.is_zero()]
        sizes = np.max(
            [np.broadcast_to(np.abs(side.value), rule.shape) for side in limits or (left, right)], 0
        )
        sizes = np.maximum(sizes, 1e-3 * sizes.max()) if not limits else sizes
        sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, sizes.max() or 1.0)
        slack = variable(rule.shape, name="slack", nonneg=True)
        self._costs.append(factor * self._weight * cp.sum(slack))
        return _named(left, 1, subject) - cp.multiply(sizes, slack) <= _named(right, -1, subject)

    def _above(self, outer: Outer, total: float, rules: list[cp.Constraint]) -> cp.Expression:
        """A matrix that is at least ``W Wᴴ``, at a cost for the excess and for moving ``W``."""
        anchor, signal = np.asarray(outer.factor.value), stack_parts(outer.factor, 0)
        anchor = np.vstack([anchor.real, anchor.imag]) if outer.factor.is_complex() else anchor
        size = np.sqrt(max(float(energy(anchor)), 1e-6 * total))
        square = variable((len(anchor),) * 2, name="covariance", symmetric=True)
        corner = np.eye(anchor.shape[1])
        rules.append(cp.bmat([[square, signal / size], [signal.T / size, corner]]) >> 0)
        matrix = size**2 * square
        distance = cp.trace(matrix) - 2 * cp.sum(cp.multiply(anchor, signal)) + energy(anchor)
        self._costs.append(self._weight / total * distance)
        square.save_value(anchor @ anchor.T / size**2)
        return complex_covariance(matrix) if outer.factor.is_complex() else matrix


def _named(node: cp.Expression, sign: int, subject: str) -> cp.Expression:
    try:
        return touching(node, sign)
    except NotConvexError as error:
        raise NotConvexError(f"The {subject} is beyond a local search too: {error}") from None


def touching(node: cp.Expression, sign: int) -> cp.Expression:
    """A convex function above ``node`` (sign 1) or a concave one below it (sign -1).

    It equals ``node`` at the values that the variables hold.
    """
    if node.is_convex() if sign > 0 else node.is_concave():
        return node
    if node.is_atom_convex() if sign > 0 else node.is_atom_concave():
        return node.copy([_argument(node, at, sign) for at in range(len(node.args))])
    if node.is_atom_convex() or node.is_atom_concave():
        return touching(_tangent(node), sign)
    raise _refusal(node)


def _argument(node: cp.Expression, at: int, sign: int) -> cp.Expression:
    """An argument under which the atom has the curvature that ``touching`` promises."""
    arg = node.args[at]
    if arg.is_affine():
        return arg
    if node.is_incr(at) or node.is_decr(at):
        inner = touching(arg, sign if node.is_incr(at) else -sign)
        # The atom may be monotonic only for arguments of one sign, which the tangent has lost.
        if sign > 0 and not node.is_atom_concave() and inner.sign != arg.sign:
            return cp.pos(inner) if node.is_incr(at) and arg.is_nonneg() else inner
        return inner
    even = is_magnitude(node) or is_sum_of_squares(node) or exponent(node) == 2
    if arg.is_real() and (even or isinstance(node, cp.norm1 | cp.norm_inf)):
        return cp.maximum(touching(arg, 1), touching(-arg, 1), 0)
    raise _refusal(node)


def _tangent(node: cp.Expression) -> cp.Expression:
    """An atom's tangent, as an affine function of its arguments."""
    arg = node.args[0]
    if isinstance(node, cp.norm1 | cp.norm_inf):
        total = cp.sum if isinstance(node, cp.norm1) else cp.max
        return total(cp.abs(arg), axis=node.axis, keepdims=node.keepdims)
    if is_magnitude(node) or is_sum_of_squares(node):
        point, entrywise = np.asarray(arg.value), isinstance(node, cp.abs)

        def total(values: Any, add: Any = cp.sum) -> Any:
            return values if entrywise else add(values, axis=node.axis, keepdims=node.keepdims)

        if is_sum_of_squares(node):
            return total(_along(2 * point / node.args[1].value, arg)) - node.value
        axis = () if entrywise else node.axis
        length = np.sqrt((np.abs(point) ** 2).sum(axis=axis, keepdims=True))
        # At zero every unit vector gives a tangent.
        count = point.size / length.size
        return total(_along(np.where(length > 0, ratio(point, length), count**-0.5), arg))
    values = [np.asarray(one.value) for one in node.args]
    slopes = [] if any(one.is_complex() for one in node.args) else node._grad(values)
    if not slopes or not np.isfinite(node.value).all():
        raise _refusal(node)
    flat = cp.Constant(np.ravel(node.value, order="F"))
    for one, value, slope in zip(node.args, values, slopes, strict=False):
        if one.variables() and slope is None:
            raise _refusal(node)
        if one.variables():
            dense = slope.toarray() if scipy.sparse.issparse(slope) else slope
            matrix, change = np.reshape(dense, (one.size, -1)).T, cp.vec(one - value, order="F")
            for part in (np.maximum(matrix, 0), np.minimum(matrix, 0)):
                flat = flat + part @ change if part.any() else flat
    return cp.reshape(flat, node.shape, order="F")


def _along(direction: Any, arg: cp.Expression) -> cp.Expression:
    """``Re(conj(direction) * arg)``, entry by entry."""
    if arg.is_complex():
        real, imag = np.real(direction), np.imag(direction)
        return cp.multiply(real, cp.real(arg)) + cp.multiply(imag, cp.imag(arg))
    if arg.is_affine():
        return cp.multiply(direction, arg)
    return cp.multiply(np.maximum(direction, 0), arg) + cp.multiply(np.minimum(direction, 0), arg)


def _refusal(node: cp.Expression) -> NotConvexError:
    shown = node.format_labeled()
    return NotConvexError(
        f"no tangent is known for `{shown if len(shown) < 70 else shown[:66] + ' ...'}`. Write "
        "sums and differences of convex terms: a power as cp.sum_squares(A @ x), its root as "
        "cp.norm, and a ratio multiplied out."
    )
