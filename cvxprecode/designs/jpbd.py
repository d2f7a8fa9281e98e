"""Joint processing block diagonalisation: transmitter and receivers remove all ISI together."""

from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..core import routes
from ..core.fields import Count
from ..core.formulation import Arrays, Draft, norm, variable
from ..core.runner import Runner
from ..errors import InfeasibleError, SolverError
from ..numerics.block_link import block_energy, own_arrivals
from ..numerics.linalg import ratio
from ..numerics.nulling import Nulling
from ._block import BlockDesign, Part
from ._unheard import Unheard

_WEAKEST = 1e-10  # of a user's channel: below it, rounding leaves a mode fewer than six digits


class JPBD(BlockDesign):
    r"""Joint processing block diagonalisation.

    User $k$ detects $G_k (H_k P_k s_k + z_k)$, with $G_k H_k P_k$ a multiple of the identity. Let
    $V_k$ be a basis of the signals that no other user hears, and $H_k V_k = U \Sigma W^H$ on its
    $B$ strongest modes. Then (15) to (18) of the block diagonalisation paper are

    $$\min \sum_k \frac{\alpha_{N,k}}{\alpha_{D,k}}, \qquad
    P_k = \frac{V_k W \Sigma^{-1/2}}{\|\Sigma^{-1/2}\|_F}, \qquad G_k = (H_k P_k)^+,$$

    subject to $\|P_k\|_F \le 1$ and zero inter-user interference. Each term is
    $(\sum_i 1/\sigma_i)^2 / B$, the reciprocal of the user's SINR at unit power and noise.

    Added constraints keep the directions in which the symbols arrive, while the precoder may
    change in any way that no user hears. The result is then ``"feasible"``, with a bound.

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
                sizes = self._strongest(user, singular) ** -0.5
                return sizes / np.linalg.norm(sizes)

            return user.along_modes(slice(None), amplitudes, rotate=False)

        return self._per_user(precoder)

    def _modal_part(self, nulling: Nulling) -> Part:
        return self._along_modes(nulling)[0]

    def _free_part(self, nulling: Nulling) -> Part:
        modal, directions = self._along_modes(nulling)
        unheard = Unheard(self._listeners, self._samples, self.block, self._amplitude)
        return replace(
            modal,
            free=cp.hstack([modal.free, norm(unheard.free)]),
            value=lambda: modal.value() + unheard.value(),
            signal=directions.reshape(-1, self.block) @ cp.diag(modal.free) + unheard.signal,
            rules=unheard.rules,
        )

    def _along_modes(self, nulling: Nulling) -> tuple[Part, Array]:
        """min Σ 1 / (σ a)² / B over the amplitudes ``a`` of the modes, and their directions."""
        _, singular, right = nulling.modes(slice(None))
        singular = self._strongest(nulling, singular)
        directions = nulling.null_space.expand(right[:, : self.block])
        amplitudes = variable(self.block, self._amplitude, name="amplitudes")
        cost = cp.sum_squares(cp.multiply(1 / singular, cp.inv_pos(amplitudes))) / self.block
        unit = float(np.mean((singular * self._amplitude) ** -2)) / self.block
        return Part(cost, unit, amplitudes, lambda: directions * amplitudes.value), directions

    def _solve(self, runner: Runner) -> Draft:
        if self._only_norms_matter:
            return super()._solve(runner)
        # Of the added constraints, the bound knows the nulls and the total power that they imply.
        parts = self._modal_parts()
        total = norm(cp.hstack([part.free for part in parts])) <= np.sqrt(self._power_cap)
        added = [item.name for item in (*self.constraints, *self._penalties)]
        relaxation = runner.run(self._assemble(parts, total), without=added)
        try:
            return routes.combine(runner.run(self._model), relaxation)
        except InfeasibleError as error:
            runner.run(self._assemble([self._any_part(nulling) for nulling in self._nullings()]))
            raise SolverError(
                "No JPBD that keeps the receivers' directions meets the constraints, though other "
                f"directions might. Relax them, or use EBD. With these directions: {error}"
            ) from error

    def _any_part(self, nulling: Nulling) -> Part:
        """Any precoder without inter-user interference, to tell a true conflict from the rest."""
        others = np.delete(self._listeners, nulling.user, axis=1)
        sent = Unheard(others, self._samples, self.block, self._amplitude)
        return Part(norm(sent.free), 1.0, sent.free, sent.value, sent.signal, sent.rules)

    def _strongest(self, nulling: Nulling, singular: Array) -> Array:
        """The singular values of the modes that carry a block."""
        if (usable := (singular > _WEAKEST * nulling.strength).sum()) < self.block:
            names = [item.name for item in self.constraints if self._is_null(item)]
            raise InfeasibleError(
                f"JPBD needs {self.block} modes for user {nulling.user}, but only {usable} are "
                f"left once {' and '.join(['the other users', *names])} must hear nothing. "
                "The channels are dependent, or nearly so: add redundancy or antennas, or drop "
                f"a user{' or a null' if names else ''}.",
                names,
            )
        return singular[: self.block]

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
