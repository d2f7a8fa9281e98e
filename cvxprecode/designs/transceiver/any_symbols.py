"""The textbook model of both MMSE designs for symbols that are few, or of unequal variance.

White symbols that fill the channel's modes have a shorter one, which stands in each design's file.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.textbook.lines import ScriptLines
from ...numerics.linalg import adjoint, psd_root, row_space
from ...numerics.transceiver import Link
from ...solving.formulation import Formulation
from .mmse_cones import equal_groups

NORMALISE = """
precoder_unit, objective_unit = np.sqrt(P), np.max(variance)
level = np.abs(N).max() or P * np.abs(H).max() ** 2 or 1
H, N, P, variance = H * np.sqrt(P / level), N / level, 1.0, variance / objective_unit
"""
"""The lines with which a program brings a textbook model's data near one."""


class AnySymbols:
    """The part of an MMSE design that states that model."""

    power: float

    if TYPE_CHECKING:

        @cached_property
        def _link(self) -> Link: ...

        @cached_property
        def _real_link(self) -> Link: ...

    @property
    def _fills_modes(self) -> bool:
        """Whether the symbols are white and at least as many as the channel's modes."""
        link = self._link
        variances, rx = link.variances[link.variances > 0], len(link.channel)
        alive = len(without_dead_outputs(link)[0]) == rx
        return (
            alive
            and len(equal_groups(variances)) == 1
            and len(variances) >= min(link.channel.shape)
        )

    @ScriptLines(normalise=NORMALISE.rstrip() + "\nunsent = unsent / objective_unit")
    def _for_any_symbols(self) -> Formulation:
        (H, N), P = without_dead_outputs(self._real_link), self.power
        variance, count, unsent = symbol_groups(self._real_link)

        # In the real coordinates [Re x; Im x], count[k] symbols have the variance variance[k].
        (rx, tx), N_root = H.shape, psd_root(N)
        # They get the part Q[k] of the covariance, and a receive subspace with the projector T[k].
        Q = [cp.Variable((tx, tx), PSD=True) for _ in count]
        T = [cp.Variable((rx, rx), symmetric=True) for _ in count]
        E = [cp.Variable((rx, rx), symmetric=True) for _ in count]
        constraints = [cp.trace(sum(Q)) <= P, np.eye(rx) - sum(T) >> 0]  # the projectors' hull
        for Q_k, T_k, E_k, count_k in zip(Q, T, E, count, strict=True):
            received = N_root @ T_k @ N_root + H @ Q_k @ H.T
            schur = cp.bmat([[E_k, T_k @ N_root], [N_root @ T_k, received]])
            constraints += [T_k >> 0, cp.trace(T_k) == count_k, schur >> 0]
        error = variance @ cp.hstack([cp.trace(E_k) for E_k in E]) + unsent
        to_complex = np.hstack([np.eye(tx // 2), 1j * np.eye(tx // 2)])
        covariance = to_complex @ sum(Q) @ to_complex.conj().T
        return Formulation(cp.Minimize(error), constraints, covariance=covariance)


def without_dead_outputs(link: Link) -> tuple[Array, Array]:
    """The channel and the noise covariance, on the outputs that get either signal or noise."""
    parts = (link.channel, psd_root(link.noise))
    alive = row_space(np.vstack([adjoint(part) for part in parts]))
    if len(alive) in (0, len(link.channel)):
        return link.channel, link.noise
    return alive @ link.channel, alive @ link.noise @ adjoint(alive)


def symbol_groups(link: Link) -> tuple[Array, Array, float]:
    """The distinct variances of the symbols, how often each occurs, and the sum of those left over.

    A symbol is left over if every dimension of the receiver has a stronger one.
    """
    variances, room = link.variances[link.variances > 0], len(without_dead_outputs(link)[0])
    values, counts = zip(*equal_groups(variances[:room]), strict=True)
    return np.array(values), np.array(counts), float(variances[room:].sum())
