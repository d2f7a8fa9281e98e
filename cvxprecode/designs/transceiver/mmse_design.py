"""What the linear and widely linear MMSE designs share: all but their coordinates."""

import dataclasses
import functools
from contextlib import suppress
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np

from ... import checks
from ...channels.interference import as_matrices, read_covariance
from ...checks import Array
from ...core.fields import Count, Field, FlatChannel, Positive
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InfeasibleError, InputError, SolverError
from ...numerics.linalg import energy, real_embedding
from ...numerics.transceiver import Link
from ...numerics.widely import real_covariance
from ...solving.formulation import Arrays, Draft, Formulation
from ...solving.strategies import is_optimal
from ..covariance.covariance_design import CovarianceDesign
from ..covariance.lifted import lifted_model, shrink_into_limits
from ..covariance.precoder_search import PrecoderSearch
from ..covariance.spaces import Space, proper_root
from .any_symbols import AnySymbols
from .mmse_models import covariance_error, log_error, noisy_groups, power_allocation, precoder_error
from .peak_bound import is_worth_lifting, lifted_entries
from .stream_errors import draw_errors, stream_sinr
from .weighted_link import make_link

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Covariance = Annotated[Any, Field(read_covariance, ndim=2)]


def _weights(value: Any, name: str) -> Any:
    weights = checks.positive_array(value, name)
    if max(weights.shape, default=1) != weights.size:
        raise InputError(f"{name} has shape {weights.shape}. Give one number for each stream.")
    if weights.max() > 1e12 * weights.min():
        raise InputError(f"{name} differ by more than 1e12. Leave out streams that do not count.")
    return weights.ravel() if weights.ndim else float(weights)


