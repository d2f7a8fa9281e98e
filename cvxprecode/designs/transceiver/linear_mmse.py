"""The strictly linear MMSE precoder and receiver."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp

from ...checks import Array
from ...core.textbook.lines import ScriptLines
from ...numerics.linalg import energy, psd_root
from ...solving.formulation import Draft, Formulation
from . import mmse_dual
from .any_symbols import NORMALISE
from .mmse_design import MMSEDesign


class LinearMMSE(MMSEDesign):
    r"""The linear precoder and receiver of least mean squared error, on a flat channel.

    The receiver's estimate of the symbols is $z = G(HFs + n)$, and the problem is

    $$\min_{F, G} \sum_i w_i \mathbb{E}|z_i - s_i|^2 \quad \text{subject to} \quad
    \mathbb{E}\|Fs\|^2 \le P.$$

    - $F$: the precoder.
    - $G$: the receiver.
    - $s$: the symbols.
    - $z$: their estimate $G(HFs + n)$, through the channel $H$ and noise $n$ of covariance $N$.
    - $w_i$: the weight of stream $i$.
    - $P$: the power budget.

    With equal weights, let $U \Delta U^H$ be the symbols' covariance and
    $V \Lambda V^H = H^H N^{-1} H$, both with falling eigenvalues. The closed form is
    $F = V \operatorname{diag}(p_i / \delta_i)^{1/2} U^H$ and its Wiener filter, with
    $p_i = (\sqrt{\delta_i / (\mu \lambda_i)} - 1 / \lambda_i)_+$ and $\mu$ the Lagrange multiplier
    of the budget. Other weights give the same problem in the symbols $\sqrt{w_i} s_i$.

    The textbook model puts in the Wiener filter, which leaves an error that is convex in the
    transmit covariance $Q$. It is exact for symbols of equal variance and weight that fill the
    channel's modes. For others it is a semidefinite relaxation, which is exact under the budget.

    Args:
        channel: A flat channel, ``(rx, tx)`` or ``(..., 1, rx, tx)``.
        streams: The number of symbols sent at once.
        power: The budget $P$.
        noise: The covariance of noise and interference: a number (times the identity) or
            ``(..., rx, rx)``. It may be singular.
        symbols: The covariance of the symbols: a number or ``(..., streams, streams)``.
        weights: The positive weight of each stream's error: one number, or one for each stream.

    The precoder has shape ``(tx, streams)`` and the receiver ``(streams, rx)``.
    """

    def _objective(self, precoder: Array, receiver: Array) -> Array:
        # z - s = (GHF - I) s + G n, as a map of white inputs.
        return energy(self._link.error(precoder, receiver), -1) @ self._weights

    def _formula(self) -> Draft:
        signal, _, least, multiplier = self._link.optimum(self.power)  # V diag(p)^(1/2)
        precoder = self._link.precoder(signal)
        return Draft({"precoder": precoder}, bound=least, prices={"power": multiplier})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return mmse_dual.solve(self, self._link, self._array, self.power)

    @property
    def _textbook(self) -> Callable[[], Formulation]:
        return self._for_white_symbols if self._fills_modes else self._for_any_symbols

    @ScriptLines(normalise=NORMALISE)
    def _for_white_symbols(self) -> Formulation:
        H, N, P = self._link.channel, self._link.noise, self.power
        variance, streams = float(self._link.variances[0]), self.streams

        (rx, tx), N_root = H.shape, psd_root(N)
        Q = cp.Variable((tx, tx), hermitian=True)
        # By the Schur complement, E is at least N^(1/2) (N + H Q H^H)^(-1) N^(1/2).
        E = cp.Variable((rx, rx), hermitian=True)
        schur = cp.bmat([[E, N_root], [N_root, N + H @ Q @ H.conj().T]])
        # A receive dimension without a stream adds 1 to the trace of E, but no error.
        error = variance * (cp.real(cp.trace(E)) + streams - rx)
        constraints = [Q >> 0, schur >> 0, cp.real(cp.trace(Q)) <= P]
        return Formulation(cp.Minimize(error), constraints, covariance=Q)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (tx, self.streams), "receiver": (self.streams, rx)}
