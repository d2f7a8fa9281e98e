"""What the FIR designs of the robust Bezout paper share: Γ, E, the delays and the figures."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import AUTO, Channel, Field, Whole
from ...core.problem import Problem
from ...core.solution import Solution
from ...errors import InputError
from ...numerics.convolution import convolution_matrix, convolve
from ...numerics.linalg import energy, ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _delays(value: Any, name: str) -> Any:
    if isinstance(value, str):
        if value != "best":
            raise InputError(f'{name} is {value!r}. Give an integer, one per stream, or "best".')
        return value
    delays = checks.integers(value, name)
    return delays if delays.ndim else int(delays)


def unit_pulses(rows: int, delays: Array) -> Array:
    """E: column j is one at receiver j and at the delay of stream j, and zero elsewhere."""
    streams = len(delays)
    return np.eye(rows)[:, np.asarray(delays) * streams + np.arange(streams)]


class FIRDesign(Problem):
    r"""A filter $F$ that makes the channel's convolution matrix $\Gamma$ a pure delay $E$.

    $F$ stacks the precoder's taps, ``((order + 1) * tx, rx)``. Column $j$ of $E$ is a unit pulse
    at receiver $j$ and at that stream's delay.
    """

    channel: Channel
    _: KW_ONLY
    order: Whole = AUTO
    delays: Annotated[Any, Field(_delays)] = 0

    _vectorised: ClassVar = True
    _cost_caveat: ClassVar[str] = ""
    """What advice must add if ``_stream_costs`` are not the optima."""

    def _stream_costs(self, targets: Array) -> Array:
        """The optimal cost, without added constraints, of each column of ``targets``."""
        raise NotImplementedError

    def _prepare(self) -> dict[str, Any]:
        taps, rx, _ = self.channel.shape[-3:]
        order = taps - 1 if self.order is None else self.order
        if not isinstance(self.delays, str):
            if np.shape(self.delays) not in ((), (rx,)):
                raise InputError(
                    f"delays has shape {np.shape(self.delays)}, but there are {rx} streams. "
                    "Give one integer, or one per stream."
                )
            if np.max(self.delays) >= taps + order:
                raise InputError(
                    f"delays has {np.max(self.delays)}, but {taps} taps and order {order} end at "
                    f"{taps + order - 1}. Use a smaller delay or a higher order."
                )
        return {"order": order}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (self.order + 1, tx, rx)}

    @cached_property
    def _baseline(self) -> Any:
        return float(self.channel.shape[-2])

    @property
    def _typical_power(self) -> Any:
        """The power that gives one stream unit gain through the whole channel."""
        return ratio(1.0, energy(self.channel, (-1, -2, -3)))

    @property
    def _expected_power(self) -> Any:
        """Errors that are larger than the channel keep the optimal filter small."""
        damping = 0.0 if self._goal else self._weakest_spread**2
        return ratio(self._typical_power, 1 + damping * self._typical_power)

    @property
    def _weakest_spread(self) -> float:
        """The least gain with which the channel's error turns a filter into a cost."""
        return 0.0

    @property
    def _gamma(self) -> Array:
        return convolution_matrix(self.channel, self.order + 1)

    @property
    def _span(self) -> int:
        """The length of the end-to-end response."""
        return int(self.channel.shape[-3] + self.order)

    @cached_property
    def _delay_costs(self) -> Array:
        """``(..., delays, streams)``: what each stream would cost at each delay."""
        rx = self.channel.shape[-2]
        return self._stream_costs(np.eye(self._span * rx)).reshape(*self._batch, -1, rx)

    @cached_property
    def _chosen_delays(self) -> Array:
        if isinstance(self.delays, str):
            # The earliest of delays that tie, so that rounding cannot decide.
            costs = self._delay_costs
            return (
                costs <= costs.min(axis=-2, keepdims=True) * (1 + 1e-9) + 1e-24 * self._floor
            ).argmax(axis=-2)
        return np.full(self.channel.shape[-2], self.delays)

    @cached_property
    def _pulses(self) -> Array:
        """E, with batch axes only if the delays have them."""
        rx = self.channel.shape[-2]
        rows = self._chosen_delays * rx + np.arange(rx)
        return (np.arange(self._span * rx)[:, None] == rows[..., None, :]).astype(float)

    @property
    def _roles(self) -> Array:
        rx = self.channel.shape[-2]
        return self._pulses.reshape(*self._pulses.shape[:-2], self._span, rx, rx)

    def _taps(self, stacked: Array) -> Array:
        """F as a precoder."""
        return stacked.reshape(*self._batch, *self._shapes["precoder"])

    def _residual(self, precoder: Array) -> Array:
        """ΓF - E."""
        response = convolve(self.channel, precoder)
        return response.reshape(*self._batch, -1, response.shape[-1]) - self._pulses

    def _violations(self, precoder: Array) -> dict[str, Any]:
        return {}

    def _metrics(self, precoder: Array) -> dict[str, Any]:
        rx = precoder.shape[-1]
        residual = self._residual(precoder)
        wanted = 1 + (residual * self._pulses).sum(axis=-2)
        leaks = (residual * (1 - self._pulses)).reshape(*self._batch, -1, rx, rx)
        interference = energy(leaks, (-1, -3))
        return {
            "delays": np.broadcast_to(self._chosen_delays, (*self._batch, rx)),
            "power": energy(precoder, (-1, -2, -3)),
            "residual": energy(residual, (-1, -2)),
            "residual_isi": interference,
            "sir": np.where(wanted == 0, 0.0, ratio(np.abs(wanted) ** 2, interference, np.inf)),
        }

    def _advice(self, solution: Solution) -> list[str]:
        if isinstance(self.delays, str) or self._span == 1 or self.constraints:
            return []
        if self._batch:
            worst = [*map(int, np.unravel_index(np.argmax(solution.objective), self._batch))]
            notes = self._instance(tuple(worst))._advice(solution)
            return [f"{note} (Instance {worst}, the worst of the batch.)" for note in notes]
        costs = self._delay_costs
        now = costs[self._chosen_delays, np.arange(costs.shape[1])].sum()
        best = costs.min(axis=0).sum()
        useless = 0 < self._baseline < 2 * now
        if now <= max((2 if useless else 10) * best, 1e-3 * self._baseline):
            return []
        return [
            f"Another delay would be far better: delays={costs.argmin(axis=0).tolist()} gives "
            f"{best:.4g} where {np.asarray(self.delays).tolist()} gives {now:.4g}. "
            f'Try delays="best".{self._cost_caveat}'
        ]

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        taps, rx, tx = self.channel.shape[-3:]
        rows, columns = self._span * rx, (self.order + 1) * tx
        dense = 16.0 * (4 * rows * columns + 4 * rows**2)
        if route == "closed_form":
            return dense * np.prod(self._batch)
        return dense + 16.0 * columns**2 + 1500.0 * taps * rx * columns * rx

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        response = convolve(self.channel, solution.precoder)
        own = np.abs(np.einsum("tjj->tj", response)) ** 2
        crosstalk = energy(response * (1 - np.eye(own.shape[1])), (1, 2))
        for stream, power in enumerate(own.T):
            label = f"stream {stream}" if own.shape[1] <= 6 else None
            left.plot(10 * np.log10(np.maximum(power, 1e-10)), "o-", label=label)
        if own.shape[1] > 1:
            left.plot(10 * np.log10(np.maximum(crosstalk, 1e-10)), "k.:", label="crosstalk")
        left.set(xlabel="delay (symbols)", ylabel="dB (floor -100)", title="End-to-end response")
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
