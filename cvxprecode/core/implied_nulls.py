"""Power limits of zero that a user has written as functions, such as ``v.antenna_power[0] <= 0``.

A solver meets such a limit to 1e-9 in power, which is 3e-5 in amplitude, and that leak changes the
objective in its fifth digit. Once found, the limit is treated as a named one of zero is.
"""

from collections.abc import Mapping
from contextlib import suppress

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from ..checks import Array
from ..errors import Error
from ..numerics.linalg import adjoint, energy, ratio
from ..solving.solver import LOCK
from ..solving.violations import Point, comparison
from .design import Design
from .functions import Function, StandIns

_MOST_PROBED = 32  # antennas; a function of the whole covariance is evaluated tx² times


def implied_nulls(problem: Design) -> dict[str, tuple[Array, Array]]:
    """For each function with such limits: a mask of antennas, and orthonormal rows ``(n, tx)``."""
    functions = [item for item in problem.constraints if isinstance(item, Function)]
    if not functions or "signal" not in problem._offers:
        return {}
    if "_implied_nulls" not in vars(problem):
        one = problem._instance((0,) * len(problem._batch))
        measured = one._measure(**{name: np.ones(s, complex) for name, s in one._shapes.items()})
        measured.setdefault("covariance", one._covariance(measured["signal"]))
        found = {item.name: _nulls(item, measured) for item in functions}
        vars(problem)["_implied_nulls"] = {
            name: (off, rows) for name, (off, rows) in found.items() if off.any() or len(rows)
        }
    return vars(problem)["_implied_nulls"]


def leaks(problem: Design, measured: Mapping[str, Array]) -> dict[str, float]:
    """The amplitude that gets past each function's limits of zero, relative to the signal's."""
    total = max(measured["total_power"], 1e-4 * problem._typical_power)
    return {
        name: np.sqrt(
            ratio(measured["antenna_power"][off].sum() + energy(rows @ measured["signal"]), total)
        )
        for name, (off, rows) in implied_nulls(problem).items()
    }


def _nulls(function: Function, measured: Mapping[str, Array]) -> tuple[Array, Array]:
    tx = len(measured["antenna_power"])
    off, rows, stand_ins = np.zeros(tx, bool), np.zeros((0, tx)), StandIns(measured)
    with LOCK, suppress(Error):  # posing the function reports what is wrong with it
        for row in function.rows(stand_ins.variables):
            for weights in _weights(comparison(row.constraint), stand_ins, tx):
                values, vectors = np.linalg.eigh(weights)
                if isinstance(row.constraint, Equality) and values[-1] < -values[0]:
                    values = -values
                if values.min() < -1e-14 * values.max():
                    continue
                if np.count_nonzero(weights) == np.count_nonzero(weights.diagonal()):
                    off |= weights.diagonal() != 0
                else:
                    rows = np.vstack([rows, adjoint(vectors[:, values > 1e-13 * values.max()])])
    return off, rows


def _weights(rule: cp.Constraint, stand_ins: StandIns, tx: int) -> Array:
    """The matrix ``W`` of each entry that compares ``tr(W Q)`` with zero, for a covariance Q."""
    names = {v.id: v.name() for v, _ in stand_ins.known}
    used = {names.get(v.id) for v in rule.variables()}
    linear = isinstance(rule, Inequality | Equality) and rule.expr.is_affine()
    if not linear or not used <= {"antenna_power", "total_power", "covariance"}:
        return np.zeros((0, tx, tx))

    def at(beam: Array) -> Array:
        powers = np.abs(beam) ** 2
        values = {
            "antenna_power": powers,
            "total_power": powers.sum(),
            "covariance": np.outer(beam, beam.conj()),
        }
        point = Point({key: values.get(name) for key, name in names.items()}, {})
        return np.ravel(point.value(rule.expr).real)

    zero, beams = at(np.zeros(tx)) == 0, np.eye(tx)
    if not zero.any() or ("covariance" in used and tx > _MOST_PROBED):
        return np.zeros((0, tx, tx))
    diagonals = np.array([at(beam)[zero] for beam in beams])
    weights = diagonals.T[:, None] * beams.astype(complex)
    if "covariance" in used:
        for i, j in zip(*np.triu_indices(tx, 1), strict=True):
            real, imag = (
                at(beams[i] + turn * beams[j])[zero] - diagonals[i] - diagonals[j]
                for turn in (1, 1j)
            )
            weights[:, i, j], weights[:, j, i] = (real - 1j * imag) / 2, (real + 1j * imag) / 2
    return weights
