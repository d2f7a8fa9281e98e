"""Rayleigh fading channels with symbol-spaced taps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Seed
from ..errors import InputError
from ..limits import check_memory
from ..numerics.linalg import psd_root


def complex_normal(rng: np.random.Generator, shape: Sequence[int]) -> Array:
    """Independent circular Gaussian numbers of unit variance."""
    check_memory(32.0 * math.prod(shape), f"A random array of shape {tuple(shape)}")
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def channel_shape(batch: int | Sequence[int], taps: int, rx: int, tx: int) -> tuple[int, ...]:
    """The checked shape ``(*batch, taps, rx, tx)`` of a random channel."""
    leading = [checks.count(size, "batch") for size in np.ravel(batch).tolist()]
    return (*leading, checks.count(taps, "taps"), checks.count(rx, "rx"), checks.count(tx, "tx"))


def correlation_matrix(value: Any, name: str, size: int) -> Array:
    """A correlation matrix from a matrix, its first column, or ρ for ``ρ^|i-j|``."""
    if value is None:
        return np.eye(size, dtype=complex)
    given = checks.array(value, name)
    if given.ndim == 0:
        if abs(given) > 1:
            raise InputError(f"{name} as one coefficient cannot exceed 1 in size; it is {value}.")
        given = given ** np.arange(size)
    if given.shape == (size,):
        given = scipy.linalg.toeplitz(given)
    if given.shape != (size, size):
        raise InputError(
            f"{name} has shape {given.shape}. Give a ({size}, {size}) matrix, its first column of "
            f"{size} values, or one coefficient."
        )
    return checks.covariance(given, name)


def kronecker_channel(
    *,
    taps: int = 1,
    rx: int,
    tx: int,
    tap_correlation: ArrayLike | None = None,
    tx_correlation: ArrayLike | None = None,
    batch: int | Sequence[int] = (),
    rng: Seed = None,
) -> Array:
    """A Rayleigh channel with separable correlation: (13) of the robust Bezout paper.

    ``[H[0] … H[d]] = G (R_tap^(T/2) ⊗ R_tx^(1/2))``, with ``G`` of unit-variance entries. So a
    row has ``E[hᴴh] = R_tx``, and an antenna pair's taps have ``E[h[i] conj(h[j])] = R_tap[i, j]``.

    Args:
        taps: Number of taps; 1 is flat fading.
        rx: Receive antennas or users.
        tx: Transmit antennas.
        tap_correlation: A matrix, the first column of a Toeplitz one, or ρ for ``ρ^|i-j|``.
        tx_correlation: The same, across transmit antennas.
        batch: Leading axes of independent draws.
        rng: A seed or a ``Generator``.

    Returns:
        The channel, ``(*batch, taps, rx, tx)``.
    """
    shape = channel_shape(batch, taps, rx, tx)
    channel = complex_normal(checks.generator(rng), shape)
    if tx_correlation is not None:
        channel = channel @ psd_root(
            correlation_matrix(tx_correlation, "tx_correlation", shape[-1])
        )
    if tap_correlation is not None:
        root = psd_root(correlation_matrix(tap_correlation, "tap_correlation", shape[-3]))
        channel = np.einsum("ij,...jrt->...irt", root, channel)
    return channel


def exponential_channel(
    *,
    taps: int = 9,
    rx: int,
    tx: int,
    delay_spread: float = 15e-9,
    sample_time: float = 10e-9,
    batch: int | Sequence[int] = (),
    rng: Seed = None,
) -> Array:
    """An indoor Rayleigh channel: (2) of the block diagonalisation paper, with its Table 1 values.

    Tap ``l`` has a variance proportional to ``exp(-l sample_time / delay_spread)``, and the
    variances of an antenna pair add up to one.

    Args:
        taps: The channel's length.
        rx: The number of single-antenna users.
        tx: The number of transmit antennas.
        delay_spread: The profile's decay time, in seconds.
        sample_time: The spacing of the taps, in seconds.
        batch: The leading axes.
        rng: A seed or a ``Generator``.

    Returns:
        The channel, ``(*batch, taps, rx, tx)``.
    """
    shape = channel_shape(batch, taps, rx, tx)
    sample_time = checks.positive(sample_time, "sample_time")
    decay = sample_time / checks.positive(delay_spread, "delay_spread")
    draws = complex_normal(checks.generator(rng), shape)
    profile = np.exp(-decay * np.arange(shape[-3]))
    return draws * np.sqrt(profile / profile.sum())[:, None, None]
