"""What the designs that are convex in the transmit covariance share.

Their model is a semidefinite program. Its answer is the optimum if some precoder has that
covariance and meets every constraint. If none does, its value is a bound, and a local search
from its answer finds a precoder.
"""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from ...checks import Array
from ...core.constraints import ConstantModulus, PeakAmplitude, PerAntennaPower
from ...core.problem import Problem
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics.linalg import energy
from ...solving.formulation import Draft, Formulation
from ...solving.strategies import Posing, alternate, attains
from . import sizing
from .lifted import needs_whole, shrink_into_limits
from .precoder_search import PrecoderSearch
from .sized_design import SizedDesign
from .spaces import Space

_MOST_RESIZES = 2

ONE_USER: dict[str, str] = {
    "powers": "It serves one user: use TotalPower or PerAntennaPower.",
    "rates": "It serves one user, whose highest rate is the optimum of Capacity.",
}
"""What to use in place of the constraints that share power or rate among users."""


def descend(problem: Problem, *arguments: Any) -> Draft | None:
    """``alternate`` for a caller that has no runner."""
    from ...solving.solver import Settings

    return alternate(Runner(problem, Settings()), *arguments)


class CovarianceDesign(SizedDesign):
    """A design with a power budget, whose objective depends on the precoder's covariance."""

    _instead: ClassVar = ONE_USER

    # What a design defines.

    @property
    def _channel_rows(self) -> Array:
        """Rows that span all that reaches the receiver."""
        raise NotImplementedError

    def _program(self, space: Space) -> Formulation:
        """The semidefinite program in a covariance on some space."""
        raise NotImplementedError

    @property
    def _search(self) -> PrecoderSearch:
        """The local search in the precoder."""
        raise NotImplementedError

    # The model.

    @property
    def _row_count(self) -> int:
        return int(self._channel_rows.shape[-2])

    def _model_in(self, form: sizing.Form) -> Formulation:
        return self._program(self._space(form))

    def _model_near(self, precoder: Array) -> Formulation:
        return self._search.model_near(precoder)

    def _solve(self, runner: Runner) -> Draft:
        draft = shrink_into_limits(runner, runner.run(self._first_model(), relax=True))
        if (form := self._form) == "cross" and needs_whole(self, runner, draft):
            sizing.check_whole(self, self._model_bytes(form := "whole"))
            whole = partial(self._model_in, form)
            draft = shrink_into_limits(runner, runner.run(whole, relax=True))
        if self._penalties:
            draft = self._at_its_power(runner, draft, form)
        found = runner.judge(draft.arrays)
        feasible = found.status == "feasible"
        if feasible and all(item.name in draft.prices for item in self.constraints):
            if attains(runner, found.objective, draft.bound):
                return draft
            if not self._penalties and attains(runner, found.objective, draft.value):
                return draft  # the covariance fits, so only the solver's accuracy is lacking
        near, search = draft.arrays["precoder"], self._search
        guesses = search.with_entries(near, min(self._peaks)) if self._peaks else []
        return search.run(runner, draft, guesses, feasible=feasible)

    def _at_its_power(self, runner: Runner, draft: Draft, form: sizing.Form) -> Draft:
        """Solve again where a penalty has left so little power that the solver lost digits."""
        sized, sense = self._typical_power, self._sense
        for _ in range(_MOST_RESIZES):
            found = runner.judge(draft.arrays)
            sent = max(float(found.antenna_power.sum()), 1e-6 * sized)
            if sent > 0.1 * sized or attains(runner, found.objective, draft.bound):
                break
            space, sized = self._space(form, sent), sent
            try:
                other = runner.run(partial(self._program, space), relax=True)
            except (InfeasibleError, SolverError):
                break
            other = shrink_into_limits(runner, other)
            bound, new = (
                sense * max(sense * draft.bound, sense * other.bound),
                runner.judge(other.arrays),
            )
            better = found.status != "feasible" or sense * new.objective < sense * found.objective
            draft = replace(other if new.status == "feasible" and better else draft, bound=bound)
        return draft

    def _starts(self) -> list[Array]:
        """Under a constant modulus, good phases at the magnitude that the power limits allow."""
        if not any(isinstance(item, ConstantModulus) for item in self.constraints):
            return []
        ones = np.ones(self._shapes["precoder"], complex)
        each = [c._limits(self).min() for c in self.constraints if isinstance(c, PerAntennaPower)]
        power = min(self._typical_power / ones.shape[-2], *each, np.inf)
        per_entry = energy(self._search.root) / ones.shape[-1]
        modulus = min([np.sqrt(power * ones.shape[-2] / ones.size / per_entry), *self._peaks])
        return self._search.with_entries(ones, float(modulus), constant=True)

    def _first_model(self) -> Posing:
        """A method, if a sweep may keep its model while a limit moves."""
        return self._smallest_model

    def _space(self, form: sizing.Form, expected: float = np.inf) -> Space:
        """The covariance's space, sized for what the limits allow, or for a lower power."""
        by_peak = [self._signal_shape[1] * self._peak_power * peak**2 for peak in self._peaks]
        power = min([self._typical_power, *by_peak])
        space = sizing.make_space(self, form, self._channel_rows, min(power, expected))
        return replace(space, reach=space.reach * max(power / expected, 1.0))

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        if route == "closed_form":
            return 400.0 * self._signal_shape[1] ** 2 * np.prod(self._batch)
        return self._model_bytes(self._form)

    def _model_bytes(self, form: sizing.Form) -> float:
        return sizing.solver_bytes(self, form, self._row_count)

    # The budget.

    @property
    def _typical_power(self) -> float:
        return float(self.__dict__["power"])

    @property
    def _peaks(self) -> list[float]:
        return [item.limit for item in self.constraints if isinstance(item, PeakAmplitude)]

    @property
    def _peak_power(self) -> float:
        return self._search.peak_power

    @property
    def _is_filter(self) -> bool:
        return False

    def _violations(self, precoder: Array, **others: Array) -> dict[str, Any]:
        return {"power": energy(self._signal(precoder), (-1, -2, -3)) / self._typical_power - 1}
