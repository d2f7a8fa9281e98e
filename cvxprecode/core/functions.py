"""Constraints and penalties that users write as functions of ``v``."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import cvxpy as cp
import numpy as np

from ..checks import Array
from ..errors import Error, InputError, NotConvexError
from ..numerics.linalg import adjoint
from ..solving.evaluation import evaluate
from ..solving.formulation import UNNAMED, Formulation, Row, UnavailableError, Variables
from ..solving.program import Posed
from ..solving.scaling import largest
from ..solving.solver import LOCK

_POWERS = ("antenna_power", "total_power", "covariance", "powers")


@dataclass(frozen=True, eq=False)
class Function:
    """A user's function with its name. ``call`` is ``None`` if only the name was saved."""

    call: Callable[[Variables], Any] | None
    name: str

    @property
    def _convex(self) -> bool:
        """Whether it has to be convex in the design's model."""
        return True

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        # The standard pickle refuses lambdas, which is what most of these are.
        return _restore, (cloudpickle.dumps(self.call), self.name)

    def rows(self, variables: Variables) -> list[Row]:
        """Call it as a constraint."""
        made = self._apply(variables, "constraint")
        found = list(_flatten(made))
        for item in found:
            if not isinstance(item, cp.Constraint):
                raise InputError(
                    f"The constraint {self.name!r} returned {type(item).__name__}, not a cvxpy "
                    "constraint. Return a comparison such as cp.abs(v.precoder) <= 1, or a list "
                    "of them; a cost belongs in with_penalty()."
                )
        return [Row(item) for item in found]

    def term(self, variables: Variables) -> cp.Expression:
        """Call it as a penalty."""
        made = self._apply(variables, "penalty")
        if not isinstance(made, cp.Expression) or made.size != 1:
            found = (
                f"shape {made.shape}" if isinstance(made, cp.Expression) else type(made).__name__
            )
            raise InputError(
                f"The penalty {self.name!r} returned {found}, not one cvxpy number. Add it up with "
                "cp.sum or cp.norm; a comparison belongs in subject_to()."
            )
        if made.is_complex():
            raise NotConvexError(f"The penalty {self.name!r} is complex. Use cp.real or cp.abs.")
        return cp.sum(made) if made.ndim else made

    def _apply(self, variables: Variables, role: str) -> Any:
        if self.call is None:
            raise InputError(
                f"The {role} {self.name!r} was a function, and a saved file holds no code. Build "
                "the problem again, and pass the loaded solution to its evaluate() or verify()."
            )
        try:
            made = self.call(variables)
            return list(made) if hasattr(made, "__next__") else made
        except UnavailableError as error:
            raise UnavailableError(f"The {role} {self.name!r}: {error}") from None
        except Error:
            raise
        except Exception as error:
            if "complex" in str(error).lower():
                raise NotConvexError(
                    f"The {role} {self.name!r} has a complex value where a real one is needed "
                    f"({error}) Write cp.abs(x) <= limit for a magnitude, cp.real(x) for a real "
                    "part or a trace, and cp.sum_squares(A @ x) for a power."
                ) from error
            cause = " ".join(str(error).split()).rstrip(".")
            offered = ", ".join(f"v.{name}" for name in dir(variables))
            raise InputError(
                f"The {role} {self.name!r} raised {type(error).__name__}: {cause}. Write it as "
                f"lambda v: ..., on the cvxpy expressions {offered}, with cvxpy's functions "
                "(cp.abs, cp.norm) and one <=, >= or == in each constraint."
            ) from error


def _restore(code: bytes, name: str) -> Function:
    return Function(cloudpickle.loads(code), name)


def _flatten(made: Any) -> Iterable[Any]:
    if isinstance(made, list | tuple):
        for item in made:
            yield from _flatten(item)
    else:
        yield made


class StandIns:
    """A ``v`` of plain cvxpy variables, each of which stands for a quantity measured in NumPy.

    Attributes:
        known: The variables that have been asked for, each with its value.
    """

    def __init__(self, measured: Mapping[str, Array]) -> None:
        self._measured = measured
        self.known: list[tuple[cp.Variable, Array]] = []
        self.variables = Variables(self._make, [name for name in measured if name != "signal"])

    def _make(self, name: str) -> cp.Variable:
        if name not in self._measured:
            raise UnavailableError(f"This design has no v.{name}.")
        value = np.asarray(self._measured[name])
        kind = {"complex": True} if np.iscomplexobj(value) else {"nonneg": bool(value.min() >= 0)}
        self.known.append((cp.Variable(value.shape, name, **kind), value))
        return self.known[-1][0]


def assess(
    constraints: Iterable[Function],
    penalties: Iterable[Function],
    measured: Mapping[str, Array],
    typical_power: float,
) -> tuple[float, dict[str, float]]:
    """The total penalty and each constraint's relative violation, for one design's quantities."""
    with LOCK:
        stand_ins = StandIns(measured)
        posed = Posed(
            cp.Constant(0.0),
            groups={function.name: function.rows(stand_ins.variables) for function in constraints},
            penalties={function.name: function.term(stand_ins.variables) for function in penalties},
        )
        # An answer of zero has no size of its own to be judged by.
        least = dict.fromkeys(_POWERS, 1e-4 * typical_power)
        least["precoder"] = 1e-2 * np.sqrt(typical_power)
        known = stand_ins.known
        sizes = {v.id: max(largest(x), least.get(v.name(), 0.0)) or 1.0 for v, x in known}
        return evaluate(posed, known, sizes)


def model_violations(model: Formulation, precoder: Array) -> dict[str, float]:
    """How far a precoder is from meeting the constraints of a design's own model."""
    given, rules = model.quantity("precoder"), list(model.constraints)
    if given.is_real() and largest(precoder.imag) > 1e-9 * largest(precoder):
        return {"being real": largest(precoder.imag) / largest(precoder)}
    if isinstance(given, cp.Variable):
        rules += given.domain  # such as nonneg=True
    groups = {name: [row] for name, row in model.limits.items()}
    if rules:
        groups[UNNAMED] = [*map(Row, rules)]
    if not groups:
        return {}
    posed = Posed(cp.Constant(0.0), groups=groups)
    if not isinstance(given, cp.Variable):
        given = cp.Variable(precoder.shape, complex=True)
        posed.fixed.append(model.quantity("precoder") == given)
    value = precoder.real if given.is_real() else precoder
    known = [(given, value)]
    for outer in model.outers:
        given.save_value(value)
        known.append((outer.matrix, outer.factor.value @ adjoint(outer.factor.value)))
    return evaluate(posed, known, {one.id: largest(x) or 1.0 for one, x in known})[1]
