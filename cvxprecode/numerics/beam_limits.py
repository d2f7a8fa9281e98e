"""Power limits that may differ from one column of a precoder to the next.

Limit ``i`` reads ``Σₖ wₖᴴ Aᵢₖ wₖ <= 1``. For any multipliers ``μ >= 0`` that add up to one, a
precoder within all limits also has ``Σₖ wₖᴴ Mₖ wₖ <= 1``, where ``Mₖ = Σᵢ μᵢ Aᵢₖ``. That is a plain
power budget, with column ``k`` on the channel ``H Mₖ^(-1/2)``.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..checks import Array
from .power_limits import PowerLimits


@dataclass(frozen=True)
class Whitened:
    """Channels on which the merged limit is a total power of one.

    Attributes:
        rows: ``(instances, columns, users, side)``: the channel as each column of the precoder
            sees it. ``columns`` is 1 if all see the same.
        basis: ``(instances, columns, tx, side)``: what leads back to the antennas.
    """

    rows: Array
    basis: Array

    def restore(self, beams: Array) -> Array:
        """The precoders, from beams ``(instances, side, users)``."""
        if self.basis.shape[1] == 1:
            return self.basis[:, 0] @ beams
        return (self.basis @ beams.swapaxes(1, 2)[..., None])[..., 0].swapaxes(1, 2)


@dataclass(frozen=True)
class BeamLimits:
    """Limits of one each.

    Attributes:
        shared: Those that treat all columns alike. They come first, and cover every antenna.
        entries: ``(limits, tx * users)``: the others' weights on the entries' squared magnitudes.
    """

    shared: PowerLimits
    entries: scipy.sparse.csr_array

    @property
    def count(self) -> int:
        """The number of limits, and so of multipliers."""
        return self.shared.count + int(self.entries.shape[0])

    def usage(self, precoders: Array) -> Array:
        """The share of each limit that precoders ``(instances, tx, users)`` take."""
        usage = self.shared.usage(self.shared.extended(precoders))
        if not self.entries.shape[0]:
            return usage
        squares = np.abs(precoders.reshape(len(precoders), -1)) ** 2
        return np.hstack([usage, squares @ self.entries.T])

    def whiten(self, channel: Array, multipliers: Array) -> Whitened:
        """A channel ``(users, tx)`` under positive ``multipliers``, ``(instances, count)``."""
        count, (users, tx), split = len(multipliers), channel.shape, self.shared.count
        weights = self.shared.weights(multipliers[:, :split])
        if self.entries.shape[0]:
            own = (multipliers[:, split:] @ self.entries).reshape(count, tx, users)
            weights = np.repeat(weights, users, axis=0)
            weights[:, :tx] += own.swapaxes(1, 2).reshape(-1, tx)
        frame = self.shared.frame(np.broadcast_to(channel, (len(weights), users, tx)), weights)
        side = frame.channel.shape[-1]
        return Whitened(
            frame.channel.reshape(count, -1, users, side),
            frame.basis[:, :tx].reshape(count, -1, tx, side),
        )
