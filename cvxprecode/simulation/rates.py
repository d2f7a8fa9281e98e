"""The rate region and the adaptive modulation of the block diagonalisation paper."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..core.solution import Solution, plain
from ..designs.block.block_design import BlockDesign
from ..designs.block.metrics import block_metrics
from ..errors import InputError


def rate_region(
    solution: Solution, *, power: float = 1.0, noise: float = 1.0, shares: ArrayLike | None = None
) -> Array:
    """The users' rates as a power budget is shared among them in different ways.

    The precoders stay as they are, and each rate is (23) of the block diagonalisation paper. The
    points trace the edge of the region that these precoders reach without time sharing. The mean
    over a batch of channels is the paper's ergodic region.

    Args:
        solution: Of TRBD, EBD or JPBD, or a batch of them. For another block precoder, such as
            ``time_reversal``, give it to a design's ``evaluate``.
        power: The sum of the users' powers.
        noise: The noise power per received sample.
        shares: The fractions of the power, ``(points, users)``, with rows that add up to one. For
            two users it may be the second user's fraction alone, ``(points,)``; the default is 51
            points from 0 to 1, closer together at the ends.

    Returns:
        The rates in bit/s/Hz, ``(..., points, users)``.

    >>> import cvxprecode as cpc
    >>> solution = cpc.JPBD([[1, 0, 0], [0, 1, 0]], block=1).closed_form()
    >>> rate_region(solution, power=3, shares=[0, 1 / 3, 1]).round(2).tolist()
    [[2.0, 0.0], [1.58, 1.0], [0.0, 2.0]]
    """
    if not isinstance(solution, Solution) or not isinstance(solution.problem, BlockDesign):
        given = solution.problem if isinstance(solution, Solution) else solution
        raise InputError(
            f"rate_region() got a {type(given).__name__}. Give a solution of TRBD, EBD or JPBD, "
            "such as problem.closed_form()."
        )
    channel = solution.problem.channel
    powers = checks.positive(power, "power") * _shares(shares, channel.shape[-2])
    rates = block_metrics(
        channel,
        solution.precoder,
        solution.receiver,
        powers=np.expand_dims(powers, tuple(range(1, solution.precoder.ndim - 3))),
        noise=checks.positive(noise, "noise"),
    )["rates"]
    return np.moveaxis(rates, 0, -2)


def _shares(shares: ArrayLike | None, users: int) -> Array:
    if shares is None:
        if users != 2:
            raise InputError(f"The default shares are for two users. Give (points, {users}).")
        # A rate is the logarithm of a power, so most of its change is near the ends.
        shares = np.concatenate([[0], 1 / (1 + np.logspace(6, -6, 49)), [1]])
    table = checks.nonnegative_array(shares, "shares")
    if table.ndim == 1 and users == 2:
        if table.max() > 1:
            raise InputError(f"shares has {table.max():g}. Give fractions from 0 to 1.")
        return np.stack([1 - table, table], axis=-1)
    if table.ndim != 2 or table.shape[1] != users:
        raise InputError(f"shares has shape {table.shape}. Give (points, {users}).")
    if np.abs(table.sum(axis=1) - 1).max() > 1e-6:
        raise InputError("A row of shares does not add up to one. Divide each row by its sum.")
    return table


def adaptive_qam(snr_db: ArrayLike, *, multiplexing_gain: float) -> Any:
    r"""The size of a square QAM whose rate grows with the SNR, for ``simulate(modulation=)``.

    A symbol carries the largest even number of bits that is at most $r \log_2 \mathrm{SNR}$, as in
    section V-C of the block diagonalisation paper. The rate then grows with the multiplexing gain
    $r$, and what is left of the SNR lowers the error rate.

    Args:
        snr_db: A number, or an array of them.
        multiplexing_gain: $r$ for one user, above 0 and at most 1. For JPBD it is
            ``solution.metrics["guard_factor"]``.

    Returns:
        The number of points (4, 16, 64 and so on), shaped like ``snr_db``.

    >>> adaptive_qam([10, 20, 30], multiplexing_gain=30 / 38).tolist()
    [4, 16, 64]
    """
    decibels = checks.array(snr_db, "snr_db", real=True)
    if (gain := checks.positive(multiplexing_gain, "multiplexing_gain")) > 1:
        raise InputError(f"multiplexing_gain is {gain:g}. Give that of one user, at most 1.")
    step = 10 * np.log10(4) / gain  # the decibels that two more bits take
    pairs = np.floor(decibels / step + 1e-12)
    if pairs.min() < 1 or pairs.max() > 31:
        raise InputError(
            f"At a multiplexing gain of {gain:g}, 4-QAM needs {step:.3g} dB, and from "
            f"{32 * step:.4g} dB the size overflows. Give snr_db between those."
        )
    return plain(4 ** pairs.astype(np.int64))
