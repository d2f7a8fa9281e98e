"""Equalised block diagonalisation: the transmitter alone makes each response nearly a pulse."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.fields import Count, Positive
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...numerics.block_link import block_energy
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.nulling import equalising_amplitudes
from ...solving.formulation import Formulation
from .block_design import user_matrices
from .sample_selection import SampleDropDesign

_OUT_OF_REACH = 0.05  # of the target: the error is then within a tenth of that of sending nothing


class EBD(SampleDropDesign):
    r"""Equalised block diagonalisation.

    Each user keeps the middle of what it receives. The problem, (9) of the block diagonalisation
    paper, is

    $$\min_P \sum_k \|\bar G H_k P_k - g I\|_F^2 \quad \text{subject to} \quad
    \|P_k\|_F \le 1, \qquad H_j P_k = 0 \text{ for } j \ne k.$$

    - $P_k$: the precoder of user $k$, from its $B$ symbols to the samples of all antennas.
    - $H_k$: the convolution matrix of the channel to user $k$.
    - $\bar G$: the receiver, which keeps the middle $B$ samples.
    - $g$: the gain that each symbol should arrive with.

    With $V_k$ a basis of the signals that reach no other user and $C_k = \bar G H_k V_k$, the
    closed form (10) is

    $$P_k = g V_k (C_k^H C_k + \mu_k I)^{+} C_k^H.$$

    The Lagrange multiplier $\mu_k > 0$ makes the norm one,
    unless $g \|C_k^+\|_F \le 1$: then $\mu_k = 0$, and the ISI is zero with power to spare. As
    printed, (11) spends that power through a negative $\mu_k$, which brings ISI back.

    Args:
        channel: ``(..., taps, users, tx)``, one antenna per user.
        block: Symbols per user and block.
        redundancy: The precoder adds ``redundancy - 1`` samples to a block.
        target_gain: The amplitude that each symbol should arrive with, in the channel's units.
            A smaller one trades signal for less ISI.

    The precoder has shape ``(users, block + redundancy - 1, tx, block)``.
    """

    _: KW_ONLY
    redundancy: Count = 1
    target_gain: Positive = 1.0

    _proved: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        return block_energy(self._responses(precoder) - self._target).sum(axis=-1)

    def _formula(self, fill: bool = False) -> Array:
        def amplitudes(singular: Array) -> Array:
            return equalising_amplitudes(singular / self.target_gain, fill=fill)

        return self._per_user(lambda user: user.along_modes(self._kept, amplitudes, rotate=True))

    @ScriptLines(
        normalise="""
        objective_unit = g**2
        channel, g = channel / g, 1
        """
    )
    def _textbook(self) -> Formulation:
        channel, B, redundancy, g = self.channel, self.block, self.redundancy, self.target_gain

        users = range(channel.shape[1])
        H = user_matrices(channel, B + redundancy - 1)
        G = np.eye(B, len(H[0]), (len(H[0]) - B + 1) // 2)  # keeps the middle samples
        GH = [G @ H[k] for k in users]
        P = [cp.Variable((H[k].shape[1], B), complex=True) for k in users]
        error = sum(cp.sum_squares(GH[k] @ P[k] - g * np.eye(B)) for k in users)
        constraints = [cp.norm(P[k], "fro") <= 1 for k in users]
        constraints += [H[j] @ P[k] == 0 for k in users for j in users if j != k]
        return Formulation(
            cp.Minimize(error), constraints, precoder=cp.vstack(P), signal=cp.hstack(P)
        )

    def _cost(self, user: int, response: cp.Expression) -> cp.Expression:
        return cp.sum_squares(response - self._target)

    def _printed(self) -> Array:
        return self._formula(fill=True)

    def _least_squares(self) -> LeastSquares:
        return LeastSquares(
            [
                Block(
                    fit=self._matrix([user])[self._kept],
                    target=self._target,
                    exact=self._interfering(user),
                    budget=1.0,
                )
                for user in range(self._users)
            ]
        )

    def _scales(self, user: int, singular: Array) -> tuple[float, float]:
        typical = float(np.median(singular))
        most = self._models.amplitude
        size = min(most, self.target_gain / typical) if typical else most
        return self.target_gain**2, size

    @property
    def _redundancy(self) -> int:
        return self.redundancy

    @property
    def _target(self) -> Array:
        return self.target_gain * np.eye(self.block)

    @cached_property
    def _baseline(self) -> Any:
        return self._users * self.block * self.target_gain**2

    def _advice(self, solution: Solution) -> list[str]:
        reach = self._strengths / np.sqrt(self.block)
        weakest = np.unravel_index(np.argmin(reach), reach.shape)
        if not 0 < reach[weakest] < _OUT_OF_REACH * self.target_gain:
            return super()._advice(solution)
        return [
            f"target_gain={self.target_gain:g} is far out of reach: user {weakest[-1]} can get at "
            f"most {reach[weakest]:.2g}, so its precoder hardly equalises. Use a target_gain of "
            "about that size, or normalise the channel.",
            *super()._advice(solution),
        ]
