"""The receivers for designs that have none of their own."""

from collections.abc import Iterable

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..numerics.linalg import energy

RECEIVERS = ("direct", "zf", "mmse", "zf-sic", "mmse-sic")


def linear_receiver(
    kind: str, response: Array, variance: Array | None, users: Iterable[slice] | None
) -> Array:
    """The matrix ``(..., streams, rx)`` for a response ``(..., 1, rx, streams)``.

    Args:
        kind: ``"zf"`` or ``"mmse"``.
        response: Of the precoder and the true channel.
        variance: Of the noise, ``(..., rx)``, if it is known.
        users: The antennas and streams of each user, if they cannot cooperate.
    """
    taps, rx, streams = response.shape[-3:]
    if taps > 1:
        raise InputError(
            f"The {kind} receiver is a matrix, but this link has {taps} taps. Use a flat "
            "channel, or a design with one stream per receive antenna."
        )
    matrix = response[..., 0, :, :]
    if kind == "zf":
        if (sent := matrix.any(axis=-2).sum(axis=-1).max()) > rx:
            raise InputError(
                f"{rx} receive antennas cannot separate {sent} streams by zero forcing. "
                'Use receiver="mmse".'
            )
        variance = np.zeros(rx)
    if variance is None:
        raise InputError(
            'The MMSE receiver needs the noise variance. Give a number, or receiver="zf".'
        )
    # The least-norm inverse of [A, N^(1/2)] starts with Aᴴ (A Aᴴ + N)⁻¹.
    roots = np.sqrt(variance)[..., None] * np.eye(rx)
    joined = np.zeros(
        (*np.broadcast_shapes(matrix.shape[:-1], roots.shape[:-1]), streams + rx), complex
    )
    joined[..., :streams], joined[..., streams:] = matrix, roots
    if users is None:
        return np.linalg.pinv(joined)[..., :streams, :]
    receiver = np.zeros((*joined.shape[:-2], streams, rx), complex)
    for own in users:
        receiver[..., own, own] = np.linalg.pinv(joined[..., own, :])[..., own, :]
    return receiver


def successive_receiver(
    kind: str, response: Array, variance: Array | None
) -> tuple[Array, Array, Array]:
    """Successive cancellation in the V-BLAST order: the stream of least error comes next.

    The arguments are those of ``linear_receiver``.

    Returns:
        The matrix ``(..., streams, rx)`` in front of the decisions, each stream's turn
        ``(..., streams)``, and the ``(..., streams, streams)`` that earlier decisions feed back.
    """
    receiver = linear_receiver(kind, response, variance, None)
    roots = 1.0 if kind == "zf" or variance is None else np.sqrt(variance)[..., None, :]
    streams = receiver.shape[-2]
    order = np.full(receiver.shape[:-1], streams)
    for turn in range(streams):
        waiting = order == streams
        rest = response * waiting[..., None, None, :]
        linear = linear_receiver(kind, rest, variance, None)
        interference = energy(linear @ rest[..., 0, :, :] - np.eye(streams), -1)
        errors = np.where(waiting, interference + energy(linear * roots, -1), np.inf)
        now = np.arange(streams) == errors.argmin(axis=-1)[..., None]
        receiver[now], order[now] = linear[now], turn
    earlier = order[..., None, :] < order[..., None]
    return receiver, order, earlier * (receiver @ response[..., 0, :, :])
