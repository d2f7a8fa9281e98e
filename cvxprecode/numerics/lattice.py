"""Lattices over the Gaussian integers: reduction, closest points and unimodular targets.

Every function works on a stack of problems at once, along axis 0. That is why the reduction swaps
several columns per sweep and the search runs breadth first: each step is one array operation.
"""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from .linalg import energy

MAX_NODES = 20_000
"""The most candidates that one closest-point search keeps per coordinate, in a small lattice."""

_MAX_SWEEPS = 500  # an unfinished reduction slows the search but leaves it exact
_MAX_ROUNDS_PER_STREAM = 50
_NARROW = 256
_FULL_SIZE = 16
_POINTS_PER_NODE = 8
_CHUNK = 2**20  # numbers in the nodes of all searches that run together
_LOVASZ = 0.9
_TIE = 1e-9


class ClosestPoint(NamedTuple):
    """Coefficients ``(count, n)``, and whether each search ended within its work limit."""

    coefficients: Array
    exact: Array


class TargetSearch(NamedTuple):
    """Targets ``(count, n, streams)``, and whether each search ended within its work limits."""

    target: Array
    complete: Array


def reduce_basis(basis: Array) -> Array:
    """Unimodular matrices ``U`` such that the columns of ``basis @ U`` are LLL reduced."""
    return _reduced(_triangle(basis))[:, basis.shape[-1] :]


