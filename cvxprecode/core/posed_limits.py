"""Named power limits as arrays for the multiplier search, and its answer in their terms."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import Error, InfeasibleError, NoClosedFormError, SolverError
from ..limits import check_memory
from ..numerics.power_limits import PowerLimits
from ..numerics.search import Found
from ..solving.solver import Settings
from . import nulls
from .constraints import PowerLimit
from .design import Design
from .runner import Runner

_SLACK = 1e-3  # a limit with this much to spare has no multiplier
_QUICK_MODEL = 1e8  # bytes


def power_limits(problem: Design) -> list[PowerLimit]:
    """The added constraints, if a closed form can cover them all."""
    for item in problem.constraints:
        if not isinstance(item, PowerLimit):
            raise NoClosedFormError(
                f"{type(problem).__name__} has no closed form under {item.name}: only the named "
                "limits on power keep the formula. Use solve()."
            )
    return [item for item in problem.constraints if isinstance(item, PowerLimit)]


@contextmanager
def naming_instance(index: tuple[int, ...]) -> Iterator[None]:
    """Say in any of our errors which member of a batch it is about."""
    try:
        yield
    except Error as error:
        if index:
            error.args = (f"{error} (Instance {list(index)} of the batch.)",)
        raise


class PosedLimits:
    """The limits of a problem, without the antennas that are off and the limits that are implied.

    Args:
        problem: A design with its added constraints. It may be a batch.
        budgets: The design's own limit on total power, under its name.
        real: Whether the signal is in the real coordinates ``[Re x; Im x]``.
        total: The total power, if the design fixes it.

    Attributes:
        limits: For the search.
        on: A mask of the rows of the signal that remain.
    """

    def __init__(
        self,
        problem: Design,
        budgets: Mapping[str, float] | None = None,
        *,
        real: bool = False,
        total: float = np.inf,
    ) -> None:
        self.problem, (samples, tx) = problem, problem._signal_shape
        off, forbidden = nulls.forbidden(problem)
        self.on = np.tile(~off, samples)
        self._given: dict[str, Any] = dict(budgets or {})
        groups = {name: (np.ones((1, tx)), np.array([own])) for name, own in self._given.items()}
        operators = {}
        for item in power_limits(problem):
            self._given[item.name] = item.limit
            if (members := item._antennas(tx)) is not None:
                groups[item.name] = members, item._limits(problem)
            elif item.limit:
                operators[item.name] = item._operator(problem)[:, self.on] / np.sqrt(item.limit)

        sizes = np.concatenate([np.zeros(0), *(limit for _, limit in groups.values())])
        members = np.vstack([np.zeros((0, tx)), *(rows for rows, _ in groups.values())])
        members = members[:, ~off] if off.any() else members
        kept = _needed(members, sizes) & (sizes < total)
        antennas = members[kept] / sizes[kept, None]
        forbidden = np.where(np.abs(forbidden) > 1e-14, forbidden, 0.0)[:, self.on]
        self.limits = PowerLimits(np.tile(antennas, samples), list(operators.values()), forbidden)
        if real:
            self.limits, self.on = self.limits.real(), np.tile(self.on, 2)
        self._counts = {name: len(limit) for name, (_, limit) in groups.items()}
        self._counts |= dict.fromkeys(operators, 1)
        self._kept = np.append(kept, np.ones(len(operators), bool))
        self._sizes = np.append(sizes[kept], [self._given[name] for name in operators])

    def instances(self, array: Array, axes: int = 2) -> Array:
        """An array whose last so many axes belong to one instance, with one axis for the batch."""
        core = array.shape[array.ndim - axes :]
        return np.broadcast_to(array, self.problem._batch + core).reshape(-1, *core)

    def channel(self, channel: Array) -> Array:
        """A channel from the rows that remain, ``(instances, rx, size)``, if memory allows."""
        self.check_size(channel.shape[-2])
        return self.instances(channel if self.on.all() else channel[..., self.on])

    def check_size(self, rx: int) -> None:
        """Refuse a search that would need too much memory on a channel of so many rows."""
        limits = self.limits
        rows = limits.size + len(limits.outputs)
        ties = len(limits.outputs) + len(limits.nulls)
        check_memory(
            48.0 * limits.count**2 + 160.0 * rows * min(rx, rows) * (min(rx, rows) + ties),
            f"The closed form of this {type(self.problem).__name__} under added constraints",
            "Use fewer antennas, or GroupPower in place of a limit on each.",
        )

    def batch(self, array: Array) -> Array:
        """The inverse of ``instances``."""
        return array.reshape(self.problem._batch + array.shape[1:])

    def signal(self, signal: Array) -> Array:
        """The search's signals with the batch's axes, and zeros for the antennas that are off."""
        whole = np.zeros((len(signal), len(self.on), signal.shape[-1]), signal.dtype)
        whole[:, self.on] = signal
        return self.batch(whole)

    def prices(self, found: Found | None = None, unit: float = 1.0) -> dict[str, Any]:
        """The Lagrange multipliers by name, shaped like the limits. Without a search, all are 0.

        Args:
            found: The search's answer.
            unit: The objective's change for a change of one in the search's cost.
        """
        each = np.zeros((int(np.prod(self.problem._batch)), len(self._kept)))
        if found is not None:
            multipliers = found.multipliers
            small = multipliers <= _SLACK * np.abs(found.bound)[:, None]
            slack = small & (found.usage < 1 - _SLACK)
            each[:, self._kept] = np.where(slack, 0.0, unit * multipliers / self._sizes)
        ends = np.cumsum([0, *self._counts.values()])
        parts = dict(zip(self._counts, map(slice, ends, ends[1:]), strict=False))
        prices = {}
        for name, limit in self._given.items():
            own = each[:, parts[name]] if name in parts else each[:, :0].sum(axis=1, keepdims=True)
            own = np.where(np.equal(limit, 0), np.inf, own)
            prices[name] = self.batch(own if np.ndim(limit) else own.sum(axis=1))
        return prices

    def require_feasible(self, found: Found, ceiling: Array, reason: str) -> None:
        """Raise unless every instance's signal meets the limits.

        Args:
            found: The search's answer.
            ceiling: A cost that no feasible point exceeds, so that a higher bound rules all out.
            reason: What such a bound shows, and the remedy.
        """
        missed = ~(found.usage.max(axis=1, initial=0.0) <= 1 + 9e-7) | np.isinf(found.error)
        if not missed.any():
            return
        first = int(np.argmax(missed + 2 * (found.bound > ceiling)))
        index = [int(one) for one in np.unravel_index(first, self.problem._batch)]
        one, design = self.problem._instance(tuple(index)), type(self.problem).__name__
        names = [item.name for item in one.constraints]
        error: Error | None = None
        proved = found.bound[first] > ceiling[first]
        if (proved or np.isinf(ceiling[first])) and one._memory("model") < _QUICK_MODEL:
            # The model can also say which limits conflict, and how far each would have to move.
            with suppress(SolverError):
                try:
                    one._solve(Runner(one, Settings()))
                except InfeasibleError as conflict:
                    error = conflict
        if error is None and proved:
            listed = " and ".join(names)
            error = InfeasibleError(f"{listed} cannot be met in this {design}: {reason}", names)
        error = error or SolverError(
            f"The multiplier search found no precoder that meets this {design}'s limits, though "
            "none is ruled out. Raise a limit, or use solve()."
        )
        with naming_instance(tuple(index)):
            raise error


def _needed(members: Array, sizes: Array) -> Array:
    """A mask of the limits on groups of antennas that the others do not plainly imply."""
    counts, tx = members.sum(axis=1), members.shape[1]
    kept = (sizes > 0) & (counts > 0)
    # Of the limits on one antenna, or on all, only the tightest counts.
    singles = np.flatnonzero(kept & (counts == 1))
    singles = singles[np.argsort(sizes[singles], kind="stable")]
    antennas, first = np.unique((members @ np.arange(tx))[singles].astype(int), return_index=True)
    caps = np.full(tx, np.inf)
    kept[singles], caps[antennas] = False, sizes[singles[first]]
    for row in np.flatnonzero(kept):
        kept[row] = caps[members[row] > 0].sum() > sizes[row] * (1 + 1e-12)
    kept[singles[first]] = True
    if tx > 1 and len(totals := np.flatnonzero(kept & (counts == tx))):
        tightest = totals[sizes[totals].argmin()]
        kept &= sizes < sizes[tightest]
        kept[tightest] = True
    return kept
