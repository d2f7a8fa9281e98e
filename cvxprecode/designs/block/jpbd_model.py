"""The tuned model of JPBD, and the choice of its directions under added constraints.

JPBD is convex once the directions in which the symbols arrive are fixed. What remains free is
their amplitudes, and any signal that reaches no user.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...errors import InfeasibleError, SolverError
from ...numerics.banded import NullSpace
from ...numerics.block_link import own_arrivals
from ...numerics.nulling import Nulling
from ...solving.formulation import Draft, Formulation, norm, variable
from ...solving.strategies import Solver, attains, combine
from .jpbd_dual import best_directions
from .null_space import NullSignal
from .user_models import Part, UserModels

_WEAKEST = 1e-10  # of a user's channel: below it, rounding leaves a mode fewer than six digits


class JointModels(UserModels):
    """The models of one JPBD."""

    def strongest(self, nulling: Nulling, singular: Array) -> Array:
        """The singular values of the modes that carry a block."""
        if (usable := (singular > _WEAKEST * nulling.strength).sum()) < self.block:
            names = nulls.names(self.problem)
            raise InfeasibleError(
                f"JPBD needs {self.block} modes for user {nulling.user}, but only {usable} are "
                f"left once {' and '.join(['the other users', *names])} must receive nothing. "
                "The channels are dependent, or nearly so: add redundancy or antennas, or drop "
                f"a user{' or a null' if names else ''}.",
                names,
            )
        return singular[: self.block]

    def model(self) -> Formulation:
        """The model along the best directions that are known."""
        if self._dual is not None:
            return self.along(self._dual[0])
        return self._on_own_modes()

    def solve(self, runner: Solver) -> Draft:
        """The best design over a few sets of directions, under the best of two bounds."""
        if self.only_norms_matter:
            return self.solve_modal(runner, lambda user: self._scaled(*self._modes(user)))
        # Of the added constraints, this bound knows the nulls and the total power that they imply.
        parts = [self._scaled(*self._modes(user)) for user in self.nullings()]
        total = norm(cp.hstack([part.free for part in parts])) <= np.sqrt(self.power_cap)
        added = [item.name for item in (*self.problem.constraints, *self.problem._penalties)]
        relaxation = runner.run(self.assemble(parts, total), without=added)
        wanted, models = relaxation.arrays["precoder"], [self._on_own_modes]
        if self._dual is not None:
            wanted, models = self._dual[0], [self.model, *models]
            if np.isfinite(relaxation.bound):  # so no penalty is ever negative
                relaxation = replace(relaxation, bound=max(relaxation.bound, self._dual[1]))
        found: list[tuple[float, Draft]] = []
        for model in models:
            # A failure here proves nothing: other directions may meet the constraints.
            with suppress(InfeasibleError, SolverError):
                draft = runner.run(model())
                if (judged := runner.judge(draft.arrays)).status == "feasible":
                    found.append((judged.objective, draft))
                    if attains(runner, judged.objective, relaxation.bound):
                        break
        if not found:
            return combine(runner.run(self.along(self._nearest(runner, wanted))), relaxation)
        return combine(min(found, key=lambda one: one[0])[1], relaxation)

    def along(self, precoders: Array) -> Formulation:
        """The model in which each symbol arrives as it does from these precoders, but for size."""
        unreceived, parts = NullSpace(self.receivers, self.samples), []
        receivers = np.linalg.pinv(own_arrivals(self.channel, precoders))
        for precoder, receiver in zip(precoders, receivers, strict=True):
            useful = precoder - unreceived.expand(unreceived.coordinates(precoder))
            gains = 1 / np.linalg.norm(receiver, axis=1)
            parts.append(self._freed(useful / self.amplitude, gains / self.amplitude))
        return self.assemble(parts)

    @cached_property
    def _dual(self) -> tuple[Array, float] | None:
        for user in self.nullings():
            self._modes(user)
        return None if self.only_norms_matter else best_directions(self)

    def _on_own_modes(self) -> Formulation:
        return self.assemble([self._freed(*self._modes(user)) for user in self.nullings()])

    def _modes(self, nulling: Nulling) -> tuple[Array, Array]:
        """The transmit directions of a user's strongest modes, and their singular values."""
        _, singular, right = nulling.modes(slice(None))
        singular = self.strongest(nulling, singular)
        return nulling.null_space.expand(right[:, : self.block]), singular

    def _scaled(self, directions: Array, gains: Array) -> Part:
        """min Σ 1 / (σ a)² / B over the amplitudes ``a`` of directions whose gains are σ."""
        amplitudes = variable(self.block, self.amplitude, name="amplitudes")
        # Their own variable keeps the amplitudes positive for a user whose cost is negligible.
        inverses = variable(self.block, 1 / self.amplitude, name="inverses")
        return Part(
            cost=cp.sum_squares(cp.multiply(1 / gains, inverses)) / self.block,
            unit=float(np.mean((gains * self.amplitude) ** -2)) / self.block,
            free=amplitudes,
            value=lambda: directions * amplitudes.value,
            rules=[cp.inv_pos(amplitudes) <= inverses],
        )

    def _freed(self, directions: Array, gains: Array) -> Part:
        """The same, plus any signal that reaches no user. ``directions`` have no such part."""
        scaled = self._scaled(directions, gains)
        extra = NullSignal(self.receivers, self.samples, self.block, self.amplitude)
        columns = directions.reshape(-1, self.block)
        sizes = cp.multiply(np.linalg.norm(columns, axis=0), scaled.free)
        return replace(
            scaled,
            free=cp.hstack([sizes, cp.vec(extra.free, order="F")]),
            value=lambda: scaled.value() + extra.value(),
            signal=columns @ cp.diag(scaled.free) + extra.signal,
            rules=[*scaled.rules, *extra.rules],
        )

    def _nearest(self, runner: Solver, wanted: Array) -> Array:
        """The feasible precoder nearest to ``wanted``, if it still carries every symbol."""
        parts = []
        for user, target in enumerate(wanted):
            others = np.delete(self.receivers, user, axis=1)
            sent = NullSignal(others, self.samples, self.block, self.amplitude)
            distance = cp.sum_squares(sent.signal - target.reshape(-1, self.block))
            parts.append(Part(distance, 1.0, sent.free, sent.value, sent.signal, sent.rules))
        penalties = [item.name for item in self.problem._penalties]
        nearest = runner.run(self.assemble(parts), without=penalties).arrays["precoder"]
        singular = np.linalg.svd(own_arrivals(self.channel, nearest), compute_uv=False)
        if not (singular[:, -1] > 1e-7 * singular[:, 0]).all():
            raise SolverError(
                "No JPBD was found that meets the constraints and still carries every symbol. "
                "Relax the constraints, add redundancy, or use EBD."
            )
        return nearest
