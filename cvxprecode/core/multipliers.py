"""Each constraint's term in the Lagrangian: its multipliers times a candidate's slack."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np

from ..checks import Array
from ..errors import Error
from ..numerics.linalg import energy
from ..solving.solver import Settings
from . import assessment, routes, slack
from .constraints import Constraint
from .design import Design
from .solution import Solution

_STEP = 1e-4


@dataclasses.dataclass(frozen=True)
class Term:
    """One constraint's term.

    Attributes:
        cost: Multiplier times slack, summed over the entries. ``None`` if the slack is unknown.
        multiplier: That of the entry which adds most to the cost.
        slack: That of the same entry.
        entries: How many entries add to the cost.
    """

    cost: float | None
    multiplier: float = 0.0
    slack: float = 0.0
    entries: int = 0


class Multipliers:
    """The Lagrange multipliers at a proved optimum of one instance, entry by entry."""

    def __init__(self, optimum: Solution) -> None:
        self._problem: Design = optimum.problem
        self._optimum, self._prices, self._entries = optimum, dict(optimum.prices), {}
        # `prices` adds up the multipliers of entries that share a limit, so ask for them apart.
        apart = _with_limits_apart(self._problem)
        if apart.constraints or apart is not self._problem or not apart._has("_violations"):
            with suppress(Error):
                draft = routes.solve(apart, Settings())
                complete = draft.prices.keys() >= self._prices.keys() and draft.bound is not None
                if complete and assessment.is_optimal(apart, draft):
                    self._prices, self._entries = dict(draft.prices), dict(draft.multipliers)

    def terms(self, arrays: Mapping[str, Any]) -> dict[str, Term]:
        """The term of each constraint at some arrays, the design's own budget first."""
        terms = self._of_priced(arrays)
        if name := getattr(self._problem, "_block_budget", None):
            unused = 1 - energy(arrays["precoder"].reshape(len(arrays["precoder"]), -1), 1)
            terms = {name: _term([self._of_blocks()], [unused]), **terms}
        return terms

    def _of_priced(self, arrays: Mapping[str, Any]) -> dict[str, Term]:
        slacks = self._slacks({name: np.asarray(value) for name, value in arrays.items()})
        return {name: self._term_of(name, rows) for name, rows in slacks.items()}

    def _slacks(self, arrays: dict[str, Array]) -> dict[str, list[Any]]:
        """The slack of each row of each constraint, as far as it follows from the arrays."""
        problem, best = self._problem, self._optimum.precoder
        own = [name for name in self._prices if not problem._named(name)]
        slacks: dict[str, list[Any]] = {}
        if own and not (problem._has("_violations") and set(own) <= problem._given.keys()):
            slacks = slack.of_model(problem, arrays["precoder"])
        else:
            relative = problem._violations(**arrays) if own else {}
            for name in own:
                limit = getattr(problem, name)
                if name == "sinr":
                    slacks[name] = [slack.of_targets(self._sinr, limit, arrays["precoder"], best)]
                else:
                    slacks[name] = [-limit * relative[name] if name in relative else None]
        measured = problem._measure(**arrays)
        for item in problem.constraints:
            if not isinstance(item, Constraint):
                slacks[item.name] = [None]
                with suppress(Error):
                    slacks[item.name] = slack.of_function(item, problem, measured)
            elif slack.limit_key(item) == "sinr":

                def sinr(precoder: Array, item: Constraint = item) -> Any:
                    completed = problem._complete(precoder=precoder)
                    return slack.used(item, problem, problem._measure(**completed))

                targets = item._limits(problem)
                slacks[item.name] = [slack.of_targets(sinr, targets, arrays["precoder"], best)]
            else:
                unused = slack.of_named(item, problem, measured)
                slacks[item.name] = [] if unused is None else [unused]
        return slacks

    def _sinr(self, precoder: Array) -> Any:
        figures = self._problem._metrics(**self._problem._complete(precoder=precoder))
        return figures.get("worst_sinr", figures["sinr"])

    def _term_of(self, name: str, slacks: list[Any]) -> Term:
        if not slacks:  # an equality, such as ConstantModulus
            return Term(0.0)
        if name not in self._prices or any(one is None for one in slacks):
            return Term(None)
        price, entries = self._prices[name], self._entries.get(name, [])
        if len(slacks) == 1 and np.shape(price) == _shape(slacks[0]):
            return _term([price], slacks)
        if [*map(np.size, entries)] == [int(np.prod(_shape(one))) for one in slacks]:
            # A design that scales its model's objective scales the prices, but not these.
            whole = sum(map(_total, entries, slacks))
            factor = _total(price, None) / whole if whole else 1.0
            return _term([factor * np.nan_to_num(one, posinf=0.0) for one in entries], slacks)
        # Entries that share a multiplier are one constraint on the largest of them.
        least = [_least(one) for one in slacks]
        return _term([price], [np.array(least) if np.size(price) == len(least) else min(least)])

    def _of_blocks(self) -> Array:
        """The multipliers of limits of 1 on the energy of each user's block of the precoder.

        They are not among the prices. At the optimum the Lagrangian is stationary as one block is
        scaled, and that equation gives the block's multiplier.
        """
        problem, best = self._problem, self._optimum.precoder

        def others(user: int, factor: float) -> float:
            precoder = best.copy()
            precoder[user] *= np.sqrt(factor)
            found = assessment.assess(problem, {"precoder": precoder})
            terms = self._of_priced(found.arrays).values()
            return problem._sense * found.objective - sum(term.cost or 0.0 for term in terms)

        return np.array(
            [
                max(others(user, 1 - _STEP) - others(user, 1 + _STEP), 0.0) / (2 * _STEP)
                if energy(block) > 1 - _STEP
                else 0.0
                for user, block in enumerate(best)
            ]
        )


