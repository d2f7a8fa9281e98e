"""What every named constraint is, and what it may ask of a design."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import cvxpy as cp
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...errors import InputError
from ...names import publish
from ...numerics.linalg import adjoint, ratio
from ...solving.formulation import Formulation, Row, norm
from ..text import describe_call


class Transmitter(Protocol):
    """What a constraint asks of the design that it limits. ``Design`` documents each item."""

    @property
    def _offers(self) -> frozenset[str]: ...
    @property
    def _instead(self) -> Mapping[str, str]: ...
    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]: ...
    @property
    def _signal_shape(self) -> tuple[int, int]: ...
    @property
    def _is_filter(self) -> bool: ...
    @property
    def _typical_power(self) -> Any: ...
    @property
    def _receivers(self) -> Any: ...
    @property
    def _roles(self) -> Array | None: ...
    @property
    def _response_axes(self) -> int: ...
    @property
    def _columns(self) -> list[slice]: ...
    def _response(self, precoder: Array) -> Array: ...
    def _signal(self, precoder: Array) -> Array: ...
    def _received(self, channel: Array) -> Array: ...


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(ABC):
    """A limit with a name, under which its price and violation are reported."""

    name: str = dataclasses.field(default="", kw_only=True)

    _needs: ClassVar[str] = "signal"
    _convex: ClassVar[bool] = True
    """Whether it is convex in the precoder. If not, the problem is relaxed and searched locally."""
    _limit_field: ClassVar[str] = "limit"
    """The argument that holds the limit."""
    _readers: ClassVar[Mapping[str, Callable[[Any, str], Any]]] = {}

    def __init_subclass__(cls) -> None:
        publish(cls)

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if not isinstance(self.name, str | None):
            raise InputError(f"{kind}'s name must be text, but it is {self.name!r}.")
        object.__setattr__(self, "name", self.name or kind)
        for key, read in self._readers.items():
            object.__setattr__(self, key, read(getattr(self, key), f"{kind}'s {key}"))

    def __repr__(self) -> str:
        arguments = {key: getattr(self, key) for key in self._readers}
        if self.name != type(self).__name__:
            arguments["name"] = self.name
        return describe_call(type(self).__name__, arguments)

    def _check(self, problem: Transmitter) -> None:
        """Raise if this constraint has no meaning for the problem, or does not fit its shape."""
        if self._needs not in problem._offers:
            use = problem._instead.get(self._needs) or (
                "It is for designs that allocate power among users, such as SumRate."
                if self._needs in ("rates", "powers")
                else "It has no antennas: use PerUserPower or TotalPower, or limit the precoder."
            )
            raise InputError(f"{self.name} does not apply to {type(problem).__name__}. {use}")
        self._limits(problem)

    @abstractmethod
    def _limits(self, problem: Transmitter) -> Array:
        """One limit for each quantity that is held."""

    @abstractmethod
    def _violation(self, problem: Transmitter, measured: Mapping[str, Array]) -> Array:
        """The largest excess relative to its limit, over a batch."""

    @abstractmethod
    def _rows(self, problem: Transmitter, model: Formulation) -> list[Row]:
        """The cvxpy form."""

    def _price(self, each: Array) -> Any:
        """The price in the shape of the limit as given, from one for each entry of ``_limits``."""
        given = getattr(self, self._limit_field, 0.0)
        return each if np.ndim(given) else float(each.sum())

    def _check_receiver(self, problem: Transmitter, channel: Array) -> None:
        if channel.shape[-1] != (tx := problem._signal_shape[1]):
            raise InputError(
                f"{self.name}'s channel has shape {channel.shape}, but the design has {tx} "
                f"transmit antennas. Give (taps, rx, {tx})."
            )

    def _spread(self, limit: ArrayLike, count: int, what: str) -> Array:
        if np.ndim(limit) and np.shape(limit) != (count,):
            raise InputError(
                f"{self.name} has {np.size(limit)} limits, but there are {count} {what}. "
                f"Give one number, or one for each."
            )
        return np.full(count, limit, dtype=float)


def one_or_each(value: Any, name: str) -> Any:
    """Read one limit, or a list of them."""
    limits = checks.nonnegative_array(value, name)
    if max(limits.shape, default=1) != limits.size:
        raise InputError(f"{name} has shape {limits.shape}. Give one number or a list.")
    return limits.ravel() if limits.ndim else float(limits)


def receiver_channel(value: Any, name: str) -> Array:
    """Read the channel to one receiver, as ``(taps, rx, tx)``."""
    taps = checks.channel(np.atleast_2d(checks.array(value, name)), name)
    if taps.ndim > 3:
        raise InputError(f"{name} has shape {taps.shape}. Give one channel, (taps, rx, tx).")
    return taps


def excess(used: Array, limits: Array, fallback: Any = 1.0) -> Array:
    """The largest excess relative to its limit, or to ``fallback`` where the limit is zero."""
    size = np.where(limits > 0, limits, np.asarray(fallback)[..., None])
    return np.maximum(ratio(used - limits, size).max(axis=-1), 0.0)


def linear_rows(usage: cp.Expression, limits: Array) -> list[Row]:
    """``usage <= limits``, with the limits of zero in a row of their own."""
    held, rows = limits > 0, []
    if held.any():
        relative = cp.multiply(1 / limits[held], usage[np.flatnonzero(held)])
        rows.append(Row(relative <= 1, limits[held], where=held))
    if not held.all():
        rows.append(Row(usage[np.flatnonzero(~held)] <= limits[~held], where=~held))
    return rows


def output_power(operator: Array, model: Formulation) -> cp.Expression:
    """The power out of a linear map of the signal in a lifted model, and otherwise its root."""
    if model.lifted:
        gram = adjoint(operator) @ operator
        return cp.real(cp.sum(cp.multiply(gram.conj(), model.quantity("covariance"))))
    if len(operator) > operator.shape[1]:
        operator = scipy.linalg.qr(operator, mode="economic")[1]
    return norm(operator @ model.quantity("signal"))
