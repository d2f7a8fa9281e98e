"""The closed form of both MMSE designs under power limits.

For fixed Lagrange multipliers the strongest symbols take the strongest modes of a whitened channel.
If the symbols have one variance and fill all modes, the problem is convex and that is its optimum.
Otherwise two modes can tie for a symbol at the best multipliers. That is a duality gap: the dual
value is then only a bound, and a local search finds the precoder.
"""

from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics import local_search, mode_powers, whitened
from ...numerics.linalg import adjoint, energy, ratio, real_embedding, resized
from ...numerics.power_limits import PowerLimits
from ...numerics.search import Found
from ...numerics.transceiver import Link, allocate
from ...numerics.whitened import Answer, Question
from ...solving.formulation import Draft

_NOISE_FREE = 3e7  # a mode without noise stands in as one whose amplitude is so much higher
_CLOSE = 3e-7


def solve(
    problem: Design,
    link: Link,
    precoder: Callable[[Array], Array],
    power: float,
    proper: Link | None = None,
) -> Draft:
    """The best precoder that is found, and a bound.

    Args:
        problem: The design with its limits.
        link: In the coordinates in which the precoder is a matrix.
        precoder: Makes the design's array of such a matrix.
        power: The budget.
        proper: The complex link, if ``link`` is the real form of one with proper statistics. The
            two have one dual, and the answer is then strictly linear unless there is a gap.
    """
    own = _Transceiver(problem, link, power)
    if not own.limits.free:
        nothing = np.zeros(problem._batch + problem._shapes["precoder"], complex)
        return Draft(
            {"precoder": nothing}, own.posed.batch(own.variances.sum(1)), own.posed.prices()
        )
    if proper is None:
        found = own.search()
    else:
        found = (linear := _Transceiver(problem, proper, power)).search()
        matrix = real_embedding(proper.precoder(linear.posed.signal(found.signal)))
        found.signal = own.posed.instances(matrix @ link.symbol_root)[:, own.posed.on]
    gaps = [one for one in np.flatnonzero(found.error > _CLOSE) if own.improve(found, int(one))]
    arrays = {"precoder": precoder(link.precoder(own.posed.signal(found.signal)))}
    return Draft(arrays, own.posed.batch(found.bound), own.posed.prices(found), local=bool(gaps))


