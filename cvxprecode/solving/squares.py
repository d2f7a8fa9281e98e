"""Rewrite a problem so that its squared magnitudes stand alone, ready to be lifted.

Each ``|a x + b|²`` becomes a variable of its own, and a comparison of norms becomes one of their
squares. Every rewritten expression keeps its value, so whatever is convex afterwards belongs in a
relaxation. What is still not convex is left out of it.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality

from ..checks import Array
from .expressions import exponent, is_magnitude, is_sum_of_squares, walk
from .formulation import Row
from .real_form import STACKS, value_of

_REARRANGING = (index, special_index, Promote, cp.reshape, cp.transpose, *STACKS)
_CHOOSING = (cp.max, cp.min, cp.maximum, cp.minimum)


@dataclass(frozen=True)
class Square:
    """A variable that stands for sums of the squared magnitudes of an affine expression's entries.

    Attributes:
        outputs: For each entry of ``inner``, the entry of ``symbol`` that it adds to.
        rewarded: Whether a larger value can ever help to meet a constraint or to lower the cost.
    """

    symbol: cp.Variable
    inner: cp.Expression
    outputs: Array
    rewarded: bool


def squared_arguments(node: Any) -> list[cp.Expression]:
    """The affine expressions whose norm, modulus or square is taken."""
    return [
        part.args[0]
        for part in walk(node)
        if (
            is_magnitude(part)
            or is_sum_of_squares(part)
            or exponent(part) == 2
            or isinstance(part, cp.norm1 | cp.norm_inf)
        )
        and part.args[0].is_affine()
    ]


def is_ratio(row: Row) -> bool:
    """Whether a row's limit multiplies a term with variables."""
    return row.limit is not None and all(arg.variables() for arg in row.constraint.args)


