"""The solver call, and an independent check of what the solver claims."""

import threading
import time
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate

from .. import checks
from ..errors import InputError, SolverError
from ..limits import check_memory
from ..numerics.threads import solver_threads
from .bounds import is_bounded, lower_bound, proves_infeasible
from .conditioning import row_weights, substitution
from .cones import Cones, ConicProgram

LOCK = threading.RLock()
"""Held while cvxpy objects are made, since cvxpy numbers them from one unguarded counter."""

_DEFAULTS: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "tol_gap_abs": 2e-9,
        "tol_gap_rel": 2e-9,
        "tol_feas": 1e-8,
        # With exponential cones, an early change of scaling strategy stalls large models.
        "min_switch_step_length": 1e-3,
    },
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}
_CLOSE = 3e-8  # a relative gap at which more work on the bound is wasted
_TIME_OPTION = {"SCS": "time_limit_secs"} | dict.fromkeys(
    ("CLARABEL", "OSQP", "HIGHS"), "time_limit"
)


@dataclass(frozen=True)
class Settings:
    """The solver to call, its options, and the clock reading by which all calls must end."""

    solver: str = "CLARABEL"
    options: dict[str, Any] = field(default_factory=dict)
    deadline: float | None = None
    verbose: bool = False
    tolerated: float = 1e4  # the largest coefficient in a norm that the solver is given as it is

    @classmethod
    def parse(cls, solver: str | None, options: dict[str, Any]) -> "Settings":
        """Check the arguments of ``solve()``."""
        name = "CLARABEL" if solver is None else str(solver).upper()
        if name != "CLARABEL" and name not in (installed := cp.installed_solvers()):
            raise InputError(
                f"No solver {solver!r} is installed. {checks.suggest(name, installed)}"
            )
        options = dict(options)
        options.pop("warm_start", None)  # no solver state is kept, so there is none to start from
        verbose, limit = bool(options.pop("verbose", False)), options.pop("time_limit", None)
        if limit is None:
            return cls(name, options, None, verbose)
        if name not in _TIME_OPTION:
            raise InputError(f"time_limit is not wired to {name}. Pass that solver's own option.")
        return cls(name, options, time.monotonic() + checks.positive(limit, "time_limit"), verbose)

    def cautious(self) -> "Settings":
        """For a second attempt: short steps, against stalling, and smaller residuals to charge."""
        if self.solver != "CLARABEL":
            return replace(self, tolerated=1e2)
        options = {"max_step_fraction": 0.9, "tol_feas": 1e-10} | self.options
        return replace(self, options=options, tolerated=1e2)

    def solver_options(self) -> dict[str, Any]:
        """The options of the next call."""
        options = _DEFAULTS.get(self.solver, {}) | self.options
        if self.solver == "CLARABEL":
            options.setdefault("max_threads", solver_threads())
        if self.deadline is not None:
            if (left := self.deadline - time.monotonic()) <= 0:
                raise SolverError("The time limit ran out. Raise time_limit, or use closed_form().")
            options[_TIME_OPTION[self.solver]] = left
        return options


@dataclass(frozen=True)
class Result:
    """The end of one call on a minimisation. Unless it failed, the variables hold its point.

    Attributes:
        state: ``"stopped"`` is a point at an iteration or time limit. ``"infeasible"`` is
            proved; a claim of it without a proof is ``"failed"``.
        report: The solver's own word.
        bound: A lower limit on the optimum, which holds whatever the solver returned.
        residual: How far the point is from meeting the cone constraints.
    """

    state: Literal["solved", "stopped", "infeasible", "unbounded", "failed"]
    report: str
    value: float = np.nan
    bound: float = -np.inf
    residual: float = np.inf

    @property
    def has_point(self) -> bool:
        """Whether the variables hold values."""
        return self.state in ("solved", "stopped")


