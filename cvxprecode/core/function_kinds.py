"""Functions of ``v`` with a special role: an objective, or something that is not convex."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import cvxpy as cp

from ..checks import Array
from ..errors import InputError
from ..names import publish
from ..solving.formulation import Variables
from ..solving.scaling import Scaler, largest
from ..solving.solver import LOCK
from .functions import Function, StandIns


@publish
@dataclass(frozen=True, eq=False, repr=False)
class NonConvex(Function):
    """A constraint, penalty or objective that need not be convex: you accept a local answer.

    Inside it, either side of an inequality or an equality may be convex, and so may a term that is
    maximised. The result is feasible, its ``bound`` comes from a semidefinite relaxation, and its
    status is "optimal" if the two meet.

    Args:
        function: A function of ``v``, as ``subject_to``, ``with_penalty`` or ``with_objective``
            takes it.
        name: The name under which it is reported. The default is the function's own.
    """

    def __init__(self, function: Any, *, name: str | None = None) -> None:
        if isinstance(function, Function):
            function, name = function.call, name or function.name
        if not callable(function) or isinstance(function, type):
            raise InputError(
                f"NonConvex got {type(function).__name__}. Give a function of the design's "
                "variables, such as lambda v: v.antenna_power >= 0.1. A named constraint needs "
                "no NonConvex around it."
            )
        if not isinstance(name, str | None):
            raise InputError(f"NonConvex's name must be text, but it is {name!r}.")
        object.__setattr__(self, "call", function)
        object.__setattr__(self, "name", name or name_of(function))

    @property
    def _convex(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"NonConvex({self.name})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps(self.call), type(self), {"name": self.name})


@dataclass(frozen=True, eq=False, repr=False)
class Objective(Function):
    """A user's objective. It is kept among the penalties, and the design's own then counts as zero.

    Attributes:
        sense: 1 if it is minimised, and -1 if it is maximised.
        local: Whether it was given as ``NonConvex``.
    """

    sense: int = 1
    local: bool = False

    @property
    def _convex(self) -> bool:
        return not self.local

    def __reduce__(self) -> tuple[Any, ...]:
        rest = {"name": self.name, "sense": self.sense, "local": self.local}
        return _restore, (cloudpickle.dumps(self.call), type(self), rest)

    def stated(self, variables: Variables) -> cp.Minimize | cp.Maximize:
        """Call it."""
        made = self._apply(variables, "objective")
        if not isinstance(made, cp.Minimize | cp.Maximize):
            raise InputError(
                f"The objective {self.name!r} returned {type(made).__name__}. Return "
                "cp.Minimize(...) or cp.Maximize(...), such as cp.Maximize(cp.min(v.rates))."
            )
        return made

    def term(self, variables: Variables) -> cp.Expression:
        """Call it as a cost."""
        made = self.stated(variables)
        value = cp.sum(made.args[0]) if made.args[0].ndim else made.args[0]
        return value if isinstance(made, cp.Minimize) else -value


def _restore(code: bytes, kind: Any, rest: dict[str, Any]) -> Function:
    return kind(cloudpickle.loads(code), **rest)


def name_of(function: Any) -> str:
    """What a user's function is called in results."""
    return getattr(function, "__name__", type(function).__name__)


def quantities_used(item: Function, measured: Mapping[str, Array], *, is_term: bool) -> set[str]:
    """The names of the quantities of ``v`` that a function asks for."""
    with LOCK:
        stand_ins = StandIns(measured)
        (item.term if is_term else item.rows)(stand_ins.variables)
    return {variable.name() for variable, _ in stand_ins.known}


def typical_size(item: Function, measured: Mapping[str, Array]) -> float:
    """The rough size of a cost at quantities of the sizes that were measured."""
    with LOCK:
        term = item.term((stand_ins := StandIns(measured)).variables)
        return Scaler({one.id: largest(x) for one, x in stand_ins.known}).magnitude(term)
