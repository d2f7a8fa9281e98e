"""A closer bound on the mean squared error when the precoder's entries are limited.

A covariance has no entries of the precoder, so its model holds only the limit on each antenna's
power that they imply. Here the entries f are lifted to a matrix ``Z ⪰ f fᵀ``, in which their
limits, the transmit covariance and the Gram matrix of the received streams are all linear. The
error is at least a convex function of each of the last two.

Turning a stream's phase changes nothing, and an average over such turns would wipe out the cross
terms of Z. So wherever a phase is free, it is used to make one entry real and positive.
"""

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.design import Design
from ...numerics.linalg import energy, ratio, real_embedding
from ...numerics.transceiver import Link
from ...numerics.widely import complex_maps
from ...solving.formulation import Formulation, variable
from ..covariance.lifted import lifted_model
from ..covariance.precoder_search import PrecoderSearch
from ..covariance.spaces import Space
from .mmse_cones import equal_groups
from .mmse_models import covariance_error

_MOST_ENTRIES = 24  # of a precoder that is lifted: the time grows as the sixth power of this


def is_worth_lifting(shape: tuple[int, ...], search: PrecoderSearch) -> bool:
    """Whether ``lifted_entries`` is small, and can add to what the covariance model proves.

    Streams that count alike can be mixed freely in a linear precoder, which evens out its entries.
    """
    alike = len(shape) == 2 and len(equal_groups(search.variances)) == 1
    return int(np.prod(shape)) <= _MOST_ENTRIES and not alike


def lifted_entries(
    problem: Design, link: Link, search: PrecoderSearch, space: Space, peak: float
) -> Formulation:
    """The relaxation, for a real link and the whole covariance's space. It gives only a bound."""
    shape = problem._shapes["precoder"]
    count, pinned = int(np.prod(shape)), _free_phases(link, shape)
    # The signal of each entry at its peak: the real parts, and then the imaginary ones.
    units = peak * np.vstack([np.eye(count), 1j * np.eye(count)])
    signals = np.array([search.signal(unit.reshape(shape)) for unit in units])
    columns = real_embedding(space.basis)
    inner = ratio(columns, energy(columns, 0)).T @ signals
    outside = (signals - columns @ inner).reshape(2 * count, -1).T  # what the nulls forbid
    zero = np.vstack([outside / np.abs(signals).max(), np.eye(2 * count)[count + pinned]])
    _, singular, right = np.linalg.svd(zero)
    free = right[np.count_nonzero(singular > 1e-7) :].T

    moments = variable((free.shape[1] + 1,) * 2, name="entries", PSD=True)
    mean, square = free @ moments[0, 1:], moments[1:, 1:]
    parts = cp.sum(cp.multiply(free @ square, free), axis=1)
    powers = parts[:count] + parts[count:]
    rules = [moments[0, 0] == 1, powers <= 1]
    if len(pinned):
        rules.append(powers[pinned] <= mean[pinned])  # f² <= f for f between 0 and 1

    error, more, covariance, unit, _ = covariance_error(link, space)
    lifted = _sum_of_squares(np.tensordot(free.T, inner, 1).swapaxes(1, 2), square)
    rules += [*more, (covariance - lifted)[np.triu_indices(lifted.shape[0])] == 0]
    if link.noise_free is None:
        received = np.tensordot(free.T, link.whitened @ signals, 1)
        level = 1 + float(energy(received)) / received.shape[2]
        information = (np.eye(received.shape[2]) + _sum_of_squares(received, square)) / level
        inverse, identity = variable(information.shape, symmetric=True), np.eye(received.shape[2])
        rules.append(cp.bmat([[inverse, identity], [identity, information]]) >> 0)
        error = cp.maximum(error, search.variances / level @ cp.diag(inverse))
    sent, budget = space.transmit(covariance), problem._typical_power
    return lifted_model(problem, error, rules, [sent], budget=budget, unit=unit, recover=dict)


def _sum_of_squares(maps: Array, square: cp.Expression) -> cp.Expression:
    """``MᵀM`` for the matrix ``M = Σ fᵢ maps[i]``, with ``square`` in place of ``f fᵀ``."""
    size = maps.shape[2]
    weights = np.einsum("irk,jrl->klij", maps, maps).reshape(size**2, -1)
    return cp.reshape(weights @ cp.vec(square, order="C"), (size, size), order="C")


def _free_phases(link: Link, shape: tuple[int, ...]) -> Array:
    """The flat indices of entries that can all be made positive with no change in the problem."""

    def is_zero(part: Array, whole: Array) -> bool:
        return bool(np.abs(part).max() <= 1e-15 * np.abs(whole).max())

    symbols, pseudo = complex_maps(link.symbols)
    uncorrelated = is_zero(symbols - np.diag(np.diag(symbols)), symbols)
    each_stream = uncorrelated and is_zero(pseudo, symbols)
    whole_signal = is_zero(complex_maps(link.noise)[1], link.noise)
    antenna = energy(link.channel, 0)[: shape[-2]].argmax()
    row = np.arange(np.prod(shape)).reshape(-1, *shape[-2:])[:, antenna]
    if not each_stream:
        return row[0, : int(whole_signal)]
    # Turning a symbol turns F₁ and F₂ opposite ways, so the whole signal's phase is one more.
    return np.append(row[0], row[1:, 0]) if whole_signal else row[0]
