r"""The Lagrange dual of JPBD under power limits, which gives a bound and the best directions.

With multipliers on the limits, user k pays ``tr(Pᴴ M P)`` for its precoder, where ``M = RᴴR``. In
``X = R P`` that is the paper's problem again, on the channel ``H V R⁻¹``. If its strongest
singular values are σ, the least of cost and payment is ``Σ 2 / (√B σ)``, over all precoders. So
the dual function is known exactly. Where it is smooth at its maximum, which is wherever the last
mode used is stronger than the next, its minimiser meets the limits and is the global optimum.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from ...checks import Array
from ...core.constraints import PowerLimit
from ...numerics.convolution import convolution_matrix
from ...numerics.linalg import EPS, adjoint, energy
from .user_models import UserModels


def best_directions(models: UserModels) -> tuple[Array, float] | None:
    """The precoders that minimise the Lagrangian at the best multipliers, and the dual bound.

    Constraints other than power limits are left out. Without any power limit there is no result.
    """
    dual = _Dual(models)
    if not (count := len(dual.antennas) + len(dual.operators)):
        return None
    logs = np.zeros(models.users + count)
    try:
        for _ in range(30):  # each share grows with its limit's overrun, which finds their sizes
            logs += np.log(np.maximum(dual.at(np.exp(logs))[1], 1e-3)).clip(-2, 10) / 2
        best = np.exp(logs)
        # Shares that vanished above can come back here, where the dual is concave.
        for _ in range(3):
            best = _climb(dual, best)
        value, _, precoders, error = dual.at(best)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    return precoders, value - error


def _climb(dual: "_Dual", start: Array) -> Array:
    size = start.sum()
    units = np.maximum(start, 1e-6 * np.sqrt(start * size))

    def descent(steps: Array) -> tuple[float, Array]:
        value, usage = dual.at(steps * units)[:2]
        return -value / size, (1 - usage) * units / size

    least = [(1e-6 * one, None) for one in start / units]
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxfun": 150, "maxcor": 30}
    found: Any = scipy.optimize.minimize(
        descent, start / units, jac=True, method="L-BFGS-B", bounds=least, options=options
    )
    return np.asarray(found.x * units)


class _Dual:
    """Every limit is scaled to one, so its multiplier is its share of the objective."""

    def __init__(self, models: UserModels) -> None:
        problem, self._shape = models.problem, (models.samples, models.tx, models.block)
        self.antennas, self.operators = np.zeros((0, models.samples * models.tx)), []
        for item in problem.constraints:
            if not isinstance(item, PowerLimit) or not (limits := item._limits(problem)).any():
                continue
            if (antennas := item._antennas(models.tx)) is None:
                self.operators.append(item._operator(problem) / np.sqrt(limits[0]))
            else:
                rows = antennas[limits > 0] / limits[limits > 0, None]
                self.antennas = np.vstack([self.antennas, np.tile(rows, models.samples)])
        self._users = []
        for user in models.nullings():
            space = user.null_space
            basis = space.expand(np.eye(space.size)).reshape(-1, space.size)
            link = convolution_matrix(models.channel[:, [user.user]], models.samples) @ basis
            self._users.append((basis, link, [operator @ basis for operator in self.operators]))

    @np.errstate(divide="raise", over="raise", invalid="raise")
    def at(self, shares: Array) -> tuple[float, Array, Array, float]:
        """The dual function, the use of each limit, the precoders, and the rounding error."""
        budgets, on_antennas, on_maps = np.split(
            shares, np.cumsum([len(self._users), len(self.antennas)])
        )
        block, precoders, least, error = self._shape[-1], [], 0.0, 0.0
        for budget, (basis, link, maps) in zip(budgets, self._users, strict=True):
            weights = np.sqrt(budget + on_antennas @ self.antennas)[:, None]
            priced = [np.sqrt(share) * one for share, one in zip(on_maps, maps, strict=True)]
            root = np.linalg.qr(np.vstack([weights * basis, *priced]), mode="r")
            whitened = scipy.linalg.solve_triangular(root, adjoint(link), trans="C")
            right, singular, _ = np.linalg.svd(whitened, full_matrices=False)
            powers = 1 / (np.sqrt(block) * singular[:block])
            inner = scipy.linalg.solve_triangular(root, right[:, :block] * np.sqrt(powers))
            precoders.append(basis @ inner)
            least += 2 * powers.sum()
            # To first order, an error in R of EPS times its norm moves the payment by this much.
            moved = np.sqrt(energy(np.asarray(root)) * energy(inner) * powers.sum())
            error += 100 * EPS * (moved + singular[0] * np.sqrt(block) * energy(powers))
        sent = np.stack(precoders)
        usage = [
            energy(sent, (1, 2)),
            self.antennas @ energy(sent, (0, 2)),
            np.array([energy(operator @ sent) for operator in self.operators]),
        ]
        shaped = sent.reshape(-1, *self._shape)
        return least - shares.sum(), np.concatenate(usage), shaped, error
