"""A formulation with the user's constraints, scaled into a problem that a solver can handle."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, NonNeg, Zero

from .formulation import Row
from .real_form import embed, stack_parts, value_of
from .scaling import Scaler, largest, picked_rows, terms


@dataclass
class Posed:
    """A minimisation in the user's units.

    Attributes:
        cost: The design's objective, negated if it is maximised.
        fixed: Constraints that are part of the design's definition.
        groups: Constraints that have a name and a price.
        penalties: Terms added to the cost, by name.
    """

    cost: cp.Expression
    fixed: list[cp.Constraint] = field(default_factory=list)
    groups: dict[str, list[Row]] = field(default_factory=dict)
    penalties: dict[str, cp.Expression] = field(default_factory=dict)

    def nodes(self) -> list[Any]:
        """Every expression and constraint, the design's own first."""
        rows = [row.constraint for group in self.groups.values() for row in group]
        return [self.cost, *self.fixed, *rows, *self.penalties.values()]

    def demand(self, scaler: Scaler) -> float:
        """How many times their expected size a user's linear constraint forces the variables."""
        factor = 1.0
        for rule in (row.constraint for group in self.groups.values() for row in group):
            if isinstance(rule, Inequality | Equality) and rule.expr.is_affine():
                left, right = (sum(map(value_of, _constants(side))) for side in rule.args)
                need = abs(left - right) if isinstance(rule, Equality) else left - right
                sizes = [scaler.magnitude(t) for s in rule.args for t in terms(s) if t.variables()]
                factor = max(factor, np.max(need) / (max(sizes, default=0.0) or np.inf))
        return factor


class ScaledRow:
    """A constraint divided by its own limit, so that its residual is a relative violation.

    Args:
        stretch: A parameter that multiplies the right-hand side of a named limit.
    """

    def __init__(self, row: Row, scaler: Scaler, stretch: cp.Parameter | None = None) -> None:
        self.row = row
        self._stretch = stretch
        source = _standard_form(row.constraint)
        self.null = row.null or (
            isinstance(source, Equality) and isinstance(row.constraint, Inequality)
        )
        self.unit = _unit(source, scaler)
        real = _real_valued(source)
        self._complex, source = None if real is source else source, real
        common = float(np.sqrt(np.min(self.unit)) * np.sqrt(np.max(self.unit)))
        self.sides = [scaler.divide(arg, common) for arg in source.args]
        if np.ndim(self.unit):
            self.sides = [cp.multiply(common / self.unit, side) for side in self.sides]
        if stretch is not None:
            self.sides[1] = stretch * self.sides[1]
        self.constraint = source.copy(self.sides)

    def relaxed(self, slack: Any) -> cp.Constraint:
        """The constraint with its limit moved by ``slack`` units."""
        if isinstance(self.constraint, Inequality):
            return self.sides[0] <= self.sides[1] + slack
        if isinstance(self.constraint, Equality):
            return cp.abs(self.sides[0] - self.sides[1]) <= slack
        if isinstance(self.constraint, PSD):
            return self.sides[0] + slack * np.eye(self.sides[0].shape[-1]) >> 0
        return self.constraint

    def violation(self) -> float:
        """The relative violation at the variables' values. Outside a domain it is infinite."""
        with np.errstate(all="ignore"):
            worst = float(np.max(self.constraint.residual))
        return np.inf if np.isnan(worst) else abs(worst)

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
        if self._complex is not None:
            dual = _complex_dual(dual, self._complex)
        if isinstance(self.constraint, Inequality) and (dual < noise).any():
            dual = np.where((dual < noise) & (self.constraint.expr.value < -1e-3), 0.0, dual)
        if self.row.limit is None:
            return cost_unit * dual / self.unit
        stretch = 1.0 if self._stretch is None else self._stretch.value
        limit = self.row.limit * stretch**self.row.exponent
        return cost_unit * np.abs(dual * self.sides[1].value) / (self.row.exponent * limit)


