"""A formulation with the user's constraints, scaled into a problem that a solver can handle."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from .formulation import Row
from .real_form import value_of
from .rows import ScaledRow
from .scaling import Scaler, terms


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
