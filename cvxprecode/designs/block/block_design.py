"""What TRBD, EBD and JPBD share: the sizes, zero inter-user interference, and the figures."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import cvxpy as cp
import numpy as np

from ... import checks
from ...checks import Array
from ...core import lagrangian, nulls, plotting
from ...core.constraints import InterferenceLimit, PerAntennaPower, PowerLimit, TotalPower
from ...core.fields import Channel, Count
from ...core.problem import Problem
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import Error, InputError
from ...numerics import block_link
from ...numerics.block_link import block_energy
from ...numerics.linalg import energy, ratio
from ...numerics.nulling import Nulling, each_user
from ...solving.formulation import Arrays, Draft, Formulation, norm
from .metrics import link_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Part:
    """One user's share of a model.

    Attributes:
        cost: Its term of the objective.
        unit: The rough size of what the precoder can change in that term.
        free: The variables, as an expression with the precoder's norm.
        value: Returns the solved precoder, ``(samples, tx, block)``.
        signal: The precoder as a matrix, if constraints can be put on it.
    """

    cost: cp.Expression
    unit: float
    free: cp.Expression
    value: Callable[[], Array]
    signal: cp.Expression | None = None
    rules: Sequence[cp.Constraint] = ()


class BlockDesign(Problem):
    r"""Precoders $P_k$ with $\|P_k\|_F \le 1$ and $H_j P_k = 0$ for all $j \ne k$.

    $H_k$ is the convolution matrix from the antennas to user $k$. A precoder turns ``block``
    symbols into ``block + redundancy - 1`` samples per antenna.
    """

    channel: Channel
    _: KW_ONLY
    block: Count

    _vectorised: ClassVar = True
    _block_budget: ClassVar = "unit norm"  # each user's block of the precoder has energy at most 1
    _instead: ClassVar = dict.fromkeys(
        ("powers", "rates"), "Put it on the power allocation, cpc.SumRate.for_precoder(solution)."
    )

    # What each design defines.

    @property
    def _redundancy(self) -> int:
        raise NotImplementedError

    def _modal_part(self, nulling: Nulling) -> Part:
        """A user's model on the singular vectors of its block-diagonalised channel.

        Power in any other direction does not reach the user, so nothing is lost while the only
        limits are on the precoders' norms.
        """
        raise NotImplementedError

    def _free_part(self, nulling: Nulling) -> Part:
        """A user's model that takes any constraint on the precoder."""
        raise NotImplementedError

    # Sizes.

    @property
    def _samples(self) -> int:
        return self.block + self._redundancy - 1

    @property
    def _received_samples(self) -> int:
        return int(self._samples + self.channel.shape[-3] - 1)

    @property
    def _users(self) -> int:
        return int(self.channel.shape[-2])

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {"precoder": (self._users, self._samples, self.channel.shape[-1], self.block)}

    @cached_property
    def _strengths(self) -> Array:
        """The norm of each user's channel, ``(..., users)``."""
        return np.sqrt(energy(self.channel, (-1, -3)))

    def _prepare(self) -> dict[str, Any] | None:
        """(6): the null space of the other users must hold a block."""
        users, tx = self.channel.shape[-2:]
        self._require("(6)", tx - users, tx - users + 1, (users - 1) * self._spread)
        return None

    @property
    def _spread(self) -> int:
        """The channel's length minus one, without the zero taps at either end."""
        used = np.nonzero(self.channel.any(axis=(-1, -2)))[-1]
        return int(np.ptp(used)) if len(used) else 0

    def _require(self, label: str, per_symbol: int, per_extra: int, needed: int) -> None:
        """Check ``per_symbol * block + per_extra * (redundancy - 1) >= needed``."""
        taps, users, tx = self.channel.shape[-3:]
        design = type(self).__name__
        if tx < users:
            raise InputError(
                f"{design} needs at least as many antennas as users, by condition (6), but the "
                f"channel (taps, users, tx) is {(taps, users, tx)}. Serve fewer users, or check "
                "the order of the axes."
            )
        short = needed - per_symbol * self.block - per_extra * (self._redundancy - 1)
        if short <= 0:
            return
        remedies = []
        if per_symbol:
            remedies.append(f"block={self.block + math.ceil(short / per_symbol)}")
        if per_extra and "redundancy" in self._given:
            remedies.append(f"redundancy={self._redundancy + math.ceil(short / per_extra)}")
        remedy = (
            f"The smallest that works is {' or '.join(remedies)}."
            if remedies
            else "No block is long enough: it needs more antennas than users. EBD with enough "
            "redundancy does not."
        )
        raise InputError(
            f"{design} with block={self.block} and redundancy {self._redundancy} fails condition "
            f"{label} for {users} users, {tx} antennas and {taps} taps. {remedy}"
        )

    # Closed forms.

    def _per_user(self, make: Callable[[Nulling], Array]) -> Array:
        """The precoders of a batch, from a formula for one user of one channel."""
        precoder = np.empty(self._batch + self._shapes["precoder"], dtype=complex)
        for index in np.ndindex(self._batch):
            try:
                for nulling in each_user(self.channel[index], self._samples):
                    precoder[(*index, nulling.user)] = make(nulling)
            except Error as error:
                if index:
                    error.args = (f"{error} (Instance {list(index)} of the batch.)",)
                raise
        return precoder

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        return self._priced_upwards(lambda one: lagrangian.minimise(one, start))

    def _priced_upwards(self, route: Callable[[Self], Draft]) -> Draft:
        """A route's draft, with prices that are those of raising a limit even at a kink.

        Limits that add up to the users' own budgets, such as ``users / tx`` on each antenna, tie
        with them: a price common to all antennas could be the budgets' instead. Raising the limits
        does not earn that part.
        """
        tied = [
            item
            for item in self.constraints
            if isinstance(item, TotalPower | PerAntennaPower)
            and math.isclose(item._limits(self).sum(), self._users, rel_tol=1e-7)
        ]
        if not tied:
            return route(self)
        apart = tuple(
            replace(item, limit=item._limits(self))
            if isinstance(item, PerAntennaPower) and item in tied
            else item
            for item in self.constraints
        )
        draft = route(self._with(_constraints=apart))
        prices = dict(draft.prices)
        for item in tied:
            prices[item.name] = item._price(np.ravel(prices[item.name]) - np.min(prices[item.name]))
        return replace(draft, prices=prices)

    # Models.

    def _model(self) -> Formulation:
        return self._assemble([self._free_part(nulling) for nulling in self._nullings()])

    def _solve(self, runner: Runner) -> Draft:
        return self._priced_upwards(
            lambda one: one._optimise(runner if one is self else Runner(one, runner.settings))
        )

    def _optimise(self, runner: Runner) -> Draft:
        """Solve the smallest model that is exact under the added constraints."""
        if not self._only_norms_matter:
            return runner.run(self._model)
        if self._power_cap < self._users:
            return runner.run(self._assemble(self._modal_parts()))
        # Nothing couples the users. Apart, a weak one is solved as accurately as a strong one.
        drafts = [runner.run(self._assemble([part])) for part in self._modal_parts()]
        precoder = np.concatenate([draft.arrays["precoder"] for draft in drafts])
        bound = sum(draft.bound for draft in drafts)
        return replace(drafts[0], arrays={"precoder": precoder}, bound=bound, value=None)

    def _modal_parts(self) -> list[Part]:
        return [self._modal_part(nulling) for nulling in self._nullings()]

    def _nullings(self) -> Iterable[Nulling]:
        return islice(each_user(self._listeners, self._samples), self._users)

    def _assemble(self, parts: Sequence[Part], *rules: cp.Constraint) -> Formulation:
        """The users' parts as one model, with ``‖Pₖ‖ ≤ 1``."""
        quantities: dict[str, Any] = {"signal": lambda: cp.hstack([part.free for part in parts])}
        if parts[0].signal is not None:
            signals, shape = [part.signal for part in parts], self._shapes["precoder"]
            quantities = {
                "signal": lambda: cp.hstack(signals),
                "precoder": lambda: cp.reshape(cp.vstack(signals), shape, order="C"),
            }
        own = [rule for part in parts for rule in (*part.rules, norm(part.free) <= 1)]
        return Formulation(
            cp.Minimize(sum(part.cost for part in parts)),
            [*own, *rules],
            unit=sum(part.unit for part in parts),
            recover=lambda: {"precoder": np.stack([part.value() for part in parts])},
            holds_nulls=True,
            **quantities,
        )

    @property
    def _only_norms_matter(self) -> bool:
        """Whether every added constraint is a total power or a null, which the modes respect."""
        return not self._penalties and all(
            isinstance(item, TotalPower)
            or (isinstance(item, PowerLimit) and not item._limits(self).any())
            for item in self.constraints
        )

    @property
    def _power_cap(self) -> float:
        """The most power that the limits allow in all, limits of zero aside."""
        kinds = (TotalPower, PerAntennaPower)
        caps = [item._limits(self).sum() for item in self.constraints if isinstance(item, kinds)]
        return float(min([self._users, *filter(None, caps)]))

    @property
    def _amplitude(self) -> float:
        """The rough size of a precoder's largest entries."""
        return math.sqrt(self._power_cap / (self._users * self.block))

    @cached_property
    def _listeners(self) -> Array:
        """The users' channel, with one more receiver for each null: they all must hear nothing."""
        off, rows = nulls.forbidden(self)
        channels = [self.channel]
        for item in self.constraints:
            if isinstance(item, InterferenceLimit):
                channels += [item.channel] if item.limit == 0 else []
            elif len(rows) and isinstance(item, PowerLimit) and len(item._nulls(self)[1]):
                off = np.ones_like(off)  # an empty band silences any signal of finite length
        channels.append(np.eye(len(off))[None, off])
        taps = max(map(len, channels))
        padded = [np.pad(one, ((0, taps - len(one)), (0, 0), (0, 0))) for one in channels]
        return np.concatenate(padded, axis=1)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        taps, users, tx = self.channel.shape[-3:]
        rows, received = float(self._samples * tx), float(self._received_samples)
        precoder = 16.0 * users * rows * self.block
        one_user = 16.0 * received * (4 * rows + 6 * received * users)
        dense = 16.0 * rows * (4 * rows + 3 * users * users * received)
        if route == "closed_form":
            copies = 4.0 if self.constraints else 2.5
            return (
                copies * precoder * math.prod(self._batch)
                + one_user
                + dense * bool(self.constraints)
            )
        if self._only_norms_matter:
            apart = 1 if self._power_cap >= users else users
            return 4 * precoder + users * one_user + 3000.0 * apart * self.block**2
        free = max(rows - (users - 1) * received, 1)
        entries = min(3 * users * received * taps * tx, rows * free)
        shaping = sum(
            rows * self._samples for item in self.constraints if getattr(item, "band", None)
        )
        return dense + 1000.0 * users * self.block * (entries + shaping)

    # Figures.

    def _measure(self, **arrays: Array) -> Arrays:
        if self.constraints or self._penalties:
            return super()._measure(**arrays)
        # The signal would be a copy of a large precoder that nothing reads.
        precoder = arrays["precoder"]
        powers = np.vecdot(precoder, precoder).real.sum(axis=(-3, -2))
        return {**arrays, "antenna_power": powers, "total_power": powers.sum(axis=-1)}

    def _violations(self, precoder: Array, **_: Array) -> dict[str, Any]:
        powers = block_energy(precoder).sum(axis=-1)
        unit = ratio(self.channel, self._strengths[..., None, :, None])
        heard = block_energy(block_link.arrivals(unit, precoder))
        # Leakage is set against what the intended user hears, which may be little of what is sent.
        wanted = np.maximum(np.diagonal(heard, 0, -2, -1), 1e-16 * powers)
        leaked = (heard * ~np.eye(self._users, dtype=bool)).max(axis=-2)
        return {
            "unit norm": powers.max(axis=-1) - 1,
            "zero inter-user interference": np.sqrt(ratio(leaked, wanted).max(axis=-1)),
        }

    def _metrics(self, precoder: Array, receiver: Array | None = None) -> dict[str, Any]:
        powers = np.ones((*self._batch, self._users))
        return link_figures(self.channel, precoder, receiver, powers, 1.0)

    def _advice(self, solution: Solution) -> list[str]:
        silent = ~solution.precoder.any(axis=(-1, -2, -3))
        if self.constraints or not silent.any():
            return []
        *index, user = np.argwhere(silent)[0]
        return [
            f"User {user}{checks.in_batch(index)} gets nothing: its channel is zero, or whatever "
            "reaches it also reaches another user. Drop it, or serve it in another slot."
        ]

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        figure.set_figwidth(13.5)
        whole, middle, right = figure.subplots(1, 3, width_ratios=(1.1, 1.3, 1))
        arriving = block_link.arrivals(self.channel, solution.precoder)
        power = np.abs(block_link.detect(arriving, solution.receiver)) ** 2
        peaks = block_link.own(power).max(axis=(1, 2))
        decibels = 10 * np.log10(np.maximum(ratio(power, peaks[:, None, None, None]), 1e-6))
        side, edges = self._users * self.block, (-0.5, self._users - 0.5)
        image = whole.imshow(
            decibels.swapaxes(1, 2).reshape(side, side),
            extent=(*edges, *edges[::-1]),
            vmin=-60,
            vmax=0,
        )
        whole.set(xlabel="symbols for user", ylabel="detected by user", title="End-to-end response")
        whole.locator_params(integer=True, min_n_ticks=1)
        figure.colorbar(image, ax=whole, label="dB below the user's peak")
        centre = self.block // 2
        offsets = np.arange(self.block) - centre
        for user, response in enumerate(block_link.own(decibels)):
            label = f"user {user}" if self._users <= 6 else None
            middle.plot(offsets, response[:, centre], ".-", label=label)
        if self._users > 1:
            others = decibels[~np.eye(self._users, dtype=bool)][..., centre]
            middle.plot(offsets, others.max(axis=0), "k:", label="worst crosstalk")
        middle.set(xlabel="offset (symbols)", ylabel="dB (floor -60)", title="The middle symbol")
        middle.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        plotting.whole_ticks(middle)
        plotting.draw_antenna_power(solution, right)
