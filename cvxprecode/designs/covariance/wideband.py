"""Wideband precoding with arbitrary subcarrier grouping, after Long et al."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ...checks import Array, Seed
from ...core import plotting
from ...core.fields import Count, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InputError
from ...numerics.linalg import adjoint, energy, significant
from ...numerics.triangular import equal_diagonal, sorted_qr, zero_forcing_gains
from ...solving.formulation import Draft, Formulation
from . import sizing, wideband_dual
from .covariance_design import ONE_USER
from .projectors import check_room, leading
from .sized_design import SizedDesign
from .subcarrier_group import GroupDesign
from .wideband_baselines import best_candidates, random_precoders
from .wideband_models import WidebandModels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Wideband(GroupDesign, SizedDesign):
    r"""The one precoder that collects most channel gain over a group of subcarriers.

    On subcarrier $n$ the link is $y_n = H_n F d_n + z_n$, and each stream has unit power. The
    problem, (21) of the wideband paper, is

    $$\max_F \operatorname{tr}(F^H R F) \quad \text{subject to} \quad F^H F = I.$$

    - $F$: the precoder, with one column for each stream.
    - $R$: the mean of $H_n^H H_n$ over the group, where $H_n$ is the channel on subcarrier $n$.

    By (22) and (23), $F$ holds the leading eigenvectors of $R$. One subcarrier gives narrow-band
    precoding (8), and all of them the conventional wideband precoder (12).

    The textbook model relaxes the projector $F F^H$ to a matrix $0 \preceq Q \preceq I$ with the
    same trace. That is exact if the best $Q$ is a projector, as it is without added constraints.

    Args:
        channel: ``(..., taps, rx, tx)``.
        fft_size: The number of subcarriers of the system.
        subcarriers: The group, as indices from 0 to ``fft_size - 1``. The default is all.
        streams: The number of columns of the precoder.
        noise: The noise power at each receive antenna. It does not change the design, only the
            metrics ``snr`` and ``capacity`` (25) behind a zero-forcing receiver.

    The precoder has shape ``(tx, streams)``, and ``covariance`` is $F F^H$.
    """

    _: KW_ONLY
    streams: Count = 1
    noise: Positive = 1.0

    _proved: ClassVar = True
    _instead: ClassVar = ONE_USER

    def _objective(self, precoder: Array, covariance: Array) -> Array:
        return (precoder.conj() * (self._gram @ precoder)).real.sum(axis=(-1, -2))

    def _violations(self, precoder: Array, covariance: Array) -> dict[str, Any]:
        error = adjoint(precoder) @ precoder - np.eye(self.streams)
        return {"orthonormal columns": np.abs(error).max(axis=(-1, -2))}

    def _formula(self) -> Array:
        return leading(self._gram, self.streams)[1]  # (22), (23)

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        check_room(self, self.streams)
        return wideband_dual.solve(self, self._gram, self.streams)

    @ScriptLines(
        normalise="""
        objective_unit = np.abs(H).max() ** 2 or 1
        H = H / np.sqrt(objective_unit)
        """
    )
    def _textbook(self) -> Formulation:
        H, streams = self._on_group(self.channel), self.streams

        R = np.mean([H_n.conj().T @ H_n for H_n in H], axis=0)  # (21)
        Q = cp.Variable(R.shape, hermitian=True)  # stands for F F^H
        constraints = [Q >> 0, np.eye(len(R)) - Q >> 0, cp.real(cp.trace(Q)) == streams]
        return Formulation(cp.Maximize(cp.real(cp.trace(R @ Q))), constraints, covariance=Q)

    # The model that is solved: see wideband_models.py.

    def _model_in(self, form: sizing.Form) -> Formulation:
        return self._models.relaxation(form)

    def _model_near(self, precoder: Array) -> Formulation:
        return self._models.near(precoder)

    def _solve(self, runner: Runner) -> Draft:
        return self._models.solve(runner, self._form, self._smallest_model)

    @property
    def _models(self) -> WidebandModels:
        return WidebandModels(self, self._gram, self._channel_rows, self.streams)

    @property
    def _row_count(self) -> int:
        return int(self._channel_rows.shape[-2])

    # The paper's other precoders.

    def gmd(self) -> Solution:
        """The closed form, turned so that every stream has the same gain.

        This is the geometric mean decomposition: the Cholesky factor of $F^H R F$ has a constant
        diagonal, which suits a receiver with successive cancellation. The objective is unchanged.
        Added constraints are measured, not imposed.
        """
        values, vectors = leading(self._gram, self.streams)
        if not significant(values, self._gram.shape[-1]).all():
            raise InputError(
                f"The group's channel has a rank below streams = {self.streams}, so the streams "
                "cannot have equal gains. Use fewer streams."
            )
        return self.evaluate(vectors @ equal_diagonal(np.sqrt(values)))

    def qrd(self) -> Solution:
        """The precoder from a sorted QR decomposition of the group's channel.

        On one subcarrier it makes the strongest rows of $H_n F$ triangular. For a group it does so
        to a stack $A$ with $A^H A = R$, whose first block is the mean of $H_n$. It needs no
        eigenvectors, and collects less gain unless the streams fill the channel's rank. Added
        constraints are measured, not imposed.
        """
        *batch, taps, _, tx = self.channel.shape
        factor = np.linalg.qr(self._phases(taps), mode="r")
        stack = factor @ self.channel.reshape(*batch, taps, -1)
        return self.evaluate(sorted_qr(stack.reshape(*batch, -1, tx), self.streams))

    def random_search(
        self,
        trials: int = 1000,
        *,
        criterion: Literal["capacity", "ber"] = "capacity",
        rng: Seed = None,
    ) -> Solution:
        """The best of some random precoders: the paper's exhaustive search, as a baseline.

        Added constraints are measured, not imposed.

        Args:
            trials: How many to draw, uniformly. A batch shares them.
            criterion: The highest capacity (26), or the lowest bit error rate of BPSK (27), both
                behind a zero-forcing receiver at this problem's ``noise``.
            rng: A seed or a ``Generator``.
        """
        candidates = random_precoders(trials, self.channel.shape[-1], self.streams, rng)
        groups = map(self._on_group, self.channel.reshape(-1, *self.channel.shape[-3:]))
        chosen = best_candidates(candidates, groups, self.noise, criterion)
        return self.evaluate(candidates[np.reshape(chosen, self._batch)])

    # The rest of what the core asks for.

    def _prepare(self) -> dict[str, Any]:
        if self.streams > (tx := self.channel.shape[-1]):
            raise InputError(
                f"streams is {self.streams}, but {tx} transmit antennas have at most {tx} "
                "orthonormal columns. Use fewer streams."
            )
        return super()._prepare()

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        tx = self.channel.shape[-1]
        return {"precoder": (tx, self.streams), "covariance": (tx, tx)}

    @cached_property
    def _baseline(self) -> Any:
        gain = np.abs(np.trace(self._gram, axis1=-1, axis2=-2))
        return np.where(gain > 0, gain, 1.0)

    @property
    def _typical_power(self) -> float:
        return float(self.streams)

    def _metrics(self, precoder: Array, covariance: Array) -> dict[str, Any]:
        response = self._on_group(self.channel @ precoder[..., None, :, :])
        snr = zero_forcing_gains(response) / self.noise
        return {
            "stream_gain": energy(response, -2).mean(axis=-2),
            "snr": snr,
            "capacity": np.log1p(snr).sum(axis=-1).mean(axis=-1) / np.log(2),
        }

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        tx = self.channel.shape[-1]
        if route == "closed_form":
            return 3.0 * self.channel.nbytes + 80.0 * tx**2 * np.prod(self._batch)
        return self._models.memory(self._form)

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        for stream, snr in enumerate(solution.metrics["snr"].T):
            self._draw(left, 10 * np.log10(np.maximum(snr, 1e-10)), f"stream {stream}")
        left.set(ylabel="dB", title="SNR after zero forcing")
        if 1 < self.streams <= 6:
            left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
