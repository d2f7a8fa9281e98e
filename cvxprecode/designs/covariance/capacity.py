"""The capacity of a single-user link, with one transmit covariance for a group of subcarriers."""

import functools
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import plotting
from ...core.constraints import PowerLimit
from ...core.fields import Count, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import NoClosedFormError
from ...numerics.linalg import adjoint, energy, psd_root, ratio, real_embedding
from ...numerics.waterfilling import water_fill
from ...numerics.widely import complex_covariance
from ...solving.formulation import Arrays, Draft, Formulation, variable
from ..coordinates import basis_size, scaled_basis
from .covariance_design import CovarianceDesign, tangent
from .subcarrier_group import GroupDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAINT = 0.12
_NODES = (6 + np.array([-1, 1]) * np.sqrt(6)) / 10
_WEIGHTS = (16 + np.array([1, -1]) * np.sqrt(6)) / 36


class Capacity(GroupDesign, CovarianceDesign):
    r"""The highest rate that one transmit covariance reaches over a group of subcarriers.

    On subcarrier $n$ the link is $y_n = H_n x_n + z_n$, with $E[x_n x_n^H] = Q$. In bit/s/Hz,

    $$\max_{Q \succeq 0} \frac{1}{|S|} \sum_{n \in S} \log_2 \det(I + H_n Q H_n^H / \sigma^2)
    \quad \text{subject to} \quad \operatorname{tr} Q \le P.$$

    For one subcarrier or a flat channel, the closed form is water-filling over the singular values.
    With ``power=streams`` the optimum bounds the capacity of any ``Wideband`` precoder.

    Args:
        channel: ``(..., taps, rx, tx)``.
        power: The budget $P$ on each subcarrier.
        noise: The noise power $\sigma^2$ at each receive antenna.
        fft_size: The number of subcarriers of the system; 1 for a flat channel.
        subcarriers: The group, as indices from 0 to ``fft_size - 1``. The default is all.

    ``covariance`` is $Q = F F^H$, and the precoder $F$ has shape ``(tx, tx)``.
    """

    _: KW_ONLY
    power: Positive = 1.0
    noise: Positive = 1.0
    fft_size: Count = 1

    _proved: ClassVar = True

    def _objective(self, precoder: Array, covariance: Array) -> Array:
        return self._rates(precoder).mean(axis=-1)

    def _formula(self) -> Draft:
        if self._whitened.shape[-3] > 1:
            raise NoClosedFormError(
                f"Water-filling covers one subcarrier, and this group has {len(self.subcarriers)}. "
                "Use solve(), or cpc.frequency_response for a covariance per subcarrier."
            )
        _, singular, right = np.linalg.svd(self._whitened[..., 0, :, :], full_matrices=False)
        powers, level = water_fill(ratio(1.0, singular**2, np.inf), self.power)
        precoder = np.zeros(self._batch + self._shapes["precoder"], complex)
        precoder[..., : powers.shape[-1]] = adjoint(right) * np.sqrt(powers)[..., None, :]
        return Draft({"precoder": precoder}, prices={"power": 1 / (level * np.log(2))})

    def _program(self, basis: Array) -> Formulation:
        scaled = variable((2 * basis.shape[1],) * 2, name="covariance", PSD=True)
        singular, right, peaks = self._modes(basis)
        each = zip(singular, right, peaks, strict=True)
        nats, rules = zip(*(_log_det(scaled, *one) for one in each), strict=True)

        def recover() -> Arrays:
            root = basis @ psd_root(complex_covariance(scaled.value))
            _, _, right = np.linalg.svd(root, full_matrices=False)
            return {
                "precoder": np.pad(root @ adjoint(right), ((0, 0), (0, len(root) - len(right))))
            }

        return self._lifted(
            cp.sum(cp.hstack(nats)) / (len(nats) * np.log(2)),
            [rule for some in rules for rule in some],
            basis,
            scaled,
            unit=float(np.log1p(singular**2).sum(axis=-1).mean()) or self._floor,
            recover=recover,
        )

    def _modes(self, basis: Array) -> tuple[Array, Array, Array]:
        """Each channel's singular values and right vectors on a basis, and its highest SNR."""
        _, singular, right = np.linalg.svd(self._whitened @ basis, full_matrices=False)
        # Each limit, and the budget, allows a covariance on the basis a trace of one.
        limits = sum(c._limits(self).size for c in self.constraints if isinstance(c, PowerLimit))
        peaks = np.minimum(
            self.power * np.linalg.norm(self._whitened, 2, axis=(1, 2)) ** 2,
            (1 + limits) * singular[:, 0] ** 2,
        )
        return singular, right, peaks

    def _relax(self, runner: Runner) -> Draft:
        basis = scaled_basis(self, self._most_power, self._heard)
        if (self._modes(basis)[2] > _FAINT).all():
            return super()._relax(runner)
        # The model of a faint channel is tight only under these limits: a sweep must not keep it.
        return runner.run(functools.partial(self._program, basis), relax=True)

    def _surrogate(
        self, signal: cp.Expression, anchor: Array
    ) -> tuple[cp.Expression, list[cp.Constraint], float]:
        parts = [tangent(np.sqrt(2) * real_embedding(h), signal, anchor) for h in self._whitened]
        per_nat = 1 / (2 * len(parts) * np.log(2))
        rate = -2 * per_nat * sum(np.linalg.slogdet(scale)[1] for _, scale in parts)
        gain = per_nat * cp.sum(cp.hstack([cp.log_det(matrix) for matrix, _ in parts]))
        return -(rate + gain), [], float(rate) or 1.0

    @property
    def _real_symbol_root(self) -> Array:
        return np.sqrt(0.5) * np.eye(2 * self.channel.shape[-1])

    @cached_property
    def _whitened(self) -> Array:
        """The distinct channels of the group over the noise's amplitude, ``(..., n, rx, tx)``."""
        flat = self.channel.shape[-3] == 1
        return (self.channel if flat else self._on_group(self.channel)) / np.sqrt(self.noise)

    def _rates(self, precoder: Array) -> Array:
        singular = np.linalg.svd(self._whitened @ precoder[..., None, :, :], compute_uv=False)
        return np.log1p(singular**2).sum(axis=-1) / np.log(2)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        tx = self.channel.shape[-1]
        return {"precoder": (tx, tx), "covariance": (tx, tx)}

    @cached_property
    def _baseline(self) -> Any:
        """The rate of one stream that gets all the channel's gain, or a bit if it has none."""
        snr = self.power * energy(self._whitened, (-1, -2)).mean(axis=-1)
        return np.where(snr > 0, np.log1p(snr) / np.log(2), 1.0)

    def _metrics(self, precoder: Array, covariance: Array) -> dict[str, Any]:
        powers = np.linalg.svd(precoder, compute_uv=False) ** 2
        return {
            "rates": np.broadcast_to(self._rates(precoder), (*self._batch, len(self.subcarriers))),
            "mode_power": powers,
            "power": powers.sum(axis=-1),
        }

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        if route == "closed_form":
            return super()._memory(route)
        taps, rx, _ = self.channel.shape[-3:]
        count = 1 if taps == 1 else len(self.subcarriers)
        side = basis_size(self, self._heard.shape[-2])
        return super()._memory(route) + 3200.0 * count * (min(rx, side) * side) ** 2

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        if len(self._whitened) > 1:
            self._draw(left, solution.metrics["rates"])
            left.set(ylabel="bit/s/Hz", title="Rate of each subcarrier")
        else:
            powers = solution.metrics["mode_power"]
            left.bar(np.arange(len(powers)), powers)
            left.set(xlabel="eigenvector of the covariance", ylabel="power", title="Mode power")
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)


