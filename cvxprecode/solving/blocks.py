"""The matrices of a semidefinite relaxation, kept as small as the problem allows.

The lifted variables form one real vector ``z``. Entries that never meet in a squared term need no
common matrix, so as a rule each stream gets a block of its own. Within a block, the equalities are
solved, ``z = origin + basis @ y``, and directions that can only waste power are left out. The
block's variable then stands for ``y yᵀ``, or for ``[y; 1] [y; 1]ᵀ`` where ``y`` itself is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.csgraph

from ..checks import Array
from ..errors import SolverError
from ..numerics.linalg import null_space, real_embedding, row_space, unit_rows
from ..numerics.widely import complex_covariance, complex_rows
from .expressions import Coordinates
from .formulation import variable

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Terms:
    """The entries ``matrix @ z + offset``, whose squares add up to the given ``outputs``.

    Attributes:
        rewarded: Whether a larger sum can ever be of use.
        joint: Whether the products of each output's entries are needed too, and not only squares.
    """

    matrix: Any
    offset: Array
    outputs: Array
    rewarded: bool
    joint: bool = False

    @property
    def links(self) -> Any:
        """Sparse rows, each of which marks entries of ``z`` that must share a block."""
        marks, count = self.matrix.astype(bool), len(self.outputs)
        if not self.joint:
            return marks
        return scipy.sparse.csr_array((np.ones(count, bool), (self.outputs, range(count)))) @ marks

    def within(self, places: Array) -> tuple[Array, Array, Array]:
        """The dense rows, offsets and outputs of the entries that depend on some of ``z``."""
        part = self.matrix[:, places]
        used = np.diff(part.indptr) > 0
        used = np.flatnonzero(np.isin(self.outputs, self.outputs[used]) if self.joint else used)
        return part[used].toarray(), self.offset[used], self.outputs[used]


@dataclass(frozen=True)
class Block:
    """Some entries of ``z``, as ``origin + basis @ y``.

    Attributes:
        places: Which entries.
        bordered: Whether the matrix has ``y`` and a one as its last column.
        paired: Whether ``y`` holds the real and then the imaginary parts of a complex vector.
    """

    places: Array
    origin: Array
    basis: Array
    bordered: bool
    paired: bool

    @property
    def side(self) -> int:
        """The number of rows of the matrix."""
        return int(self.basis.shape[1] + self.bordered)

    @cached_property
    def matrix(self) -> cp.Variable:
        """The variable. A free real matrix is solved more accurately than a complex one."""
        return variable((self.side, self.side), name="lifted", PSD=True)

    def seen(self, rows: Array, offset: Array) -> Array:
        """The map from ``y``, or from ``[y; 1]``, to ``rows @ z + offset``."""
        moving = rows @ self.basis
        return np.column_stack([moving, rows @ self.origin + offset]) if self.bordered else moving

    def resized(self) -> "Block":
        """The same block on a basis in which the solved matrix is near the identity."""
        count = self.basis.shape[1]
        moments = self.matrix.value[:count, :count]
        if self.paired:
            moments = real_embedding(complex_covariance(moments))
        # A solver that was stopped leaves negative eigenvalues. A direction that they removed from
        # the basis would restrict the relaxation, whose bound would then be false.
        values, vectors = np.linalg.eigh(moments)
        values = np.abs(values)
        roots = np.sqrt(values + 1e-3 * max(values.sum(), 1e-6))
        return replace(self, basis=self.basis @ (vectors * roots) @ vectors.T)


def find_blocks(
    space: Coordinates,
    terms: Sequence[Terms],
    equalities: tuple[Any, Array],
    linear: Array,
    sizes: Array,
) -> list[Block]:
    """Split the entries into blocks.

    Args:
        equalities: ``A`` and ``b`` of ``A z + b = 0``.
        linear: Which entries are also used outside the squared terms.
        sizes: Each entry's expected size.
    """
    twins = np.arange(space.size)
    for one, place in zip(space.variables, space.slices, strict=True):
        twins[place] = np.roll(twins[place], one.size * one.is_complex())
    fixed, blocks = Terms(*equalities, np.zeros(len(equalities[1])), rewarded=False), []
    links = scipy.sparse.vstack([term.links for term in (fixed, *terms)])
    graph = links.T @ links + scipy.sparse.eye_array(space.size, format="csr", dtype=bool)[twins]
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    for places in (np.flatnonzero(labels == label) for label in range(count)):
        if paired := bool((twins[places] != places).all()):
            first = places[places < twins[places]]
            places = np.concatenate([first, twins[first]])
        origin, basis = _solutions(*fixed.within(places)[:2])
        parts = [(*term.within(places), term.rewarded) for term in terms]
        pulls = [rows @ origin + offset for rows, offset, _, _ in parts]
        if not linear[places].any():
            basis = _useful(basis, parts, pulls)
        if paired and 0 < basis.shape[1] < len(places):
            spanned = scipy.linalg.orth(complex_rows(basis), 1e-9)
            paired = 2 * spanned.shape[1] == basis.shape[1]
            basis = real_embedding(spanned) if paired else basis
        bordered = linear[places].any() or any(map(np.any, [origin, *pulls])) or not basis.size
        size = sizes[places].max()
        blocks.append(
            Block(places, origin, size * basis, bool(bordered), paired and basis.size > 0)
        )
    return blocks


def _solutions(rows: Array, offset: Array) -> tuple[Array, Array]:
    """One solution of ``rows @ z + offset = 0``, and orthonormal directions to the others."""
    lengths = np.linalg.norm(rows, axis=1)
    rows, wanted = rows / lengths[:, None], -offset / lengths
    origin = scipy.linalg.lstsq(rows, wanted)[0] if wanted.any() else np.zeros(rows.shape[1])
    if np.linalg.norm(rows @ origin - wanted) > 1e-9 * np.linalg.norm(wanted):
        raise SolverError("The equalities have no solution.")
    return origin, null_space(rows)


def _useful(basis: Array, parts: Sequence[tuple[Any, ...]], pulls: Sequence[Array]) -> Array:
    """The part of a basis that holds an optimum.

    It starts from the directions that some term rewards, and grows until every term maps it into
    itself. A component outside it then only adds to terms that should be small.
    """
    seeds, maps = [np.zeros((0, basis.shape[1]))], []
    for (rows, _, outputs, rewarded), pull in zip(parts, pulls, strict=True):
        seen = rows @ basis
        for mine in (outputs == output for output in np.unique(outputs)):
            if rewarded:
                seeds.append(seen[mine])
            elif length := np.linalg.norm(seen[mine]):
                seeds.append((pull[mine] @ seen[mine])[None])
                maps.append(seen[mine] / length)
    stacked = np.vstack(seeds)
    span = fresh = row_space(stacked) if stacked.any() else stacked[:0]
    while len(fresh) and len(span) < basis.shape[1]:
        before = len(span)
        for one in maps:
            reached = fresh @ one.T @ one
            for _ in range(2):
                reached = reached - reached @ span.T @ span
            _, singular, right = np.linalg.svd(reached, full_matrices=False)
            new = right[singular > _ROUNDING / len(one)]
            span = np.vstack([span, unit_rows(new - new @ span.T @ span)])
        fresh = span[before:]
    return basis if len(span) >= basis.shape[1] else basis @ span.T
