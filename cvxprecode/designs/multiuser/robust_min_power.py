"""The beams of least power that give every user its SINR, whatever the channel estimate's error."""

from contextlib import suppress
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import cvxpy as cp
import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.fields import Field
from ...core.runner import Runner
from ...core.solution import Solution
from ...core.textbook.lines import ScriptLines
from ...errors import InfeasibleError, SolverError
from ...numerics.worst_sinr import worst_sinr
from ...solving.formulation import Formulation
from ...solving.nonconvex import Relaxed, settled
from ..coordinates import basis_size
from . import robust_model
from .min_power import MinPower
from .target_design import TargetDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _radius(value: Any, name: str) -> Any:
    radii = checks.nonnegative_array(value, name)
    return radii if radii.ndim else float(radii)


class RobustMinPower(TargetDesign):
    r"""The precoder of least total power that meets SINR targets under imperfect CSI.

    Each user has one antenna. Its true channel is the estimate plus an error of bounded norm:

    $$\min_W \|W\|_F^2 \quad \text{subject to} \quad
    \frac{|(h_k + e) w_k|^2}{\sum_{j \ne k} |(h_k + e) w_j|^2 + \sigma_k^2} \ge \gamma_k
    \text{ for all } \|e\| \le \varepsilon_k.$$

    - $w_k$: column $k$ of the precoder $W$, the beam for user $k$.
    - $h_k, \varepsilon_k$: row $k$ of the channel estimate, and the largest norm of its error.
    - $\gamma_k, \sigma_k^2$: the SINR target and the noise power of user $k$.

    The textbook model is the semidefinite relaxation: a positive semidefinite matrix $X_k$ takes
    the place of each $w_k w_k^H$, and the S-lemma turns the targets for all errors into one matrix
    inequality for each user. It is exact if every $X_k$ comes out of rank one, as is usual.

    With $Z_k = X_k / \gamma_k - \sum_{j \ne k} X_j$ and some $\lambda_k \ge 0$, that inequality is

    $$\begin{bmatrix} \varepsilon_k^2 Z_k + \lambda_k I & \varepsilon_k Z_k h_k^H \\
    \varepsilon_k h_k Z_k & h_k Z_k h_k^H - \sigma_k^2 - \lambda_k \end{bmatrix} \succeq 0.$$

    There is no closed form. ``evaluate`` needs no solver: it gives any precoder's
    ``metrics["worst_sinr"]``, and in ``metrics["worst_channel_error"]``, ``(users, tx)``, the
    errors that attain it. ``metrics["sinr"]`` is the SINR on the estimate itself.

    Args:
        channel: The channel estimate, ``(users, tx)`` or ``(..., 1, users, tx)``.
        sinr: The targets, linear: one number or ``(..., users)``.
        radius: The largest norm of the error in a user's row: one number or ``(..., users)``.
        noise: The noise power: one number or ``(..., users)``.

    The precoder has shape ``(tx, users)``, and ``powers`` holds its columns' powers.
    """

    _: KW_ONLY
    radius: Annotated[Any, Field(_radius, ndim=1)]

    def _violations(self, precoder: Array, **_: Any) -> dict[str, Any]:
        worst = worst_sinr(self._whitened, self._radii, precoder)[0]
        return {"sinr": (1 - worst / self._targets).max(axis=-1)}

    @ScriptLines(
        normalise="""
        precoder_unit = np.max(np.sqrt(gamma * sigma2) / np.linalg.norm(H, axis=1))
        H, epsilon, objective_unit = H * precoder_unit, epsilon * precoder_unit, precoder_unit**2
        """
    )
    def _textbook(self) -> Formulation:
        H, sigma2, gamma, epsilon = self._matrix, self._each_noise, self._targets, self._each_radius

        users, tx = H.shape
        X = [cp.Variable((tx, tx), hermitian=True) for _ in range(users)]
        lam = cp.Variable(users, nonneg=True)
        constraints = [Xk >> 0 for Xk in X]  # in place of X_k = w_k w_k^H
        corner = np.diag([0] * tx + [1])
        for k in range(users):
            Z = X[k] / gamma[k] - sum(X[:k] + X[k + 1 :])
            # The true channel, over the noise, is [u, 1] @ A for some u of norm at most one.
            A = np.vstack([epsilon[k] * np.eye(tx), H[k]]) / np.sqrt(sigma2[k])
            ball = np.diag([1] * tx + [-1])
            constraints += [A @ Z @ A.conj().T - corner + lam[k] * ball >> 0]
        powers = cp.hstack([cp.real(cp.trace(Xk)) for Xk in X])
        return Formulation(cp.Minimize(cp.sum(powers)), constraints, covariances=X, powers=powers)

    def _model(self) -> Formulation:
        self._require_reach()
        return robust_model.relaxation(self, self._radii)[0]

    def _model_near(self, precoder: Array) -> Formulation:
        self._require_reach()
        return robust_model.restriction(self, self._radii, precoder)

    def _relaxed(self, runner: Runner) -> Relaxed:
        """The relaxation. If its answer is not proved, it is solved again, scaled by it."""
        self._require_reach()
        try:
            first = robust_model.relaxed(self, runner, self._radii, None)
        except InfeasibleError as error:
            if not error.constraints:
                raise InfeasibleError(
                    "No power meets the SINR targets for every error within the radius: more power "
                    "only adds to the interference that an error lets through. Lower sinr or "
                    "radius, or leave a user out.",
                    ["sinr"],
                ) from None
            error.args = (f"{error} Lowering sinr or radius may end it too.",)
            raise
        if not first.starts or settled(runner, first):
            return first
        again = robust_model.relaxed(self, runner, self._radii, first.starts[0]["precoder"])
        bound = runner.sense * max(runner.sense * one.bound for one in (first, again))
        return Relaxed(bound, again.starts or first.starts, again.prices)

    def _prepare(self) -> None:
        super()._prepare()
        self._check_per_user("radius")

    def _require_reach(self) -> None:
        super()._require_reach()
        with suppress(SolverError):  # MinPower says exactly which targets conflict without an error
            _ = MinPower(self.channel, sinr=self.sinr, noise=self.noise)._witness
        if len(lost := np.flatnonzero(self._reach <= self._radii)):
            user, amplitude = lost[0], np.sqrt(self._each_noise)
            raise InfeasibleError(
                f"An error within the radius can cancel all that reaches user {user}, whose "
                f"channel has the norm {(self._reach * amplitude)[user]:.4g} on the signals that "
                "may be sent. Make its radius smaller than that, or leave that user out.",
                [f"sinr[{user}]"],
            )

    @cached_property
    def _each_radius(self) -> Array:
        return np.full(self._matrix.shape[:-1], self.radius, dtype=float)

    @cached_property
    def _radii(self) -> Array:
        """Each user's radius over the amplitude of its noise."""
        return self._each_radius / np.sqrt(self._each_noise)

    def _metrics(self, precoder: Array, **others: Any) -> dict[str, Any]:
        worst, errors = worst_sinr(self._whitened, self._radii, precoder)
        errors = errors * np.sqrt(self._each_noise)[..., None]
        figures = super()._metrics(precoder, **others)
        return figures | {"worst_sinr": worst, "worst_channel_error": errors}

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        users = self.channel.shape[-2]
        return 0.0 if route == "closed_form" else 600.0 * users * basis_size(self, users) ** 4

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        users = np.arange(len(self._targets))
        left.hlines(
            10 * np.log10(self._targets), users - 0.5, users + 0.5, color="0.5", label="target"
        )
        for name, marker, label in (("sinr", "o", "no error"), ("worst_sinr", "v", "worst error")):
            values = solution.metrics[name]
            left.plot(
                users, 10 * np.log10(np.where(values > 0, values, np.nan)), marker, label=label
            )
        left.set(xlabel="user", ylabel="dB", title="SINR")
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
