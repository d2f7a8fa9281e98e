"""The quantities that constraints hold, such as antenna powers, as lines of a textbook model."""

from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from ...numerics.convolution import convolution_matrix
from ...solving.formulation import UnavailableError
from .lines import Lines

_INNER = ("signal", "by_antenna", "divisor")


class Listing(Lines):
    """A textbook model that derives the quantities which its design does not give."""

    def has(self, quantity: str) -> bool:
        """Whether the design's model gives a quantity itself."""
        return quantity in self._quantities

    @property
    def lifted(self) -> bool:
        """Whether power is linear in the variables, and not a norm of the signal."""
        return not (self.has("signal") or self.has("precoder"))

    @property
    def offers(self) -> list[str]:
        """The names that ``v`` has."""
        own = [name for name in self._quantities if name not in _INNER]
        if "signal" in self.problem._offers:
            own += ["antenna_power", "total_power"]
        if self.has("precoder") and self.problem._receivers is not None:
            own += ["response"]
        return list(dict.fromkeys(own))

    def quantity(self, name: str) -> str:
        """The name of a quantity in the model. A line defines it on first use."""
        text = self._quantities.get(name) or self._derived(name)
        if not text.isidentifier():
            text = self.define(name, text)
        self._quantities[name] = text
        return text

    def _derived(self, name: str) -> str:
        if name == "signal" and self.has("precoder"):
            precoder = self.quantity("precoder")
            if (shape := self.value(precoder).shape)[3:]:
                blocks = f'cp.reshape({precoder}[k], (-1, {shape[-1]}), order="C")'
                return f"cp.hstack([{blocks} for k in range({shape[0]})])"
            rows = int(np.prod(self.problem._signal_shape))
            flat = len(shape) == 2 and shape[0] == rows
            return precoder if flat else f'cp.reshape({precoder}, ({rows}, -1), order="C")'
        if name == "by_antenna":
            samples, tx = self.problem._signal_shape
            signal = self.quantity("signal")
            return signal if samples == 1 else f'cp.reshape({signal}, ({tx}, -1), order="F")'
        if name == "antenna_power" and self.lifted:
            return f"cp.real(cp.diag({self.quantity('covariance')}))"
        if name == "antenna_power":
            return f"cp.sum(cp.abs({self.quantity('by_antenna')}) ** 2, axis=1)"
        if name == "total_power" and not self.lifted:
            return f"cp.sum_squares({self.quantity('signal')})"
        if name == "total_power":
            return f"cp.sum({self.quantity('powers' if self.has('powers') else 'antenna_power')})"
        if name == "covariance" and self.has("covariances"):
            return f"sum({self.quantity('covariances')})"
        if name == "response" and name in self.offers:
            shape = self.problem._response(np.zeros(self.problem._shapes["precoder"])).shape
            text = self.through(self.own_receivers("channel")[1])
            return (
                text
                if self.value(text).shape == shape
                else f'cp.reshape({text}, {shape}, order="C")'
            )
        raise UnavailableError(
            f"The textbook model of {type(self.problem).__name__} has no v.{name}. It has "
            f"{', '.join(f'v.{other}' for other in self.offers)}."
        )

    @property
    def times_divisor(self) -> str:
        """What multiplies a limit, if the model's variable is the precoder times a gain."""
        return f" * {self.quantity('divisor')}" if self.has("divisor") else ""

    @cached_property
    def answer(self) -> Array:
        """The precoder of ``solve()``, around which a constraint that is not convex is posed."""
        problem: Any = self.problem
        return np.array(problem.solve().precoder)

    def convolution(self, channel: Array, samples: int, wanted: str) -> tuple[str, str]:
        """Names for a channel, and for its matrix on a signal of so many samples."""
        if samples == 1:
            name = self.datum(wanted, convolution_matrix(channel, 1))
            return name, name
        taps = self.datum(f"{wanted}_taps", channel)
        convolve = self.scope.use("convolution_matrix", convolution_matrix)
        return taps, self.define(wanted, f"{convolve}({taps}, {samples})")

    def own_receivers(self, wanted: str) -> tuple[str, str]:
        """The same for the channel to the design's own receivers."""
        return self.convolution(self.problem._receivers, self.problem._signal_shape[0], wanted)

    def through(self, matrix: str) -> str:
        """A channel's matrix times the precoder. Several users' precoders give rows in turn."""
        precoder, shape = self.quantity("precoder"), self.problem._shapes["precoder"]
        columns = shape[-1] if shape[1:] else 1
        if self.value(precoder).shape[1:] != (columns,):
            precoder = f'cp.reshape({precoder}, (-1, {columns}), order="C")'
        if (users := self.value(precoder).shape[0] // self.value(matrix).shape[1]) > 1:
            matrix = f"np.kron(np.eye({users}), {matrix})"
        return f"{matrix} @ {precoder}"
