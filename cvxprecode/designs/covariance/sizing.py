"""Choose the smallest model of a covariance that holds a problem's constraints."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Literal, TypeAlias

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.constraints import InterferenceLimit, MinReceivedPower, PeakAmplitude, PowerLimit
from ...core.design import Design
from ...core.runner import pose
from ...limits import check_memory
from ...numerics.linalg import adjoint, significant
from ...solving.formulation import Formulation, UnavailableError
from ...solving.solver import LOCK
from ..coordinates import ellipsoid, limit_maps
from .spaces import CrossSpace, Space, outputs_per_cone

Form: TypeAlias = Literal["span", "cross", "whole"]
"""How much of the covariance a model holds.

"span" is its part in the span of the channels, which is all that matters unless the antennas are
told apart. "cross" is a ``CrossSpace``, which has each antenna's power too. "whole" has it all.
"""

_SMALL = 8  # antennas, up to which the whole covariance is as quick as anything
_READABLE = 64  # antennas, up to which the whole covariance fits in the default memory


def smallest_form(problem: Design, rows: int) -> Form:
    """The form to solve, for an objective that sees each covariance through ``rows`` rows."""
    tx, used = problem._signal_shape[1], quantities_used(problem)
    if used & {"covariance", "covariances"}:
        return "whole"
    if "antenna_power" not in used:
        return "span"
    cheaper = solver_bytes(problem, "cross", rows) < solver_bytes(problem, "whole", rows) / 2
    return "cross" if tx > _SMALL and cheaper else "whole"


def exported_form(problem: Design, smallest: Form) -> Form:
    """The form for ``model()``: one with ``v.covariance``, unless the array is too large."""
    return "whole" if problem._signal_shape[1] <= _READABLE else smallest


def check_whole(problem: Design, needed: float) -> None:
    """Refuse to fall back on the whole covariance if it needs too many bytes."""
    check_memory(
        needed,
        f"The whole covariance of this {type(problem).__name__}",
        "It is needed because the constraints ask for power that the receiver has no use for. "
        "Loosen the lower limits on power, or use fewer antennas.",
    )


def quantities_used(problem: Design) -> set[str]:
    """The quantities of ``v`` that the constraints, the penalties and the objective read."""
    tx, used = problem._signal_shape[1], set()
    limits = [item for item in problem.constraints if isinstance(item, PowerLimit)]
    for item in limits:
        if (antennas := item._antennas(tx)) is not None:
            held = antennas[item._limits(problem) > 0]
            used |= set() if held.all() else {"antenna_power"}
    if any(isinstance(item, PeakAmplitude) for item in problem.constraints):
        used.add("antenna_power")

    def stand_in(name: str, shape: tuple[int, ...]) -> Any:
        used.add(name)
        if name == "covariances":
            return [cp.Variable(shape, name, complex=True) for _ in problem._columns]
        return cp.Variable(shape, name, **{"complex" if len(shape) > 1 else "nonneg": True})

    shapes: dict[str, tuple[int, ...]] = {"covariance": (tx, tx), "antenna_power": (tx,)}
    shapes["total_power"] = ()
    if users := len(problem._columns):
        shapes |= {"powers": (users,), "rates": (users,), "covariances": (tx, tx)}
    lazy: dict[str, Any] = {name: partial(stand_in, name, shapes[name]) for name in shapes}
    floors = [item for item in problem.constraints if isinstance(item, MinReceivedPower)]
    with LOCK, suppress(UnavailableError):  # an objective in the precoder reads none of these
        model = Formulation((cp.Minimize if problem._sense > 0 else cp.Maximize)(0), **lazy)
        pose(problem, model, [item.name for item in (*limits, *floors)], relax=True)
    return used


def make_space(
    problem: Design,
    form: Form,
    channel: Array,
    power: float,
    *,
    allowed: Array | None = None,
    spare: int = 0,
) -> Space:
    """A covariance that obeys the nulls, in coordinates that the other limits hold near one.

    Args:
        channel: The rows through which the objective sees the signal.
        power: The expected total power.
        allowed: Orthonormal columns that the signal must lie on. The default is what the power
            limits of zero leave free.
        spare: How many directions that reach no receiver the "span" should keep.
    """
    tx, receivers, floors = problem._signal_shape[1], _receivers(problem), _floors(problem)
    allowed = nulls.allowed_basis(problem) if allowed is None else allowed
    if not allowed.size:
        return Space(np.zeros((tx, 1)), receivers, floors, 1.0)
    if form == "span":
        # A function may ask for more total power than the receivers have a use for.
        spare = spare or int(any(not isinstance(c, PowerLimit) for c in _added(problem)))
        rows = np.vstack([*receivers.values(), *floors.values(), channel, np.zeros((spare, tx))])
        if len(rows) < allowed.shape[1]:
            allowed = allowed @ np.linalg.qr(adjoint(rows @ allowed))[0]
    shared = form == "cross" or "powers" in problem._offers
    antennas, outputs = limit_maps(problem, shared=shared)
    basis = ellipsoid(allowed, [np.eye(tx) / np.sqrt(power), *antennas, *outputs])
    limits = [item._limits(problem) for item in problem.constraints if isinstance(item, PowerLimit)]
    reach = 1.0 + (len(limits) if shared else sum(map(len, limits)))
    whole = Space(basis, receivers, floors, reach)
    return CrossSpace.within(whole, channel) if form == "cross" else whole


def solver_bytes(problem: Design, form: Form, rows: int, free: int | None = None) -> float:
    """The memory that one covariance takes: a solver keeps a dense matrix for each cone.

    Args:
        rows: How many rows the objective sees the signal through.
        free: The dimension that the signal is confined to, if it is below tx.
    """
    tx, protected = problem._signal_shape[1], sum(map(len, _receivers(problem).values()))
    rows += sum(map(len, _floors(problem).values()))
    free, around = free or tx, 400.0 * tx**2  # for the bases
    if form == "cross":
        step = outputs_per_cone(rows := min(rows, free))
        entries = (rows + step) * (2 * (rows + step) + 1)
        return around + (tx + protected) / step * (100.0 * entries**2 + 3e3 * entries)
    size = free if form == "whole" else min(free, rows + protected + 1)
    return around + 320.0 * (size * (tx if form == "whole" else size)) ** 2


def _added(problem: Design) -> tuple[object, ...]:
    return *problem.constraints, *problem._penalties


def _receivers(problem: Design) -> Mapping[str, Array]:
    """The rows that give each protected receiver's power over its limit."""
    held = [c for c in problem.constraints if isinstance(c, InterferenceLimit) and c.limit]
    return {c.name: _fewest(c._operator(problem)) / np.sqrt(c.limit) for c in held}


def _floors(problem: Design) -> Mapping[str, Array]:
    """The rows that give a receiver's power over its floor."""
    held = [c for c in problem.constraints if isinstance(c, MinReceivedPower) and c.floor]
    return {c.name: _fewest(problem._received(c.channel)) / np.sqrt(c.floor) for c in held}


def _fewest(rows: Array) -> Array:
    """The fewest rows through which every signal has the same power as through these."""
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    kept = max(np.count_nonzero(significant(singular, max(rows.shape))), 1)
    return singular[:kept, None] * right[:kept]
