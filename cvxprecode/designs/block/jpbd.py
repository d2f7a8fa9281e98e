"""Joint processing block diagonalisation: transmitter and receivers remove all ISI together."""

from contextlib import suppress
from dataclasses import KW_ONLY, replace
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import assessment, nulls
from ...core.fields import Count
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics.banded import NullSpace
from ...numerics.block_link import block_energy, own_arrivals
from ...numerics.linalg import ratio
from ...numerics.nulling import Nulling
from ...solving.formulation import Arrays, Draft, norm, variable
from .block_design import BlockDesign, Part
from .null_space import Unheard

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
    change in any way that no user hears. If no such precoder meets them, the directions are
    those of the nearest precoder that does. The result is then ``"feasible"``, with a bound.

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
        return self._scaled(*self._modes(nulling))

    def _free_part(self, nulling: Nulling) -> Part:
        return self._freed(*self._modes(nulling))

    def _scaled(self, directions: Array, gains: Array) -> Part:
        """min Σ 1 / (σ a)² / B over the amplitudes ``a`` of directions whose gains are σ."""
        amplitudes = variable(self.block, self._amplitude, name="amplitudes")
        # Their own variable keeps the amplitudes positive for a user whose cost is negligible.
        inverses = variable(self.block, 1 / self._amplitude, name="inverses")
        return Part(
            cost=cp.sum_squares(cp.multiply(1 / gains, inverses)) / self.block,
            unit=float(np.mean((gains * self._amplitude) ** -2)) / self.block,
            free=amplitudes,
            value=lambda: directions * amplitudes.value,
            rules=[cp.inv_pos(amplitudes) <= inverses],
        )

    def _freed(self, directions: Array, gains: Array) -> Part:
        """The same, plus any signal that no user hears. ``directions`` have no such part."""
        scaled = self._scaled(directions, gains)
        unheard = Unheard(self._listeners, self._samples, self.block, self._amplitude)
        columns = directions.reshape(-1, self.block)
        sizes = cp.multiply(np.linalg.norm(columns, axis=0), scaled.free)
        return replace(
            scaled,
            free=cp.hstack([sizes, cp.vec(unheard.free, order="F")]),
            value=lambda: scaled.value() + unheard.value(),
            signal=columns @ cp.diag(scaled.free) + unheard.signal,
            rules=[*scaled.rules, *unheard.rules],
        )

    def _optimise(self, runner: Runner) -> Draft:
        if self._only_norms_matter:
            return super()._optimise(runner)
        # Of the added constraints, the bound knows the nulls and the total power that they imply.
        parts = self._modal_parts()
        total = norm(cp.hstack([part.free for part in parts])) <= np.sqrt(self._power_cap)
        added = [item.name for item in (*self.constraints, *self._penalties)]
        relaxation = runner.run(self._assemble(parts, total), without=added)
        # A failure here proves nothing: other directions may meet the constraints.
        with suppress(InfeasibleError, SolverError):
            draft = runner.run(self._model)
            if assessment.assess(self, draft.arrays).status == "feasible":
                return assessment.combine(draft, relaxation)
        return assessment.combine(
            self._redirected(runner, relaxation.arrays["precoder"]), relaxation
        )

    def _redirected(self, runner: Runner, wanted: Array) -> Draft:
        """The design along the directions of the feasible precoder nearest to ``wanted``."""
        parts = []
        for user, target in enumerate(wanted):
            others = np.delete(self._listeners, user, axis=1)
            sent = Unheard(others, self._samples, self.block, self._amplitude)
            distance = cp.sum_squares(sent.signal - target.reshape(-1, self.block))
            parts.append(Part(distance, 1.0, sent.free, sent.value, sent.signal, sent.rules))
        penalties = [item.name for item in self._penalties]
        nearest = runner.run(self._assemble(parts), without=penalties).arrays["precoder"]
        arriving = own_arrivals(self.channel, nearest)
        singular = np.linalg.svd(arriving, compute_uv=False)
        if not (singular[:, -1] > 1e-7 * singular[:, 0]).all():
            raise SolverError(
                "No JPBD was found that meets the constraints and still carries every symbol. "
                "Relax the constraints, add redundancy, or use EBD."
            )
        unheard = NullSpace(self._listeners, self._samples)
        parts = []
        for precoder, receiver in zip(nearest, np.linalg.pinv(arriving), strict=True):
            heard = precoder - unheard.expand(unheard.coordinates(precoder))
            gains = 1 / np.linalg.norm(receiver, axis=1)
            parts.append(self._freed(heard / self._amplitude, gains / self._amplitude))
        return runner.run(self._assemble(parts))

    def _modes(self, nulling: Nulling) -> tuple[Array, Array]:
        """The transmit directions of a user's strongest modes, and their singular values."""
        _, singular, right = nulling.modes(slice(None))
        singular = self._strongest(nulling, singular)
        return nulling.null_space.expand(right[:, : self.block]), singular

    def _strongest(self, nulling: Nulling, singular: Array) -> Array:
        """The singular values of the modes that carry a block."""
        if (usable := (singular > _WEAKEST * nulling.strength).sum()) < self.block:
            names = nulls.names(self)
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
