"""Coordinates in which a signal or covariance within its power limits is of order one."""

import numpy as np

from ..checks import Array
from ..core import nulls
from ..core.constraints import AntennasOff, InterferenceLimit, PowerLimit, TotalPower
from ..core.design import Design
from ..core.implied_limits import implied_limits
from ..errors import SolverError
from ..numerics.linalg import adjoint, energy


def scaled_basis(problem: Design, power: float, heard: Array | None = None) -> Array:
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
    antennas, receivers = limit_maps(problem)
    if heard is not None and basis_size(problem, len(heard)) < allowed.shape[1]:
        allowed = allowed @ np.linalg.qr(adjoint(np.vstack([*receivers, heard]) @ allowed))[0]
    return ellipsoid(allowed, [np.eye(tx) / np.sqrt(power), *antennas, *receivers])


def limit_maps(problem: Design, *, shared: bool = False) -> tuple[list[Array], list[Array]]:
    """Maps of the signal whose outputs the power limits hold near one: antennas', receivers'.

    Args:
        shared: Size the antennas' maps for a signal that uses all of them, not for one antenna.
    """
    by_antenna, receivers = [], []
    for item in problem.constraints:
        if isinstance(item, PowerLimit) and (held := (limits := item._limits(problem)) > 0).any():
            if (antennas := item._antennas(problem._signal_shape[1])) is None:
                receivers.append(item._operator(problem) / np.sqrt(limits))
            else:
                weights = (1 / limits[held]) @ antennas[held] / (len(limits) if shared else 1)
                by_antenna.append(np.diag(np.sqrt(weights)))
    # A user's functions come too, with a weight that adds at most a tenth to the total output.
    tight = [rows for one in implied_limits(problem).values() for rows in one.tight]
    diagonals = []
    for rows in tight:
        if (np.count_nonzero(rows, axis=1) == 1).all():
            diagonals.append(energy(rows, 0))
        else:
            receivers.append(rows / np.sqrt(10 * len(tight)))
    if diagonals:
        by_antenna.append(np.diag(np.sqrt(sum(diagonals) / (10 * len(tight)))))
    return by_antenna, receivers


def ellipsoid(basis: Array, maps: list[Array]) -> Array:
    """The span of orthonormal columns, on the axes of the set where the maps' output is one."""
    stacked = np.vstack(maps)
    _, singular, right = np.linalg.svd(stacked @ basis, full_matrices=False)
    with np.errstate(all="ignore"):
        axes = basis @ adjoint(right) / singular
        outputs = np.sqrt(energy(stacked @ axes, 0))
    # The proof takes each output to be one. Where rounding decides it, a bound could be false.
    if not ((outputs > 0.1) & (outputs < 10)).all():
        raise SolverError(
            "A power limit is so far below the others, by about 30 decades or more, that it is "
            "lost in the rounding of double precision. Give it as 0, which is met exactly."
        )
    return axes


def basis_size(problem: Design, heard: int) -> int:
    """The most columns that ``scaled_basis`` has, given so many rows."""
    tx, blind = problem._signal_shape[1], TotalPower | InterferenceLimit | AntennasOff
    if problem._penalties or not all(isinstance(item, blind) for item in problem.constraints):
        return tx
    protected = [c for c in problem.constraints if isinstance(c, InterferenceLimit) and c.limit]
    return min(tx, heard + sum(len(item._operator(problem)) for item in protected))
