"""The semidefinite relaxation of a problem whose non-convex parts are quadratic.

Each ``x xᴴ`` is replaced by a positive semidefinite matrix, in which every power is linear. The
condition that this matrix has rank one is dropped, so the optimum is a bound on the problem's.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.constraints import Equality, Inequality

from ..checks import Array
from ..errors import SolverError
from ..numerics.widely import complex_covariance
from .blocks import Block, Terms, find_blocks
from .expressions import Coordinates, rewritten, substitute, variables_of, without_forms
from .formulation import Outer, Row
from .program import Posed
from .rounding import rank_one_points
from .rows import with_interior
from .scaling import Scaler
from .squares import Squarer, has_norm, squared_arguments
from .violations import comparison

_MATRICES = ("symmetric", "hermitian", "PSD", "NSD", "diag", "imag", "sparsity")


class Lifting:
    """A problem's semidefinite relaxation, and the way back from its solution.

    Args:
        outers: The variables that stand for ``W Wᴴ``.

    Attributes:
        squared: Whether the relaxation's cost is the square of the problem's.
        blocks: Its matrices.

    Raises:
        SolverError: The cost has no convex relaxation.
    """

    def __init__(self, posed: Posed, outers: Sequence[Outer] = ()) -> None:
        posed = rewritten(posed, lambda node: without_forms(_standard(_without_zeros(node))))
        self._outers = list(outers)
        lifted, liftable = _choose_variables(posed, outers)
        squarer, equalities = Squarer(lifted, liftable), list[cp.Expression]()

        def relax(rows: Sequence[Row]) -> list[Row]:
            solved = [_is_solvable(row.constraint, lifted) for row in rows]
            equalities.extend(r.constraint.expr for r, s in zip(rows, solved, strict=True) if s)
            return [m for r, s in zip(rows, solved, strict=True) if not s for m in squarer.rows(r)]

        fixed = [row.constraint for row in relax([*map(Row, posed.fixed)])]
        groups = {name: relax(rows) for name, rows in posed.groups.items()}
        cost, self.squared = _relaxed_cost(posed, squarer)
        self._draft = Posed(cost, fixed, groups)
        used = {v.id for v in variables_of(self._draft.nodes())}
        self._squares = [one for one in squarer.squares if one.symbol.id in used]
        inner = [one.inner for one in self._squares] + [outer.factor for outer in outers]
        self.space = space = Coordinates(variables_of([*inner, *equalities]))
        self._draft.fixed += [rule for one in space.variables for rule in one.domain]

        self._terms, solved = self._read_terms(inner, equalities)
        linear, sizes = np.zeros(space.size, bool), np.ones(space.size)
        scaler = Scaler()
        scaler.guess_sizes(posed.nodes())
        guesses = {
            one.id: np.sqrt(scaler.sizes[outer.matrix.id])
            for outer in outers
            for one in outer.factor.variables()
            if outer.matrix.id in scaler.sizes and outer.given
        }
        for one, place in zip(space.variables, space.slices, strict=True):
            linear[place] = one.id in used or bool(one.domain)
            sizes[place] = (guesses | scaler.sizes).get(one.id, 1.0)
        self.blocks = find_blocks(space, self._terms, solved, linear, sizes) if space.size else []

    def posed(self) -> Posed:
        """The relaxation, in the blocks' matrices."""
        if not self.blocks:
            return self._draft
        count = len(self._squares)
        pairs = zip(self._squares, self._terms[:count], strict=True)
        values = {one.symbol.id: self._sums(terms, one.symbol) for one, terms in pairs}
        for outer, terms in zip(self._outers, self._terms[count:], strict=True):
            values[outer.matrix.id] = self._product(terms, outer)
        values |= self.space.split(self._vector())
        posed = rewritten(self._draft, lambda node: substitute(node, values))
        posed.fixed += [block.matrix[-1, -1] == 1 for block in self.blocks if block.bordered]
        return _flattened(posed, Coordinates([block.matrix for block in self.blocks]))

    def resize(self) -> None:
        """Change to coordinates in which the solution just found is of order one."""
        self.blocks = [block.resized() for block in self.blocks]

    def points(self, solved: Posed, count: int) -> Iterator[dict[int, Array]]:
        """Values of the lifted variables, by id, from the solved relaxation. The best is first."""
        for point in rank_one_points(solved, self.blocks, count) if self.blocks else [[]]:
            vector = np.zeros(self.space.size)
            for block, part in zip(self.blocks, point, strict=True):
                vector[block.places] = block.origin + block.basis @ part
            yield self.space.split(vector)

    def _read_terms(
        self, inner: list[cp.Expression], equalities: list[cp.Expression]
    ) -> tuple[list[Terms], tuple[Any, Array]]:
        """The squares, the factors and the equalities as matrices."""
        maps, count = self.space.matrices([*inner, *equalities]), len(self._squares)
        terms = [
            Terms(matrix, offset, np.resize(one.outputs, len(offset)), one.rewarded)
            for one, (matrix, offset) in zip(self._squares, maps[:count], strict=True)
        ]
        for outer, (matrix, offset) in zip(self._outers, maps[count : len(inner)], strict=True):
            columns = np.resize(np.arange(outer.factor.size) // outer.factor.shape[0], len(offset))
            terms.append(Terms(matrix, offset, columns, rewarded=True, joint=True))
        rest = [(scipy.sparse.csr_array((0, self.space.size)), np.zeros(0)), *maps[len(inner) :]]
        matrices, offsets = zip(*rest, strict=True)
        return terms, (scipy.sparse.vstack(matrices, format="csr"), np.concatenate(offsets))

    def _sums(self, terms: Terms, symbol: cp.Variable) -> cp.Expression:
        """Sums of squares, as linear functions of the matrices."""
        still = np.diff(terms.matrix.indptr) == 0
        constant = np.bincount(terms.outputs[still], terms.offset[still] ** 2, symbol.size)
        total: Any = None
        for block in self.blocks:
            rows, offset, outputs = terms.within(block.places)
            if len(rows):
                seen = block.seen(rows, offset)
                forms = scipy.sparse.lil_array((symbol.size, block.side**2))
                for output in np.unique(outputs):
                    forms[output] = (seen[outputs == output].T @ seen[outputs == output]).ravel()
                part = forms.tocsc() @ cp.vec(block.matrix, order="F")
                total = part if total is None else total + part
        constant = cp.Constant(constant.reshape(symbol.shape, order="F"))
        return constant if total is None else cp.reshape(total, symbol.shape, order="F") + constant

    def _product(self, terms: Terms, outer: Outer) -> cp.Expression:
        """``W Wᴴ``, as a linear function of the matrices."""
        parts = []
        for column in (terms.outputs == column for column in range(outer.factor.shape[1])):
            rows, offset = terms.matrix[np.flatnonzero(column)].toarray(), terms.offset[column]
            blocks = [block for block in self.blocks if rows[:, block.places].any()]
            for block in blocks:  # there is one at the most
                seen = block.seen(rows[:, block.places], offset)
                parts.append(seen @ block.matrix @ seen.T)
            if not blocks:
                parts.append(cp.Constant(np.outer(offset, offset)))
        total = sum(parts[1:], parts[0])
        return complex_covariance(total) if outer.factor.is_complex() else total

    def _vector(self) -> cp.Expression:
        """``z``. A block without a border is never asked for it."""
        order = np.argsort(np.concatenate([block.places for block in self.blocks]))
        return cp.hstack([_entries(block) for block in self.blocks])[order]


def _entries(block: Block) -> Any:
    if not block.bordered or not block.basis.size:
        return block.origin
    return block.origin + block.basis @ block.matrix[:-1, -1]


def _standard(node: Any) -> Any:
    return with_interior(comparison(node)) if isinstance(node, cp.Constraint) else node


def _without_zeros(node: Any) -> Any:
    """A square with a weight of zero counts as affine in cvxpy, so it would escape the lifting."""
    if isinstance(node, cp.Expression) and node.args and node.is_zero():
        return cp.Constant(np.zeros(node.shape))
    args = [*map(_without_zeros, node.args)]
    return node if all(map(operator.is_, args, node.args)) else node.copy(args)


def _choose_variables(posed: Posed, outers: Sequence[Outer]) -> tuple[set[int], set[int]]:
    """The ids of the variables that have to be lifted, and of those that can be."""
    nodes, factors = posed.nodes(), [outer.factor for outer in outers]
    liftable = {
        one.id
        for one in variables_of([*nodes, *factors])
        if not any(one.attributes[kind] for kind in _MATRICES)
    } - {outer.matrix.id for outer in outers}
    bent = [n for n in nodes if not (n.is_dcp() if isinstance(n, cp.Constraint) else n.is_convex())]
    seeds = [*factors, *(arg for node in bent for arg in squared_arguments(node))]
    # A norm is compared with an affine side by their squares.
    compared = [n for n in bent if isinstance(n, Inequality) and any(map(has_norm, n.args))]
    seeds += [side for rule in compared for side in rule.args if side.is_affine()]
    lifted = {one.id for one in variables_of(seeds)} & liftable
    together = [{v.id for v in arg.variables()} for n in nodes for arg in squared_arguments(n)]
    # A variable that limits a norm gets squared with it, and its other squares have to follow.
    squared = set[int]().union(*together)
    cones = [n for n in nodes if isinstance(n, Inequality) and any(map(has_norm, n.args))]
    together += [{v.id for v in rule.variables()} & squared for rule in cones]
    while more := [ids for ids in together if ids & lifted and lifted < lifted | ids <= liftable]:
        lifted = lifted.union(*more)
    return lifted, liftable


def _is_solvable(rule: cp.Constraint, lifted: set[int]) -> bool:
    """Whether this is a linear equation in the lifted variables alone."""
    ids = {one.id for one in rule.variables()}
    return isinstance(rule, Equality) and rule.is_dcp() and bool(ids) and ids <= lifted


def _relaxed_cost(posed: Posed, squarer: Squarer) -> tuple[cp.Expression, bool]:
    """The cost with its penalties, and whether it had to be squared, as a lone norm has."""
    total = sum(posed.penalties.values(), posed.cost)
    square = squarer.squared(total, 1) if total.is_nonneg() and squarer.has_norm(total) else None
    if square is not None and square.is_convex():
        return square, True
    if not (cost := squarer.term(total, 1)).is_convex():
        raise SolverError("The objective has no convex relaxation.")
    return cost, False


def _flattened(posed: Posed, space: Coordinates) -> Posed:
    """Each linear constraint on the matrices as ``A z <= b``, which shows the scaling its limit."""
    ids = {one.id for one in space.variables}
    rules = [
        row.constraint
        for rows in ([*map(Row, posed.fixed)], *posed.groups.values())
        for row in rows
        if isinstance(row.constraint, Inequality)
        and row.constraint.expr.is_affine()
        and {one.id for one in row.constraint.variables()} <= ids
    ]
    vector = cp.hstack([cp.vec(one, order="F") for one in space.variables])
    maps = space.matrices([rule.expr for rule in rules])
    flat = {id(r): matrix @ vector <= -b for r, (matrix, b) in zip(rules, maps, strict=True)}
    return rewritten(posed, lambda node: flat.get(id(node), node))
