"""Convex steps on a weighted sum rate, which take any convex constraint or penalty."""

import dataclasses
import functools
from collections.abc import Sequence
from contextlib import suppress

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import Constraint, MinRate
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Draft, Formulation, Row, norm, power_limit, variable
from ...solving.nonconvex import Relaxed, relax
from ...solving.solver import LOCK
from ...solving.strategies import alternate, attains
from .merged_limits import other_constraints
from .rate_design import BIT, RateDesign

_MOST_UNKNOWNS = 300
"""Above this a step takes seconds, which is not worth it where NumPy has covered all limits."""

_FAR = 50  # bits, or 150 dB of power


class Ascent:
    """The best design so far of one instance, and the ways to improve it.

    Attributes:
        best: The best feasible draft, or ``None``.
        value: Its objective, in bits.
        demands: The rate that each user must have, in bits.
        covered: Whether all constraints are limits that the NumPy iterations take.
        named: Whether all are such limits or demands.
    """

    def __init__(self, problem: RateDesign, runner: Runner) -> None:
        self.problem, self.runner = problem, runner
        self.best: Draft | None = None
        self.value = -np.inf
        self._demanding = [item for item in problem.constraints if isinstance(item, MinRate)]
        rates = [item._limits(problem) for item in self._demanding]
        self.demands = np.max([np.zeros(len(problem._each_weight)), *rates], axis=0)
        others = len(other_constraints(problem)) + len(problem._penalties)
        self.covered, self.named = not others, others == len(self._demanding)
        self.affordable = not self.covered or problem._unknowns <= _MOST_UNKNOWNS
        self._check_reach()

    def offer(self, draft: Draft | None) -> float:
        """Keep a draft if it is the best so far. Returns its objective, or -inf if infeasible."""
        found = draft and self.runner.judge(draft.arrays)
        if not found or found.status != "feasible":
            return -np.inf
        if found.objective > self.value:
            self.best, self.value = draft, found.objective
        return float(found.objective)

    def shortened(self, precoder: Array) -> Array:
        """With no beam longer than its own limits allow, which may be far below the budget."""
        return precoder * np.minimum(ratio(self.problem._longest, np.sqrt(energy(precoder, 0))), 1)

    def climb(self, start: Array, bound: float = np.inf, steps: int = 120) -> tuple[float, Array]:
        """Take convex steps from any precoder, feasible or not, to a value and a precoder."""

        def step(anchor: Array, _: float) -> tuple[Draft, Array]:
            draft = self.runner.run(functools.partial(self.problem._model_near, anchor))
            return draft, draft.arrays["precoder"]

        start = self.shortened(start)
        if (self.problem._rates(start) < self.demands * (1 - 1e-7)).any():
            with suppress(InfeasibleError, SolverError):
                model = functools.partial(self._feasible, start, nearest=True)
                start = self.runner.run(model, without=self._left_to_cones).arrays["precoder"]
        found = alternate(self.runner, step, start, Draft({}, bound), most_steps=steps)
        return self.offer(found), found.arrays["precoder"] if found else start

    def race(self, starts: Sequence[Array], bound: float) -> None:
        """Give all starts a few steps, and the better ones more, until one meets the bound."""
        for steps, kept in ((4, len(starts)), (8, max(len(starts) // 4, 3)), (120, 2)):
            reached = []
            for start in starts[:kept]:
                if attains(self.runner, self.value, bound):
                    return
                reached.append(self.climb(start, bound, steps))
            starts = distinct(reached, 1e-4)

    def least_penalty(self) -> float:
        """A lower limit on the penalties. It raises ``InfeasibleError`` if nothing is feasible."""
        if self.covered:
            return 0.0
        problem, demanding = self.problem, [item.name for item in self._demanding]
        draft = self.runner.run(self._feasible, without=demanding)
        self.offer(draft)
        if self.demands.any():
            # The cones fix each beam's phase, which a function might notice.
            functions = [c.name for c in problem.constraints if not isinstance(c, Constraint)]
            model = functools.partial(self._feasible, problem._whitened.conj().T)
            try:
                self.offer(self.runner.run(model, without=[*self._left_to_cones, *functions]))
            except InfeasibleError as error:
                names = " and ".join(demanding)
                advice = f"{error} Lowering {names} may end it too."
                if not error.constraints:
                    advice = f"{names} cannot be met at any power on this channel. Ask for less."
                raise InfeasibleError(
                    advice, [*error.constraints, *demanding], error.moves
                ) from None
        return -float(draft.bound) if problem._penalties else 0.0

    def relaxed(self) -> Relaxed:
        """The relaxation in which no beam interferes and each has all the power.

        Its bound is weak, but it holds for any objective, and it can prove a conflict.
        """
        with LOCK:
            model = self._feasible()
            model.objective = cp.Maximize(self.problem._each_weight @ model.quantity("rates"))
        found = relax(self.runner, model)
        return Relaxed(found.bound, found.starts[:1] if self.problem._set_aside else ())

    def multipliers(self, precoder: Array) -> tuple[Array, Array]:
        """At a local optimum: the limits' shares, and the multiplier of each user's demand."""
        problem, held = self.problem, np.flatnonzero(self.demands)
        with LOCK:
            model = problem._model_near(precoder)
            usage = problem._limits.usage_of(model.quantity("precoder"))
            model.limits = {"limits": Row(usage <= 1, np.ones(usage.size))}
            if len(held):
                met = self.demands[held] <= model.quantity("rates")[held]
                model.limits["demands"] = Row(met)
        bare = Runner(problem._with(_constraints=(), _penalties=()), self.runner.settings)
        prices, raised = bare.run(model).prices, np.zeros(len(self.demands))
        raised[held] = prices.get("demands", 0.0)
        return prices["limits"], raised

    def without_users(self) -> Draft:
        """The optimum if no user can be reached: every rate is zero, and only penalties count."""
        bound = 0.0 - self.least_penalty()
        if self.covered:
            precoder = np.zeros(self.problem._shapes["precoder"], complex)
            self.offer(Draft({"precoder": precoder}, prices=self.problem._limits.no_prices()))
        return self.finish(bound)

    def finish(self, bound: float) -> Draft:
        """The best design, under a bound."""
        if self.best is None:
            raise SolverError(
                f"The search found no precoder that meets this {type(self.problem).__name__}'s "
                "constraints, though none is ruled out. Loosen a limit, or allow more time."
            )
        # A point from the NumPy iterations ignored the demands, and met them all the same.
        idle = {c.name: c._price(np.zeros(len(self.demands))) for c in self._demanding}
        prices = idle | dict(self.best.prices)
        return dataclasses.replace(self.best, bound=bound, prices=prices, local=True)

    def _check_reach(self) -> None:
        """Raise for a demand so far out of reach that its SINR target is of no use to a solver."""
        problem = self.problem
        most = np.log1p(problem.power * energy(problem._whitened, -1)) / BIT
        for item in self._demanding:
            rates = item._limits(problem)
            if rates[user := np.argmax(rates - most)] > most[user] + _FAR:
                raise InfeasibleError(
                    f"{item.name} cannot be met in this {type(problem).__name__}: with all the "
                    f"power and no interference, user {user} gets at most {most[user]:.4g} "
                    f"bit/s/Hz, not {rates[user]:.4g}. Ask for less.",
                    ["power", item.name],
                )

    @property
    def _left_to_cones(self) -> list[str]:
        return [c.name for c in self._demanding] + [p.name for p in self.problem._penalties]

    def _feasible(self, near: Array | None = None, *, nearest: bool = False) -> Formulation:
        """The constraints alone. With ``near``, the demands are cones at its phases."""
        problem, channel = self.problem, self.problem._whitened
        beams = variable((problem._basis.shape[1], len(channel)), name="precoder", complex=True)
        precoder, unit = problem._basis @ beams, float(problem._baseline)
        rates = variable(len(channel), unit, name="rates", nonneg=True)
        rules, cost = [rates <= problem._alone], cp.Constant(0.0)
        if near is not None:
            turns = np.exp(-1j * np.angle(np.einsum("kt,tk->k", channel, near)))
            reach, others = turns[:, None] * channel @ problem._basis, problem._interferes(near)
            for k in np.flatnonzero(self.demands):
                received, target = reach[k] @ beams, np.expm1(self.demands[k] * BIT)
                unwanted = norm(cp.hstack([cp.multiply(others[k], received), np.ones(1)]))
                rules.append(unwanted <= cp.real(received[k]) / np.sqrt(target))
            if nearest:
                cost = unit / problem.power * cp.sum_squares(precoder - near)
        return Formulation(
            cp.Maximize(-cost),
            rules,
            limits={"power": power_limit(precoder, problem.power)},
            unit=unit,
            holds_nulls=True,
            precoder=precoder,
            powers=lambda: cp.sum_squares(precoder, axis=0),
            rates=rates,
        )


def distinct(found: Sequence[tuple[float, Array]], tolerance: float) -> list[Array]:
    """The precoders, best first, without those whose value is that of a better one."""
    kept: list[tuple[float, Array]] = []
    for value, precoder in sorted(found, key=lambda one: -one[0]):
        if np.isfinite(value) and (not kept or kept[-1][0] - value > tolerance * abs(value)):
            kept.append((value, precoder))
    return [precoder for _, precoder in kept]