class _Transceiver:
    """One link under its limits, with one axis for the batch."""

    def __init__(self, problem: Design, link: Link, power: float) -> None:
        self.posed = PosedLimits(problem, {"power": power}, real=np.isrealobj(link.channel))
        self.limits: PowerLimits = self.posed.limits
        self.variances = self.posed.instances(link.variances, 1)
        if not self.limits.free:
            return
        self.channel = self.limits.allowed(self.posed.channel(link.whitened))
        self.quiet = np.zeros(self.channel.shape[:2], bool)
        if link.noise_free is not None:
            size = np.sqrt(energy(link.channel, (-1, -2)))[..., None, None]
            free = self.limits.allowed(self.posed.channel(ratio(link.noise_free, size)))
            quiet = energy(free, -1) > 1e-22
            snr = np.maximum(self.limits.reach(self.channel).sum(axis=1, keepdims=True), 1.0)
            gains = _NOISE_FREE * np.sqrt(ratio(snr, quiet * self.limits.reach(free)))
            # These rows come first, so that the far weaker ones keep their digits.
            self.channel = (self.channel + gains[..., None] * free)[:, ::-1]
            self.quiet = quiet[:, ::-1]
        modes = min(self.channel.shape[1], self.limits.free)
        self.sent = resized(self.variances, modes)
        self.unsent = self.variances[:, modes:].sum(axis=1)
        # After which modes the symbols' variance falls.
        self.steps = np.flatnonzero((np.diff(self.sent) < -1e-9 * self.sent[:, :-1]).any(axis=0))

    def search(self) -> Found:
        """The dual optimum, and its signal turned down to the limits."""
        soft = self._shared if len(self.steps) else None
        found = whitened.minimise(self._plain, self.channel, self.limits, soft)
        found.signal = resized(found.signal, self.variances.shape[1])
        for one in np.flatnonzero(self.quiet.any(axis=1)):
            total = found.multipliers[one].sum()
            weights = self.limits.weights(found.multipliers[[one]] / total)
            rows = self.limits.frame(self.channel[[one]], weights).channel[0]
            rows[self.quiet[one]] /= _NOISE_FREE
            exact = Link(rows, np.diag(1.0 - self.quiet[one]), np.diag(self.variances[one]))
            found.bound[one] = exact.optimum(1.0)[2]
        return found

    def improve(self, found: Found, one: int) -> bool:
        """Replace an instance's signal by a local optimum. Says whether a gap remains."""
        channel, variances = self.channel[one], self.variances[one]
        variances, index = variances[variances > 0], np.array([one])

        def cost(signal: Array) -> tuple[float, Array]:
            received = channel @ signal
            tall = np.vstack([received, np.eye(len(variances))])
            seen, root = np.split(np.linalg.qr(tall)[0], [len(received)])
            weighted = adjoint(root) * variances
            error = float(energy(root, 1) @ variances)
            return error, -adjoint(channel) @ (seen @ (weighted @ root @ adjoint(root)))

        signal, multipliers = found.signal[one, :, : len(variances)], found.multipliers[one]
        enough = found.bound[one] * (1 + _CLOSE)
        if (before := cost(signal)[0]) <= enough:
            return False
        dual = whitened.WhitenedDual(
            self._shared, self.channel, self.limits, np.zeros(len(self.sent))
        )
        mixture = dual(multipliers[None], index, np.array([0.01 * multipliers.sum()])).signal[0]
        local = local_search.descend(
            cost, self.limits, (signal, mixture if mixture.any() else signal), multipliers, enough
        )
        better = whitened.within(self.limits, local.signal[None])[0]
        if (after := cost(better)[0]) < before:
            found.signal[one, :, : len(variances)] = better
            if after > enough:
                found.multipliers[one], found.usage[one] = local.multipliers, local.usage
        return bool(min(before, after) > enough)

    def _plain(self, question: Question) -> Answer:
        """The least error at a power of one."""
        beams, gains = mode_powers.eigenmodes(question.channel)
        variances, boost = self.sent[question.index], question.boost
        gains = gains * boost[:, None]
        powers, multiplier = allocate(variances, gains, 1.0)
        errors = variances / (1 + gains * powers)
        value = errors.sum(axis=1) + self.unsent[question.index]
        value = np.where(boost > 1, -(errors * gains * powers).sum(axis=1) / boost, value)
        slopes = np.where(powers > 0, powers + ratio(1.0, gains), 0.0) / 2
        curvature = mode_powers.curvature(beams, gains, powers, slopes)
        return Answer(beams * np.sqrt(powers)[:, None], value, curvature, multiplier / boost)

    def _shared(self, question: Question) -> Answer:
        """The least error plus power, when modes that nearly tie may share a symbol.

        The error saved is a sum of layers: layer l is what the best l modes save because their
        symbols are stronger than symbol l + 1.
        """
        assert question.softness is not None
        beams, gains = mode_powers.eigenmodes(question.channel)
        variances, floors = self.sent[question.index], ratio(1.0, np.sqrt(gains), 1e150)

        def alone(variance: Array) -> Array:
            """If each mode had such a symbol: error plus power, the power and its slope."""
            root = np.sqrt(variance)[:, None]
            depth = np.maximum(root - floors, 0.0)
            left = (root - depth) * (root + depth)
            return np.stack([left, depth * floors, (depth > 0) * root * floors / 2])

        left, powers, slopes = below = alone(variances[:, -1])
        value, among = left.sum(axis=1), np.zeros(gains.shape + gains.shape[1:])
        for step in self.steps[::-1]:
            above = alone(variances[:, step])
            (more, layer, steeper), below = above - below, above
            saved, shares, sway = mode_powers.soft_top(-more, step + 1, question.softness)
            pull = sway * layer
            value, powers = value - saved, powers + shares * layer
            slopes = slopes + shares * steeper + pull * layer
            among += pull[:, None] * ratio(pull, sway.sum(axis=1, keepdims=True))[..., None]
        curvature = mode_powers.curvature(beams, gains, powers, slopes, among=among)
        return Answer(beams * np.sqrt(powers)[:, None], value, curvature)
