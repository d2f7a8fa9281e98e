"""What counts as feasible and as optimal."""

from typing import Any

import numpy as np

from ..checks import Array
from ..numerics.linalg import ratio

TOLERANCE = 1e-6
"""The relative violation that counts as feasible, and the distance to a bound that is "optimal"."""

ACCURATE = 1e-7
"""The relative gap and violation at which a solver's answer needs no second attempt."""


def relative_gap(objective: Any, reference: Any, sense: int, floor: Any) -> Array:
    """How much worse an objective is than a reference, relative to it or to a floor."""
    with np.errstate(invalid="ignore"):
        worse = np.where(objective == reference, 0.0, sense * (objective - reference))
        size = np.maximum(np.where(np.isfinite(reference), np.abs(reference), 1.0), floor)
        return np.where((size == 0) & (worse != 0), np.copysign(np.inf, worse), ratio(worse, size))


def worth_of_violation(violation: Any) -> Any:
    """The gap that a violation may buy where the constraints leave no interior: a rule of thumb."""
    return 10 * np.sqrt(violation)
