"""Complex cvxpy expressions in real variables, as an expert would stack them by hand.

cvxpy can do this itself, but once a problem has anything complex in it, each norm gets an extra
variable per entry, and ``sum_squares`` along an axis adds up the wrong entries. In real form a
model compiles and solves several times faster. What is not handled here is left to cvxpy.
"""

from functools import cached_property, reduce
from operator import add
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.pnorm import Pnorm

from ..errors import InputError
from ..numerics.linalg import real_embedding

PRODUCTS = (MulExpression, cp.kron, cp.conv, cp.convolve)
STACKS = (Hstack, Vstack, Concatenate)


def varies(node: cp.Expression) -> bool:
    """Whether an expression has a variable. It is far quicker than listing them."""
    return any(map(varies, node.args)) if isinstance(node, Atom) else bool(node.variables())


def stack_parts(expression: cp.Expression, axis: Any = None) -> cp.Expression:
    """A real expression with the same Euclidean norms along ``axis``."""
    if expression.is_real():
        return expression
    parts = [cp.real(expression), cp.imag(expression)]
    along = int(np.ravel(axis or 0)[0]) % max(expression.ndim, 1)
    if expression.ndim > 2:
        return cp.concatenate(parts, axis=along)
    return cp.vstack(parts) if expression.ndim == 2 and along == 0 else cp.hstack(parts)


def embed(matrix: cp.Expression) -> cp.Expression:
    """The real matrix that maps ``[Re x; Im x]`` as a complex expression maps ``x``."""
    real, imag = cp.real(matrix), cp.imag(matrix)
    return cp.bmat([[real, -imag], [imag, real]])


def value_of(constant: cp.Expression) -> Any:
    """The value of an expression without variables."""
    while isinstance(constant, Promote):
        constant = constant.args[0]
    if (value := constant.value) is None:
        raise InputError(f"The cvxpy Parameter in {constant} has no value. Give it one.")
    if scipy.sparse.issparse(value) and not getattr(value, "has_sorted_indices", True):
        # Its real and imaginary parts would share indices, which sorting either one scrambles.
        value = value.sorted_indices()
    if not np.isfinite(value.tocsr().data if scipy.sparse.issparse(value) else value).all():
        raise InputError("The model has a NaN or infinite constant. Give finite limits and data.")
    return value


def filled(value: Any, shape: tuple[int, ...]) -> Any:
    """A dense or sparse value, with a single number repeated to a shape."""
    return value if np.shape(value) == shape else np.broadcast_to(value, shape)


class _Pair:
    """A complex expression by its parts. ``None`` is zero."""

    def __init__(self, real: cp.Expression | None, imag: cp.Expression | None) -> None:
        self.parts = real, imag
        self.shape = next(part.shape for part in (real, imag) if part is not None)

    def full(self) -> list[cp.Expression]:
        return [cp.Constant(np.zeros(self.shape)) if part is None else part for part in self.parts]

    @cached_property
    def stacked(self) -> cp.Expression:
        """A matrix's real part above its imaginary part."""
        return cp.vstack(self.full())


