"""Random channels and arguments, with the features on which formulas and solvers go wrong."""

from typing import Any

import numpy as np

from ...channels.fading import complex_normal, correlation_matrix
from ...checks import Array
from ...numerics.linalg import adjoint, psd_root
from .cases import size_of

_STRUCTURES = {
    "Rayleigh": 0.32,
    "correlated": 0.14,
    "dependent": 0.2,
    "near-far": 0.14,
    "equal gains": 0.06,
    "sparse": 0.08,
    "whole": 0.06,
}


def decades(rng: np.random.Generator, low: float, high: float, shape: Any = None) -> Any:
    """Numbers whose logarithms are uniform between two powers of ten."""
    return 10.0 ** rng.uniform(low, high, shape)


def channel(rng: np.random.Generator, shape: tuple[int, ...], *, harsh: bool = False) -> Array:
    """A channel ``(taps, rx, tx)``, or its last axes, with entries of about unit size.

    A harsh one may be nearly singular, have users 100 dB apart, or miss a user altogether.
    """
    taps, rx, tx = (1, 1, *shape)[-3:]
    real = rng.random() < 0.25

    def normal(*sizes: int) -> Array:
        return rng.standard_normal(sizes) + 0j if real else complex_normal(rng, sizes)

    drawn = normal(taps, rx, tx)
    match rng.choice(list(_STRUCTURES), p=list(_STRUCTURES.values())):
        case "correlated":
            likeness = 1 - decades(rng, -6 if harsh else -2, -0.3)
            drawn = drawn @ psd_root(correlation_matrix(likeness, "correlation", tx))
        case "dependent":
            # A power of two makes the copy exact, so that the rank is not a matter of rounding.
            axis = 1 if rng.random() < (0.75 if rx <= tx else 0.25) else 2
            lines = np.moveaxis(drawn, axis, 0)
            first, *copies = rng.permutation(len(lines))[: rng.integers(2, 4)]
            for copy in copies:
                lines[copy] = rng.choice([1, 1, -1, 2, 0.5]) * lines[first]
            if harsh and rng.random() < 0.3:
                drawn = drawn + decades(rng, -6, -2) * normal(taps, rx, tx)
        case "near-far":
            drawn = drawn * decades(rng, -5 if harsh else -2, 0, (rx, 1))
        case "equal gains":
            left, _, right = np.linalg.svd(drawn.real if real else drawn, full_matrices=False)
            drawn = left @ right + 0j
        case "sparse":
            if taps > 1 and rng.random() < 0.5:
                drawn[rng.integers(taps)] = 0
            elif harsh and rx > 1 and rng.random() < 0.3:
                drawn[:, rng.integers(rx)] = 0
            elif tx > 1:
                drawn[:, :, rng.integers(tx)] = 0
        case "whole":
            whole = np.round(1.5 * drawn)
            drawn = whole if whole.any(axis=(0, 2)).all() else drawn
    return drawn.reshape(shape) / size_of(drawn)


def like(rng: np.random.Generator, value: Any, *, harsh: bool = False) -> Any:
    """Another value of the same shape and sort: a gain, a list of gains, a covariance, a matrix."""
    given, reach = np.asarray(value), 4 if harsh else 2
    if given.ndim == 0:
        if (chance := rng.random()) < 0.12:
            return 0.0
        if chance < 0.25:
            return 1.0 if 1e-3 < abs(given) < 1e3 else value
        return (given.item() or 0.1) * decades(rng, -reach, reach)
    size = size_of(given) or 1.0
    if given.ndim == 1 and np.isrealobj(given) and (given >= 0).all():
        spread = rng.choice([0, 0.3, 0.3, 1, reach])
        gains = size * decades(rng, -1, 1) * decades(rng, -spread, spread / 2, given.shape)
        if len(gains) > 1 and rng.random() < 0.1:
            gains[rng.integers(len(gains))] = 0
        return gains
    square = given.ndim > 1 and given.shape[-1] == given.shape[-2]
    if square and given.ndim > 2 and (given == np.round(given)).all():
        # Adding one column to another keeps whole entries and the determinant.
        mixing = np.triu(np.round(complex_normal(rng, given.shape[-2:])), 1)
        return given @ (np.eye(len(mixing)) + mixing)
    drawn = channel(rng, given.shape[-3:], harsh=harsh)
    if square and np.allclose(given, adjoint(given), rtol=1e-9, atol=0) and rng.random() < 0.8:
        drawn = drawn @ adjoint(drawn) + rng.choice([0, 0.1, 1]) * np.eye(given.shape[-1])
    elif square and np.allclose(given, given.swapaxes(-1, -2), rtol=1e-9, atol=0):
        drawn = drawn @ drawn.swapaxes(-1, -2)
    drawn = drawn.real if np.isrealobj(given) else drawn
    return np.broadcast_to(
        drawn * size * decades(rng, -1, 0.5) / (size_of(drawn) or 1), given.shape
    )


def resized(value: Any, shape: tuple[int, ...]) -> Array:
    """An array cut or extended to a shape. A square matrix grows along its diagonal."""
    given = np.asarray(value)
    if given.ndim < 2 or given.shape[-1] != given.shape[-2] or shape[-1] != shape[-2]:
        return given[np.ix_(*(np.arange(n) % m for n, m in zip(shape, given.shape, strict=True)))]
    grown = np.zeros(shape, given.dtype)
    grown[(0,) * (given.ndim - 2)] = given.flat[0] * np.eye(shape[-1], dtype=given.dtype)
    common = tuple(slice(min(n, m)) for n, m in zip(shape, given.shape, strict=True))
    grown[common] = given[common]
    return grown


def whole_numbers(rng: np.random.Generator, length: int, most: int) -> Array:
    """A list of indices, counts or labels, none above ``most``."""
    if rng.random() < 0.25:  # labels from 0, with none left out
        return np.unique(rng.integers(0, length, length), return_inverse=True)[1]
    if rng.random() < 0.4 and length <= most:
        return np.sort(rng.permutation(rng.integers(length, most + 1))[:length])
    return rng.integers(0, rng.integers(1, most + 1), length) + rng.integers(2)


def groups(rng: np.random.Generator, count: int, members: int) -> list[list[int]]:
    """Some groups of antennas. They are disjoint if there are enough antennas, most of the time."""
    if count <= members and rng.random() < 0.8:
        return [sorted(part.tolist()) for part in np.array_split(rng.permutation(members), count)]
    sizes = rng.integers(1, members + 1, count)
    return [sorted(rng.permutation(members)[:size].tolist()) for size in sizes]
