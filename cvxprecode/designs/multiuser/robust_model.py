"""RobustMinPower's models as a solver needs them: real, scaled, and in the span of the channels.

The textbook model has matrices of the array's size, and terms that differ by as much as the users'
gains. Neither is needed: a beam gains nothing outside the span of the users' and the protected
receivers' channels, unless a constraint tells the antennas apart, and an error there does no harm.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

from ...checks import Array
from ...core.constraints import InterferenceLimit, MinReceivedPower, PeakAmplitude
from ...core.runner import Runner
from ...numerics.linalg import energy, real_embedding
from ...numerics.rank import low_rank_factor
from ...numerics.widely import complex_covariance
from ...numerics.worst_sinr import worst_margin
from ...solving.formulation import Arrays, Draft, Formulation, Row, variable
from ...solving.nonconvex import Relaxed, relax
from ...solving.program import Posed
from ...solving.solver import LOCK
from ..coordinates import ellipsoid
from .target_design import TargetDesign


class _Scales(NamedTuple):
    """Real coordinates in which every term of the models is of order one.

    Attributes:
        basis: Beam ``k`` is ``basis @ x``, and the real form of ``x`` is ``axes[k] @ z``.
        views: With the error ``e``, in units of the radius, user ``k`` receives
            ``[e; 1] @ views[k] @ x``, relative to its expected interference and noise.
        noise: Each user's noise on that scale.
        power: The expected total power.
    """

    basis: Array
    axes: list[Array]
    views: list[Array]
    noise: Array
    power: float


def _scales(problem: TargetDesign, radii: Array, near: Array | None) -> _Scales:
    rows, targets = problem._whitened, problem._targets
    alone = targets / (problem._reach - radii) ** 2
    powers = alone if near is None else np.maximum(energy(near, 0), alone)
    unwanted = 1 + radii**2 * (powers.sum() - powers)
    powers = np.maximum(powers, alone * unwanted)
    if near is not None:
        unwanted = np.maximum(unwanted, np.abs(np.diag(rows @ near)) ** 2 / targets)
    basis = problem._basis(float(powers.sum()))
    lengths, seen = np.sqrt(energy(basis, 0)), rows @ basis / np.sqrt(unwanted)[:, None]
    views = [
        np.vstack([np.diag(np.tile(radius * lengths, 2)), np.append(row.real, -row.imag)])
        for radius, row in zip(radii / np.sqrt(unwanted), seen, strict=True)
    ]
    free, axes = np.eye(len(lengths)), []
    for user, size in enumerate(np.sqrt(powers) / lengths.max()):
        # At a high target a beam must all but miss the other users. Axes that show this make the
        # model dense, so the first attempt does without them.
        others = np.delete(seen, user, axis=0)
        own = size * free if near is None else ellipsoid(free, [free / size, others])
        axes.append(real_embedding(own))
    return _Scales(basis, axes, views, 1 / unwanted, float(powers.sum()))


def _s_lemma(form: cp.Expression, floor: Any) -> cp.Expression:
    """This can be made semidefinite if ``[e; 1]ᵀ form [e; 1] >= floor`` for all ``‖e‖ <= 1``."""
    corner = np.diag(np.arange(form.shape[0]) == form.shape[0] - 1) * 1.0
    multiplier = variable((), name="multiplier", nonneg=True)
    return form + multiplier * (np.eye(len(corner)) - 2 * corner) - floor * corner


def relaxation(
    problem: TargetDesign, radii: Array, near: Array | None = None
) -> tuple[Formulation, list[cp.Expression]]:
    """The semidefinite relaxation, at the sizes of the precoder ``near``.

    Args:
        radii: Each user's, over the amplitude of its noise.

    Returns:
        The model, and how fast each user's constraint loses its margin as the target rises.
    """
    basis, axes, views, noise, power = _scales(problem, radii, near)
    turn, columns = real_embedding(1j * np.eye(basis.shape[1])), real_embedding(basis)
    real = [own @ variable(own.shape, name="covariance", PSD=True) @ own.T for own in axes]
    proper = [one + turn @ one @ turn.T for one in real]  # the real forms of the complex matrices
    rules, losses = [], []
    for k, view in enumerate(views):
        margin = proper[k] / problem._targets[k] - sum(proper[:k] + proper[k + 1 :])
        form = view @ margin @ view.T
        rules.append(_s_lemma(form, noise[k]) >> 0 if radii[k] else form[-1, -1] >= noise[k])
        loss = view @ proper[k] @ view.T / problem._targets[k] ** 2
        losses.append(loss if radii[k] else loss[-1, -1])
    powers = cp.hstack([energy(columns, 0) @ cp.diag(one) for one in real])

    def covariances() -> list[Any]:
        return [complex_covariance(columns @ one @ columns.T) for one in real]

    def recover() -> Arrays:
        factors = [low_rank_factor(one.value)[:, 0] for one in covariances()]
        return {"precoder": _topped_up(problem, radii, np.transpose(factors))}

    def share(channel: Array, level: float) -> cp.Expression:
        """A received power over a level. On the antennas, a deep null would be lost in rounding."""
        seen = real_embedding(problem._received(channel) @ basis) / np.sqrt(level)
        return cp.sum(cp.multiply(seen.T @ seen, sum(real)))

    limits = {}
    for item in problem.constraints:
        if isinstance(item, InterferenceLimit) and item.limit:
            limits[item.name] = Row(share(item.channel, item.limit) <= 1, item._limits(problem))
        elif isinstance(item, MinReceivedPower) and item.floor:
            limits[item.name] = Row(-share(item.channel, item.floor) <= -1, item.floor)
        elif isinstance(item, PeakAmplitude):
            squares = cp.hstack([cp.real(cp.diag(one)) for one in covariances()])
            limits[item.name] = Row(squares / item.limit**2 <= 1, item.limit, exponent=0.5)
    model = Formulation(
        cp.Minimize(cp.sum(powers)),
        rules,
        limits=limits,
        unit=power,
        recover=recover,
        holds_nulls=True,
        covariance=lambda: complex_covariance(columns @ sum(real) @ columns.T),
        covariances=covariances,
        powers=powers,
    )
    return model, losses


def relaxed(problem: TargetDesign, runner: Runner, radii: Array, near: Array | None) -> Relaxed:
    """The relaxation solved, with the Lagrange multipliers of the targets among its own."""
    with LOCK:
        model, losses = relaxation(problem, radii, near)

    class WithTargets(Runner):
        """A target is not the constant of its matrix inequality, so the core cannot read it."""

        def prices(self, posed: Posed, of_rows: Callable[[Any], list[Any]]) -> Draft:
            draft, pairs = super().prices(posed, of_rows), zip(of_rows(None), losses, strict=True)
            each = np.array([max(np.sum(dual * loss.value), 0.0) for dual, loss in pairs])
            targets = {"sinr": each if np.ndim(problem.sinr) else each.sum()}
            return dataclasses.replace(draft, prices=targets | dict(draft.prices))

    return relax(WithTargets(problem, runner.settings), model)


def restriction(problem: TargetDesign, radii: Array, near: Array) -> Formulation:
    """A model in the precoder, with each wanted ``w wᴴ`` replaced by its tangent at ``near``."""
    basis, axes, views, noise, _ = _scales(problem, radii, near)
    half, users = basis.shape[1], len(axes)
    turn = real_embedding(1j * np.eye(half))
    parts = variable(2 * half * users, name="precoder")
    parts = cp.reshape(scipy.linalg.block_diag(*axes) @ parts, (2 * half, users), order="F")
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
    # This says met >= 1. The search gives slack only to constraints that are not convex, and with
    # slack it can start from a point that misses the targets.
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
    margin = worst_margin(problem._whitened, radii, precoder, problem._targets * (1 - 2e-7)).min()
    return precoder / np.sqrt(margin) if 0.99 < margin < 1 else precoder
