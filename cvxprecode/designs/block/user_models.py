"""The tuned models of the block designs: a part for each user, joined under their unit norms.

The textbook model has every entry of every precoder as a variable, which takes minutes at the
paper's sizes. While only norms are limited, a user's part needs just its strongest modes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.constraints import InterferenceLimit, PerAntennaPower, PowerLimit, TotalPower
from ...core.design import Design
from ...numerics.nulling import Nulling, each_user
from ...solving.formulation import Draft, Formulation, norm
from ...solving.strategies import Solver

Posed = TypeVar("Posed", bound=Design)


@dataclass(frozen=True)
class Part:
    """One user's share of a model.

    Attributes:
        cost: Its term of the objective.
        unit: The rough size of what the precoder can change in that term.
        free: The variables, as an expression with the precoder's norm.
        value: Returns the solved precoder, ``(samples, tx, block)``.
        signal: The precoder as a matrix, if constraints can be put on it.
    """

    cost: cp.Expression
    unit: float
    free: cp.Expression
    value: Callable[[], Array]
    signal: cp.Expression | None = None
    rules: Sequence[cp.Constraint] = ()


class UserModels:
    """What the parts of one problem share: its sizes, and what its constraints imply."""

    def __init__(self, problem: Design, channel: Array) -> None:
        self.problem, self.channel = problem, channel
        self.users, self.samples, self.tx, self.block = problem._shapes["precoder"]

    @property
    def only_norms_matter(self) -> bool:
        """Whether every added constraint is a total power or a null, which the modes respect."""
        return not self.problem._penalties and all(
            isinstance(item, TotalPower)
            or (isinstance(item, PowerLimit) and not item._limits(self.problem).any())
            for item in self.problem.constraints
        )

    @property
    def power_cap(self) -> float:
        """The most power that the limits allow in all, limits of zero aside."""
        named = [c for c in self.problem.constraints if isinstance(c, TotalPower | PerAntennaPower)]
        caps = [item._limits(self.problem).sum() for item in named]
        return float(min([self.users, *filter(None, caps)]))

    @property
    def amplitude(self) -> float:
        """The rough size of a precoder's largest entries."""
        return math.sqrt(self.power_cap / (self.users * self.block))

    @cached_property
    def receivers(self) -> Array:
        """The users' channel, with one more receiver for each null, which must get nothing."""
        off, rows = nulls.forbidden(self.problem)
        channels = [self.channel]
        for item in self.problem.constraints:
            if isinstance(item, InterferenceLimit):
                channels += [item.channel] if item.limit == 0 else []
            elif len(rows) and isinstance(item, PowerLimit) and len(item._nulls(self.problem)[1]):
                off = np.ones_like(off)  # only zero has an empty band and a finite length
        channels.append(np.eye(len(off))[None, off])
        taps = max(map(len, channels))
        padded = [np.pad(one, ((0, taps - len(one)), (0, 0), (0, 0))) for one in channels]
        return np.concatenate(padded, axis=1)

    def nullings(self) -> Iterable[Nulling]:
        """Each user's channel within the null space of all other receivers."""
        return islice(each_user(self.receivers, self.samples), self.users)

    def assemble(self, parts: Sequence[Part], *rules: cp.Constraint) -> Formulation:
        """The users' parts as one model, with ``‖Pₖ‖ ≤ 1``."""
        quantities: dict[str, Any] = {"signal": lambda: cp.hstack([part.free for part in parts])}
        if parts[0].signal is not None:
            signals, shape = [part.signal for part in parts], self.problem._shapes["precoder"]
            quantities = {
                "signal": lambda: cp.hstack(signals),
                "precoder": lambda: cp.reshape(cp.vstack(signals), shape, order="C"),
            }
        own = [rule for part in parts for rule in (*part.rules, norm(part.free) <= 1)]
        return Formulation(
            cp.Minimize(sum(part.cost for part in parts)),
            [*own, *rules],
            unit=sum(part.unit for part in parts),
            recover=lambda: {"precoder": np.stack([part.value() for part in parts])},
            holds_nulls=True,
            **quantities,
        )

    def solve_modal(self, runner: Solver, part: Callable[[Nulling], Part]) -> Draft:
        """The optimum while only norms matter, from each user's model on its modes."""
        parts = list(map(part, self.nullings()))
        if self.power_cap < self.users:
            return runner.run(self.assemble(parts))
        # Nothing couples the users. Apart, a weak one is solved as accurately as a strong one.
        drafts = [runner.run(self.assemble([one])) for one in parts]
        precoder = np.concatenate([draft.arrays["precoder"] for draft in drafts])
        bound = sum(draft.bound for draft in drafts)
        return replace(drafts[0], arrays={"precoder": precoder}, bound=bound, value=None)

    def memory(self, model: bool) -> float:
        """The bytes for one instance's model, or else for the whole batch's closed form."""
        problem, users, taps = self.problem, self.users, self.channel.shape[-3]
        rows, received = float(self.samples * self.tx), float(self.samples + taps - 1)
        precoder = 16.0 * users * rows * self.block
        one_user = 16.0 * received * (4 * rows + 6 * received * users)
        dense = 16.0 * rows * (4 * rows + 3 * users * users * received)
        if not model:
            copies = (4.0 if problem.constraints else 2.5) * math.prod(problem._batch)
            return copies * precoder + one_user + dense * bool(problem.constraints)
        if self.only_norms_matter:
            apart = 1 if self.power_cap >= users else users
            return 4 * precoder + users * one_user + 3000.0 * apart * self.block**2
        free = max(rows - (users - 1) * received, 1)
        entries = min(3 * users * received * taps * self.tx, rows * free)
        masks = sum(hasattr(item, "band") for item in problem.constraints)
        return dense + 1000.0 * users * self.block * (entries + masks * rows * self.samples)


def with_raising_multipliers(problem: Posed, answer: Callable[[Posed], Draft]) -> Draft:
    """A draft whose multipliers are those of raising a limit, even at a kink.

    Limits that add up to the users' own budgets, such as ``users / tx`` on each antenna, tie with
    them: a multiplier common to all antennas could be the budgets' instead. Raising the limits
    does not earn that part.
    """
    users = problem._shapes["precoder"][0]
    tied = [
        item
        for item in problem.constraints
        if isinstance(item, TotalPower | PerAntennaPower)
        and math.isclose(item._limits(problem).sum(), users, rel_tol=1e-7)
    ]
    if not tied:
        return answer(problem)
    apart = tuple(
        replace(item, limit=item._limits(problem))
        if isinstance(item, PerAntennaPower) and item in tied
        else item
        for item in problem.constraints
    )
    draft = answer(problem._with(_constraints=apart))
    prices = dict(draft.prices)
    for item in tied:
        prices[item.name] = item._price(np.ravel(prices[item.name]) - np.min(prices[item.name]))
    return replace(draft, prices=prices)
