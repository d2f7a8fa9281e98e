"""Rewrite cvxpy expressions from the user's units into numbers of order one.

A solver's tolerances are absolute, so a limit of 1e-10 W is invisible to it. Dividing the finished
expression does not help: ``sum_squares(x) / 1e-10`` still gives the solver a cone of size 1e-10.
The divisor has to be pushed through each atom, by its degree of homogeneity, down to the constants.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Inequality

from ..numerics.linalg import psd_root
from .real_form import PRODUCTS, STACKS, RealForm, embed, filled, stack_parts, value_of, varies
from .uneven import ceilings, weighted, without_other_rows

_DEGREE_ONE = (
    *(AddExpression, *STACKS, Pnorm, GeoMean, cp.norm1, cp.norm_inf, cp.abs),
    *(cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest, cp.lambda_max, cp.sigma_max),
    cp.normNuc,
)
_ORDER_ONE = "_cvxprecode_order_one"


def order_one(variable: cp.Variable) -> cp.Variable:
    """Mark a variable as already of order one, so that its size is not guessed."""
    setattr(variable, _ORDER_ONE, True)
    return variable


def largest(value: Any) -> float:
    """The largest magnitude in a dense or sparse array."""
    sizes = np.abs(value.tocsr().data if scipy.sparse.issparse(value) else value)
    return float(np.max(sizes, initial=0.0))


def terms(expression: cp.Expression) -> list[cp.Expression]:
    """The summands of an expression."""
    return list(expression.args) if isinstance(expression, AddExpression) else [expression]


class Scaler:
    """Rewrites expressions over private variables of order one.

    Args:
        sizes: The expected size of each variable, by id: a number, or one for each entry. The
            default is 1.
        private: Whether to replace the variables. If not, all sizes must be 1.
        values: Values by id, for variables that are to be replaced by constants.
    """

    def __init__(
        self,
        sizes: Mapping[int, Any] | None = None,
        *,
        private: bool = True,
        values: Mapping[int, Any] | None = None,
    ) -> None:
        self._values = values or {}
        self.sizes = dict(sizes or {})
        self._private = private
        self._real = RealForm()
        self._divided: dict[tuple[int, float], tuple[cp.Expression, cp.Expression]] = {}
        self._twins: dict[int, cp.Variable] = {}
        self._magnitudes: dict[int, tuple[cp.Expression, float]] = {}

    def _twin(self, variable: cp.Variable) -> cp.Variable:
        """The variable that stands for ``variable / size`` in rewritten expressions."""
        if not self._private:
            return variable
        if variable.id not in self._twins:
            kept = {key: value for key, value in variable.attributes.items() if value}
            if "bounds" in kept:
                size = self.sizes.get(variable.id, 1.0)
                kept["bounds"] = [getattr(end, "value", end) / size for end in variable.bounds]
            self._twins[variable.id] = cp.Variable(variable.shape, variable.name(), **kept)
        return self._twins[variable.id]

    def value(self, variable: cp.Variable) -> Any:
        """A variable's solved value in the user's units; zero if the model never used it."""
        scaled = self._real.read(self._twin(variable))
        if scaled is None:
            return np.zeros(variable.shape)
        return scaled * self.sizes.get(variable.id, 1.0)

    def measured(self) -> dict[int, Any]:
        """The sizes that the variables turned out to have."""
        sizes = dict(self.sizes)
        for key, twin in self._twins.items():
            if (value := self._real.read(twin)) is not None:
                # What is below a solver's tolerance is noise, not a size.
                sizes[key] = sizes.get(key, 1.0) * max(largest(value), 1e-6)
        return sizes

    def guess_sizes(self, nodes: Iterable[Any]) -> None:
        """Size each unmarked variable so that it balances a term it is added or compared to."""
        nodes = list(nodes)
        unknown = {
            variable.id
            for node in nodes
            for variable in node.variables()
            if not hasattr(variable, _ORDER_ONE) and variable.id not in self.sizes
        }
        guessed, rules = set(unknown), list(nodes)
        while unknown and nodes:
            node = nodes.pop(0)
            nodes[:0] = node.args
            if not isinstance(node, AddExpression | cp.Constraint):
                continue
            open_ids = [{v.id for v in arg.variables()} & unknown for arg in node.args]
            pairs = list(zip(node.args, open_ids, strict=True))
            known = max((self.magnitude(arg) for arg, ids in pairs if not ids), default=0.0)
            for arg, ids in pairs:
                if known and len(ids & unknown) == 1 and (size := self._balance(arg, ids, known)):
                    self.sizes.update(dict.fromkeys(ids & unknown, size))
                    unknown -= ids
                    self._magnitudes.clear()

        if guessed:
            self._respect_ceilings(rules, guessed)

    def _respect_ceilings(self, nodes: list[Any], guessed: set[int]) -> None:
        """A variable that stands above something else is no larger than its own upper limits."""
        rules = [node.args for node in nodes if isinstance(node, Inequality)]
        for left, right in rules:
            ids = {variable.id for variable in left.variables()}
            alone = len(ids) == 1 and ids <= guessed and not varies(right) and not _mixes(left)
            limit = np.max(value_of(right)) if alone else 0.0
            if limit > 0 and (size := self._balance(left, ids, limit)):
                self.sizes.update({key: min(size, self.sizes.get(key, size)) for key in ids})
        above = {right.id for _, right in rules if isinstance(right, cp.Variable)} & guessed
        for key, most in ceilings(nodes).items():
            if key in above and (most > 0).any():
                size = np.minimum(self.sizes.get(key, 1.0), np.where(most > 0, most, np.inf))
                self.sizes[key] = size if size.max() > 10 * size.min() else float(size.max())
        self._magnitudes.clear()

    def _balance(self, term: cp.Expression, ids: set[int], wanted: float) -> float | None:
        """The size of some variables at which a term that grows with them has a wanted size."""
        small, large = (
            Scaler(self.sizes | dict.fromkeys(ids, size)).magnitude(term) for size in (1e-3, 1e3)
        )
        degree = np.log10(large / small) / 6 if small and large else 0.0
        if not any(np.isclose(degree, whole) for whole in (1, 2)):
            return None
        return float(1e-3 * (wanted / small) ** (1 / degree))

    def magnitude(self, expression: cp.Expression) -> float:
        """A rough size of an expression's entries, from its constants and variables."""
        if id(expression) not in self._magnitudes:
            self._magnitudes[id(expression)] = expression, self._magnitude(expression)
        return self._magnitudes[id(expression)][1]

    def _magnitude(self, node: cp.Expression) -> float:
        if isinstance(node, cp.Variable):
            return largest(self.sizes.get(node.id, 1.0))
        if not varies(node):
            return largest(value_of(node))
        sizes = [self.magnitude(arg) for arg in node.args]
        if isinstance(node, PRODUCTS):
            return sizes[0] * sizes[1]
        if isinstance(node, DivExpression):
            return sizes[0] / (sizes[1] or 1.0)
        if isinstance(node, cp.quad_over_lin):
            return sizes[0] ** 2 / (sizes[1] or 1.0)
        if isinstance(node, QuadForm):
            return sizes[0] ** 2 * sizes[1]
        if isinstance(node, Power):
            return sizes[0] ** float(node.p.value) if sizes[0] else 0.0
        if isinstance(node, cp.tr_inv):
            return 1 / (sizes[0] or 1.0)
        return max(sizes) if _has_degree_one(node) else 1.0

    def divide(self, node: cp.Expression, unit: float) -> cp.Expression:
        """An expression equal to the real ``node / unit``, whose atoms see numbers of order one."""
        scaled = self._divide(node, unit)
        return self._real(scaled) if self._private else scaled

    def divide_cost(self, node: cp.Expression, unit: float) -> cp.Expression:
        """``divide`` for an objective, where a variable's own square needs no copy of it."""
        parts = terms(self.divide(node, unit))
        for at, part in enumerate(parts):
            if isinstance(part, cp.quad_over_lin) and isinstance(part.args[0], cp.multiply):
                factor, inner = part.args[0].args
                if isinstance(factor, Promote) and isinstance(inner, cp.Variable):
                    parts[at] = value_of(factor) ** 2 * part.copy([inner, part.args[1]])
        return sum(parts[1:], parts[0])

    def _divide(self, node: cp.Expression, unit: float) -> cp.Expression:
        if (key := (id(node), unit)) not in self._divided:
            made = self._push_down(node, unit)
            # cvxpy knows that a Hermitian matrix has a real trace, but not that its multiple has.
            lost = made.is_complex() and node.is_real()
            self._divided[key] = node, cp.real(made) if lost else made
        return self._divided[key][1]

    def _push_down(self, node: cp.Expression, unit: float) -> cp.Expression:
        if isinstance(node, cp.Variable):
            if node.id in self._values:
                return _constant(np.asarray(self._values[node.id]) / unit, node.shape)
            if np.ndim(size := self.sizes.get(node.id, 1.0)):
                return cp.multiply(size / unit, self._twin(node))
            return _times(size / unit, self._twin(node))
        if not varies(node):
            return _constant(value_of(node) / unit, node.shape)
        args = node.args
        if isinstance(node, PRODUCTS) and not all(map(varies, args)):
            return self._product(node, unit)
        if isinstance(node, DivExpression) and not varies(args[1]):
            return self._product(cp.multiply(1 / value_of(args[1]), args[0]), unit)
        if isinstance(node, QuadForm) and not varies(args[1]):
            return self._quadratic_form(node, unit)
        if (powers := without_other_rows(node)) is not node:
            # The cones of the rows left out would cost nothing, and drift to infinity.
            return self._divide(powers, unit)
        if isinstance(node, cp.quad_over_lin):
            below = self.magnitude(args[1]) or 1.0
            above = stack_parts(self._divide(args[0], np.sqrt(unit * below)), node.axis)
            return node.copy([above, self._divide(args[1], below)])
        if isinstance(node, Pnorm) and node.p == 2:
            return node.copy([stack_parts(self._divide(args[0], unit), node.axis)])
        if isinstance(node, Power) and node.p.value:
            return node.copy([self._divide(args[0], unit ** (1 / float(node.p.value)))])
        if _has_degree_one(node):
            return node.copy([self._divide(arg, unit) for arg in args])
        if type(node) is cp.log and (size := self.magnitude(args[0])):
            return _times(1 / unit, cp.log(self._divide(args[0], size)) + np.log(size))
        if isinstance(node, cp.log_det | cp.tr_inv) and (size := self.magnitude(args[0])):
            return self._of_eigenvalues(node, size, unit)
        inner = [self._divide(arg, 1.0) if varies(arg) else arg for arg in args]
        return _times(1 / unit, node.copy(inner))

    def _of_eigenvalues(self, node: cp.Expression, size: float, unit: float) -> cp.Expression:
        """``log_det`` or ``tr_inv`` of a real matrix: an embedding has each eigenvalue twice."""
        matrix = self._divide(node.args[0], size)
        copies = 1 if matrix.is_real() else 2
        whole = node.copy([matrix if matrix.is_real() else embed(matrix)])
        if isinstance(node, cp.tr_inv):
            return _times(1 / (copies * size * unit), whole)
        return _times(1 / (copies * unit), whole) + matrix.shape[0] * np.log(size) / unit

    def _product(self, node: cp.Expression, unit: float) -> cp.Expression:
        side = 1 if varies(node.args[0]) else 0
        factor, other = value_of(node.args[side]), node.args[1 - side]
        if not (size := largest(factor)):
            return _constant(0.0, node.shape)  # a cone that costs nothing would drift to infinity
        uneven = isinstance(node, cp.multiply) and np.ndim(factor) and not other.is_affine()
        if (
            uneven
            and 0 < 10 * factor.min() < size
            and (inside := weighted(other, factor)) is not None
        ):
            return self._divide(inside, unit)
        # An affine factor is brought to order one; a cone is sized by what it must add up to.
        inner = (self.magnitude(other) or 1.0) if other.is_affine() else unit / size
        factor, rest = factor * (inner / unit), self._divide(other, inner)
        if isinstance(node, cp.multiply) and np.ndim(factor) == 0 and rest.shape == node.shape:
            return _times(factor, rest)
        constant = _constant(factor, node.args[side].shape)
        return node.copy([rest, constant] if side else [constant, rest])

    def _quadratic_form(self, node: QuadForm, unit: float) -> cp.Expression:
        """A sum of squares: cvxpy cannot tell that a singular complex matrix is semidefinite."""
        vector, matrix = node.args
        while isinstance(matrix, Wrap):
            matrix = matrix.args[0]
        weights = value_of(matrix)
        weights = weights.toarray() if scipy.sparse.issparse(weights) else np.atleast_2d(weights)
        values = np.linalg.eigvalsh(weights)
        for sign in (1, -1):
            if (sign * values).min() >= -1e-9 * np.abs(values).max():
                factor = psd_root(sign * weights) @ cp.vec(vector, order="F")
                return self._divide(sign * cp.sum_squares(factor), unit)
        return node.copy([self._divide(vector, np.sqrt(unit)), matrix])


