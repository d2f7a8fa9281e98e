"""Look into cvxpy expressions: replace their variables, and read off affine maps as matrices."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm

from ..checks import Array
from ..numerics.linalg import adjoint, ratio
from .program import Posed
from .real_form import RealForm, value_of


def variables_of(nodes: Iterable[Any]) -> list[cp.Variable]:
    """Each variable of some expressions and constraints, once, in the order of appearance."""
    return list({v.id: v for node in nodes for v in node.variables()}.values())


def walk(node: Any) -> Iterator[Any]:
    """An expression or a constraint, and everything in it."""
    yield node
    for arg in node.args:
        yield from walk(arg)


def substitute(node: Any, values: Mapping[int, cp.Expression]) -> Any:
    """An expression or a constraint with other expressions in place of variables, given by id."""
    if isinstance(node, cp.Variable):
        return values.get(node.id, node)
    if not any(variable.id in values for variable in node.variables()):
        return node
    made = node.copy([substitute(arg, values) for arg in node.args])
    # The trace of a Hermitian variable is real, which cvxpy cannot tell of what takes its place.
    return (
        cp.real(made)
        if isinstance(node, cp.Expression) and node.is_real() > made.is_real()
        else made
    )


def rewritten(posed: Posed, change: Callable[[Any], Any]) -> Posed:
    """A problem with a change made to each of its expressions and constraints."""
    return Posed(
        change(posed.cost),
        [change(rule) for rule in posed.fixed],
        {
            name: [replace(row, constraint=change(row.constraint)) for row in rows]
            for name, rows in posed.groups.items()
        },
        {name: change(term) for name, term in posed.penalties.items()},
    )


def is_magnitude(node: cp.Expression) -> bool:
    """Whether this is a Euclidean norm or a modulus."""
    return isinstance(node, cp.abs) or (isinstance(node, Pnorm) and node.p == 2)


def is_sum_of_squares(node: cp.Expression) -> bool:
    """Whether this is ``cp.sum_squares``, perhaps over a constant."""
    return isinstance(node, cp.quad_over_lin) and not node.args[1].variables()


def exponent(node: cp.Expression) -> float | None:
    """``p``, if this is ``x ** p``."""
    return float(node.p.value) if isinstance(node, Power) else None


def without_forms(node: Any) -> Any:
    """The same, with each ``quad_form`` as a difference of two sums of squares."""
    if not any(isinstance(part, QuadForm) for part in walk(node)):
        return node
    if not isinstance(node, QuadForm) or node.args[1].variables():
        return node.copy([without_forms(arg) for arg in node.args])
    vector, matrix = node.args
    while isinstance(matrix, Wrap):
        matrix = matrix.args[0]
    weights = value_of(matrix)
    weights = weights.toarray() if scipy.sparse.issparse(weights) else np.atleast_2d(weights)
    values, vectors = np.linalg.eigh(weights)
    roots, column = adjoint(vectors * np.sqrt(np.abs(values))), cp.vec(vector, order="F")
    parts = [
        sign * cp.sum_squares(roots[kept] @ column)
        for sign in (1, -1)
        if (kept := sign * values > 1e-13 * np.abs(values).max()).any()
    ]
    return sum(parts[1:], parts[0]) if parts else cp.Constant(0.0)


class Coordinates:
    """Some variables as one real vector. Entries go column by column, real parts first."""

    def __init__(self, variables: Sequence[cp.Variable]) -> None:
        self.variables = list(variables)
        lengths = [v.size * (1 + v.is_complex()) for v in variables]
        ends = np.cumsum(lengths, dtype=int)
        self.size = int(sum(lengths))
        self.slices = [slice(end - n, end) for end, n in zip(ends, lengths, strict=True)]

    def split(self, vector: Any) -> dict[int, Any]:
        """Each variable's part of a NumPy or cvxpy vector, by id."""
        reshape: Any = cp.reshape if isinstance(vector, cp.Expression) else np.reshape
        parts = {}
        for variable, place in zip(self.variables, self.slices, strict=True):
            middle = place.start + variable.size
            part = reshape(vector[place.start : middle], variable.shape, order="F")
            if variable.is_complex():
                part = part + 1j * reshape(vector[middle : place.stop], variable.shape, order="F")
            parts[variable.id] = part
        return parts

    def matrices(self, expressions: Sequence[cp.Expression]) -> list[tuple[Any, Array]]:
        """A sparse ``A`` and ``b`` for each affine expression, whose entries are ``A z + b``.

        They are in the order of ``flatten``. Any other variable counts as zero.
        """
        if not expressions:
            return []
        vector, real = cp.Variable(self.size), RealForm()
        values = {v.id: cp.Constant(np.zeros(v.shape)) for v in variables_of(expressions)}
        values |= self.split(vector)
        rules, lengths = [], []
        for expression in expressions:
            moved = substitute(expression, values)
            parts = [cp.real(moved), cp.imag(moved)] if expression.is_complex() else [moved]
            for part in map(real, parts):
                flat = part if part.variables() else cp.Constant(np.real(value_of(part)))
                rules.append(cp.vec(flat, order="F"))
            lengths.append(len(parts) * expression.size)
        problem = cp.Problem(cp.Minimize(cp.sum(vector)), [cp.hstack([*rules, vector[:1]]) <= 0])
        data = problem.get_problem_data(cp.SCS, canon_backend=cp.SCIPY_CANON_BACKEND)[0]
        matrix, ends = scipy.sparse.csr_array(data["A"]), np.cumsum(lengths)
        matrix.eliminate_zeros()
        places = [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
        return [(matrix[place], -data["b"][place]) for place in places]


def flatten(value: Any, like: cp.Expression) -> Array:
    """An expression's value as real numbers, column by column, and real parts first."""
    flat = np.ravel(value, order="F")
    return np.concatenate([flat.real, flat.imag]) if like.is_complex() else flat.real


class Inverse:
    """Finds the values of the variables at which an affine expression is nearest to an array."""

    def __init__(self, expression: cp.Expression) -> None:
        self._expression, self._space = expression, Coordinates(expression.variables())
        if self._space.size:
            matrix, self._offset = self._space.matrices([expression])[0]
            self._scale = ratio(1.0, scipy.sparse.linalg.norm(matrix, axis=0))
            self._matrix = matrix @ scipy.sparse.diags_array(self._scale)

    def __call__(self, wanted: Array) -> dict[int, Array]:
        """The values by id."""
        if not self._space.size:
            return {}
        target = flatten(wanted, self._expression) - self._offset
        size = np.abs(target).max() or 1.0
        found = scipy.sparse.linalg.lsqr(self._matrix, target / size, atol=1e-14, btol=1e-14)[0]
        return self._space.split(size * self._scale * found)
