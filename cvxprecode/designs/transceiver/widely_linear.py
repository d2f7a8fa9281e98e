"""The widely linear MMSE precoder and receiver of Darsena, Gelli and Verde."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ...channels.interference import as_matrices, check_pair, read_pseudo_covariance
from ...checks import Array
from ...core.fields import Field
from ...numerics.linalg import adjoint, energy, ratio, real_embedding
from ...numerics.transceiver import Link
from ...numerics.widely import complex_maps, complex_rows, real_covariance, real_map
from ...solving.formulation import Arrays, Draft
from .mmse_design import MMSEDesign

PseudoCovariance = Annotated[Any, Field(read_pseudo_covariance, ndim=2)]


class WidelyLinearMMSE(MMSEDesign):
    r"""The precoder and receiver of least mean squared error that also use the conjugates.

    The link is $x = F_1 s + F_2 s^*$, $y = Hx + n$ and $z = G_1 y + G_2 y^*$, and (15) of the
    widely linear paper is

    $$\min_{F, G} E\|z - s\|^2 \quad \text{subject to} \quad E\|x\|^2 \le P.$$

    In the real coordinates $[\operatorname{Re} x; \operatorname{Im} x]$ a widely linear map is any
    real matrix, so (32) and (34) are the formula of ``LinearMMSE`` there. It gains over that design
    when the symbols or the noise are improper. As printed, the receiver (33) ends in
    $\Lambda^{-1/2}$ where it needs $\Lambda^{1/2}$.

    Args:
        channel: A flat channel, ``(rx, tx)`` or ``(..., 1, rx, tx)``.
        streams: The number of symbols sent at once. The channel carries twice as many real
            symbols as complex ones.
        power: The budget $P$.
        noise: $E[n n^H]$ of noise and interference; see ``noise_statistics``.
        noise_pseudo: $E[n n^T]$. The noise may vanish in some directions, as at infinite INR.
        symbols: $E[s s^H]$.
        symbol_pseudo: $E[s s^T]$. It equals ``symbols`` for real symbols.

    Each statistic is a number (times the identity) or matrices with any batch axes. The precoder
    is $F_1, F_2$, of shape ``(2, tx, streams)``, and the receiver $G_1, G_2$, ``(2, streams, rx)``.
    """

    _: KW_ONLY
    noise_pseudo: PseudoCovariance = 0.0
    symbol_pseudo: PseudoCovariance = 0.0

    def _formula(self) -> Draft:
        if np.ndim(self.noise_pseudo) or np.ndim(self.symbol_pseudo):
            return super()._formula()
        if self.noise_pseudo or self.symbol_pseudo:
            return super()._formula()
        # All is proper. Of the many optima, the strictly linear one is what a reader expects.
        link = Link(self.channel[..., 0, :, :], self._noise_matrix, self._symbol_matrix)
        signal, _, least, price = link.optimum(self.power)
        direct = link.precoder(signal)
        precoder = np.stack([direct, np.zeros_like(direct)], axis=-3)
        return Draft({"precoder": precoder}, bound=least, prices={"power": price})

    def _printed(self) -> Arrays:
        link = self._link
        signal, gains, _, _ = link.optimum(self.power)
        # The paper's augmented covariances are twice the real ones, so its Λ is half of ours.
        estimator = ratio(link.estimator(signal), gains[..., None] / 2)
        return {
            "precoder": self._array(link.precoder(signal)),
            "receiver": self._array(link.symbol_root @ estimator),
        }

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (2, tx, self.streams), "receiver": (2, self.streams, rx)}

    def _prepare(self) -> None:
        super()._prepare()
        check_pair(self._noise_matrix, self._noise_pseudo_matrix, "noise", "noise_pseudo")
        check_pair(self._symbol_matrix, self._symbol_pseudo_matrix, "symbols", "symbol_pseudo")

    @property
    def _noise_pseudo_matrix(self) -> Array:
        rx = self.channel.shape[-2]
        return as_matrices(self.noise_pseudo, "noise_pseudo", rx, "receive antennas")

    @property
    def _symbol_pseudo_matrix(self) -> Array:
        return as_matrices(self.symbol_pseudo, "symbol_pseudo", self.streams, "streams")

    # Real coordinates.

    @cached_property
    def _real_link(self) -> Link:
        return Link(
            real_embedding(self.channel[..., 0, :, :]),
            real_covariance(self._noise_matrix, self._noise_pseudo_matrix),
            real_covariance(self._symbol_matrix, self._symbol_pseudo_matrix),
        )

    @cached_property
    def _link(self) -> Link:
        return self._real_link

    def _matrix(self, array: Array) -> Array:
        return real_map(array[..., 0, :, :], array[..., 1, :, :])

    def _array(self, matrix: Array) -> Array:
        return np.stack(complex_maps(matrix), axis=-3)

    def _complex(self, columns: Array) -> Array:
        return np.asarray(complex_rows(columns))

    def _best_signal(self, real_root: Array) -> Array:
        signal, rest = self._link.split(real_root)
        # In proper noise a beam ties with its quadrature, and the solver shares the power between
        # them. If only one has a symbol to carry it gets all, which leaves E[x xᴴ] as it is.
        beams, idle = complex_rows(signal), complex_rows(rest)
        powers, spare = energy(beams, 0), energy(idle, 0)
        twins = np.abs(adjoint(beams) @ idle) ** 2 > (1 - 1e-8) * np.outer(powers, spare)
        return signal * np.sqrt(1 + ratio(twins @ spare, powers))
