"""Explain an infeasible problem: which constraints conflict, and how far a limit must move."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InfeasibleError
from .calls import minimise
from .program import Posed, Program
from .scaling import Scaler
from .solver import LOCK, Settings

_NEGLIGIBLE = 1e-7
_MOST_SUBSETS = 100


def find_conflict(
    posed: Posed,
    sizes: Mapping[int, float],
    settings: Settings,
    design: str,
    *,
    proved: bool = False,
) -> InfeasibleError | None:
    """The error to raise, or ``None`` if no conflict can be shown.

    Each question is put as the least slack that makes some constraints feasible. That problem has
    an interior, so its answer is reliable where a solver's own "infeasible" is not. Where a
    limit is decades from what is needed, the slack is too large or too small for a solver, and a
    checked certificate of infeasibility answers instead.

    Args:
        proved: Whether all the constraints together are already known to conflict.
    """
    settings = Settings(deadline=settings.deadline)
    with LOCK:
        program = Program(posed, Scaler(sizes), 1.0)

    def shortfall(held: Sequence[str], moved: Sequence[str], keep_zeros: bool = False) -> float:
        with LOCK:
            problem = program.shortfall(held, moved, keep_zeros=keep_zeros)
        result = minimise(problem, settings)
        if result.state == "infeasible":
            return np.inf
        if not result.has_point:
            return np.nan
        return result.value if result.bound > _NEGLIGIBLE else 0.0

    def conflicting(some: Sequence[str]) -> bool:
        slack = shortfall((), some)
        if slack > 0 or (slack == 0 and not doubted):
            return slack > 0
        return shortfall(some, ()) == np.inf

    names = [name for name, rows in program.groups.items() if rows]
    doubted = False
    if not conflicting(names):
        if not proved:
            return None
        doubted = True
    conflict = list(names)
    for name in names:
        if conflicting(rest := [other for other in conflict if other != name]):
            conflict = rest
    # No member of that set can go, but a different set may be smaller.
    smaller = (
        list(subset)
        for size in range(1, len(conflict) if len(conflict) < len(names) else 0)
        for subset in itertools.combinations(names, size)
    )
    conflict = next(filter(conflicting, itertools.islice(smaller, _MOST_SUBSETS)), conflict)
    if not conflict:
        return InfeasibleError(f"{design} is infeasible as it stands. Relax its own requirements.")

    moves, remedies = {}, []
    for name in conflict:
        slack = shortfall([other for other in names if other != name], [name], True)
        if np.isinf(slack):  # there is a second conflict: end this one at least
            slack = shortfall([other for other in conflict if other != name], [name], True)
        rows = program.groups[name]
        if 0 < slack < np.inf and not any(row.null and not row.row.is_zero_limit for row in rows):
            moves[name], remedy = _move(program, name, slack)
            remedies.append(remedy)
        elif not slack > 0:
            remedies.append(f"relax or drop {name}")
        elif len(rows) > 1 and rows[-1].row.is_zero_limit:
            remedies.append(f"raise the limits of zero in {name}")
        else:
            remedies.append(f"drop {name}")
    listed = " and ".join(filter(None, (", ".join(conflict[:-1]), conflict[-1])))
    together = "cannot be met" if len(conflict) == 1 else "cannot be met together"
    message = (
        f"{listed} {together} in this {design}. To end the conflict, {', or '.join(remedies)}."
    )
    return InfeasibleError(message, conflict, moves)


def _move(program: Program, name: str, slack: float) -> tuple[float, str]:
    """A relative slack in the units of the limit, and in words."""
    scaled = program.groups[name][0]
    row = scaled.row
    if row.limit is None:
        move = max(other.move(slack) for other in program.groups[name])
        return move, f"relax {name} by {_rounded(move, up=True)}"
    up = not row.constraint.args[1].is_nonpos()
    factor = (1 + slack if up else max(1 - slack, 0.0)) ** row.exponent
    verb, limit = "raise" if up else "lower", float(np.max(row.limit))
    if np.ptp(row.limit) == 0:
        words = f"{verb} {name} from {limit:.4g} to {_rounded(limit * factor, up=up)}"
    else:
        words = f"multiply the limits of {name} by {_rounded(factor, up=up)}"
    return limit * abs(factor - 1), words


def _rounded(value: float, *, up: bool) -> str:
    """Four digits, rounded to the feasible side."""
    if value == 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{(math.ceil(value / step) if up else math.floor(value / step)) * step:.4g}"
