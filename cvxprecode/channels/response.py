"""From taps to subcarriers."""

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..limits import check_memory


def frequency_response(channel: ArrayLike, fft_size: int) -> Array:
    """One flat channel per subcarrier, as a batch ``(..., subcarriers, 1, rx, tx)``.

    Subcarrier ``n`` is ``Σ H[l] exp(-2πj n l / fft_size)``, with no normalising factor.

    >>> frequency_response(np.ones((2, 1, 1)), 2).real.ravel()
    array([2., 0.])
    """
    taps = checks.channel(channel)
    fft_size = checks.count(fft_size, "fft_size")
    length = taps.shape[-3]
    if fft_size < length:
        raise InputError(
            f"fft_size is {fft_size}, but the channel has {length} taps. Use at least {length}."
        )
    check_memory(2 * taps.nbytes / length * fft_size, f"A response on {fft_size} subcarriers")
    return np.fft.fft(taps, fft_size, axis=-3)[..., None, :, :]
