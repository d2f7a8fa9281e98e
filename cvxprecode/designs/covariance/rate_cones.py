"""The rate log det(I + H Q Hᴴ) in forms that a solver resolves at any SNR.

The plain log-determinant loses its digits when the modes' SNRs are far apart or far below one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...numerics.linalg import real_embedding
from ...solving.formulation import variable
from .spaces import Space

_FAINT = 0.12
_NODES = (6 + np.array([-1, 1]) * np.sqrt(6)) / 10
_WEIGHTS = (16 + np.array([1, -1]) * np.sqrt(6)) / 36


@dataclass(frozen=True)
class Rate:
    """A rate in bit/s/Hz as a concave expression, the constraints it needs, and its rough size."""

    bits: cp.Expression
    rules: list[cp.Constraint]
    size: float


def mean_rate(rates: Sequence[Rate]) -> Rate:
    """The mean over some subcarriers."""
    return Rate(
        cp.sum(cp.hstack([rate.bits for rate in rates])) / len(rates),
        [rule for rate in rates for rule in rate.rules],
        sum(rate.size for rate in rates) / len(rates),
    )


def is_faint(channel: Array, space: Space, power: float) -> bool:
    """Whether ``covariance_rate`` takes an upper limit, which is tight only under these limits."""
    return _highest_snr(channel, space, power) <= _FAINT


def covariance_rate(channel: Array, space: Space, inner: cp.Expression, power: float) -> Rate:
    """The rate of a covariance of at most ``power``, through a channel with unit noise."""
    _, gains, directions = np.linalg.svd(channel @ space.basis, full_matrices=False)
    size, per_nat = float(np.log1p(gains**2).sum() / np.log(2)), 1 / (2 * np.log(2))
    # In real coordinates the noise is halved, and every eigenvalue comes twice.
    real = real_embedding(np.sqrt(2) * gains[:, None] * directions)
    if (peak := _highest_snr(channel, space, power)) > _FAINT:
        # Each mode is divided by its largest 1 + SNR, which the constant gives back.
        levels = np.tile(1 + gains**2, 2)
        real = real / np.sqrt(levels)[:, None]
        nats = cp.log_det(np.diag(1 / levels) + real @ inner @ real.T) + np.log(levels).sum()
        return Rate(per_nat * nats, [], size)
    # A solver cannot resolve the logarithm of a number this near 1. The Gauss-Radau rule for
    # log(1 + y) = y - ∫ t y² / (1 + t y) dt is an upper limit, within a relative 3e-8 here.
    snr, identity = real @ inner @ real.T, np.eye(len(real))
    nats, rules = cp.trace(snr), []
    for node, weight in zip(_NODES, _WEIGHTS, strict=True) if peak else ():
        square = variable(snr.shape, name="square", symmetric=True)
        rules.append(cp.bmat([[square, snr / peak], [snr / peak, identity + node * snr]]) >> 0)
        nats = nats - weight * node * peak**2 * cp.trace(square)
    return Rate(per_nat * nats, rules, size)


def precoder_rate(channel: Array, signal: cp.Expression, anchor: Array) -> Rate:
    """A lower limit on the rate of a real signal and channel, which is exact at an anchor."""
    below = tangent(channel, signal, anchor)[0]
    # A determinant this near 1 could have a logarithm below zero, and a model is divided by it.
    gains = np.linalg.svd(channel @ anchor, compute_uv=False) ** 2
    size = float(np.log1p(gains).sum() / (2 * np.log(2)))
    return Rate(size + cp.log_det(below) / (2 * np.log(2)), [], size)


def lost_rate(channels: Array, signal: Array) -> tuple[float, Array]:
    """Minus the logarithm of a real signal's mean rate over some channels, and its gradient."""
    left, singular, right = np.linalg.svd(channels @ signal, full_matrices=False)
    nats = max(np.log1p(singular**2).sum(), 1e-300)
    slopes = channels.swapaxes(1, 2) @ (left * (singular / (1 + singular**2))[:, None]) @ right
    return -np.log(nats), -2 * slopes.sum(axis=0) / nats


def tangent(channel: Array, signal: cp.Expression, anchor: Array) -> tuple[cp.Expression, Array]:
    """A lower limit on ``I + Xᵀ Hᵀ H X`` that is affine in ``X``, and exact at an anchor.

    Returns:
        ``Sᵀ (the limit) S``, and the ``S`` that makes this the identity at the anchor.
    """
    received = channel @ anchor
    _, singular, right = np.linalg.svd(received)
    gains = np.pad(singular**2, (0, len(right) - len(singular)))
    scale = right.T / np.sqrt(1 + gains)
    cross = ((received @ scale).T @ channel) @ signal @ scale
    return np.diag((1 - gains) / (1 + gains)) + cross + cross.T, scale


def _highest_snr(channel: Array, space: Space, power: float) -> float:
    """An upper limit on the eigenvalues of H Q Hᴴ."""
    by_budget = power * np.linalg.norm(channel, 2) ** 2
    return float(min(by_budget, space.reach * np.linalg.norm(channel @ space.basis, 2) ** 2))
