"""A problem as the judge sees it: an objective and some rules, in NumPy.

Every function here takes many precoders at once, along a first axis.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

EPS = np.finfo(float).eps


def power(values, axis=None):
    return np.sum(np.abs(values) ** 2, axis=axis)


def flat(values, kept=1):
    """All axes after the first ``kept`` as one."""
    return values.reshape(*values.shape[:kept], -1)


def as_real(precoders):
    return np.concatenate([flat(precoders).real, flat(precoders).imag], axis=1)


def as_complex(points, shape):
    real, imaginary = np.split(points, 2, axis=1)
    return (real + 1j * imaginary).reshape(-1, *shape)


@dataclass
class Cap:
    """``‖matrices[i] @ point‖² <= limits[i]``, on the real and imaginary parts of a precoder."""

    name: str
    matrices: np.ndarray
    limits: np.ndarray

    def excess(self, point, size):
        """Relative to the limit, beyond what rounding explains; for a null, to ``size``."""
        amplitudes = np.linalg.norm(self.matrices @ point, axis=1)
        rounding = 8 * EPS * np.linalg.norm(np.abs(self.matrices) @ np.abs(point), axis=1)
        amplitudes = np.maximum(amplitudes - rounding, 0.0)
        reach = size * np.linalg.norm(self.matrices, axis=2).max(axis=1)
        held = self.limits > 0
        leaks = amplitudes[~held] / np.maximum(reach[~held], 1e-300)
        return max([0.0, *(amplitudes[held] ** 2 / self.limits[held] - 1), *leaks])


@dataclass
class Equation:
    """``matrix @ point == target``."""

    name: str
    matrix: np.ndarray
    target: np.ndarray

    def excess(self, point, size):
        lengths = np.linalg.norm(self.matrix, axis=1)
        scale = np.abs(self.target).max(initial=0.0) or np.maximum(lengths * size, 1e-300)
        return np.max(np.abs(self.matrix @ point - self.target) / scale, initial=0.0)


@dataclass
class Margin:
    """Any other rule: relative margins that must not be negative, or be zero if it is ``exact``."""

    name: str
    margins: Function
    shape: tuple[int, ...]
    exact: bool = False

    def excess(self, point, size):
        margins = self.margins(as_complex(point[None], self.shape))
        return np.max(np.abs(margins) if self.exact else -margins, initial=0.0)


@dataclass
class Definition:
    """A design's problem.

    Attributes:
        objective: With the best receiver. Of several columns, the worst one counts.
        signal: The antennas' response to white inputs, ``(n, samples, tx, inputs)``.
        budget: The power that a design is expected to use.
        received: The signal at a receiver with some other channel, from ``signal``.
        powers, rates, sinr: Each user's, where the design has them.
        with_receiver: The objective of a solution's own arrays, where it has a receiver.
    """

    shape: tuple[int, ...]
    objective: Function
    signal: Function
    budget: float
    sense: int = 1
    received: Callable | None = None
    powers: Function | None = None
    rates: Function | None = None
    sinr: Function | None = None
    with_receiver: Callable | None = None
    rules: list = field(default_factory=list)
    penalty: float = 0.0  # times the total power

    def costs(self, precoders):
        """The objective as something to minimise, ``(n, pieces)``."""
        return self.sense * flat(self.objective(precoders)[..., None]) + self.charge(precoders)

    def charge(self, precoders):
        return self.penalty * power(flat(self.signal(precoders)), 1)[:, None] if self.penalty else 0

    def cost(self, precoder):
        return float(self.costs(precoder[None]).max())

    def excesses(self, precoder):
        """Each rule's relative violation. A signal of nearly nothing has the size of 1% of all."""
        point = as_real(precoder[None])[0]
        size = max(np.linalg.norm(point), 1e-2 * self.budget**0.5)
        return {rule.name: rule.excess(point, size) for rule in self.rules}

    def _images(self, linear):
        return linear(as_complex(np.eye(2 * int(np.prod(self.shape))), self.shape))

    def cap(self, name, linear, limits):
        """Limit the energy of each ``linear(precoders)[:, i]``."""
        images = flat(self._images(linear), 2)
        matrices = np.moveaxis(np.concatenate([images.real, images.imag], axis=2), 0, -1)
        self.rules.append(Cap(name, matrices, np.broadcast_to(limits, len(matrices)) * 1.0))
        return self

    def equate(self, name, linear, target=0.0):
        images = self._images(linear)
        target = as_real(np.broadcast_to(target, images.shape[1:])[None])[0]
        self.rules.append(Equation(name, as_real(images).T, target))
        return self

    def floor(self, name, levels, floors):
        """Hold each ``levels(precoders)[:, i]`` at or above its floor."""

        def margins(precoders):
            found = flat(levels(precoders)[..., None])
            return np.where(np.greater(floors, 0), found / np.where(floors, floors, 1.0) - 1, 1.0)

        self.rules.append(Margin(name, margins, self.shape))
        return self

    def surface(self, name, residuals):
        self.rules.append(Margin(name, residuals, self.shape, exact=True))
        return self

    def within_budget(self):
        return self.cap("power", lambda x: self.signal(x)[:, None], self.budget)
