"""Power allocation for the greatest sum rate, when each user's ISI grows with its power."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...core.constraints import Constraint, MinRate, PerUserPower, TotalPower
from ...core.fields import Field
from ...core.implied_limits import user_ceilings, user_floors
from ...core.problem import Problem
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InfeasibleError, InputError, NoClosedFormError, SolverError
from ...numerics.allocation import allocate, depth
from ...numerics.linalg import ratio
from ...solving.formulation import Arrays, Draft, Formulation
from ...solving.strategies import Solver, attains, solve_once
from .block_design import BlockDesign
from .plot import draw_allocation
from .power_bounds import Limits
from .rate_cones import rate_model, tangent_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LN2 = math.log(2)
_PER_USER = "signal", "isi", "noise", "weights"
_FAINT = 0.1  # the SINR below which a rate is a quadrature and not a logarithm


class SumRate(Problem):
    r"""The powers that maximise the sum rate of users who do not interfere with each other.

    With unit weights this is (20) of the block diagonalisation paper:

    $$\max_p \sum_k w_k \log_2\Big(1 + \frac{a_k p_k}{b_k p_k + n_k}\Big)
    \quad \text{subject to} \quad \sum_k p_k \le P, \qquad p \ge 0.$$

    - $p_k$: the power for user $k$.
    - $a_k, b_k, n_k$: its signal gain, its ISI gain and its noise power.
    - $w_k$: its weight.
    - $P$: the power budget.

    The textbook model writes the SINR as $x - r x^2 / (1 + r x)$, with $x = a p / n$ and
    $r = b / a$. That is the same function, in a form that cvxpy can tell is concave.

    Its solution (21), clipped at zero and rationalised, is water-filling with a correction. With
    $f = n/a$, $r = b/a$ and $d = \max(w \cdot \text{level} - f, 0)$,

    $$p = \frac{2d}{1 + 2r + \sqrt{(1 + 2r)^2 + 4r(1 + r)\,d/f}}.$$

    Args:
        signal: Each user's signal gain $\alpha_D$, ``(..., users)`` or one number.
        isi: Each user's ISI gain $\alpha_{ISI}$, likewise.
        noise: Each user's noise power after its receiver, $\eta \alpha_N$, likewise.
        power: The budget $P$: one number, or a batch of them.
        weights: Each user's weight in the sum, ``(..., users)`` or one number.

    The solution has ``powers``, ``(users,)``. The rates do not include a guard factor.

    >>> SumRate(1, noise=[1, 4, 6, 3], power=10).closed_form().powers
    array([5., 2., 0., 3.])
    """

    signal: Annotated[Any, Field(checks.nonnegative_array, ndim=1)]
    _: KW_ONLY
    isi: Annotated[Any, Field(checks.nonnegative_array, ndim=1)] = 0.0
    noise: Annotated[Any, Field(checks.positive_array, ndim=1)] = 1.0
    power: Annotated[Any, Field(checks.positive_array, ndim=0)] = 1.0
    weights: Annotated[Any, Field(checks.nonnegative_array, ndim=1)] = 1.0

    _sense: ClassVar = -1
    _proved: ClassVar = True
    _vectorised: ClassVar = True
    _exact_model: ClassVar = True
    _offers: ClassVar = frozenset({"powers", "rates"})

    @classmethod
    def for_precoder(
        cls,
        solution: Solution,
        *,
        noise: ArrayLike = 1.0,
        power: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
    ) -> Self:
        """The allocation over the users of a TRBD, EBD or JPBD solution.

        Args:
            solution: The precoders, or a batch of them. User ``k`` then sends with power
                ``powers[k]``; multiply rates by its ``metrics["guard_factor"]`` to get (23).
            noise: The noise power per received sample: one number, or ``(..., users)``.
            power: The budget.
            weights: Each user's weight in the sum.
        """
        signal, isi, filtered = _gains_of(solution, noise)
        return cls(signal, isi=isi, noise=filtered, power=power, weights=weights)

    def _objective(self, powers: Array) -> Array:
        return (self.weights * self._rates(powers)).sum(axis=-1)

    def _formula(self) -> Draft:
        powers, level = allocate(self._floors, self._leaks, self.power, weights=self.weights)
        return Draft({"powers": powers}, prices={"power": 1 / (_LN2 * level)})

    @ScriptLines(
        normalise="""
        a, b, n = a * P / n, b * P / n, 1
        precoder_unit, P = np.sqrt(P), 1
        """
    )
    def _textbook(self) -> Formulation:
        a, b, n, w = np.broadcast_arrays(
            *np.atleast_1d(self.signal, self.isi, self.noise, self.weights)
        )
        P = float(self.power)

        p = cp.Variable(len(a), nonneg=True)
        x, r = cp.multiply(a / n, p), b / np.where(a > 0, a, 1)
        lost = [cp.quad_over_lin(np.sqrt(r[k]) * x[k], 1 + r[k] * x[k]) for k in range(len(a))]
        rates = cp.log1p(x - cp.hstack(lost)) / np.log(2)
        return Formulation(cp.Maximize(w @ rates), [cp.sum(p) <= P], powers=p, rates=rates)

    def _model(self, faint: float = _FAINT) -> Formulation:
        most, best = self._reach
        weights = np.broadcast_to(self.weights, most.shape)
        model = rate_model(most, best, self.isi, self.noise, weights, float(self.power), faint)
        # The named limits are left to _solve, since a sweep moves them and keeps the model.
        powers, ceilings = model.quantity("powers"), user_ceilings(self, named=False)
        within = self._within if self._relaxing else np.asarray  # this path has no _solve
        model.recover = lambda: {"powers": within(np.clip(powers.value, 0.0, ceilings))}
        return model

    def _printed(self) -> Array:
        """(21) and (22), taking ``noise`` as η. The first η of (21) is not squared."""
        if np.any(self.weights != 1):
            raise NoClosedFormError("The paper's (21) has no weights. Use closed_form().")
        a, b, eta = np.broadcast_arrays(self.signal, self.isi, self.noise, self._floors)[:3]
        if not (a.all() and b.all()):
            raise NoClosedFormError(
                "As printed, (21) divides by zero for a user without ISI or signal. "
                "Use closed_form()."
            )
        _, level = allocate(self._floors, self._leaks, self.power)
        if (level[..., None] < self._floors).any():
            raise NoClosedFormError(
                "As printed, (22) has no solution here: it keeps every user on, and the power is "
                "too low for that. Use closed_form()."
            )
        root = np.sqrt(eta * a**2 + 4 * eta * a * b * (a + b) * level[..., None])
        return (root - eta * (a + 2 * b)) / (2 * b * (a + b))

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        """The same formula, clipped to each user's least and greatest power."""
        for item in self.constraints:
            if not isinstance(item, MinRate | PerUserPower | TotalPower):
                raise NoClosedFormError(f"No formula covers {item.name!r}. Use solve().")
        limits = self._limits
        limits.check()
        lower, upper, budget = limits.box()
        upper = np.maximum(upper, lower)
        powers, level = allocate(self._floors, self._leaks, budget, lower, upper, self.weights)
        price = 1 / (_LN2 * float(level))
        usable = np.isfinite(self._floors)
        floors = np.where(usable, self._floors, 1.0)
        slopes = usable / (_LN2 * (floors + depth(powers, floors, self._leaks)))
        bound = self._objective(powers) + price * max(budget - powers.sum(), 0.0)
        return Draft({"powers": powers}, bound, limits.prices(powers, slopes, price, self.weights))

    def _solve(self, runner: Solver) -> Draft:
        self._limits.check()
        best = self._reach[1]
        # A faint user's rate holds only up to its limit, so a sweep must not keep that model.
        model = self._model() if best.min() < _FAINT else self._model
        # Solvers sometimes stall on the logarithm's cone, and more quadrature avoids it.
        draft = solve_once(runner, model, lambda _: self._model(faint=100 * _FAINT))
        if not ((self.weights * best).any() or self._penalties):
            draft = replace(draft, bound=0.0)
        draft = replace(draft, arrays={"powers": self._within(draft.arrays["powers"])})
        return self._if_outweighed(runner, draft) if self._penalties else draft

    def _if_outweighed(self, runner: Solver, draft: Draft) -> Draft:
        """The least powers, if the penalties outweigh every rate. A solver only comes near them."""
        least = {"powers": self._within(np.zeros(self._users))}
        idle = runner.judge(least)
        if idle.status != "feasible" or idle.objective < runner.judge(draft.arrays).objective:
            return draft
        bound, most = draft.bound, self._reach[0]
        if not attains(runner, idle.objective, bound):
            slopes, weights = 1 / (_LN2 * self._floors), np.broadcast_to(self.weights, most.shape)
            with suppress(InfeasibleError, SolverError):
                linear = partial(tangent_model, most, slopes, weights, float(self.power))
                bound = min(bound, runner.run(linear).bound)
        return replace(draft, arrays=least, bound=bound)

    def _within(self, powers: Array) -> Array:
        """A solver's powers, moved within the named limits and the floors that functions set."""
        sinr = np.expm1(_LN2 * np.minimum(user_floors(self, "rates"), 500))
        floors = np.maximum(user_floors(self, "powers"), self._power_for(sinr))
        return self._limits.clip(powers, floors)

    def _prepare(self) -> None:
        sizes = {name: np.shape(getattr(self, name))[-1:] for name in _PER_USER}
        if len(set(sizes.values()) - {(), (1,)}) > 1:
            found = ", ".join(f"{name} has {size[0]}" for name, size in sizes.items() if size)
            raise InputError(f"The numbers of users do not match: {found}. Make them equal.")

    @cached_property
    def _users(self) -> int:
        return np.broadcast_shapes(*(np.shape(getattr(self, name)) for name in _PER_USER), (1,))[-1]

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {"powers": (self._users,)}

    @cached_property
    def _floors(self) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.broadcast_to(self.noise / self.signal, (*self._batch, self._users))

    @cached_property
    def _leaks(self) -> Array:
        return ratio(self.isi, self.signal)

    @property
    def _limits(self) -> Limits:
        named = [item for item in self.constraints if isinstance(item, Constraint)]
        return Limits(self, named, float(self.power), self._power_for)

    @property
    def _reach(self) -> tuple[Array, Array]:
        """The most power that each user can get, limits of zero aside, and its SINR there."""
        lower, upper, budget = self._limits.box()
        upper = np.minimum(upper, user_ceilings(self))
        scale = budget or float(self.power)
        most = np.where(upper > 0, np.minimum(upper, scale), scale)
        # A user held at zero has no rate, unless one is demanded and the conflict must be found.
        off = (np.minimum(upper, budget) == 0) & (lower == 0)
        return most, np.where(off, 0.0, self._sinr(most))

    def _sinr(self, powers: Array) -> Array:
        powers = np.maximum(powers, 0.0)
        return self.signal * powers / (self.isi * powers + self.noise)

    def _rates(self, powers: Array) -> Array:
        return np.log1p(self._sinr(powers)) / _LN2

    def _power_for(self, sinr: Array) -> Array:
        """The power at which each user has an SINR: infinite if its ISI does not allow that."""
        margin = np.maximum(self.signal - self.isi * sinr, 0.0)
        return np.where(sinr > 0, ratio(self.noise * sinr, margin, np.inf), 0.0)

    @property
    def _typical_power(self) -> Any:
        return self.power

    @cached_property
    def _baseline(self) -> Any:
        return (self.weights * self._rates(np.expand_dims(self.power, -1))).max(axis=-1)

    def _measure(self, powers: Array) -> Arrays:
        return {"powers": powers, "rates": self._rates(powers), "total_power": powers.sum(axis=-1)}

    def _violations(self, powers: Array) -> dict[str, Any]:
        return {
            "power": powers.sum(axis=-1) / self.power - 1,
            "nonnegative powers": -powers.min(axis=-1) / self.power,
        }

    def _metrics(self, powers: Array) -> dict[str, Any]:
        return {"sinr": self._sinr(powers), "rates": self._rates(powers)}

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        return self._users * (250.0 * math.prod(self._batch) if route == "closed_form" else 2e4)

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        draw_allocation(solution, figure)


def _gains_of(solution: Solution, noise: ArrayLike) -> tuple[Array, Array, Array]:
    """The signal gains, ISI gains and noise powers of a block design's users."""
    if not isinstance(solution, Solution) or not isinstance(solution.problem, BlockDesign):
        given = solution.problem if isinstance(solution, Solution) else solution
        raise InputError(
            f"for_precoder() needs a solution of TRBD, EBD or JPBD, not {type(given).__name__}"
            "; closed_form() gives one. For other gains, call SumRate(signal, isi=, noise=)."
        )
    if np.max(solution.violations["zero inter-user interference"]) > 1e-3:
        raise InputError(
            "This precoder has inter-user interference, which SumRate does not model. "
            "cpc.block_metrics gives its rates at given powers."
        )
    gains, noise = solution.metrics, checks.positive_array(noise, "noise")
    try:
        filtered = noise * gains["noise_gain"]
    except ValueError:
        raise InputError(
            f"noise has shape {noise.shape}, but the solution's (..., users) is "
            f"{gains['noise_gain'].shape}. Give one number, or one for each user."
        ) from None
    return gains["signal_gain"], gains["isi_gain"], filtered
