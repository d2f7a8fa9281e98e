"""The weighted mean squared error, as the plain one of symbols with other variances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...checks import Array
from ...numerics.linalg import adjoint
from ...numerics.transceiver import Link


@dataclass(frozen=True)
class WeightedLink(Link):
    """A link whose error is ``Σ wᵢ E|zᵢ - sᵢ|²``, with one positive weight for each symbol.

    The symbols are C u for a white u. Turning u so that Cᴴ W C is diagonal makes the error a
    weighted sum of the errors in u. Those weights then stand wherever the variances stood.
    """

    weights: Array

    @cached_property
    def _plain(self) -> Link:
        return Link(self.channel, self.noise, self.symbols)

    @cached_property
    def _turn(self) -> tuple[Array, Array]:
        """The eigenvalues of Cᴴ W C, falling, and the eigenvectors of those that are not zero."""
        plain = self._plain
        _, singular, right = np.linalg.svd(np.sqrt(self.weights)[:, None] * plain.symbol_root)
        present = plain.variances > 0
        return singular**2 * present, adjoint(right) * present[..., None, :]

    @property
    def variances(self) -> Array:
        """How much each part of ``u`` counts in the error, falling."""
        return self._turn[0]

    @property
    def symbol_root(self) -> Array:
        """The map from ``u`` to the symbols."""
        return self._plain.symbol_root @ self._turn[1]

    def precoder(self, signal: Array) -> Array:
        """The smallest ``F`` that gives a signal."""
        return self._plain.precoder(signal @ adjoint(self._turn[1]))


def make_link(channel: Array, noise: Array, symbols: Array, weights: Array) -> Link:
    """The link with one weight for each stream, which its real and imaginary parts share."""
    if (weights == 1).all():
        return Link(channel, noise, symbols)
    return WeightedLink(channel, noise, symbols, np.resize(weights, symbols.shape[-1]))
