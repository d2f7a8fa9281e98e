"""Robust partial-response signalling: a pre-equaliser, a gain and a Gaussian-integer target."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import cvxpy as cp
import numpy as np

from ... import checks
from ...checks import Array
from ...core import plotting
from ...core.assessment import excess
from ...core.constraints import Constraint
from ...core.fields import AUTO, Channel, Field, NonNegative, Positive, Whole
from ...core.problem import Problem
from ...core.runner import Runner
from ...core.solution import Solution
from ...errors import InputError
from ...numerics import lattice
from ...numerics.convolution import convolution_matrix, convolve, error_gram
from ...numerics.equalizer import equalize
from ...numerics.gain_search import Probe, search_gain
from ...numerics.least_squares import Block, LeastSquares
from ...numerics.linalg import energy, psd_root, ratio
from ...solving.formulation import Arrays, Draft, Formulation, Row, norm, variable
from ...solving.tolerance import TOLERANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FILTER = (-3, -2, -1)


def _target(value: Any, name: str) -> Any:
    if isinstance(value, str):
        if value != "identity":
            raise InputError(f'{name} is {value!r}. Give an array, "identity", or None to search.')
        return value
    taps = checks.array(value, name)
    if taps.ndim < 2 or taps.shape[-1] != taps.shape[-2]:
        raise InputError(f"{name} has shape {taps.shape}. Give (taps, streams, streams).")
    taps = taps[None] if taps.ndim == 2 else taps
    if np.abs(taps - (whole := np.rint(taps))).max() > 1e-9:
        raise InputError(f"{name} must hold Gaussian integers: whole real and imaginary parts.")
    if lattice.integer_inverse(whole[..., 0, :, :]) is None:
        raise InputError(
            f"{name} is not unimodular: its first tap needs |det| = 1, or the modulo precoder "
            "cannot invert it. Start from the identity, or leave target out to search for one."
        )
    return checks.frozen(whole)


class PartialResponse(Problem):
    r"""The pre-equaliser of least mean squared error towards a partial-response target.

    The receiver only scales its $L$ antennas by the gain $\alpha \ge 0$. What it should see is the
    sent sequence filtered by a short target $T$ of Gaussian integers, which a modulo precoder
    undoes if $T(0)$ is unimodular. With $G$ the convolution matrix of the known channel and
    $R = E[\tilde G^H \tilde G]$ for its error, (14) of the partial-response paper is

    $$\min \frac1L \left(\|\alpha G P - T\|^2 + \alpha^2 \|R^{1/2} P\|^2\right) + \alpha^2 \sigma^2
    \quad \text{subject to} \quad \|P\|^2 \le L E,$$

    and (19) solves it for a given target: $\alpha P = (G^H G + R + \zeta I)^{-1} G^H T$ with
    $\zeta = \sigma^2 / E$. As printed, $\zeta$ is $L$ times smaller. The search for the target is
    local, so its result is "feasible", with a bound that holds for every target.

    Args:
        channel: The known part, ``(..., taps, rx, tx)``. There is one stream per receive antenna.
        noise: The noise variance $\sigma^2$ per receive antenna.
        energy: The transmit energy $E$ per stream and symbol.
        order: The filter's length minus one. The default is the channel's.
        delay: Where the target starts in the filtered channel. The default is the middle.
        feedback_taps: The target's length minus one. The default is 0, or that of a given target.
        target: ``(feedback_taps + 1, streams, streams)``, ``"identity"`` for full response, or
            ``None`` to search. The search does not look at added constraints.
        error_std: The standard deviation of independent errors on each complex coefficient.
        error_covariance: Instead, the ``(taps, taps)`` covariance of each antenna pair's error.

    A solution has ``precoder`` ``(order + 1, tx, streams)``, ``gain`` and ``target``.
    """

    channel: Channel
    _: KW_ONLY
    noise: Positive
    energy: Positive = 1.0
    order: Whole = AUTO
    delay: Whole = AUTO
    feedback_taps: Whole = AUTO
    target: Annotated[Any, Field(_target, ndim=3)] = None
    error_std: NonNegative = 0.0
    error_covariance: Annotated[Any, Field(checks.covariance)] = None

    _proved: ClassVar = True
    _vectorised: ClassVar = True

    def _objective(self, precoder: Array, gain: Array, target: Array) -> Array:
        return np.mean(sum(self._errors(precoder, gain, target).values()), axis=-1)

    def _formula(self) -> Draft:
        arrays = self._normalized(self._equalizer[0])
        draft = Draft(arrays, prices={"energy": arrays["gain"] ** 2 * self.noise / self.energy})
        return self._over_targets(draft)

    def _printed(self) -> Arrays:
        return self._normalized(self._equalize(self.noise / (self._streams * self.energy))[0])

    def _equalize(self, zeta: float) -> tuple[Array, Array]:
        """D⁻¹Gᴴ of (19) and a root of Z of (21), with the channel's batch along one axis."""
        channels = self.channel.reshape(-1, *self.channel.shape[-3:])
        loading = self._error_gram + zeta * np.eye(self.order + 1)
        return equalize(channels, loading, self.delay, self.feedback_taps + 1)

    def _normalized(self, filters: Array) -> Arrays:
        """(19) and (20): the gain is what brings αP down to the budget."""
        filters = filters.reshape(self.channel.shape[:-3] + filters.shape[1:])
        scaled = filters @ self._target.reshape(*self._batch, -1, self._streams)
        gain = np.sqrt(energy(scaled, (-1, -2)) / self._typical_power)
        precoder = ratio(scaled, gain[..., None, None])
        precoder = precoder.reshape(self._batch + self._shapes["precoder"])
        return {"precoder": precoder, "gain": gain, "target": self._target}

    def _joint_model(self) -> Formulation:
        """In W = αP and α the error is convex, and every named limit on P is a cone."""
        size = self._gain_size
        gain = variable((), size, name="gain", nonneg=True)
        return self._formulation(self._filter(size), gain, divisor=gain)

    def _model_at(self, gain: float) -> Formulation:
        """At a fixed gain the error is convex in P itself, which is what functions of v need."""
        return self._formulation(self._filter(1.0), gain)

    def _formulation(self, stacked: Any, gain: Any, divisor: Any = None) -> Formulation:
        factor, shape = gain if divisor is None else 1.0, self._shapes["precoder"]
        error = cp.sum_squares((factor * self._gamma) @ stacked - self._wanted)
        if self._error_gram.any():
            spread = np.kron(psd_root(self._error_gram), np.eye(shape[1]))
            error += cp.sum_squares((factor * spread) @ stacked)
        budget = norm(stacked) / np.sqrt(self._typical_power) <= (1 if divisor is None else divisor)

        def recover() -> Arrays:
            precoder = ratio(stacked.value, 1.0 if divisor is None else divisor.value)
            return {"precoder": precoder.reshape(shape), "target": self._target}

        return Formulation(
            cp.Minimize(error / self._streams + self.noise * gain**2),
            limits={"energy": Row(budget, self.energy, exponent=2)},
            unit=max(self._damping / (self._strength + self._damping), 1e-3),
            recover=recover,
            divisor=divisor,
            signal=stacked,
            precoder=lambda: cp.reshape(stacked, shape, order="C"),
        )

    def _model(self) -> Formulation:
        return self._model_at(self.solve().gain) if self._has_functions else self._joint_model()

    def _solve(self, runner: Runner) -> Draft:
        if not self._has_functions:
            return self._over_targets(runner.run(self._joint_model))

        def at(gain: float) -> Probe:
            draft = runner.run(lambda: self._model_at(gain))
            assert draft.value is not None
            power, correlation = self._moments(**draft.arrays)
            return Probe(draft.value, draft.bound, gain**2 * power, gain * correlation, draft)

        found = search_gain(
            at,
            self._gain_size,
            constant=float(energy(self._target)) / self._streams,
            noise=self.noise,
            floor=self._floor,
            penalized=bool(self._penalties),
        )
        draft = dataclasses.replace(found.best.result, bound=found.bound)
        return self._over_targets(draft, found.least_penalty)

    def _least_squares(self) -> LeastSquares:
        ridge = np.kron(self._error_gram, np.eye(self.channel.shape[-1]))
        block = Block(fit=self._gamma, target=self._wanted, ridge=ridge, budget=self._typical_power)
        streams = self._streams
        return LeastSquares(
            [block], weight=1 / streams, gain_cost=streams * self.noise, budget_name="energy"
        )

    def _from_blocks(self, blocks: list[Array], gain: float) -> Arrays:
        precoder = ratio(blocks[0], gain).reshape(self._shapes["precoder"])
        return {"precoder": precoder, "target": self._target}

    def _constrained_formula(self, start: Mapping[str, Any]) -> Draft:
        draft = super()._constrained_formula(start)
        # The search prices the whole budget, and the argument is per stream.
        prices = {**draft.prices, "energy": self._streams * draft.prices["energy"]}
        return self._over_targets(dataclasses.replace(draft, prices=prices))

    # The target.

    @cached_property
    def _equalizer(self) -> tuple[Array, Array]:
        return self._equalize(self.noise / self.energy)

    @cached_property
    def _search(self) -> lattice.TargetSearch:
        return lattice.search_target(self._equalizer[1], self._streams)

    @cached_property
    def _target(self) -> Array:
        """The target that was given or found, with the batch's axes."""
        shape = self._batch + self._shapes["target"]
        if self.target is None:
            return self._search.target.reshape(shape)
        if isinstance(self.target, str):
            identity = np.eye(shape[-3] * self._streams, self._streams, dtype=complex)
            return np.broadcast_to(identity.reshape(shape[-3:]), shape)
        return np.broadcast_to(self.target, shape)

    def _over_targets(self, draft: Draft, least_penalty: float = 0.0) -> Draft:
        """After a search, only the determinant bound holds for the problem as posed."""
        if self.target is not None:
            return draft
        bound = lattice.target_bound(self._equalizer[1], self._streams).reshape(self._batch)
        # A model that misses the optimum even for its own target is no reference for a verdict.
        solved = draft.value is None or excess(self, draft.value, draft.bound) <= TOLERANCE
        return dataclasses.replace(draft, bound=bound + least_penalty, local=bool(solved))

    def _placed(self, target: Array) -> Array:
        """The target within the whole end-to-end response."""
        length = self.channel.shape[-3] + self.order
        placed = np.zeros((*target.shape[:-3], length, *target.shape[-2:]), dtype=complex)
        placed[..., self.delay : self.delay + target.shape[-3], :, :] = target
        return placed

    @property
    def _wanted(self) -> Array:
        return self._placed(self._target).reshape(-1, self._streams)

    # Any design, measured in NumPy.

    def _errors(self, precoder: Array, gain: Array, target: Array) -> Arrays:
        """The parts of each receive antenna's mean squared error."""
        miss = gain[..., None, None, None] * convolve(self.channel, precoder) - self._placed(target)
        isi, squared = energy(miss, (-1, -3)), gain[..., None] ** 2
        uncertainty = squared * self._uncertainty(precoder)[..., None]
        return {
            "residual_isi": isi,
            "estimation_error": np.broadcast_to(uncertainty, isi.shape),
            "noise": np.broadcast_to(squared * self.noise, isi.shape),
        }

    def _uncertainty(self, precoder: Array) -> Array:
        """The power that the channel's error sends to one receive antenna."""
        taps = precoder.reshape(*self._batch, self.order + 1, -1)
        return (taps.conj() * (self._error_gram @ taps)).real.sum(axis=(-1, -2)) / self._streams

    def _moments(self, precoder: Array, target: Array) -> tuple[Any, Any]:
        """The error is ``gain² power - 2 gain correlation`` plus a constant."""
        response = convolve(self.channel, precoder)
        power = energy(response, _FILTER) / self._streams + self._uncertainty(precoder) + self.noise
        return power, (self._placed(target).conj() * response).real.sum(_FILTER) / self._streams

    def _complete(self, precoder: Array, gain: Any = None, target: Any = None) -> Arrays:
        target = self._target if target is None else target
        if gain is None:
            power, correlation = self._moments(precoder, target)
            gain = np.maximum(correlation, 0.0) / power
        return {"precoder": precoder, "gain": np.asarray(gain), "target": target}

    def _violations(self, precoder: Array, gain: Array, target: Array) -> dict[str, Any]:
        allowed = np.rint(target) if self.target is None else self._target
        # The determinant is a Gaussian integer, so its squared size is whole.
        volume = np.rint(np.abs(np.linalg.det(allowed[..., 0, :, :])) ** 2)
        return {
            "energy": energy(precoder, _FILTER) / self._typical_power - 1,
            "gain": np.where(gain < 0, 1.0, 0.0),
            "target": np.maximum(np.abs(target - allowed).max(axis=_FILTER), np.abs(volume - 1)),
        }

    def _measure(self, precoder: Array, **_: Array) -> Arrays:
        return super()._measure(precoder=precoder)

    def _metrics(self, precoder: Array, gain: Array, target: Array) -> dict[str, Any]:
        parts = self._errors(precoder, gain, target)
        metrics = {"mse": sum(parts.values()), **parts, "delay": np.full(self._batch, self.delay)}
        if self.target is None:
            metrics["search_complete"] = self._search.complete.reshape(self._batch)
        return metrics

    def _advice(self, solution: Solution) -> list[str]:
        if self.target is not None or self._search.complete.all():
            return []
        return [
            "The search for the target reached its work limit (see metrics['search_complete']). "
            "The target is valid, but a change to one column might still improve it. Use fewer "
            "feedback_taps for an exact search."
        ]

    def _plot(self, solution: Solution, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        response = solution.gain * convolve(self.channel, solution.precoder)
        wanted = self._placed(solution.target)
        for taps, style, label in (
            (response, ".-", "response"),
            (response - wanted, ".:", "residual"),
            (np.where(wanted.any(axis=(1, 2), keepdims=True), wanted, np.nan), "ko", "target"),
        ):
            level = 10 * np.log10(np.maximum(energy(taps, (1, 2)) / self._streams, 1e-10))
            left.plot(level, style, label=label, fillstyle="none" if label == "target" else "full")
        left.set(xlabel="delay (symbols)", ylabel="dB per stream", title="End-to-end response")
        left.legend()
        plotting.whole_ticks(left)
        plotting.draw_antenna_power(solution, right)

    # Arguments and sizes.

    def _prepare(self) -> dict[str, Any]:
        taps, rx, _ = self.channel.shape[-3:]
        order = taps - 1 if self.order is None else self.order
        given = isinstance(self.target, np.ndarray)
        feedback = self.feedback_taps
        if feedback is None:
            feedback = self.target.shape[-3] - 1 if given else 0
        if given and self.target.shape[-3:] != (feedback + 1, rx, rx):
            raise InputError(
                f"target has shape {self.target.shape}, but feedback_taps={feedback} and {rx} "
                f"receive antennas need {(feedback + 1, rx, rx)}."
            )
        last = taps + order - 1
        delay = max(min(last // 2, last - feedback), 0) if self.delay is None else self.delay
        if delay + feedback > last:
            raise InputError(
                f"delay={delay} and feedback_taps={feedback} end the target at {delay + feedback}, "
                f"but {taps} taps and order {order} end at {last}. Lower them, or raise the order."
            )
        if self.error_covariance is not None:
            if self.error_std:
                raise InputError("Give the error as error_std or as error_covariance, not both.")
            if self.error_covariance.shape != (taps, taps):
                raise InputError(
                    f"error_covariance has shape {self.error_covariance.shape}. Give one "
                    f"({taps}, {taps}) matrix over the channel's taps."
                )
        return {"order": order, "delay": delay, "feedback_taps": feedback}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        target = (self.feedback_taps + 1, rx, rx)
        return {"precoder": (self.order + 1, tx, rx), "gain": (), "target": target}

    @cached_property
    def _error_gram(self) -> Array:
        """R over the filter's taps; it is the same on every transmit antenna."""
        taps, rx, _ = self.channel.shape[-3:]
        if self.error_covariance is None:
            return taps * rx * self.error_std**2 * np.eye(self.order + 1)
        return rx * error_gram(self.error_covariance, self.order + 1)

    @property
    def _streams(self) -> int:
        return int(self.channel.shape[-2])

    @property
    def _gamma(self) -> Array:
        return convolution_matrix(self.channel, self.order + 1)

    @property
    def _has_functions(self) -> bool:
        return not all(isinstance(one, Constraint) for one in (*self.constraints, *self._penalties))

    @property
    def _typical_power(self) -> float:
        return self._streams * self.energy

    @cached_property
    def _baseline(self) -> Any:
        return 1.0

    @property
    def _strength(self) -> float:
        return float(energy(self.channel)) / self._streams

    @property
    def _damping(self) -> float:
        return float(self.noise / self.energy + self._error_gram[0, 0].real)

    @property
    def _gain_size(self) -> float:
        """The best gain if the channel were one number."""
        root = math.sqrt((self._strength or self._damping) / self.energy)
        return root / (self._strength + self._damping)

    def _filter(self, gain: float) -> cp.Expression:
        """``gain * P`` as a cvxpy variable."""
        samples, tx, streams = self._shapes["precoder"]
        size = gain * math.sqrt(self.energy / tx)
        return variable((samples * tx, streams), size, name="precoder", complex=True)

    def _memory(self, route: Literal["closed_form", "model"]) -> float:
        taps, rx, tx = self.channel.shape[-3:]
        rows, columns = (taps + self.order) * rx, (self.order + 1) * tx
        width = (self.feedback_taps + 1) * rx
        once = 64.0 * (rows + columns) * (columns + width)
        if route == "closed_form":
            each = 64.0 * (columns * (width + tx) + rows * rx + 4 * width**2)
            return once + each * math.prod(self._batch)
        filled = taps * rx + (self.order + 1) * (self.error_covariance is not None)
        return once + 1500.0 * filled * columns * rx
