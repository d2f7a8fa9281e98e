"""Time reversal, and the block-diagonalising precoder that is nearest to it."""

from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...limits import check_memory
from ...numerics.convolution import convolution_matrix
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import energy, ratio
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

    User $k$ keeps the middle of what it receives, $H_k P_k s_k$ plus noise. With $\bar H_k$ from
    `time_reversal` and $\Pi_k$ the projector on the signals that no other user hears, (7) and (8)
    of the block diagonalisation paper are

    $$\min \sum_k 2 - 2\,\mathrm{Re}\,\mathrm{tr}(\bar H_k^H P_k), \qquad
    P_k = \frac{\Pi_k \bar H_k}{\|\Pi_k \bar H_k\|_F},$$

    subject to $\|P_k\|_F \le 1$ and zero inter-user interference. On the sphere $\|P_k\|_F = 1$,
    where the optimum lies, each term is the squared distance $\|P_k - \bar H_k\|_F^2$. That
    distance itself would be least inside the ball, so it is not the convex form of (7).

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
        return correlation or 1.0, self._amplitude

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
