"""Upper limits on the weighted sum rate of the dual uplink, over boxes of its powers.

With MMSE receivers user k's rate is ``log(1 + q_k / I_k)``, where the interference and noise
``I_k`` is a concave function of the other users' powers. Replace the rate by its tangent in the
user's own power, at some ``c``:

    log(1 + c / I_k) + (q_k - c) / (c + I_k).

For ``q_k ≥ 0`` this is convex and falling in ``I_k``, so it is convex in each power taken alone.
A weighted sum of such terms, less a Lagrange multiplier times the total power, therefore peaks at a
corner of the box. The error falls with the square of the box's width.

``I_k`` is a ratio of two determinants. Each is affine in every power, with principal minors of the
channel's Gram matrix as its coefficients, so that all corners together cost little, and no term is
ever subtracted. Boxes run along the last axis of every array inside this module.
"""

import numpy as np

from ..checks import Array

_ENVELOPE_STEPS = 4


class RateBoxes:
    """The problem of maximising ``Σ weights · rates``, in nats, over powers that add up to one.

    Args:
        rows: ``(receivers, users, size)``: all users' channels as each receiver sees them, at
            unit noise; ``receivers`` is 1 if all see the same. No user's channel is zero.
        weights: One for each user.
        least: The rate that each user must have.
        multipliers: Lagrange multipliers of those demands. Any that are not negative give a bound.
    """

    def __init__(self, rows: Array, weights: Array, least: Array, multipliers: Array) -> None:
        self.weights, self.least, self.multipliers = weights, least, multipliers
        users = self.users = len(weights)
        self.root = np.stack([np.zeros(users), np.ones(users)])
        self._others = np.array([np.delete(np.arange(users), k) for k in range(users)], dtype=int)
        minors = [principal_minors(own) for own in rows] * (users // len(rows))
        # For receiver k: the terms without q_k and those with it, by subset of the other users.
        self._terms = np.array([np.moveaxis(m, k, 0).reshape(2, -1) for k, m in enumerate(minors)])
        self._corners = np.indices((2,) * users).reshape(users, -1).T.astype(float)

    def __call__(self, boxes: Array) -> tuple[Array, Array, Array, Array]:
        """Each box's bound, a point of it, that point's value, and the box's two halves."""
        low, high = np.ascontiguousarray(boxes.transpose(1, 2, 0))
        # Only points on the plane of full power matter, so the box shrinks to fit them.
        low, high = np.maximum(low, 1 - high.sum(0) + high), np.minimum(high, 1 - low.sum(0) + low)
        high = np.maximum(low, high)
        ends = np.stack([low, high], axis=1)
        floors = self._interference(ends)
        middle = np.sqrt(floors[:, 0] * floors[:, -1])
        touch = np.sqrt((low + middle) * (high + middle)) - middle
        touch = np.clip(touch, low, high)[:, None]
        slopes = 1 / (touch + floors)
        rates = np.log1p(touch / floors)
        tangents = rates[:, None] + (ends - touch)[:, :, None] * slopes[:, None]
        totals = self._corners @ (high - low) + (low.sum(0) - 1)
        bounds, points = self._envelope(self._add_up(tangents, self.weights), totals, low, high)
        if self.least.any():
            if self.multipliers.any():
                raised = self._add_up(tangents, self.weights + self.multipliers)
                dual = self._envelope(raised, totals, low, high)[0] - self.multipliers @ self.least
                bounds = np.minimum(bounds, dual)
            most = np.log1p(high / floors[:, 0])
            bounds[(most < self.least[:, None] * (1 - 1e-9)).any(axis=0)] = -np.inf
        # Split the power along which a user's own rate varies most.
        axis = ((high - low) / (low + floors[:, 0])).argmax(axis=0)
        halves = np.repeat(ends.transpose(2, 1, 0)[:, None], 2, axis=1)
        each = np.arange(len(axis))
        halves[each, 0, 1, axis] = halves[each, 1, 0, axis] = touch[axis, 0, each]
        return bounds, points.T, self._values(points), halves

    def _interference(self, ends: Array) -> Array:
        """Each ``I_k`` at every choice among the other users' ``ends``, ``(users, choices, n)``."""
        values = self._terms[..., None]
        users, choices, _ = ends.shape
        for place, others in enumerate(self._others.T):
            values = values.reshape(users, 2 * choices**place, 2, -1, values.shape[-1])
            values = values[:, :, :1] + values[:, :, 1:] * ends[others][:, None, :, None]
        values = values.reshape(users, 2, -1, values.shape[-1])
        return np.broadcast_to(values[:, 0] / values[:, 1], (users, values.shape[2], ends.shape[2]))

    def _add_up(self, tangents: Array, weights: Array) -> Array:
        """The weighted sum at each corner. A user's own power is the first axis of its term."""
        count = tangents.shape[-1]
        total = np.zeros((2**self.users, count))
        for user, (weight, term) in enumerate(zip(weights, tangents, strict=True)):
            in_order = total.reshape(2**user, 2, -1, count)
            in_order += weight * term.reshape(2, 2**user, -1, count).swapaxes(0, 1)
        return total

    def _envelope(
        self, values: Array, totals: Array, low: Array, high: Array
    ) -> tuple[Array, Array]:
        """The least over multipliers of the highest corner, and where that is reached.

        ``totals`` is each corner's power over the budget. The multiplier is the slope between the
        best corners found so far above and below the budget.
        """
        each, bounds = np.arange(values.shape[1]), np.full(values.shape[1], np.inf)
        under, over = np.zeros_like(each), np.full_like(each, len(values) - 1)
        for _ in range(_ENVELOPE_STEPS):
            run = np.maximum(totals[over, each] - totals[under, each], 1e-12)
            lagrangian = values - (values[over, each] - values[under, each]) / run * totals
            best = lagrangian.argmax(axis=0)
            bounds = np.minimum(bounds, lagrangian[best, each])
            above = totals[best, each] > 0
            under, over = np.where(above, under, best), np.where(above, best, over)
        run = np.maximum(totals[over, each] - totals[under, each], 1e-300)
        share = np.clip(-totals[under, each] / run, 0, 1)
        mixture = (1 - share) * self._corners[under].T + share * self._corners[over].T
        points = low + (high - low) * mixture
        return bounds, points / points.sum(axis=0)

    def _values(self, points: Array) -> Array:
        rates = np.log1p(points / self._interference(points[:, None])[:, 0])
        return np.where((rates >= self.least[:, None]).all(axis=0), self.weights @ rates, -np.inf)


def principal_minors(rows: Array) -> Array:
    """The Gram determinant of every subset of the rows, with one axis of length 2 for each row.

    Each is a product of squared distances from a span, so that none is negative.
    """
    minors, rest = np.ones(1), rows[None]
    for _ in rows:
        first, rest = rest[:, :1], rest[:, 1:]
        size = (first.real**2 + first.imag**2).sum(axis=-1, keepdims=True)
        along = (rest * first.conj()).sum(axis=-1, keepdims=True) / np.where(size > 0, size, 1)
        minors = np.stack([minors, minors * size[:, 0, 0]], axis=1).ravel()
        rest = np.stack([rest, rest - along * first], axis=1).reshape(len(minors), *rest.shape[1:])
    return minors.reshape((2,) * len(rows))
