"""The beams of least power that carry each group's message to all of its users."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import Field
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InputError, NoClosedFormError, SolverError
from ...numerics.linalg import energy
from ...solving.formulation import Draft, Formulation, Row, norm, variable
from ...solving.nonconvex import Relaxed
from ..coordinates import basis_size
from . import multicast_search
from .merged_limits import other_constraints
from .multicast_search import MulticastSearch
from .target_design import TargetDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS, _MORE_STARTS = 8, 40  # of the closed form, and of solve()


class Multicast(TargetDesign):
    r"""The precoder of least total power that sends one message to each group of users.

    Every user has one antenna and must decode its group's message, with the others as noise:

    $$\min_W \|W\|_F^2 \quad \text{subject to} \quad
    \frac{|h_k w_{g(k)}|^2}{\sum_{j \ne g(k)} |h_k w_j|^2 + \sigma_k^2} \ge \gamma_k.$$

    - $w_j$: column $j$ of the precoder $W$, the beam for group $j$.
    - $h_k, g(k)$: row $k$ of the channel, and the group of user $k$.
    - $\gamma_k, \sigma_k^2$: the SINR target and the noise power of user $k$.

    The textbook model is the semidefinite relaxation: a positive semidefinite matrix $X_j$ takes
    the place of each $w_j w_j^H$. Its value is a lower bound on the power. It is exact if it has a
    solution of rank one, as it always has for one group of up to three users.

    The closed form is a local iteration, sequential quadratic programming from a few starts.
    ``solve()`` reduces the rank of the relaxation's solution. If it stays above one, it rounds that
    solution and refines the result, and reports the relaxation as ``bound``.

    Args:
        channel: ``(users, tx)`` or ``(..., 1, users, tx)``.
        sinr: The targets, linear: one number or ``(..., users)``.
        noise: The noise power: one number or ``(..., users)``.
        groups: Each user's group, counted from 0. The default is one group of all users.

    The precoder has shape ``(tx, groups)``, and ``powers`` holds its columns' powers.
    """

    _: KW_ONLY
    groups: Annotated[Any, Field(checks.integers)] = None

    _vectorised: ClassVar = False

    def _sinr(self, precoder: Array) -> Array:
        received = np.abs(self._whitened @ precoder) ** 2
        return (received * self._own).sum(axis=-1) / (1 + (received * ~self._own).sum(axis=-1))

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        return {"sinr": (1 - self._sinr(precoder) / self._targets).max(axis=-1)}

    def _formula(self) -> Draft:
        self._require_reach()
        search = MulticastSearch(self)
        if not (found := search.optima(_STARTS)):
            raise SolverError(
                "The local iteration found no precoder that meets this Multicast's constraints. "
                "Use solve(), which searches further and may prove that there is none."
            )
        return search.draft(found[0])

    @ScriptLines(
        normalise="""
        precoder_unit = np.max(np.sqrt(gamma * sigma2) / np.linalg.norm(H, axis=1))
        H, objective_unit = H * precoder_unit, precoder_unit**2
        """
    )
    def _textbook(self) -> Formulation:
        H, sigma2, gamma, group = self._matrix, self._each_noise, self._targets, self._beam_of

        G = H / np.sqrt(sigma2)[:, None]
        X = [cp.Variable((G.shape[1],) * 2, hermitian=True) for _ in range(max(group) + 1)]
        constraints = [Xj >> 0 for Xj in X]  # in place of X_j = w_j w_j^H
        for k, g in enumerate(G):
            received = [cp.real(g @ Xj @ g.conj()) for Xj in X]
            wanted = received.pop(group[k])
            constraints += [wanted >= gamma[k] * (sum(received) + 1)]
        powers = cp.hstack([cp.real(cp.trace(Xj)) for Xj in X])
        return Formulation(cp.Minimize(cp.sum(powers)), constraints, covariances=X, powers=powers)

    def _model(self) -> Formulation:
        """The problem as it is stated, which the solver path relaxes and approximates."""
        self._require_reach()
        basis, groups = self._basis(float(self._baseline)), self._own.shape[1]
        beams = variable((basis.shape[1], groups), name="precoder", complex=True)
        precoder, received = basis @ beams, self._whitened @ basis @ beams
        own = cp.sum(cp.multiply(self._own / np.sqrt(self._targets)[:, None], received), axis=1)
        others = np.argsort(self._own, axis=1, kind="stable")[:, :-1]
        leaks = [received[np.arange(len(others))[:, None], others]] if groups > 1 else []
        unwanted = norm(cp.hstack([*leaks, np.ones((len(others), 1))]), axis=1)
        targets = self._targets if np.ndim(self.sinr) else self.sinr
        return Formulation(
            cp.Minimize(cp.sum_squares(precoder)),
            limits={"sinr": Row(-cp.abs(own) <= -unwanted, targets, exponent=2)},
            holds_nulls=True,
            precoder=precoder,
            powers=lambda: cp.sum_squares(precoder, axis=0),
        )

    def _relaxed(self, runner: Runner) -> Relaxed:
        return multicast_search.relaxation(self, runner)

    def _starts(self) -> list[Array]:
        search = MulticastSearch(self)
        count = _MORE_STARTS if search.unknowns <= 64 else _STARTS
        return [search.precoder(point) for point in search.optima(count)[:1]]

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        if others := other_constraints(self):
            raise NoClosedFormError(
                f"Multicast has no closed form under {others[0].name}: the local iteration takes "
                "only the named limits on power and amplitude. Use solve()."
            )
        return self._formula()

    def _prepare(self) -> None:
        super()._prepare()
        if self.groups is None:
            return
        if np.shape(self.groups) != (users := self.channel.shape[-2],):
            raise InputError(
                f"groups has shape {np.shape(self.groups)}, but the channel has {users} users (its "
                "rx axis). Give each user's group, counted from 0, such as [0, 0, 1]."
            )
        if len(gaps := np.flatnonzero((used := np.unique(self.groups)) != np.arange(len(used)))):
            raise InputError(f"Group {gaps[0]} has no user. Number groups from 0, without gaps.")

    @property
    def _beam_of(self) -> Array:
        return np.zeros(self.channel.shape[-2], int) if self.groups is None else self.groups

    @cached_property
    def _own(self) -> Array:
        """The mask of whether user ``k`` is in group ``j``."""
        return self._beam_of[:, None] == np.arange(self._beam_of.max() + 1)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        groups = self._own.shape[1]
        return {"precoder": (self.channel.shape[-1], groups), "powers": (groups,)}

    def _metrics(self, precoder: Array, **_: Any) -> dict[str, Any]:
        sinr = self._sinr(precoder)
        return {"sinr": sinr, "rates": np.log1p(sinr) / np.log(2), "power": energy(precoder)}

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        unknowns = self._own.shape[1] * basis_size(self, len(self._own))
        return (600.0 if route == "closed_form" else 3000.0) * (unknowns + len(self._own)) ** 2

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        users, decibels = np.arange(len(self._own)), 10 * np.log10(solution.metrics["sinr"] + 1e-30)
        targets = 10 * np.log10(self._targets)
        left.hlines(targets, users - 0.5, users + 0.5, color="0.5", label="target")
        for group, members in enumerate(self._own.T):
            left.plot(users[members], decibels[members], "o", label=f"group {group}")
        left.set(
            xlabel="user",
            ylabel="dB",
            title="SINR",
            ylim=(min(*decibels, *targets) - 1, max(*decibels, *targets) + 1),
        )
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
