"""Random limits, from tight to slack, around what a problem's best design would use."""

from typing import Any

import numpy as np

from ...channels.fading import complex_normal
from ...errors import InfeasibleError
from ...solving.formulation import Arrays
from ...solving.solver import Settings
from .. import routes, slack
from ..assessment import assess
from ..constraints import Constraint
from ..design import Design
from .cases import Family, Slot
from .random_values import decades


def limits_of(problem: Design) -> dict[Slot, Constraint]:
    """The named constraints that have a limit, by the slot that holds it."""
    return {
        Slot(key, item.name): item
        for item in problem.constraints
        if isinstance(item, Constraint) and (key := slack.limit_key(item))
    }


def with_limits(rng: np.random.Generator, family: Family, problem: Design, harsh: bool) -> Design:
    """The problem with new limits.

    Raises:
        InfeasibleError: It is infeasible even without its added constraints.
    """
    free = {slot: item for slot, item in limits_of(problem).items() if slot in family.free}
    bare = problem._with(_constraints=(), _penalties=())
    best = _best(rng, bare, may_solve=bool(free))
    if not free:
        return problem
    main = next(iter(problem._shapes))
    # A design that has to send something is infeasible under most low limits.
    demanding = assess(bare, {main: best[main] / 8}).status == "infeasible"
    measured = problem._measure(**best)
    for slot, item in free.items():
        given, floor = getattr(item, slot.name), slack.is_floor(item)
        level = slack.used(item, problem, measured)
        if level is None or not level.any() or not np.isfinite(level).all():
            level = np.atleast_1d(given)
        if np.shape(given) == level.shape and rng.random() < 0.5:
            level = level + 1e-3 * level.mean()
        else:
            level = level.mean() if rng.random() < 0.5 and not demanding else level.max()
        gentle = demanding and not floor and "channel" not in item._readers and rng.random() < 0.9
        low, high = (-0.7, 0.3) if floor else (0.0, 0.5) if gentle else (-1.2, 0.5)
        factors = decades(rng, low, high) * decades(rng, -0.25, 0.25, np.shape(given))
        if harsh:
            chosen = rng.random(np.shape(given)) < (0.15 if gentle else 0.4)
            factors = np.where(chosen, _extreme(rng, np.shape(given)), factors)
        # A limit of zero is a null, which is another kind of constraint: it stays.
        other = family.changed(problem, slot, level * factors * np.not_equal(given, 0))
        problem = problem if other is None else other
    return problem


def _extreme(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """Zero, tiny, huge, or so near 1 that the limit only just binds."""
    near = 1 + rng.choice([-1, 0, 1]) * decades(rng, -9, -2, shape)
    options = [0.0, decades(rng, -24, -2, shape), decades(rng, 1, 8, shape), near]
    return options[rng.choice(4, p=[0.2, 0.55, 0.1, 0.15])]


def _best(rng: np.random.Generator, bare: Design, may_solve: bool) -> Arrays:
    """The optimum where it is cheap, and else any design of the expected power."""
    ways = [routes.by_formula, lambda one: routes.by_model(one, Settings())]
    for way in ways if may_solve and not bare._typical_power else ways[:1]:
        try:
            return {name: np.asarray(value) for name, value in way(bare).arrays.items()}
        except InfeasibleError:
            raise
        except Exception:  # a fault, if it is one, shows when the problem is solved
            continue
    name, shape = next(iter(bare._shapes.items()))
    drawn, power = complex_normal(rng, shape), float(bare._typical_power) or 1.0
    drawn = drawn * np.sqrt(power) / np.linalg.norm(drawn)
    return bare._complete(**{name: drawn if name == "precoder" else np.abs(drawn) ** 2})
