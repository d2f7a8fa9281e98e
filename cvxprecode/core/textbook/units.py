"""Find how to normalise a model whose design does not say, by dimensional analysis.

Each datum and variable is tried as some whole power of the channel's amplitude. A choice is right
if doubling that amplitude multiplies the objective, and each constraint, by a single factor.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

_TRIALS = 300
_NEAR_ONE = 100.0  # an amplitude within this factor of one needs no normalising
_DEGREES = (-1, 0, -2, 1, 2)


def normalisation(
    setup: str, model: str, data: Mapping[str, Any], precoder: str, gain: str
) -> list[str]:
    """Lines that bring the data near one, or a comment that asks for some, or nothing.

    Args:
        setup: The source of the imports, functions and data.
        model: The source that makes ``objective`` and ``constraints`` from those.
        precoder: The source of the precoder.
        gain: A free name for the channel's amplitude.
    """
    sizes = {
        name: float(np.abs(value).max())
        for name, value in data.items()
        if isinstance(value, float | complex | np.ndarray)
        and np.asarray(value).dtype.kind in "fc"
        and np.any(value)
        and np.isfinite(value).all()
    }
    arrays = sorted((n for n in sizes if np.ndim(data[n])), key=lambda n: np.isrealobj(data[n]))
    if not arrays or 1 / _NEAR_ONE < (amplitude := sizes.pop(arrays[0])) < _NEAR_ONE:
        return []
    guesses = [_nearest(np.log(size) / np.log(amplitude)) for size in sizes.values()]
    before = _build(setup, model, {}, precoder)
    for chosen, degrees in itertools.islice(_choices(guesses, before[0]), _TRIALS):
        powers = {arrays[0]: 1} | {n: d for n, d in zip(sizes, chosen, strict=True) if d}
        if found := _homogeneous(before, _build(setup, model, powers, precoder), degrees):
            scaled = (f"{name} / {_power(gain, degree)}" for name, degree in powers.items())
            return [
                f"{gain} = np.abs({arrays[0]}).max()",
                f"{', '.join(powers)} = {', '.join(scaled)}",
                f"precoder_unit, objective_unit = {', '.join(_power(gain, d) for d in found)}",
            ]
    return [f"# {arrays[0]} is far from one, where solvers go wrong. Rescale the data here."]


def _nearest(degree: float) -> list[int]:
    return sorted(_DEGREES, key=lambda whole: abs(whole - degree))[:2]


def _choices(guesses: list[list[int]], problem: cp.Problem) -> Iterator[tuple[Any, Any]]:
    fixed = ("bounds", "boolean", "integer")
    each = [
        (0,) if any(variable.attributes[key] not in (None, False) for key in fixed) else _DEGREES
        for variable in problem.variables()
    ]
    return ((one, two) for one in itertools.product(*guesses) for two in itertools.product(*each))


def _build(setup: str, model: str, powers: Mapping[str, int], precoder: str) -> tuple[Any, Any]:
    names: dict[str, Any] = {}
    exec(setup, names)
    names.update({name: 2.0**degree * names[name] for name, degree in powers.items()})
    exec(model, names)
    return cp.Problem(names["objective"], names["constraints"]), eval(precoder, names)


def _homogeneous(before: Any, after: Any, degrees: Any) -> tuple[int, int] | None:
    """The degrees of the precoder and the objective, if every part of the model has one."""
    rng = np.random.default_rng(0)
    for old, new, degree in zip(before[0].variables(), after[0].variables(), degrees, strict=True):
        draw = rng.uniform(1, 2, (*old.shape, 2)) @ np.array([1, 1j])
        old.value = old.project(draw if old.is_complex() else draw.real)
        new.value = 2.0**degree * old.value
    parts = [
        [[precoder], problem.objective.args, *(rule.args for rule in problem.constraints)]
        for problem, precoder in (before, after)
    ]
    found = [_degree(old, new) for old, new in zip(*parts, strict=True)]
    return None if None in found else (found[0] or 0, found[1] or 0)


def _degree(before: list[cp.Expression], after: list[cp.Expression]) -> int | None:
    with np.errstate(all="ignore"):
        old, new = (np.concatenate([np.ravel(e.value) for e in one]) for one in (before, after))
    fits = (d for d in (0, 1, -1, 2, -2, 4, -4) if np.allclose(2.0**d * old, new, 1e-9, 0.0))
    return next(fits, None) if np.isfinite(old).all() else None


def _power(gain: str, degree: int) -> str:
    return {0: "1", 1: gain}.get(degree, f"{gain}**{degree}")
