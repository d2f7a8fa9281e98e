"""One constraint, divided by its limit for the solver, and its multiplier in the user's units."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import PSD, Equality, ExpCone, Inequality

from .formulation import Row
from .real_form import embed, stack_parts, value_of
from .scaling import Scaler, largest, terms
from .uneven import amplitudes, picked_rows, weighted
from .violations import Sizes, comparison, is_capped

_CONES = (ExpCone, cp.PowCone3D, cp.PowConeND)


class ScaledRow:
    """A constraint divided by its own limit, so that its residual is a relative violation.

    Args:
        stretch: A parameter that multiplies the right-hand side of a named limit.

    Attributes:
        unit: The divisor: one number, or one for each entry.
        null: Whether this is a power limit of zero.
    """

    def __init__(self, row: Row, scaler: Scaler, stretch: cp.Parameter | None = None) -> None:
        self.row, self._stretch = row, stretch
        source = with_interior(comparison(row.constraint))
        self.null = row.null or (
            isinstance(source, Equality) and isinstance(row.constraint, Inequality)
        )
        self._roots = None
        if row.limit is None and (rooted := _in_amplitudes(source)) is not None:
            source, self._roots = rooted, value_of(rooted.args[1])
        self._source, self.unit = source, _unit(source, scaler)
        sides, unit = source.args, self.unit
        if np.ndim(unit):
            inside = [weighted(side, 1 / unit) for side in sides]
            if all(side is not None for side in inside):
                sides, unit = inside, 1.0
        source = _real_valued(source.copy(sides))
        common = float(np.sqrt(np.min(unit)) * np.sqrt(np.max(unit)))
        self.sides = [scaler.divide(arg, common) for arg in source.args]
        if np.ndim(unit):
            self.sides = [cp.multiply(common / unit, side) for side in self.sides]
        if stretch is not None:
            self.sides[1] = stretch * self.sides[1]
        self.constraint = source.copy(self.sides)

    def relaxed(self, slack: Any) -> cp.Constraint:
        """The constraint with its limit moved by ``slack`` units."""
        rule, sides = self.constraint, self.sides
        if isinstance(rule, Inequality):
            return sides[0] <= sides[1] + slack
        if isinstance(rule, Equality):
            return cp.abs(sides[0] - sides[1]) <= slack
        if isinstance(rule, PSD):
            return sides[0] + slack * np.eye(sides[0].shape[-1]) >> 0
        if isinstance(rule, ExpCone):
            return rule.copy([sides[0] - slack, sides[1] + slack, sides[2] + slack])
        if isinstance(rule, _CONES):
            return rule.copy([*(side + slack for side in sides[:-1]), sides[-1]])
        return rule

    def move(self, slack: float) -> float:
        """The most that ``relaxed`` moves any entry's limit, in the user's units."""
        step = slack * self.unit
        return float(np.max(step if self._roots is None else step * (2 * self._roots + step)))

    def multiplier(self, cost_unit: float, noise: float) -> Any:
        """Each entry's multiplier, in the user's units. A slack one below ``noise`` is zero.

        That of a complex equality is complex, and that of a matrix inequality is a matrix.
        """
        if self.null:
            return np.inf
        dual = self.constraint.dual_value
        if isinstance(dual, list):  # a cone of several arguments: the limit is the one it caps
            dual = dual[2 if isinstance(self.constraint, ExpCone) else 0]
        dual = np.asarray(dual)
        if _is_complex(self._source):
            dual = _complex_dual(dual, self._source)
        if isinstance(self.constraint, Inequality) and (dual < noise).any():
            dual = np.where((dual < noise) & (self.constraint.expr.value < -1e-3), 0.0, dual)
        if self._roots is not None:
            slope = cost_unit * dual / self.unit
            return np.divide(
                slope, 2 * self._roots, np.full_like(slope, np.inf), where=self._roots > 0
            )
        if self.row.limit is None:
            return cost_unit * dual / self.unit
        stretch = 1.0 if self._stretch is None else self._stretch.value
        limit = self.row.limit * stretch**self.row.exponent
        return cost_unit * np.abs(dual * self.sides[1].value) / (self.row.exponent * limit)


def with_interior(constraint: cp.Constraint) -> cp.Constraint:
    """A norm or a power that may not exceed zero as an equality, which has a multiplier."""
    args = constraint.args
    if isinstance(constraint, Inequality) and not args[1].variables() and args[1].is_zero():
        inner = args[0] if (rows := picked_rows(args[0])) is None else rows
        while _vanishes_with_argument(inner):
            inner = inner.args[0]
        if inner is not args[0] and inner.is_affine():
            return inner == 0
    return constraint


def _in_amplitudes(constraint: cp.Constraint) -> cp.Constraint | None:
    """Very uneven limits on powers as limits on their roots, in which a solver resolves a zero."""
    if not isinstance(constraint, Inequality) or constraint.args[1].variables():
        return None
    limits = value_of(constraint.args[1])
    if not isinstance(limits, np.ndarray) or not 0 <= limits.min() < 1e-4 * limits.max():
        return None
    roots = amplitudes(constraint.args[0])
    return None if roots is None else roots <= np.sqrt(np.broadcast_to(limits, constraint.shape))


def _is_complex(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, PSD | Equality) and any(a.is_complex() for a in constraint.args)


def _real_valued(constraint: cp.Constraint) -> cp.Constraint:
    """The same constraint between real expressions, so that it has a real dual."""
    if not _is_complex(constraint):
        return constraint
    if isinstance(constraint, PSD):
        return embed(constraint.expr) >> 0
    return stack_parts(constraint.expr) == 0


def _complex_dual(dual: Any, constraint: cp.Constraint) -> Any:
    """A complex constraint's multiplier, from that of ``_real_valued``."""
    if isinstance(constraint, PSD):
        (a, b), (c, d) = (np.split(half, 2, axis=1) for half in np.split(dual, 2))
        return a + d + 1j * (c - b)
    if constraint.expr.is_real():
        return dual
    real, imag = np.split(dual, 2)
    return np.reshape(real + 1j * imag, constraint.shape)


