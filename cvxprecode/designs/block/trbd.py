"""Time reversal, and the block-diagonalising precoder that is nearest to it."""

from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...core.textbook.lines import ScriptLines
from ...limits import check_memory
from ...numerics.convolution import convolution_matrix
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Formulation
from .block_design import user_matrices
from .sample_selection import SampleDropDesign


def time_reversal(channel: ArrayLike, *, block: int) -> Array:
    r"""Each user's matched filter $\bar H_k$: its taps reversed and conjugated, with unit norm.

    It focuses on its user, but leaves both ISI and inter-user interference.

    Args:
        channel: ``(..., taps, users, tx)``.
        block: Symbols per user and block.

    Returns:
        The precoder, ``(..., users, block + taps - 1, tx, block)``.

    >>> time_reversal([[[3.0]], [[4j]]], block=1).ravel().round(1) + 0
    array([0. -0.8j, 0.6+0.j ])
    """
    taps, block = checks.channel(channel), checks.count(block, "block")
    samples = block + taps.shape[-3] - 1
    check_memory(taps.nbytes / taps.shape[-3] * samples * block, "The time-reversal precoder")
    filters = taps[..., ::-1, :, :].conj().swapaxes(-3, -2)
    filters = ratio(filters, np.sqrt(block * energy(filters, (-1, -2)))[..., None, None])
    stacked = convolution_matrix(filters[..., None], block)
    return stacked.reshape(*stacked.shape[:-2], samples, -1, block)


class TRBD(SampleDropDesign):
    r"""Time-reversal-based block diagonalisation.

    Each user keeps the middle of what it receives. The convex form of (7) of the block
    diagonalisation paper is

    $$\min_P \sum_k 2 - 2 \operatorname{Re} \operatorname{tr}(\bar H_k^H P_k)
    \quad \text{subject to} \quad
    \|P_k\|_F \le 1, \qquad H_j P_k = 0 \text{ for } j \ne k.$$

    - $P_k$: the precoder of user $k$, from its $B$ symbols to the samples of all antennas.
    - $H_k$: the convolution matrix of the channel to user $k$.
    - $\bar H_k$: the time-reversal precoder of user $k$, with unit norm.

    The textbook model has this linear objective in place of the paper's $\|P_k - \bar H_k\|_F^2$.
    They are equal on the sphere $\|P_k\|_F = 1$, where the optimum lies, so the step is exact.
    The distance itself would be least inside the ball.

    With $\Pi_k$ the projector on the signals that reach no other user, the closed form (8) is
    $P_k = \Pi_k \bar H_k / \|\Pi_k \bar H_k\|_F$.

    Args:
        channel: ``(..., taps, users, tx)``, one antenna per user.
        block: Symbols per user and block.

    The precoder has shape ``(users, block + taps - 1, tx, block)``.
    """

    _proved: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        # H̄ is a multiple of (ḠH)ᴴ, so the correlation with it is the trace of the response.
        traces = np.trace(self._responses(precoder), axis1=-2, axis2=-1).real
        return (2 - 2 * self._normalisers * traces).sum(axis=-1)

    def _formula(self) -> Array:
        return self._per_user(lambda user: user.matched(self._kept))

    @ScriptLines(normalise="channel = channel / (np.abs(channel).max() or 1)")
    def _textbook(self) -> Formulation:
        channel, B = self.channel, self.block

        taps, users = len(channel), range(channel.shape[1])
        H = user_matrices(channel, B + taps - 1)
        middle = [H[k][taps - 1 : taps - 1 + B] for k in users]  # the samples that a user keeps
        H_bar = [middle[k].conj().T / (np.linalg.norm(middle[k]) or 1) for k in users]
        P = [cp.Variable(H_bar[k].shape, complex=True) for k in users]
        distance = sum(2 - 2 * cp.real(cp.trace(H_bar[k].conj().T @ P[k])) for k in users)
        constraints = [cp.norm(P[k], "fro") <= 1 for k in users]
        constraints += [H[j] @ P[k] == 0 for k in users for j in users if j != k]
        return Formulation(
            cp.Minimize(distance), constraints, precoder=cp.vstack(P), signal=cp.hstack(P)
        )

    def _cost(self, user: int, response: cp.Expression) -> cp.Expression:
        return 2 - 2 * self._normalisers[user] * cp.real(cp.sum(cp.diag(response)))

    def _least_squares(self) -> LeastSquares:
        targets = time_reversal(self.channel, block=self.block)
        blocks = [
            Block(pull=target.reshape(-1, self.block), exact=self._interfering(user), budget=1.0)
            for user, target in enumerate(targets)
        ]
        return LeastSquares(blocks, constant=self._baseline)

    def _scales(self, user: int, singular: Array) -> tuple[float, float]:
        correlation = float(self._normalisers[user] * np.linalg.norm(singular))
        return correlation or 1.0, self._models.amplitude

    @property
    def _redundancy(self) -> int:
        return int(self.channel.shape[-3])

    @property
    def _normalisers(self) -> Array:
        return ratio(1.0, np.sqrt(self.block) * self._strengths)

    @cached_property
    def _baseline(self) -> Any:
        return 2.0 * self._users

    @property
    def _floor(self) -> Any:
        # The objective is a difference, so near zero it is only as accurate as the norm's limit.
        return 1e-2 * self._baseline
