"""A local search in the precoder, for when no precoder has the best covariance.

That happens if the covariance has a higher rank than there are streams, or if a constraint is on
the precoder's own entries. The search works on the real signal: the response of ``[Re x; Im x]``
to white real inputs.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.linalg

from ...channels.fading import complex_normal
from ...checks import Array
from ...core.constraints import PeakAmplitude
from ...core.design import Design
from ...errors import NotConvexError, SolverError
from ...numerics.linalg import energy, real_embedding
from ...numerics.widely import complex_covariance, complex_maps, complex_rows, real_map
from ...solving.formulation import Draft, Formulation, Row, power_limit, variable
from ...solving.strategies import Solver, alternate
from ..coordinates import scaled_basis
from .phase_search import Cost, best_phases

Surrogate: TypeAlias = tuple[cp.Expression, list[cp.Constraint], float]
"""A convex cost that is exact at an anchor and too high elsewhere, its rules and its size."""

_TURNS = 6


@dataclass(frozen=True)
class PrecoderSearch:
    """The search for one problem. A precoder with three axes is widely linear.

    Attributes:
        root: The map from white real inputs to the symbols.
        variances: The weight of each of those inputs in the objective.
        surrogate: Takes the signal and an anchor.
        cost: Takes the signal, and gives a smooth measure of the objective and its gradient.
    """

    problem: Design
    root: Array
    variances: Array
    surrogate: Callable[[cp.Expression, Array], Surrogate]
    cost: Cost | None

    def run(
        self, runner: Solver, relaxation: Draft, guesses: Sequence[Array], *, feasible: bool
    ) -> Draft:
        """A local optimum, from a guess or from the relaxation's precoder.

        Args:
            guesses: Precoders to start from, if they meet the constraints.
            feasible: Whether the relaxation's precoder meets them.
        """
        problem, rng = self.problem, np.random.default_rng(0)

        def step(anchor: Array, weight: float | None) -> tuple[Draft, Array]:
            draft = runner.run(functools.partial(self._step, anchor, weight, lift=lift))
            return draft, self.signal(draft.arrays["precoder"])

        ideal = self._nudged(relaxation.arrays["precoder"], rng)
        # The nearest point is sought among all feasible ones, so an InfeasibleError is a proof.
        lift = False
        try:
            starts = [step(ideal, None)]
        except NotConvexError:
            lift = True
            starts = [step(ideal, None)]
        names = starts[0][0].prices.keys()
        peaks = any(isinstance(item, PeakAmplitude) for item in problem.constraints)
        given = [(Draft({"precoder": guess}), self.signal(guess)) for guess in guesses]
        given = [start for start in given if runner.judge(start[0].arrays).status == "feasible"]
        starts += given
        if not given and (peaks or names - relaxation.prices.keys()):
            # Mixing symbols of equal variance changes the precoder but not the objective. Mix
            # them towards the feasible set, from where they are and from a random mixture.
            *maps, _, streams = problem._shapes["precoder"]
            alike = np.isclose(self.variances[:, None], self.variances, rtol=1e-9, atol=0)
            mixture = self.root.T @ self.signal(complex_normal(rng, (*maps, streams, streams)))
            for likeness in (ideal.T @ starts[0][1], mixture):
                for _ in range(_TURNS):
                    starts.append(step(ideal @ scipy.linalg.polar(alike * likeness)[0], None))
                    likeness = ideal.T @ starts[-1][1]
        costs = [runner.sense * runner.judge(draft.arrays).objective for draft, _ in starts]
        incumbent = Draft(
            relaxation.arrays, prices={**dict.fromkeys(names, 0.0), **relaxation.prices}
        )
        anchor = starts[np.argmin(costs)][1]
        best = alternate(runner, step, anchor, relaxation, incumbent if feasible else None)
        if best is None:
            raise SolverError(
                f"The search found no precoder that meets this {type(problem).__name__}'s "
                "constraints, though none is ruled out. Loosen a limit, or allow more time."
            )
        return best

    def with_entries(self, near: Array, peak: float, *, constant: bool = False) -> list[Array]:
        """A local optimum under a limit on the entries' magnitude alone, if there is a ``cost``."""
        if (of_signal := self.cost) is None:
            return []

        def cost(precoder: Array) -> tuple[float, Array]:
            value, slopes = of_signal(self.signal(precoder))
            return value, 2 * self._precoder(slopes @ self.root.T)

        return [best_phases(cost, near, peak, constant=constant)]

    def model_near(self, precoder: Array) -> Formulation:
        """A convex model in the precoder that is exact at this one, and pessimistic elsewhere."""
        return self._step(self.signal(precoder), 1.0, lift=False)

    @property
    def peak_power(self) -> float:
        """An upper limit on an antenna's power, if no entry of the precoder is above one."""
        covariance, pseudo = (np.abs(2 * m).sum() for m in complex_maps(self.root @ self.root.T))
        return float(2 * (covariance + pseudo) if self._widely else covariance)

    @property
    def _widely(self) -> bool:
        return len(self.problem._shapes["precoder"]) == 3

    def signal(self, precoder: Array) -> Array:
        """The response of ``[Re x; Im x]`` to white real inputs."""
        return (real_map(*precoder) if self._widely else real_embedding(precoder)) @ self.root

    def _precoder(self, matrix: Any) -> Any:
        """The precoder of a real matrix, which is an array or an expression."""
        maps = complex_maps(matrix)
        if not self._widely:
            return maps[0]
        if isinstance(matrix, np.ndarray):
            return np.stack(maps)
        return cp.reshape(cp.vstack(maps), self.problem._shapes["precoder"], order="C")

    def _unknown(self, rows: int, columns: int) -> cp.Expression:
        """The real matrix of a precoder, as a variable."""
        if self._widely:
            return variable((rows, columns), name="precoder")
        real, imaginary = (variable((rows // 2, columns // 2), name="precoder") for _ in range(2))
        return cp.bmat([[real, -imaginary], [imaginary, real]])

    def _nudged(self, precoder: Array, rng: np.random.Generator) -> Array:
        """The signal, moved off the saddle points: an unused stream and a symmetric design."""
        left, singular, right = np.linalg.svd(self.signal(precoder), full_matrices=False)
        size = singular[0] or self.problem._typical_power**0.5
        # A faint stream is raised, so that it survives the nudge.
        raised = np.where(singular > 1e-7 * size, np.maximum(singular, size / 10), 0.0)
        nudge = self.signal(complex_normal(rng, precoder.shape))
        return left * raised @ right + size / 50 / np.linalg.norm(nudge) * nudge

    def _step(self, anchor: Array, weight: float | None, *, lift: bool) -> Formulation:
        """A convex model in the precoder. Without a weight it finds the nearest feasible one.

        Args:
            lift: Whether to offer ``v.covariance``, as a matrix above the precoder's own. The
                weighted distance to the anchor charges for the difference.
        """
        problem, root, power = self.problem, self.root, self.problem._typical_power
        basis = real_embedding(scaled_basis(problem, power))
        unknown = self._unknown(basis.shape[1], len(root)) / np.linalg.norm(root)
        matrix, scaled = basis @ unknown, unknown @ root
        signal = basis @ scaled
        if weight is None:
            unit = float(problem._baseline)
            cost, rules = cp.Constant(unit), list[cp.Constraint]()
        else:
            cost, rules, unit = self.surrogate(signal, anchor)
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
            cp.Minimize(cost) if problem._sense > 0 else cp.Maximize(-cost),
            rules,
            limits={"power": budget},
            unit=unit,
            holds_nulls=True,
            recover=lambda: {"precoder": self._precoder(matrix.value)},
            signal=complex_rows(signal),
            precoder=lambda: self._precoder(matrix),
            **more,
        )
