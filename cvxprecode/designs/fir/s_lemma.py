"""The tuned semidefinite program of ``StructuredWCRA``.

It is the textbook model in real numbers, with three changes. The antennas are split over several
small matrix inequalities, since the cost of one grows as the sixth power of its size. The
residual has a variable of its own size, since a small radius has a small optimum. And the filter
can be a small change to an earlier answer, since ΓF - E is a small difference of large terms.
"""

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...numerics.linalg import energy
from ...numerics.ridge import Modes
from ...solving.formulation import Formulation, norm, variable
from ...solving.real_form import embed, stack_parts
from .modal_basis import filter_model, filter_variable, on_modes

_GROUP = 8  # antennas that share one matrix inequality


def worst_case_model(
    gamma: Array,
    pulses: Array,
    radius: float,
    shape: tuple[int, ...],
    sizes: Array,
    near: Array | None,
) -> Formulation:
    """The model in the filter, or in a change to ``near``. ``sizes`` are the errors expected."""
    stacked, response = _filter(gamma, pulses, radius)
    if radius == 0:
        return filter_model(cp.sum(norm(response - pulses, axis=0)), stacked, shape)
    if near is not None:
        start, steps = near.reshape(stacked.shape), np.diag(sizes)
        stacked, response = start + stacked @ steps, gamma @ start + response @ steps
    (length, tx, rx), worst, rules = shape, [], []
    for stream, size in enumerate(sizes):
        residual = variable((len(gamma) // rx, rx), size, name="residual", complex=True)
        nominal = response[:, stream] - pulses[:, stream]
        filters = cp.reshape(stacked[:, stream], (length, tx), order="C")
        limit, holds = _one_stream(radius * filters, residual, size)
        worst.append(limit)
        rules += [cp.vec(residual, order="C") == nominal, *holds]
    return filter_model(cp.sum(cp.hstack(worst)), stacked, shape, *rules, unit=sizes.sum())


def memory(shape: tuple[int, ...], span: int) -> float:
    """The solver holds a dense matrix over the entries of each inequality, and its factor."""
    length, tx, rx = shape
    sizes = [2 * (length + min(tx, _GROUP))] * -(-tx // _GROUP) + [2 * span + rx]
    return 140.0 * rx * sum((size**2 / 2) ** 2 for size in sizes)


def _filter(gamma: Array, pulses: Array, radius: float) -> tuple[cp.Expression, cp.Expression]:
    """F and ΓF. Here even Γ's null space is of use, so it is sized like the whole filter."""
    left, singular, right = np.linalg.svd(gamma)
    size = np.sqrt(energy(Modes.of(gamma).inverse(pulses, radius**2), 0).max())
    if not radius or size * singular[0] < 30:
        return filter_variable(gamma, pulses.shape[1], radius)
    lengths = 1 / np.hypot(np.pad(singular, (0, len(right) - len(singular))), 1 / size)
    return on_modes(left, singular, right, lengths, pulses.shape[1])


def _one_stream(
    filters: cp.Expression, residual: cp.Expression, size: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """τ and the inequalities that hold it above one stream's worst case. ``filters`` is ρΦ."""
    (length, tx), (span, rx) = filters.shape, residual.shape
    worst, multiplier = variable((), size, name="worst"), variable((), size, name="multiplier")
    rules, grams = [], []
    for group in np.array_split(np.arange(tx), -(-tx // _GROUP)):
        real = embed(filters[:, group[0] : group[-1] + 1])
        grams.append(variable((2 * length, 2 * length), size, name="gram", symmetric=True))
        corner = multiplier * np.eye(2 * len(group))
        rules.append(cp.bmat([[grams[-1], real], [real.T, corner]]) >> 0)
    gram = sum(grams[1:], grams[0])
    shifts = [np.kron(np.eye(2), np.eye(span, length, -tap)) for tap in range(span - length + 1)]
    room = worst * np.eye(2 * span) - sum(shift @ gram @ shift.T for shift in shifts)
    real = stack_parts(residual)
    shares = variable((rx, rx), size, name="shares", symmetric=True)
    rules.append(cp.bmat([[room, real], [real.T, shares]]) >> 0)
    return worst, [*rules, multiplier + cp.trace(shares) <= worst]
