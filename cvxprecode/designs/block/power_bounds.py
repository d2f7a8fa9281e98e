"""SumRate's added limits as a least and a greatest power for each user, and one budget."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...core.constraints import Constraint, MinRate, PerUserPower
from ...core.problem import Problem
from ...errors import InfeasibleError
from ...numerics.linalg import ratio

_ROUNDING = 1 + 1e-12


class Limits:
    """The limits by name. The problem's own budget is ``"power"``.

    Args:
        power_for: Gives the power that each user needs for an SINR.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Sequence[Constraint],
        power: float,
        power_for: Callable[[Array], Array],
    ) -> None:
        self._named = {item.name: item for item in constraints}
        self._values = {"power": np.array([power])}
        self._values |= {item.name: item._limits(problem) for item in constraints}
        self._users, self._power_for = problem._shapes["powers"][0], power_for

    def box(self, values: Mapping[str, Array] | None = None) -> tuple[Array, Array, float]:
        """The least powers, the greatest powers and the budget, under some or all of the limits."""
        lower, upper, budget = np.zeros(self._users), np.full(self._users, np.inf), np.inf
        for name, value in (self._values if values is None else values).items():
            if self._is(name, MinRate):
                lower = np.maximum(lower, self._least(value))
            elif self._is(name, PerUserPower):
                upper = np.minimum(upper, value)
            else:
                budget = min(budget, float(value[0]))
        return lower, upper, budget

    def clip(self, powers: Array, floors: Array) -> Array:
        """A solver's powers, moved within the limits, and up to more ``floors`` if those fit.

        Its tolerance is a share of the budget, which can be much of a small limit.
        """
        lower, upper, budget = self.box()
        if (raised := np.clip(floors, lower, np.maximum(upper, lower))).sum() <= budget:
            lower = raised
        above = np.maximum(np.minimum(powers, upper) - lower, 0.0)
        return lower + above * np.clip(ratio(budget - lower.sum(), above.sum()), 0.0, 1.0)

    def check(self) -> None:
        """Raise if the limits conflict, naming a smallest set and how far each must move."""
        if self._feasible(self._values):
            return
        subsets = (
            {name: self._values[name] for name in names}
            for size in range(1, len(self._values) + 1)
            for names in itertools.combinations(self._values, size)
        )
        conflict = next(subset for subset in subsets if not self._feasible(subset))
        moves, remedies = {}, []
        for name, value in conflict.items():
            factor = self._factor(name, self._values)
            if factor is None:  # there is a second conflict: end this one at least
                factor = self._factor(name, conflict)
            if factor is None:
                remedies.append(f"drop {name}")
                continue
            moves[name] = float(value.max() * abs(factor - 1))
            verb, shown = ("raise", factor * 1.0005) if factor > 1 else ("lower", factor * 0.9995)
            remedies.append(
                f"multiply the limits of {name} by {shown:.4g}"
                if np.ptp(value)
                else f"{verb} {name} from {value[0]:.4g} to {value[0] * shown:.4g}"
            )
        reason = "together" if len(conflict) > 1 else "at any power, for ISI or for lack of signal,"
        raise InfeasibleError(
            f"{' and '.join(conflict)} cannot be met {reason} in this SumRate. "
            f"To end the conflict, {', or '.join(remedies)}.",
            list(conflict),
            moves,
        )

    def prices(self, powers: Array, slopes: Array, price: float, weights: Array) -> dict[str, Any]:
        """Each limit's multiplier, from each user's rate per unit of power and the budget's one.

        Of limits that coincide, the first takes the multiplier.
        """
        lower, upper, budget = self.box()
        wanting = np.where(powers >= upper, np.maximum(weights * slopes - price, 0.0), 0.0)
        forgone = ratio(price - weights * slopes, slopes)
        propped = np.where((powers <= lower) & (lower > 0), forgone, 0.0)
        unclaimed = {
            "lower": np.maximum(propped, 0.0),
            "upper": wanting,
            "budget": np.array([price]),
        }
        prices = {}
        for name, value in self._values.items():
            if self._is(name, MinRate):
                kind, binding = "lower", self._least(value) == lower
            elif self._is(name, PerUserPower):
                kind, binding = "upper", value == upper
            else:
                kind, binding = "budget", value == budget
            each, unclaimed[kind] = unclaimed[kind] * binding, unclaimed[kind] * ~binding
            prices[name] = self._named[name]._price(each) if name in self._named else float(each[0])
        return prices

    def _is(self, name: str, kind: type) -> bool:
        return isinstance(self._named.get(name), kind)

    def _least(self, rates: Array) -> Array:
        return self._power_for(np.expm1(np.minimum(rates, 500) * np.log(2)))

    def _feasible(self, values: Mapping[str, Array]) -> bool:
        lower, upper, budget = self.box(values)
        fits = (lower <= upper * _ROUNDING).all() and lower.sum() <= budget * _ROUNDING
        return bool(fits and np.isfinite(lower).all())

    def _factor(self, name: str, values: Mapping[str, Array]) -> float | None:
        """The factor nearest to 1 on one limit that makes these limits feasible, if any does."""

        def feasible(log_factor: float) -> bool:
            return self._feasible({**values, name: values[name] * np.exp(log_factor)})

        near, far = 0.0, -100.0 if self._is(name, MinRate) else 100.0
        if not feasible(far):
            return None
        for _ in range(60):
            middle = (near + far) / 2
            near, far = (near, middle) if feasible(middle) else (middle, far)
        return float(np.exp(far))
