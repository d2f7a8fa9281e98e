"""The mean squared error as a convex function of the transmit covariance."""

from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...solving.formulation import variable


def least_error(
    variances: Array, gains: Array, directions: Array
) -> tuple[cp.Expression, list[cp.Constraint], list[cp.Expression], float]:
    """The error as a convex function of a full transmit covariance Q.

    With A the whitened channel, white symbols that fill its modes have the error
    δ tr (I + A Q Aᵀ)⁻¹. In general each set of equal δ has its own part Qₖ of Q, is received on a
    subspace with the projector Θₖ, and has the error δₖ tr Θₖ (Θₖ + A Qₖ Aᵀ)⁻¹ Θₖ. Letting the Θₖ
    range over their convex hull gives a lower limit, which is attained under the budget alone.

    Args:
        gains: The squared singular values of A.
        directions: Its right singular vectors. They only serve as coordinates.

    Returns:
        The error, its rules, the parts of Q, and the error's rough size.
    """
    modes = int(np.count_nonzero(gains))
    used = min(len(variances), modes)
    unit = float(variances[used:].sum())
    cost: cp.Expression = cp.Constant(unit)
    if not used:
        return cost, [], [], unit
    # Sizes that only condition the program: each mode's power, 1 + SNR and part in a projector.
    shares = rough_shares(np.ones(len(gains)), gains, used)
    levels = 1 + (gains * shares)[:modes]
    weakest = levels[used - 1]
    presence = np.minimum(levels / weakest, 1.0)
    spread = directions * np.sqrt(shares)
    receive = np.eye(modes, len(gains)) * np.sqrt(gains * shares / (1 + gains * shares))
    shrink = np.diag(np.sqrt(presence / levels))

    groups, parts = equal_groups(variances[:used]), []
    subspaces, rules = _subspaces([count for _, count in groups], presence)
    for (variance, count), subspace in zip(groups, subspaces, strict=True):
        part = variable((len(gains),) * 2, name="covariance", PSD=True)
        error = variable((modes, modes), name="error", symmetric=True)
        side = subspace @ (np.sqrt(weakest) * shrink)
        received = shrink @ subspace @ shrink + receive @ part @ receive.T
        rules.append(cp.bmat([[error, side], [side.T, received]]) >> 0)
        cost = cost + variance / weakest * cp.trace(np.diag(presence) @ error)
        unit += variance / weakest * count
        parts.append(spread @ part @ spread.T)
    return cost, rules, parts, unit


def equal_groups(variances: Array) -> list[tuple[float, int]]:
    """The distinct values among falling variances, and how often each occurs."""
    starts = np.flatnonzero(variances[1:] < variances[:-1] * (1 - 1e-10)) + 1
    return [(float(each[-1]), len(each)) for each in np.split(variances, starts) if len(each)]


def _subspaces(ranks: list[int], sizes: Array) -> tuple[list[Any], list[cp.Constraint]]:
    """The convex hull of orthogonal projectors with these ranks, each over ``√(sizes sizesᵀ)``."""
    # If the ranks fill the space, the last takes what is left: an inequality has no interior.
    side = len(sizes)
    free = ranks[:-1] if sum(ranks) == side else ranks
    found: list[Any] = [variable((side, side), name="subspace", PSD=True) for _ in free]
    if not found:
        return [np.eye(side)], []
    rules = [cp.trace(np.diag(sizes) @ one) == rank for one, rank in zip(found, free, strict=True)]
    rest = np.eye(side) - cp.multiply(np.sqrt(np.outer(sizes, sizes)), sum(found))
    return [*found, rest][: len(ranks)], [*rules, rest >> 0]


def rough_shares(variances: Array, snr: Array, used: int) -> Array:
    """The order of magnitude of each mode's share of the power: a strong mode needs little."""
    needs = np.sqrt(variances / np.maximum(snr, 1.0))
    return np.minimum(needs / needs[:used].max(), 1.0)
