"""What the linear and widely linear MMSE designs share: all but their coordinates."""

import dataclasses
from contextlib import suppress
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ...channels.interference import as_matrices, read_covariance
from ...checks import Array
from ...core import plotting
from ...core.assessment import attains
from ...core.fields import Count, Field, FlatChannel, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InputError, SolverError
from ...numerics.linalg import energy, psd_root, ratio, real_embedding
from ...numerics.transceiver import NOISE_FREE_SHARE, Link
from ...numerics.widely import complex_covariance, real_covariance
from ...solving.formulation import Arrays, Draft, Formulation, Row, variable
from ..covariance.covariance_design import CovarianceDesign, tangent
from .mmse_cones import equal_groups, least_error, rough_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Covariance = Annotated[Any, Field(read_covariance, ndim=2)]


class MMSEDesign(CovarianceDesign):
    r"""A precoder $F$ and a receiver $G$ that minimise $E\|G(HFs + n) - s\|^2$.

    $\delta_i$ are the eigenvalues of the symbols' covariance, and $\lambda_i$ those of
    $H^H N^{-1} H$, both falling. As it stands this class is strictly linear.
    """

    channel: FlatChannel
    _: KW_ONLY
    streams: Count
    power: Positive = 1.0
    noise: Covariance = 1.0
    symbols: Covariance = 1.0

    _vectorised: ClassVar = True

    def _objective(self, precoder: Array, receiver: Array) -> Array:
        return energy(self._link.error(self._matrix(precoder), self._matrix(receiver)), (-1, -2))

    def _formula(self) -> Draft:
        signal, _, least, price = self._link.optimum(self.power)
        precoder = self._array(self._link.precoder(signal))
        return Draft({"precoder": precoder}, bound=least, prices={"power": price})

    def _program(self, basis: Array) -> Formulation:
        gains, directions = self._real_link.modes(real_embedding(basis))
        # The strongest symbols take the modes without noise, at no cost.
        exact = np.isinf(gains).sum()
        cost, rules, parts, unit = least_error(
            self._real_variances[exact:], gains[exact:], directions[:, exact:]
        )
        if exact or not parts:
            # Power that lowers no error, which constraints may still ask for.
            parts.append(variable(directions.shape, name="spare", PSD=True))
        total = sum(parts[1:], parts[0])

        def recover() -> Arrays:
            scaled, side = total.value, len(directions)
            if exact:
                faint = NOISE_FREE_SHARE * max(np.trace(scaled), 1e-5) / side
                scaled = scaled + faint * np.eye(side)
            return {"precoder": self._array(self._link.precoder(self._best_signal(basis, scaled)))}

        return self._lifted(cost, rules, basis, total, unit=unit or self._floor, recover=recover)

    def _best_signal(self, basis: Array, covariance: Array) -> Array:
        """The best signal within a real covariance on a basis. It uses all, if the rank fits."""
        return self._link.split(basis @ psd_root(complex_covariance(covariance)))[0]

    def _allocation(self) -> Formulation:
        r"""The model without added constraints: $\min \sum \delta_i / (1 + \lambda_i p_i)$."""
        link = self._link
        gains, directions = link.modes()
        exact, variances = np.isinf(gains).sum(), link.variances
        used = slice(exact, min(np.count_nonzero(gains), np.count_nonzero(variances)))
        snr, weights = self.power * gains[used], variances[used]
        sizes = rough_shares(weights, snr, len(snr))
        shares = cp.multiply(sizes, variable(len(snr), name="shares", nonneg=True))
        levels = 1 + snr * sizes
        errors = cp.inv_pos(cp.multiply(1 / levels, 1 + cp.multiply(snr, shares)))
        unsent = variances[used.stop :].sum()

        def recover() -> Arrays:
            powers = np.append(np.full(exact, NOISE_FREE_SHARE / max(exact, 1)), shares.value)
            powers = self.power * np.maximum(powers, 0) / max(powers.sum(), 1.0)
            signal = np.zeros((len(directions), len(variances)), directions.dtype)
            signal[:, : used.stop] = directions[:, : used.stop] * np.sqrt(powers)
            return {"precoder": self._array(link.precoder(signal))}

        return Formulation(
            cp.Minimize((weights / levels) @ errors + unsent),
            limits={"power": Row(cp.sum(shares) <= 1, self.power)},
            unit=(weights / levels).sum() + unsent,
            recover=recover,
        )

    def _solve(self, runner: Runner) -> Draft:
        if self.constraints or self._penalties:
            return super()._solve(runner)
        gains = self._real_link.modes()[0][: len(self._real_variances)]
        noisy = self._real_variances[: len(gains)][np.isfinite(gains) & (gains > 0)]
        if len(equal_groups(noisy)) > 1:
            return runner.run(self._allocation)
        # Exact too, but its covariance mixes the optima if the last mode used ties with the next.
        with suppress(SolverError):
            draft = runner.run(self._narrow_model)
            arrays, objective = self._within_limits(draft.arrays)
            if not len(noisy) or (objective is not None and attains(self, objective, draft.bound)):
                return dataclasses.replace(draft, arrays=arrays)
        return runner.run(self._allocation)

    def _surrogate(
        self, signal: cp.Expression, anchor: Array
    ) -> tuple[cp.Expression, list[cp.Constraint], float]:
        """The error when the receiver is the anchor's matched filter and then the best matrix."""
        link = self._real_link
        channel = link.whitened
        if link.noise_free is not None:
            # A mode without noise stands in as one that is far better than the others.
            gain = 1e3 * max(np.linalg.norm(channel), self.power**-0.5)
            channel = channel + ratio(float(gain), np.sqrt(energy(link.channel))) * link.noise_free
        information, scale = tangent(channel, signal, anchor)
        weights = scale.T * self._real_variances @ scale
        error, identity = variable(weights.shape, name="error", symmetric=True), np.eye(len(scale))
        rule = cp.bmat([[error, identity], [identity, information]]) >> 0
        return cp.sum(cp.multiply(weights, error)), [rule], float(np.trace(weights))

    # Coordinates.

    @cached_property
    def _link(self) -> Link:
        """The link in the coordinates in which the precoder is a matrix."""
        return Link(self.channel[..., 0, :, :], self._noise_matrix, self._symbol_matrix)

    @cached_property
    def _real_link(self) -> Link:
        return Link(
            real_embedding(self.channel[..., 0, :, :]),
            real_covariance(self._noise_matrix),
            real_covariance(self._symbol_matrix),
        )

    def _matrix(self, array: Array) -> Array:
        """A precoder or a receiver in the link's coordinates."""
        return array

    def _array(self, matrix: Array) -> Array:
        """The inverse of ``_matrix``."""
        return matrix

    def _complex(self, columns: Array) -> Array:
        """Complex vectors, from the link's coordinates."""
        return columns

    @property
    def _heard(self) -> Array:
        return self.channel[..., 0, :, :]

    @property
    def _noise_matrix(self) -> Array:
        return as_matrices(self.noise, "noise", self.channel.shape[-2], "receive antennas")

    @property
    def _symbol_matrix(self) -> Array:
        return as_matrices(self.symbols, "symbols", self.streams, "streams")

    @property
    def _real_variances(self) -> Array:
        variances = self._real_link.variances
        return variances[variances > 0]

    @property
    def _real_symbol_root(self) -> Array:
        return self._real_link.symbol_root[:, : len(self._real_variances)]

    # The rest of what the core asks for.

    def _prepare(self) -> None:
        self._noise_matrix  # noqa: B018 (it checks the shape)
        if not np.all(self._baseline > 0):
            raise InputError("symbols is zero, so there is nothing to send. Give their variance.")

    @cached_property
    def _baseline(self) -> Any:
        return np.trace(self._symbol_matrix, axis1=-1, axis2=-2).real

    def _complete(self, precoder: Array, receiver: Array | None = None) -> Arrays:
        if receiver is None:
            root = self._link.symbol_root
            receiver = self._array(root @ self._link.estimator(self._matrix(precoder) @ root))
        return {"precoder": precoder, "receiver": receiver}

    def _signal(self, precoder: Array) -> Array:
        return self._complex(self._matrix(precoder) @ self._link.symbol_root)[..., None, :, :]

    def _metrics(self, precoder: Array, receiver: Array) -> dict[str, Any]:
        error = self._complex(self._link.error(self._matrix(precoder), self._matrix(receiver)))
        symbols = self._complex(self._link.symbol_root)
        inputs, variances = symbols.shape[-1], energy(symbols, -1)
        # z = (1 + bias) s + a part that is uncorrelated with s.
        bias = ratio((error[..., :inputs] * symbols.conj()).sum(axis=-1), variances)
        rest = energy(error[..., :inputs] - bias[..., None] * symbols, -1)
        rest = rest + energy(error[..., inputs:], -1)
        wanted = np.abs(1 + bias) ** 2 * variances
        return {
            "stream_mse": energy(error, -1),
            "sinr": np.where(wanted > 1e-24 * variances, ratio(wanted, rest, np.inf), 0.0),
            "power": energy(self._signal(precoder), (-1, -2, -3)),
        }

    def _advice(self, solution: Solution) -> list[str]:
        needed = int(np.count_nonzero(self._link.variances, axis=-1).max())
        rx, tx = self._link.channel.shape[-2:]
        if needed <= min(rx, tx):
            return []
        kind = "real dimensions" if np.isrealobj(self._link.channel) else "dimensions"
        return [
            f"The symbols have {needed} {kind} and the channel at most {min(rx, tx)}, so part of "
            "them is never sent. Use fewer streams, or real symbols with WidelyLinearMMSE."
        ]

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        rx, tx = self.channel.shape[-2:]
        if route == "closed_form":
            return 200.0 * (rx + tx + self.streams) ** 2 * np.prod(self._batch)
        return super()._memory(route) + 3200.0 * min(rx, tx) ** 4

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        streams = np.arange(self.streams)
        left.bar(streams, solution.metrics["stream_mse"])
        variances = np.diag(self._symbol_matrix).real
        if (solution.metrics["stream_mse"] > variances / 5).any():
            left.hlines(variances, streams - 0.5, streams + 0.5, color="C3", label="if not sent")
            left.set_ylim(0, 1.25 * max(variances.max(), solution.metrics["stream_mse"].max()))
            left.legend(loc="upper left")
        left.set(xlabel="stream", ylabel="mean squared error", title="Error of each stream")
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
