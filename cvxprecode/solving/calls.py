"""The solver call, and an independent check of what the solver claims."""

from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError, SolverError
from ..limits import check_memory
from .bounds import lower_bound, proves_infeasible, shows_unbounded
from .compilation import compile_problem
from .conditioning import Conditioned
from .cones import Cones, ConicProgram
from .solver import LOCK, Result, Settings
from .tolerance import ACCURATE

_CLOSE = 3e-8  # a relative gap at which more work on the bound is wasted
_LARGE_CONE = 40  # rows of a semidefinite cone, from which SCS is several times quicker
_MOST_STEPS = 20_000


def minimise(problem: cp.Problem, settings: Settings) -> Result:
    """Solve a problem of order one from a cold start, and check the answer's certificate."""
    if settings.is_checked:
        compiled = _Compiled(problem, settings)
        large = max(compiled.data["dims"].psd, default=0) >= _LARGE_CONE
        by_size = large and settings.by_size and settings.solver == "CLARABEL"
        return _scs_first(compiled) if by_size else compiled.solve()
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


def _scs_first(clarabel: "_Compiled") -> Result:
    """SCS's answer if it is proved, or if Clarabel would have no time or memory to do better.

    For a cone of n rows, a step costs Clarabel n⁶ and SCS n³. But SCS needs hundreds of steps and
    may never get accurate, so it gets about as long as Clarabel would take.
    """
    settings, rows = clarabel.settings, max(clarabel.data["dims"].psd)
    steps = int(min(1000 * (rows / _LARGE_CONE) ** 3, _MOST_STEPS))
    quick = replace(settings, solver="SCS", options={"max_iters": steps})
    result = _Compiled(clarabel.problem, quick).solve()
    if result.state == "infeasible":
        return result
    close = abs(result.value - result.bound) <= ACCURATE * abs(result.value)
    if close and result.residual <= ACCURATE:
        return replace(result, state="solved")
    try:
        return result if settings.is_late else clarabel.solve()
    except InputError:  # the limit on memory
        if not result.has_point:
            raise
        return result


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
        try:
            with LOCK:
                made = compile_problem(problem, settings.solver, settings.solver_options())
            self._compiled, self.data, self.chain, self.inverse = made
        except cp.SolverError as error:
            raise SolverError(f"{error} Leave solver= out to use Clarabel.") from error
        except ValueError as error:
            raise InputError(f"cvxpy refused the model: {error}") from error

    def call(self, data: dict[str, Any], keep_setup: bool = False, **more: Any) -> Any:
        """The solver's own answer."""
        verbose, options = self.settings.verbose, more | self.settings.solver_options()
        try:
            return self.chain.solve_via_data(self._compiled, data, keep_setup, verbose, options)
        except cp.SolverError as error:
            raise SolverError(f"{error} Leave solver= out to use Clarabel.") from error
        except Exception as error:
            # Clarabel raises a bare Exception for a setting that has the right type.
            if type(error) not in (Exception, TypeError, ValueError, OverflowError):
                raise
            raise InputError(f"{self.settings.solver} refused its options: {error}") from error

    def solve(self, keep_setup: bool = False) -> Result:
        """Call Clarabel or SCS, give the variables their values, and judge the answer."""
        if self.settings.solver == "CLARABEL":
            _check_size(self.data)
        given = Conditioned.of(self._conic(), self.settings.tolerated)
        result = self._attempt(given, keep_setup)
        if result.state == "failed" and (smaller := given.shrunk()) is not None:
            return self._attempt(smaller)
        return result

    def _attempt(self, given: Conditioned, keep_setup: bool = False) -> Result:
        conic, data = given.program, given.data(self.data)
        try:
            raw = self.call(data, keep_setup and data is self.data)
            if str(getattr(raw, "status", "")) == "NumericalError":
                # Redundant equalities can break the first factorisation, which this steadies.
                raw = self.call(data, static_regularization_constant=1e-7)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            return Result("failed", str(error))
        is_scs = self.settings.solver == "SCS"
        state, report, found = (_read_scs if is_scs else _read_clarabel)(raw)
        with np.errstate(all="ignore"):
            x, slack, dual = given.restored(*found)
        if state == "infeasible":
            proved = any(proves_infeasible(form, dual) for form, _ in given.forms(found[0]))
            return Result(state if proved else "failed", report)
        if state == "unbounded":
            return Result(state if shows_unbounded(conic, x, slack) else "failed", report)
        if state == "failed" or not all(np.isfinite(part).all() for part in (x, slack, dual)):
            return Result("failed", report)
        multipliers = (dual if given.weights is None else given.weights * dual) / given.gain
        if is_scs:
            raw = raw | {"x": x, "y": multipliers}
        else:  # any end with a point is passed on as solved: the bound judges it, not its name
            raw = SimpleNamespace(
                status="Solved", x=x, z=multipliers, obj_val=0.0, solve_time=0.0, iterations=0
            )
        with LOCK, np.errstate(all="ignore"):
            self._compiled.unpack(self.chain.invert(raw, self.inverse))
            offset = float(self.inverse[-1][cp.settings.OFFSET])
            residual = np.abs(conic.matrix @ x + slack - conic.offset).max(initial=0.0)
            # The objective at the point, which a slightly violated cone would understate.
            actual = float(self.problem.objective.value)
            value = actual if np.isfinite(actual) else conic.value(x) / given.gain + offset
            if residual > 1e-8 and np.isfinite(actual):
                # It may lie in the objective's own cones, for which that value has accounted.
                misses = [np.max(rule.residual) for rule in self.problem.constraints]
                residual = np.fmin(residual, np.max([0.0, *misses]))
        enough, bound = _CLOSE * abs(value), -np.inf
        for form, point in given.forms(found[0]):
            bound = max(bound, lower_bound(form, point, dual, given.gain * enough) / given.gain)
            if value - offset - bound <= enough:
                break
        return Result(state, report, value, bound + offset, residual)

    def _conic(self) -> ConicProgram:
        data = self.data
        curvature = data["P"].diagonal() if "P" in data else np.zeros_like(data["c"])
        return ConicProgram(data["A"].tocsc(), data["b"], data["c"], curvature, self._cones)

    @cached_property
    def _cones(self) -> Cones:
        return Cones(self.data["dims"], lower=self.settings.solver == "SCS")


def _read_clarabel(raw: Any) -> tuple[Any, str, list[Any]]:
    report = str(raw.status)
    state = "stopped" if report.startswith("Max") else "solved"
    if report.endswith("Infeasible"):
        state = "infeasible" if "Primal" in report else "unbounded"
    return state, report, [np.asarray(part) for part in (raw.x, raw.s, raw.z)]


def _read_scs(raw: dict[str, Any]) -> tuple[Any, str, list[Any]]:
    if raw["info"]["status_val"] == -5:
        raise KeyboardInterrupt  # SCS has caught the signal, and only reports it
    states = {1: "solved", 2: "stopped", -2: "infeasible", -1: "unbounded"}
    state = states.get(raw["info"]["status_val"], "failed")
    return state, raw["info"]["status"], [raw["x"], raw["s"], raw["y"]]


def _check_size(data: dict[str, Any]) -> None:
    """An interior-point solver keeps a few dense copies of each semidefinite cone's Hessian."""
    hessians = sum((rows * (rows + 1) / 2) ** 2 for rows in data["dims"].psd)
    check_memory(
        50 * hessians + 100 * data["A"].nnz,
        "The conic solver",
        "Use closed_form(), a smaller problem or solver='SCS'.",
    )
