"""Solve one instance that its design's own method does not cover.

That is one with an objective of the user's, or with something that is not convex. The design's own
answer without those parts comes first, since it may be feasible already. Then a relaxation gives a
bound, and convex steps give a point.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from ..channels.fading import complex_normal
from ..checks import Array
from ..errors import InputError, NotConvexError, SolverError
from ..numerics.linalg import energy
from ..solving import nonconvex
from ..solving.convexity import check_convex
from ..solving.expressions import Inverse
from ..solving.formulation import Arrays, Draft, Formulation, Model, UnavailableError
from ..solving.nonconvex import Relaxed
from ..solving.program import Posed, Program
from ..solving.scaling import Scaler
from ..solving.solver import LOCK, Settings
from ..solving.tangents import Restriction
from .assessment import is_optimal
from .design import Design
from .functions import Function
from .runner import Runner, are_costs, export, pose


def solve(runner: Runner) -> Draft:
    """A feasible point, with the best bound that is known."""
    problem, sense, found = runner.problem, runner.sense, list[Relaxed]()
    for relaxed in _relaxations(runner):
        if draft := nonconvex.settled(runner, relaxed):
            break
        found.insert(0, relaxed)
    else:
        bound = sense * max(sense * one.bound for one in found)
        draft = _search(runner, Relaxed(bound, _starts(problem, found)))
    return dataclasses.replace(draft, prices=_prices(problem, draft.prices))


def model_of(problem: Design) -> Model:
    """The model to export. Where it is not convex, it is the convex step at the answer."""
    if not problem._relaxing or (problem._is_exact and not problem._has("_relaxed")):
        with LOCK, suppress(*[UnavailableError] * problem._relaxing):
            posed = pose(problem, model := problem._model().factored())
            if not problem._relaxing or (nonconvex.is_convex(posed) and not model.outers):
                return export(problem, model, posed)
    name, runner = next(iter(problem._shapes)), Runner(problem, Settings())
    found = runner.judge(solve(runner).arrays)
    with LOCK:
        posed = pose(problem, model := _models(problem)(point := found.arrays[name]))
        nonconvex.hold_point(posed, Inverse(model.quantity(name))(point), model)
        weight = 30 * max(abs(found.objective), runner.floor)
        return export(problem, model, Restriction(posed, model.outers, weight).posed)


def _relaxations(runner: Runner) -> Iterator[Relaxed]:
    """Each bound that can be had, with its points, from the cheapest to the tightest."""
    problem = runner.problem
    has_own = problem._convex and not _plain(problem)._relaxing
    if has_own and not problem._goal:
        yield _without_them(runner)
    else:
        _check_convexity(problem)
    yield (relaxed := problem._relaxed(runner))
    if problem._goal and problem._has("_model_near") and not problem._has("_relaxed"):
        with LOCK:
            model = _feasible_set(problem)
        yield nonconvex.relax(runner, model)
    elif problem._goal and has_own and not relaxed.starts:
        yield _without_them(runner)


def _feasible_set(problem: Design) -> Formulation:
    """A step's model without what only approximates the design's objective and rates."""
    model = problem._model_near(problem._typical["precoder"])
    ids = {one.id for one in model.quantity("precoder").variables()}
    model.constraints = [c for c in model.constraints if {v.id for v in c.variables()} <= ids]

    def no_rates() -> cp.Expression:
        raise UnavailableError("v.rates is not concave in the precoder.")

    if "rates" in model.quantities:
        model.quantities["rates"] = no_rates
    return model


def _plain(problem: Design) -> Design:
    """The problem without what the design's own method cannot take."""
    aside = {*problem._set_aside, *([problem._goal.name] if problem._goal else [])}
    return problem._with(
        _constraints=tuple(item for item in problem.constraints if item.name not in aside),
        _penalties=tuple(item for item in problem._penalties if item.name not in aside),
    )


