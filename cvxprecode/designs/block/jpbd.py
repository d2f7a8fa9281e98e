"""Joint processing block diagonalisation: transmitter and receivers remove all ISI together."""

from collections.abc import Callable
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.linalg

from ...checks import Array
from ...core.fields import Count
from ...core.textbook.lines import ScriptLines
from ...numerics.block_link import block_energy, own_arrivals
from ...numerics.linalg import ratio
from ...numerics.nulling import Nulling
from ...solving.formulation import Arrays, Draft, Formulation
from ...solving.strategies import Solver
from .block_design import BlockDesign, user_matrices
from .jpbd_model import JointModels


class JPBD(BlockDesign):
    r"""Joint processing block diagonalisation.

    Transmitter and receivers together remove all ISI. With each symbol detected at a gain of one,
    (15) of the block diagonalisation paper asks for the least noise gain:

    $$\min_{P, G} \sum_k \frac{\|G_k\|_F^2}{B} \quad \text{subject to} \quad
    G_k H_k P_k = I, \qquad \|P_k\|_F \le 1, \qquad H_j P_k = 0 \text{ for } j \ne k.$$

    - $P_k$: the precoder of user $k$, from its $B$ symbols to the samples of all antennas.
    - $H_k$: the convolution matrix of the channel to user $k$.
    - $G_k$: the receiver of user $k$.

    The textbook model fixes the directions in which the symbols arrive, and is convex in the rest.
    Without added constraints the best directions are the strongest modes of the user's channel
    within the null space of the others, so the step is exact. Otherwise they are those that
    ``solve()`` finds.

    Let $V_k$ be a basis of that null space, and $H_k V_k = U \Sigma W^H$ on its $B$ strongest
    modes. The closed form, (17) and (18), is

    $$P_k = \frac{V_k W \Sigma^{-1/2}}{\|\Sigma^{-1/2}\|_F}, \qquad G_k = (H_k P_k)^+.$$

    Each term of the objective is then $(\sum_i 1/\sigma_i)^2 / B$, the reciprocal of the user's
    SINR at unit power and noise. Under power limits the directions come from the Lagrange dual,
    which usually proves the result optimal. Under other constraints it is ``"feasible"``, with a
    bound.

    Args:
        channel: ``(..., taps, users, tx)``, one antenna per user.
        block: Symbols per user and block.
        redundancy: The precoder adds ``redundancy - 1`` samples to a block.

    The precoder has shape ``(users, block + redundancy - 1, tx, block)``, and the receiver
    ``(users, block, block + redundancy + taps - 2)``. Symbols are detected with a gain of one.
    """

    _: KW_ONLY
    redundancy: Count = 1

    _proved: ClassVar = True

    def _objective(self, precoder: Array, receiver: Array) -> Array:
        diagonal = np.einsum("...br,...rb->...b", receiver, own_arrivals(self.channel, precoder))
        signal = block_energy(diagonal[..., None, :])
        return ratio(block_energy(receiver), signal, np.inf).sum(axis=-1)

    def _formula(self) -> Array:
        def precoder(user: Nulling) -> Array:
            def amplitudes(singular: Array) -> Array:
                sizes = self._models.strongest(user, singular) ** -0.5
                return sizes / np.linalg.norm(sizes)

            return user.along_modes(slice(None), amplitudes, rotate=False)

        return self._per_user(precoder)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._along_arrivals if self.constraints or self._penalties else self._on_modes

    @ScriptLines(
        normalise="""
        gain = np.abs(channel).max()
        channel, objective_unit = channel / gain, 1 / gain**2
        """
    )
    def _on_modes(self) -> Formulation:
        channel, B, redundancy = self.channel, self.block, self.redundancy

        H = user_matrices(channel, B + redundancy - 1)
        a = [cp.Variable(B, nonneg=True) for _ in H]  # the amplitudes of each user's modes
        P, noise_gain = [], 0
        for k in range(len(H)):
            V = scipy.linalg.null_space(np.vstack([0 * H[k][:1], *H[:k], *H[k + 1 :]]))
            _, sigma, W_h = np.linalg.svd(H[k] @ V)
            P.append(V @ W_h[:B].conj().T @ cp.diag(a[k]))
            noise_gain += cp.sum_squares(cp.inv_pos(cp.multiply(sigma[:B], a[k]))) / B
        constraints = [cp.norm(a[k]) <= 1 for k in range(len(H))]
        return Formulation(
            cp.Minimize(noise_gain), constraints, precoder=cp.vstack(P), signal=cp.hstack(P)
        )

    @ScriptLines(
        normalise="""
        gain = np.abs(channel).max()
        channel, objective_unit = channel / gain, 1 / gain**2
        """
    )
    def _along_arrivals(self) -> Formulation:
        channel, B, redundancy = self.channel, self.block, self.redundancy
        U = self._arrivals()

        users = range(channel.shape[1])
        H = user_matrices(channel, B + redundancy - 1)
        P = [cp.Variable((H[k].shape[1], B), complex=True) for k in users]
        d = [cp.Variable(B, nonneg=True) for k in users]  # the gains along the columns of U[k]
        noise_gain = sum(cp.sum_squares(cp.inv_pos(d[k])) / B for k in users)
        constraints = [cp.norm(P[k], "fro") <= 1 for k in users]
        constraints += [H[j] @ P[k] == 0 for k in users for j in users if j != k]
        constraints += [H[k] @ P[k] == U[k] @ cp.diag(d[k]) for k in users]
        return Formulation(
            cp.Minimize(noise_gain), constraints, precoder=cp.vstack(P), signal=cp.hstack(P)
        )

    def _arrivals(self) -> Array:
        """How the solution's symbols arrive, each scaled to a receiver row of unit norm."""
        found = self.solve()
        lengths = np.linalg.norm(found.receiver, axis=-1)
        return own_arrivals(self.channel, found.precoder) * lengths[:, None, :]

    @cached_property
    def _models(self) -> JointModels:
        return JointModels(self, self.channel)

    def _model(self) -> Formulation:
        return self._models.model()

    def _optimise(self, runner: Solver) -> Draft:
        return self._models.solve(runner)

    def _complete(self, precoder: Array, receiver: Array | None = None) -> Arrays:
        if receiver is None:
            receiver = np.linalg.pinv(own_arrivals(self.channel, precoder))
        return {"precoder": precoder, "receiver": receiver}

    def _violations(self, precoder: Array, **arrays: Array) -> dict[str, Any]:
        response = arrays["receiver"] @ own_arrivals(self.channel, precoder)
        gain = np.trace(response, axis1=-2, axis2=-1) / self.block
        error = block_energy(response - gain[..., None, None] * np.eye(self.block))
        distortion = np.sqrt(ratio(error, self.block * np.abs(gain) ** 2, 1.0)).max(axis=-1)
        return super()._violations(precoder) | {"zero ISI at equal gains": distortion}

    def _prepare(self) -> dict[str, Any] | None:
        """(13): the null space of the other users must hold a received block. It implies (6)."""
        users, tx = self.channel.shape[-2:]
        self._require("(13)", tx - users, tx - users, users * self._spread)
        return None

    @property
    def _redundancy(self) -> int:
        return self.redundancy

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        users, tx = self.channel.shape[-2:]
        return {
            "precoder": (users, self._samples, tx, self.block),
            "receiver": (users, self.block, self._received_samples),
        }

    @cached_property
    def _baseline(self) -> Any:
        return 0.0  # the optimum is never zero, so gaps need no floor

    @property
    def _way_to_less_memory(self) -> str:
        return "Use a shorter block." if self.constraints else super()._way_to_less_memory
