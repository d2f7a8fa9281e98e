"""MinPower's cone model at the right scale, and under functions that notice a beam's phase."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import assessment
from ...core.runner import Runner
from ...errors import InfeasibleError, SolverError
from ...numerics.duality import beam_powers
from ...numerics.linalg import energy
from ...solving.formulation import Draft, variable
from ..covariance.covariance_design import descend
from .phase_invariance import phase_dependent

if TYPE_CHECKING:
    from .min_power import MinPower


def solve(problem: "MinPower", runner: Runner) -> Draft:
    """The optimum if nothing depends on phase, and otherwise a local one under the cones' bound."""
    phased = phase_dependent(problem)
    draft = _solve_cones(problem, runner, phased)
    return _turn_phases(problem, runner, draft) if phased else _top_up(problem, draft)


def _top_up(problem: "MinPower", draft: Draft) -> Draft:
    """The solver's beams at the powers that meet the targets exactly, if the constraints allow.

    Next to the edge of what users can reach, missing a target by 1e-10 saves power that shows.
    """
    beams, noise = draft.arrays["precoder"], np.full(len(problem._targets), problem.noise)
    factors = beam_powers(problem._matrix, noise, problem._targets, beams)
    if (factors > 0).all() and factors.max() > 1:
        arrays = {"precoder": beams * np.sqrt(factors)}
        if assessment.assess(problem, arrays).status == "feasible":
            return dataclasses.replace(draft, arrays=arrays)
    return draft


def _solve_cones(problem: "MinPower", runner: Runner, without: list[str]) -> Draft:
    """The cone model, posed again at the sizes of its own answer while that is inaccurate."""
    near = problem._witness
    tried: list[tuple[bool, float, Draft]] = []
    for _ in range(4):
        try:
            draft = runner.run(problem._model(near) if tried else problem._model, without=without)
        except InfeasibleError:
            draft = _explain(problem, runner, near, without)
        found = draft.arrays["precoder"]
        misses = assessment.assess(problem, draft.arrays).violations
        miss = max(value for name, value in misses.items() if name not in without)
        assert draft.value is not None
        gap = abs(draft.value - draft.bound) / max(abs(draft.value), problem._floor)
        # With a penalty left out there may be no bound, however accurate the solver was.
        error = max(10 * miss, 0.0 if without and np.isinf(gap) else gap)
        tried.append((miss > 1e-6, error, draft))
        if error <= 1e-7 and 1e-3 < energy(found) / energy(near) < 1e3:
            return draft
        near = found
    return min(tried, key=lambda one: one[:2])[2]


def _explain(problem: "MinPower", runner: Runner, near: Array, without: list[str]) -> Draft:
    """Raise the conflict with the targets held, so that it says how far other limits move."""
    try:
        runner.run(problem._model(near, priced=False), without=without)
    except InfeasibleError as error:
        if error.constraints:
            error.args = (f"{error} Lowering sinr may end it too.",)
            raise
    raise SolverError("The model of this MinPower is too badly conditioned. Try closed_form().")


def _turn_phases(problem: "MinPower", runner: Runner, relaxation: Draft) -> Draft:
    """A local search, for functions that notice phase: each step takes the last one's."""

    def step(near: Array, _: float) -> tuple[Draft, Array]:
        draft = runner.run(problem._model(near))
        return draft, draft.arrays["precoder"]

    for start in _feasible_phases(problem, runner, relaxation.arrays["precoder"]):
        if best := descend(problem, step, start, relaxation):
            return best
    raise SolverError(
        f"No precoder was found that meets sinr under {', '.join(phase_dependent(problem))}, "
        "which depends on the beams' phases. The search is local, so one may still exist. "
        "Lower sinr, or state the constraint on magnitudes and powers, where it is exact."
    )


def _feasible_phases(problem: "MinPower", runner: Runner, relaxed: Array) -> Iterator[Array]:
    """``relaxed``, turned to phases at which the cones and the constraints can all be met."""
    penalties, power = [item.name for item in problem._penalties], float(energy(relaxed))
    rng, gains = np.random.default_rng(0), np.diag(problem._matrix @ relaxed)
    turns = [1, 1j, -1, -1j, *np.exp(2j * np.pi * rng.random((4, relaxed.shape[1])))]
    for turn in turns:
        phases, last = relaxed * turn, -np.inf
        for _ in range(30):
            cones, margin = problem._cones(phases, problem._targets), variable((), name="margin")
            rules = cones.unwanted + margin <= cones.wanted, margin <= 0.01
            model = cones.formulation(cp.Minimize(power * (1 - margin)), *rules, unit=power)
            draft = runner.run(model, without=penalties)
            assert draft.value is not None
            # Only the phases are taken over: nothing here holds the power to a useful size.
            shift = np.diag(problem._matrix @ draft.arrays["precoder"]) / gains
            phases = relaxed * np.exp(1j * np.angle(shift))
            if (reached := 1 - draft.value / power) > 1e-7:
                yield phases
            if reached > 1e-7 or reached - last <= 1e-3 * abs(reached):
                break
            last = reached
