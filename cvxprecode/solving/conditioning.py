"""A change of variables for a conic program in which some limits are far tighter than others.

A limit of 1e-20 W on one antenna, or on what reaches one receiver, gives a cone whose rows are of
size 1e10. Shrinking the directions that those rows see brings them back to order one. The
multipliers stay as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..checks import Array
from .cones import ConicProgram

_LARGE = 1e2  # an entry from which a row is treated
_MOST_DENSE = 4e6  # entries of the dense blocks together


@dataclass(frozen=True)
class Conditioned:
    """A conic program, and how it is changed for the solver.

    Attributes:
        program: The program with its rows weighted, and its cost times ``gain``.
        weights: The factor of each row, or ``None`` for ones.
        change: ``T`` for ``x = factor * T y``, or ``None`` for the identity.
    """

    program: ConicProgram
    weights: Array | None
    change: scipy.sparse.csc_array | None
    gain: float
    factor: float = 1.0

    @classmethod
    def of(cls, program: ConicProgram, tolerated: float) -> "Conditioned":
        """The changes that leave no coefficient of a norm above ``tolerated``."""
        if (weights := _row_weights(program)) is not None:
            matrix = (program.matrix * weights[:, None]).tocsc()
            program = replace(program, matrix=matrix, offset=weights * program.offset)
        # A solver would stop at any point under a tiny cost, with multipliers that are noise.
        size = max(np.abs(program.cost).max(), program.curvature.max())
        if (gain := 1 / size if 1e-200 < size < _LARGE**-2 else 1.0) != 1:
            program = replace(program, cost=gain * program.cost, curvature=gain * program.curvature)
        return cls(program, weights, _substitution(program, tolerated), gain)

    def shrunk(self) -> "Conditioned | None":
        """The same with constants of order one, if they are so huge as to look infeasible."""
        size = float(np.abs(self.program.offset).max(initial=0.0))
        return replace(self, factor=size) if size > _LARGE**2 else None

    def data(self, given: dict[str, Any]) -> dict[str, Any]:
        """cvxpy's data with the changes: the same object if there are none."""
        program, change, data = self.program, self.change, given
        if self.weights is not None or self.factor != 1:
            data = data | {"A": program.matrix, "b": program.offset / self.factor}
        if self.gain != 1:
            data = data | {key: self.gain * data[key] for key in ("c", "P") if key in data}
        if change is not None:
            data = data | {"A": (program.matrix @ change).tocsc(), "c": program.cost @ change}
            if "P" in data:
                data["P"] = (change.T @ data["P"] @ change).tocsc()
        if self.factor != 1 and program.curvature.any():
            data["c"] = data["c"] / self.factor
        return data

    def restored(self, y: Array, slack: Array, dual: Array) -> tuple[Array, Array, Array]:
        """A solver's point, slack and multipliers as those of ``program``."""
        x = y if self.change is None else self.change @ y
        quadratic = self.program.curvature.any()
        return self.factor * x, self.factor * slack, self.factor * dual if quadratic else dual

    def forms(self, y: Array) -> Iterator[tuple[ConicProgram, Array]]:
        """The program and the point in ``x``, then in the solver's variables, to prove bounds on.

        The second is left out where its cost would have cross terms.
        """
        program, change, y = self.program, self.change, self.factor * y
        yield program, y if change is None else change @ y
        if change is not None:
            square = change.T @ (change * program.curvature[:, None])
            if square.count_nonzero() == np.count_nonzero(curvature := square.diagonal()):
                matrix, cost = (program.matrix @ change).tocsc(), program.cost @ change
                yield replace(program, matrix=matrix, cost=cost, curvature=curvature), y


def _row_weights(program: ConicProgram) -> Array | None:
    """Factors for linear rows that would drown the others, if there are any.

    Divided by its limit, ``rate >= 1e-17`` has huge coefficients. A variable's bound that is far
    too slack has a huge constant.
    """
    if max(np.abs(program.matrix.data).max(initial=0), program.offset.max(initial=0)) <= _LARGE**2:
        return None
    rows, _, values = program.entries
    sizes, weights = np.zeros(len(program.offset)), np.ones(len(program.offset))
    np.maximum.at(sizes, rows, np.abs(values))
    linear = program.cones.nonneg
    # Such a row fails at the origin, or holds for as long as its variables are positive.
    lower = (program.offset < 0) | (np.bincount(rows, values > 0, len(sizes)) == 0)
    sizes = np.maximum(np.where(lower, sizes / _LARGE**2, 0.0), program.offset / _LARGE)
    weights[linear] = 1 / np.maximum(sizes[linear], 1.0)
    return weights if (weights < 1).any() else None


def _substitution(program: ConicProgram, tolerated: float) -> scipy.sparse.csc_array | None:
    """``T`` for ``x = T y``, or ``None`` if no norm has a coefficient above ``tolerated``."""
    cones, matrix = program.cones, program.matrix
    if not len(cones.heads) or np.abs(matrix.data).max(initial=0.0) <= tolerated:
        return None
    tails = np.setdiff1d(np.arange(cones.soc.start, cones.soc.stop), cones.heads)
    # A cone that is centred far from the origin does not make its variables small.
    rows = scipy.sparse.csr_array(matrix)[tails[cones.norms(program.offset)[tails] < _LARGE]]
    rows.eliminate_zeros()
    if not rows.nnz or np.abs(rows.data).max() <= tolerated:
        return None
    # Variables that are limited one by one go first, since scaling them is exact.
    alone = abs(rows[np.flatnonzero(np.diff(rows.indptr) == 1)])
    lengths = np.sqrt((alone * alone).sum(axis=0))
    scaling = scipy.sparse.diags_array(1 / np.where(lengths > _LARGE, lengths, 1.0), format="csc")
    rows = rows @ scaling
    sizes = abs(rows).max(axis=1).toarray().ravel()
    if sizes.max() <= tolerated:
        return scaling
    return scipy.sparse.csc_array(scaling @ _whitening(rows[np.flatnonzero(sizes > _LARGE)]))


def _whitening(rows: scipy.sparse.csr_array) -> scipy.sparse.csc_array:
    """Right singular vectors of each connected block, shrunk until no gain exceeds one."""
    count = rows.shape[1]
    links = scipy.sparse.block_array([[None, rows.T], [rows, None]])
    labels = connected_components(links, directed=False)[1]
    groups = [
        (np.flatnonzero(labels[count:] == label), np.flatnonzero(labels[:count] == label))
        for label in np.unique(labels[count:])
    ]
    if sum(len(columns) ** 2 for _, columns in groups) > _MOST_DENSE:
        return scipy.sparse.eye_array(count, format="csc")
    blocks = []
    for some, columns in groups:
        _, gains, right = np.linalg.svd(rows[some][:, columns].toarray(), len(some) < len(columns))
        blocks.append(right.T / np.maximum(np.pad(gains, (0, len(right) - len(gains))), 1.0))
    touched = np.concatenate([columns for _, columns in groups])
    others = np.setdiff1d(np.arange(count), touched)
    order = np.argsort(np.append(touched, others))
    blocks.append(scipy.sparse.eye_array(len(others)))
    return scipy.sparse.csc_array(scipy.sparse.block_diag(blocks, format="csr")[order][:, order])
