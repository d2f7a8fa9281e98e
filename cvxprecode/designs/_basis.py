"""The coordinates in which a transmit covariance is solved for."""

import numpy as np

from ..checks import Array
from ..core import nulls
from ..core.constraints import AntennasOff, InterferenceLimit, PowerLimit, TotalPower
from ..core.problem import Problem
from ..numerics.linalg import adjoint


def scaled_basis(problem: Problem, power: float, heard: Array | None = None) -> Array:
    """Orthogonal columns that obey the nulls, each as long as the power limits allow.

    On this basis a covariance is of order one however tight a limit is, so the solver's absolute
    accuracy becomes relative to each limit. If nothing may be sent, there is one column of zeros.

    Args:
        heard: The rows through which the objective sees the signal. Directions that reach no
            receiver are then left out, unless a constraint could have a use for them. Each row
            keeps one direction, even a row of zeros.
    """
    allowed, tx = nulls.allowed_basis(problem), problem._signal_shape[1]
    if not allowed.size:
        return np.zeros((tx, 1))
    receivers, rows = [], [np.eye(tx) / np.sqrt(power)]
    for item in problem.constraints:
        if isinstance(item, PowerLimit) and (held := (limits := item._limits(problem)) > 0).any():
            if (antennas := item._antennas(tx)) is None:
                receivers.append(item._operator(problem) / np.sqrt(limits))
            else:
                rows.append(np.diag(np.sqrt((1 / limits[held]) @ antennas[held])))
    if heard is not None and basis_size(problem, len(heard)) < allowed.shape[1]:
        allowed = allowed @ np.linalg.qr(adjoint(np.vstack([*receivers, heard]) @ allowed))[0]
    _, singular, right = np.linalg.svd(np.vstack(rows + receivers) @ allowed, full_matrices=False)
    return allowed @ adjoint(right) / singular


def basis_size(problem: Problem, heard: int) -> int:
    """The most columns that ``scaled_basis`` has, given so many rows."""
    tx, blind = problem._signal_shape[1], TotalPower | InterferenceLimit | AntennasOff
    if problem._penalties or not all(isinstance(item, blind) for item in problem.constraints):
        return tx
    protected = [c for c in problem.constraints if isinstance(c, InterferenceLimit) and c.limit]
    return min(tx, heard + sum(len(item._operator(problem)) for item in protected))
