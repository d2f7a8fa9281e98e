"""Power limits that a user has written as functions, such as ``v.antenna_power[0] <= 0``.

A solver meets a limit of zero to 1e-9 in power, which is 3e-5 in amplitude, and that leak changes
the objective in its fifth digit. Once found, such a limit is treated as a named one is: a zero
becomes an exact null, and a small limit sets the scale of the directions that it holds.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import PSD, Equality, Inequality

from ..checks import Array
from ..errors import Error
from ..numerics.linalg import adjoint, energy, ratio, row_space
from ..solving.scaling import terms
from ..solving.solver import LOCK
from ..solving.uneven import ceilings
from ..solving.violations import Point, comparison
from .constraints import PerUserPower
from .design import Design
from .functions import Function, StandIns
from .traces import written_rows

_MOST_PROBED = 32  # antennas; a function of the whole covariance is evaluated tx² times
_TIGHT = 1e-2  # of the typical power
_FOLLOWING = {  # what can stand in one linear form with each quantity
    "antenna_power": ("total_power", "covariance"),
    "powers": ("total_power",),
    "rates": (),
}


@dataclass
class Implied:
    """What one function demands of the signal ``x``.

    Attributes:
        off: A mask of the antennas that must send nothing.
        nulls: Rows ``(n, tx)`` that must map ``x`` to zero.
        tight: For each limit far below the typical power, a map with ``‖map @ x‖ <= 1``.
        whole: The limit, if the function says nothing but that one tight limit. Otherwise 0.
        rounding: For each of those maps, the error of its output for a signal of norm one.
    """

    off: Array
    nulls: Array
    tight: list[Array]
    whole: float = 0.0
    rounding: list[float] = field(default_factory=list)


def implied_limits(problem: Design) -> dict[str, Implied]:
    """What each function implies, by its name."""
    functions = [item for item in problem.constraints if isinstance(item, Function)]
    if not functions or "signal" not in problem._offers:
        return {}
    if "_implied_limits" not in vars(problem):
        one, measured = _any_point(problem)
        tight = _TIGHT * float(one._typical_power) or np.inf
        found = {item.name: _implied(item, measured, tight) for item in functions}
        vars(problem)["_implied_limits"] = found
    return vars(problem)["_implied_limits"]


def user_ceilings(problem: Design, *, named: bool = True) -> Array:
    """The most power that the functions, and a ``named`` ``PerUserPower``, allow each user."""
    most = np.full(problem._shapes["powers"], np.inf)
    for item in problem.constraints:
        if named and isinstance(item, PerUserPower):
            most = np.minimum(most, item._limits(problem))
        elif isinstance(item, Function):
            for weights, limit, _ in _limits(item, _any_point(problem)[1], "powers"):
                if weights.min() >= 0 and limit >= 0:
                    most = np.minimum(most, ratio(limit, weights, np.inf))
    return most


def user_floors(problem: Design, each: str) -> Array:
    """The least that the functions demand of each user's ``"powers"`` or ``"rates"``."""
    least = np.zeros(problem._shapes["powers"])
    for item in problem.constraints:
        if isinstance(item, Function):
            for weights, limit, _ in _limits(item, _any_point(problem)[1], each):
                if np.count_nonzero(weights) == 1 and weights.min() < 0:
                    least = np.maximum(least, ratio(-limit, -weights))
    return least


def implied_nulls(problem: Design) -> dict[str, tuple[Array, Array]]:
    """``off`` and ``nulls`` of the functions that have a limit of zero."""
    each = implied_limits(problem).items()
    return {name: (one.off, one.nulls) for name, one in each if one.off.any() or len(one.nulls)}


def violations(problem: Design, measured: Mapping[str, Array]) -> dict[str, float]:
    """How far each function's zero and tight limits are missed, measured on the signal itself."""
    signal, found = measured["signal"], {}
    total = max(measured["total_power"], 1e-4 * problem._typical_power)
    for name, one in implied_limits(problem).items():
        leak = measured["antenna_power"][one.off].sum() + energy(one.nulls @ signal)
        found[name] = float(np.sqrt(ratio(leak, total)))
        for rows, error in zip(one.tight, one.rounding, strict=True):
            output = float(np.sqrt(energy(rows @ signal)) - error * np.sqrt(energy(signal)))
            found[name] = max(found[name], max(output, 0.0) ** 2 - 1)
    return found


def _any_point(problem: Design) -> tuple[Design, dict[str, Array]]:
    """One instance, and quantities in the shapes that its ``v`` has."""
    one = problem._instance((0,) * len(problem._batch))
    ones = {
        name: np.ones(shape, float if name == "powers" else complex)
        for name, shape in one._shapes.items()
    }
    measured = one._measure(**ones)
    if "signal" in measured:
        measured.setdefault("covariance", one._covariance(measured["signal"]))
    return one, measured


def _implied(function: Function, measured: Mapping[str, Array], tight: float) -> Implied:
    tx = len(measured["antenna_power"])
    found = Implied(np.zeros(tx, bool), np.zeros((0, tx)), [])
    for weights, limit, rule in (limits := _limits(function, measured, "antenna_power")):
        diagonal = weights.ndim == 1
        values, vectors = (weights, None) if diagonal else np.linalg.eigh(weights)
        noise = 0.0 if diagonal else 1e-13 * values.max()
        if values.min() < -noise or not 0 <= limit < tight * max(values.max(), 1e-300):
            continue
        used = values > noise
        rows = np.eye(tx)[used] if vectors is None else adjoint(vectors[:, used])
        exact = None if diagonal else written_rows(rule, weights)
        if limit:
            gains = values[used] / limit
            found.tight.append(
                np.sqrt(gains)[:, None] * rows if exact is None else exact / np.sqrt(limit)
            )
            # Of eigenvectors, the weak ones are known less well.
            rough = exact is None and (np.count_nonzero(rows, axis=1) > 1).any()
            found.rounding.append(1e-14 * gains.max() / np.sqrt(gains.min()) if rough else 0.0)
        elif diagonal:
            found.off |= used
        else:
            rows = rows if exact is None else row_space(exact)
            found.nulls = np.vstack([found.nulls, rows])
    if len(limits) == len(found.tight) == 1 and _is_one_inequality(function, measured):
        found.whole = limits[0][1]
    return found


