"""The closed form of WCRA under power limits.

For fixed Lagrange multipliers with the weight M, each stream's filter is the ridge inverse
``(ΓᴴΓ + s (b I + M))⁻¹ Γᴴ e``. Its two numbers are ``s = 2 ‖Γf - e‖``, from a secular equation,
and ``b = α / (2 ‖f‖)``, from Newton's method around that.
"""

import numpy as np

from ...checks import Array
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics import whitened
from ...numerics.linalg import adjoint, energy, products, ratio, significant
from ...numerics.power_limits import PowerLimits
from ...numerics.search import GAP, Point, Scales
from ...numerics.whitened import Answer, Question
from ...solving.formulation import Draft

_SETTLED = 1e-9


def solve(problem: Design, gamma: Array, pulses: Array, radius: float) -> Draft:
    """The best filter and its proof, for Γ and E with any batch axes."""
    posed, shape = PosedLimits(problem), problem._batch + problem._shapes["precoder"]
    limits, streams = posed.limits, shape[-1]
    if not limits.free:
        bound = np.full(problem._batch, float(streams))
        return Draft({"precoder": np.zeros(shape, complex)}, bound, posed.prices())
    gamma = limits.allowed(posed.channel(gamma))
    dual = _Streams(gamma, posed.instances(pulses), radius, limits)
    size = np.full(len(gamma), float(streams))
    scales = Scales(size, np.broadcast_to(problem._floor, size.shape), np.inf * size)
    first = limits.faint(size, 1 / dual.gains)
    found = whitened.in_parts(dual, first, scales, streams * gamma[0].size)
    # Turning the filter down by a fraction adds that fraction to an error that may be far smaller.
    precoder = posed.signal(whitened.within(limits, found.signal, 2 * GAP)).reshape(shape)
    bound = posed.batch(np.maximum(found.bound, 0.0))
    return Draft({"precoder": precoder}, bound, posed.prices(found))


class _Streams:
    """The dual function. Every stream of every instance is one plain problem."""

    def __init__(self, gamma: Array, pulses: Array, radius: float, limits: PowerLimits) -> None:
        self.radius, self.streams = radius, pulses.shape[-1]
        self.gains = np.where(gamma.any(axis=(1, 2)), energy(gamma, (1, 2)), 1.0)
        self.targets = pulses.swapaxes(1, 2).reshape(-1, pulses.shape[1])
        reach = np.sqrt(energy(adjoint(gamma) @ pulses, 1)).ravel()
        # A stream whose error could undo all that it sends has no filter, at any multipliers.
        self.sent = reach > radius * (1 + 1e-9)
        self.ridges = np.maximum(radius * reach, 1e-14 * np.repeat(self.gains, self.streams))
        # b is the multiplier of one more "limit", the first, which adds up all power.
        antennas = np.vstack([np.ones(limits.size), limits.antennas])
        self.limits = PowerLimits(antennas, limits.operators, limits.nulls)
        self.dual = whitened.WhitenedDual(
            self._plain, np.repeat(gamma, self.streams, 0), self.limits
        )

    def __call__(self, multipliers: Array, index: Array, softness: Array | None) -> Point:
        count, limits, radius = len(index), multipliers.shape[1], self.radius
        every = (index[:, None] * self.streams + np.arange(self.streams)).ravel()
        both = np.hstack([self.ridges[every, None], np.repeat(multipliers, self.streams, axis=0)])
        values, usage = np.ones(len(every)), np.zeros((len(every), limits))
        signal = np.zeros((len(every), self.limits.size), complex)
        curvature = np.zeros((len(every), limits, limits))
        low, high = np.zeros(len(every)), np.full(len(every), np.inf)
        live = np.flatnonzero(self.sent[every])
        for _ in range(80):
            if not len(live):
                break
            point, ridge = self.dual(both[live], every[live], None), both[live, 0]
            power, bends = point.usage[:, 0], point.curvature()
            values[live] = point.value - ridge * power + radius * np.sqrt(power)
            usage[live], signal[live] = point.usage[:, 1:], point.signal[..., 0]
            curvature[live] = bends[:, 1:, 1:]
            if not radius:
                # The ridge only picks one of many minimisers, and must not count in the cost.
                values[live] = np.where(ridge * power < 1e-10, values[live], 0.0)
                live = live[:0]
                break
            slope = np.maximum(1 - ridge * bends[:, 0, 0] / (2 * power), 1e-12)
            pull = bends[:, 0, 1:] * np.sqrt(ridge / (2 * power * slope))[:, None]
            curvature[live] += pull[:, None] * pull[..., None]
            miss = 2 * ridge * np.sqrt(power) / radius
            low[live] = np.where(miss < 1, ridge, low[live])
            high[live] = np.where(miss < 1, high[live], ridge)
            # Newton's step on 1 / miss, which is nearly linear in 1 / b.
            guess = ridge / np.clip(1 + (miss - 1) / slope, 1e-6, 1e6)
            inside = (low[live] < guess) & (guess < high[live])
            both[live, 0] = np.where(inside, guess, np.sqrt(low[live] * high[live]))
            self.ridges[every[live]] = ridge
            live = live[~(np.abs(miss - 1) < _SETTLED)]
            live = live[both[live, 0] > 0]
        values[live] = -np.inf

        def summed(each: Array) -> Array:
            return each.reshape(count, self.streams, *each.shape[1:]).sum(axis=1)

        filters = signal.reshape(count, self.streams, -1).swapaxes(1, 2)
        value = summed(values) - multipliers.sum(axis=1)
        return Point(value, summed(usage), filters, lambda: summed(curvature))

    def _plain(self, question: Question) -> Answer:
        """The least ``‖Gz - e‖ + ‖z‖²``: ``z = Gᴴy``, and ``y = (s I + GGᴴ)⁻¹ e`` has norm 1/2."""
        left, singular, right = np.linalg.svd(question.channel, full_matrices=False)
        left = left * significant(singular, left.shape[1])[:, None]
        target = self.targets[question.index, :, None]
        coordinates = adjoint(left) @ target
        unreached = energy(target - left @ coordinates, (1, 2))
        # What no mode reaches is one more mode, without gain.
        parts = np.column_stack([energy(coordinates, 2), np.where(unreached > 1e-26, unreached, 0)])
        gains = np.column_stack([singular**2, np.zeros(len(parts))])
        gains = np.where(parts > 0, gains, np.maximum(gains, 1e-100))
        s = np.maximum((2 * np.sqrt(parts) - gains).max(axis=1), 0.0)
        for _ in range(60):  # Newton's method on 1 / ‖y‖ rises to the root, if there is one
            inverse = 1 / (s[:, None] + gains)
            squares = parts * inverse**2
            square, bend = squares.sum(axis=1), (squares * inverse).sum(axis=1)
            step = np.maximum(square * (2 * np.sqrt(square) - 1) / bend, 0.0)
            if (step <= 1e-14 * s).all():
                break
            s = s + step
        amplitudes = (singular * inverse[:, :-1])[..., None] * coordinates
        value = (parts * inverse).sum(axis=1) + s / 4

        def curvature(forces: Array) -> Array:
            turned = forces[:, :, 0] @ right.swapaxes(1, 2)
            give = np.where(singular > 1e-50, s[:, None] * inverse[:, :-1], 1.0)
            pull = (turned.conj() @ (inverse[:, :-1, None] * amplitudes)).real
            moving = ratio(2.0 * (s > 0), bend)[:, None, None] * pull * pull.swapaxes(1, 2)
            return products(turned, 2 * give[:, None] * turned) + moving

        return Answer(adjoint(right) @ amplitudes, value, curvature)
