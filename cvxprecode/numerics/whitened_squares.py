"""A least-squares block as a plain problem on a whitened channel.

For one problem this is slower than ``weighted``. But it forms no Gram matrix, so limits that differ
by 20 decades keep their digits, and it takes a whole batch.
"""

import numpy as np

from ..checks import Array
from .least_squares import Block, InconsistentError
from .linalg import adjoint, energy, products, psd_root, significant
from .power_limits import PowerLimits
from .whitened import Answer, Question, WhitenedDual


class UnlikeError(ArithmeticError):
    """The equalities of a batch's instances differ in rank."""


def least_ridge(block: Block) -> float:
    """The least that the ridge charges for a unit of power."""
    if not np.ndim(block.ridge):
        return float(block.ridge)
    values = np.linalg.eigvalsh(block.ridge)
    return float(values[0]) if values[0] > 1e-12 * values[-1] else 0.0


def dual_of(block: Block, limits: PowerLimits) -> WhitenedDual:
    """The dual function of a block whose arrays, but for the ridge, have an axis of instances.

    Its budget must be among the limits. Either they cover every antenna, or its
    ``least_ridge`` is positive.
    """
    count, _, columns = next(
        part for part in (block.target, block.pull, block.exact_target) if part is not None
    ).shape
    exact, known = _equalities(block, limits, count, columns)
    fit = np.zeros((count, 0, limits.size)) if block.fit is None else block.fit
    target = np.zeros((count, 0, columns)) if block.target is None else block.target
    base = least_ridge(block)
    if np.ndim(block.ridge):
        root = psd_root(block.ridge - base * np.eye(limits.size))
        fit = np.concatenate([fit, np.broadcast_to(root, (count, *root.shape))], axis=1)
        target = np.pad(target, ((0, 0), (0, len(root)), (0, 0)))
    pulls = np.zeros((count, 0, limits.size)) if block.pull is None else adjoint(block.pull)
    hard, soft = exact.shape[1], exact.shape[1] + fit.shape[1]

    def plain(question: Question) -> Answer:
        # The channel is lower triangular, so the equalities fix the first coordinates.
        rows = question.channel
        fixed = np.linalg.solve(rows[:, :hard, :hard], known[question.index])
        gains = rows[:, hard:soft, hard:]
        wanted = target[question.index] - rows[:, hard:soft, :hard] @ fixed
        identity = np.broadcast_to(np.eye(gains.shape[2]), (len(rows), *gains.shape[2:] * 2))
        # [G; I] = [Q₁; Q₂] R makes Q₂ the inverse of R.
        factor = np.linalg.qr(np.concatenate([gains, identity], axis=1))[0]
        seen, root = factor[:, : soft - hard], factor[:, soft - hard :]
        turned = adjoint(seen) @ wanted
        if block.pull is not None:
            turned += adjoint(rows[:, soft:, hard:] @ root)
        signal = np.concatenate([fixed, root @ turned], axis=1)
        value = energy(rows[:, hard:soft] @ signal - target[question.index], (1, 2))
        value += energy(signal, (1, 2))
        if block.pull is not None:
            value -= 2 * np.einsum("ncs,nsc->n", rows[:, soft:], signal).real

        def curvature(forces: Array) -> Array:
            shape = len(rows), forces.shape[1] * columns, root.shape[1]
            moved = forces[..., hard:].reshape(shape) @ root.conj()
            moved = moved.reshape(*forces.shape[:3], shape[2])
            return products(moved, 2 * moved)

        return Answer(signal, value, curvature)

    channel = np.concatenate([exact, limits.allowed(fit), pulls], axis=1, dtype=complex)
    return WhitenedDual(plain, channel, limits, np.full(count, base))


def _equalities(block: Block, limits: PowerLimits, count: int, columns: int) -> tuple[Array, Array]:
    """The equalities as orthonormal rows within what the nulls allow, and their right-hand side."""
    if block.exact is None or not block.exact.size:
        return np.zeros((count, 0, limits.size)), np.zeros((count, 0, columns))
    lengths = np.sqrt(energy(block.exact, -1))[..., None]
    lengths = np.where(lengths > 0, lengths, 1.0)
    left, singular, right = np.linalg.svd(limits.allowed(block.exact / lengths), False)
    ranks = significant(singular, max(block.exact.shape[1:])).sum(axis=1)
    if (ranks != (rank := ranks[0])).any():
        raise UnlikeError
    if block.exact_target is None:
        return right[:, :rank], np.zeros((count, rank, columns))
    wanted = block.exact_target / lengths
    coordinates = adjoint(left[..., :rank]) @ wanted
    missed = energy(wanted - left[..., :rank] @ coordinates, (1, 2))
    if (missed > 1e-18 * energy(wanted, (1, 2))).any():
        raise InconsistentError
    return right[:, :rank], coordinates / singular[:, :rank, None]
