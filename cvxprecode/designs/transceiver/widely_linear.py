"""The widely linear MMSE precoder and receiver of Darsena, Gelli and Verde."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Annotated, Any

import cvxpy as cp
import numpy as np

from ...channels.interference import as_matrices, check_pair, read_pseudo_covariance
from ...checks import Array
from ...core.fields import Field
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...numerics.linalg import adjoint, energy, psd_root, ratio, real_embedding
from ...numerics.transceiver import Link
from ...numerics.widely import complex_maps, complex_rows, real_covariance, real_map
from ...solving.formulation import Arrays, Draft, Formulation
from . import mmse_dual
from .any_symbols import NORMALISE
from .augmented import augment, augmented_transceiver
from .mmse_design import MMSEDesign
from .weighted_link import make_link

PseudoCovariance = Annotated[Any, Field(read_pseudo_covariance, ndim=2)]


class WidelyLinearMMSE(MMSEDesign):
    r"""The precoder and receiver of least mean squared error that also use the conjugates.

    The transmitter sends $x = F_1 s + F_2 s^*$, and from $y = Hx + n$ the receiver estimates
    $z = G_1 y + G_2 y^*$. The problem, (15) of the widely linear paper with the weights of its
    footnote 5, is

    $$\min_{F, G} \sum_i w_i \mathbb{E}|z_i - s_i|^2 \quad \text{subject to} \quad
    \mathbb{E}\|x\|^2 \le P.$$

    - $F$: the precoder $F_1, F_2$.
    - $G$: the receiver $G_1, G_2$.
    - $s$: the symbols.
    - $x$: the transmitted signal $F_1 s + F_2 s^*$.
    - $z$: the estimate $G_1 y + G_2 y^*$, from $y = Hx + n$ with channel $H$ and noise $n$.
    - $w_i$: the weight of stream $i$.
    - $P$: the power budget.

    In the real coordinates $[\operatorname{Re} x; \operatorname{Im} x]$ a widely linear map is any
    real matrix, so (32) and (34) are the formula of ``LinearMMSE`` there. It gains over that design
    when the symbols or the noise are improper. As printed, the receiver (33) ends in
    $\Lambda^{-1/2}$ where it needs $\Lambda^{1/2}$.

    The textbook model puts in the Wiener filter (28), which leaves an error that is convex in the
    covariance $Q$ of those real coordinates. It is exact for white symbols that fill the channel's
    modes. For others it is a semidefinite relaxation, which is exact under the budget.

    Args:
        channel: A flat channel, ``(rx, tx)`` or ``(..., 1, rx, tx)``.
        streams: The number of symbols sent at once. The channel carries twice as many real
            symbols as complex ones.
        power: The budget $P$.
        noise: $E[n n^H]$ of noise and interference; see ``noise_statistics``.
        noise_pseudo: $E[n n^T]$. The noise may vanish in some directions, as at infinite INR.
        symbols: $E[s s^H]$.
        weights: The positive weight of each stream's error: one number, or one for each stream.
        symbol_pseudo: $E[s s^T]$. It equals ``symbols`` for real symbols.

    Each statistic is a number (times the identity) or matrices with any batch axes. The precoder
    is $F_1, F_2$, of shape ``(2, tx, streams)``, and the receiver $G_1, G_2$, ``(2, streams, rx)``.
    """

    _: KW_ONLY
    noise_pseudo: PseudoCovariance = 0.0
    symbol_pseudo: PseudoCovariance = 0.0

    def _objective(self, precoder: Array, receiver: Array) -> Array:
        # (14): the real and imaginary parts of z - s, as a map of white inputs.
        error = self._link.error(self._matrix(precoder), self._matrix(receiver))
        return energy(error, -1) @ np.tile(self._weights, 2)

    def _formula(self) -> Draft:
        # If all is proper, the strictly linear one of the many optima is what a reader expects.
        link = self._complex_link if self._proper else self._link
        signal, _, least, multiplier = link.optimum(self.power)  # (32), (34)
        matrix = link.precoder(signal)  # (30)
        precoder = np.stack([matrix, 0 * matrix], axis=-3) if self._proper else self._array(matrix)
        return Draft({"precoder": precoder}, bound=least, prices={"power": multiplier})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        proper = self._complex_link if self._proper else None
        return mmse_dual.solve(self, self._link, self._array, self.power, proper)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._for_white_symbols if self._fills_modes else self._for_any_symbols

    @ScriptLines(normalise=NORMALISE)
    def _for_white_symbols(self) -> Formulation:
        H, N, P = self._link.channel, self._link.noise, self.power
        variance = float(self._link.variances[0])
        streams = int(np.count_nonzero(self._link.variances))

        # The channel, the noise, Q and the streams are all those of [Re x; Im x].
        rx, tx = H.shape
        Q = cp.Variable((tx, tx), PSD=True)
        # A receive dimension without a stream adds 1 to this trace, but no error.
        trace = cp.matrix_frac(psd_root(N), N + H @ Q @ H.T)  # tr N (N + H Q H^T)^(-1)
        error = variance * (trace + streams - rx)
        to_complex = np.hstack([np.eye(tx // 2), 1j * np.eye(tx // 2)])
        covariance = to_complex @ Q @ to_complex.conj().T
        return Formulation(cp.Minimize(error), [cp.trace(Q) <= P], covariance=covariance)

    def augmented(self) -> Solution:
        """The paper's solution, worked out in its own augmented complex matrices.

        Theorem 1 restates the problem for vectors that are stacked on their conjugates, and
        theorem 2 solves it. The error is that of ``closed_form()``, which works in real
        coordinates. Added constraints are measured, not imposed.

        Raises:
            InputError: The augmented noise covariance is singular, against assumption a4.
        """

        def solve(one: Any, _: Arrays) -> Arrays:
            channel = one._channel_rows
            maps = augmented_transceiver(
                augment(channel, 0 * channel),  # (12)
                augment(one._noise_matrix, one._noise_pseudo_matrix),  # (13)
                augment(one._symbol_matrix, one._symbol_pseudo_matrix),  # (18)
                one._weights,
                one.power,
            )
            tops = (np.stack(np.hsplit(each[: len(each) // 2], 2)) for each in maps)  # (16), (17)
            return dict(zip(("precoder", "receiver"), tops, strict=True))

        return self.evaluate(self._over_batch(solve, {}, vectorised=False))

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
    def _proper(self) -> bool:
        return all(np.ndim(p) == 0 and p == 0 for p in (self.noise_pseudo, self.symbol_pseudo))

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
        return make_link(
            real_embedding(self._channel_rows),
            real_covariance(self._noise_matrix, self._noise_pseudo_matrix),
            real_covariance(self._symbol_matrix, self._symbol_pseudo_matrix),
            self._weights,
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