class Squarer:
    """Rewrites expressions in some variables, given by id, and lists the squares that it made.

    A ``sign`` of 1 asks for a convex expression, -1 for a concave one and 0 for an affine one.
    """

    def __init__(self, lifted: Collection[int], liftable: Collection[int]) -> None:
        self._lifted, self._liftable = set(lifted), set(liftable)
        self.squares: list[Square] = []

    def rows(self, row: Row) -> list[Row]:
        """Convex constraints that follow from one constraint. There may be none."""
        rule = row.constraint
        # A slack on a ratio that is multiplied out, such as an SINR, is no measure of its limit.
        row = replace(row, null=True) if is_ratio(row) else row
        if not isinstance(rule, Inequality | Equality):
            made = [replace(row, constraint=rule.copy([self.term(arg, 0) for arg in rule.args]))]
        else:
            left, right = rule.args
            made = self._compared(row) or self._both_ways(row, left, right, self.term)
        return [one for one in made if one.constraint.is_dcp()] or [row] * rule.is_dcp()

    def term(self, node: cp.Expression, sign: int) -> cp.Expression:
        """An equal expression, which has the curvature ``sign`` if the squares allow that."""
        if node.is_affine() or not self._has_lifted(node):
            return node
        arg, power = node.args[0], exponent(node) or 0.0
        if is_sum_of_squares(node) and (total := self._summed(node, sign)) is not None:
            return total / value_of(node.args[1])
        halved = power == 2 or (power > 0 and has_norm(arg) and (power - 2) * sign > 0)
        if halved and (square := self.squared(arg, sign)) is not None:
            return square if power == 2 else cp.power(square, power / 2)
        if sign < 0 and is_magnitude(node) and (square := self.squared(node, sign)) is not None:
            return cp.sqrt(square)
        if sign < 0 and isinstance(node, cp.norm1):
            return cp.sum(self.term(cp.abs(arg), sign), axis=node.axis, keepdims=node.keepdims)
        signs = [
            sign * (int(node.is_incr(at)) - int(node.is_decr(at))) for at in range(len(node.args))
        ]
        return node.copy(list(map(self.term, node.args, signs)))

    def squared(self, node: cp.Expression, sign: int) -> cp.Expression | None:
        """The squared magnitude of each entry, or ``None`` if it has no simple form."""
        if not node.variables():
            return cp.Constant(np.broadcast_to(np.abs(value_of(node)) ** 2, node.shape))
        if node.is_affine():
            return self._square(node, np.arange(node.size), node.shape, sign)
        moving = [arg for arg in node.args if arg.variables()]
        fixed = [value_of(arg) for arg in node.args if not arg.variables()]
        if isinstance(node, NegExpression | cp.abs) or (
            isinstance(node, AddExpression) and len(moving) == 1 and not any(map(np.any, fixed))
        ):
            return self.squared(moving[0], sign)
        if is_magnitude(node):
            return self._summed(node, sign)
        if exponent(node) == 0.5:
            return self.term(moving[0], sign)
        if isinstance(node, cp.norm_inf):
            each = self.squared(moving[0], sign)
            return None if each is None else cp.max(each, axis=node.axis, keepdims=node.keepdims)
        scaled = isinstance(node, cp.multiply) or (
            isinstance(node, DivExpression) and node.args[0].variables()
        )
        ordered = isinstance(node, _CHOOSING) and all(arg.is_nonneg() for arg in node.args)
        if (scaled and fixed) or ordered or isinstance(node, _REARRANGING):
            args = [self.squared(arg, sign) for arg in node.args]
            return None if any(arg is None for arg in args) else node.copy(args)
        return None

    def has_norm(self, node: cp.Expression) -> bool:
        """Whether a norm of the lifted variables appears to the first power."""
        return self._has_lifted(node) and has_norm(node)

    def _compared(self, row: Row) -> list[Row]:
        """A comparison of norms, as one of their squares."""
        rule = row.constraint
        left, right = rule.args
        if not (self.has_norm(left) or self.has_norm(right)):
            return []
        falling = isinstance(rule, Inequality) and not left.is_nonneg()
        if falling and not right.is_nonpos():
            return []

        def square(side: cp.Expression, sign: int) -> cp.Expression | None:
            made = self.squared(side, -sign if falling else sign)
            return -made if falling and made is not None else made

        limits = [np.abs(value_of(side)) for side in rule.args if not side.variables()]
        if row.limit is not None:
            row = replace(row, exponent=row.exponent / 2)
        elif limits and np.all(limits[0]):
            row = replace(row, limit=limits[0], exponent=0.5)
        made = self._both_ways(row, left, right, square)
        # Squaring forgets the sign of an affine side, which the cone itself still holds.
        cone = rule.is_dcp() and not limits and not (right.is_nonneg() or left.is_nonpos())
        return [*made, Row(rule)] if made and cone else made

    def _both_ways(self, row: Row, left: Any, right: Any, change: Any) -> list[Row]:
        """An inequality with each side changed; for an equality, that or two inequalities."""
        pairs = [(left, right)]
        if isinstance(row.constraint, Equality):
            sides = change(left, 0), change(right, 0)
            if all(side is not None and side.is_affine() for side in sides):
                return [replace(row, constraint=sides[0] == sides[1])]
            pairs.append((right, left))
        changed = [(change(low, 1), change(high, -1)) for low, high in pairs]
        return [
            replace(row, constraint=low <= high)
            for low, high in changed
            if low is not None and high is not None
        ]

    def _summed(self, node: cp.Expression, sign: int) -> cp.Expression | None:
        """The squares of an atom's argument, added up along the atom's axis."""
        arg = node.args[0]
        if not arg.is_affine():
            each = self.squared(arg, sign)
            return None if each is None else cp.sum(each, axis=node.axis, keepdims=node.keepdims)
        kept = np.zeros(arg.shape).sum(axis=node.axis, keepdims=True).shape
        outputs = np.broadcast_to(np.arange(node.size).reshape(kept, order="F"), arg.shape)
        return self._square(arg, outputs.ravel(order="F"), node.shape, sign)

    def _square(
        self, inner: cp.Expression, outputs: Array, shape: tuple[int, ...], sign: int
    ) -> cp.Expression | None:
        if not {variable.id for variable in inner.variables()} <= self._liftable:
            return None
        self.squares.append(Square(cp.Variable(shape), inner, outputs, rewarded=sign <= 0))
        return self.squares[-1].symbol

    def _has_lifted(self, node: Any) -> bool:
        return any(variable.id in self._lifted for variable in node.variables())


def has_norm(node: cp.Expression) -> bool:
    """Whether a norm or a modulus appears to the first power."""
    if node.is_affine() or is_sum_of_squares(node) or exponent(node):
        return False
    return is_magnitude(node) or isinstance(node, cp.norm_inf) or any(map(has_norm, node.args))