class _Stacked(_Pair):
    """A complex matrix that is split only if some atom needs that."""

    def __init__(self, stacked: cp.Expression) -> None:
        self.stacked, self.shape = stacked, (stacked.shape[0] // 2, stacked.shape[1])

    @cached_property
    def parts(self) -> tuple[cp.Expression, cp.Expression]:  # type: ignore[override]
        return self.stacked[: self.shape[0]], self.stacked[self.shape[0] :]


class RealForm:
    """Rewrites real-valued expressions, with one real variable for each complex one."""

    def __init__(self) -> None:
        self._variables: dict[int, cp.Variable] = {}
        self._pairs: dict[int, tuple[cp.Expression, _Pair]] = {}

    def read(self, variable: cp.Variable) -> Any:
        """A variable's value after a solve of rewritten expressions."""
        stacked = self._variables.get(variable.id)
        if stacked is None or stacked.value is None:
            return variable.value
        if (kind := _kind(variable)) != "complex":
            return np.dot([1, 1j], np.stack(_hermitian_parts(kind, stacked.value), axis=1))
        real, imag = np.split(stacked.value, 2)
        return (real + 1j * imag).reshape(variable.shape, order="F")

    def __call__(self, node: cp.Expression) -> cp.Expression:
        """An equal expression in real variables."""
        args = node.args
        if not args or not varies(node):
            return node
        if isinstance(node, cp.real | cp.imag):
            return self._pair(args[0]).full()[isinstance(node, cp.imag)]
        if isinstance(node, AffAtom) and len(args) == 1 and args[0].is_complex():
            return node.copy([self._pair(args[0]).full()[0]])  # a Hermitian matrix's trace, say
        if isinstance(node, Vstack) and [type(arg) for arg in args] == [cp.real, cp.imag]:
            whole = args[0].args[0]
            if whole is args[1].args[0] and whole.ndim == 2:
                return self._pair(whole).stacked
        if isinstance(node, cp.abs | cp.norm1 | cp.norm_inf | Pnorm) and args[0].is_complex():
            rows = [cp.vec(part, order="F") for part in self._pair(args[0]).full()]
            sizes = cp.reshape(cp.pnorm(cp.vstack(rows), 2, axis=0), args[0].shape, order="F")
            return sizes if isinstance(node, cp.abs) else node.copy([sizes])
        return self._copy(node)

    def _copy(self, node: cp.Expression) -> cp.Expression:
        args = [self._joined(arg) if arg.is_complex() else self(arg) for arg in node.args]
        same = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if same else node.copy(args)

    def _joined(self, node: cp.Expression) -> cp.Expression:
        if not varies(node):
            return node
        real, imag = self._pair(node).full()
        return real + 1j * imag

    def _pair(self, node: cp.Expression) -> _Pair:
        if id(node) not in self._pairs:
            self._pairs[id(node)] = node, self._split(node)
        return self._pairs[id(node)][1]

    def _split(self, node: cp.Expression) -> _Pair:
        args = node.args
        if not varies(node):
            value = filled(value_of(node), node.shape)
            imag = cp.Constant(value.imag) if np.iscomplexobj(value) else None
            return _Pair(cp.Constant(value.real), imag)
        if node.is_real():
            return _Pair(self(node), None)
        if isinstance(node, cp.Variable) and (kind := _kind(node)):
            return self._variable(node) if kind == "complex" else self._hermitian(node, kind)
        if isinstance(node, Wrap):
            return self._pair(args[0])
        if isinstance(node, cp.conj):
            real, imag = self._pair(args[0]).parts
            return _Pair(real, None if imag is None else -imag)
        if isinstance(node, AddExpression):
            return self._sum(node)
        if isinstance(node, PRODUCTS) and not all(map(varies, args)):
            return self._product(node)
        if isinstance(node, STACKS):
            columns = zip(*(self._pair(arg).full() for arg in args), strict=True)
            return _Pair(*(node.copy(list(column)) for column in columns))
        if isinstance(node, AffAtom) and len(args) == 1:
            parts = self._pair(args[0]).parts
            return _Pair(*(None if part is None else node.copy([part]) for part in parts))
        whole = self._copy(node) if args else node
        return _Pair(cp.real(whole), cp.imag(whole))

    def _variable(self, node: cp.Variable) -> _Pair:
        columns = node.shape[1] if node.ndim == 2 else 1
        shape = (2 * node.size // columns, columns)
        pair = _Stacked(self._variables.setdefault(node.id, cp.Variable(shape, node.name())))
        if node.ndim == 2:
            return pair
        return _Pair(*(cp.reshape(part, node.shape, order="F") for part in pair.parts))

    def _hermitian(self, node: cp.Variable, kind: str) -> _Pair:
        rows = node.shape[0] * (1 if kind == "hermitian" else 2)
        real = cp.Variable((rows, rows), node.name(), PSD=kind != "hermitian")
        return _Pair(*_hermitian_parts(kind, self._variables.setdefault(node.id, real)))

    def _sum(self, node: cp.Expression) -> _Pair:
        moving = [self._pair(arg) for arg in node.args if varies(arg)]
        fixed = [value_of(arg) for arg in node.args if not varies(arg)]
        if all(isinstance(pair, _Stacked) and pair.shape == node.shape for pair in moving):
            total = reduce(add, (pair.stacked for pair in moving))
            if fixed:
                offset = np.asarray(sum(fixed, np.zeros(node.shape)))
                total = total + np.vstack([offset.real, offset.imag])
            return _Stacked(total)
        columns = zip(*(self._pair(arg).parts for arg in node.args), strict=True)
        return _Pair(*(_total(column, node.shape) for column in columns))

    def _product(self, node: cp.Expression) -> _Pair:
        left, right = node.args
        if not varies(left) and right.ndim == 2 and node.ndim == 2:
            value, pair = value_of(left), self._pair(right)
            if isinstance(node, cp.multiply):
                if np.ndim(value) == 0 and np.isrealobj(value) and isinstance(pair, _Stacked):
                    return _Stacked(value * pair.stacked)
            elif isinstance(node, MulExpression) and isinstance(pair, _Stacked):
                if scipy.sparse.issparse(value):
                    blocks = [[value.real, -value.imag], [value.imag, value.real]]
                    embedded = scipy.sparse.block_array(blocks, format="csc")
                    embedded.eliminate_zeros()
                    return _Stacked(embedded @ pair.stacked)
                return _Stacked(real_embedding(value) @ pair.stacked)

        def times(first: cp.Expression | None, second: cp.Expression | None) -> Any:
            absent = any(part is None or _is_zero(part) for part in (first, second))
            return None if absent else node.copy([first, second])

        (a, b), (c, d) = self._pair(left).parts, self._pair(right).parts
        minus = times(b, d)
        real = _total([times(a, c), None if minus is None else -minus], node.shape)
        imag = _total([times(a, d), times(b, c)], node.shape)
        return _Pair(cp.Constant(np.zeros(node.shape)) if real is None else real, imag)


def _kind(variable: cp.Variable) -> str | None:
    """What sort of complex variable this is, or ``None`` for one that is left to cvxpy."""
    given = {name for name, value in variable.attributes.items() if value}
    if given == {"complex"}:
        return "complex"
    shape = given - {"complex", "hermitian"}
    if variable.ndim != 2 or shape == given or shape not in (set(), {"PSD"}, {"NSD"}):
        return None
    return shape.pop() if shape else "hermitian"


def _hermitian_parts(kind: str | None, real: Any) -> tuple[Any, Any]:
    """A Hermitian matrix's parts, from any real matrix or a semidefinite one of twice its size."""
    if kind == "hermitian":
        return (real + real.T) / 2, (real - real.T) / 2
    n, signed = real.shape[0] // 2, real if kind == "PSD" else -real
    return signed[:n, :n] + signed[n:, n:], signed[n:, :n] - signed[:n, n:]


def _is_zero(part: cp.Expression) -> bool:
    return isinstance(part, cp.Constant) and part.is_zero()


def _total(parts: Any, shape: tuple[int, ...]) -> cp.Expression | None:
    if not (present := [part for part in parts if part is not None]):
        return None
    total = reduce(add, present)
    return total if total.shape == shape else total + np.zeros(shape)
