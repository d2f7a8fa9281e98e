"""The beams of least power that give every user its SINR."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.runner import Runner
from ...errors import InfeasibleError
from ...numerics import duality
from ...numerics.linalg import energy
from ...solving.formulation import Draft, Formulation, Row
from . import power_search
from .sinr_design import PerUser, SINRDesign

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
    _instead: ClassVar = {"rates": "Its targets are rates already: give sinr=2 ** rate - 1."}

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
        """The cone program, with the sizes and the phases that the precoder ``near`` has."""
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
        draft = power_search.solve(self, runner)
        prices = {**draft.prices, "sinr": self._as_given(draft.prices["sinr"])}
        return dataclasses.replace(draft, prices=prices)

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
        for name in (zeros := nulls.names(self)):  # one that is not to blame is left out
            others = tuple(item for item in self.constraints if item.name != name)
            self._with(_constraints=others)._on_users(duality.feasible_precoder)
        where = f" (instance {list(index)} of the batch)" if index else ""
        under = f" under {' and '.join(zeros)}" if zeros else ""
        if rank == 0:
            remedy = "Leave that user out" + (", or drop the constraint." if zeros else ".")
            message = f"No signal reaches user {users[0]}{under}{where}. {remedy}"
        else:
            listed = f"{', '.join(map(str, users[:-1]))} and {users[-1]}"
            message = (
                f"The SINR targets of users {listed} conflict at any power{where}. Their channels "
                f"have rank {rank}{under}, and their sum of sinr / (1 + sinr), {load:.4g}, must be "
                f"below that. Give them a common target under {rank / (len(users) - rank):.4g}, "
                "or leave one of them out."
            )
        raise InfeasibleError(message, [*(f"sinr[{user}]" for user in users), *zeros])
