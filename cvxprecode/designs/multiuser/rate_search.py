"""Flat block diagonalisation under added constraints, where the covariances may not be enough.

The log-det program is exact under anything that less power cannot break. It is only a bound if a
function needs the precoder itself, or asks for more power than the users' streams can carry.
"""

import dataclasses
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from ...channels.fading import complex_normal
from ...checks import Array
from ...core import assessment
from ...core.constraints import PeakAmplitude
from ...core.runner import Runner, pose
from ...errors import InfeasibleError, NotConvexError, SolverError
from ...numerics.linalg import adjoint, energy, real_embedding
from ...numerics.user_modes import under_peak
from ...numerics.widely import complex_covariance
from ...solving.formulation import Draft, Formulation, UnavailableError, power_limit, variable
from ...solving.real_form import embed
from ...solving.solver import LOCK
from ..covariance.covariance_design import descend, tangent

if TYPE_CHECKING:
    from .block_diagonalization import BlockDiagonalization


def solve(problem: "BlockDiagonalization", runner: Runner) -> Draft:
    """The optimum if the covariances give it, and otherwise a local one under their bound."""
    relaxation = _spread(problem, runner.run(problem._model, relax=True))
    used = float(energy(relaxation.arrays["precoder"]))
    if not assessment.is_optimal(problem, relaxation) and 0 < used < 0.1 * problem.power:
        # A function holds the power far below the budget that the model was sized for.
        again = _spread(problem, runner.run(problem._model(expected=used), relax=True))
        relaxation = dataclasses.replace(again, bound=min(again.bound, relaxation.bound))
    # Wherever this bound is attained, a constraint that the model left out costs nothing.
    free = {item.name: 0.0 for item in problem.constraints}
    relaxation = dataclasses.replace(relaxation, prices={**free, **relaxation.prices})
    if assessment.is_optimal(problem, relaxation):
        return relaxation
    try:
        with LOCK:
            pose(problem, problem._model())
    except UnavailableError:
        return _over_precoders(problem, runner, relaxation)
    found = assessment.assess(problem, relaxation.arrays)
    lost = relaxation.value - found.objective
    if found.status == "feasible" and lost <= 1e-7 * problem._baseline:
        return relaxation  # the streams fit, so only the solver's accuracy is lacking
    return _over_subspaces(problem, runner)


def _spread(problem: "BlockDiagonalization", draft: Draft) -> Draft:
    """Mix each user's streams to get under the peak limits. That changes no covariance."""
    limits = [item.limit for item in problem.constraints if isinstance(item, PeakAmplitude)]
    if not limits:
        return draft
    blocks = [under_peak(draft.arrays["precoder"][:, user], min(limits)) for user in problem._users]
    return dataclasses.replace(draft, arrays={"precoder": np.hstack(blocks)})


def _over_subspaces(problem: "BlockDiagonalization", runner: Runner) -> Draft:
    """Hold each covariance to a subspace that its streams can fill, trying a few such."""
    relaxation = runner.run(solved := problem._model())
    scaled = solved.quantity("powers").variables()
    bases, rng = problem._bases(problem._null_spaces), np.random.default_rng(0)
    drafts = [relaxation]
    for attempt in range(12):
        spaces: list[Array] = []
        each = zip(problem._users, problem._null_spaces, bases, scaled, strict=True)
        for user, free, basis, z in each:
            values, vectors = np.linalg.eigh(basis @ complex_covariance(z.value) @ adjoint(basis))
            # The strongest directions first, and then random ones with the same covariance.
            root = vectors[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0.0))
            if attempt:
                root = root @ np.exp(2j * np.pi * rng.random(root.shape))
            streams = adjoint(free) @ root[:, : user.stop - user.start]
            spaces.append(free @ np.linalg.qr(streams)[0] if free.size else free)
        try:
            drafts.append(runner.run(problem._model(spaces)))
        except InfeasibleError:  # of a restriction, so it proves nothing
            continue
        if assessment.is_optimal(problem, assessment.combine(drafts[-1], relaxation)):
            break
    points = [(assessment.assess(problem, draft.arrays), draft) for draft in drafts]
    found, best = max(points, key=lambda one: (one[0].status == "feasible", one[0].objective))
    if found.status != "feasible":
        raise _nothing_found()
    return assessment.combine(best, relaxation)


def _over_precoders(problem: "BlockDiagonalization", runner: Runner, relaxation: Draft) -> Draft:
    """Climb by concave models in the precoder, from the feasible one nearest the relaxation's."""
    start = relaxation.arrays["precoder"]
    # An unused stream is a saddle point, which a nudge leaves.
    nudge = complex_normal(np.random.default_rng(0), start.shape)
    start = start + 0.02 * np.sqrt((energy(start) or problem.power) / energy(nudge)) * nudge

    def step(anchor: Array, _: float) -> tuple[Draft, Array]:
        draft = runner.run(_step(problem, anchor))
        return draft, draft.arrays["precoder"]

    # This keeps every feasible precoder, so its InfeasibleError is a proof.
    bare = Runner(problem._with(_penalties=()), runner.settings)
    nearest = bare.run(_step(problem, start, nearest=True), relax=True).arrays["precoder"]
    try:
        best = descend(problem, step, nearest, relaxation)
    except UnavailableError as error:
        raise NotConvexError(
            f"{error} A constraint on the precoder and one on v.covariance cannot be combined."
        ) from None
    if best is None:
        raise _nothing_found()
    return best


def _step(problem: "BlockDiagonalization", anchor: Array, *, nearest: bool = False) -> Formulation:
    """A model whose rates are exact at an anchor and too low elsewhere, or the nearest point."""
    bases = problem._bases(problem._null_spaces, float(energy(anchor)))
    blocks, rates, sizes = [], [], []
    for user, basis, link in zip(problem._users, bases, problem._links(bases), strict=True):
        weights = variable((basis.shape[1], user.stop - user.start), name="precoder", complex=True)
        known = real_embedding(np.linalg.pinv(basis) @ anchor[:, user])
        below, scale = tangent(real_embedding(link), embed(weights), known)
        blocks.append(basis @ weights)
        sizes.append(-np.linalg.slogdet(scale)[1] / np.log(2))
        rates.append(sizes[-1] + cp.log_det(below) / (2 * np.log(2)))
    precoder, unit = cp.hstack(blocks), max(sum(sizes), float(problem._floor))

    def all_rates() -> cp.Expression:
        if nearest:
            raise UnavailableError("v.rates is not concave in the precoder.")
        return cp.hstack(rates)

    distance = cp.sum_squares(precoder - anchor) / (energy(anchor) or problem.power)
    return Formulation(
        cp.Maximize(unit * (1 - distance) if nearest else cp.sum(all_rates())),
        limits={"power": power_limit(precoder, problem.power)},
        unit=unit,
        recover=lambda: {"precoder": precoder.value},
        holds_nulls=True,
        precoder=precoder,
        powers=lambda: cp.hstack([cp.sum_squares(block) for block in blocks]),
        rates=all_rates,
    )


def _nothing_found() -> SolverError:
    return SolverError(
        "No precoder was found that meets the constraints of this BlockDiagonalization, though "
        "none is ruled out. Loosen the lower limits on power or rate."
    )
