"""What WeightedSumRate and BroadcastCapacity share: the rates, and a convex step on them."""

from collections.abc import Iterable
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np
import scipy.linalg

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.constraints import PeakAmplitude, PerUserPower
from ...core.fields import Field, Positive
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InputError
from ...numerics.linalg import energy
from ...numerics.uplink_rates import disturbed, noise_slopes
from ...solving.formulation import Formulation, power_limit, variable
from ..coordinates import basis_size, ellipsoid, scaled_basis
from .merged_limits import MergedLimits, other_constraints
from .sinr_design import SINRDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BIT = float(np.log(2))
"""One bit, in nats."""


def _weights(value: Any, name: str) -> Any:
    weights = checks.nonnegative_array(value, name)
    if not np.atleast_1d(weights).any(axis=-1).all():
        raise InputError(f"{name} are all zero, so no rate counts. Make at least one positive.")
    return weights if weights.ndim else float(weights)


class RateDesign(SINRDesign):
    """The highest weighted sum of single-antenna users' rates, within a power budget."""

    _: KW_ONLY
    power: Positive = 1.0
    weights: Annotated[Any, Field(_weights, ndim=1)] = 1.0

    _sense: ClassVar = -1

    def _interferes(self, precoder: Array) -> Array:
        """The mask of whether beam ``j`` interferes at user ``k``, at ``[..., k, j]``."""
        raise NotImplementedError

    @ScriptLines(
        normalise="""
        precoder_unit = np.sqrt(P)
        H, W0, P = H * precoder_unit, W0 / precoder_unit, 1.0
        """
    )
    def _textbook_step(self) -> Formulation:
        H, sigma2, alpha, P = self._matrix, self._each_noise, self._each_weight, self.power
        W0 = np.array(self.solve().precoder)
        interferes = self._interferes(W0)

        # One convex step, around the precoder W0 that solve() found.
        G = H / np.sqrt(sigma2)[:, None]
        u = np.diag(G @ W0) / (1 + np.sum(interferes * np.abs(G @ W0) ** 2, axis=1))
        W = cp.Variable(W0.shape, complex=True)
        signal = cp.real(cp.sum(cp.multiply(u.conj() * G.T, W), axis=0))
        leaks = cp.multiply(interferes, (np.abs(u)[:, None] * G) @ W)
        # |s|^2 / n >= 2 Re(conj(u) s) - |u|^2 n for every u, with equality at u = s / n.
        sinr = 2 * signal - np.abs(u) ** 2 - cp.sum(cp.abs(leaks) ** 2, axis=1)
        rates = cp.log(1 + sinr) / np.log(2)
        return Formulation(
            cp.Maximize(alpha @ rates),
            [cp.norm(W, "fro") <= np.sqrt(P)],
            precoder=W,
            powers=cp.sum(cp.abs(W) ** 2, axis=0),
            rates=rates,
        )

    def _prepare(self) -> None:
        super()._prepare()
        self._check_per_user("weights")

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"power": energy(precoder, (-1, -2)) / self.power - 1}

    def _links(self, precoder: Array) -> tuple[Array, Array]:
        """Each user's wanted power, and its interference plus noise, both over the noise."""
        return disturbed(self._whitened, precoder, self._interferes(precoder))

    def _sinr(self, precoder: Array) -> Array:
        wanted, unwanted = self._links(precoder)
        return wanted / unwanted

    def _rates(self, precoder: Array) -> Array:
        return np.log1p(self._sinr(precoder)) / BIT

    def _measure(self, *args: Any, **arrays: Any) -> dict[str, Any]:
        return super()._measure(*args, **arrays) | {"rates": self._rates(arrays["precoder"])}

    @cached_property
    def _reachable(self) -> Array:
        """The channel at unit noise, with zeros for the users whom a limit of zero cuts off."""
        return self._whitened * np.isfinite(self._users[1])[..., None]

    @cached_property
    def _each_weight(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.weights, dtype=float)

    @cached_property
    def _limits(self) -> MergedLimits:
        return MergedLimits(self, self.power)

    def _budget_slope(self, precoder: Array) -> Array:
        """At a stationary point: the rate gained per relative rise of all limits together."""
        return noise_slopes(self._each_weight, *self._links(precoder)).sum(axis=-1) / BIT

    @cached_property
    def _baseline(self) -> Any:
        """The best weighted rate of one user alone, or a bit if no user can be reached."""
        alone = self._each_weight * np.log1p(self.power * energy(self._whitened, -1)) / BIT
        return np.where(alone.any(axis=-1), alone.max(axis=-1), 1.0)

    @property
    def _typical_power(self) -> float:
        return self.power

    @cached_property
    def _basis(self) -> Array:
        """The directions that are of use, each as long as the limits allow."""
        return scaled_basis(self, self.power, self._whitened)

    @cached_property
    def _longest(self) -> Array:
        """The largest norm that the budget and each beam's own limits allow it."""
        users, tx = self.channel.shape[-2:]
        powers = np.full(users, self.power)
        for item in self.constraints:
            if isinstance(item, PerUserPower):
                powers = np.minimum(powers, item._limits(self))
            elif isinstance(item, PeakAmplitude):
                powers = np.minimum(powers, tx * item.limit**2)
        return np.sqrt(powers)

    @cached_property
    def _alone(self) -> Array:
        """An upper limit on each user's rate: that of its longest beam, with no interference."""
        return np.log1p(self._longest**2 * energy(self._whitened, -1)) / BIT

    def _model_near(self, precoder: Array) -> Formulation:
        """A concave lower limit on the objective that touches it at ``precoder``.

        It is the textbook step in other coordinates. Each beam has its own, in which power and
        interference curve alike at any SNR, and ``y - y²`` stands for ``log(1 + y)``, which a
        solver cannot resolve at low SNR.
        """
        channel, mask, basis = self._whitened, self._interferes(precoder), self._basis
        wanted, unwanted = self._links(precoder)
        total, weights, users = wanted + unwanted, self._each_weight, len(channel)
        most = np.minimum(energy(channel @ basis, 1), self._longest**2 * energy(channel, 1))
        # A step from a faint beam can gain far more than that beam's own rate.
        reach = np.clip(np.sqrt(wanted * most), wanted, total)
        unit = float((weights * reach / total).sum()) or float(self._floor)
        harm = np.sqrt(wanted / (unwanted * total))[:, None] * channel
        felt = np.sqrt(np.maximum(weights, weights.max() / 100) / unit)[:, None] * harm @ basis
        free = np.eye(basis.shape[1])
        own = np.sqrt(energy(basis, 0)) / np.where(self._longest, self._longest, np.inf)[:, None]
        axes = [
            basis @ ellipsoid(free, [np.diag(np.maximum(short, 1)), felt[harmed > 0]])
            for short, harmed in zip(own, mask.T, strict=True)
        ]
        beams = variable(len(free) * users, name="precoder", complex=True)

        def through(maps: Iterable[Array]) -> cp.Expression:
            """A matrix whose column ``k`` is map ``k`` of beam ``k``."""
            blocks = [left @ own for left, own in zip(maps, axes, strict=True)]
            return cp.reshape(scipy.linalg.block_diag(*blocks) @ beams, (-1, users), order="F")

        whole = through([np.eye(len(basis))] * users)
        leaks = through(harmed[:, None] * harm for harmed in mask.T)
        pulls = 2 * np.einsum("kt,tk->k", channel, precoder).conj() / total
        signals = cp.real(through((pulls[:, None] * channel)[:, None]))[0]
        # (1 + SINR) / (1 + SINR at the precoder) is at least 1 + rise.
        rise = signals - cp.sum_squares(leaks, axis=1) - wanted / total * (1 + 1 / unwanted)
        gain = variable(users, unit / weights.max(), name="gain")
        now = np.log1p(wanted / unwanted)
        value = weights @ now + weights @ gain - cp.sum_squares(cp.multiply(np.sqrt(weights), gain))
        counted = np.flatnonzero(weights)
        return Formulation(
            cp.Maximize(value / BIT),
            [gain[counted] <= rise[counted], *([gain[weights == 0] == 0] * (not weights.all()))],
            limits={"power": power_limit(whole, self.power)},
            unit=unit,
            holds_nulls=True,
            precoder=whole,
            powers=lambda: cp.sum_squares(whole, axis=0),
            rates=lambda: (now + cp.log1p(rise)) / BIT,
        )

    @property
    def _unknowns(self) -> int:
        """The complex variables of one convex step."""
        users = self.channel.shape[-2]
        return users * basis_size(self, users)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        users, tx = self.channel.shape[-2:]
        one = 16.0 * (10 * users**2 * min(users, tx) + 4 * users**3 + 8 * users * tx)
        if route == "closed_form":
            return one * np.prod(self._batch)
        if not (other_constraints(self) or self._penalties):
            return 4 * one
        return 4 * one + 1500.0 * self._unknowns * (tx + users) + 100.0 * self._unknowns**2

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, middle, right = figure.subplots(1, 3)
        users = np.arange(len(solution.powers))
        left.bar(users, solution.metrics["rates"])
        left.set(xlabel="user", ylabel="bit/s/Hz", title="Rate")
        middle.bar(users, solution.powers)
        middle.set(xlabel="user", ylabel="power", title="Beam power")
        plotting.whole_ticks(left)
        plotting.whole_ticks(middle)
        plotting.draw_antenna_power(solution, right)
