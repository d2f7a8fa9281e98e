"""Tell which of a user's functions change when a column of the precoder is turned in phase.

The SINR cones fix each column's phase. That loses nothing if no function notices.
"""

from functools import cached_property
from typing import Any, ClassVar, Literal

import cvxpy as cp
import numpy as np
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import SOC, Equality, Zero

from ...core.functions import Function
from ...solving.formulation import UnavailableError, Variables
from ...solving.solver import LOCK
from .sinr_design import SINRDesign

_OF_MAGNITUDES = (cp.abs, Pnorm, cp.norm1, cp.norm_inf, cp.quad_over_lin, Zero)


class FixedPhaseDesign(SINRDesign):
    """A design whose convex model fixes the phase of each user's signal."""

    _searches_batches: ClassVar = True

    @cached_property
    def _set_aside(self) -> list[str]:
        """Also the functions that notice a phase, for which that model is only a restriction."""
        names = self._not_convex
        return names + _phase_dependent(self, [f for f in self._functions if f.name not in names])

    @property
    def _needs_covariances(self) -> bool:
        """Whether something that was added is convex in the covariances alone, if at all."""
        return bool(self._not_convex)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        if route == "closed_form":
            return super()._memory(route)
        users, tx = self.channel.shape[-2:]
        # The users' cones touch every column, so the solver's factor is dense in their variables.
        return 6000.0 * users**2 * tx + 100.0 * (users * min(users, tx)) ** 2 + 100.0 * tx**2


def _phase_dependent(problem: SINRDesign, functions: list[Function]) -> list[str]:
    """The names of the functions that are not shown to ignore the columns' phases."""
    tx, users = problem._shapes["precoder"]
    shapes = {"antenna_power": (tx,), "total_power": (), "powers": (users,)}

    def make(name: str) -> cp.Expression:
        if name == "covariance":
            raise UnavailableError(
                "v.covariance is not convex here. State it on v.precoder, or on sum(v.covariances)."
            )
        if name == "response":
            return problem._matrix.reshape(-1, users, tx)[0] @ precoder
        return precoder if name == "precoder" else cp.Variable(shapes[name], nonneg=True)

    def nodes(item: Function) -> list[Any]:
        v = Variables(make, ["precoder", "response", *shapes])
        return (
            [item.term(v)] if item in problem._penalties else [r.constraint for r in item.rows(v)]
        )

    with LOCK:
        precoder = cp.Variable((tx, users), complex=True)
        return [item.name for item in functions if not _all_ignore(nodes(item), precoder)]


def _all_ignore(nodes: list[Any], precoder: cp.Variable) -> bool:
    return all(_ignores(node, precoder) for node in nodes)


def _ignores(node: Any, precoder: cp.Variable) -> bool:
    """Whether the precoder enters only through magnitudes of linear maps of single columns."""
    if not any(variable is precoder for variable in node.variables()):
        return True
    if node is precoder:
        return False
    args = list(node.args)
    if isinstance(node, cp.sigma_max | cp.normNuc) and args[0] is precoder:
        return True
    if isinstance(node, Equality) and _turns(node.expr, precoder):
        return True
    if isinstance(node, SOC) and _turns(args[1], precoder):
        del args[1]
    elif isinstance(node, _OF_MAGNITUDES) and _turns(args[0], precoder):  # noqa: SIM114
        del args[0]
    elif isinstance(node, QuadForm) and _turns(args[0], precoder, columns=1):
        del args[0]
    return _all_ignore(args, precoder)


def _turns(node: cp.Expression, precoder: cp.Variable, columns: float = np.inf) -> bool:
    """Whether each entry is complex-linear in one column, with so many columns in use at most.

    The map is affine, so a generic point settles both questions.
    """
    if not node.is_affine() or [variable.id for variable in node.variables()] != [precoder.id]:
        return False
    if any(parameter.value is None for parameter in node.parameters()):
        return False

    def at(value: Any) -> Any:
        precoder.value = value
        return np.asarray(node.value)

    tx, users = precoder.shape
    generic = np.random.default_rng(0).standard_normal((tx, users, 2)) @ [1, 1j]
    if at(0 * generic).any():
        return False
    used = np.array([at(generic * column) != 0 for column in np.eye(users)]).reshape(users, -1)
    if used.sum(axis=0).max() > 1 or used.any(axis=1).sum() > columns:
        return False
    return bool(np.allclose(at(1j * generic), 1j * at(generic), rtol=1e-12, atol=0))
