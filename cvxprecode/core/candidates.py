"""Read a user's candidate into the arrays of a design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..solving.formulation import Arrays
from .design import Design
from .solution import Solution

_REAL = ("powers", "gain")


def read(problem: Design, candidate: Any) -> Arrays:
    """The candidate's arrays, checked, and with the problem's batch axes."""
    if callable(candidate):
        candidate = candidate(problem)
    shapes = problem._shapes
    main = next(iter(shapes))
    if isinstance(candidate, Solution):
        candidate = {name: value for name, value in candidate.arrays.items() if name in shapes}
    elif not isinstance(candidate, Mapping):
        candidate = {main: candidate}
    design = type(problem).__name__
    for name in candidate.keys() - shapes.keys():
        raise InputError(f"{design} has no array {name!r}. {checks.suggest(name, shapes)}")
    if main not in candidate:
        raise InputError(f"A candidate for {design} needs {main}, of shape {shapes[main]}.")
    return {
        name: _fit(
            problem, name, checks.array(value, f"The candidate's {name}", real=name in _REAL)
        )
        for name, value in candidate.items()
    }


def _fit(problem: Design, name: str, value: Array) -> Array:
    """Axes of length one may be missing or extra, as MATLAB leaves them. No axis is reordered."""
    core = problem._shapes[name]
    whole = problem._batch + core
    for shape in (whole, core):
        if [n for n in value.shape if n != 1] == [n for n in shape if n != 1]:
            return np.broadcast_to(value.reshape(shape), whole)
    hint = " Its transmit antennas are axis -2." if name == "precoder" else ""
    if sorted(value.shape) == sorted(whole):
        hint += " The sizes match in another order: move the axes (transpose, or MATLAB's permute)."
    raise InputError(
        f"The candidate's {name} has shape {value.shape}, but this {type(problem).__name__} "
        f"needs {whole}.{hint}"
    )
