"""Turn users' arguments into clean values, or say what is wrong with them.

Every check takes the value and the argument's name. Arrays come back as read-only copies in
double precision.
"""

import difflib
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .limits import check_memory

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def frozen(value: Any) -> Array:
    """A read-only view of an array."""
    view = np.asarray(value).view()
    view.flags.writeable = False
    return view


def array(value: Any, name: str, *, real: bool = False) -> Array:
    """A finite, non-empty array: complex, or float if ``real``."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in or remove them.")
    try:
        raw = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array: give rows of one length.") from error
    if raw.dtype.kind not in "iufc":
        is_file = isinstance(value, str | os.PathLike) and os.path.splitext(value)[1][1:2].isalpha()
        remedy = " Read a file first, as with cpc.load_channel." if is_file else ""
        raise InputError(f"{name} must hold numbers, but it is {_brief(value)}.{remedy}")
    if raw.size == 0:
        raise InputError(f"{name} is empty (shape {raw.shape}). Give at least one value.")
    if raw.size > 1e6:
        check_memory(16 * raw.size, f"A copy of {name}, of shape {raw.shape},")
    if not (finite := np.isfinite(raw)).all():
        where = f" at index {tuple(np.argwhere(~finite)[0].tolist())}" if raw.ndim else ""
        raise InputError(f"{name} has a NaN or infinite value{where}. Give finite numbers.")
    if real and raw.dtype.kind == "c":
        if raw.imag.any():
            raise InputError(f"{name} must be real, but it has an imaginary part.")
        raw = raw.real
    return frozen(np.array(raw, dtype=float if real else complex, order="C"))


def nonnegative_array(value: Any, name: str) -> Array:
    """A real array with no negative entry."""
    result = array(value, name, real=True)
    if result.min() < 0:
        raise InputError(
            f"{name} cannot be negative, but it has {result.min():g}. "
            "Quantities are linear, not in decibels."
        )
    return result


def positive_array(value: Any, name: str) -> Array:
    """A real array whose entries are all above zero."""
    result = nonnegative_array(value, name)
    if result.min() == 0:
        raise InputError(f"{name} must be positive, but it has 0. Give a value above zero.")
    return result


def number(value: Any, name: str) -> float:
    """One finite real number."""
    return _single(array(value, name, real=True), name)


def nonnegative(value: Any, name: str) -> float:
    """One number, zero or more."""
    return _single(nonnegative_array(value, name), name)


def positive(value: Any, name: str) -> float:
    """One number above zero."""
    return _single(positive_array(value, name), name)


def integers(value: Any, name: str, *, minimum: int = 0) -> Array:
    """An array of whole numbers, none below ``minimum``. MATLAB's ``4.0`` counts as whole."""
    result = array(value, name, real=True)
    if (result != np.rint(result)).any() or np.abs(result).max() > 2**53:
        raise InputError(f"{name} must be whole (an integer), but it is {_brief(value)}.")
    if result.min() < minimum:
        raise InputError(f"{name} must be at least {minimum}, but it has {result.min():g}.")
    return frozen(result.astype(int))


def integer(value: Any, name: str, *, minimum: int = 0) -> int:
    """One whole number, not below ``minimum``."""
    return int(_single(integers(value, name, minimum=minimum), name))


def count(value: Any, name: str) -> int:
    """One whole number, at least 1."""
    return integer(value, name, minimum=1)


def channel(value: Any, name: str = "channel") -> Array:
    """A channel ``(..., taps, rx, tx)``; a matrix is one flat channel."""
    result = array(value, name)
    if result.ndim < 2:
        raise InputError(
            f"{name} has shape {result.shape}. Give (rx, tx) for a flat channel or "
            "(..., taps, rx, tx); one receiver's row h is h[None, :]."
        )
    if (peak := np.abs(result.view(float)).max()) and not 1e-60 < peak < 1e60:
        raise InputError(
            f"{name} has entries of size {peak:.1g}, whose powers overflow or vanish in double "
            "precision. Check that it was read correctly, or rescale it."
        )
    return result[None] if result.ndim == 2 else result


def flat_channel(value: Any, name: str = "channel") -> Array:
    """A channel ``(..., 1, rx, tx)`` of one tap."""
    result = channel(value, name)
    if result.shape[-3] != 1:
        raise InputError(
            f"This design needs a flat channel, but {name} of shape {result.shape} has "
            f"{result.shape[-3]} taps. Use cpc.frequency_response(channel, fft_size) for a design "
            "per subcarrier, or channel[..., None, :, :] if that axis is a batch."
        )
    return result


def covariance(value: Any, name: str, size: int | None = None) -> Array:
    """Hermitian positive semidefinite matrices ``(..., size, size)``."""
    matrix = array(value, name)
    if matrix.ndim < 2 or matrix.shape[-2:] != (size or matrix.shape[-1],) * 2:
        wanted = f"have shape ({size}, {size})" if size else "be a square matrix"
        raise InputError(f"{name} must {wanted}, but it has shape {matrix.shape}.")
    mirrored = matrix.conj().swapaxes(-1, -2)
    slack = 1e-6 * np.abs(matrix).max(axis=(-1, -2))  # what single precision can lose
    if (np.abs(matrix - mirrored).max(axis=(-1, -2)) > slack).any():
        raise InputError(f"{name} is not Hermitian: it must equal its conjugate transpose.")
    matrix = (matrix + mirrored) / 2
    smallest = np.linalg.eigvalsh(matrix)[..., 0]
    if (smallest < -slack).any():
        raise InputError(
            f"{name} is not positive semidefinite: it has the eigenvalue {smallest.min():.3g}. "
            "Give a valid correlation or covariance matrix."
        )
    return frozen(matrix)


def generator(rng: Seed) -> np.random.Generator:
    """The random generator for a user's ``rng=``."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng is {_brief(rng)}. Give a seed (an integer from 0) or a numpy Generator."
        ) from error


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    by_case = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(str(word).lower(), by_case, n=1):
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"Choose from: {', '.join(by_case.values())}." if by_case else "There are none."


def in_batch(index: Iterable[Any]) -> str:
    """The words that place one instance of a batch in a message; none if there is no batch.

    >>> in_batch((2, 0)), in_batch(())
    (' (instance [2, 0] of the batch)', '')
    """
    position = [int(step) for step in index]
    return f" (instance {position} of the batch)" if position else ""


def _single(values: Array, name: str) -> float:
    if values.size != 1:
        raise InputError(f"{name} must be one number, but it has shape {values.shape}.")
    return float(values.item())


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__} ({text[:40]}...)"