def _mixes(node: cp.Expression) -> bool:
    """Whether it can be small for a large variable, as it sees only some of its directions."""
    if isinstance(node, cp.multiply):
        factors = [np.abs(value_of(arg)) for arg in node.args if not varies(arg)]
        partial = any(1e3 * factor.min() < factor.max() for factor in factors)
    elif isinstance(node, index | special_index):
        partial = node.size < node.args[0].size
    else:
        partial = isinstance(node, PRODUCTS)
    return partial or any(map(_mixes, node.args))


def _has_degree_one(node: cp.Expression) -> bool:
    return isinstance(node, _DEGREE_ONE) or (isinstance(node, AffAtom) and len(node.args) == 1)


def _times(factor: Any, expression: cp.Expression) -> cp.Expression:
    if np.iscomplexobj(factor) and expression.shape == (1, 1):
        # cvxpy would not promote the factor, and fails on asking if a scalar sum is Hermitian.
        return cp.multiply(_constant(factor, (1, 1)), expression)
    return expression if abs(factor - 1) < 1e-15 else _constant(factor, ()) * expression


def _constant(value: Any, shape: tuple[int, ...]) -> cp.Expression:
    value = filled(value, shape)
    if np.iscomplexobj(value) and largest(value.real) < 2e-5:
        # cvxpy would take this for purely imaginary, and drop its real part.
        return cp.Constant(value.real) + 1j * cp.Constant(value.imag)
    return cp.Constant(value)
