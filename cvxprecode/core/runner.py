"""Solve a design's model: add the user's constraints, scale, check, and rescale if need be."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InfeasibleError, InputError, SolverError
from ..solving.conflicts import find_conflict
from ..solving.convexity import check_convex
from ..solving.formulation import Arrays, Draft, Formulation, Model, UnavailableError, Variables
from ..solving.program import Posed, Program
from ..solving.scaling import Scaler
from ..solving.solver import LOCK, Repeater, Result, Settings, minimise
from .assessment import assess
from .constraints import Constraint
from .design import Design
from .solution import Solution

_ACCURATE = 1e-7
_ATTEMPTS = 3


@dataclasses.dataclass
class Reuse:
    """Compiled models that a sweep keeps while only the limit of the constraint ``name`` moves."""

    name: str
    programs: dict[str, tuple[Formulation, Program, Repeater]] = dataclasses.field(
        default_factory=dict
    )


class Runner:
    """Solves models of one problem, with one solver and one deadline."""

    def __init__(self, problem: Design, settings: Settings, reuse: Reuse | None = None) -> None:
        self.problem, self.settings, self._reuse = problem, settings, reuse
        self.sense, self.floor = problem._sense, float(problem._floor)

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
        if reuse and kept and (quick := self._rerun(reuse.name, *kept)):
            return quick
        with LOCK:
            formulation = model if isinstance(model, Formulation) else model()
            posed = pose(self.problem, formulation, without, relax)
            scaler = Scaler()
            scaler.guess_sizes(posed.nodes())
            unit = _first_unit(self.problem, formulation, scaler)
            if (factor := posed.demand(scaler)) > 1e3:
                every = (v.id for node in posed.nodes() for v in node.variables())
                scaler = Scaler({key: factor * scaler.sizes.get(key, 1.0) for key in every})
                unit = max(unit, scaler.magnitude(posed.cost))
        stretched = reuse.name if reuse and reuse.name in posed.groups else None
        program, result = self._converge(posed, scaler, unit, stretched)
        draft = self._draft(formulation, program, result)
        if reuse and stretched:
            reuse.programs[key] = formulation, program, Repeater(program.problem, program.stretch)
        return draft

    def _converge(
        self, posed: Posed, scaler: Scaler, unit: float, stretched: str | None
    ) -> tuple[Program, Result]:
        """Solve, and while the certificate is poor, solve again at the sizes just found."""
        tried: list[tuple[float, Program, Result]] = []
        design, floor = type(self.problem).__name__, float(self.problem._floor) or 1e-12 * unit
        for _ in range(_ATTEMPTS):
            with LOCK:
                program = Program(posed, scaler, unit, stretched)
                check_convex(program)
            result = minimise(program.problem, self.settings.cautious() if tried else self.settings)
            tried.append((self._error(program, result), program, result))
            if tried[-1][0] <= _ACCURATE or result.state in ("stopped", "unbounded"):
                break
            if result.has_point:
                unit = max(abs(result.value) * unit, 1e-9 * unit, floor)
            elif conflict := find_conflict(posed, scaler.sizes, self.settings, design):
                raise conflict
            scaler = Scaler(scaler.measured())
            if not result.has_point:
                unit = max(unit, *map(scaler.magnitude, (posed.cost, *posed.penalties.values())))
        _, program, result = min(tried, key=lambda one: (not one[2].has_point, one[0]))
        if result.state == "unbounded":
            raise InputError(
                f"This {design} is unbounded: its objective improves without end. "
                "Add a limit, or check the sign of each penalty."
            )
        doubtful = result.state == "solved" and result.residual > _ACCURATE
        if doubtful and (
            conflict := find_conflict(posed, tried[0][1].scaler.sizes, self.settings, design)
        ):
            raise conflict
        if not result.has_point:
            raise SolverError(
                f"{self.settings.solver} ended with {result.report!r} on a {design} that is not "
                "shown to be infeasible. Try closed_form(), another solver, or limits less extreme."
            )
        return program, result

    def _rerun(
        self, name: str, formulation: Formulation, program: Program, repeat: Repeater
    ) -> Draft | None:
        """The compiled model at the current limit, unless its scaling no longer fits."""
        rows = program.posed.groups[name]
        constraint = self.problem._named(name)
        if len(rows) != 1 or rows[0].limit is None or not isinstance(constraint, Constraint):
            return None
        limits = constraint._limits(self.problem)
        if limits.size != np.size(rows[0].limit):
            return None
        growth = limits / rows[0].limit
        if not limits.all() or np.ptp(growth) > 1e-12 * growth.max():
            return None
        stretch = growth[0] ** (1 / rows[0].exponent)
        result = repeat(stretch)
        if max(self._error(program, result), result.residual / stretch) > _ACCURATE:
            return None
        return self._draft(formulation, program, result)

    def _error(self, program: Program, result: Result) -> float:
        if not result.has_point:
            return np.inf
        size = max(abs(result.value), float(self.problem._floor) / program.unit, 1e-300)
        return max(abs(result.value - result.bound) / size, result.residual)

    def _draft(self, formulation: Formulation, program: Program, result: Result) -> Draft:
        problem, posed = self.problem, program.posed
        made = [made for made in formulation.quantities.values() if isinstance(made, cp.Expression)]
        own = [posed.cost, *posed.fixed, *(row.constraint for row in formulation.limits.values())]
        with LOCK:
            for variable in {v.id: v for node in own + made for v in node.variables()}.values():
                variable.save_value(program.scaler.value(variable))
            if formulation.recover:
                arrays = formulation.recover()
            else:
                names = [name for name in problem._shapes if name in formulation.quantities]
                arrays = {name: formulation.physical(name, 0).value for name in names}
            noise = _ACCURATE * max(abs(result.value), problem._floor / program.unit)
            prices = {name: self._price(program, name, noise) for name in program.groups}
        unit = problem._sense * program.unit
        complete = len(posed.penalties) == len(problem._penalties) or _dropped_are_costs(
            problem, posed
        )
        bound = unit * (result.bound if complete else -np.inf)
        return Draft(arrays, bound, prices, value=unit * result.value)

    def _price(self, program: Program, name: str, noise: float) -> Any:
        rows, constraint = program.groups[name], self.problem._named(name)
        prices = [row.price(program.unit, noise) for row in rows]
        if isinstance(constraint, Constraint):
            each = np.zeros(constraint._limits(self.problem).shape)
            for row, price in zip(rows, prices, strict=True):
                each[row.row.where] = price
            return constraint._price(each)
        if len(prices) > 1:
            return np.concatenate([np.ravel(price) for price in prices])
        return prices[0] if prices and np.ndim(prices[0]) else float(sum(prices))


def pose(
    problem: Design, model: Formulation, without: Collection[str] = (), relax: bool = False
) -> Posed:
    """A design's model with the problem's constraints and penalties."""
    if isinstance(model.objective, cp.Maximize) != (problem._sense < 0):
        raise InputError(
            f"{type(problem).__name__}'s model and its _sense disagree. "
            "Set _sense = -1 on a design that maximises."
        )
    cost = model.objective.args[0]
    groups = {name: [row] for name, row in model.limits.items()}
    posed = Posed(cost if problem._sense > 0 else -cost, list(model.constraints), groups)
    variables = _variables(problem, model, convex=True)
    for item in (*problem.constraints, *problem._penalties):
        try:
            if item.name in without:
                continue
            if isinstance(item, Constraint):
                groups[item.name] = _named_rows(item, problem, model)
            elif item in problem._penalties:
                posed.penalties[item.name] = item.term(variables)
            else:
                groups[item.name] = item.rows(variables)
        except UnavailableError:
            if not relax:
                raise
    return posed


def export(problem: Design) -> Model:
    """The model for users to keep: scaled inside, with its objective in their units."""
    with LOCK:
        formulation = problem._model()
        scaler = Scaler(private=False)
        unit = _first_unit(problem, formulation, scaler)
        program = Program(pose(problem, formulation), scaler, unit)
        check_convex(program)
        sense = cp.Minimize if problem._sense > 0 else cp.Maximize
        plain = cp.Problem(
            sense(problem._sense * unit * program.total), program.problem.constraints
        )
        return Model(plain, _variables(problem, formulation, convex=False))


def explain_infeasibility(problem: Design) -> InfeasibleError | None:
    """Ask the model which constraints conflict, once another route has found that some may."""
    with LOCK:
        posed, scaler = pose(problem, problem._model()), Scaler()
        scaler.guess_sizes(posed.nodes())
    return find_conflict(posed, scaler.sizes, Settings(), type(problem).__name__)


def _named_rows(constraint: Constraint, problem: Design, model: Formulation) -> list[Any]:
    try:
        return constraint._rows(problem, model)
    except UnavailableError as error:
        raise UnavailableError(f"The constraint {constraint.name!r}: {error}") from None


def _variables(problem: Design, model: Formulation, *, convex: bool) -> Variables:
    tx = problem._signal_shape[1] if "signal" in problem._offers else 0

    def make(name: str) -> cp.Expression:
        if not tx and name not in model.offers():
            offered = ", ".join(f"v.{other}" for other in model.offers())
            raise UnavailableError(f"This design has no antennas, so no v.{name}. Use {offered}.")
        if convex and model.divisor is not None:
            raise UnavailableError(f"v.{name} is a ratio in this model. Use the named constraints.")
        return model.physical(name, tx)

    return Variables(make, model.offers())


def _first_unit(problem: Design, model: Formulation, scaler: Scaler) -> float:
    return float(model.unit or problem._baseline or scaler.magnitude(model.objective.args[0]) or 1)


def _dropped_are_costs(problem: Design, posed: Posed) -> bool:
    """Whether cvxpy can tell that no penalty which was left out is ever negative."""
    shapes = problem._shapes
    measured = problem._measure(**{name: np.ones(shape, complex) for name, shape in shapes.items()})

    def make(name: str) -> cp.Variable:
        power = name in ("antenna_power", "total_power", "powers", "rates")
        return cp.Variable(np.shape(measured[name]), **{"nonneg" if power else "complex": True})

    with LOCK:
        dropped = [item for item in problem._penalties if item.name not in posed.penalties]
        return all(item.term(Variables(make, measured)).is_nonneg() for item in dropped)
