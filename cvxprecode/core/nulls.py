"""Power limits of zero: what they leave free, and making a solver's near-zeros exact."""

import dataclasses

import numpy as np

from ..checks import Array
from ..numerics.linalg import energy, null_space
from ..solving.formulation import Draft, Formulation, Row
from ..solving.rows import with_interior
from ..solving.tolerance import TOLERANCE
from .assessment import assess
from .constraints import PerUserPower, PowerLimit
from .design import Design
from .functions import Function
from .implied_limits import implied_nulls


def forbidden(problem: Design) -> tuple[Array, Array]:
    """A mask of the antennas that are off, and rows that must map the signal to zero."""
    samples, tx = problem._signal_shape
    off, rows = np.zeros(tx, bool), np.zeros((0, samples * tx))
    for item in problem.constraints:
        if isinstance(item, PowerLimit) and not item._limits(problem).all():
            antennas, more = item._nulls(problem)
            off, rows = off | antennas, np.vstack([rows, more])
    for antennas, more in implied_nulls(problem).values():
        off, rows = off | antennas, np.vstack([rows, np.kron(np.eye(samples), more)])
    return off, rows


def names(problem: Design) -> list[str]:
    """The constraints that have a power limit of zero, and so can cut a user off."""
    limits = [item for item in problem.constraints if isinstance(item, PowerLimit | PerUserPower)]
    named = [item.name for item in limits if not item._limits(problem).all()]
    return named + list(implied_nulls(problem))


def allowed_basis(problem: Design) -> Array:
    """Orthonormal columns ``(samples * tx, free)`` that span the signals which obey every null.

    A covariance built on this basis keeps an interior, which an equality on it would destroy.
    """
    off, rows = forbidden(problem)
    on = np.tile(~off, problem._signal_shape[0])
    rows = np.where(np.abs(rows) > 1e-14, rows, 0.0)[:, on]
    return np.eye(len(on))[:, on] @ null_space(rows if on.any() else rows[:0])


def implied_rows(problem: Design, model: Formulation, name: str, rows: list[Row]) -> list[Row]:
    """A function's limits of zero as an equality, where it states them only as a cone's tip."""
    null = implied_nulls(problem).get(name)
    if null is None or model.lifted or model.holds_nulls:
        return []
    if any(with_interior(row.constraint) is not row.constraint for row in rows):
        return []
    samples, tx = problem._signal_shape
    closed = np.kron(np.eye(samples), np.vstack([np.eye(tx)[null[0]], null[1]]))
    return [Row(closed @ model.quantity("signal") == 0, null=True, implied=True)]


def clean(problem: Design, draft: Draft) -> Draft:
    """The draft with exact zeros wherever the nulls leave no choice, and no slight overshoot."""
    if not problem.constraints or "signal" not in problem._offers:
        return draft
    draft = _without_barred_users(problem, _with_exact_zeros(problem, draft))
    return _without_noise(problem, _within_limits(problem, draft))


def _without_barred_users(problem: Design, draft: Draft) -> Draft:
    """Zero in place of a user's trace of power, if a function forbids even that."""
    written = [item.name for item in problem.constraints if isinstance(item, Function)]
    for user in problem._columns if written and draft.arrays.keys() == {"precoder"} else ():
        precoder = draft.arrays["precoder"].copy()
        if 0 < energy(precoder[:, user]) < TOLERANCE * energy(precoder):
            precoder[:, user] = 0
            was, now = (assess(problem, one) for one in (draft.arrays, {"precoder": precoder}))
            mended = any(now.violations[name] == 0 < was.violations[name] for name in written)
            if mended and now.status == "feasible":
                draft = dataclasses.replace(draft, arrays={"precoder": precoder})
    return draft


def _without_noise(problem: Design, draft: Draft) -> Draft:
    """Zero in place of a precoder that is no better, and whose noise breaks a limit of zero."""
    if draft.value is None or draft.arrays.keys() != {"precoder"}:
        return draft
    if not np.isclose(abs(draft.value), problem._baseline, rtol=TOLERANCE, atol=0):
        return draft
    zero = {"precoder": np.zeros_like(draft.arrays["precoder"])}
    found, nothing = (assess(problem, one).status == "feasible" for one in (draft.arrays, zero))
    return dataclasses.replace(draft, arrays=zero) if nothing and not found else draft


def _within_limits(problem: Design, draft: Draft) -> Draft:
    """Shrink a precoder that a loose solver has left just above a power limit."""
    limits = [item for item in problem.constraints if isinstance(item, PowerLimit)]
    if not limits or draft.arrays.keys() != {"precoder"}:
        return draft
    precoder = draft.arrays["precoder"]
    measured = problem._measure(**problem._complete(precoder=precoder))
    excess = max(item._violation(problem, measured) for item in limits)
    if not TOLERANCE < excess < 1e-2:
        return draft
    return dataclasses.replace(draft, arrays={"precoder": precoder / np.sqrt(1 + excess)})


def _with_exact_zeros(problem: Design, draft: Draft) -> Draft:
    off, rows = forbidden(problem)
    if len(rows) >= (~off).sum() * problem._signal_shape[0] and not allowed_basis(problem).size:
        off = np.ones_like(off)
    if not off.any():
        return draft
    precoder = draft.arrays["precoder"]
    precoder = np.where(off[:, None] if precoder.ndim > 1 else off, 0, precoder)
    return dataclasses.replace(draft, arrays={**draft.arrays, "precoder": precoder})
