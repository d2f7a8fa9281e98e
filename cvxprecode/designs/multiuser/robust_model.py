"""RobustMinPower's models as a solver needs them: real, scaled, and in the span of the channels.

The textbook model has matrices of the array's size, and terms that differ by as much as the users'
gains. Neither is needed: a beam gains nothing outside the span of the users' and the protected
receivers' channels, unless a constraint tells the antennas apart, and an error there does no harm.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import PeakAmplitude
from ...numerics.linalg import energy, real_embedding
from ...numerics.rank import low_rank_factor
from ...numerics.widely import complex_covariance
from ...numerics.worst_sinr import worst_margin
from ...solving.formulation import Arrays, Formulation, Row, variable
from .target_design import TargetDesign


class _Scales(NamedTuple):
    """Beam ``k`` is ``√sizes[k] basis z``, and the real form of ``z`` gives user ``k`` the signal
    ``[e; 1] @ views[k] @ z`` for an error ``e`` of norm one, over its noise and interference."""

    basis: Array
    sizes: Array
    views: list[Array]
    noise: Array


def _scales(problem: TargetDesign, radii: Array, near: Array | None) -> _Scales:
    rows, targets = problem._over_noise, problem._targets
    alone = targets / (problem._reach - radii) ** 2
    powers = alone if near is None else np.maximum(energy(near, 0), alone)
    unwanted = 1 + radii**2 * (powers.sum() - powers)
    powers = np.maximum(powers, alone * unwanted)
    unwanted = np.maximum(unwanted, powers / alone)
    basis = problem._basis(float(powers.sum()))
    lengths = np.sqrt(energy(basis, 0))
    seen = rows @ basis
    views = [
        np.vstack([np.diag(np.tile(radius * lengths, 2)), np.append(row.real, -row.imag)]) / level**0.5
        for radius, row, level in zip(radii, seen, unwanted, strict=True)
    ]
    return _Scales(basis, powers / lengths.max() ** 2, views, 1 / unwanted)


def _s_lemma(form: cp.Expression, floor: Any) -> cp.Expression:
    """A matrix that can be made semidefinite if ``[e; 1]ᵀ form [e; 1] >= floor`` for ``‖e‖ <= 1``."""
    corner = np.diag(np.arange(form.shape[0]) == form.shape[0] - 1) * 1.0
    multiplier = variable((), name="multiplier", nonneg=True)
    return form + multiplier * (np.eye(len(corner)) - 2 * corner) - floor * corner


def relaxation(problem: TargetDesign, radii: Array, near: Array | None = None) -> Formulation:
    """The semidefinite relaxation, at the sizes of the precoder ``near``.

    Args:
        radii: Each user's, over the amplitude of its noise.
    """
    basis, sizes, views, noise = _scales(problem, radii, near)
    turn, columns = real_embedding(1j * np.eye(basis.shape[1])), real_embedding(basis)
    free = [variable((len(turn),) * 2, name="covariance", PSD=True) for _ in sizes]
    proper = [size * (one + turn @ one @ turn.T) for size, one in zip(sizes, free, strict=True)]
    rules = []
    for k, view in enumerate(views):
        margin = proper[k] / problem._targets[k] - sum(proper[:k] + proper[k + 1 :])
        form = view @ margin @ view.T
        rules.append(_s_lemma(form, noise[k]) >> 0 if radii[k] else form[-1, -1] >= noise[k])
    powers = cp.multiply(sizes, cp.hstack([energy(columns, 0) @ cp.diag(one) for one in free]))

    def covariance(real: Any) -> Any:
        return complex_covariance(columns @ real @ columns.T)

    def covariances() -> list[Any]:
        return [covariance(size * one) for size, one in zip(sizes, free, strict=True)]

    def recover() -> Arrays:
        factors = [low_rank_factor(one.value)[:, 0] for one in covariances()]
        return {"precoder": _topped_up(problem, radii, np.transpose(factors))}

    limits = {}
    for peak in (item for item in problem.constraints if isinstance(item, PeakAmplitude)):
        squares = cp.hstack([cp.real(cp.diag(one)) for one in covariances()])
        limits[peak.name] = Row(squares / peak.limit**2 <= 1, peak.limit, exponent=0.5)
    return Formulation(
        cp.Minimize(cp.sum(powers)),
        rules,
        limits=limits,
        unit=float(sizes.sum() * energy(basis, 0).max()),
        recover=recover,
        holds_nulls=True,
        covariance=lambda: covariance(sum(size * one for size, one in zip(sizes, free, strict=True))),
        covariances=covariances,
        powers=powers,
    )


def restriction(problem: TargetDesign, radii: Array, near: Array) -> Formulation:
    """A model in the precoder, in which each wanted ``w wᴴ`` is replaced by its tangent at ``near``."""
    basis, sizes, views, noise = _scales(problem, radii, near)
    half, users = basis.shape[1], len(sizes)
    turn = real_embedding(1j * np.eye(half))
    parts = variable((2 * half, users), name="precoder") @ np.diag(np.sqrt(sizes))
    anchor = np.linalg.pinv(basis) @ near
    anchor, met = np.vstack([anchor.real, anchor.imag]), variable(users, name="met")
    rules = []
    for k, view in enumerate(views):
        own = cp.hstack([parts[:, [k]], turn @ parts[:, [k]]])
        was = view @ np.column_stack([anchor[:, k], turn @ anchor[:, k]])
        cross = view @ own @ was.T
        form = (cross + cross.T - was @ was.T) / problem._targets[k]
        matrix = _s_lemma(form, noise[k] + met[k] - 1)
        if users > 1:
            others = parts[:, np.delete(np.arange(users), k)]
            leaks = view @ cp.hstack([others, turn @ others])
            matrix = cp.bmat([[matrix, leaks], [leaks.T, np.eye(leaks.shape[1])]])
        rules.append(matrix >> 0)
    # This says met >= 1. In a form that is not convex, a search may start from a point that misses it.
    rules.append(cp.maximum(met, -1e9) >= 1)
    precoder = basis @ (parts[:half] + 1j * parts[half:])
    return Formulation(
        cp.Minimize(cp.sum_squares(precoder)),
        rules,
        holds_nulls=True,
        precoder=precoder,
        powers=lambda: cp.sum_squares(precoder, axis=0),
    )


def _topped_up(problem: TargetDesign, radii: Array, precoder: Array) -> Array:
    """With the little more power that makes up for a solver's rounding."""
    margin = worst_margin(problem._over_noise, radii, precoder, problem._targets * (1 - 2e-7)).min()
    return precoder / np.sqrt(margin) if 0.99 < margin < 1 else precoder
