"""The Bezout precoder: zero forcing on a frequency-selective channel."""

from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...core.textbook.lines import ScriptLines
from ...errors import InfeasibleError
from ...numerics.convolution import convolution_matrix
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import adjoint, energy, ratio, row_space, unit_rows
from ...numerics.ridge import Modes
from ...solving.formulation import Formulation, variable
from .filter_design import FIRDesign, unit_pulses
from .modal_basis import filter_model

# The part of a unit pulse, in amplitude, that may be out of the channel's reach.
_REACH = 1e-9


class Bezout(FIRDesign):
    r"""The exact FIR inverse of least power. On one tap it is zero forcing.

    Section 2.2 of the robust Bezout paper poses

    $$\min_F \|F\|_F^2 \quad \text{subject to} \quad \Gamma F = E.$$

    - $F$: the precoder's taps, stacked, with one column for each stream.
    - $\Gamma$: the convolution matrix of the channel $H$.
    - $E$: the response that is wanted, a unit pulse at each stream's receiver and delay.

    Its closed form is $F = \Gamma^+ E$.

    Args:
        channel: ``(..., taps, rx, tx)``.
        order: The filter's length minus one. The default is the channel's.
        delays: Where each stream's pulse arrives: an integer, one per stream, or ``"best"``.

    The precoder has shape ``(order + 1, tx, rx)``.
    """

    _proved: ClassVar = True
    _searches_batches: ClassVar = True

    def _objective(self, precoder: Array) -> Array:
        return energy(precoder, (-1, -2, -3))

    def _violations(self, precoder: Array) -> dict[str, Any]:
        return {"zero forcing": np.sqrt(energy(self._residual(precoder), -2).max(axis=-1))}

    def _formula(self) -> Array:
        self._require_inverse()
        return self._taps(self._modes.inverse(self._levelled(self._pulses)))

    @ScriptLines(
        normalise="""
        precoder_unit = 1 / np.abs(H).max()
        H, objective_unit = H * precoder_unit, precoder_unit**2
        """
    )
    def _textbook(self) -> Formulation:
        H, order, delays = self.channel, self.order, self._chosen_delays

        Gamma = convolution_matrix(H, order + 1)
        E = unit_pulses(len(Gamma), delays)
        F = cp.Variable((Gamma.shape[1], E.shape[1]), complex=True)
        return Formulation(cp.Minimize(cp.sum_squares(F)), [Gamma @ F == E], precoder=F)

    def _model(self) -> Formulation:
        self._require_inverse()
        rows, target = self._independent_equations()
        size = np.abs(target).max()
        stacked = variable((rows.shape[1], target.shape[1]), size, name="precoder", complex=True)
        cost, shape = cp.sum_squares(stacked), self._shapes["precoder"]
        return filter_model(cost, stacked, shape, rows @ stacked == target, unit=energy(target))

    def _least_squares(self) -> LeastSquares:
        self._require_inverse()
        rows, target = self._independent_equations()
        return LeastSquares([Block(ridge=1.0, exact=rows, exact_target=target)])

    def _stream_costs(self, targets: Array) -> Array:
        powers = energy(self._modes.inverse(self._levelled(targets)), -2)
        return np.where(self._reaches(targets), powers, np.inf)

    @cached_property
    def _baseline(self) -> Any:
        return 0.0

    @cached_property
    def _modes(self) -> Modes:
        """Of Γ with unit rows: the equations are the same, and a weak receiver keeps its rank."""
        return Modes.of(unit_rows(self._gamma))

    def _levelled(self, targets: Array) -> Array:
        """Right-hand sides for Γ with unit rows."""
        return ratio(targets, np.sqrt(energy(self._gamma, -1))[..., None])

    def _reaches(self, targets: Array) -> Array:
        return self._modes.split(targets)[1] <= _REACH**2

    def _independent_equations(self) -> tuple[Array, Array]:
        """ΓF = E for a solver: as it stands if well conditioned, else on orthonormal rows."""
        modes, target = self._modes, self._levelled(self._pulses)
        if len(modes.gains) == len(target) and modes.gains.min() > 1e-4 * modes.gains.max():
            return unit_rows(self._gamma), target
        kept = modes.gains > 0
        singular = np.sqrt(modes.gains[kept])[:, None]
        return adjoint(modes.right)[kept] / singular, modes.split(target)[0][kept] / singular

    def _require_inverse(
        self,
        what: str = "Bezout inverse",
        remedy: str = "For the least-squares answer, use SRA(error_std=0).",
    ) -> None:
        if (reached := self._reaches(self._pulses).all(axis=-1)).all():
            return
        index = tuple(np.argwhere(~reached)[0].tolist())
        where = f" (instance {list(index)} of the batch)" if index else ""
        obstacle = self._instance(index)._obstacle()
        raise InfeasibleError(f"No {what} exists{where}: {obstacle} {remedy}")

    def _obstacle(self) -> str:
        """Why ΓF = E has no solution, and what would give it one."""
        taps, rx, tx = self.channel.shape
        if tx < rx:
            return f"{tx} transmit antennas are too few for {rx} receivers; it takes at least {rx}."
        if np.isfinite(costs := self._delay_costs).any(axis=0).all():
            delays = costs.argmin(axis=0).tolist()
            return f'the channel cannot reach these delays. Use delays={delays}, or "best".'
        generic = np.tensordot(np.exp(0.7j) ** np.arange(taps), self.channel, 1)  # H(z) at one z
        if len(row_space(generic)) < rx:
            return f"the channel is rank deficient, so its {rx} receivers cannot be told apart."
        if tx == rx:
            return (
                f"{tx} transmit antennas are too few. With as many as receivers, the channel has "
                "zeros that no filter of finite order cancels; add an antenna."
            )
        # A channel without a common zero has an inverse of order rx * (taps - 1) at the most.
        enough = max(-(-rx * (taps - 1) // (tx - rx)) - 1, self.order + 1)
        for order in (enough, max(rx * (taps - 1), enough)):
            longer = Bezout(self.channel, order=order, delays="best")
            if longer._memory("closed_form") > 2e8 or longer._reaches(longer._pulses).all():
                return f"order {self.order} is too low for {taps} taps. Use order={order} or more."
        return "the antennas' channels have a common zero, which no filter of any order cancels."
