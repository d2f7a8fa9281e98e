"""The models of ``Wideband`` that are solved, and the search for a projector if they give none.

They pose the textbook model, max tr(RQ) over the convex hull of the projectors, in coordinates
that hold tight limits to six digits and keep a large array's model small.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np

from ...channels.fading import complex_normal
from ...checks import Array
from ...core.design import Design
from ...errors import NotConvexError, SolverError
from ...numerics.linalg import adjoint, energy, psd_root, real_embedding
from ...solving.formulation import Arrays, Draft, Formulation, norm, variable
from ...solving.real_form import embed
from ...solving.strategies import Posing, Solver, alternate, attains, is_optimal
from . import sizing
from .lifted import lifted_model, needs_whole
from .projectors import check_room, leading, projector_hull
from .spaces import Transmission, gram_below, proper_root

_STARTS = 3

Step = Callable[[Array, float], tuple[Draft, Array]]


@dataclass(frozen=True)
class WidebandModels:
    """The models of one problem.

    Attributes:
        gram: R.
        rows: Rows that span those of R.
    """

    problem: Design
    gram: Array
    rows: Array
    streams: int

    def relaxation(self, form: sizing.Form, pull: Array | float = 0.0) -> Formulation:
        """The semidefinite relaxation, with ``pull`` added to R."""
        problem, streams = self.problem, self.streams
        check_room(problem, streams)
        if form == "cross":
            space = sizing.make_space(problem, form, self.rows, streams)
            sent = space.transmit(inner := space.variable())
            rules = [sent.total_power / streams == 1]
            if streams > 1:  # G Z⁻¹ Gᴴ ⪯ I, which the trace implies for one stream
                rules += gram_below(sent.cross, inner / 2)
        else:
            # Of the directions that reach nobody, one for each stream is enough.
            space = sizing.make_space(problem, form, self.rows, 1.0, spare=streams)
            lengths = np.linalg.norm(space.basis, axis=0)
            space = dataclasses.replace(space, basis=space.basis / lengths)
            hull, rules = projector_hull(lengths, streams)
            sent = space.transmit(inner := hull / 2)
        gram = real_embedding(adjoint(space.basis) @ (self.gram + pull) @ space.basis)
        return lifted_model(
            problem,
            cp.sum(cp.multiply(gram, inner)),
            rules,
            [sent],
            unit=float(problem._baseline + np.abs(np.trace(np.atleast_2d(pull)))),
            recover=partial(self._recover, sent),
        )

    def solve(self, runner: Solver, form: sizing.Form, model: Posing) -> Draft:
        """The optimum if ``model``, of that form, gives a projector, and else a local one."""
        draft = runner.run(model)
        found = runner.judge(draft.arrays)
        if found.status == "feasible" and attains(runner, found.objective, draft.value):
            return draft
        if form != "cross":
            return self._search(runner, draft, partial(self._pull_step, runner, form), lifted=True)
        # The whole covariance can do better only if this model counted power that is not sent.
        sent = np.trace(draft.arrays["covariance"]).real / self.streams
        loose = sent < 1 - 1e-5 or needs_whole(self.problem, runner, draft)
        whole = sizing.exported_form(self.problem, form) == "whole"
        with suppress(NotConvexError, *([SolverError] if whole else [])):
            best = self._search(runner, draft, partial(self._precoder_step, runner), lifted=False)
            if not (loose and whole) or is_optimal(runner, best):
                return best
        sizing.check_whole(self.problem, self.memory("whole"))
        return self.solve(runner, "whole", partial(self.relaxation, "whole"))

    def near(self, anchor: Array) -> Formulation:
        """A model in the precoder, with the objective's tangent. Its total power is not convex."""
        precoder, gain, rules = _along(slope := self.gram @ anchor)
        # Columns with FᴴF ⪯ I are orthonormal if they have all the power that this allows.
        rules.append(cp.sum_squares(precoder) == self.streams)
        objective = cp.Maximize(gain - np.vdot(anchor, slope).real)
        return Formulation(objective, rules, unit=float(self.problem._baseline), precoder=precoder)

    def memory(self, form: sizing.Form) -> float:
        """The bytes that a relaxation needs."""
        rows = self.rows.shape[-2] + (self.streams if form == "span" else 0)
        more = 1.25 if form != "cross" else 1 if self.streams == 1 else 3
        return more * sizing.solver_bytes(self.problem, form, rows)

    def _recover(self, sent: Transmission) -> Arrays:
        root = proper_root(sent.real_root())
        columns = np.pad(root, ((0, 0), (0, self.streams)))[:, : self.streams]
        precoder = self._ordered(np.linalg.qr(columns)[0])
        return {"precoder": precoder, "covariance": root @ adjoint(root)}

    def _ordered(self, columns: Array) -> Array:
        """The basis of the same span whose streams are uncorrelated, the strongest first."""
        return columns @ leading(adjoint(columns) @ self.gram @ columns, self.streams)[1]

    def _search(self, runner: Solver, relaxation: Draft, step: Step, *, lifted: bool) -> Draft:
        """The best of a few local searches, from random precoders with about that covariance."""
        root, rng = psd_root(relaxation.arrays["covariance"]), np.random.default_rng(0)
        best = relaxation if runner.judge(relaxation.arrays).status == "feasible" else None
        for attempt in range(2 * _STARTS):
            start = np.linalg.qr(root @ complex_normal(rng, (len(root), self.streams)))[0]
            anchor = start @ adjoint(start) if lifted else start
            best = alternate(runner, step, anchor, relaxation, best)
            if best and (attempt + 1 >= _STARTS or is_optimal(runner, best)):
                precoder = self._ordered(best.arrays["precoder"])
                return dataclasses.replace(best, arrays={"precoder": precoder})
        names = ", ".join(item.name for item in self.problem.constraints)
        raise SolverError(
            f"No precoder with {self.streams} orthonormal columns was found that meets {names}, "
            "though none is ruled out. Loosen a limit, or use Capacity, whose rank is free."
        )

    def _pull_step(
        self, runner: Solver, form: sizing.Form, anchor: Array, weight: float
    ) -> tuple[Draft, Array]:
        """The relaxation with a reward for lying near a projector. A large one makes Q one."""
        pull = weight * float(self.problem._baseline) * anchor
        draft = runner.run(partial(self.relaxation, form, pull))
        return draft, draft.arrays["precoder"] @ adjoint(draft.arrays["precoder"])

    def _precoder_step(self, runner: Solver, anchor: Array, weight: float) -> tuple[Draft, Array]:
        """The tangent of the objective over ``Fᴴ F ⪯ I``, with a reward for longer columns."""

        def model() -> Formulation:
            slope = self.gram @ anchor + weight * float(self.problem._baseline) * anchor
            precoder, gain, rules = _along(slope)
            size = float(np.sqrt(energy(slope)))
            return Formulation(cp.Maximize(gain), rules, unit=size, precoder=precoder)

        draft = runner.run(model)
        return draft, draft.arrays["precoder"]


def _along(slope: Array) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
    """A precoder F, ``2 Re tr(slopeᴴ F)``, and the rules for ``Fᴴ F ⪯ I``."""
    tx, streams = slope.shape
    precoder = variable(slope.shape, tx**-0.5, name="precoder", complex=True)
    gain = 2 * cp.real(cp.sum(cp.multiply(slope.conj(), precoder)))
    if streams == 1:
        return precoder, gain, [norm(precoder) <= 1]
    return precoder, gain, gram_below(embed(precoder), np.eye(2 * streams))
