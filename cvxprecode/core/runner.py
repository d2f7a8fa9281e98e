"""Add the user's constraints to a design's model, have it solved, and read the answer back."""

import dataclasses
import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import DesignWarning, InfeasibleError, InputError
from ..solving.answer import Answer, Stretcher, plain_problem, solve
from ..solving.conflicts import find_conflict
from ..solving.formulation import (
    UNNAMED,
    Arrays,
    Draft,
    Formulation,
    Model,
    Row,
    UnavailableError,
    Variables,
)
from ..solving.program import Posed
from ..solving.scaling import Scaler
from ..solving.solver import LOCK, Settings
from ..solving.tolerance import TOLERANCE, relative_gap
from . import nulls, response
from .assessment import assess
from .constraints import Constraint
from .deep_nulls import lost_in_rounding
from .design import Design
from .functions import Function, StandIns
from .solution import Solution


@dataclasses.dataclass
class Reuse:
    """Compiled models that a sweep keeps while only the limit of the constraint ``name`` moves."""

    name: str
    programs: dict[str, tuple[Formulation, Stretcher]] = dataclasses.field(default_factory=dict)


class Runner:
    """Solves models of one problem, with one solver and one deadline."""

    def __init__(self, problem: Design, settings: Settings, reuse: Reuse | None = None) -> None:
        self.problem, self.settings, self._reuse = problem, settings, reuse
        self.sense, self.floor = problem._sense, float(problem._gap_floor)

    def judge(self, arrays: Arrays) -> Solution:
        """The objective and the violations of some arrays, recomputed in NumPy."""
        return assess(self.problem, arrays)

    def run(
        self,
        model: Formulation | Callable[[], Formulation],
        *,
        without: Collection[str] = (),
        relax: bool = False,
    ) -> Draft:
        """Solve a model under the problem's constraints and penalties.

        Args:
            model: A formulation, or a function that makes one. Pass a method of the problem where
                the model does not depend on the limits: a sweep then compiles it once.
            without: Names of constraints and penalties to leave out.
            relax: Also leave out those that need a quantity which this model lacks.

        Returns:
            The recovered arrays, with this model's own value, bound and prices. There is no bound
            if a penalty was left out that might be negative.

        Raises:
            UnavailableError: A constraint needs a quantity that the model lacks.
            InfeasibleError: The constraints conflict in this model.
        """
        reuse = self._reuse if getattr(model, "__self__", None) is self.problem else None
        key = getattr(model, "__name__", "")
        kept = reuse.programs.get(key) if reuse else None
        if reuse and kept and (quick := self._rerun(reuse.name, kept[1])):
            return self._draft(kept[0], quick)
        with LOCK:
            formulation = model if isinstance(model, Formulation) else model()
            posed = pose(self.problem, formulation, without, relax)
        stretched = reuse.name if reuse and reuse.name in posed.groups else None
        answer = self.solve(posed, self.unit(formulation), stretched)
        draft = self._draft(formulation, answer)
        if reuse and answer.program.stretch is not None:
            reuse.programs[key] = formulation, Stretcher(answer)
        return draft

    # The steps of `run`, for a strategy that changes the problem between them.

    def pose(self, model: Formulation, *, relax: bool = False) -> Posed:
        """A model with the problem's constraints and penalties."""
        return pose(self.problem, model, relax=relax)

    def unit(self, model: Formulation) -> float | None:
        """The rough size of the optimum, if the design knows it."""
        return _unit(self.problem, model)

    def solve(self, posed: Posed, unit: float | None, stretched: str | None = None) -> Answer:
        """The solver's checked answer."""
        subject = type(self.problem).__name__
        return solve(
            posed, self.settings, subject=subject, unit=unit, floor=self.floor, stretched=stretched
        )

    def read(self, model: Formulation) -> Arrays:
        """The design's arrays at the values that a model's variables hold."""
        if model.recover:
            return model.recover()
        names = [name for name in self.problem._shapes if name in model.quantities]
        if "precoder" in names and "covariance" in names:  # the design derives it
            names.remove("covariance")
        return {name: model.physical(name, 0).value for name in names}

    def bound(self, posed: Posed, least: float) -> float:
        """The bound on the objective that follows from one on the cost of a posed problem."""
        problem = self.problem
        dropped = [item for item in problem._penalties if item.name not in posed.penalties]
        if posed.cost.variables():  # the user's objective is in it
            dropped = [item for item in dropped if item is not problem._goal]
        return self.sense * (least if are_costs(problem, dropped) else -np.inf)

    def prices(self, posed: Posed, of_rows: Callable[[Any], list[Any]]) -> Draft:
        """A draft with only the multipliers, from those of each name's rows."""
        groups = {name: [r for r in rows if not r.implied] for name, rows in posed.groups.items()}
        multipliers = {name: of_rows(name)[: len(rows)] for name, rows in groups.items()}
        if posed.fixed and not self.problem._has("_violations"):
            multipliers[UNNAMED], groups[UNNAMED] = of_rows(None), [*map(Row, posed.fixed)]
        prices = {name: self._price(name, rows, multipliers[name]) for name, rows in groups.items()}
        return Draft({}, prices=prices, multipliers=multipliers)

    def _rerun(self, name: str, stretch: Stretcher) -> Answer | None:
        """The compiled model at the current limit, if that is a multiple of the one it had."""
        rows = stretch.first.program.posed.groups[name]
        constraint = self.problem._named(name)
        if len(rows) != 1 or rows[0].limit is None or not isinstance(constraint, Constraint):
            return None
        limits = constraint._limits(self.problem)
        if limits.size != np.size(rows[0].limit):
            return None
        growth = limits / rows[0].limit
        if not limits.all() or np.ptp(growth) > 1e-12 * growth.max():
            return None
        return stretch(growth[0] ** (1 / rows[0].exponent))

    def _draft(self, formulation: Formulation, answer: Answer) -> Draft:
        problem, posed = self.problem, answer.program.posed
        own = [posed.cost, *posed.fixed, *(row.constraint for row in formulation.limits.values())]
        with LOCK:
            answer.assign(own + formulation.expressions())
            arrays, priced = self.read(formulation), self.prices(posed, answer.multipliers)
            if not (problem._has("_solve") or problem._relaxing) and answer.error < TOLERANCE:
                modelled = posed.cost.value if posed.penalties else answer.value
                _compare_objectives(problem, arrays, self.sense * modelled)
            written = [r for item in problem._functions for r in posed.groups.get(item.name, ())]
            lost = formulation.lifted and lost_in_rounding(written, answer.program.scaler.sizes)
        bound = self.bound(posed, -np.inf if lost else answer.bound)
        value = self.sense * answer.value
        return dataclasses.replace(priced, arrays=arrays, bound=bound, value=value)

    def _price(self, name: str, rows: list[Row], multipliers: list[Any]) -> Any:
        constraint = self.problem._named(name)
        prices = [row.price(each) for row, each in zip(rows, multipliers, strict=True)]
        if isinstance(constraint, Constraint):
            each = np.zeros(constraint._limits(self.problem).shape)
            for row, price in zip(rows, prices, strict=True) if each.size else ():
                each[row.where] = price
            return constraint._price(each)
        if len(prices) > 1:
            return np.concatenate([np.ravel(price) for price in prices])
        return prices[0] if prices and np.ndim(prices[0]) else float(sum(prices))


