"""Orthogonal pilots for frequency-selective channels: the partial-response paper's appendices."""

import numpy as np

from ..checks import Array
from .fading import complex_normal


def zadoff_chu_pilots(taps: int, tx: int) -> Array:
    """The shortest orthogonal pilots ``(taps * tx + taps - 1, tx)``, of unit magnitude.

    Each antenna sends one Zadoff-Chu sequence, shifted by ``taps`` from its neighbour's, after a
    cyclic prefix of ``taps - 1`` symbols.
    """
    length = taps * tx
    n = (np.arange(1 - taps, length)[:, None] - taps * np.arange(tx)) % length
    return np.exp(-1j * np.pi * n * (n + length % 2) / length)


def sound_channel(channel: Array, error_variance: float, rng: np.random.Generator) -> Array:
    """Send the pilots through ``channel`` with noise, and return the least-squares estimate.

    ``error_variance`` is the noise variance over the energy of one antenna's observed pilots.
    """
    *batch, taps, rx, tx = channel.shape
    length = taps * tx
    # Row (m, l) holds antenna l's pilots m symbols late, while pilots alone fill the channel.
    instants = np.arange(length) + taps - 1 - np.arange(taps)[:, None]
    pilots = zadoff_chu_pilots(taps, tx)[instants].swapaxes(1, 2).reshape(length, length)
    pilots /= np.sqrt(length)
    received = channel.swapaxes(-3, -2).reshape(-1, length) @ pilots
    received += np.sqrt(error_variance) * complex_normal(rng, received.shape)
    return (received @ pilots.conj().T).reshape(*batch, rx, taps, tx).swapaxes(-3, -2)
