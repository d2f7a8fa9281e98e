"""Block diagonalisation on a flat channel: users with several antennas and no interference."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.constraints import PeakAmplitude
from ...core.fields import Field, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InputError
from ...numerics.linalg import adjoint, energy, psd_root, ratio, real_embedding, unit_rows
from ...numerics.user_modes import unheard, user_modes
from ...numerics.waterfilling import water_fill
from ...numerics.widely import complex_covariance
from ...solving.formulation import Draft, Formulation, Row, variable
from . import rate_search
from .flat_design import FlatDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Below this SNR a solver's logarithm loses more digits than the rational bound on it does.
_FAINT = 0.015


def _antennas(value: Any, name: str) -> Any:
    counts = checks.integers(value, name, minimum=1)
    if max(counts.shape, default=1) != counts.size:
        raise InputError(f"{name} has shape {counts.shape}. Give one number, or one for each user.")
    return counts.ravel() if counts.ndim else int(counts)


class BlockDiagonalization(FlatDesign):
    r"""The precoder of largest sum rate with which no user hears another's streams.

    User $k$ has the rows $H_k$ of the channel and as many columns $W_k$ of the precoder:

    $$\max_W \sum_k \log_2 \det(I + H_k W_k W_k^H H_k^H / \sigma^2) \quad \text{subject to} \quad
    H_j W_k = 0 \; (j \ne k), \quad \|W\|_F^2 \le P.$$

    With $N_k$ a basis of the other users' null space, the beams are the right singular vectors of
    $H_k N_k$, and one water level shares the power among all users' modes. The model is a log-det
    program in the users' covariances.

    Args:
        channel: ``(rx, tx)`` or ``(..., 1, rx, tx)``, with each user's antennas in adjacent rows.
        user_antennas: How many of those rows each user has: one number, or one for each user.
        power: The budget $P$.
        noise: The noise power at each receive antenna.

    The precoder has shape ``(tx, rx)``, with a zero column for a stream that gets no power.
    ``powers`` holds each user's power.
    """

    _: KW_ONLY
    user_antennas: Annotated[Any, Field(_antennas)]
    power: Positive = 1.0
    noise: Positive = 1.0

    _sense: ClassVar = -1
    _proved: ClassVar = True
    _offers: ClassVar = frozenset({"signal", "powers", "rates"})

    def _objective(self, precoder: Array, **_: Any) -> Array:
        return self._rates(precoder).sum(axis=-1)

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        used = energy(precoder, (-1, -2))
        # A leak has no limit to be relative to, so its amplitude is set against the signal's.
        leaks = energy(unit_rows(self._matrix) @ precoder * self._between_users, -1).max(axis=-1)
        return {"power": used / self.power - 1, "zero interference": np.sqrt(ratio(leaks, used))}

    def _formula(self, power: float | None = None) -> Draft:
        beams, gains = self._modes
        powers, level = water_fill(ratio(self.noise, gains, np.inf), power or self.power)
        precoder = beams * np.sqrt(powers)[..., None, :]
        return Draft({"precoder": precoder}, prices={"power": 1 / (level * np.log(2))})

    def _model(
        self, spaces: Sequence[Array] | None = None, expected: float | None = None
    ) -> Formulation:
        """Each user's covariance on its null space or a part of it, sized for a total power."""
        bases = self._bases(self._null_spaces if spaces is None else spaces, expected)
        # A free real covariance of [Re x; Im x] is solved more accurately than a complex one.
        scaled = [variable((2 * b.shape[1],) * 2, name="covariance", PSD=True) for b in bases]
        links = self._links(bases)
        rates, rules, sizes = zip(*map(_rate, links, scaled), strict=True)
        unused = [cp.trace(z) <= 1 for b, z in zip(bases, scaled, strict=True) if not b.any()]
        lengths = [np.tile(energy(basis, 0), 2) for basis in bases]
        powers = cp.hstack([one @ cp.diag(z) for one, z in zip(lengths, scaled, strict=True)])

        each = [b @ z @ b.T for b, z in zip(map(real_embedding, bases), scaled, strict=True)]
        peaks = {
            item.name: self._peak_row(each, item.limit)
            for item in self.constraints
            if isinstance(item, PeakAmplitude)
        }

        def recover() -> dict[str, Array]:
            precoder = np.zeros(self._shapes["precoder"], complex)
            for user, basis, link, z in zip(self._users, bases, links, scaled, strict=True):
                # What the user cannot hear is dropped, which leaves no more streams than antennas.
                root = psd_root(complex_covariance(z.value))
                streams = basis @ root @ adjoint(np.linalg.svd(link @ root, full_matrices=False)[2])
                precoder[:, user][:, : streams.shape[1]] = streams
            return {"precoder": precoder}

        return Formulation(
            cp.Maximize(cp.sum(cp.hstack(rates))),
            [*unused, *(rule for some in rules for rule in some)],
            limits={"power": Row(cp.sum(powers) / self.power <= 1, self.power), **peaks},
            unit=max(*sizes, self._floor),
            recover=recover,
            holds_nulls=True,
            covariance=lambda: complex_covariance(sum(each)),
            powers=powers,
            rates=cp.hstack(rates),
        )

    def _peak_row(self, covariances: Sequence[cp.Expression], limit: float) -> Row:
        """What a peak limit implies: no antenna sends a user more than ``limit²`` per stream."""
        tx, shares = self.channel.shape[-1], []
        for user, covariance in zip(self._users, covariances, strict=True):
            parts = cp.diag(covariance)
            shares.append((parts[:tx] + parts[tx:]) / ((user.stop - user.start) * limit**2))
        return Row(cp.hstack(shares) <= 1, limit, exponent=0.5)

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        budgets = {"power": self.power, **self._total_limits()}
        draft = self._formula(min(budgets.values()))
        prices = self._budget_prices(budgets, float(draft.prices["power"]))
        return Draft(draft.arrays, self._objective(**draft.arrays), prices)

    def _solve(self, runner: Runner) -> Draft:
        if self.constraints or self._penalties:
            return rate_search.solve(self, runner)
        # Nothing rewards a signal that its user cannot hear, so the model leaves those out.
        pairs = zip(self._null_spaces, self._links(self._null_spaces), strict=True)
        return runner.run(self._model([n @ np.linalg.qr(adjoint(link))[0] for n, link in pairs]))

    def _prepare(self) -> None:
        (rx, tx), given = self.channel.shape[-2:], self.user_antennas
        if np.sum(given) != rx if np.ndim(given) else rx % given:
            raise InputError(
                f"user_antennas is {np.asarray(given).tolist()}, but the channel has {rx} receive "
                f"antennas. Give a number that divides {rx}, or a list that adds up to it."
            )
        if tx <= (others := rx - int(np.min(given))):
            raise InputError(
                f"{tx} transmit antennas are too few: a user's streams must avoid the {others} "
                f"antennas of the others, which takes at least {others + 1}. Serve fewer users, or "
                "use MaxMinSINR, which allows interference."
            )

    @cached_property
    def _users(self) -> list[slice]:
        """Each user's rows of the channel, and columns of the precoder."""
        counts = self.user_antennas
        counts = counts if np.ndim(counts) else [counts] * (self.channel.shape[-2] // counts)
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]

    @cached_property
    def _between_users(self) -> Array:
        """1 where a receive antenna and a stream belong to different users."""
        mask = np.ones((self.channel.shape[-2],) * 2)
        for user in self._users:
            mask[user, user] = 0
        return mask

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (tx, rx), "powers": (len(self._users),)}

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        return user_modes(self._matrix, self._users, self._allowed)

    @cached_property
    def _null_spaces(self) -> list[Array]:
        spaces = [unheard(self._matrix, user, self._allowed) for user in self._users]
        return [space[:, space.any(axis=0)] for space in spaces]

    def _bases(self, spaces: Sequence[Array], expected: float | None = None) -> list[Array]:
        """The spaces in a solver's coordinates. An empty one gets a column of zeros."""
        power, nothing = expected or self.power, np.zeros((self.channel.shape[-1], 1))
        return [self._ellipsoid(space, power) if space.size else nothing for space in spaces]

    def _links(self, bases: Sequence[Array]) -> list[Array]:
        """Each user's channel from its basis, over the noise's amplitude."""
        whitened = self._matrix / np.sqrt(self.noise)
        return [whitened[user] @ basis for user, basis in zip(self._users, bases, strict=True)]

    def _per_user(self, values: Array) -> Array:
        return np.add.reduceat(values, [user.start for user in self._users], axis=-1)

    def _user_powers(self, precoder: Array) -> Array:
        return self._per_user(energy(precoder, -2))

    def _stream_snr(self, precoder: Array) -> Array:
        received = self._matrix @ precoder
        blocks = [np.linalg.svd(received[..., u, u], compute_uv=False) for u in self._users]
        return np.concatenate(blocks, axis=-1) ** 2 / self.noise

    def _rates(self, precoder: Array) -> Array:
        return self._per_user(np.log1p(self._stream_snr(precoder))) / np.log(2)

    def _measure(self, precoder: Array, **others: Array) -> dict[str, Array]:
        measured = super()._measure(precoder=precoder, **others)
        if self.constraints or self._penalties:
            measured["rates"] = self._rates(precoder)
        return measured

    def _metrics(self, precoder: Array, **_: Any) -> dict[str, Any]:
        leaks = energy(self._matrix @ precoder * self._between_users, -1)
        return {
            "rates": self._rates(precoder),
            "stream_snr": self._stream_snr(precoder),
            "interference": self._per_user(leaks),
            "power": energy(precoder, (-1, -2)),
        }

    @cached_property
    def _baseline(self) -> Any:
        """The rate of the best mode alone, or of what rounding leaves if there is none."""
        gain = np.maximum(self._modes[1].max(axis=-1), 1e-14 * energy(self._matrix, (-1, -2)))
        return np.log1p(self.power * np.where(gain > 0, gain / self.noise, 1.0)) / np.log(2)

    @property
    def _typical_power(self) -> float:
        return self.power

    def _advice(self, solution: Solution) -> list[str]:
        if self.constraints or not len(lost := np.argwhere(self._per_user(self._modes[1]) == 0)):
            return []
        return [
            f"User {lost[0, -1]} gets no stream at any power: every signal that reaches it also "
            "reaches another user. Leave one of them out."
        ]

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        rx, tx = self.channel.shape[-2:]
        if route == "closed_form":
            return 16.0 * np.prod(self._batch) * (8 * rx * tx + 3 * tx**2)
        counts = np.array([user.stop - user.start for user in self._users], float)
        added = bool(self.constraints or self._penalties)
        free = np.maximum(tx - rx + counts, 1) if added else counts
        # The solver holds a dense matrix over the entries of each covariance and each log-det.
        return float(400 * (free**4 + 16 * counts**4).sum() + added * 600 * tx**2 * (free**2).sum())

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        rates = np.log1p(self._stream_snr(solution.precoder)) / np.log(2)
        for index, user in enumerate(self._users):
            label = f"user {index}" if len(self._users) <= 6 else None
            left.bar(np.arange(len(rates))[user], rates[user], label=label)
        left.set(xlabel="stream", ylabel="bit/s/Hz", title="Rate of each stream")
        if len(self._users) <= 6:
            left.set_ylim(0, 1.3 * rates.max() or None)
            left.legend(ncols=3, loc="upper right")
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)


