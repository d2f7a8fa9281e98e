"""The beams of least power under quadratic constraints that need not be convex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.optimize

from ..checks import Array
from .linalg import adjoint, energy, ratio, unit_rows

_FEASIBLE = 1e-8
_ACTIVE = 1e-5


@dataclass(frozen=True)
class LeastNorm:
    """Minimise ``‖W‖²`` subject to ``Σ factors[i, r, g] |rows[r] w_g|² >= floors[i]``.

    Attributes:
        floors: 1 or -1 for each constraint: it is a floor, or an upper limit with its sign changed.
        axes: ``(columns, tx, size)``. Column ``g`` is ``axes[g] @ z``, with ``z`` of order one.
    """

    rows: Array
    factors: Array
    floors: Array
    axes: Array

    def search(self, start: Array) -> Array | None:
        """A local optimum by sequential quadratic programming, or ``None`` if it is not feasible.

        The start need not be feasible. Points are arrays ``(columns, size)`` of the ``z``.
        """
        sizes = self._sizes(start)
        unit = energy(self.beams(start))

        def point(x: Array) -> Array:
            return x.view(complex).reshape(start.shape)

        def cost(x: Array) -> tuple[float, Array]:
            slope = self._cost_slope(point(x)) / unit
            return float(slope @ x) / 2, slope

        rules = {
            "type": "ineq",
            "fun": lambda x: self.margins(point(x)) / sizes,
            "jac": lambda x: self._slopes(point(x)) / sizes[:, None],
        }
        with np.errstate(all="ignore"):
            found = scipy.optimize.minimize(
                cost,
                np.ascontiguousarray(start).ravel().view(float),
                jac=True,
                method="SLSQP",
                constraints=rules,
                options={"ftol": 1e-11, "maxiter": 400},
            )
            end = point(found.x.copy())
            return end if (self.margins(end) >= -_FEASIBLE * self._sizes(end)).all() else None

    def beams(self, point: Array) -> Array:
        """``W``."""
        return (self.axes @ point[..., None])[..., 0].T

    def margins(self, point: Array) -> Array:
        """By how much each constraint is met."""
        return np.einsum("irg,gr->i", self.factors, self._powers(point)) - self.floors

    def multipliers(self, point: Array) -> Array:
        """At a local optimum: the power saved per unit by which each floor is lowered."""
        each, sizes = np.zeros(len(self.floors)), self._sizes(point)
        if (tight := self.margins(point) <= _ACTIVE * sizes).any():
            slopes = self._slopes(point)[tight] / sizes[tight, None]
            each[tight] = scipy.optimize.nnls(slopes.T, self._cost_slope(point))[0] / sizes[tight]
        return each

    def scaled(self, point: Array) -> Array:
        """With each column as long as its own floors need, if there were no interference."""
        gains = np.einsum("irg,gr->ig", np.maximum(self.factors, 0.0), self._powers(point))
        return point * np.sqrt(ratio(1.0, gains).max(axis=0))[:, None]

    @cached_property
    def _seen(self) -> Array:
        return self.rows @ self.axes

    @cached_property
    def _gram(self) -> Array:
        return adjoint(self.axes) @ self.axes

    def _powers(self, point: Array) -> Array:
        return np.abs(self._seen @ point[..., None])[..., 0] ** 2

    def _sizes(self, point: Array) -> Array:
        """Of a floor, its noise and interference. Of a limit, one."""
        against = np.einsum("irg,gr->i", np.maximum(-self.factors, 0.0), self._powers(point))
        return 1 + against * (self.floors > 0)

    def _cost_slope(self, point: Array) -> Array:
        return (2 * self._gram @ point[..., None]).ravel().view(float)

    def _slopes(self, point: Array) -> Array:
        each = 2 * (self._seen @ point[..., None]) * self._seen.conj()
        slopes = np.ascontiguousarray((self.factors.transpose(2, 0, 1) @ each).swapaxes(0, 1))
        return slopes.reshape(len(slopes), -1).view(float)


def least_power_bound(rows: Array) -> float:
    """A lower limit on ``‖w‖²`` where every ``|row w|² >= 1``, without a conic solver.

    Any multipliers ``λ >= 0`` give one: ``Σ λ`` over the largest eigenvalue of ``Σ λ rowᴴ row``.
    The best is the semidefinite relaxation's value. The search for it smooths that eigenvalue
    into a p-norm of all of them, and raises p.
    """
    gains = energy(rows, 1)
    units = np.asarray(np.linalg.qr(adjoint(unit_rows(rows)), mode="r"))
    costs = gains.min() / gains

    def spectrum(shares: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(units * shares @ adjoint(units))
        return np.maximum(values, 0.0), vectors

    def loss(shares: Array, order: float) -> tuple[float, Array]:
        values, vectors = spectrum(shares)
        relative, total = values / values[-1], costs @ shares
        size = np.sum(relative**order)
        slope = (
            relative ** (order - 1) @ np.abs(adjoint(vectors) @ units) ** 2 / (size * values[-1])
        )
        return np.log(values[-1] / total) + np.log(size) / order, slope - costs / total

    shares, best = costs, 1.0
    for order in (16, 256, 4096):
        shares = scipy.optimize.minimize(
            loss, shares / shares.max(), order, jac=True, bounds=[(1e-12, None)] * len(rows)
        ).x
        best = max(best, costs @ shares / spectrum(shares)[0][-1])
    return float(best / gains.min())
