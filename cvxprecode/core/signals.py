"""What a precoder sends and what the receivers get, for every layout of precoder."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..checks import Array
from ..numerics.convolution import convolution_matrix
from ..numerics.linalg import adjoint
from . import response
from .arguments import Arguments
from .fields import fields_of


class Signals(Arguments):
    """The signals of a design, which constraints measure. The defaults follow from its shapes."""

    _offers: ClassVar[frozenset[str]] = frozenset({"signal"})
    """What named constraints can hold: "signal", "powers" or "rates"."""
    _instead: ClassVar[Mapping[str, str]] = {}
    """The remedy for a constraint on "powers", "rates" or "sinr" that the design does not offer."""

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        raise NotImplementedError

    def _signal(self, precoder: Array) -> Array:
        """The antennas' response to unit-variance inputs, ``(..., samples, tx, inputs)``."""
        batch, core = precoder.shape[: len(self._batch)], precoder.shape[len(self._batch) :]
        if len(core) == 1:
            return precoder[..., None, :, None]
        if len(core) < 4:
            return precoder.reshape(*batch, -1, *core[-2:])
        blocks = np.moveaxis(precoder.reshape(*batch, -1, *core[-3:]), -4, -2)
        return blocks.reshape(*batch, *core[-3:-1], -1)

    def _received(self, channel: Array) -> Array:
        """The map whose output energy is the power that a protected receiver gets."""
        return convolution_matrix(channel, self._signal_shape[0])

    @property
    def _is_filter(self) -> bool:
        """Whether the precoder's axis -3 is time, so that it can shape a spectrum."""
        return len(self._shapes["precoder"]) > 2

    @property
    def _signal_shape(self) -> tuple[int, int]:
        """The samples and antennas of the signal."""
        shape = self._shapes["precoder"]
        return shape[-3] if self._is_filter else 1, shape[-2] if len(shape) > 1 else shape[0]

    def _covariance(self, signal: Array) -> Array:
        """The antennas' covariance."""
        return (signal @ adjoint(signal)).sum(axis=-3)

    @property
    def _receivers(self) -> Any:
        """The channel to the design's own receivers: its first argument, if that is a channel."""
        name, field = next(iter(fields_of(self).items()), ("", None))
        if field is None or field.ndim != 3 or "precoder" not in self._shapes:
            return None
        channel = getattr(self, name)
        return channel if channel.shape[-1] == self._signal_shape[1] else None

    def _response(self, precoder: Array) -> Array:
        """``v.response``."""
        return response.measured(self._receivers, precoder, self._batch, is_filter=self._is_filter)

    @property
    def _response_axes(self) -> int:
        """The number of axes of one instance's response."""
        longer = not self._is_filter and self._receivers.shape[-3] > 1
        return len(self._shapes["precoder"]) + longer

    @property
    def _roles(self) -> Array | None:
        """What each entry of the response is to its receiver, if streams have an SINR there.

        It is 1 for the wanted signal, 0 for interference and -1 for a sample that is dropped.
        """
        channel, joint = self._receivers, self._shapes.keys() & {"receiver", "covariance"}
        shared = any(mine.stop - mine.start > 1 for mine in self._columns)
        if channel is None or joint or shared or "sinr" in self._instead:
            return None
        taps, rx, tx = channel.shape[-3:]
        return np.eye(rx) if taps == 1 and self._shapes["precoder"] == (tx, rx) else None

    @property
    def _columns(self) -> list[slice]:
        """Each user's columns of the precoder, on a design that has ``v.covariances``."""
        shape = self._shapes.get("precoder", ())
        users = shape[1] if len(shape) == 2 and "powers" in self._offers else 0
        return [slice(user, user + 1) for user in range(users)]