def _rate(link: Array, scaled: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint], float]:
    """A user's rate, concave in a real covariance of order one; its rules; and its rough size."""
    _, gains, directions = np.linalg.svd(link, full_matrices=False)
    size, peak = np.log1p(gains**2).sum() / np.log(2), gains[0] ** 2
    # In real coordinates every eigenvalue comes twice, and the noise is halved.
    real, bits = real_embedding(np.sqrt(2) * gains[:, None] * directions), 1 / (2 * np.log(2))
    if peak == 0:
        return cp.Constant(0.0), [], size
    if peak > _FAINT:
        levels = np.tile(1 + gains**2, 2)
        real = real / np.sqrt(levels)[:, None]
        nats = cp.log_det(np.diag(1 / levels) + real @ scaled @ real.T) + np.log(levels).sum()
        return bits * nats, [], size
    # log(1 + y) <= y - y² / (2 + 4y/3) for every y >= 0, and within a relative y³/72.
    snr, loss = real @ scaled @ real.T, variable((len(real),) * 2, name="loss", symmetric=True)
    corner = snr / np.sqrt(peak)
    rule = cp.bmat([[2 * np.eye(len(real)) + 4 / 3 * snr, corner], [corner, loss]]) >> 0
    return bits * (cp.trace(snr) - peak * cp.trace(loss)), [rule], size
