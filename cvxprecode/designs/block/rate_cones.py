"""A rate in cvxpy, in forms whose cones stay of order one at any SINR."""

import math

import cvxpy as cp
import numpy as np
import scipy.special

from ...checks import Array
from ...solving.formulation import Formulation, Row, norm, variable


def rate_model(
    most: Array, best: Array, isi: Array, noise: Array, weights: Array, power: float, faint: float
) -> Formulation:
    """SumRate in units of the ``most`` power that each user can have, and its ``best`` SINR there.

    The rate of a user whose best SINR is below ``faint`` is a quadrature, not a logarithm.
    """
    unwanted = isi * most + noise
    q = variable(len(most), name="power", nonneg=True)
    u, reachable = saturating(q, noise / unwanted, isi * most / unwanted)
    powers, (rates, rules) = cp.multiply(most, q), rates_of(u, best, best < faint)
    return Formulation(
        cp.Maximize(weights @ rates),
        [reachable, *rules],
        limits={"power": Row(cp.sum(powers) / power <= 1, power)},
        unit=float(np.max(weights * np.log1p(best)) / np.log(2)) or 1.0,
        powers=powers,
        rates=rates,
        total_power=cp.sum(powers),
    )


def tangent_model(most: Array, slopes: Array, weights: Array, power: float) -> Formulation:
    """A relaxation in which each rate keeps the slope that it has at zero power.

    It is linear, so its bound is exact where next to nothing is sent.
    """
    q, share = (variable(len(most), name=name, nonneg=True) for name in ("power", "share"))
    powers, rates = cp.multiply(most, q), cp.multiply(slopes * most, share)
    return Formulation(
        cp.Maximize(weights @ rates),
        [share <= q, cp.sum(powers) <= power],
        powers=powers,
        rates=rates,
        total_power=cp.sum(powers),
    )


def saturating(
    x: cp.Expression, clear: Array | float, smeared: Array
) -> tuple[cp.Expression, cp.Constraint]:
    """A variable ``0 <= y <= x / (clear + smeared * x)``, and the constraint that holds it.

    The usual form, with the reciprocal of the denominator, loses every digit if ``smeared`` is
    small. This is ``clear * y + clear * smeared * y² / (1 - smeared * y) <= x``, a rotated cone.
    """
    y = variable(x.size, name="share", nonneg=True)
    spare, room = x - cp.multiply(clear, y), 1 - cp.multiply(smeared, y)
    pair = cp.vstack([cp.multiply(2 * np.sqrt(clear * smeared), y), spare - room])
    return y, norm(pair, axis=0) <= spare + room


def rates_of(
    u: cp.Expression, best: Array, faint: Array
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """``log₂(1 + best * u)`` for ``u`` from 0 to 1, and the constraints that it needs.

    The logarithm's own cone loses digits at a low SINR, so ``faint`` users get a quadrature.
    """
    parts: list[cp.Expression] = []
    rules: list[cp.Constraint] = []
    if not faint.all():
        size, share = best[~faint], u[np.flatnonzero(~faint)]
        parts.append(
            cp.log(1 / (1 + size) + cp.multiply(size / (1 + size), share)) + np.log1p(size)
        )
    if faint.any():
        size, share = best[faint], u[np.flatnonzero(faint)]
        nodes, weights = _radau(size.max())
        mean = (1 - weights.sum()) * share
        for node, weight in zip(nodes, weights, strict=True):
            term, rule = saturating(share, 1.0, node * size)
            mean = mean + weight * term
            rules.append(rule)
        parts.append(cp.multiply(size, mean))
    return cp.hstack(parts)[np.argsort(np.argsort(faint, kind="stable"))] / np.log(2), rules


def _radau(largest: float) -> tuple[Array, Array]:
    """The Gauss-Radau rule for ``log(1 + x) = ∫₀¹ x / (1 + t x) dt``, less its node at ``t = 0``.

    It never understates the logarithm, so a model's bound still holds. For ``x`` up to
    ``largest`` it overstates it by under 3e-8 of itself.
    """
    shrink = max(largest / (1 + math.sqrt(1 + largest)) ** 2, 1e-3)  # the error goes as a power
    count = math.ceil((math.log(1e-8) / math.log(shrink) - 1) / 2)
    nodes, weights = scipy.special.roots_sh_jacobi(count, 2, 2)
    return nodes, weights / nodes
