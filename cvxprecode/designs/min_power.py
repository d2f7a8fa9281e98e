"""The beams of least power that give every user its SINR."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..core import routes
from ..core.constraints import PowerLimit
from ..core.formulation import Draft, Formulation, Row, variable
from ..core.runner import Runner
from ..errors import InfeasibleError, SolverError
from ..numerics import duality
from ..numerics.linalg import energy
from ._lifted import descend
from ._phases import phase_dependent
from ._sinr import PerUser, SINRDesign

Found = TypeVar("Found")


class MinPower(SINRDesign):
    r"""The precoder of least total power that meets an SINR target at every user.

    User $k$ has one antenna, the channel row $h_k$ and the precoder's column $w_k$:

    $$\min_W \|W\|_F^2 \quad \text{subject to} \quad
    \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + \sigma_k^2} \ge \gamma_k.$$

    By uplink-downlink duality $w_k \propto (I + \sum_j q_j h_j^H h_j / \sigma_j^2)^{-1} h_k^H$,
    where the powers $q$ meet the same targets in the uplink. The model takes $h_k w_k$ real, which
    makes each target a second-order cone. ``prices["sinr"]`` is the power saved per unit by which a
    target is lowered.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        sinr: The targets, linear: one number or ``(..., users)``.
        noise: The noise power: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _: KW_ONLY
    sinr: PerUser

    _proved: ClassVar = True

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return energy(precoder, (-1, -2))

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"sinr": (1 - self._sinr(precoder) / self.sinr).max(axis=-1)}

    def _formula(self) -> Draft:
        precoder, uplink = self._on_users(duality.least_power)
        if self.constraints:
            precoder = self._allowed @ precoder
        slopes = self._target_slopes(precoder, uplink)
        return Draft({"precoder": precoder}, prices={"sinr": self._as_given(slopes)})

    def _model(self, near: Array | None = None, *, priced: bool = True) -> Formulation:
        near = self._witness if near is None else near
        cones = self._cones(near, self._targets)
        cost, met = cp.Minimize(cp.sum_squares(cones.amplitude)), cones.unwanted <= cones.wanted
        if not priced:
            return cones.formulation(cost, met, unit=energy(near))
        limits = {"sinr": Row(met, self._targets, exponent=2)}
        return cones.formulation(cost, limits=limits, unit=energy(near))

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        budgets, draft = self._total_limits(), self._formula()
        needed = float(energy(draft.arrays["precoder"]))
        for name, limit in budgets.items():
            if needed > limit * (1 + 1e-9):
                raise InfeasibleError(
                    f"{name} cannot be met in this MinPower: the SINR targets need a power of "
                    f"{needed:.7g}. Raise {name} from {limit:.4g} to that, or lower sinr.",
                    [name],
                    {name: needed - limit},
                )
        return Draft(draft.arrays, needed, {**draft.prices, **self._budget_prices(budgets, 0.0)})

    def _solve(self, runner: Runner) -> Draft:
        phased = phase_dependent(self)
        draft = self._solve_cones(runner, phased)
        if phased:
            draft = self._turn_phases(runner, draft)
        prices = {**draft.prices, "sinr": self._as_given(draft.prices["sinr"])}
        return dataclasses.replace(draft, prices=prices)

    def _solve_cones(self, runner: Runner, without: list[str]) -> Draft:
        """The cone model, posed again at the sizes of its own answer while that is inaccurate."""
        near = self._witness
        tried: list[tuple[bool, float, Draft]] = []
        for _ in range(4):
            try:
                draft = runner.run(self._model(near) if tried else self._model, without=without)
            except InfeasibleError:
                draft = self._explain(runner, near, without)
            found = draft.arrays["precoder"]
            misses = routes.assess(self, draft.arrays).violations
            miss = max(value for name, value in misses.items() if name not in without)
            assert draft.value is not None
            gap = abs(draft.value - draft.bound) / max(abs(draft.value), self._floor)
            # With a penalty left out there may be no bound, however accurate the solver was.
            error = max(10 * miss, 0.0 if without and np.isinf(gap) else gap)
            tried.append((miss > 1e-6, error, draft))
            if error <= 1e-7 and 1e-3 < energy(found) / energy(near) < 1e3:
                return draft
            near = found
        return min(tried, key=lambda one: one[:2])[2]

    def _explain(self, runner: Runner, near: Array, without: list[str]) -> Draft:
        """Raise the conflict with the targets held, so that it says how far other limits move."""
        try:
            runner.run(self._model(near, priced=False), without=without)
        except InfeasibleError as error:
            if error.constraints:
                error.args = (f"{error} Lowering sinr may end it too.",)
                raise
        raise SolverError("The model of this MinPower is too badly conditioned. Try closed_form().")

    def _turn_phases(self, runner: Runner, relaxation: Draft) -> Draft:
        """A local search, for functions that notice phase: each step takes the last one's."""

        def step(near: Array, _: float) -> tuple[Draft, Array]:
            draft = runner.run(self._model(near))
            return draft, draft.arrays["precoder"]

        for start in self._feasible_phases(runner, relaxation.arrays["precoder"]):
            if best := descend(self, step, start, relaxation):
                return best
        raise SolverError(
            f"No precoder was found that meets sinr under {', '.join(phase_dependent(self))}, "
            "which depends on the beams' phases. The search is local, so one may still exist. "
            "Lower sinr, or state the constraint on magnitudes and powers, where it is exact."
        )

    def _feasible_phases(self, runner: Runner, relaxed: Array) -> Iterator[Array]:
        """``relaxed``, turned to phases at which the cones and the constraints can all be met."""
        penalties, power = [item.name for item in self._penalties], float(energy(relaxed))
        rng, gains = np.random.default_rng(0), np.diag(self._matrix @ relaxed)
        turns = [1, 1j, -1, -1j, *np.exp(2j * np.pi * rng.random((4, relaxed.shape[1])))]
        for turn in turns:
            phases, last = relaxed * turn, -np.inf
            for _ in range(30):
                cones, margin = self._cones(phases, self._targets), variable((), name="margin")
                rules = cones.unwanted + margin <= cones.wanted, margin <= 0.01
                model = cones.formulation(cp.Minimize(power * (1 - margin)), *rules, unit=power)
                draft = runner.run(model, without=penalties)
                assert draft.value is not None
                # Only the phases are taken over: nothing here holds the power to a useful size.
                shift = np.diag(self._matrix @ draft.arrays["precoder"]) / gains
                phases = relaxed * np.exp(1j * np.angle(shift))
                if (reached := 1 - draft.value / power) > 1e-7:
                    yield phases
                if reached > 1e-7 or reached - last <= 1e-3 * abs(reached):
                    break
                last = reached

    def _prepare(self) -> None:
        super()._prepare()
        self._check_per_user("sinr")

    @cached_property
    def _targets(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.sinr)

    @cached_property
    def _witness(self) -> Array:
        """A precoder that shows the targets to be within reach, and gives the model its sizes."""
        found = self._on_users(duality.feasible_precoder)
        return self._allowed @ found if self.constraints else found

    @cached_property
    def _baseline(self) -> Any:
        """The power that the targets would take without interference."""
        floors = self._users[1]
        return (self._targets * np.where(np.isfinite(floors), floors, 0.0)).sum(axis=-1)

    def _as_given(self, each: Array) -> Any:
        """A price for each user, added up where they share one target."""
        shape = np.shape(self.sinr)
        return each if shape[-1:] == each.shape[-1:] else each.sum(axis=-1, keepdims=bool(shape))

    def _on_users(self, method: Callable[[Array, Array, Array], Found]) -> Found:
        """Call the duality numerics, and put unreachable targets in the user's terms."""
        rows, floors = self._users
        try:
            if np.isinf(floors).any():
                *instance, user = np.argwhere(np.isinf(floors))[0].tolist()
                raise duality.ConflictError(duality.Conflict([user], 0.0, 0), tuple(instance))
            return method(rows, floors, self._targets)
        except duality.ConflictError as error:
            (users, load, rank), index = error.conflict, error.index
        limits = [item for item in self.constraints if isinstance(item, PowerLimit)]
        nulls = [item.name for item in limits if not item._limits(self).all()]
        if nulls:  # they are not to blame if the same users conflict without them
            self._with(_constraints=())._on_users(duality.feasible_precoder)
        where = f" (instance {list(index)} of the batch)" if index else ""
        under = f" under {' and '.join(nulls)}" if nulls else ""
        if rank == 0:
            remedy = "Leave that user out" + (", or drop the constraint." if nulls else ".")
            message = f"No signal reaches user {users[0]}{under}{where}. {remedy}"
        else:
            listed = f"{', '.join(map(str, users[:-1]))} and {users[-1]}"
            message = (
                f"The SINR targets of users {listed} conflict at any power{where}. Their channels "
                f"have rank {rank}{under}, and their sum of sinr / (1 + sinr), {load:.4g}, must be "
                f"below that. Give them a common target under {rank / (len(users) - rank):.4g}, "
                "or leave one of them out."
            )
        raise InfeasibleError(message, [*(f"sinr[{user}]" for user in users), *nulls])
