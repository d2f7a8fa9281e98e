"""From propagation paths to evenly spaced taps."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import DesignWarning, InputError
from ..limits import check_memory
from ..numerics.linalg import energy


def channel_from_paths(
    gains: ArrayLike,
    delays: ArrayLike,
    sample_rate: float,
    *,
    taps: int | None = None,
    method: Literal["nearest", "sinc"] = "nearest",
    precursors: int | None = None,
) -> Array:
    r"""Sample the paths of a ray tracer or a standard profile into taps.

    Path $p$ has the baseband gain $G_p$ and the delay $\tau_p$. With ``method="nearest"`` its
    gain is added to the nearest tap, the later one on a tie. With ``method="sinc"`` the channel is
    band limited: $H[l] = \sum_p G_p \operatorname{sinc}(l - l_0 - \tau_p f_s)$, with $l_0$ the
    number of precursors. Nothing is normalised, and the time of flight is kept: subtract
    ``delays.min()`` to start at the first arrival.

    Args:
        gains: ``(..., paths, rx, tx)``, or ``(paths,)`` for one antenna pair.
        delays: In seconds and in any order: ``(paths,)``, ``(..., paths)``, or shaped like
            ``gains`` for a delay per antenna pair. The delay of a path of zero gain is ignored.
        sample_rate: Taps per second.
        taps: Number of taps; by default as many as the paths need. A path beyond the last tap
            moves onto it (``"nearest"``) or is cut off (``"sinc"``), with a warning if it is a
            whole sample or more beyond.
        method: ``"nearest"`` or ``"sinc"``.
        precursors: Taps before delay zero. The default is 0, or 6 for ``"sinc"``, which keeps
            as many after the last path.

    Returns:
        The channel, ``(..., taps, rx, tx)``.

    >>> channel_from_paths([1, 0.5, 0.25], [210e-9, 0, 190e-9], 10e6).real.ravel()
    array([0.5 , 0.  , 1.25])
    """
    if method not in ("nearest", "sinc"):
        raise InputError(f"method is {method!r}. {checks.suggest(method, ('nearest', 'sinc'))}")
    if precursors is None:
        precursors = 6 if method == "sinc" else 0
    precursors = checks.integer(precursors, "precursors")
    gains = _path_gains(gains)
    seconds = _path_delays(delays, gains)
    # The rounding keeps a tie, such as 50 ns at 10 MHz, from falling either way by chance.
    position = np.round(seconds * checks.positive(sample_rate, "sample_rate"), 9) + precursors
    nearest = np.floor(position + 0.5)
    needed = nearest.max() + 1 if method == "nearest" else np.ceil(position.max()) + 1 + precursors
    length = needed if taps is None else checks.count(taps, "taps")
    check_memory(
        48.0 * length * gains.size / gains.shape[-3],
        f"A channel of {length:.6g} taps",
        "Check that the delays are in seconds and sample_rate is in hertz.",
    )
    length = int(length)
    if (late := position >= length).any():
        share = energy(np.where(late, gains, 0)) / energy(gains)
        fate = "were moved onto it" if method == "nearest" else "were cut off"
        warnings.warn(
            f"Paths with {100 * share:.3g}% of the energy arrive after the last of the {length} "
            f"taps and {fate}. Use taps={needed:.0f}, or leave taps out, to keep them in place.",
            DesignWarning,
            stacklevel=2,
        )

    index = np.arange(length)[:, None, None]
    channel = np.zeros((*gains.shape[:-3], length, *gains.shape[-2:]), dtype=complex)
    for path in range(gains.shape[-3]):
        this = np.s_[..., path : path + 1, :, :]
        if method == "sinc":
            channel += gains[this] * np.sinc(index - position[this])
        else:
            tap = np.minimum(nearest[this], length - 1).astype(int)
            total = np.take_along_axis(channel, tap, -3) + gains[this]
            np.put_along_axis(channel, tap, total, -3)
    return channel


def _path_gains(value: ArrayLike) -> Array:
    gains = checks.array(value, "gains")
    if gains.ndim in (0, 2):
        raise InputError(
            f"gains has shape {gains.shape}. Give (..., paths, rx, tx) or (paths,). For "
            "(paths, tx) use gains[:, None, :], and for (paths, rx) use gains[:, :, None]."
        )
    return gains[:, None, None] if gains.ndim == 1 else gains


def _path_delays(value: ArrayLike, gains: Array) -> Array:
    """The delays with as many axes as the gains, and zero for paths that are only padding."""
    given = checks.array(value, "delays", real=True)
    paths = gains.shape[-3]
    if given.size == paths == max(given.shape, default=1):
        delays = given.reshape(paths, 1, 1)
    else:
        delays = given if given.ndim == gains.ndim else given[..., None, None]
    delays = delays.reshape((1,) * (gains.ndim - delays.ndim) + delays.shape)
    if (
        delays.ndim != gains.ndim
        or delays.shape[-3] != paths
        or any(size not in (1, full) for size, full in zip(delays.shape, gains.shape, strict=True))
    ):
        raise InputError(
            f"delays has shape {given.shape}, but gains of shape {gains.shape} is read as "
            f"(..., paths, rx, tx) with {paths} paths. Give delays as (paths,), (..., paths) or "
            "shaped like gains; np.moveaxis puts the path axis of gains in its place."
        )
    if not gains.all():
        delays = np.where(gains == 0, 0.0, delays)
    if delays.min() < 0:
        raise InputError(
            f"delays cannot be negative, but it has {delays.min():g}. Subtract the earliest delay."
        )
    return delays
