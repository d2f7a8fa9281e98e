"""What the designs that are convex in the transmit covariance share.

Their model is a semidefinite program. Its answer is the optimum if some precoder has that
covariance and meets every constraint. If none does, its value is a bound, and a local search
from its answer finds a precoder.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import cvxpy as cp
import numpy as np
import scipy.linalg

from ...channels.fading import complex_normal
from ...checks import Array
from ...core import assessment
from ...core.assessment import attains
from ...core.constraints import PeakAmplitude
from ...core.problem import Problem
from ...core.runner import Runner
from ...errors import InfeasibleError, NotConvexError, SolverError
from ...numerics.linalg import energy, real_embedding
from ...numerics.widely import complex_covariance, complex_maps, complex_rows
from ...solving.formulation import Arrays, Draft, Formulation, Row, power_limit, variable
from ..coordinates import basis_size, scaled_basis

ONE_USER: dict[str, str] = {
    "powers": "It serves one user: use TotalPower or PerAntennaPower.",
    "rates": "It serves one user, whose highest rate is the optimum of Capacity.",
}
"""What to use in place of the constraints that share power or rate among users."""

_TURNS = 6
_MOST_STEPS = 120
_STALLED = 1e-8
_WEIGHTS = 1e-3, 1e3


def descend(
    problem: Problem,
    step: Callable[[Array, float], tuple[Draft, Array]],
    anchor: Array,
    relaxation: Draft,
    incumbent: Draft | None = None,
) -> Draft | None:
    """A local search by convex steps with momentum, or ``None`` if it meets no feasible point.

    Args:
        step: Solves a convex model that is exact at an anchor, and returns its draft and the next
            anchor. The second argument weighs a pull towards the anchor, which is raised for as
            long as the answers are not the covariance of any feasible precoder.
        anchor: Where to start. It need not be feasible.
        relaxation: The bound, and the prices that hold if the bound is attained.
        incumbent: A feasible point to beat.
    """
    best = incumbent
    least = (
        np.inf
        if best is None
        else problem._sense * assessment.assess(problem, best.arrays).objective
    )
    weight, streak, value, point = _WEIGHTS[0], 0, np.inf, anchor
    for _ in range(_MOST_STEPS):
        try:
            draft, moved = step(anchor, weight)
        except (InfeasibleError, SolverError):  # a step is a restriction, so this proves nothing
            if streak < 2:
                break
            anchor, streak = point, 0
            continue
        found = assessment.assess(problem, draft.arrays)
        cost = problem._sense * found.objective
        if found.status != "feasible":
            if streak < 2 and (weight := 3 * weight) > _WEIGHTS[1]:
                break
            anchor, streak = (moved if streak < 2 else point), 0
            continue
        noise = _STALLED * max(abs(cost), float(problem._floor))
        if best is None or cost <= least + 10 * noise:
            best, least = draft, min(cost, least)
        if attains(problem, problem._sense * least, relaxation.bound):
            break
        if cost < value - noise:
            anchor = moved + streak / (streak + 3) * (moved - point)
            value, point, streak = cost, moved, streak + 1
        elif streak < 2:  # a step without momentum gained nothing
            break
        else:
            anchor, streak = point, 0
    if best is None:
        return None
    if attains(problem, problem._sense * least, relaxation.bound):
        best = dataclasses.replace(best, prices={**best.prices, **relaxation.prices})
    return assessment.combine(best, relaxation)


def tangent(channel: Array, signal: cp.Expression, anchor: Array) -> tuple[cp.Expression, Array]:
    """A lower limit on ``I + Xᵀ Hᵀ H X`` that is affine in ``X``, and exact at an anchor.

    Returns:
        ``Sᵀ (the limit) S``, and the ``S`` that makes this the identity at the anchor.
    """
    received = channel @ anchor
    _, singular, right = np.linalg.svd(received)
    gains = np.pad(singular**2, (0, len(right) - len(singular)))
    scale = right.T / np.sqrt(1 + gains)
    cross = ((received @ scale).T @ channel) @ signal @ scale
    return np.diag((1 - gains) / (1 + gains)) + cross + cross.T, scale


class CovarianceDesign(Problem):
    """A design with a power budget, whose objective depends on the precoder's covariance.

    The models are in the real coordinates ``[Re x; Im x]``. A free real covariance is solved more
    accurately than the embedding of a complex one, and is no better where everything is proper.
    """

    _instead: ClassVar = ONE_USER

    @property
    def _typical_power(self) -> float:
        return float(self.__dict__["power"])

    @property
    def _is_filter(self) -> bool:
        return False

    def _violations(self, precoder: Array, **others: Array) -> dict[str, Any]:
        return {"power": energy(self._signal(precoder), (-1, -2, -3)) / self._typical_power - 1}

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        tx = self._signal_shape[1]
        if route == "closed_form":
            return 400.0 * tx**2 * np.prod(self._batch)
        side = basis_size(self, self._heard.shape[-2])
        return 320.0 * (side * (tx if self.constraints else side)) ** 2

    # What a design defines.

    def _program(self, basis: Array) -> Formulation:
        """The semidefinite program in a covariance on some columns."""
        raise NotImplementedError

    @property
    def _heard(self) -> Array:
        """Rows that span all that the receiver hears of the signal."""
        raise NotImplementedError

    @property
    def _real_symbol_root(self) -> Array:
        """The map from white real inputs to the symbols."""
        raise NotImplementedError

    def _surrogate(
        self, signal: cp.Expression, anchor: Array
    ) -> tuple[cp.Expression, list[cp.Constraint], float]:
        """A convex cost that is exact at an anchor and too high elsewhere, its rules and size."""
        raise NotImplementedError

    # A strictly linear precoder. A widely linear design overrides these.

    @property
    def _peak_power(self) -> float:
        """An upper limit on an antenna's power, if no entry of the precoder is above one."""
        root = self._real_symbol_root
        return float(np.abs(complex_covariance(root @ root.T)).sum())

    def _unknown(self, rows: int, columns: int) -> cp.Expression:
        """The real matrix of a precoder, as a variable."""
        real, imaginary = (variable((rows // 2, columns // 2), name="precoder") for _ in range(2))
        return cp.bmat([[real, -imaginary], [imaginary, real]])

    def _to_real(self, precoder: Array) -> Array:
        return real_embedding(precoder)

    def _from_real(self, matrix: Any) -> Any:
        return complex_maps(matrix)[0]

    # The model route.

    def _model(self) -> Formulation:
        return self._program(scaled_basis(self, self._most_power))

    def _narrow_model(self) -> Formulation:
        """The same optimum, without the directions that nothing has a use for."""
        return self._program(scaled_basis(self, self._most_power, self._heard))

    @property
    def _peaks(self) -> list[PeakAmplitude]:
        return [item for item in self.constraints if isinstance(item, PeakAmplitude)]

    @property
    def _most_power(self) -> float:
        """The total power that the budget and the peak limits allow."""
        per_square = self._signal_shape[1] * self._peak_power
        return min([self._typical_power, *(per_square * peak.limit**2 for peak in self._peaks)])

    def _lifted(
        self,
        cost: cp.Expression,
        rules: list[cp.Constraint],
        basis: Array,
        covariance: cp.Expression,
        **more: Any,
    ) -> Formulation:
        """The model of a real covariance on the columns of ``scaled_basis``, under the budget."""
        power, columns = self._typical_power, real_embedding(basis)
        share = cp.trace(np.diag(energy(columns, 0) / power) @ covariance)
        limits = {"power": Row(share <= 1, power)}
        for peak in self._peaks:
            # A covariance has no entries of the precoder, so this holds what their limit implies.
            each = cp.sum(cp.multiply(columns @ covariance, columns), axis=1)
            antennas = np.tile(np.eye(len(basis)), 2) / (self._peak_power * peak.limit**2) @ each
            limits[peak.name] = Row(antennas <= 1, peak.limit, exponent=0.5)
        return Formulation(
            cp.Minimize(cost) if self._sense > 0 else cp.Maximize(cost),
            rules,
            limits=limits,
            holds_nulls=True,
            covariance=lambda: complex_covariance(columns @ covariance @ columns.T),
            **more,
        )

    def _relax(self, runner: Runner) -> Draft:
        return runner.run(self._narrow_model, relax=True)

    def _solve(self, runner: Runner) -> Draft:
        relaxation = self._relax(runner)
        arrays, objective = self._within_limits(relaxation.arrays)
        draft = dataclasses.replace(relaxation, arrays=arrays)
        if objective is not None:
            whole = all(item.name in relaxation.prices for item in self.constraints)
            if whole and attains(self, objective, relaxation.bound):
                return draft
            if whole and not self._penalties and attains(self, objective, draft.value):
                return draft  # the covariance fits, so only the solver's accuracy is lacking
        return self._search(runner, draft, feasible=objective is not None)

    def _within_limits(self, arrays: Arrays) -> tuple[Arrays, float | None]:
        """The arrays, shrunk if that undoes a solver's overshoot, and their value if feasible."""
        found = assessment.assess(self, arrays)
        if 1e-10 < found.violation < 1e-2:
            shrunk = {"precoder": arrays["precoder"] / np.sqrt(1 + found.violation)}
            if (other := assessment.assess(self, shrunk)).violation < found.violation:
                arrays, found = shrunk, other
        return arrays, found.objective if found.status == "feasible" else None

    def _search(self, runner: Runner, relaxation: Draft, *, feasible: bool) -> Draft:
        """A local optimum in the precoder, from the one that the relaxation gave."""
        root, shape = self._real_symbol_root, self._shapes["precoder"]
        rng = np.random.default_rng(0)

        def signal_of(precoder: Array) -> Array:
            return self._to_real(precoder) @ root

        def step(anchor: Array, weight: float | None) -> tuple[Draft, Array]:
            draft = runner.run(functools.partial(self._step, anchor, weight, lift=lift))
            return draft, signal_of(draft.arrays["precoder"])

        # A faint stream is raised so that it survives the next line: an unused stream and a
        # symmetric design are saddle points, which a nudge leaves.
        left, singular, right = np.linalg.svd(signal_of(relaxation.arrays["precoder"]), False)
        size, nudge = singular[0] or self._typical_power**0.5, signal_of(complex_normal(rng, shape))
        ideal = (
            left * np.where(singular > 1e-7 * size, np.maximum(singular, size / 10), 0.0) @ right
        )
        ideal = ideal + size / 50 / np.linalg.norm(nudge) * nudge
        # The nearest point is sought among all feasible ones, so an InfeasibleError is a proof.
        lift = False
        try:
            starts = [step(ideal, None)]
        except NotConvexError:
            lift = True
            starts = [step(ideal, None)]
        names = starts[0][0].prices.keys()
        if self._peaks or names - relaxation.prices.keys():
            # Mixing symbols of equal variance changes the precoder but not the objective. Mix
            # them towards the feasible set, from where they are and from a random mixture.
            variances = energy(root, 0)
            alike = np.isclose(variances[:, None], variances, rtol=1e-9, atol=0)
            mixture = root.T @ signal_of(complex_normal(rng, (*shape[:-2], shape[-1], shape[-1])))
            for likeness in (ideal.T @ starts[0][1], mixture):
                for _ in range(_TURNS):
                    starts.append(step(ideal @ scipy.linalg.polar(alike * likeness)[0], None))
                    likeness = ideal.T @ starts[-1][1]
        costs = [
            self._sense * assessment.assess(self, draft.arrays).objective for draft, _ in starts
        ]
        incumbent = Draft(
            relaxation.arrays, prices={**dict.fromkeys(names, 0.0), **relaxation.prices}
        )
        anchor = starts[np.argmin(costs)][1]
        best = descend(self, step, anchor, relaxation, incumbent if feasible else None)
        if best is None:
            raise SolverError(
                f"The search found no precoder that meets this {type(self).__name__}'s "
                "constraints, though none is ruled out. Loosen a limit, or allow more time."
            )
        return best

    def _step(self, anchor: Array, weight: float | None, *, lift: bool) -> Formulation:
        """A convex model in the precoder. Without a weight it finds the nearest feasible one.

        Args:
            lift: Whether to offer ``v.covariance``, as a matrix above the precoder's own. The
                weighted distance to the anchor charges for the difference.
        """
        power, root = self._typical_power, self._real_symbol_root
        basis = real_embedding(scaled_basis(self, power))
        unknown = self._unknown(basis.shape[1], len(root)) / np.linalg.norm(root)
        matrix, scaled = basis @ unknown, unknown @ root
        signal = basis @ scaled
        if weight is None:
            unit = float(self._baseline)
            cost, rules = cp.Constant(unit), list[cp.Constraint]()
        else:
            cost, rules, unit = self._surrogate(signal, anchor)
        more: dict[str, Any] = {}
        if lift:
            above = variable((basis.shape[1],) * 2, name="covariance", symmetric=True)
            rules.append(cp.bmat([[above, scaled], [scaled.T, np.eye(root.shape[1])]]) >> 0)
            covariance = basis @ above @ basis.T
            used, tx = cp.trace(covariance), len(basis) // 2
            budget = Row(used / power <= 1, power)
            distance = used - 2 * cp.sum(cp.multiply(anchor, signal)) + energy(anchor)
            more = {
                "covariance": complex_covariance(covariance),
                "antenna_power": np.tile(np.eye(tx), 2) @ cp.diag(covariance),
                "total_power": used,
            }
        else:
            budget, distance = power_limit(signal, power), cp.sum_squares(signal - anchor)
        if lift or weight is None:
            cost = cost + (weight or 1.0) * unit / (energy(anchor) or power) * distance
        return Formulation(
            cp.Minimize(cost) if self._sense > 0 else cp.Maximize(-cost),
            rules,
            limits={"power": budget},
            unit=unit,
            holds_nulls=True,
            recover=lambda: {"precoder": self._from_real(matrix.value)},
            signal=complex_rows(signal),
            precoder=lambda: self._from_real(matrix),
            **more,
        )
