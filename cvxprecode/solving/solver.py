"""Which solver is called, with which options, and what a call ends in."""

import threading
import time
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from .. import checks
from ..errors import InputError, SolverError
from ..numerics.threads import solver_threads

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
    by_size: bool = True  # whether a large semidefinite program may go to SCS first

    @property
    def is_checked(self) -> bool:
        """Whether this solver's Lagrange multipliers are read, to prove a bound."""
        return self.solver in _DEFAULTS

    @property
    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return self.deadline is not None and time.monotonic() >= self.deadline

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
        settings = cls(name, options, None, verbose, by_size=solver is None and not options)
        if limit is None:
            return settings
        if name not in _TIME_OPTION:
            raise InputError(f"time_limit is not wired to {name}. Pass that solver's own option.")
        return replace(settings, deadline=time.monotonic() + checks.positive(limit, "time_limit"))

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
