"""Functions that hold a power in a covariance so far down that rounding is as large as the limit.

``tr(G Q Gᴴ) <= 1e-20`` is a sum of terms of order one, each known to 1e-16, so no model can take it
as written. The same limit as an ``InterferenceLimit`` is ``‖G x‖ <= 1e-10``, which loses nothing.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from cvxpy.constraints import Inequality

from ..errors import InfeasibleError, SolverError
from ..numerics.linalg import energy, ratio
from ..solving.formulation import Row
from ..solving.violations import Sizes
from .constraints import InterferenceLimit, PowerLimit
from .design import Design
from .implied_limits import implied_limits

_DEEP = 1e-10  # of the power that could arrive
_LOST = 1e-15  # in amplitude, or in a sum of powers


def restated(problem: Design) -> Design:
    """The problem with each such function as a named limit, where that is all that it says."""
    named = {}
    for name in _deeper_than(problem, _DEEP):
        if (implied := implied_limits(problem)[name]).whole:
            channel = np.sqrt(implied.whole) * implied.tight[0]
            named[name] = InterferenceLimit(channel, implied.whole, name=name)
    if not named:
        return problem
    return problem._with(_constraints=tuple(named.get(c.name, c) for c in problem.constraints))


def _deeper_than(problem: Design, depth: float, most: float = np.inf) -> list[str]:
    """The functions that hold a sum over antennas below a share of what could arrive there."""
    return [
        name
        for name, implied in implied_limits(problem).items()
        if any(
            (np.count_nonzero(rows, axis=1) > 1).any()
            and depth * energy(rows) * min(float(problem._expected_power), most) > 1
            for rows in implied.tight
        )
    ]


def spoils_bounds(problem: Design) -> bool:
    """Whether the model's data for some limit are rounding errors."""
    lost = _deeper_than(problem, _LOST) and _deeper_than(problem, _LOST, most_power(problem))
    return bool(lost or below_precision(problem, mixing=True))


@contextmanager
def doubting_conflicts(problem: Design) -> Iterator[None]:
    """Withhold a proof of infeasibility that rests on a deep null which could not be restated."""
    try:
        yield
    except InfeasibleError as error:
        if not (deep := [n for n in _deeper_than(problem, _DEEP) if n in error.constraints]):
            raise
        raise SolverError(
            f"No design was found. {' and '.join(deep)} holds a power on v.covariance so low that "
            "rounding may be the cause. Give that limit as an InterferenceLimit instead."
        ) from error


def lost_in_rounding(rows: Iterable[Row], sizes: Mapping[int, Any]) -> bool:
    """Whether some linear upper limit is below the rounding of the terms that it holds."""
    size = Sizes(sizes)
    for rule in (row.constraint for row in rows):
        if isinstance(rule, Inequality) and not rule.args[1].variables() and rule.expr.is_affine():
            terms, limit = map(size, rule.args)
            if np.any((limit > 0) & (limit < _LOST * terms)):
                return True
    return False


def below_precision(problem: Design, *, mixing: bool = False) -> list[str]:
    """The named limits whose amplitude is less than the rounding error of the signal.

    Args:
        mixing: Only those on a sum over antennas, which no precoder can be shown to meet.
    """
    if "signal" not in problem._offers or not problem.constraints:
        return []
    found, sent = [], min(np.max(problem._expected_power), most_power(problem))
    for item in problem.constraints:
        if isinstance(item, PowerLimit):
            by_antenna = item._antennas(problem._signal_shape[1]) is not None
            gain = 1.0 if by_antenna else energy(item._operator(problem))
            limits, least = item._limits(problem), _LOST**2 * gain * sent
            if ((limits > 0) & (limits < least)).any() and not (mixing and by_antenna):
                found.append(item.name)
    return found


def most_power(problem: Design) -> float:
    """A total power that the power limits let no design exceed. It may be infinite."""
    tx = problem._signal_shape[1]
    most: list[Any] = [np.full((1, tx), np.inf)]
    for item in problem.constraints:
        if not isinstance(item, PowerLimit):
            continue
        if (antennas := item._antennas(tx)) is not None:
            most.append(ratio(item._limits(problem)[:, None], antennas, np.inf))
        elif _is_deep(problem, item) and (seen := item._operator(problem)).ndim == 2:
            # A receiver that every signal reaches limits the whole signal.
            weakest = np.linalg.svd(seen, compute_uv=False)[-1] * (len(seen) >= seen.shape[1])
            most.append(np.full(tx, ratio(item._limits(problem).max(), weakest**2, np.inf)))
    for implied in implied_limits(problem).values():
        most.append(np.where(implied.off, 0.0, np.inf))
        for rows in implied.tight:
            most.append(ratio(1.0, np.abs(rows[np.count_nonzero(rows, axis=1) == 1]) ** 2, np.inf))
    return float(np.vstack(most).min(axis=0).sum())


def _is_deep(problem: Design, item: PowerLimit) -> bool:
    """Whether a limit on a receiver is far below what would usually arrive there."""
    arriving = energy(item._operator(problem)) * np.max(problem._expected_power)
    return bool(0 < item._limits(problem).max() < _DEEP * arriving)
