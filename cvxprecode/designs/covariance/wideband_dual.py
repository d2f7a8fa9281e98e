"""The closed form of Wideband under power limits: the leading eigenvectors of ``R - M``.

M is the weight that the Lagrange multipliers put on power. If the last eigenvalue that is used ties
with the next at the best multipliers, the optimal covariance mixes their eigenvectors and belongs
to no precoder. The dual value is then only a bound, and a local search finds the precoder.
"""

import numpy as np

from ...checks import Array
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics import local_search, whitened
from ...numerics.linalg import EPS, adjoint, products, ratio
from ...numerics.mode_powers import soft_top
from ...numerics.power_limits import PowerLimits
from ...numerics.search import Found, Point, Scales
from ...solving.formulation import Draft

_CLOSE = 3e-7
_WEIGHTS = 1e3, 1e6, 1e9, 1e12  # on power, relative to the channel's gain


def solve(problem: Design, gram: Array, streams: int) -> Draft:
    """The best precoder that is found, and a bound. The nulls must leave room for the streams."""
    posed = PosedLimits(problem, total=streams)
    limits, gram = posed.limits, posed.channel(gram)[:, posed.on]
    size = posed.instances(np.asarray(problem._baseline), 0)
    dual = _Eigenvectors(gram, limits, streams, size)
    # The cost is minus the gain, so no precoder's is above zero.
    scales = Scales(size, 1e-6 * size, 1e-6 * size)
    first = limits.faint(size, np.ones(len(size)))
    found, gaps = whitened.in_parts(dual, first, scales, 8 * streams * limits.size**2), False
    if len(unsolved := np.flatnonzero(found.error > _CLOSE)):
        found.bound[unsolved] = np.fmax(found.bound[unsolved], dual.deep_bound(unsolved))
    if not (found.bound > scales.ceiling).any():
        for one in np.flatnonzero(found.error > _CLOSE):
            gaps |= dual.improve(found, int(one))
    posed.require_feasible(
        found,
        scales.ceiling,
        f"every precoder with {streams} orthonormal columns needs more. Raise a limit, or use "
        "fewer streams.",
    )
    signal = found.signal @ np.linalg.eigh(-adjoint(found.signal) @ gram @ found.signal)[1]
    bound = posed.batch(-found.bound)
    return Draft({"precoder": posed.signal(signal)}, bound, posed.prices(found), local=gaps)


class _Eigenvectors:
    """The dual function, from the inverse of ``2 size I + M - R``, which no limit can spoil."""

    def __init__(self, gram: Array, limits: PowerLimits, streams: int, size: Array) -> None:
        self.gram, self.limits, self.streams, self.size = gram, limits, streams, size

    def __call__(self, multipliers: Array, index: Array, softness: Array | None) -> Point:
        limits, streams, shift = self.limits, self.streams, 2 * self.size[index, None]
        identity = np.broadcast_to(np.eye(limits.size, dtype=complex), self.gram[index].shape)
        frame = limits.frame(identity, limits.weights(multipliers, shift))
        seen = adjoint(frame.channel) @ self.gram[index] @ frame.channel
        root = frame.basis @ adjoint(np.linalg.inv(np.linalg.cholesky(np.eye(limits.free) - seen)))
        inverses, turn = np.linalg.eigh(-adjoint(root[:, : limits.size]) @ root[:, : limits.size])
        inverses, root = np.maximum(-inverses, 1e-30 / shift), root @ turn
        gains = shift - 1 / inverses
        if softness is None:
            total, used = gains[:, :streams].sum(axis=1), streams
            shares = np.tile(1.0 * (np.arange(limits.free) < streams), (len(index), 1))
            sway = np.zeros(shares.shape)
        else:
            total, shares, sway = soft_top(gains, streams, softness * shift[:, 0] / 100)
            used = int((shares > 1e-13).sum(axis=1).max())
        vectors = root[..., :used] / np.sqrt(inverses[:, None, :used])
        signal = vectors * np.sqrt(shares[:, None, :used])

        def curvature() -> Array:
            # Second-order perturbation: how eigenvector a turns towards each of the others.
            result = np.zeros((len(index), limits.count, limits.count))
            for a in range(used):
                forces = limits.forces(root, vectors[..., [a]])[:, :, 0]
                apart, fall = 1 - inverses / inverses[:, [a]], shares[:, [a]] - shares
                factor = np.where(
                    np.abs(apart) > 1e-13,
                    ratio(fall, apart),
                    sway / inverses if softness is not None else 1e13 * fall,
                )
                factor[:, :a], factor[:, a + 1 :] = 0.0, 2 * factor[:, a + 1 :]
                result += products(forces, forces * factor[:, None])
            pull = limits.usage(vectors * np.sqrt(sway[:, None, :used]))
            return result - pull[:, None] * ratio(pull, sway.sum(axis=1, keepdims=True))[..., None]

        # Large multipliers cancel in the value, so it is lowered by what rounding can add.
        rounding = 8 * EPS * (inverses[:, :1] / inverses[:, :streams] ** 2).sum(axis=1)
        value = -total - multipliers.sum(axis=1) - rounding
        usage = limits.usage(signal, safe=4)
        return Point(value, usage, signal[:, : limits.size], curvature)

    def deep_bound(self, index: Array) -> Array:
        """A bound from the deep limits alone, which is high if they leave no room for a stream.

        The search can miss that. Its steps go as far as the limits are deep, and the dual function
        is there lost in rounding. So it is tried at weights that double precision can hold.
        """
        size, gains = self.size[index, None], self.limits.gains
        each = size / np.maximum(gains, 1)
        trials = (each * np.where(gains >= weight, weight, 1e-10) for weight in _WEIGHTS)
        return np.fmax.reduce([self(multipliers, index, None).value for multipliers in trials])

    def improve(self, found: Found, one: int) -> bool:
        """Replace an instance's signal by a local optimum. Says whether a gap remains."""
        gram, multipliers, size = self.gram[one], found.multipliers[one], float(self.size[one])

        def cost(signal: Array) -> tuple[float, Array]:
            slope = -gram @ signal
            return float(np.vdot(signal, slope).real), slope

        mixture = self(multipliers[None], np.array([one]), np.array([0.1])).signal[0]
        enough = found.bound[one] + _CLOSE * max(abs(found.bound[one]), 1e-6 * size)
        starts = found.signal[one], mixture
        local = local_search.descend(cost, self.limits, starts, multipliers, enough, base=size)
        if found.usage[one].max() > 1 + 5e-7 or local.cost < cost(found.signal[one])[0]:
            found.signal[one], found.usage[one] = local.signal, local.usage
        if gap := bool(local.cost > enough):
            found.multipliers[one] = local.multipliers
        return gap
