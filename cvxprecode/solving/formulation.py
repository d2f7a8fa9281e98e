"""What a design hands to the core: its cvxpy model, and the arrays that come out of a route."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD

from .. import checks
from ..checks import Array
from ..errors import InputError, NotConvexError
from ..names import publish
from .real_form import stack_parts
from .scaling import order_one, terms

Arrays: TypeAlias = dict[str, Array]
Quantity: TypeAlias = cp.Expression | list[cp.Expression] | Callable[[], Any]

UNNAMED = "its own constraints"
"""The name under which a user's design reports the constraints that it has not named."""

_SOMETIMES = "precoder", "covariance", "covariances", "response"  # what only some models offer


class UnavailableError(NotConvexError):
    """A constraint or penalty asked for a quantity in which this model is not convex."""


@dataclass(frozen=True)
class Draft:
    """Arrays that one route found, and what it proved. The core recomputes the rest.

    Attributes:
        arrays: The design's arrays by name.
        bound: A proved limit on the optimum of the problem as posed, if there is one.
        prices: The price of each constraint by name.
        local: Whether the method may stop short of the bound by its nature: a local search, a
            restriction or a loose relaxation.
        value: The model's own objective, penalties included, where a model was solved.
        multipliers: For each constraint by name, one array for each of its rows: the Lagrange
            multiplier of every entry, in the objective's units per unit of the limit.
    """

    arrays: Arrays
    bound: Any = None
    prices: Mapping[str, Any] = field(default_factory=dict)
    local: bool = False
    value: float | None = None
    multipliers: Mapping[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Row:
    """One cvxpy constraint, and how it relates to the limit that a user would move.

    Without ``limit``, that limit is the constraint's constant side. With it, the constraint reads
    ``usage <= 1``: its right-hand side grows as ``(new limit / limit) ** (1 / exponent)``.

    Attributes:
        where: Which entries of a named constraint's limit this row holds.
        null: Whether this is a power limit of zero, posed as an equality.
        implied: Whether it follows from the other rows, and so reports no multiplier.
    """

    constraint: cp.Constraint
    limit: Any = None
    exponent: float = 1.0
    where: Any = ...
    null: bool = False
    implied: bool = False

    @property
    def is_zero_limit(self) -> bool:
        """Whether this holds the entries of a named constraint whose limit is zero."""
        return self.limit is None and self.where is not ...

    def price(self, multiplier: Any) -> Any:
        """The cost saved per unit of extra limit. One limit for many entries has one price."""
        if isinstance(self.constraint, PSD):
            return float(np.abs(np.trace(multiplier, axis1=-2, axis2=-1)).sum())
        if self.limit is None:
            each = any(arg.ndim and not arg.variables() for arg in self.constraint.args)
        else:
            each = np.ndim(self.limit) > 0
        return np.abs(multiplier) if each else np.abs(multiplier).sum()


@dataclass(frozen=True)
class Outer:
    """A variable that stands for ``factor @ factorᴴ``. It never reaches a solver as it is.

    Attributes:
        given: Whether the model is posed in it, so that its size is that of the factor squared.
    """

    matrix: cp.Variable
    factor: cp.Expression
    given: bool = False


def variable(
    shape: int | tuple[int, ...], size: float = 1.0, *, name: str = "x", **attributes: bool
) -> cp.Expression:
    """A cvxpy variable in the user's units, whose largest entries are expected near ``size``."""
    unknown = order_one(cp.Variable(shape, name, **attributes))
    return unknown if size == 1 else float(size) * unknown


def norm(expression: cp.Expression, axis: int | None = None) -> cp.Expression:
    """The Euclidean norm of all entries, or along an axis."""
    stacked = stack_parts(expression, axis)
    return cp.pnorm(cp.vec(stacked, order="F") if axis is None else stacked, 2, axis=axis)


def power_limit(signal: cp.Expression, limit: float, divisor: Any = 1.0) -> Row:
    """``‖signal / divisor‖² <= limit``, as a cone whose price is per unit of power."""
    return Row(norm(signal) / np.sqrt(limit) <= divisor, limit, exponent=2)


@publish
class Formulation:
    """A design's cvxpy model, in the user's units. The core scales it and adds constraints.

    Call it as ``Formulation(objective, constraints, precoder=expression)``. To pose a design in
    covariances, give ``covariances=[...]`` in place of ``precoder``: one Hermitian variable for
    each column ``w`` of the precoder, which stands for ``w wᴴ``. The other keywords serve the
    built-in designs, and may change.

    Args:
        objective: ``cp.Minimize`` or ``cp.Maximize`` of the design's objective.
        constraints: The design's own constraints: a list, or a dict that gives each a name. A
            named one has its own entry in a solution's ``violations`` and ``prices``.
    """

    # limits: Those of its own constraints that get a price, by the name of their argument.
    # unit: The rough size of the optimum, if it is far from that of the zero precoder's value.
    # recover: Returns the design's arrays after a solve. The default reads the quantities.
    # divisor: A positive variable by which `precoder` and `signal` are still to be divided.
    # holds_nulls: Whether the variables already obey every power limit of zero.
    # quantities: Expressions, or functions that make them, for what `v` offers. Power follows
    #     from `signal`, the (samples * tx, inputs) response to unit-variance inputs (by default
    #     the precoder), or else from `covariance`.

    def __init__(
        self,
        objective: cp.Minimize | cp.Maximize,
        constraints: Iterable[cp.Constraint] | Mapping[str, cp.Constraint] = (),
        *,
        limits: Mapping[str, Row | cp.Constraint] | None = None,
        unit: float | None = None,
        recover: Callable[[], Arrays] | None = None,
        divisor: cp.Expression | None = None,
        holds_nulls: bool = False,
        **quantities: Quantity,
    ) -> None:
        self.objective = objective
        if isinstance(constraints, Mapping):
            limits = {**constraints, **(limits or {})}
            constraints = ()
        self.constraints: list[Any] = list(constraints)
        for rule in (*self.constraints, *(limits or {}).values()):
            if not isinstance(rule, cp.Constraint | Row):
                raise InputError(
                    f"A Formulation got {type(rule).__name__} as a constraint. Give a list of "
                    "cvxpy constraints, or a dict with one under each name."
                )
        self.limits = {
            name: row if isinstance(row, Row) else Row(row) for name, row in (limits or {}).items()
        }
        self.unit = unit
        self.recover = recover
        self.divisor = divisor
        self.holds_nulls = holds_nulls
        self.quantities = quantities
        self.outers: list[Outer] = []

    def outer(self, factor: cp.Expression) -> cp.Variable:
        """A variable that stands for ``factor @ factorᴴ``, which only a relaxation can solve."""
        matrix = cp.Variable((factor.shape[0],) * 2, "covariance", complex=True)
        self.outers.append(Outer(matrix, factor))
        return matrix

    def factored(self) -> "Formulation":
        """Itself. If it is posed in ``covariances`` alone, it gains the precoder behind them."""
        if self.quantities.keys() & {"precoder", "covariance", "covariances"} != {"covariances"}:
            return self
        matrices = list(self.quantity("covariances"))
        shapes: set[Any] = {one.shape if isinstance(one, cp.Variable) else () for one in matrices}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 2 or shape[0] != shape[1]:
            raise InputError(
                "A Formulation's covariances must be a list of cvxpy variables of one square "
                "shape, such as cp.Variable((tx, tx), hermitian=True) for each stream."
            )
        ids, is_complex = {one.id for one in matrices}, any(x.is_complex() for x in matrices)
        precoder = cp.Variable((shape[0], len(matrices)), "precoder", complex=is_complex)
        self.quantities["precoder"] = precoder
        self.outers += [Outer(x, precoder[:, k : k + 1], True) for k, x in enumerate(matrices)]
        self.constraints = [rule for rule in self.constraints if not _is_implied(rule, ids)]
        return self

    def expressions(self) -> list[cp.Expression]:
        """The quantities that have been made."""
        return [made for made in self.quantities.values() if isinstance(made, cp.Expression)]

    def quantity(self, name: str) -> Any:
        """One of the quantities, made on first use."""
        if name == "signal" and name not in self.quantities and "precoder" in self.quantities:
            self.quantities[name] = _as_signal(self.quantity("precoder"))
        if name not in self.quantities:
            raise UnavailableError(
                f"v.{name} is not convex in this design's model. State it on "
                f"{', '.join(f'v.{other}' for other in self.offers())} instead."
            )
        if callable(made := self.quantities[name]):
            made = self.quantities[name] = made()
        return made

    @property
    def lifted(self) -> bool:
        """Whether power is linear in a covariance, and not a norm of the signal."""
        return not {"signal", "precoder"} & self.quantities.keys()

    def offers(self) -> list[str]:
        """The names that ``v`` has."""
        names = [name for name in self.quantities if name != "signal"]
        if not self.lifted or "covariance" in names:
            names += ["antenna_power", "total_power"]
        return list(dict.fromkeys(names))

    def by_antenna(self, tx: int) -> cp.Expression:
        """The signal with one row for each antenna."""
        signal = self.quantity("signal")
        return cp.reshape(signal, (tx, signal.size // tx), order="F")

    def physical(self, name: str, tx: int) -> cp.Expression:
        """A quantity of ``v``, with the powers derived where the design does not give them."""
        if name in self.quantities or name not in ("antenna_power", "total_power"):
            made = self.quantity(name)
            divided = name in ("precoder", "response") and self.divisor is not None
            return made / self.divisor if divided else made
        if self.lifted:
            powers = cp.real(cp.diag(self.quantity("covariance")))
            return cp.sum(powers) if name == "total_power" else cp.vec(powers, order="F")
        rows = stack_parts(self.by_antenna(tx), axis=1)
        power = cp.sum_squares(rows, axis=None if name == "total_power" else 1)
        return power if self.divisor is None else power / cp.square(self.divisor)


class Variables:
    """The ``v`` that constraints and penalties receive: the design in the user's units."""

    def __init__(self, make: Callable[[str], Any], names: Iterable[str]) -> None:
        self._make = make
        self._names = list(names)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names and name not in _SOMETIMES:
            raise UnknownQuantityError(f"v has no {name!r}. {checks.suggest(name, self._names)}")
        made = self._make(name)
        if name == "covariances":  # a list, also where one array holds them
            count = len(made) if isinstance(made, list | tuple) else made.shape[0]
            made = [made[k].set_label(f"v.{name}[{k}]") for k in range(count)]
        else:
            made = made.set_label(f"v.{name}")
        self.__dict__[name] = made
        return made

    def __dir__(self) -> list[str]:
        return self._names

    def __repr__(self) -> str:
        return f"Variables({', '.join(self._names)})"


class UnknownQuantityError(InputError, AttributeError):
    """A misspelt quantity. It is an ``AttributeError`` so that ``hasattr`` works."""


@dataclass(frozen=True)
class Model:
    """A plain cvxpy problem to print, export or take away, and the quantities in it."""

    problem: cp.Problem
    variables: Variables


def _is_implied(rule: cp.Constraint, ids: set[int]) -> bool:
    """Whether a constraint is ``X >> 0`` for one of some variables."""
    if not isinstance(rule, PSD):
        return False
    parts = [part for part in terms(rule.expr) if part.variables() or np.any(part.value)]
    return len(parts) == 1 and isinstance(parts[0], cp.Variable) and parts[0].id in ids


def _as_signal(precoder: cp.Expression) -> cp.Expression:
    """Samples and antennas down the rows, and every other axis across the columns."""
    if precoder.ndim > 3:
        return cp.hstack([_as_signal(precoder[index]) for index in range(precoder.shape[0])])
    if precoder.ndim == 3:
        return cp.reshape(precoder, (-1, precoder.shape[-1]), order="C")
    return precoder if precoder.ndim == 2 else cp.reshape(precoder, (-1, 1), order="C")
