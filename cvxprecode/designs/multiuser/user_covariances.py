"""The models of flat block diagonalisation that are solved in place of the textbook's.

Each user's covariance lies on the null space of the others' channels, in the coordinates of
``covariance/spaces.py``: they hold tight limits to six digits and keep a large array's model small.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.constraints import PeakAmplitude
from ...core.design import Design
from ...core.implied_limits import user_ceilings
from ...numerics.linalg import adjoint, energy, real_embedding
from ...numerics.widely import complex_covariance
from ...solving.formulation import Arrays, Formulation, UnavailableError, power_limit, variable
from ...solving.real_form import embed
from ..covariance import sizing
from ..covariance.lifted import lifted_model
from ..covariance.rate_cones import Rate, covariance_rate, is_faint, precoder_rate
from ..covariance.spaces import Space, Transmission, proper_root


@dataclass(frozen=True)
class UserCovariances:
    """The models of one problem.

    Attributes:
        users: Each user's columns of the precoder.
        channels: Each user's rows of the channel, over the noise's amplitude.
        null_spaces: For each user, orthonormal columns that reach no other.
    """

    problem: Design
    users: Sequence[slice]
    channels: Sequence[Array]
    null_spaces: Sequence[Array]
    weights: Array
    power: float

    def spaces(
        self, form: sizing.Form, within: Sequence[Array] = (), expected: float | None = None
    ) -> list[Space]:
        """Each user's null space or a part ``within`` it, sized for an expected total power."""
        entries = np.prod(self.problem._shapes["precoder"])
        power = min([expected or self.power, *(entries * peak**2 for peak in self.peaks)])
        most = user_ceilings(self.problem)
        powers = np.where(most > 0, np.minimum(most, power), power)
        # A solver would leave 1e-9 of the power to a user who may have none, and count its rate.
        pairs = zip(within or self.null_spaces, most, strict=True)
        free = [allowed if limit > 0 else allowed[:, :0] for allowed, limit in pairs]
        each = zip(self.channels, powers, free, strict=True)
        return [
            sizing.make_space(self.problem, form, channel, own, allowed=allowed)
            for channel, own, allowed in each
        ]

    @cached_property
    def peaks(self) -> list[float]:
        """The limits on the precoder's entries."""
        return [item.limit for item in self.problem.constraints if isinstance(item, PeakAmplitude)]

    def any_faint(self, spaces: Sequence[Space]) -> bool:
        """Whether the model on these spaces is tight only under the present limits."""
        return any(map(is_faint, self.channels, spaces, [self.power] * len(spaces)))

    def program(self, spaces: Sequence[Space]) -> tuple[Formulation, list[Transmission]]:
        """The log-det program in the users' covariances, and what each user is sent."""
        parts, rates = [], []
        for channel, space in zip(self.channels, spaces, strict=True):
            parts.append(space.transmit(inner := space.variable()))
            rates.append(covariance_rate(channel, space, inner, self.power))

        def recover() -> Arrays:
            precoder = np.zeros(self.problem._shapes["precoder"], complex)
            for user, channel, part in zip(self.users, self.channels, parts, strict=True):
                # What does not reach the user is dropped: no more streams remain than antennas.
                root = proper_root(part.real_root())
                streams = root @ adjoint(np.linalg.svd(channel @ root, full_matrices=False)[2])
                precoder[:, user][:, : streams.shape[1]] = streams
            return {"precoder": precoder}

        model = lifted_model(
            self.problem,
            self._weighted(rates),
            [rule for rate in rates for rule in rate.rules],
            parts,
            budget=self.power,
            peak_power=[len(channel) for channel in self.channels],
            unit=max(*(self.weights * [rate.size for rate in rates]), self.problem._floor),
            recover=recover,
            powers=cp.hstack([part.total_power for part in parts]),
            rates=cp.hstack([rate.bits for rate in rates]),
        )
        return model, parts

    def near(self, anchor: Array, *, nearest: bool = False, lift: bool = False) -> Formulation:
        """A model in the precoder whose rates are exact at an anchor and too low elsewhere.

        Args:
            nearest: Find the feasible precoder nearest the anchor instead, whatever its rates.
            lift: Offer ``v.covariance`` too, as a matrix above the precoder's own. An upper limit
                on it is then exact.
        """
        blocks, rates, rules, covariances = [], [], [], []
        spaces = self.spaces("whole", expected=float(energy(anchor)))
        for user, channel, space in zip(self.users, self.channels, spaces, strict=True):
            basis = space.basis
            mix = variable((basis.shape[1], len(channel)), name="precoder", complex=True)
            known = real_embedding(np.linalg.pinv(basis) @ anchor[:, user])
            blocks.append(basis @ mix)
            rates.append(precoder_rate(real_embedding(channel @ basis), embed(mix), known))
            if lift:
                above = variable((len(known),) * 2, name="covariance", symmetric=True)
                stacked = cp.vstack([cp.real(mix), cp.imag(mix)])
                rules.append(cp.bmat([[above, stacked], [stacked.T, np.eye(len(channel))]]) >> 0)
                covariances.append(real_embedding(basis) @ above @ real_embedding(basis).T)
        precoder = cp.hstack(blocks)
        unit = max(float(self.weights @ [rate.size for rate in rates]), float(self.problem._floor))

        def each_rate() -> cp.Expression:
            if nearest:
                raise UnavailableError("v.rates is not concave in the precoder.")
            return cp.hstack([rate.bits for rate in rates])

        more: dict[str, Any] = {}
        if lift:
            more["covariance"] = complex_covariance(cp.sum(covariances))
            rules.append(cp.trace(cp.sum(covariances)) / self.power <= 1)
        distance = cp.sum_squares(precoder - anchor) / (energy(anchor) or self.power)
        return Formulation(
            cp.Maximize(unit * (1 - distance) if nearest else self._weighted(rates)),
            rules,
            limits={"power": power_limit(precoder, self.power)},
            unit=unit,
            recover=lambda: {"precoder": precoder.value},
            holds_nulls=True,
            precoder=precoder,
            powers=lambda: cp.hstack([cp.sum_squares(block) for block in blocks]),
            rates=each_rate,
            **more,
        )

    def _weighted(self, rates: Sequence[Rate]) -> cp.Expression:
        pairs = zip(self.weights, rates, strict=True)
        return cp.sum([float(weight) * rate.bits for weight, rate in pairs if weight])


def memory(problem: Design, users: Sequence[slice], form: sizing.Form) -> float:
    """The bytes that the program needs: for each user, its covariance and its log-determinant."""
    tx, rx = problem._shapes["precoder"]
    counts = [user.stop - user.start for user in users]
    return sum(sizing.solver_bytes(problem, form, n, tx - rx + n) + 6400.0 * n**4 for n in counts)
