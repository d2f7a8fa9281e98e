"""The covariances of precoders with orthonormal columns: their hull, and when there are none."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.constraints import PowerLimit
from ...core.design import Design
from ...errors import InfeasibleError
from ...numerics.linalg import adjoint
from ...solving.formulation import variable
from ...solving.tolerance import TOLERANCE


def leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The ``count`` largest eigenvalues of Hermitian matrices, falling, and their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    return values[..., ::-1][..., :count], vectors[..., ::-1][..., :count]


def projector_hull(lengths: Array, rank: int) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The real form of a complex Q with 0 ⪯ Q ⪯ I and trace ``rank``, and those rules.

    ``lengths`` are the amplitudes that the limits allow along each coordinate. If only ``rank``
    of them are long, the feasible set is a sliver around the projector on those. So Q is that
    projector plus a change, each of whose entries is scaled by the size that it can have.
    """
    order = np.argsort(-lengths, kind="stable")
    used = np.tile(np.isin(np.arange(len(lengths)), order[:rank]), 2)
    centre = np.diag(used.astype(float))
    if used.all():
        scale = variable((), name="covariance")
        return scale * centre, [scale == 1]
    sizes = np.tile(np.minimum(lengths / lengths[order[rank - 1]], 1.0), 2)
    room = np.where(used, sizes[order[rank]], 1.0)  # the same, for I - Q
    reach = np.where(np.outer(used, used), np.outer(room, room), np.outer(sizes, sizes))
    change = variable(centre.shape, name="covariance", symmetric=True)
    rules = [
        centre + cp.multiply(reach / np.outer(sizes, sizes), change) >> 0,
        np.eye(len(used)) - centre - cp.multiply(reach / np.outer(room, room), change) >> 0,
        cp.trace(cp.multiply(reach / room.min() ** 2, change)) == 0,
    ]
    return centre + cp.multiply(reach, change), rules


def check_room(problem: Design, streams: int) -> None:
    """Raise if the nulls, or one protected receiver, rule out ``streams`` orthonormal columns."""

    def room(items: Sequence[object]) -> int:
        return int(nulls.allowed_basis(problem._with(_constraints=tuple(items))).shape[1])

    limits = list(problem.constraints)
    if room(limits) < streams:
        for item in list(limits):
            if room(rest := [other for other in limits if other is not item]) < streams:
                limits = rest
        names = [item.name for item in limits]
        raise InfeasibleError(
            f"Under {' and '.join(names)} there is room for {room(limits)} of the {streams} "
            "streams. Drop a null, or use fewer streams.",
            names,
        )
    for item in (one for one in limits if isinstance(one, PowerLimit)):
        if item._antennas(problem._signal_shape[1]) is None and item.limit:
            operator = item._operator(problem)
            leaks = np.linalg.eigvalsh(adjoint(operator) @ operator)
            least = float(leaks[:streams].sum())
            if least > item.limit * (1 + TOLERANCE) + 1e-13 * leaks[-1]:
                raise InfeasibleError(
                    f"{item.name} cannot be met: any precoder with {streams} orthonormal columns "
                    f"gives that receiver at least {least:.7g}. Raise the limit from "
                    f"{item.limit:.4g}, or use fewer streams.",
                    [item.name],
                    {item.name: least - item.limit},
                )