def minimise(problem: cp.Problem, settings: Settings) -> Result:
    """Solve a problem of order one from a cold start, and check the answer's certificate."""
    if settings.solver in _DEFAULTS:
        return _Compiled(problem, settings).solve()
    # Only Clarabel's and SCS's certificates are read, so Clarabel vouches for other solvers.
    proof = minimise(problem, Settings(deadline=settings.deadline))
    if not proof.has_point:
        return proof
    compiled = _Compiled(problem, settings)
    solution = compiled.chain.invert(compiled.call(compiled.data), compiled.inverse)
    if solution.status not in cp.settings.SOLUTION_PRESENT:
        return Result("failed", solution.status)
    problem.unpack(solution)
    return Result("solved", solution.status, float(problem.value), proof.bound, 0.0)


class Repeater:
    """Solves one problem for many values of a parameter that multiplies some limits."""

    def __init__(self, problem: cp.Problem, parameter: cp.Parameter) -> None:
        self._parameter = parameter
        # One refinement is usually enough. A point that needed more fails its certificate.
        settings = Settings(options={"iterative_refinement_max_iter": 1})
        parameter.value = 0.0
        self._start = _Compiled(problem, settings).data
        parameter.value = 1.0
        self._compiled = _Compiled(problem, settings)
        self._slopes = {key: self._compiled.data[key] - self._start[key] for key in ("A", "b")}
        if not self._slopes["A"].count_nonzero():
            del self._slopes["A"]

    def __call__(self, value: float) -> Result:
        """Solve at one value."""
        self._parameter.value = value
        for key, slope in self._slopes.items():
            self._compiled.data[key] = self._start[key] + value * slope
        return self._compiled.solve(keep_setup="A" not in self._slopes)


