"""How much of each limit a design uses, and how much it leaves. All of it is for one instance."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, Zero

from ..checks import Array
from ..numerics.linalg import adjoint, energy, ratio
from ..solving.formulation import UNNAMED
from ..solving.solver import LOCK
from .constraints import Constraint, MinRate, PeakAmplitude, PerUserPower, PowerLimit
from .design import Design
from .functions import Function, StandIns

_FAINT = 2.0**-60  # an amplitude at which interference is nothing beside the noise


def limit_key(item: Constraint) -> str | None:
    """The argument of a constraint that holds its limit, if it has one."""
    return item._limit_field if item._limit_field in item._readers else None


def is_floor(item: Constraint) -> bool:
    """Whether a constraint holds its quantity from below."""
    return limit_key(item) not in ("limit", None)


def used(item: Constraint, problem: Design, measured: Mapping[str, Array]) -> Array | None:
    """The level that each entry of a named constraint's limit is compared with."""
    if hasattr(item, "_used"):
        return np.atleast_1d(item._used(problem, measured))
    if isinstance(item, PowerLimit):
        if "signal" not in problem._offers:
            return np.atleast_1d(measured["total_power"])
        if (antennas := item._antennas(problem._signal_shape[1])) is not None:
            return antennas @ measured["antenna_power"]
        signal = measured["signal"]
        return np.atleast_1d(energy(item._operator(problem) @ signal.reshape(-1, signal.shape[-1])))
    if isinstance(item, PeakAmplitude):
        return np.abs(measured["precoder"]).max(keepdims=True).ravel()
    if isinstance(item, PerUserPower):
        return measured["powers"]
    return measured["rates"] if isinstance(item, MinRate) else None


def of_named(item: Constraint, problem: Design, measured: Mapping[str, Array]) -> Array | None:
    """The unused part of each entry of a limit. It is negative where the limit is broken."""
    if (level := used(item, problem, measured)) is None:
        return None
    if isinstance(item, PeakAmplitude):
        return item.limit - np.abs(measured["precoder"])
    return level - item._limits(problem) if is_floor(item) else item._limits(problem) - level


def of_targets(sinr: Callable[[Array], Any], targets: Any, precoder: Array, best: Array) -> Array:
    """The slack of SINR targets, in the form in which the Lagrangian has them.

    That form is ``signal - target * (interference + noise) >= 0``. Its slack is divided by the
    interference and noise at the optimum ``best``, so that it is in units of SINR.
    """

    def disturbance(beams: Array) -> Array:
        # Interference and noise over noise: the SINR that the beams lose to interference.
        return ratio(sinr(_FAINT * beams) / _FAINT**2, sinr(beams), 1.0)

    return (sinr(precoder) - targets) * ratio(disturbance(precoder), disturbance(best), 1.0)


def of_function(item: Function, problem: Design, measured: Mapping[str, Array]) -> list[Any]:
    """The slack of each cvxpy constraint that a user's function returns."""
    if "signal" in measured:
        measured = {"covariance": problem._covariance(measured["signal"]), **measured}
    with LOCK:
        rows = item.rows((stand_ins := StandIns(measured)).variables)
        for variable, value in stand_ins.known:
            variable.save_value(value)
        return _of_rules([row.constraint for row in rows], {v.id for v, _ in stand_ins.known})


def of_model(problem: Design, precoder: Array) -> dict[str, list[Any]]:
    """The slack of the constraints in a user's own model, by their names."""
    with LOCK:
        model = problem._model()
        given = model.quantity("precoder")
        known = {given.id} if isinstance(given, cp.Variable) else set()
        if known:
            given.save_value(precoder.real if given.is_real() else precoder)
        groups = {name: [row.constraint] for name, row in model.limits.items()}
        groups[UNNAMED] = model.constraints
        return {name: _of_rules(rules, known) for name, rules in groups.items() if rules}


def _of_rules(rules: Iterable[cp.Constraint], known: set[int]) -> list[Any]:
    """``None`` stands for a slack that depends on a variable of the user's own."""
    with np.errstate(all="ignore"):
        return [
            _of_rule(rule) if {v.id for v in rule.variables()} <= known else None for rule in rules
        ]


def _of_rule(rule: cp.Constraint) -> Any:
    if isinstance(rule, Equality | Zero):
        return np.zeros(rule.shape)
    if isinstance(rule, Inequality):
        return -np.real(rule.expr.value)
    if isinstance(rule, NonNeg):
        return np.real(rule.expr.value)
    if isinstance(rule, PSD):
        return Margin((rule.expr.value + adjoint(rule.expr.value)) / 2)
    if isinstance(rule, SOC):
        top, inside = (np.asarray(arg.value) for arg in rule.args)
        return top - np.linalg.norm(inside, axis=rule.axis if inside.ndim == 2 else None)
    return None


class Margin:
    """The slack of a matrix inequality: the matrix that has to be positive semidefinite."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
