"""Common mistakes, found by trying their remedy on a failed candidate of one instance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import Error
from ..numerics.linalg import energy
from .assessment import assess, excess
from .solution import Solution

_CLOSER = 100  # a remedy that does not pass must leave this many times less wrong


def conjugate(candidate: Solution, optimum: Solution, tolerance: float) -> str:
    """A sentence if the candidate's complex conjugate is what was meant, and else nothing."""
    main = next(iter(optimum.problem._shapes))
    flipped = {name: np.conj(value) for name, value in candidate.arrays.items()}
    for arrays in ({main: flipped[main]}, flipped) if np.any(flipped[main].imag) else ():
        if outcome := _outcome(arrays, candidate, optimum, tolerance):
            if _outcome({main: candidate.arrays[main]}, candidate, optimum, tolerance):
                break  # the fault is in another array
            return (
                f"Its complex conjugate {outcome}: look for a transpose in place of a conjugate "
                "transpose, or a channel written as hᴴx where it is Hx here."
            )
    return ""


def remedies(candidate: Solution, optimum: Solution, tolerance: float) -> list[str]:
    """A sentence for the first simple change that mends the candidate, if there is one."""
    main, *others = optimum.problem._shapes
    given, best = candidate.arrays[main], optimum.arrays[main]
    if others and (outcome := _outcome({main: given}, candidate, optimum, tolerance)):
        chosen = " and ".join(others)
        return [f"With the best {chosen} for its {main} it {outcome}: the fault is not the {main}."]
    if sentence := conjugate(candidate, optimum, tolerance):
        return [sentence]
    if np.any(given):
        factor = float(np.sqrt(energy(best) / energy(given)))
        if outcome := _outcome({main: factor * given}, candidate, optimum, tolerance):
            return [f"Multiplied by {factor:.4g} it {outcome}: look at its normalisation."]
    square = given.ndim > 1 and given.shape[-1] == given.shape[-2]
    for label, turned in (("transpose", given), ("conjugate transpose", given.conj())) * square:
        if outcome := _outcome({main: turned.swapaxes(-1, -2)}, candidate, optimum, tolerance):
            return [f"Its {label} {outcome}: the transmit antennas are axis -2."]
    return []


def _outcome(
    arrays: Mapping[str, Any], candidate: Solution, optimum: Solution, tolerance: float
) -> str:
    """In words, how some other arrays do, if the candidate fails and they mend it."""

    def fault(one: Solution) -> float:
        return float(np.max([excess(one.problem, one.objective, optimum.objective), one.violation]))

    if not (before := fault(candidate)) > 10 * tolerance:
        return ""
    try:
        after = fault(assess(optimum.problem, dict(arrays)))
    except Error:
        return ""
    if after <= tolerance:
        return "would pass"
    return "would be far closer" if _CLOSER * after < min(before, 1.0) else ""