def pose(
    problem: Design, model: Formulation, without: Collection[str] = (), relax: bool = False
) -> Posed:
    """A design's model with the problem's constraints and penalties."""
    goal = problem._goal
    if not goal and isinstance(model.objective, cp.Maximize) != (problem._sense < 0):
        raise InputError(
            f"{type(problem).__name__}'s model and its _sense disagree. "
            "Set _sense = -1 on a design that maximises."
        )
    cost = model.objective.args[0]
    groups = {name: [row] for name, row in model.limits.items()}
    posed = Posed(cost if problem._sense > 0 else -cost, list(model.constraints), groups)
    variables = _variables(problem, model, convex=True)
    if goal:
        posed.cost = cp.Constant(0.0)
    for item in (*problem.constraints, *problem._penalties):
        try:
            if item.name in without:
                continue
            if isinstance(item, Constraint):
                groups[item.name] = _named_rows(item, problem, model)
            elif item is goal:
                posed.cost = item.term(variables)
            elif item in problem._penalties:
                posed.penalties[item.name] = item.term(variables)
            else:
                groups[item.name] = item.rows(variables)
                groups[item.name] += nulls.implied_rows(
                    problem, model, item.name, groups[item.name]
                )
        except UnavailableError:
            if not relax:
                raise
    return posed


