"""From a solved semidefinite relaxation to starting points: rank reduction, then rounding."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from ..checks import Array
from ..numerics.linalg import adjoint, energy, ratio, real_embedding
from ..numerics.rank import gaussian_rounding, low_rank_factor, reduce_rank
from ..numerics.widely import complex_covariance
from .blocks import Block
from .expressions import Coordinates
from .program import Posed

_DRAWS = 500


@dataclass(frozen=True)
class _Moments:
    """One block's solved matrix and the linear forms on it, complex where the forms allow that."""

    matrix: Array
    forms: Array
    bordered: bool

    @classmethod
    def of(cls, block: Block, forms: Array) -> "_Moments":
        matrix, count = block.matrix.value, block.basis.shape[1]
        forms = (forms + forms.swapaxes(1, 2)) / 2
        # A mean of zero says that nothing tells y from -y, so the border holds no information.
        bordered = block.bordered and (
            energy(matrix[:count, -1]) >= 1e-8 * np.trace(matrix[:count, :count])
        )
        if not bordered:
            matrix, forms = matrix[:count, :count], forms[:, :count, :count]
        inner = forms[:, :count, :count]
        scale = 1e-9 * np.abs(inner).max(axis=(1, 2), keepdims=True, initial=0.0)
        if not block.paired or (
            (np.abs(real_embedding(complex_covariance(inner)) / 2 - inner) > scale).any()
        ):
            return cls(matrix, forms, bordered)
        return cls(_complex(matrix, count, 1.0), _complex(forms, count, 0.5), bordered)

    def principal(self, factor: Array) -> Array:
        """The point of rank one that is nearest to ``factor @ factorᴴ``."""
        if not self.bordered:
            return factor[:, 0]
        last = factor[-1, 0]
        return factor[:-1, 0] / (last if abs(last) > 0.9 else np.sign(last) or 1.0)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Gaussian points, as rows, with the solved mean and second moments."""
        if not self.bordered:
            return gaussian_rounding(low_rank_factor(self.matrix), count, rng)
        mean = self.matrix[:-1, -1]
        spread = self.matrix[:-1, :-1] - np.outer(mean, mean.conj())
        if not len(mean):
            return np.zeros((count, 0))
        return mean + gaussian_rounding(low_rank_factor(spread), count, rng)


def rank_one_points(solved: Posed, blocks: Sequence[Block], count: int) -> Iterator[list[Array]]:
    """Up to ``count`` values of each block's ``y``. The first is optimal if its rank allows."""
    space = Coordinates([block.matrix for block in blocks])
    ids = {one.id for one in space.variables}
    rules = solved.nodes()[1:]
    linear = all(isinstance(r, Inequality | Equality) and r.expr.is_affine() for r in rules)
    held = [part for rule in rules for part in _linear_parts(rule, ids)]
    costs = list(_linear_parts(solved.cost, ids))
    maps = space.matrices([*held, *costs])
    whole = np.vstack([np.zeros((0, space.size)), *(matrix.toarray() for matrix, _ in maps)])
    moments = [
        _Moments.of(block, whole[:, place].reshape(-1, block.side, block.side))
        for block, place in zip(blocks, space.slices, strict=True)
    ]
    # A linear cost keeps its optimal value by itself.
    kept = sum(len(b) for _, b in maps[: len(held) if solved.cost.is_affine() else None])
    factors = [low_rank_factor(one.matrix) for one in moments]
    tight = all(factor.shape[1] == 1 for factor in factors)
    factors = reduce_rank(factors, [one.forms[:kept] for one in moments])
    yield [_real(one.principal(f)) for one, f in zip(moments, factors, strict=True)]
    if tight:
        return
    rng = np.random.default_rng(0)
    draws = [one.draws(_DRAWS, rng) for one in moments]
    order, scales = np.arange(_DRAWS), np.ones(_DRAWS)
    alone = {v.id for node in solved.nodes() for v in node.variables()} <= ids
    if linear and alone and solved.cost.is_affine() and not any(b.bordered for b in blocks):
        values: Any = sum(
            np.einsum("di,mij,dj->dm", y.conj(), one.forms, y, optimize=True).real
            for one, y in zip(moments, draws, strict=True)
        )
        limits = -np.concatenate([offset for _, offset in maps])[:kept]
        order, scales = _ranked(values[:, :kept], limits, values[:, kept:].sum(axis=1))
    for draw in order[: count - 1]:
        yield [_real(scales[draw] * each[draw]) for each in draws]


def _ranked(values: Array, limits: Array, costs: Array) -> tuple[Array, Array]:
    """The draws from best to worst once scaled to ``values <= limits``, and each one's scale."""
    shares = ratio(values, limits)
    used = shares[:, limits > 0].max(axis=1, initial=0.0)
    reached = shares[:, limits < 0].min(axis=1) if (limits < 0).any() else used
    usable = reached > 0
    powers = np.where(usable, ratio(1.0, reached), 1.0)
    misses = np.where(usable, np.maximum(used * powers, 1 + 1e-9), 0.0)
    return np.lexsort([costs * powers, misses - reached * ~usable, ~usable]), np.sqrt(powers)


def _linear_parts(node: Any, ids: set[int]) -> Iterator[cp.Expression]:
    """The largest affine expressions in some variables. While they stay, so does the whole."""
    node = node.expr if isinstance(node, Inequality | Equality) else node
    if not any(one.id in ids for one in node.variables()):
        return
    if isinstance(node, cp.Expression) and node.is_affine():
        yield node
        return
    for arg in node.args:
        yield from _linear_parts(arg, ids)


def _complex(real: Array, count: int, factor: float) -> Array:
    """The complex form of matrices over ``[Re y; Im y]`` and perhaps a border."""
    inner = factor * complex_covariance(real[..., :count, :count])
    edge = real[..., : count // 2, count:] + 1j * real[..., count // 2 : count, count:]
    return np.block([[inner, edge], [adjoint(edge), real[..., count:, count:]]])


def _real(vector: Array) -> Array:
    return np.concatenate([vector.real, vector.imag]) if np.iscomplexobj(vector) else vector
