"""A change of variables for a conic program in which some limits are far tighter than others.

A limit of 1e-20 W on one antenna, or on what reaches one receiver, gives a cone whose rows are of
size 1e10. Shrinking the directions that those rows see brings them back to order one. The
multipliers stay as they are, and the bound is proved on the program as it was.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..checks import Array
from .cones import ConicProgram

_LARGE = 1e2  # an entry from which a row is treated
_MOST_DENSE = 4e6  # entries of the dense blocks together


def row_weights(program: ConicProgram) -> Array | None:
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


def substitution(program: ConicProgram, tolerated: float) -> scipy.sparse.csc_array | None:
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