def _with_limits_apart(problem: Design) -> Design:
    """The same problem, with one limit for each entry wherever several entries share a number."""
    if "sinr" in problem._given and np.size(problem._given["sinr"]) == 1:
        users = problem._given["channel"].shape[-2]
        problem = problem._replace(sinr=np.full(users, np.ravel(problem._given["sinr"])[0]))
    apart = [
        dataclasses.replace(item, **{key: cast(Any, item._limits(problem))})
        if isinstance(item, Constraint)
        and (key := slack.limit_key(item))
        and item._limits(problem).size > 1
        else item
        for item in problem.constraints
    ]
    return problem._with(_constraints=tuple(apart)) if apart else problem


def _shape(unused: Any) -> tuple[int, ...]:
    return np.shape(unused.matrix if isinstance(unused, slack.Margin) else unused)


def _least(unused: Any) -> float:
    is_matrix = isinstance(unused, slack.Margin)
    return float(np.min(np.linalg.eigvalsh(unused.matrix) if is_matrix else unused))


def _total(multiplier: Any, unused: Any) -> float:
    """Multipliers added up as ``prices`` adds them. That of a limit of zero is left out."""
    each = np.diagonal(multiplier, 0, -2, -1) if isinstance(unused, slack.Margin) else multiplier
    return float(np.sum(np.abs(each), where=np.isfinite(each)))


def _term(multipliers: list[Any], slacks: list[Any]) -> Term:
    weights, amounts = [], []
    for multiplier, unused in zip(multipliers, slacks, strict=True):
        if isinstance(unused, slack.Margin):
            # On the multiplier's eigenvectors, tr(Z S) is a sum of products like the others.
            multiplier, vectors = np.linalg.eigh(multiplier)
            unused = (vectors.conj() * (unused.matrix @ vectors)).real.sum(axis=-2)
        # A limit of zero is an equality, which adds nothing however steep the objective is there.
        weight, amount = np.broadcast_arrays(np.abs(np.ravel(multiplier)), np.ravel(unused))
        weights.append(np.where(np.isfinite(weight), weight, 0.0))
        amounts.append(amount)
    weight, amount = np.concatenate([[0.0], *weights]), np.concatenate([[np.inf], *amounts])
    costs = weight * np.where(weight > 0, amount, 0.0)
    if not costs.any():
        return Term(0.0, float(weight.max()), float(amount.min()))
    worst = np.abs(costs).argmax()
    entries = int(np.sum(np.abs(costs) > 1e-4 * abs(costs[worst])))
    return Term(float(costs.sum()), float(weight[worst]), float(amount[worst]), entries)