def _vanishes_with_argument(node: cp.Expression) -> bool:
    if isinstance(node, Power | Pnorm):
        return node.is_atom_convex() and float(getattr(node.p, "value", node.p)) > 1
    if isinstance(node, cp.quad_over_lin):
        return not node.args[1].variables()
    return isinstance(node, cp.abs | cp.norm1 | cp.norm_inf)


def _unit(constraint: cp.Constraint, scaler: Scaler) -> Any:
    """The limit, or else the size of the terms: entry by entry if the limit is an array."""
    if not isinstance(constraint, (Inequality, Equality, PSD, *_CONES)):
        return 1.0  # a kind that is not known to be a cone is passed on as it is
    parts = [part for arg in constraint.args for part in terms(arg)]
    constants = [value_of(part) for part in parts if not part.variables()]
    sizes = [scaler.sizes.get(variable.id) for variable in constraint.variables()]
    if not isinstance(constraint, _CONES) and any(map(_is_uneven, constants + sizes)):
        # A basis can have a row of rounding errors. Scaled up, a zero on it would cut off designs.
        # A variable with a size for each entry is meant to be that small.
        moving = [] if any(map(_is_uneven, sizes)) else [p for p in parts if p.variables()]
        whole = max(map(scaler.magnitude, moving), default=0.0)
        each = Sizes(scaler.sizes).yardstick(constraint, whole)
        if each.max() > (1 if isinstance(constraint, Inequality) else 1e2) * each.min():
            matrix = isinstance(constraint, PSD)
            return np.sqrt(each[..., None] * each[..., None, :]) if matrix else each
    if limit := max(map(largest, constants), default=0.0):
        return limit
    if isinstance(constraint, Inequality) and is_capped(constraint):
        parts = [constraint.args[1]] if scaler.magnitude(constraint.args[1]) else parts
    elif isinstance(constraint, PSD):  # T in T - Q >> 0 is a limit too
        parts = [part for part in parts if isinstance(part, cp.Variable)] or parts
    return max((scaler.magnitude(part) for part in parts if part.variables()), default=0.0) or 1.0


def _is_uneven(constant: Any) -> bool:
    return bool(np.ndim(constant)) and abs(constant).min() < abs(constant).max()