def _log_det(
    covariance: cp.Expression, gains: Array, directions: Array, peak: float
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """log det(I + H Q Hᴴ) and its rules, from the SVD of H and the real form of Q.

    ``peak`` is an upper limit on the eigenvalues of H Q Hᴴ.
    """
    # In real coordinates the noise is halved, and every eigenvalue comes twice.
    channel = real_embedding(np.sqrt(2) * gains[:, None] * directions)
    if peak > _FAINT:
        # Each mode is divided by its largest 1 + SNR, which the constant gives back.
        levels = np.tile(1 + gains**2, 2)
        channel = channel / np.sqrt(levels)[:, None]
        received = np.diag(1 / levels) + channel @ covariance @ channel.T
        return (cp.log_det(received) + np.log(levels).sum()) / 2, []
    # A solver cannot resolve the logarithm of a number this near 1. The Gauss-Radau rule for
    # log(1 + y) = y - ∫ t y² / (1 + t y) dt is an upper limit, within a relative 3e-8 here.
    snr, identity = channel @ covariance @ channel.T, np.eye(len(channel))
    nats, rules = cp.trace(snr), []
    for node, weight in zip(_NODES, _WEIGHTS, strict=True) if peak else ():
        square = variable(snr.shape, name="square", symmetric=True)
        rules.append(cp.bmat([[square, snr / peak], [snr / peak, identity + node * snr]]) >> 0)
        nats = nats - weight * node * peak**2 * cp.trace(square)
    return nats / 2, rules