def _is_one_inequality(function: Function, measured: Mapping[str, Array]) -> bool:
    """Whether a function is one scalar inequality, without variables of the user's own."""
    with LOCK:
        stand_ins = StandIns(measured)
        rule, *others = (comparison(row.constraint) for row in function.rows(stand_ins.variables))
        plain = {one.id for one in rule.variables()} <= {one.id for one, _ in stand_ins.known}
    return plain and not others and isinstance(rule, Inequality) and rule.size == 1


def _limits(
    function: Function, measured: Mapping[str, Array], each: str
) -> list[tuple[Array, float, cp.Constraint]]:
    """A function's linear limits on the powers ``each``, on their total, or on their covariance."""
    stand_ins, found = StandIns(measured), []
    with LOCK, suppress(Error):  # posing the function reports what is wrong with it
        rules = [comparison(row.constraint) for row in function.rows(stand_ins.variables)]
        names = {variable.id: variable.name() for variable, _ in stand_ins.known}
        caps = ceilings(rules, names)
        # What limits a variable from above also limits the quantity that lies below it.
        above = {top.id: names[low.id] for low, top in _ordered(rules) if low.id in names}
        for rule in rules:
            known = above | names if len(rule.variables()) == 1 else names
            forms = list(_forms(rule, known, caps, each, len(measured[each])))
            forms += [(-w, -limit) for w, limit in forms if isinstance(rule, Equality)]
            found += [(w, limit, rule) for w, limit in forms]
    return found


def _ordered(rules: list[cp.Constraint]) -> Iterator[tuple[cp.Variable, cp.Variable]]:
    """The variables of each ``low <= top`` between vectors, and ``low << top`` between matrices."""
    for rule in rules:
        pair = rule.args if isinstance(rule, Inequality) and rule.expr.ndim < 2 else ()
        if isinstance(rule, PSD) and len(parts := terms(rule.expr)) == 2:
            pair = [part.args[0] for part in parts if isinstance(part, NegExpression)]
            pair += [part for part in parts if not isinstance(part, NegExpression)]
            pair = pair if sum(isinstance(part, NegExpression) for part in parts) == 1 else ()
        if pair and all(isinstance(x, cp.Variable) and x.shape == rule.expr.shape for x in pair):
            yield pair[0], pair[1]


def _forms(
    rule: cp.Constraint, names: Mapping[int, str], caps: Mapping[int, Array], each: str, tx: int
) -> Iterator[tuple[Array, float]]:
    """``W`` (or its diagonal) and ``c`` of each entry that reads ``tr(W Q) <= c``.

    A variable of the user's own that stands alone on the right is taken at its ceiling.
    """
    if not isinstance(rule, Inequality | Equality | PSD) or not rule.expr.is_affine():
        return
    left = rule.expr
    ceiling: Array | float = 0.0
    if isinstance(rule, PSD):
        left = -cp.diag(left) if left.ndim == 2 else cp.Constant(0.0)
    elif isinstance(rule, Inequality) and isinstance(top := rule.args[1], cp.Variable):
        left, ceiling = (rule.args[0], caps[top.id]) if top.id in caps else (left, 0.0)
    used = {names.get(variable.id) for variable in left.variables()}
    whole = "covariance" in used
    if not used or used - {each, *_FOLLOWING[each]}:
        return

    def at(beam: Array) -> Array:
        powers = np.abs(beam) ** 2
        values: dict[str, Any] = {each: powers, "total_power": powers.sum()}
        values["covariance"] = np.outer(beam, beam.conj()) if whole else None
        point = Point({key: values.get(name) for key, name in names.items()}, {})
        return point.value(left).real + np.zeros(np.shape(ceiling))

    origin = at(np.zeros(tx))
    limits, beams = np.ravel(ceiling - origin), np.eye(tx)
    # Beams so strong that the limits vanish beside them, or a subtraction would leave rounding.
    size = 2.0 ** np.ceil(np.log2(np.abs(origin).max() or 1.0) / 2 + 40)

    def gain(beam: Array) -> Array:
        return np.ravel(at(size * beam) - origin) / size**2

    if whole and (tx > _MOST_PROBED or limits.size > tx**2):
        return
    diagonals = np.array([gain(beam) for beam in beams])
    cross = np.zeros((tx, tx, len(limits)), complex) if whole else None
    if cross is not None:
        for i, j in zip(*np.triu_indices(tx, 1), strict=True):
            real, imag = (gain(beams[i] + turn * beams[j]) for turn in (1, 1j))
            cross[i, j] = (real - 1j * imag - (1 - 1j) * (diagonals[i] + diagonals[j])) / 2
    for entry in np.flatnonzero(np.isfinite(limits)):
        own = diagonals[:, entry]
        if cross is not None and np.abs(upper := cross[..., entry]).max() > 1e-15 * abs(own).max():
            own = np.diag(own) + upper + adjoint(upper)
        yield own, float(limits[entry])
