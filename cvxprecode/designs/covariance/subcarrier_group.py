"""What the designs for a group of OFDM subcarriers share."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np

from ... import checks
from ...checks import Array
from ...core.fields import AUTO, Channel, Count, Field
from ...core.problem import Problem
from ...errors import InputError
from ...limits import check_memory
from ...numerics.linalg import EPS, adjoint
from ...solving.formulation import Arrays

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _indices(value: Any, name: str) -> Array:
    if isinstance(value, set | frozenset):
        value = sorted(value)
    elif isinstance(value, range) and len(value):
        check_memory(32.0 * len(value), name)
        value = np.arange(value.start, value.stop, value.step)
    elif isinstance(value, np.ndarray) and value.dtype == bool:
        raise InputError(f"{name} is a mask. Give indices: np.flatnonzero(mask).")
    indices = checks.integers(value, name, minimum=-(2**53))
    if max(indices.shape, default=1) != indices.size:
        raise InputError(f"{name} has shape {indices.shape}. Give one list of indices.")
    return indices.ravel()


class GroupDesign(Problem):
    r"""One precoder for the subcarriers $n \in S$, where $H_n = \sum_l H[l] e^{-2\pi j n l/N}$."""

    channel: Channel
    _: KW_ONLY
    fft_size: Count
    subcarriers: Annotated[Array, Field(_indices)] = AUTO

    _sense: ClassVar = -1
    _vectorised: ClassVar = True

    def _prepare(self) -> dict[str, Any]:
        self._check_length(self.channel, "channel")
        check_memory(48.0 * self.fft_size, f"A DFT of fft_size {self.fft_size}")
        if (group := self.subcarriers) is None:
            return {"subcarriers": checks.frozen(np.arange(self.fft_size))}
        if (outside := (group < 0) | (group >= self.fft_size)).any():
            raise InputError(
                f"subcarriers has {group[outside][0]}, which is outside the DFT: fft_size is "
                f"{self.fft_size}, so use 0 to {self.fft_size - 1}. Subcarrier -n is fft_size - n."
            )
        if (counts := np.bincount(group)).max() > 1:
            raise InputError(f"subcarriers has {counts.argmax()} more than once. List each once.")
        return {}

    def _check_length(self, channel: Array, name: str) -> None:
        if (taps := channel.shape[-3]) > self.fft_size:
            raise InputError(
                f"fft_size is {self.fft_size}, but {name} has {taps} taps. Use at least {taps}, "
                "or channel[..., None, :, :] if that axis is a batch."
            )

    def _phases(self, taps: int) -> Array:
        """The rows of the DFT that belong to the group, ``(subcarriers, taps)``."""
        turns = np.outer(self.subcarriers, np.arange(taps)) % self.fft_size
        return np.exp(-2j * np.pi / self.fft_size * turns)

    def _on_group(self, taps: Array) -> Array:
        """The response of some taps on each subcarrier, ``(..., subcarriers, rows, columns)``."""
        *batch, length, rows, columns = taps.shape
        count = len(self.subcarriers)
        check_memory(
            64.0 * count * (taps.size / length + length), f"{count} subcarriers' responses"
        )
        response = self._phases(length) @ taps.reshape(*batch, length, -1)
        return response.reshape(*batch, count, rows, columns)

    @cached_property
    def _gram(self) -> Array:
        """R of (21), from the group's matrix (24): no response is formed."""
        *batch, taps, _, tx = self.channel.shape
        # (24) is Toeplitz, and its first column is the inverse DFT of the group's indicator.
        indicator = np.bincount(self.subcarriers, minlength=self.fft_size)
        column = np.fft.ifft(indicator, norm="forward")[:taps] / len(self.subcarriers)
        lags = np.subtract.outer(np.arange(taps), np.arange(taps))
        group = np.where(lags >= 0, column[np.abs(lags)], column[np.abs(lags)].conj())
        mixed = group @ self.channel.reshape(*batch, taps, -1)
        return adjoint(self.channel.reshape(*batch, -1, tx)) @ mixed.reshape(*batch, -1, tx)

    @property
    def _channel_rows(self) -> Array:
        """Rows that span those of the group's channels: the taps or the responses, if fewer."""
        taps, _, tx = self.channel.shape[-3:]
        fewer = self._on_group(self.channel) if len(self.subcarriers) < taps else self.channel
        return fewer.reshape(*self._batch, -1, tx)

    def _received(self, channel: Array) -> Array:
        """A protected receiver's power is its mean over the group."""
        tx = channel.shape[-1]
        if self.fft_size == 1 or len(channel) == 1:  # the one subcarrier is the whole band
            return channel.reshape(-1, tx)
        self._check_length(channel, "InterferenceLimit's channel")
        response = self._on_group(channel)
        # Where the taps cancel, what is left is rounding, and a null must not chase it.
        response[np.abs(response) <= 4 * len(channel) * EPS * np.abs(channel).max(axis=0)] = 0
        return response.reshape(-1, tx) / np.sqrt(len(response))

    def _complete(self, precoder: Array, covariance: Array | None = None) -> Arrays:
        return {"precoder": precoder, "covariance": precoder @ adjoint(precoder)}

    def _draw(self, axes: "Axes", values: Array, label: str | None = None) -> None:
        """One figure for each subcarrier, with gaps between the parts of the group."""
        first = self.subcarriers.min()
        spread = np.full(self.subcarriers.max() + 1 - first, np.nan)
        spread[self.subcarriers - first] = values
        axes.plot(first + np.arange(len(spread)), spread, ".-", label=label)
        axes.set_xlabel("subcarrier")