def export(problem: Design, model: Formulation, posed: Posed) -> Model:
    """A posed model for users to keep: scaled inside, with its objective in their units."""
    plain = plain_problem(posed, _unit(problem, model), maximise=problem._sense < 0)
    return Model(plain, _variables(problem, model, convex=False))


def explain_infeasibility(problem: Design) -> InfeasibleError | None:
    """Ask the model which constraints conflict, once another route has found that some may."""
    with LOCK:
        posed, scaler = pose(problem, problem._model()), Scaler()
        scaler.guess_sizes(posed.nodes())
    return find_conflict(posed, scaler.sizes, Settings(), type(problem).__name__)


def _unit(problem: Design, model: Formulation) -> float | None:
    return None if problem._goal else float(model.unit or problem._baseline)


def _named_rows(constraint: Constraint, problem: Design, model: Formulation) -> list[Any]:
    try:
        return constraint._rows(problem, model)
    except UnavailableError as error:
        raise UnavailableError(f"The constraint {constraint.name!r}: {error}") from None


def _variables(problem: Design, model: Formulation, *, convex: bool) -> Variables:
    tx = problem._signal_shape[1] if "signal" in problem._offers else 0
    if "precoder" in model.quantities:
        _derive_quantities(problem, model, tx)

    def make(name: str) -> Any:
        if name == "covariances" and not problem._columns:
            raise UnavailableError(
                "v.covariances is for the multi-user designs on a flat channel. State it on "
                f"{', '.join(f'v.{other}' for other in model.offers())} instead."
            )
        if not tx and name not in model.offers():
            offered = ", ".join(f"v.{other}" for other in model.offers())
            raise UnavailableError(f"This design has no antennas, so no v.{name}. Use {offered}.")
        if convex and model.divisor is not None:
            raise UnavailableError(f"v.{name} is a ratio in this model. Use the named constraints.")
        return model.physical(name, tx)

    return Variables(make, model.offers())


def _derive_quantities(problem: Design, model: Formulation, tx: int) -> None:
    """Offer what follows from the precoder."""

    def received() -> cp.Expression:
        precoder = model.quantity("precoder")
        return response.modelled(problem._receivers, precoder, is_filter=problem._is_filter)

    def covariances() -> list[cp.Variable]:
        return [model.outer(model.quantity("precoder")[:, mine]) for mine in problem._columns]

    if problem._receivers is not None:
        model.quantities.setdefault("response", received)
    if problem._relaxing and problem._columns:
        model.quantities.setdefault("covariances", covariances)
    if problem._relaxing:
        model.quantities.setdefault("covariance", lambda: model.outer(model.by_antenna(tx)))


def _compare_objectives(problem: Design, arrays: Arrays, modelled: float) -> None:
    """Warn if a design's two statements of its objective differ at the model's optimum."""
    defined = float(np.real(problem._objective(**problem._complete(**arrays))))
    if abs(relative_gap(defined, modelled, 1, 1e2 * problem._floor)) > 1e-4:
        warnings.warn(
            f"{type(problem).__name__}'s _objective gives {defined:.7g} at the optimum of its "
            f"_model, whose own objective is {modelled:.7g} there. Nothing can be proved optimal "
            "until both state one function: look for a missing square, factor or term.",
            DesignWarning,
            stacklevel=2,
        )


def are_costs(problem: Design, penalties: Sequence[Function]) -> bool:
    """Whether cvxpy can tell that none of some penalties is ever negative."""
    with LOCK:
        return all(
            item.term(StandIns(problem._typical).variables).is_nonneg() for item in penalties
        )
