"""Second-order statistics of symbols, noise and interference."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..numerics.linalg import adjoint
from ..numerics.widely import real_covariance


def read_covariance(value: Any, name: str) -> Any:
    """``E[x xᴴ]`` as one number, or as matrices."""
    given = _number_or_matrices(value, name)
    return checks.covariance(given, name) if given.ndim else checks.nonnegative(given, name)


def read_pseudo_covariance(value: Any, name: str) -> Any:
    """``E[x xᵀ]`` as one number, or as matrices."""
    given = _number_or_matrices(value, name)
    if not given.ndim:
        return complex(given) if given.imag else float(given.real)
    mirrored = given.swapaxes(-1, -2)
    if (np.abs(given - mirrored).max((-1, -2)) > 1e-6 * np.abs(given).max((-1, -2))).any():
        raise InputError(
            f"{name} is not symmetric. A pseudo-covariance E[x xᵀ] equals its plain transpose: "
            "build it with .T, not .conj().T."
        )
    return checks.frozen((given + mirrored) / 2)


def as_matrices(value: Any, name: str, size: int, what: str) -> Array:
    """A statistic of ``size`` entries as ``(..., size, size)``. A number is times the identity."""
    if np.shape(value)[-2:] in ((), (1, 1)):
        return np.asarray(value * np.eye(size))
    if value.shape[-1] != size:
        raise InputError(
            f"{name} has shape {value.shape}, but there are {size} {what}. Give one number, or a "
            f"({size}, {size}) matrix."
        )
    return np.asarray(value)


def check_pair(covariance: Array, pseudo: Array, name: str, pseudo_name: str) -> None:
    """Raise unless some random vector has this covariance and this pseudo-covariance."""
    if not pseudo.any():
        return
    values = np.linalg.eigvalsh(real_covariance(covariance, pseudo))
    if (values[..., 0] < -1e-6 * values[..., -1]).any():
        raise InputError(
            f"{pseudo_name} is too large for {name}: together they give a variance of "
            f"{values.min():.3g} in one direction. Make it smaller: as numbers, "
            f"|{pseudo_name}| <= {name}, with equality for a real signal."
        )


def noise_statistics(
    interferers: ArrayLike,
    *,
    noise: ArrayLike = 1.0,
    symbols: ArrayLike = 1.0,
    symbol_pseudo: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    r"""The statistics of thermal noise plus interference: (23) of the widely linear paper.

    For $n = w + H_I j$, with proper $w$ that is independent of $j$,

    $$E[n n^H] = E[w w^H] + H_I E[j j^H] H_I^H, \qquad E[n n^T] = H_I E[j j^T] H_I^T.$$

    Args:
        interferers: The flat channel $H_I$ from the interferers, ``(rx, interferers)`` or
            ``(..., 1, rx, interferers)``.
        noise: The covariance of the thermal noise. 0 makes the INR infinite.
        symbols: The covariance of what the interferers send.
        symbol_pseudo: Its pseudo-covariance. It equals ``symbols`` for real symbols such as BPSK.

    Each statistic is a number (times the identity) or matrices with any batch axes.

    Returns:
        ``noise`` and ``noise_pseudo`` for ``WidelyLinearMMSE``, each ``(..., rx, rx)``.

    >>> noise, pseudo = noise_statistics([[1j]], noise=0.5, symbol_pseudo=1)
    >>> noise.real, pseudo.real
    (array([[1.5]]), array([[-1.]]))
    """
    channel = checks.flat_channel(interferers, "interferers")[..., 0, :, :]
    rx, count = channel.shape[-2:]
    thermal = as_matrices(read_covariance(noise, "noise"), "noise", rx, "receive antennas")
    sent = as_matrices(read_covariance(symbols, "symbols"), "symbols", count, "interferers")
    pseudo = read_pseudo_covariance(symbol_pseudo, "symbol_pseudo")
    pseudo = as_matrices(pseudo, "symbol_pseudo", count, "interferers")
    batches = [each.shape[:-2] for each in (channel, thermal, sent, pseudo)]
    try:
        shape = (*np.broadcast_shapes(*batches), rx, rx)
    except ValueError:
        raise InputError(
            "The batch axes of interferers, noise, symbols and symbol_pseudo do not match: "
            f"{', '.join(map(str, batches))}. Make them equal."
        ) from None
    check_pair(sent, pseudo, "symbols", "symbol_pseudo")
    return (
        np.broadcast_to(thermal + channel @ sent @ adjoint(channel), shape).copy(),
        np.broadcast_to(channel @ pseudo @ channel.swapaxes(-1, -2), shape).copy(),
    )


def _number_or_matrices(value: Any, name: str) -> Array:
    given = checks.array(value, name)
    if given.shape == (1,):
        return given.reshape(())
    if given.ndim == 1 or (given.ndim and given.shape[-1] != given.shape[-2]):
        raise InputError(
            f"{name} has shape {given.shape}. Give one number or a square matrix: np.diag(values) "
            "for one value per entry, or values[..., None, None] for a batch of numbers."
        )
    return given
