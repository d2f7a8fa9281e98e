"""The capacity of a single-user link, with one transmit covariance for a group of subcarriers."""

import functools
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core import plotting
from ...core.fields import Count, Positive
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import NoClosedFormError
from ...numerics.linalg import adjoint, energy, ratio, real_embedding
from ...numerics.waterfilling import water_fill
from ...solving.formulation import Arrays, Draft, Formulation
from ...solving.strategies import Posing
from . import capacity_dual
from .covariance_design import CovarianceDesign
from .lifted import lifted_model
from .precoder_search import PrecoderSearch, Surrogate
from .rate_cones import covariance_rate, is_faint, lost_rate, mean_rate, precoder_rate
from .sizing import Form
from .spaces import Space, proper_root
from .subcarrier_group import GroupDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Capacity(GroupDesign, CovarianceDesign):
    r"""The highest rate that one transmit covariance reaches over a group of subcarriers.

    On subcarrier $n$ the link is $y_n = H_n x_n + z_n$. In bit/s/Hz, the problem is

    $$\max_{Q \succeq 0} \frac{1}{|S|} \sum_{n \in S} \log_2 \det(I + H_n Q H_n^H / \sigma^2)
    \quad \text{subject to} \quad \operatorname{tr} Q \le P.$$

    - $Q$: the transmit covariance, the same on every subcarrier.
    - $S$: the group of subcarriers.
    - $H_n$: the channel on subcarrier $n$.
    - $\sigma^2$: the noise power at each receive antenna.
    - $P$: the power budget.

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
        _, singular, right = np.linalg.svd(self._one_channel(), full_matrices=False)
        powers, level = water_fill(ratio(1.0, singular**2, np.inf), self.power)
        precoder = np.zeros(self._batch + self._shapes["precoder"], complex)
        precoder[..., : powers.shape[-1]] = adjoint(right) * np.sqrt(powers)[..., None, :]
        return Draft({"precoder": precoder}, prices={"power": 1 / (level * np.log(2))})

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return capacity_dual.solve(self, self._one_channel(), self.power)

    @ScriptLines(
        normalise="""
        precoder_unit = np.sqrt(P)
        H, P, noise = H * np.sqrt(P / noise), 1.0, 1.0
        """
    )
    def _textbook(self) -> Formulation:
        H, P, noise = self._responses, self.power, self.noise

        subcarriers, rx, tx = H.shape
        Q = cp.Variable((tx, tx), hermitian=True)
        nats = [cp.log_det(np.eye(rx) + H_n @ Q @ H_n.conj().T / noise) for H_n in H]
        rate = sum(nats) / (subcarriers * np.log(2))
        return Formulation(cp.Maximize(rate), [Q >> 0, cp.real(cp.trace(Q)) <= P], covariance=Q)

    # The model that is solved: the same problem, in the coordinates of spaces.py.

    def _program(self, space: Space) -> Formulation:
        sent = space.transmit(inner := space.variable())
        rate = mean_rate([covariance_rate(h, space, inner, self.power) for h in self._whitened])

        def recover() -> Arrays:
            modes = proper_root(sent.real_root())
            return {"precoder": np.pad(modes, ((0, 0), (0, len(modes) - modes.shape[1])))}

        return lifted_model(
            self,
            rate.bits,
            rate.rules,
            [sent],
            budget=self.power,
            peak_power=[self.channel.shape[-1]],
            unit=rate.size * np.log(2) or self._floor,
            recover=recover,
        )

    def _first_model(self) -> Posing:
        space = self._space(self._form)
        if any(is_faint(h, space, self.power) for h in self._whitened):
            return functools.partial(self._program, space)
        return self._smallest_model

    @property
    def _search(self) -> PrecoderSearch:
        channels, inputs = np.sqrt(2) * real_embedding(self._whitened), 2 * self.channel.shape[-1]

        def surrogate(signal: cp.Expression, anchor: Array) -> Surrogate:
            rate = mean_rate([precoder_rate(h, signal, anchor) for h in channels])
            return -rate.bits, [], rate.size or 1.0

        root, cost = np.sqrt(0.5) * np.eye(inputs), functools.partial(lost_rate, channels)
        return PrecoderSearch(self, root, np.ones(inputs), surrogate, cost)

    # The rest of what the core asks for.

    @property
    def _responses(self) -> Array:
        """The distinct channels of the group, ``(..., subcarriers, rx, tx)``."""
        return self.channel if self.channel.shape[-3] == 1 else self._on_group(self.channel)

    @cached_property
    def _whitened(self) -> Array:
        return self._responses / np.sqrt(self.noise)

    def _one_channel(self) -> Array:
        """The whitened channel, if the group has only one."""
        if self._whitened.shape[-3] > 1:
            raise NoClosedFormError(
                f"Water-filling covers one subcarrier, and this group has {len(self.subcarriers)}. "
                "Use solve(), or cpc.frequency_response for a covariance per subcarrier."
            )
        return self._whitened[..., 0, :, :]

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

    def _model_bytes(self, form: Form) -> float:
        (taps, rx, tx), rows = self.channel.shape[-3:], self._row_count
        count, size = 1 if taps == 1 else len(self.subcarriers), tx if form == "whole" else rows
        return super()._model_bytes(form) + 3200.0 * count * (min(rx, tx) * min(size, tx)) ** 2

    @property
    def _way_to_less_memory(self) -> str:
        if self.channel.shape[-3] == 1 or len(self.subcarriers) == 1:
            return super()._way_to_less_memory
        return (
            "Use fewer antennas or a smaller group, or give each subcarrier its own covariance: "
            "pass cpc.frequency_response(channel, fft_size) and call closed_form()."
        )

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