def _without_them(runner: Runner) -> Relaxed:
    """The design's own answer, with what it cannot take left out."""
    problem, plain, nothing = runner.problem, _plain(runner.problem), -runner.sense * np.inf
    with suppress(SolverError, InputError):  # without them it may be unbounded
        draft = plain._solve(Runner(plain, runner.settings))
        dropped = [item for item in problem._penalties if item not in plain._penalties]
        if problem._goal or draft.bound is None or not are_costs(problem, dropped):
            return Relaxed(nothing, [draft.arrays])
        return Relaxed(float(draft.bound), [draft.arrays], draft.prices)
    return Relaxed(nothing)


def _starts(problem: Design, found: list[Relaxed]) -> list[Arrays]:
    """The relaxation's points and the design's own. Random ones make up a short list."""
    name, shape = next(iter(problem._shapes.items()))
    points = [start for one in found for start in one.starts]
    points[1:1] = [{name: start} for start in problem._starts()]
    centre = np.asarray(points[-1][name]) if points else np.zeros(shape)
    size = np.sqrt((energy(centre) or float(problem._expected_power) or 1.0) / centre.size)
    rng = np.random.default_rng(0)
    # An unused stream and a symmetric design are saddle points, which the small nudge leaves.
    for share in (0.03, 0.5, 2.0)[: max(5 - len(points), 0)]:
        noise = complex_normal(rng, shape) if name == "precoder" else rng.random(shape)
        points.append({name: centre + share * size * noise})
    return points


def _search(runner: Runner, relaxed: Relaxed) -> Draft:
    problem = runner.problem
    try:
        draft = nonconvex.search(runner, _models(problem), relaxed, next(iter(problem._shapes)))
    except UnavailableError as error:
        raise NotConvexError(str(error)) from None
    if draft is None or not is_optimal(problem, draft):
        draft = _nothing_sent(runner, relaxed.bound) or draft
    if draft is None:
        named = " and ".join(problem._set_aside) or "its constraints"
        raise SolverError(
            f"No feasible point was found for this {type(problem).__name__} under {named}. The "
            "search is local and infeasibility was not proved, so one may still exist. Loosen a "
            "limit, or allow more time."
        )
    return draft


def _nothing_sent(runner: Runner, bound: float) -> Draft | None:
    """The precoder of zeros, if it is optimal. Steps towards it never meet a constant modulus."""
    name, shape = next(iter(runner.problem._shapes.items()))
    draft = Draft({name: np.zeros(shape, complex if name == "precoder" else float)}, bound)
    return draft if is_optimal(runner.problem, draft) else None


def _models(problem: Design) -> Callable[[Array], Formulation]:
    """The model for a step from each point."""
    if problem._has("_model_near"):
        return problem._model_near
    once = functools.cache(lambda: problem._model().factored())
    return lambda _: once()


def _prices(problem: Design, found: Mapping[str, Any]) -> dict[str, Any]:
    """Where a relaxation that left a constraint out is attained, that constraint costs nothing."""
    prices = dict(found)
    for item in problem.constraints:
        if isinstance(item, Function):
            prices.setdefault(item.name, 0.0)
        elif (limits := item._limits(problem)).size:
            prices.setdefault(item.name, item._price(np.zeros(limits.shape)))
        else:
            prices.pop(item.name, None)
    return prices


def _check_convexity(problem: Design) -> None:
    """Raise for a function that is not convex in the design's model and is not ``NonConvex``."""
    items, goal = (*problem.constraints, *problem._penalties), problem._goal
    if not (plain := [item for item in items if isinstance(item, Function) and item._convex]):
        return
    others = [item.name for item in items if item not in plain]
    with LOCK:
        model = problem._model().factored() if problem._is_exact else None
        if model is None or (goal and not pose(problem, model, others, True).cost.variables()):
            model = _models(problem)(problem._typical[next(iter(problem._shapes))])
        posed = pose(problem, model, others, relax=True)
        groups = {item.name: posed.groups[item.name] for item in plain if item.name in posed.groups}
        check_convex(Program(Posed(cp.Constant(0.0), [], groups, posed.penalties), Scaler(), 1.0))
        if goal and goal._convex and not Scaler().divide(posed.cost, 1.0).is_convex():
            raise NotConvexError(
                f"The objective {goal.name!r} is not convex: cp.Minimize needs a convex term, and "
                "cp.Maximize a concave one. To accept a local answer with a bound, pass "
                "cpc.NonConvex(function)."
            )