def closest_point(basis: Array, offset: Array, max_nodes: int = MAX_NODES) -> ClosestPoint:
    """The Gaussian integers ``x`` that minimise ``‖basis @ x + offset‖``.

    ``basis`` is ``(count, m, n)`` with independent columns and ``offset`` is ``(count, m)``. Where
    more than ``max_nodes`` candidates are alive, the best are kept and ``exact`` is false.
    """
    count, _, size = basis.shape
    triangle = _triangle(np.concatenate([basis, offset[..., None]], axis=-1))[:, :size]
    work = _reduced(triangle)
    system, change, rounded = work[:, :size], work[:, size:, :size], work[:, size:, size]
    # The search has to beat the better of Babai's point and zero.
    at_rounded, at_zero = energy(system[..., size], -1), energy(triangle[..., size], -1)
    best = np.where((at_rounded < at_zero)[:, None], rounded, 0)
    radius = np.minimum(at_rounded, at_zero)
    exact = np.zeros(count, dtype=bool)
    # A candidate's work grows as the size squared, so a large lattice gets fewer.
    max_nodes = max(int(max_nodes * min(_FULL_SIZE / size, 1) ** 2), 1)
    # A narrow pass settles most, and leaves the rest a small sphere for the wide one.
    for width in sorted({min(_NARROW, max_nodes), max_nodes}):
        (unsettled,) = (~exact).nonzero()
        chunk = max(_CHUNK // (width * size), 1)
        for start in range(0, len(unsettled), chunk):
            part = unsettled[start : start + chunk]
            found, steps, cost, exact[part] = _enumerate(system[part], radius[part], width)
            found = part[found]
            best[found] = rounded[found] + (change[found] @ steps[..., None])[..., 0]
            radius[found] = cost
    return ClosestPoint(best, exact)


def search_target(root: Array, streams: int, max_nodes: int = MAX_NODES) -> TargetSearch:
    """Lower ``‖root @ T‖²`` over Gaussian-integer ``T`` whose top square block is unimodular.

    This is (22) to (26) of the partial-response paper, from ``T = [I; 0]``. Each round replaces
    the costliest column that can be improved by the best one given the others.
    """
    count, _, size = root.shape
    target = np.tile(np.eye(size, streams, dtype=complex), (count, 1, 1))
    complete = np.ones(count, dtype=bool)
    if size == 1:
        return TargetSearch(target, complete)
    # The later taps are free in every round, so their lattice is reduced once.
    free = np.zeros((count, size, size - streams), dtype=complex)
    if size > streams:
        free[:, streams:] = reduce_basis(root[:, :, streams:])
    others = np.array([np.delete(np.arange(streams), column) for column in range(streams)])
    cost = energy(root[:, :, :streams], -2)
    unsettled = np.ones((count, streams), dtype=bool)

    for _ in range(_MAX_ROUNDS_PER_STREAM * streams):
        live = np.flatnonzero(unsettled.any(axis=1))
        if len(live) == 0:
            break
        column = np.where(unsettled[live], cost[live], -1).argmax(axis=1)
        old = target[live, :, column]
        rest = target[live[:, None], :, others[column]].swapaxes(1, 2)
        moves = np.concatenate([free[live], rest], axis=-1)
        metric = root[live]
        found = closest_point(metric @ moves, (metric @ old[..., None])[..., 0], max_nodes)
        new = old + (moves @ found.coefficients[..., None])[..., 0]
        new_cost = energy(metric @ new[..., None], (1, 2))
        better = new_cost < cost[live, column] * (1 - _TIE)
        target[live[better], :, column[better]] = new[better]
        cost[live[better], column[better]] = new_cost[better]
        # Only a change in the first tap gives the other columns a new lattice to search.
        unsettled[live[better & (new != old)[:, :streams].any(axis=1)]] = True
        unsettled[live, column] = False
        complete[live] &= found.exact
    return TargetSearch(target + 0.0, complete & ~unsettled.any(axis=1))


def target_bound(root: Array, streams: int) -> Array:
    """A lower bound on ``‖root @ T‖² / streams`` for every target of ``search_target``.

    Freeing the later taps leaves ``tr(T₀ᴴ S T₀)``, with ``S`` the Schur complement of
    ``rootᴴ root``. Its eigenvalues have the geometric mean ``det(S)^(1/streams)``, as
    ``|det T₀| = 1``, and that is at most their arithmetic mean.
    """
    triangle = _triangle(np.roll(root, -streams, axis=-1))
    pivots = np.abs(triangle.diagonal(0, -2, -1)[..., -streams:])
    return np.prod(pivots ** (2 / streams), axis=-1)


def integer_inverse(matrix: Array) -> Array | None:
    """The inverses of Gaussian-integer matrices, or ``None`` unless all are unimodular."""
    try:
        inverse = np.rint(np.linalg.inv(matrix))
    except np.linalg.LinAlgError:
        return None
    return inverse if (inverse @ matrix == np.eye(matrix.shape[-1])).all() else None


def _triangle(columns: Array) -> Array:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _reduced(triangle: Array) -> Array:
    """LLL reduce the square part of ``triangle``, and round further columns against it (Babai).

    Returns the triangular factor of the new columns, stacked on the multiples of the old basis
    that they hold.
    """
    count, size, width = triangle.shape
    work = np.empty((count, 2 * size, width), dtype=complex)
    work[:, :size] = triangle
    work[:, size:] = np.eye(size, width)
    live, part = np.arange(count), work
    for _ in range(_MAX_SWEEPS):
        pivots = part.diagonal(0, 1, 2)[:, :size]
        lean = part.diagonal(1, 1, 2)[:, : size - 1] / pivots[:, :-1]
        swap = abs(pivots[:, 1:] / pivots[:, :-1]) ** 2 + abs(lean - np.rint(lean)) ** 2 < _LOVASZ
        if not (unfinished := swap.any(axis=1)).any():
            break
        live, part, swap = live[unfinished], part[unfinished], swap[unfinished]
        swap[:, 1:] &= ~swap[:, :-1]  # neighbouring swaps would share a column
        _size_reduce(part, size)
        which, left = swap.nonzero()
        part[which, :, left], part[which, :, left + 1] = (
            part[which, :, left + 1],
            part[which, :, left],
        )
        part[:, :size] = _triangle(part[:, :size])
        work[live] = part
    _size_reduce(work, size)
    return work


def _size_reduce(work: Array, size: int) -> None:
    for k in reversed(range(min(size, work.shape[-1] - 1))):
        multiples = np.rint(work[:, k : k + 1, k + 1 :] / work[:, k : k + 1, k : k + 1])
        if multiples.any():
            work[:, :, k + 1 :] -= work[:, :, k : k + 1] * multiples


def _enumerate(system: Array, radius: Array, max_nodes: int) -> tuple[Array, Array, Array, Array]:
    """Search each triangular ``system = [R | y]`` for ``x`` with ``‖R x + y‖² < radius``.

    Returns the systems that have one, their best ``x`` and its cost, and for every system whether
    no candidate was dropped.
    """
    count, size, _ = system.shape
    pivots = system.diagonal(0, 1, 2)
    weight = abs(pivots.T) ** 2
    # Rounding the coordinates below a level costs at most this, which caps the radius.
    completion = np.cumsum(weight, axis=0) * (0.5 + _TIE)
    unit = system / pivots[..., None]
    radius = radius * (1 - _TIE)
    exact = np.ones(count, dtype=bool)

    # A node holds its chosen coordinates above the level, and the residual from there down.
    owner, cost, nodes = np.arange(count), np.zeros(count), unit[..., size]
    for level in reversed(range(size)):
        np.minimum.at(radius, owner, cost * (1 + _TIE) + completion[level][owner])
        centre, scale, limit = -nodes[:, level], weight[level][owner], radius[owner]
        reach = np.sqrt(np.maximum(limit - cost, 0) / scale)
        if (area := 4 * reach**2).sum() > _POINTS_PER_NODE * max_nodes:
            crowded = np.bincount(owner, area, count) > _POINTS_PER_NODE * max_nodes
            exact &= ~crowded
            reach = np.where(crowded[owner], np.minimum(reach, 1), reach)
        parent, point = _points_in_squares(centre, reach)
        cost = cost[parent] + scale[parent] * abs(point - centre[parent]) ** 2
        (keep,) = (cost < limit[parent]).nonzero()
        if len(keep) == 0:
            return keep, nodes[:0], cost[:0], exact
        if len(keep) > max_nodes:
            crowded = np.bincount(owner[parent[keep]], minlength=count) > max_nodes
            if crowded.any():
                exact &= ~crowded
                keep = keep[_cheapest(owner[parent[keep]], cost[keep], max_nodes)]
        parent, point, cost = parent[keep], point[keep], cost[keep]
        owner, nodes = owner[parent], nodes[parent]
        nodes[:, :level] += unit[owner, :level, level] * point[:, None]
        nodes[:, level] = point
    winners = _cheapest(owner, cost, 1)
    return owner[winners], nodes[winners], cost[winners], exact


def _points_in_squares(centre: Array, reach: Array) -> tuple[Array, Array]:
    """The Gaussian integers within ``reach`` of each centre in both parts, with their centres."""
    parts = np.ascontiguousarray(centre).view(float).reshape(-1, 2).T
    low = np.ceil(parts - reach)
    sides = (np.floor(parts + reach) - low + 1).astype(int)
    counts = sides[0] * sides[1]
    parent = np.arange(len(centre)).repeat(counts)
    rank = np.arange(len(parent)) - (counts.cumsum() - counts)[parent]
    across, up = np.divmod(rank, sides[1][parent])
    return parent, (low[0] + 1j * low[1])[parent] + (across + 1j * up)


def _cheapest(owner: Array, cost: Array, number: int) -> Array:
    """The indices of each owner's ``number`` cheapest nodes, sorted by owner."""
    order = np.lexsort((cost, owner))
    ranked = owner[order]
    return order[np.arange(len(order)) - ranked.searchsorted(ranked) < number]
