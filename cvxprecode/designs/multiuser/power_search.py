"""MinPower's cone model at the right scale, and the reasons for which targets are out of reach."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import nulls
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics import duality
from ...numerics.linalg import energy
from ...solving.formulation import Draft, Formulation, Row
from ...solving.strategies import Posing, solve_once
from .sinr_cones import cones_near
from .sinr_design import SINRDesign

Found = TypeVar("Found")


def model(problem: SINRDesign, targets: Array, near: Array, *, any_phase: bool) -> Formulation:
    """The least power that meets the targets, sized for a precoder like ``near``.

    Args:
        any_phase: Keep the signal's modulus, which is not convex, in place of its real part.
    """
    cones, each = cones_near(problem, near, np.full(near.shape[1], targets)), np.size(targets) > 1
    met = cones.unwanted <= (cp.abs(cones.signal) if any_phase else cones.wanted)
    limits = {"sinr": Row(met, targets if each else np.asarray(targets).item(), exponent=2)}
    cost = cp.Minimize(cp.sum_squares(cones.precoder))
    return cones.formulation(cost, limits=limits, unit=energy(near))


def solve(problem: SINRDesign, runner: Runner, targets: Array, first: Posing, near: Array) -> Draft:
    """The cone model, posed again at the sizes of its own answer while that is not proved."""

    def again(draft: Draft) -> Formulation:
        return model(problem, targets, draft.arrays["precoder"], any_phase=False)

    try:
        return _top_up(problem, runner, targets, solve_once(runner, first, again, retries=3))
    except InfeasibleError as error:
        conflict = error
        # With the targets held, the conflict says how far the other limits have to move.
        held = model(problem, targets, near, any_phase=False)
        held.constraints.append(held.limits.pop("sinr").constraint)
    try:
        runner.run(held)
    except InfeasibleError as error:
        if error.constraints:
            error.args = (f"{error} Lowering sinr may end it too.",)
            raise
    except SolverError:
        pass
    raise conflict


def _top_up(problem: SINRDesign, runner: Runner, targets: Array, draft: Draft) -> Draft:
    """The solver's beams at the powers that meet the targets exactly, if the constraints allow.

    Next to the edge of what users can reach, missing a target by 1e-10 saves power that shows.
    """
    beams, ones = draft.arrays["precoder"], np.ones(len(problem._whitened))
    factors = duality.beam_powers(problem._whitened, ones, targets * ones, beams)
    if (factors > 0).all() and factors.max() > 1:
        arrays = {"precoder": beams * np.sqrt(factors)}
        if runner.judge(arrays).status == "feasible":
            return dataclasses.replace(draft, arrays=arrays)
    return draft


def within_reach(
    problem: SINRDesign, targets: Array, method: Callable[[Array, Array, Array], Found]
) -> Found:
    """Call the duality numerics, and put unreachable targets in the user's terms."""
    rows, floors = problem._users
    try:
        if np.isinf(floors).any():
            *instance, user = np.argwhere(np.isinf(floors))[0].tolist()
            raise duality.ConflictError(duality.Conflict([user], 0.0, 0), tuple(instance))
        return method(rows, floors, targets)
    except duality.ConflictError as error:
        (users, load, rank), index = error.conflict, error.index
    for name in (zeros := nulls.names(problem)):  # one that is not to blame is left out
        others = tuple(item for item in problem.constraints if item.name != name)
        within_reach(problem._with(_constraints=others), targets, duality.feasible_precoder)
    where = f" (instance {list(index)} of the batch)" if index else ""
    under = f" under {' and '.join(zeros)}" if zeros else ""
    if rank == 0:
        remedy = "Leave that user out" + (", or drop the constraint." if zeros else ".")
        message = f"No signal reaches user {users[0]}{under}{where}. {remedy}"
    else:
        listed = f"{', '.join(map(str, users[:-1]))} and {users[-1]}"
        message = (
            f"The SINR targets of users {listed} conflict at any power{where}. Their channels "
            f"have rank {rank}{under}, and their sum of sinr / (1 + sinr), {load:.4g}, must be "
            f"below that. Give them a common target under {rank / (len(users) - rank):.4g}, "
            "or leave one of them out."
        )
    raise InfeasibleError(message, [*(f"sinr[{user}]" for user in users), *zeros])