class Program:
    """One scaling of a posed problem.

    Args:
        unit: The expected size of the optimal cost.
        stretched: The name of a constraint whose limit can change without a new compilation.
    """

    def __init__(
        self, posed: Posed, scaler: Scaler, unit: float, stretched: str | None = None
    ) -> None:
        self.posed, self.scaler, self.unit = posed, scaler, unit
        self.stretch = cp.Parameter(nonneg=True, value=1.0) if stretched else None
        self.cost = scaler.divide_cost(posed.cost, unit)
        self.penalties = {name: scaler.divide(term, unit) for name, term in posed.penalties.items()}
        self.own = [ScaledRow(Row(constraint), scaler) for constraint in posed.fixed]
        self.fixed = [row.constraint for row in self.own]
        self.groups: Mapping[str, list[ScaledRow]] = {
            name: [
                ScaledRow(row, scaler, self.stretch if name == stretched else None) for row in rows
            ]
            for name, rows in posed.groups.items()
        }
        self.total = sum(self.penalties.values(), self.cost)
        if not self.total.variables():
            self.fixed.append(cp.Variable() == 0)  # cvxpy calls no solver without a variable
        self.problem = cp.Problem(cp.Minimize(self.total), self.constraints(self.groups))

    def constraints(
        self, held: Iterable[str], moved: Iterable[str] = (), slack: Any = 0.0
    ) -> list[cp.Constraint]:
        """The design's own constraints, the ``held`` ones, and the ``moved`` ones relaxed."""
        return [
            *self.fixed,
            *(row.constraint for name in held for row in self.groups[name]),
            *(row.relaxed(slack) for name in moved for row in self.groups[name]),
        ]

    def shortfall(
        self, held: Iterable[str], moved: Collection[str], *, keep_zeros: bool = False
    ) -> cp.Problem:
        """The least relative move of some limits that makes them and the ``held`` ones feasible.

        Args:
            keep_zeros: Leave a named constraint's limits of zero as they are, as a factor would.
        """
        slack = cp.Variable(nonneg=True)
        rules = self.constraints(held, moved, slack)
        if keep_zeros:
            rows = [row for name in moved for row in self.groups[name]]
            rules += [row.constraint for row in rows if row.row.is_zero_limit]
        return cp.Problem(cp.Minimize(slack), rules)


def _constants(expression: cp.Expression) -> list[cp.Expression]:
    return [part for part in terms(expression) if not part.variables()]


def _standard_form(constraint: cp.Constraint) -> cp.Constraint:
    """The same constraint in a form that has a dual and an interior."""
    args = constraint.args
    if isinstance(constraint, SOC):
        axis = constraint.axis if args[1].ndim == 2 else None
        return cp.pnorm(args[1], 2, axis=axis) <= args[0]
    if isinstance(constraint, NonNeg):
        return args[0] >= 0
    if isinstance(constraint, Zero):
        return args[0] == 0
    if isinstance(constraint, Inequality) and not args[1].variables() and args[1].is_zero():
        inner = args[0] if (rows := picked_rows(args[0])) is None else rows
        while _vanishes_with_argument(inner):
            inner = inner.args[0]
        if inner is not args[0] and inner.is_affine():
            return inner == 0
    return constraint


def _real_valued(constraint: cp.Constraint) -> cp.Constraint:
    """The same constraint between real expressions, so that it has a real dual."""
    if not any(arg.is_complex() for arg in constraint.args):
        return constraint
    if isinstance(constraint, PSD):
        return embed(constraint.expr) >> 0
    return stack_parts(constraint.expr) == 0 if isinstance(constraint, Equality) else constraint


def _complex_dual(dual: Any, constraint: cp.Constraint) -> Any:
    """A complex constraint's multiplier, from that of ``_real_valued``."""
    if isinstance(constraint, PSD):
        (a, b), (c, d) = (np.split(half, 2, axis=1) for half in np.split(dual, 2))
        return a + d + 1j * (c - b)
    real, imag = np.split(dual, 2)
    return np.reshape(real + 1j * imag, constraint.shape)


def _vanishes_with_argument(node: cp.Expression) -> bool:
    if isinstance(node, Power | Pnorm):
        return node.is_atom_convex() and float(getattr(node.p, "value", node.p)) > 1
    if isinstance(node, cp.quad_over_lin):
        return not node.args[1].variables()
    return isinstance(node, cp.abs | cp.norm1 | cp.norm_inf)


def _unit(constraint: cp.Constraint, scaler: Scaler) -> Any:
    """What a violation is relative to: the limit, entry by entry, or else the terms' size."""
    parts = [part for arg in constraint.args for part in terms(arg)]
    constants = [value_of(part) for part in parts if not part.variables()]
    limit = max(map(largest, constants), default=0.0)
    size = max((scaler.magnitude(part) for part in parts if part.variables()), default=0.0) or 1.0
    if not isinstance(constraint, Inequality):
        return limit or size
    if not limit:
        convex = not constraint.args[0].is_affine()
        return (scaler.magnitude(constraint.args[1]) if convex else 0.0) or size
    entries = max(constants, key=largest)
    if scipy.sparse.issparse(entries) or np.shape(entries) != constraint.shape:
        return limit
    entries = np.abs(entries)
    entries = np.where(entries > 1e-14 * limit, entries, limit)
    return limit if (entries == limit).all() else entries
