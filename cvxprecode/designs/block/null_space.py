"""A cvxpy variable for the signals that do not reach some receivers."""

import cvxpy as cp
import numpy as np
import scipy.sparse

from ...checks import Array
from ...numerics.banded import NullSpace
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import adjoint, row_space, significant, unit_rows
from ...solving.formulation import variable

_WEAK = 1e-4  # below this singular value, a solver's tolerance on the equalities shows
_ROUNDING = 1e-13  # the norm of a row of an orthonormal basis


class NullSignal:
    """A signal ``(samples * tx, columns)`` in the null space of a channel ``(taps, rx, tx)``.

    With few receivers the equalities are far sparser than a basis of their null space, and the
    variable is the signal itself. Otherwise, and where the equalities are ill conditioned, it is
    the coordinates on an orthonormal basis.

    Attributes:
        free: The variable. Its norm is the signal's.
        signal: The signal.
        rules: The constraints that the variable needs.
    """

    def __init__(self, channel: Array, samples: int, columns: int, size: float) -> None:
        taps, _, tx = channel.shape
        self._samples, self._space = samples, NullSpace(channel, samples)
        # Mixing receivers keeps the null space and the band, and tells near twins apart.
        rows = channel.swapaxes(0, 1).reshape(-1, taps * tx)
        self._nulled = row_space(rows) if len(rows) else rows
        equalities = np.zeros((0, samples * tx))
        if len(self._nulled):
            mixed = self._nulled.reshape(-1, taps, tx).swapaxes(0, 1)
            equalities = _without_rounding(convolution_matrix(mixed, samples))
            equalities = unit_rows(equalities[equalities.any(axis=1)])
        self._basis = None
        self.rules: list[cp.Constraint] = []
        sparse = np.count_nonzero(equalities) < samples * tx * self._space.size / 2
        if sparse and _well_conditioned(equalities):
            self.signal = self.free = variable(
                (samples * tx, columns), size, name="precoder", complex=True
            )
            if len(equalities):
                self.rules.append(scipy.sparse.csr_array(equalities) @ self.free == 0)
        else:
            # An empty null space gets one column of zeros, since a variable cannot be empty.
            identity = np.eye(self._space.size, max(self._space.size, 1))
            self._basis = self._space.expand(identity).reshape(samples * tx, -1)
            # On a row of rounding errors, a user's limit of zero would cost a degree of freedom.
            self._basis[np.linalg.norm(self._basis, axis=1) < _ROUNDING] = 0
            self.free = variable((identity.shape[1], columns), size, name="precoder", complex=True)
            self.signal = self._basis @ self.free

    def received(self, taps: Array, rows: slice) -> cp.Expression:
        """Some of the samples that another receiver, of channel ``(taps, tx)``, gets."""
        # The part of its channel that those receivers share contributes nothing.
        own = taps.ravel() - taps.ravel() @ adjoint(self._nulled) @ self._nulled
        matrix = convolution_matrix(own.reshape(len(taps), 1, -1), self._samples)[rows]
        if self._basis is None:
            return scipy.sparse.csr_array(matrix) @ self.free
        return (matrix @ self._basis) @ self.free

    def value(self) -> Array:
        """The solved signal ``(samples, tx, columns)``, with the solver's leakage removed."""
        solved = np.asarray(self.free.value)
        if self._basis is None:
            solved = self._space.coordinates(solved.reshape(self._samples, -1, solved.shape[1]))
        return self._space.expand(solved[: self._space.size])


def _without_rounding(matrix: Array) -> Array:
    return np.where(np.abs(matrix) > 1e-15, matrix, 0)


def _well_conditioned(matrix: Array) -> bool:
    singular = np.linalg.svd(matrix, compute_uv=False)
    return bool((singular[significant(singular, max(matrix.shape))] > _WEAK).all())
