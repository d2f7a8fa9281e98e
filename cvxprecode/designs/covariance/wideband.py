"""Wideband precoding with arbitrary subcarrier grouping, after Long et al."""

import functools
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np
import scipy.special

from ... import checks
from ...channels.fading import complex_normal
from ...checks import Array, Seed
from ...core import assessment, plotting
from ...core.assessment import attains
from ...core.fields import Count, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InputError, SolverError
from ...numerics.linalg import adjoint, energy, psd_root, real_embedding, significant
from ...numerics.triangular import equal_diagonal, sorted_qr, zero_forcing_gains
from ...numerics.widely import complex_covariance
from ...solving.formulation import Draft, Formulation
from ..coordinates import basis_size, scaled_basis
from .covariance_design import ONE_USER, descend
from .projectors import check_room, projector_hull
from .subcarrier_group import GroupDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STARTS = 3
_CHUNK = 2**18


class Wideband(GroupDesign):
    r"""The one precoder that collects most channel gain over a group of subcarriers.

    On subcarrier $n$ the link is $y_n = H_n F d_n + z_n$. With $R$ the mean of $H_n^H H_n$ over the
    group, (21) to (23) of the wideband paper solve

    $$\max_F \operatorname{tr}(F^H R F) \quad \text{subject to} \quad F^H F = I$$

    by the leading eigenvectors of $R$. One subcarrier gives narrow-band precoding (8), and all of
    them the conventional wideband precoder (12). Each stream has unit power.

    Args:
        channel: ``(..., taps, rx, tx)``.
        fft_size: The number of subcarriers of the system.
        subcarriers: The group, as indices from 0 to ``fft_size - 1``. The default is all.
        streams: The number of columns of the precoder.
        noise: The noise power at each receive antenna. It does not change the design, only the
            metrics ``snr`` and ``capacity`` (25) behind a zero-forcing receiver.

    The precoder has shape ``(tx, streams)``, and ``covariance`` is $F F^H$.
    """

    _: KW_ONLY
    streams: Count = 1
    noise: Positive = 1.0

    _proved: ClassVar = True
    _instead: ClassVar = ONE_USER

    def _objective(self, precoder: Array, covariance: Array) -> Array:
        return (precoder.conj() * (self._gram @ precoder)).real.sum(axis=(-1, -2))

    def _violations(self, precoder: Array, covariance: Array) -> dict[str, Any]:
        error = adjoint(precoder) @ precoder - np.eye(self.streams)
        return {"orthonormal columns": np.abs(error).max(axis=(-1, -2))}

    def _formula(self) -> Array:
        return self._leading(self._gram)[1]

    def _model(self) -> Formulation:
        return self._program(scaled_basis(self, 1.0))

    def _narrow_model(self, pull: Array | float = 0.0) -> Formulation:
        """The same optimum: of the directions that nobody hears, one for each stream is enough."""
        heard = np.pad(self._heard, ((0, self.streams), (0, 0)))
        return self._program(scaled_basis(self, 1.0, heard), pull)

    def _program(self, basis: Array, pull: Array | float = 0.0) -> Formulation:
        r"""$\max \operatorname{tr}(RQ)$ over $0 \preceq Q \preceq I$ with trace ``streams``.

        That set is the convex hull of the projectors $F F^H$. ``pull`` is added to $R$.
        """
        check_room(self, self.streams)
        lengths = np.linalg.norm(basis, axis=0)
        directions = basis / lengths
        inner, rules = projector_hull(lengths, self.streams)
        gram = real_embedding(adjoint(directions) @ (self._gram + pull) @ directions)

        def recover() -> dict[str, Array]:
            found = complex_covariance(inner.value) / 2
            return {
                "precoder": self._ordered(directions @ self._leading(found)[1]),
                "covariance": directions @ found @ adjoint(directions),
            }

        return Formulation(
            cp.Maximize(cp.sum(cp.multiply(gram / 2, inner))),
            rules,
            unit=float(self._baseline + np.abs(np.trace(np.atleast_2d(pull)))),
            holds_nulls=True,
            recover=recover,
            covariance=lambda: directions @ (complex_covariance(inner) / 2) @ adjoint(directions),
        )

    def _solve(self, runner: Runner) -> Draft:
        relaxation = runner.run(self._narrow_model)
        found = assessment.assess(self, relaxation.arrays)
        feasible = found.status == "feasible"
        if feasible and attains(self, found.objective, relaxation.value):
            return relaxation

        # Q is no projector. Rewarding its likeness to one, more and more, makes it one.
        def step(anchor: Array, weight: float) -> tuple[Draft, Array]:
            pull = weight * float(self._baseline) * anchor
            draft = runner.run(functools.partial(self._narrow_model, pull))
            return draft, self._complete(draft.arrays["precoder"])["covariance"]

        root, rng = psd_root(relaxation.arrays["covariance"]), np.random.default_rng(0)
        best = relaxation if feasible else None
        for attempt in range(2 * _STARTS):
            start = np.linalg.qr(root @ complex_normal(rng, self._shapes["precoder"]))[0]
            best = descend(self, step, start @ adjoint(start), relaxation, best)
            if best and (
                attempt + 1 >= _STARTS
                or attains(self, assessment.assess(self, best.arrays).objective, relaxation.bound)
            ):
                return best
        names = ", ".join(item.name for item in self.constraints)
        raise SolverError(
            f"No precoder with {self.streams} orthonormal columns was found that meets {names}, "
            "though none is ruled out. Loosen a limit, or use Capacity, whose rank is free."
        )

    # The paper's other precoders.

    def gmd(self) -> Solution:
        """The closed form, turned so that every stream has the same gain.

        This is the geometric mean decomposition: the Cholesky factor of $F^H R F$ has a constant
        diagonal, which suits a receiver with successive cancellation. The objective is unchanged.
        Added constraints are measured, not imposed.
        """
        values, vectors = self._leading(self._gram)
        if not significant(values, self._gram.shape[-1]).all():
            raise InputError(
                f"The group's channel has a rank below streams = {self.streams}, so the streams "
                "cannot have equal gains. Use fewer streams."
            )
        return self.evaluate(vectors @ equal_diagonal(np.sqrt(values)))

    def qrd(self) -> Solution:
        """The precoder from a sorted QR decomposition of the group's channel.

        On one subcarrier it makes the strongest rows of $H_n F$ triangular. For a group it does so
        to a stack $A$ with $A^H A = R$, whose first block is the mean of $H_n$. It needs no
        eigenvectors, and collects less gain unless the streams fill the channel's rank. Added
        constraints are measured, not imposed.
        """
        *batch, taps, _, tx = self.channel.shape
        factor = np.linalg.qr(self._phases(taps), mode="r")
        stack = factor @ self.channel.reshape(*batch, taps, -1)
        return self.evaluate(sorted_qr(stack.reshape(*batch, -1, tx), self.streams))

    def random_search(
        self,
        trials: int = 1000,
        *,
        criterion: Literal["capacity", "ber"] = "capacity",
        rng: Seed = None,
    ) -> Solution:
        """The best of some random precoders: the paper's exhaustive search, as a baseline.

        Added constraints are measured, not imposed.

        Args:
            trials: How many to draw, uniformly. A batch shares them.
            criterion: The highest capacity (26), or the lowest bit error rate of BPSK (27), both
                behind a zero-forcing receiver at this problem's ``noise``.
            rng: A seed or a ``Generator``.
        """
        if criterion not in ("capacity", "ber"):
            raise InputError(f'criterion is {criterion!r}. Give "capacity" or "ber".')
        trials, (taps, rx, tx) = checks.count(trials, "trials"), self.channel.shape[-3:]
        draws = complex_normal(checks.generator(rng), (trials, tx, self.streams))
        candidates, chosen = np.linalg.qr(draws)[0], []
        size = max(_CHUNK // (len(self.subcarriers) * max(rx, self.streams) * self.streams), 1)
        parts = [np.hstack(list(candidates[i : i + size])) for i in range(0, trials, size)]
        for channel in self.channel.reshape(-1, taps, rx, tx):
            rows, scores = self._on_group(channel).reshape(-1, tx), []
            for part in parts:
                response = (rows @ part).reshape(len(self.subcarriers), rx, -1, self.streams)
                snr = zero_forcing_gains(response.swapaxes(1, 2)) / self.noise
                merit = np.log1p(snr) if criterion == "capacity" else -scipy.special.erfc(snr**0.5)
                scores.append(merit.sum(axis=(0, 2)))
            chosen.append(np.concatenate(scores).argmax())
        return self.evaluate(candidates[np.reshape(chosen, self._batch)])

    # The rest of what the core asks for.

    def _prepare(self) -> dict[str, Any]:
        if self.streams > (tx := self.channel.shape[-1]):
            raise InputError(
                f"streams is {self.streams}, but {tx} transmit antennas have at most {tx} "
                "orthonormal columns. Use fewer streams."
            )
        return super()._prepare()

    def _leading(self, matrix: Array) -> tuple[Array, Array]:
        """The ``streams`` largest eigenvalues, falling, and their vectors."""
        values, vectors = np.linalg.eigh(matrix)
        return values[..., ::-1][..., : self.streams], vectors[..., ::-1][..., : self.streams]

    def _ordered(self, columns: Array) -> Array:
        """The basis of the same span whose streams are uncorrelated, the strongest first."""
        return columns @ self._leading(adjoint(columns) @ self._gram @ columns)[1]

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        tx = self.channel.shape[-1]
        return {"precoder": (tx, self.streams), "covariance": (tx, tx)}

    @cached_property
    def _baseline(self) -> Any:
        gain = np.abs(np.trace(self._gram, axis1=-1, axis2=-2))
        return np.where(gain > 0, gain, 1.0)

    @property
    def _typical_power(self) -> float:
        return float(self.streams)

    def _metrics(self, precoder: Array, covariance: Array) -> dict[str, Any]:
        response = self._on_group(self.channel @ precoder[..., None, :, :])
        snr = zero_forcing_gains(response) / self.noise
        return {
            "stream_gain": energy(response, -2).mean(axis=-2),
            "snr": snr,
            "capacity": np.log1p(snr).sum(axis=-1).mean(axis=-1) / np.log(2),
        }

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        tx = self.channel.shape[-1]
        if route == "closed_form":
            return 3.0 * self.channel.nbytes + 80.0 * tx**2 * np.prod(self._batch)
        side = basis_size(self, self._heard.shape[-2] + self.streams)
        return 400.0 * (side * (tx if self.constraints else side)) ** 2

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        for stream, snr in enumerate(solution.metrics["snr"].T):
            self._draw(left, 10 * np.log10(np.maximum(snr, 1e-10)), f"stream {stream}")
        left.set(ylabel="dB", title="SNR after zero forcing")
        if 1 < self.streams <= 6:
            left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)
