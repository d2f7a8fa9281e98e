r"""The modulo precoder (1) and the detector (5) of the partial-response paper.

A symbol of square $M$-QAM is a Gaussian integer whose parts run from 0 to $\sqrt M - 1$. Sequences
are ``(..., time, streams)`` and targets ``(..., feedback_taps + 1, streams, streams)``; their
leading axes broadcast. A sequence starts from rest: nothing is sent before its first symbol.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..numerics.lattice import integer_inverse


def modulo_precode(symbols: ArrayLike, target: ArrayLike, points: int = 4) -> Array:
    r"""The unit-energy QAM sequence that the pre-equaliser sends for ``symbols``.

    $b(k) = [T(0)^{-1}(c(k) - \sum_{m \ge 1} T(m) b(k - m))] \bmod \sqrt M$, mapped to the centred
    constellation of $M$ = ``points`` points.

    Args:
        symbols: ``(..., time, streams)``, with whole parts from 0 to $\sqrt M - 1$.
        target: A ``PartialResponse`` solution's ``target``.
        points: The size of the square QAM.
    """
    side, half_step = _constellation(points)
    data = checks.array(symbols, "symbols")
    taps, inverse = _target(target, data, "symbols")
    if (_wrap(np.rint(data), side) != data).any():
        raise InputError(
            f"symbols of {points}-QAM must have whole real and imaginary parts from 0 to "
            f"{side - 1}. Give those labels, not the points of a centred constellation."
        )
    inverse = _wrap(inverse, side)
    sent = _wrap(data @ inverse.swapaxes(-1, -2), side)
    if taps.shape[-3] > 1:
        feedback = _wrap(-inverse[..., None, :, :] @ _wrap(taps[..., 1:, :, :], side), side)
        sent = _feed_back(sent, feedback, side)
    return half_step * (2 * sent - (1 + 1j) * (side - 1))


def modulo_detect(received: ArrayLike, target: ArrayLike, points: int = 4) -> Array:
    r"""The symbols nearest to ``received``, the gain times the channel's output from ``delay`` on.

    It rounds $u(k) / 2\Delta + (1 + j)(\sqrt M - 1) \sum_m T(m) \mathbf{1} / 2$ and reduces it
    modulo $\sqrt M$, where $2\Delta$ is the distance between neighbouring points.

    Args:
        received: ``(..., time, streams)``.
        target: The target that ``modulo_precode`` was given.
        points: The size of the square QAM.
    """
    side, half_step = _constellation(points)
    signal = checks.array(received, "received")
    taps, _ = _target(target, signal, "received")
    # The first symbols have no predecessors, so fewer taps of the target reach them.
    reached = np.minimum(np.arange(signal.shape[-2]), taps.shape[-3] - 1)
    offset = (1 + 1j) * (side - 1) / 2 * taps.sum(axis=-1).cumsum(axis=-2)
    return _wrap(np.rint(signal / (2 * half_step) + offset[..., reached, :]), side)


def _constellation(points: int) -> tuple[int, float]:
    side = math.isqrt(points := checks.integer(points, "points", minimum=4))
    if side**2 != points:
        raise InputError(
            f"Modulo precoding needs square QAM (4, 16, 64, ...), not {points} points."
        )
    return side, math.sqrt(1.5 / (points - 1))


def _target(value: ArrayLike, sequence: Array, name: str) -> tuple[Array, Array]:
    """The taps of a target that fits ``sequence``, and the inverse of the first."""
    taps = checks.array(value, "target")
    taps = taps[None] if taps.ndim == 2 else taps
    leading = zip(taps.shape[-4::-1], sequence.shape[-3::-1], strict=False)
    if (
        sequence.ndim < 2
        or taps.shape[-2:] != (sequence.shape[-1],) * 2
        or any(1 != ours != theirs != 1 for ours, theirs in leading)
    ):
        raise InputError(
            f"{name} has shape {sequence.shape} and target {taps.shape}. Give (..., time, streams) "
            "and (..., feedback_taps + 1, streams, streams)."
        )
    if (taps != np.rint(taps)).any() or (inverse := integer_inverse(taps[..., 0, :, :])) is None:
        raise InputError(
            "target must hold Gaussian integers, with a unimodular first tap (|det| = 1)."
        )
    return taps, inverse


def _wrap(values: Array, side: int) -> Array:
    parts = np.ascontiguousarray(values).view(float)
    return (parts - side * np.floor(parts / side)).view(complex)


def _feed_back(drive: Array, feedback: Array, side: int) -> Array:
    """``b(k) = drive(k) + Σ feedback[m - 1] b(k - m)`` modulo ``side``, in about 2√time steps.

    The recursion is linear, so all blocks of the sequence run side by side from rest, along with
    the response to each unit state. Each block then gets the response to its true initial state.
    """
    *batch, time, streams = drive.shape
    memory = feedback.shape[-3] * streams
    length = math.isqrt(time) + 1
    blocks = -(-time // length)
    # A row is one block: its state, oldest symbol first, and then its symbols.
    rows = np.zeros((*batch, memory + blocks, memory + length * streams), dtype=complex)
    rows[..., :memory, :memory] = np.eye(memory)
    padded = np.zeros((*batch, blocks * length, streams), dtype=complex)
    padded[..., :time, :] = drive
    rows[..., memory:, memory:] = padded.reshape(*batch, blocks, -1)
    step = feedback[..., ::-1, :, :].swapaxes(-1, -2).reshape(*feedback.shape[:-3], memory, streams)
    for start in range(0, length * streams, streams):
        now = rows[..., start + memory : start + memory + streams]
        now[...] = _wrap(now + rows[..., start : start + memory] @ step, side)

    response, from_rest = rows[..., :memory, :], rows[..., memory:, :]
    states = np.zeros((*batch, blocks, memory), dtype=complex)
    for block in range(1, blocks):
        before = np.s_[..., block - 1 : block, -memory:]
        carried = states[before] @ response[..., -memory:]
        states[..., block : block + 1, :] = _wrap(from_rest[before] + carried, side)
    result = _wrap(from_rest[..., memory:] + states @ response[..., memory:], side)
    return result.reshape(*batch, -1, streams)[..., :time, :]
