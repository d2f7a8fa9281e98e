"""The three linear precoders that every flat multi-user result is compared with."""

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import InputError
from ...numerics.linalg import adjoint, energy, ratio
from ..fir.bezout import Bezout
from ..fir.sra import SRA


def zero_forcing(channel: ArrayLike, *, power: float = 1.0, equal_power: bool = False) -> Array:
    r"""The channel's inverse, $H^H (H H^H)^{-1}$: ``Bezout`` on one tap, scaled to ``power``.

    Args:
        channel: ``(rx, tx)`` or ``(..., 1, rx, tx)``, with one row for each user.
        power: The precoder's squared Frobenius norm.
        equal_power: Give each user ``power / rx``. By default one factor scales all columns.

    Returns:
        The precoder, ``(..., tx, rx)``.

    Raises:
        InfeasibleError: The users' channels are linearly dependent.

    >>> zero_forcing([[1, 0], [0, 2]], power=5).real.round(6) + 0
    array([[2., 0.],
           [0., 1.]])
    """
    flat, power = checks.flat_channel(channel), checks.positive(power, "power")
    problem = Bezout(flat)
    problem._require_inverse("zero-forcing precoder", "Use regularized_zero_forcing.")
    return _normalised(problem._formula()[..., 0, :, :], power, equal_power)


def regularized_zero_forcing(
    channel: ArrayLike, *, power: float = 1.0, noise: float = 1.0, equal_power: bool = False
) -> Array:
    r"""The MMSE precoder, $H^H (H H^H + \mu I)^{-1}$: ``SRA`` on one tap, scaled to ``power``.

    The weight $\mu$ is ``rx * noise / power``, which minimises the users' total mean square error
    when they share one receive gain.

    Args:
        channel: ``(rx, tx)`` or ``(..., 1, rx, tx)``, with one row for each user.
        power: The precoder's squared Frobenius norm.
        noise: Each user's noise power.
        equal_power: Give each user ``power / rx``. By default one factor scales all columns.

    Returns:
        The precoder, ``(..., tx, rx)``.
    """
    flat, power = checks.flat_channel(channel), checks.positive(power, "power")
    error_std = np.sqrt(checks.nonnegative(noise, "noise") / power)
    inverse = SRA(flat, error_std=error_std)._formula()[..., 0, :, :]
    # Rounding leaves a trace in the column of a user with no channel, which scaling would blow up.
    return _normalised(inverse * flat.any(axis=-1), power, equal_power)


def maximum_ratio(channel: ArrayLike, *, power: float = 1.0, equal_power: bool = False) -> Array:
    """Maximum-ratio transmission, the matched filter $H^H$, scaled to ``power``.

    Args:
        channel: ``(rx, tx)`` or ``(..., 1, rx, tx)``, with one row for each user.
        power: The precoder's squared Frobenius norm.
        equal_power: Give each user ``power / rx``. By default one factor scales all columns.

    Returns:
        The precoder, ``(..., tx, rx)``.
    """
    flat, power = checks.flat_channel(channel), checks.positive(power, "power")
    return _normalised(adjoint(flat[..., 0, :, :]), power, equal_power)


def _normalised(precoder: Array, power: float, equal_power: bool) -> Array:
    """Scaled to ``power``. Users with no channel get none of it."""
    if not isinstance(equal_power, bool | np.bool_):
        raise InputError(f"equal_power is {equal_power!r}. Give True or False.")
    if equal_power:
        precoder = ratio(precoder, np.sqrt(energy(precoder, -2))[..., None, :])
    if not (used := energy(precoder, (-1, -2))).all():
        where = checks.in_batch(np.argwhere(np.atleast_1d(used) == 0)[0][: np.ndim(used)])
        raise InputError(
            f"channel is zero{where}, so it has no direction to send power in. Check it."
        )
    return precoder * np.sqrt(power / used)[..., None, None]
