"""Least-squares designs under power limits: the question to the search, and its answer."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import Error, InfeasibleError, NoClosedFormError, SolverError
from ..limits import check_memory
from ..numerics import multipliers, search
from ..numerics.least_squares import Block, InconsistentError
from ..numerics.weighted import Limits
from ..solving.formulation import Draft
from . import nulls
from .design import Design
from .posed_limits import PosedLimits, naming_instance, power_limits
from .routes import gather
from .runner import explain_infeasibility

_MANY = 128  # limits, above which a matrix of the signal's size for each one costs too much
_FEW_ROWS = 32  # of a block, above which a loop over a batch is the quicker


def minimise(problem: Design, start: Mapping[str, Any]) -> Draft:
    """A least-squares design's formula under its limits, from a neighbour's multipliers."""
    design = type(problem).__name__
    if not problem._has("_least_squares"):
        name = problem.constraints[0].name
        raise NoClosedFormError(f"{design} has no closed form under {name}. Use solve().")
    held, tx = power_limits(problem), problem._signal_shape[1]
    many = tx > _MANY and sum(len(item._limits(problem)) for item in held) > _MANY
    if not problem._searches_batches or not (problem._batch or many):
        return _alone(problem, start)
    with naming_instance(first := (0,) * len(problem._batch)):
        (block,) = problem._instance(first)._least_squares().blocks
    rows = sum(len(part) for part in (block.fit, block.exact) if part is not None)
    # A correlated error is a matrix of the signal's size either way.
    if np.ndim(block.ridge) or (rows > _FEW_ROWS and not many):
        return gather(problem, lambda one: _alone(one, {} if problem._batch else start))
    return _together(problem, rows)


def _alone(problem: Design, start: Mapping[str, Any]) -> Draft:
    """One instance, with matrices of the signal's size."""
    design, held = type(problem).__name__, power_limits(problem)
    samples, tx = problem._signal_shape
    off, forbidden = nulls.forbidden(problem)
    on = np.tile(~off, samples) if off.any() else slice(None)
    if off.all():
        on, off, forbidden = slice(None), ~off, np.eye(samples * tx)

    # Antenna limits come before operator limits, in the order of the search's multipliers.
    held.sort(key=lambda item: item._antennas(tx) is None)
    limits = [item._limits(problem) for item in held]
    antennas, operators = [np.zeros((0, tx))], []
    for item, limit in zip(held, limits, strict=True):
        if (weights := item._antennas(tx)) is not None:
            antennas.append(weights[limit > 0] / limit[limit > 0, None])
        elif limit.all():
            operators.append(item._operator(problem)[:, on] / np.sqrt(limit))
    _check_size(problem, sum(map(len, antennas)) + len(operators))
    posed = problem._least_squares()
    if not isinstance(on, slice):
        posed = dataclasses.replace(posed, blocks=[_keep(block, on) for block in posed.blocks])
    guess = None
    if all(item.name in start for item in held):
        savings = [
            _savings(start[item.name], limit) for item, limit in zip(held, limits, strict=True)
        ]
        guess = np.concatenate(savings)

    scaled = Limits(np.vstack(antennas)[:, ~off], operators, forbidden[:, on])
    try:
        found = multipliers.minimise(posed, scaled, float(problem._floor), guess)
    except InconsistentError:
        raise _conflict(problem) from None
    except multipliers.SearchError:
        raise explain_infeasibility(problem) or SolverError(
            f"The multiplier search did not converge on this {design}. Use solve()."
        ) from None

    prices, first = {}, 0
    for item, limit in zip(held, limits, strict=True):
        each, count = limit.copy(), int(np.count_nonzero(limit))
        each[limit > 0] = found.savings[first : first + count] / limit[limit > 0]
        prices[item.name], first = item._price(each), first + count
    prices = {item.name: prices[item.name] for item in problem.constraints}
    if posed.budget_name:
        budgets = [block.budget for block in posed.blocks if block.budget is not None]
        prices = {posed.budget_name: float(np.sum(found.budget_savings / budgets)), **prices}
    blocks = found.blocks
    if not isinstance(on, slice):
        blocks = [np.zeros((samples * tx, part.shape[1]), complex) for part in found.blocks]
        for whole, part in zip(blocks, found.blocks, strict=True):
            whole[on] = part
    return Draft(problem._from_blocks(blocks, found.gain), found.bound, prices)


def _together(problem: Design, rows: int) -> Draft:
    """A batch in one search, whose work on each instance is linear in the signal's size.

    The design has one block of so many rows, no budget, and one ridge for the batch.
    """
    posed, each = PosedLimits(problem), []
    posed.check_size(rows)
    indices = list(np.ndindex(problem._batch))
    for index in indices:
        with naming_instance(index):
            each.append(problem._instance(index)._least_squares())
    blocks = [_keep(one.blocks[0], slice(None) if posed.on.all() else posed.on) for one in each]
    floors = np.broadcast_to(problem._floor, problem._batch).ravel()
    found = multipliers.minimise_each(blocks, posed.limits, floors)
    for one in np.flatnonzero(np.isinf(found.bound))[:1]:
        with naming_instance(indices[one]):
            raise _conflict(problem._instance(indices[one]))
    signals, bounds = posed.signal(found.signal), posed.batch(found.bound)
    prices = posed.prices(found)
    for one in np.flatnonzero(found.error > search.GAP):
        with naming_instance(index := indices[one]):
            alone = _alone(problem._instance(index), {})
        signals[index] = alone.arrays["precoder"].reshape(signals[index].shape)
        bounds[index] = alone.bound
        for name, price in alone.prices.items():
            prices[name][index] = price
    return Draft(
        {"precoder": signals.reshape(problem._batch + problem._shapes["precoder"])}, bounds, prices
    )


def _conflict(problem: Design) -> Error:
    """The error for limits that the search has ruled out."""
    names = [item.name for item in problem.constraints]
    return explain_infeasibility(problem) or InfeasibleError(
        f"{', '.join(names)} cannot be met in this {type(problem).__name__}. Raise a limit.", names
    )


def _check_size(problem: Design, limits: int) -> None:
    samples, tx = problem._signal_shape
    blocks = math.prod(problem._shapes["precoder"][:-3])
    check_memory(
        16.0 * blocks * (limits + 6) * (samples * tx) ** 2,
        f"The closed form of this {type(problem).__name__} under added constraints",
        "Use a shorter filter or block.",
    )


def _keep(block: Block, on: Any) -> Block:
    """The block without the antennas that are off."""
    if isinstance(on, slice):
        return block
    return dataclasses.replace(
        block,
        fit=None if block.fit is None else block.fit[:, on],
        exact=None if block.exact is None else block.exact[:, on],
        pull=None if block.pull is None else block.pull[on],
        ridge=np.asarray(block.ridge)[on][:, on] if np.ndim(block.ridge) else block.ridge,
    )


def _savings(price: Any, limits: Array) -> Array:
    """An entry of ``prices`` as the search's multipliers. A shared one is split evenly."""
    each = np.broadcast_to(price / (1 if np.ndim(price) else len(limits)), limits.shape)
    return np.where(np.isfinite(each), each, 0.0)[limits > 0] * limits[limits > 0]
