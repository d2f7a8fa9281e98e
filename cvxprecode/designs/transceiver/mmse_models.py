"""The three models of the mean squared error that are solved in place of the textbook's.

The textbook model inverts the noise covariance and needs symbols that fill the channel's modes.
These take any statistics, singular ones included, and keep their digits at any SNR.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...numerics.linalg import energy, ratio, real_embedding
from ...numerics.transceiver import NOISE_FREE_SHARE, Link
from ...solving.formulation import Arrays, Formulation, Row, variable
from ..covariance.precoder_search import Surrogate
from ..covariance.rate_cones import tangent
from ..covariance.spaces import Space
from .mmse_cones import equal_groups, least_error, rough_shares


def covariance_error(
    link: Link, space: Space
) -> tuple[cp.Expression, list[cp.Constraint], cp.Expression, float, Callable[[], Array]]:
    """The error of a real link as a convex function of a transmit covariance.

    Returns:
        The error, its rules, the covariance on the space, the error's rough size, and a function
        that gives the faint signal which the modes without noise need besides, after a solve.
    """
    columns = real_embedding(space.basis)
    gains, directions = link.modes(columns)
    # The strongest symbols take the modes without noise, at no cost.
    exact, variances = np.isinf(gains).sum(), link.variances[link.variances > 0]
    error, rules, parts, unit = least_error(variances[exact:], gains[exact:], directions[:, exact:])
    if exact or not parts:
        # Power that lowers no error, which constraints may still ask for.
        parts.append(variable(directions.shape, name="spare", PSD=True))
    total = sum(parts[1:], parts[0])

    def faint() -> Array:
        power = NOISE_FREE_SHARE * max(np.trace(total.value), 1e-5) / len(directions)
        return np.sqrt(power) * columns if exact else columns[:, :0]

    return error, rules, total, unit, faint


def noisy_groups(link: Link) -> int:
    """How many different variances the symbols have that travel on modes with noise."""
    variances = link.variances[link.variances > 0]
    gains = link.modes()[0][: len(variances)]
    return len(equal_groups(variances[: len(gains)][np.isfinite(gains) & (gains > 0)]))


def power_allocation(link: Link, power: float, as_array: Callable[[Array], Array]) -> Formulation:
    r"""The model without added constraints: $\min \sum \delta_i / (1 + \lambda_i p_i)$."""
    gains, directions = link.modes()
    exact, variances = np.isinf(gains).sum(), link.variances
    used = slice(exact, min(np.count_nonzero(gains), np.count_nonzero(variances)))
    snr, weights = power * gains[used], variances[used]
    sizes = rough_shares(weights, snr, len(snr))
    shares = cp.multiply(sizes, variable(len(snr), name="shares", nonneg=True))
    levels = 1 + snr * sizes
    errors = cp.inv_pos(cp.multiply(1 / levels, 1 + cp.multiply(snr, shares)))
    unsent = variances[used.stop :].sum()

    def recover() -> Arrays:
        powers = np.append(np.full(exact, NOISE_FREE_SHARE / max(exact, 1)), shares.value)
        powers = power * np.maximum(powers, 0) / max(powers.sum(), 1.0)
        signal = np.zeros((len(directions), len(variances)), directions.dtype)
        signal[:, : used.stop] = directions[:, : used.stop] * np.sqrt(powers)
        return {"precoder": as_array(link.precoder(signal))}

    return Formulation(
        cp.Minimize((weights / levels) @ errors + unsent),
        limits={"power": Row(cp.sum(shares) <= 1, power)},
        unit=(weights / levels).sum() + unsent,
        recover=recover,
    )


def precoder_error(link: Link, power: float, signal: cp.Expression, anchor: Array) -> Surrogate:
    """The error when the receiver is the anchor's matched filter and then the best matrix."""
    channel = link.whitened
    if link.noise_free is not None:
        # A mode without noise stands in as one that is far better than the others.
        gain = 1e3 * max(np.linalg.norm(channel), power**-0.5)
        channel = channel + ratio(float(gain), np.sqrt(energy(link.channel))) * link.noise_free
    information, scale = tangent(channel, signal, anchor)
    weights = scale.T * link.variances[link.variances > 0] @ scale
    error, identity = variable(weights.shape, name="error", symmetric=True), np.eye(len(scale))
    rule = cp.bmat([[error, identity], [identity, information]]) >> 0
    return cp.sum(cp.multiply(weights, error)), [rule], float(np.trace(weights))


def log_error(link: Link, signal: Array) -> tuple[float, Array]:
    """The logarithm of a real signal's error and its gradient, where every mode has noise."""
    received, variances = link.whitened @ signal, link.variances[link.variances > 0]
    _, singular, right = np.linalg.svd(received)
    inverse = right.T / (1 + np.pad(singular**2, (0, len(right) - len(singular)))) @ right
    error = variances @ np.diag(inverse)
    return np.log(error), -2 * link.whitened.T @ received @ (inverse * variances) @ inverse / error
