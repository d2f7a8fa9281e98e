"""A tuned variable for the FIR designs: the filter on the singular vectors of Γ.

A solver cannot find a filter that has to be huge along a few weak modes of Γ, and would not
notice that it had failed. On a basis in which every mode is as strong, it can.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...numerics.linalg import adjoint, significant
from ...solving.formulation import Formulation, variable


def filter_variable(
    gamma: Array, streams: int, damping: float = 0.0
) -> tuple[cp.Expression, cp.Expression]:
    """F as a cvxpy variable, and ΓF. ``damping`` is the gain below which a mode is unused."""
    shape = (gamma.shape[1], streams)
    gains = np.hypot(np.linalg.svd(gamma, compute_uv=False), damping)
    if gains[-1] * 1e3 >= gains[0]:
        stacked = variable(shape, 1 / (gains[0] or 1.0), name="precoder", complex=True)
        return stacked, gamma @ stacked
    left, singular, right = np.linalg.svd(gamma)
    rank = significant(singular, max(gamma.shape)).sum()
    lengths = np.full(shape[0], 1 / gains[0])
    lengths[:rank] = 1 / gains[:rank]
    return on_modes(left, singular[:rank], right, lengths, streams)


def on_modes(
    left: Array, singular: Array, right: Array, lengths: Array, streams: int
) -> tuple[cp.Expression, cp.Expression]:
    """F and ΓF on Γ's singular vectors, each so long. Those beyond ``singular`` have no gain."""
    rank, reach = len(singular), np.zeros((len(left), len(right)), complex)
    reach[:, :rank] = left[:, :rank] * (singular * lengths[:rank])
    weights = variable((len(right), streams), name="precoder", complex=True)
    return (adjoint(right) * lengths) @ weights, reach @ weights


def filter_model(
    cost: cp.Expression,
    stacked: cp.Expression,
    shape: tuple[int, ...],
    *rules: cp.Constraint,
    **more: Any,
) -> Formulation:
    """The model that minimises a cost over the stacked taps of a precoder of that shape."""
    return Formulation(
        cp.Minimize(cost),
        rules,
        signal=stacked,
        precoder=lambda: cp.reshape(stacked, shape, order="C"),
        **more,
    )


def row_space_model(
    gamma: Array,
    cost: Callable[[cp.Expression, cp.Expression], cp.Expression],
    shape: tuple[int, ...],
    damping: float,
) -> Formulation:
    """A smaller model, for a cost of F and ΓF that sees F only through the norms of its columns.

    A part of F that Γ maps to zero only adds to such a cost. Without constraints it is left out,
    and the solver takes half the time.
    """
    basis, triangle = np.linalg.qr(adjoint(gamma))
    weights, response = filter_variable(adjoint(triangle), shape[-1], damping)
    return Formulation(
        cp.Minimize(cost(weights, response)),
        recover=lambda: {"precoder": (basis @ weights.value).reshape(shape)},
    )