class MMSEDesign(CovarianceDesign, AnySymbols):
    r"""A precoder $F$ and a receiver $G$ that minimise $E\|G(HFs + n) - s\|^2$.

    $\delta_i$ are the eigenvalues of the symbols' covariance, and $\lambda_i$ those of
    $H^H N^{-1} H$, both falling. As it stands this class is strictly linear.
    """

    channel: FlatChannel
    _: KW_ONLY
    streams: Count
    power: Positive = 1.0
    noise: Covariance = 1.0
    symbols: Covariance = 1.0
    weights: Annotated[Any, Field(_weights)] = 1.0

    _vectorised: ClassVar = True

    # The model that is solved: see mmse_models.py.

    def _program(self, space: Space) -> Formulation:
        error, rules, inner, unit, faint = covariance_error(self._real_link, space)
        sent = space.transmit(inner)

        def recover() -> Arrays:
            signal = self._best_signal(np.hstack([sent.real_root(), faint()]))
            return {"precoder": self._array(self._link.precoder(signal))}

        return lifted_model(
            self,
            error,
            rules,
            [sent],
            budget=self.power,
            peak_power=[self._peak_power],
            unit=unit or self._floor,
            recover=recover,
        )

    def _best_signal(self, real_root: Array) -> Array:
        """The best signal within a real covariance. It uses all of it, if the rank fits."""
        return self._link.split(proper_root(real_root))[0]

    def _solve(self, runner: Runner) -> Draft:
        if self.constraints or self._penalties:
            return self._with_peak_bound(runner, super()._solve(runner))
        allocation = functools.partial(power_allocation, self._link, self.power, self._array)
        if (groups := noisy_groups(self._real_link)) > 1:
            return runner.run(allocation)
        # Exact too, but its covariance mixes the optima if the last mode used ties with the next.
        with suppress(SolverError):
            draft = shrink_into_limits(runner, runner.run(self._smallest_model))
            if not groups or is_optimal(runner, draft):
                return draft
        return runner.run(allocation)

    def _with_peak_bound(self, runner: Runner, draft: Draft) -> Draft:
        """A local optimum under a peak limit, with a closer bound if the precoder is small."""
        if not (self._peaks and draft.local) or is_optimal(runner, draft):
            return draft
        if not is_worth_lifting(self._shapes["precoder"], self._search):
            return draft
        parts = self, self._real_link, self._search, self._space("whole"), min(self._peaks)
        with suppress(SolverError, InfeasibleError):
            bound = runner.run(functools.partial(lifted_entries, *parts), relax=True).bound
            return dataclasses.replace(draft, bound=max(draft.bound, bound))
        return draft

    @property
    def _search(self) -> PrecoderSearch:
        link = self._real_link
        used = link.variances > 0
        surrogate = functools.partial(precoder_error, link, self.power)
        cost = functools.partial(log_error, link) if link.noise_free is None else None
        root, variances = link.symbol_root[:, used], link.variances[used]
        return PrecoderSearch(self, root, variances, surrogate, cost)

    # Coordinates.

    @cached_property
    def _link(self) -> Link:
        """The link in the coordinates in which the precoder is a matrix."""
        return self._complex_link

    @property
    def _complex_link(self) -> Link:
        return make_link(self._channel_rows, self._noise_matrix, self._symbol_matrix, self._weights)

    @cached_property
    def _real_link(self) -> Link:
        noise, symbols = real_covariance(self._noise_matrix), real_covariance(self._symbol_matrix)
        return make_link(real_embedding(self._channel_rows), noise, symbols, self._weights)

    def _matrix(self, array: Array) -> Array:
        """A precoder or a receiver in the link's coordinates."""
        return array

    def _array(self, matrix: Array) -> Array:
        """The inverse of ``_matrix``."""
        return matrix

    def _complex(self, columns: Array) -> Array:
        """Complex vectors, from the link's coordinates."""
        return columns

    @property
    def _channel_rows(self) -> Array:
        return self.channel[..., 0, :, :]

    @property
    def _noise_matrix(self) -> Array:
        return as_matrices(self.noise, "noise", self.channel.shape[-2], "receive antennas")

    @property
    def _symbol_matrix(self) -> Array:
        return as_matrices(self.symbols, "symbols", self.streams, "streams")

    @property
    def _weights(self) -> Array:
        return np.full(self.streams, self.weights, float)

    # The rest of what the core asks for.

    def _prepare(self) -> None:
        self._noise_matrix  # noqa: B018 (it checks the shape)
        if np.ndim(self.weights) and len(self.weights) != self.streams:
            raise InputError(
                f"weights has {len(self.weights)} entries, but streams is {self.streams}. "
                "Give one for each stream."
            )
        if not np.all(self._baseline > 0):
            raise InputError("symbols is zero, so there is nothing to send. Give their variance.")

    @cached_property
    def _baseline(self) -> Any:
        return np.einsum("...ii->...i", self._symbol_matrix).real @ self._weights

    def _complete(self, precoder: Array, receiver: Array | None = None) -> Arrays:
        if receiver is None:
            root = self._link.symbol_root
            receiver = self._array(root @ self._link.estimator(self._matrix(precoder) @ root))
        return {"precoder": precoder, "receiver": receiver}

    def _signal(self, precoder: Array) -> Array:
        return self._complex(self._matrix(precoder) @ self._link.symbol_root)[..., None, :, :]

    def _metrics(self, precoder: Array, receiver: Array) -> dict[str, Any]:
        error = self._complex(self._link.error(self._matrix(precoder), self._matrix(receiver)))
        return {
            "stream_mse": energy(error, -1),
            "sinr": stream_sinr(error, self._complex(self._link.symbol_root)),
            "power": energy(self._signal(precoder), (-1, -2, -3)),
        }

    def _advice(self, solution: Solution) -> list[str]:
        needed = int(np.count_nonzero(self._link.variances, axis=-1).max())
        rx, tx = self._link.channel.shape[-2:]
        if needed <= min(rx, tx):
            return []
        kind = "real dimensions" if np.isrealobj(self._link.channel) else "dimensions"
        return [
            f"The symbols have {needed} {kind} and the channel at most {min(rx, tx)}, so part of "
            "them is never sent. Use fewer streams, or real symbols with WidelyLinearMMSE."
        ]

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        rx, tx = self.channel.shape[-2:]
        if route == "closed_form":
            return 200.0 * (rx + tx + self.streams) ** 2 * np.prod(self._batch)
        return super()._memory(route) + 3200.0 * min(rx, tx) ** 4

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        draw_errors(solution, np.diag(self._symbol_matrix).real, figure)
