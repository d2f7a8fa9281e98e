"""The power that a filter sends within a band."""

import functools

import numpy as np
import scipy.special

from ..checks import Array, frozen
from .linalg import adjoint


@functools.lru_cache(maxsize=8)
def band_root(low: float, high: float, samples: int) -> Array:
    """The Hermitian R for which ``‖R x‖²`` is the integral of the spectrum of x over a band.

    R² is a Toeplitz matrix of sincs, but its root would lose any power below 1e-16 of the total.
    So R comes from the spectrum's amplitudes at Gauss-Legendre nodes, which keeps twice the digits.
    """
    turns = np.pi * (high - low) * samples / 2
    nodes, weights = scipy.special.roots_legendre(int(turns + 12 * np.cbrt(turns)) + 16)
    frequencies = (low + high + (high - low) * nodes) / 2
    phases = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(samples)))
    amplitudes = np.sqrt((high - low) * weights / 2)[:, None] * phases
    _, singular, right = np.linalg.svd(amplitudes, full_matrices=False)
    return frozen(adjoint(right) * singular @ right)
