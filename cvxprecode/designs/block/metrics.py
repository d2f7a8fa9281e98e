"""The figures of the block diagonalisation paper, for any precoder and receiver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...core.solution import plain
from ...errors import InputError
from ...limits import check_memory
from ...numerics import block_link
from ...numerics.linalg import energy

_CLEAN = 1e-9  # interference this far below the signal shows at no practical SNR


def block_metrics(
    channel: ArrayLike,
    precoder: ArrayLike,
    receiver: ArrayLike | None = None,
    *,
    powers: ArrayLike = 1.0,
    noise: ArrayLike = 1.0,
) -> dict[str, Any]:
    r"""Gains, SINR and rates of a block transmission to single-antenna users.

    User $k$ detects $y_k = G_k (H_k \sum_j P_j s_j + z_k)$, with symbols of power $\rho_j$ and
    noise of power $\eta$ per sample. By (3) and (23) of the block diagonalisation paper,

    $$\mathrm{SINR}_k = \frac{\rho_k \alpha_D}{\rho_k \alpha_{ISI} + \alpha_{IUI} + \eta \alpha_N},
    \qquad R_k = \frac{B}{B_r} \log_2(1 + \mathrm{SINR}_k),$$

    where $B_r$ = ``samples + taps - 1`` is the length of a block with its guard interval.

    Args:
        channel: ``(..., taps, users, tx)``. It need not be the one that the design knew.
        precoder: ``(..., users, samples, tx, block)``.
        receiver: ``(..., users, block, samples + taps - 1)``. The default keeps the middle samples.
        powers: $\rho$, one number or ``(..., users)``.
        noise: $\eta$, one number or ``(..., users)``.

    Returns:
        A dict. Per user: ``signal_gain``, ``isi_gain``, ``interference_gain`` and ``noise_gain``
        (the four α), ``sinr``, ``rates``, ``diversity_gain`` (29), ``sinr_bound`` (30), and
        ``mean_sinr_bound`` (31), which is its mean over channels of unit gain per antenna.
        For the system: ``sum_rate``, ``guard_factor`` and ``multiplexing_gain`` (26). A user
        counts in (26) and (29) if ISI and interference are 90 dB below its signal.
    """
    taps, sent = checks.channel(channel), checks.array(precoder, "precoder")
    length, users, tx = taps.shape[-3:]
    if sent.ndim < 4 or (sent.shape[-4], sent.shape[-2]) != (users, tx):
        raise InputError(
            f"precoder has shape {sent.shape}, but a channel of {users} users and {tx} antennas "
            f"needs (..., {users}, samples, {tx}, block)."
        )
    samples, block = sent.shape[-3], sent.shape[-1]
    wanted = (users, block, samples + length - 1)
    combiner = None if receiver is None else checks.array(receiver, "receiver")
    if combiner is not None and combiner.shape[-3:] != wanted:
        raise InputError(
            f"receiver has shape {combiner.shape}, but its last axes must be {wanted}."
        )
    if combiner is None and block > wanted[-1]:
        raise InputError(f"{wanted[-1]} received samples cannot hold {block} symbols. Send more.")
    rho, eta = checks.nonnegative_array(powers, "powers"), checks.positive_array(noise, "noise")
    shapes = {
        "channel": (*taps.shape[:-3], users),
        "precoder": sent.shape[:-3],
        "receiver": () if combiner is None else combiner.shape[:-2],
        "powers": rho.shape,
        "noise": eta.shape,
    }
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        shape = ()
    if shape[-1:] != (users,):
        found = ", ".join(f"{name} has {axes}" for name, axes in shapes.items() if axes)
        raise InputError(f"The axes (..., users) do not match: {found}. Make them equal.")
    links = np.broadcast_shapes(shapes["channel"], shapes["precoder"], shapes["receiver"])
    check_memory(48.0 * np.prod(links) * users * block * wanted[-1], "The users' responses")
    rho = np.broadcast_to(rho, shape)
    figures = link_figures(taps, sent, combiner, rho, eta)
    reach = rho / eta * samples * energy(sent, (-1, -2, -3))
    figures["sinr_bound"] = reach * energy(taps, (-1, -3))
    figures["mean_sinr_bound"] = reach * tx
    return {name: plain(value) for name, value in figures.items()}


def link_figures(
    channel: Array, precoder: Array, receiver: Array | None, powers: Array, noise: Array | float
) -> dict[str, Array]:
    """`block_metrics` without its bounds, for clean arrays and ``powers`` of the full shape."""
    arriving = block_link.arrivals(channel, precoder)
    gains = block_link.gains(block_link.detect(arriving, receiver), receiver)
    guard = arriving.shape[-1] / arriving.shape[-2]
    sinr = gains.sinr(powers, noise)
    rates = guard * np.log1p(sinr) / np.log(2)
    clean = gains.isi + gains.crosstalk.sum(axis=-1) < _CLEAN * gains.signal
    each = {
        "signal_gain": gains.signal,
        "isi_gain": gains.isi,
        "interference_gain": gains.interference(powers),
        "noise_gain": gains.noise,
        "sinr": sinr,
        "rates": rates,
        "diversity_gain": clean * (1 - guard),
    }
    whole = {
        "sum_rate": rates.sum(axis=-1),
        "guard_factor": guard,
        "multiplexing_gain": guard * clean.sum(axis=-1),
    }
    return {name: np.full(sinr.shape, value) for name, value in each.items()} | {
        name: np.full(sinr.shape[:-1], value) for name, value in whole.items()
    }
