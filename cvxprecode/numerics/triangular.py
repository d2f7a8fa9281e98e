"""Precoders that make a channel triangular, and the gains of a zero-forcing receiver."""

import numpy as np

from ..checks import Array
from .linalg import EPS, adjoint, energy, ratio, significant


def equal_diagonal(singular: Array) -> Array:
    """The rotation ``P`` of the geometric mean decomposition ``diag(singular) = Q T Pᵀ``.

    ``T`` is upper triangular, and every entry of its diagonal is the geometric mean of the
    singular values, which must be positive and falling. Each step turns two directions, one on
    each side of the mean, so that the first has exactly that gain.
    """
    count = singular.shape[-1]
    values = singular / np.exp(np.log(singular).mean(axis=-1, keepdims=True))
    identity, columns = np.eye(count), []
    gain, direction = values[..., :1], np.broadcast_to(identity[0], values.shape)
    strong, weak = np.full(gain.shape, 1), np.full(gain.shape, count - 1)
    for _ in range(count - 1):
        above = gain >= 1
        index = np.where(above, weak, strong)
        strong, weak = strong + ~above, weak - above
        other, partner = np.take_along_axis(values, index, axis=-1), identity[index[..., 0]]
        share = np.clip(ratio(1 - other**2, gain**2 - other**2, 1.0), 0.0, 1.0)
        cosine, sine = np.sqrt(share), np.sqrt(1 - share)
        columns.append(cosine * direction + sine * partner)
        gain, direction = gain * other, cosine * partner - sine * direction
    return np.stack([*columns, direction], axis=-1)


def sorted_qr(rows: Array, count: int) -> Array:
    """``count`` orthonormal columns ``Q`` that triangularise the strongest rows of ``rows Q``.

    Each row taken is the one with most energy outside the span of those before it.
    """
    taken, rest = [], rows
    for _ in range(count):
        index = energy(rest, -1).argmax(axis=-1)[..., None, None]
        taken.append(row := np.take_along_axis(rest, index, axis=-2))
        rest = rest - ratio(rest @ adjoint(row), energy(row, -1)[..., None]) * row
    return np.linalg.qr(adjoint(np.concatenate(taken, axis=-2)))[0]


def zero_forcing_gains(response: Array) -> Array:
    """Each column's energy outside the span of the others: ``1 / diag((Kᴴ K)⁻¹)``.

    A stream that cannot be separated from the others has a gain of zero.
    """
    rows, streams = response.shape[-2:]
    if streams == 1:
        return energy(response, -2)
    gram = adjoint(response) @ response
    size = np.einsum("...ii->...", gram).real[..., None]
    ridge = np.where(size > 0, 4 * EPS * size, 1.0)[..., None] * np.eye(streams)
    gains = 1 / np.einsum("...ii->...i", np.linalg.inv(gram + ridge)).real
    # The Gram matrix is far quicker than an SVD, but squares the condition number.
    doubtful = (gains < 1e-6 * size).any(axis=-1) | (size[..., 0] == 0)
    if doubtful.any():
        _, singular, right = np.linalg.svd(response[doubtful])
        singular = np.where(significant(singular, max(rows, streams)), singular, 0.0)
        squares = np.pad(singular**2, ((0, 0), (0, streams - singular.shape[-1])))[..., None]
        weights = np.abs(right) ** 2
        lost = (weights * (squares == 0)).sum(axis=-2) > EPS
        gains[doubtful] = np.where(lost, 0.0, ratio(1.0, ratio(weights, squares).sum(axis=-2)))
    return gains
