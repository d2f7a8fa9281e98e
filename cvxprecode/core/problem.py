"""The base of every design, with the methods that answer a problem."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .. import checks
from ..checks import Seed
from ..errors import InputError, NoClosedFormError
from ..solving.formulation import Draft, Model
from ..solving.solver import Settings
from . import assessment, candidates, lagrangian, relaxation, routes
from .counterexamples.falsification import Falsification, falsify
from .design import Added, Design
from .solution import Solution
from .sweep import Sweep, run_sweep
from .textbook.model import Textbook, textbook
from .textbook.script import script
from .textbook.statement import statement_of
from .verification import Verification, compare


class Problem(Design):
    """An immutable design problem.

    A design is a subclass that annotates its arguments and defines ``_objective``, ``_model``
    and, if it has a closed form, ``_formula``. Checking, batching, scaling, constraints,
    Lagrange multipliers and verdicts come from here.
    """

    def closed_form(self) -> Solution:
        """The formula's answer, without a conic solver.

        Raises:
            NoClosedFormError: No formula covers the design with its constraints and penalties.
        """
        return routes.advise(routes.by_formula(self))

    def solve(self, solver: str | None = None, **options: Any) -> Solution:
        """The cvxpy model's answer.

        Args:
            solver: Any installed cvxpy solver. The default is Clarabel.
            **options: ``time_limit`` in seconds for the whole call, ``verbose``, and the solver's
                own options. However loose they are, "optimal" still needs a proof.
        """
        return routes.advise(routes.by_model(self, Settings.parse(solver, options)))

    def verify(self, candidate: Any = None, *, tolerance: float = 1e-6) -> Verification:
        """Judge a candidate against ``solve()``.

        Args:
            candidate: Anything that ``evaluate`` takes. The default is ``closed_form()``.
            tolerance: The largest relative gap and violation that pass.
        """
        tolerance = checks.positive(tolerance, "tolerance")
        given = routes.by_formula(self) if candidate is None else self.evaluate(candidate)
        return compare(given, routes.advise(routes.by_model(self, Settings())), tolerance)

    def falsify(
        self,
        formula: Callable[[Any], Any],
        *,
        trials: int = 200,
        keep: Iterable[str] = (),
        rng: Seed = None,
    ) -> Falsification:
        """Search for a problem of this design, with these constraints, on which a formula fails.

        Sizes, the channel, the SNR, every numeric argument and the named limits are varied. Only
        problems whose optimum ``solve()`` proves are judged.

        Args:
            formula: Takes a problem, and returns anything that ``evaluate`` takes. Where it raises
                or returns NaN, it has failed.
            trials: The most problems to draw.
            keep: The arguments, constraints and channel axes (``"taps"``, ``"rx"``, ``"tx"``)
                that stay as they are.
            rng: A seed or a ``Generator``.
        """
        return falsify(self, formula, trials, keep, rng)

    def evaluate(self, candidate: Any) -> Solution:
        """A candidate's objective and violations, recomputed from its arrays.

        Args:
            candidate: An array shaped like ``precoder`` (or ``powers``), a dict of the design's
                arrays, a ``Solution``, or a function of this problem that returns one of these.
                A missing receiver or gain is taken as the best one.
        """
        return assessment.assess(self, candidates.read(self, candidate))

    def as_printed(self) -> Solution:
        """The paper's formula as printed, where it differs from the optimum."""
        if not self._has("_printed"):
            raise NoClosedFormError(
                f"{type(self).__name__} has no printed formula that differs from the optimum. "
                "Use closed_form()."
            )
        return routes.as_printed(self)

    def model(self) -> Model:
        """The model as ``.problem``, a plain ``cvxpy.Problem``, and ``.variables``, its ``v``.

        Where the problem is not convex, this is the last convex step of the search.
        """
        if self._batch:
            raise InputError(f"A model is of one instance, not a batch {self._batch}. Pick one.")
        routes.check_size(self, "model")
        return relaxation.model_of(self)

    def textbook(self) -> Textbook:
        """The model as a paper would pose it: named complex variables and data, and no scaling.

        Like ``model()``, it has ``.problem`` and ``.variables``. Its ``str`` is its source. Where
        the problem is not convex it is the usual convex form, and ``latex()`` says which.
        """
        return textbook(self)

    def latex(self) -> str:
        """The statement for maths mode: objective, constraints, and what each symbol is."""
        return statement_of(self).latex()

    def script(self) -> str:
        """A program that solves the textbook model with only NumPy, SciPy and cvxpy.

        The last line that it prints is the objective.

        Raises:
            InputError: One of your functions cannot be carried as source. The message names it.
        """
        return script(self)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def sweep(
        self,
        what: str | Callable[[Any], Added | Iterable[Added]],
        values: ArrayLike,
        *,
        route: Literal["auto", "closed_form", "model"] = "auto",
    ) -> Sweep:
        """The trade-off curve as one limit or argument varies.

        Args:
            what: The name of a constraint or of an argument, or a function that makes the
                constraints to add from each value.
            values: The numbers to try.
            route: "auto" is the closed form where there is one, and otherwise the model.
        """
        return run_sweep(self, what, values, route)

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return lagrangian.minimise(self, start)