class _Compiled:
    """A problem as one solver's data."""

    def __init__(self, problem: cp.Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        compile_for = partial(problem.get_problem_data, settings.solver)
        options, backend = settings.solver_options(), _backend(problem)
        try:
            with LOCK:
                made = compile_for(canon_backend=backend, solver_opts=options)
                if settings.solver in _DEFAULTS and not _is_diagonal(made[0].get("P")):
                    # The bound takes one variable at a time, so cross terms go into a cone.
                    options |= {"use_quad_obj": False}
                    made = compile_for(canon_backend=backend, solver_opts=options)
            self.data, self.chain, self.inverse = made
        except cp.SolverError as error:
            raise SolverError(f"{error} Leave solver= out to use Clarabel.") from error
        except ValueError as error:
            raise InputError(f"cvxpy refused the model: {error}") from error
        if settings.solver == "CLARABEL":
            _check_size(self.data)

    def call(self, data: dict[str, Any], keep_setup: bool = False, **more: Any) -> Any:
        """The solver's own answer."""
        verbose, options = self.settings.verbose, more | self.settings.solver_options()
        try:
            return self.chain.solve_via_data(self.problem, data, keep_setup, verbose, options)
        except cp.SolverError as error:
            raise SolverError(f"{error} Leave solver= out to use Clarabel.") from error
        except Exception as error:
            # Clarabel raises a bare Exception for a setting that has the right type.
            if type(error) not in (Exception, TypeError, ValueError, OverflowError):
                raise
            raise InputError(f"{self.settings.solver} refused its options: {error}") from error

    def solve(self, keep_setup: bool = False) -> Result:
        """Call Clarabel or SCS, give the variables their values, and judge the answer."""
        conic, data = self._conic(), self.data
        if (weights := row_weights(conic)) is not None:
            matrix = (conic.matrix * weights[:, None]).tocsc()
            conic = replace(conic, matrix=matrix, offset=weights * conic.offset)
            data = data | {"A": conic.matrix, "b": conic.offset}
        if (change := substitution(conic, self.settings.tolerated)) is not None:
            data = data | {"A": (conic.matrix @ change).tocsc(), "c": conic.cost @ change}
            if "P" in data:
                data["P"] = (change.T @ data["P"] @ change).tocsc()
        try:
            raw = self.call(data, keep_setup and data is self.data)
            if str(getattr(raw, "status", "")) == "NumericalError":
                # Redundant equalities can break the first factorisation, which this steadies.
                raw = self.call(data, static_regularization_constant=1e-7)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            return Result("failed", str(error))
        read = _read_scs if self.settings.solver == "SCS" else _read_clarabel
        state, report, (x, slack, dual), raw = read(raw, change, weights)
        if state == "infeasible":
            return Result(state if proves_infeasible(conic, dual) else "failed", report)
        if state == "unbounded":
            return Result("failed" if is_bounded(conic) else state, report)
        if state == "failed" or not all(np.isfinite(part).all() for part in (x, slack, dual)):
            return Result("failed", report)
        with LOCK, np.errstate(all="ignore"):
            self.problem.unpack(self.chain.invert(raw, self.inverse))
            offset = float(self.inverse[-1][cp.settings.OFFSET])
            residual = np.abs(conic.matrix @ x + slack - conic.offset).max(initial=0.0)
            # The objective at the point, which a slightly violated cone would understate.
            actual = float(self.problem.value)
            value = actual if np.isfinite(actual) else conic.value(x) + offset
            if residual > 1e-8 and np.isfinite(actual):
                # It may lie in the objective's own cones, for which that value has accounted.
                misses = [np.max(rule.residual) for rule in self.problem.constraints]
                residual = np.fmin(residual, np.max([0.0, *misses]))
        bound = lower_bound(conic, x, dual, _CLOSE * abs(value)) + offset
        return Result(state, report, value, bound, residual)

    def _conic(self) -> ConicProgram:
        data = self.data
        curvature = data["P"].diagonal() if "P" in data else np.zeros_like(data["c"])
        return ConicProgram(data["A"].tocsc(), data["b"], data["c"], curvature, self._cones)

    @cached_property
    def _cones(self) -> Cones:
        return Cones(self.data["dims"], lower=self.settings.solver == "SCS")


def _read_clarabel(raw: Any, change: Any, weights: Any) -> tuple[Any, str, list[Any], Any]:
    """Any end with a point is passed on as solved: the certificate judges it, not its name."""
    report = str(raw.status)
    state = "stopped" if report.startswith("Max") else "solved"
    if report.endswith("Infeasible"):
        state = "infeasible" if "Primal" in report else "unbounded"
    x = np.asarray(raw.x) if change is None else change @ np.asarray(raw.x)
    x, slack, dual = point = [x, np.asarray(raw.s), np.asarray(raw.z)]
    dual = dual if weights is None else weights * dual
    accepted = SimpleNamespace(
        status="Solved", x=x, s=slack, z=dual, obj_val=raw.obj_val, solve_time=0.0, iterations=0
    )
    return state, report, point, accepted


def _read_scs(raw: dict[str, Any], change: Any, weights: Any) -> tuple[Any, str, list[Any], Any]:
    if raw["info"]["status_val"] == -5:
        raise KeyboardInterrupt  # SCS has caught the signal, and only reports it
    if change is not None:
        raw = raw | {"x": change @ raw["x"]}
    accepted = raw if weights is None else raw | {"y": weights * raw["y"]}
    states = {1: "solved", 2: "stopped", -2: "infeasible", -1: "unbounded"}
    state = states.get(raw["info"]["status_val"], "failed")
    return state, raw["info"]["status"], [raw["x"], raw["s"], raw["y"]], accepted


def _backend(problem: cp.Problem) -> str | None:
    """Name the back end wherever cvxpy would warn that its default cannot be used."""
    nodes, seen = [problem.objective, *problem.constraints], set()
    while nodes:
        for arg in nodes.pop().args:
            if arg.ndim > 2 or isinstance(arg, Concatenate | broadcast_to):
                return cp.SCIPY_CANON_BACKEND
            if id(arg) not in seen:
                seen.add(id(arg))
                nodes.append(arg)
    return None


def _is_diagonal(matrix: Any) -> bool:
    return matrix is None or np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal())


def _check_size(data: dict[str, Any]) -> None:
    """An interior-point solver keeps a few dense copies of each semidefinite cone's Hessian."""
    hessians = sum((side * (side + 1) / 2) ** 2 for side in data["dims"].psd)
    check_memory(
        50 * hessians + 100 * data["A"].nnz,
        "The conic solver",
        "Use closed_form(), a smaller problem or solver='SCS'.",
    )
