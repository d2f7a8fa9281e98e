"""Flat block diagonalisation under added constraints, where the covariances may not be enough.

The log-det program is exact under anything that less power cannot break. It is only a bound if a
function needs the precoder itself, or asks for more power than the users' streams can carry.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ...channels.fading import complex_normal
from ...checks import Array
from ...core.design import Design
from ...core.runner import Runner, pose
from ...errors import InfeasibleError, NotConvexError, SolverError
from ...numerics.linalg import adjoint, energy
from ...numerics.user_modes import under_peak
from ...solving.formulation import Draft, Formulation, UnavailableError
from ...solving.solver import LOCK
from ...solving.strategies import Posing, alternate, combine, is_optimal, solve_once
from ..covariance import sizing
from ..covariance.lifted import needs_whole
from ..covariance.spaces import proper_root
from .user_covariances import UserCovariances, memory

_SUBSPACES = 12


def solve(models: UserCovariances, runner: Runner, form: sizing.Form, first: Posing) -> Draft:
    """The optimum if the covariances of ``first`` give it, or a local one under their bound."""
    problem = models.problem

    def again(draft: Draft) -> Posing | None:
        """A function may hold the power far below the budget that the model was sized for."""
        if 0 < (used := float(energy(draft.arrays["precoder"]))) < 0.1 * models.power:
            return lambda: models.program(models.spaces(form, expected=used))[0]
        return None

    relaxation = _spread(models, solve_once(runner, first, again, relax=True))
    if form == "cross" and needs_whole(problem, runner, relaxation):
        sizing.check_whole(problem, memory(problem, models.users, "whole"))
        return solve(models, runner, "whole", lambda: models.program(models.spaces("whole"))[0])
    # Wherever this bound is attained, a constraint that the model left out costs nothing.
    free = {item.name: 0.0 for item in problem.constraints}
    relaxation = dataclasses.replace(relaxation, prices={**free, **relaxation.prices})
    if is_optimal(runner, relaxation):
        return relaxation
    if not _takes_all(problem, lambda: models.program(models.spaces(form))[0]):
        return _over_precoders(models, runner, relaxation)
    found = runner.judge(relaxation.arrays)
    lost = relaxation.value - found.objective
    if found.status == "feasible" and lost <= 1e-7 * problem._baseline:
        return relaxation  # the streams fit, so only the solver's accuracy is lacking
    return _over_subspaces(models, runner, form)


def _takes_all(problem: Design, model: Callable[[], Formulation]) -> bool:
    """Whether a model offers every quantity that the constraints and penalties read."""
    try:
        with LOCK:
            pose(problem, model())
    except UnavailableError:
        return False
    return True


def _spread(models: UserCovariances, draft: Draft) -> Draft:
    """Mix each user's streams to get under the peak limits. That changes no covariance."""
    if not models.peaks:
        return draft
    precoder = draft.arrays["precoder"]
    blocks = [under_peak(precoder[:, user], min(models.peaks)) for user in models.users]
    return dataclasses.replace(draft, arrays={"precoder": np.hstack(blocks)})


def _over_subspaces(models: UserCovariances, runner: Runner, form: sizing.Form) -> Draft:
    """Hold each covariance to a subspace that its streams can fill, trying a few such."""
    model, parts = models.program(models.spaces(form))
    drafts, rng = [relaxation := runner.run(model)], np.random.default_rng(0)
    roots = [proper_root(part.real_root()) for part in parts]
    for attempt in range(_SUBSPACES):
        within: list[Array] = []
        for channel, free, root in zip(models.channels, models.null_spaces, roots, strict=True):
            # The strongest directions first, and then random ones with the same covariance.
            mixed = root @ np.exp(2j * np.pi * rng.random(root.shape[::-1])) if attempt else root
            streams = adjoint(free) @ mixed[:, : len(channel)]
            within.append(free @ np.linalg.qr(streams)[0] if free.size else free)
        try:
            drafts.append(runner.run(models.program(models.spaces("whole", within))[0]))
        except InfeasibleError:  # of a restriction, so it proves nothing
            continue
        if is_optimal(runner, combine(drafts[-1], relaxation)):
            break
    points = [(runner.judge(draft.arrays), draft) for draft in drafts]
    found, best = max(points, key=lambda one: (one[0].status == "feasible", one[0].objective))
    if found.status != "feasible":
        raise _nothing_found()
    return combine(best, relaxation)


def _over_precoders(models: UserCovariances, runner: Runner, relaxation: Draft) -> Draft:
    """Climb by concave models in the precoder, from the feasible one nearest the relaxation's."""
    start = relaxation.arrays["precoder"]
    # An unused stream is a saddle point, which a nudge leaves.
    nudge = complex_normal(np.random.default_rng(0), start.shape)
    start = start + 0.02 * np.sqrt((energy(start) or models.power) / energy(nudge)) * nudge

    lift = not _takes_all(models.problem, lambda: models.near(start))

    def step(anchor: Array, _: float) -> tuple[Draft, Array]:
        draft = runner.run(lambda: models.near(anchor, lift=lift))
        return draft, draft.arrays["precoder"]

    # This keeps every feasible precoder, so its InfeasibleError is a proof.
    bare = Runner(models.problem._with(_penalties=()), runner.settings)
    nearest = bare.run(lambda: models.near(start, nearest=True), relax=True).arrays["precoder"]
    try:
        best = alternate(runner, step, nearest, relaxation)
    except UnavailableError as error:
        raise NotConvexError(str(error)) from None
    if best is None:
        raise _nothing_found()
    return best


def _nothing_found() -> SolverError:
    return SolverError(
        "No precoder was found that meets the constraints of this BlockDiagonalization, though "
        "none is ruled out. Loosen the lower limits on power or rate."
    )
