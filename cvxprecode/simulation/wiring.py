"""Which chain a solution makes, over which channel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..core.solution import Solution
from ..designs._block import BlockDesign
from ..designs._fir import FIRDesign
from ..designs._flat import FlatDesign
from ..designs._group import GroupDesign
from ..designs._mmse import MMSEDesign
from ..designs.block_diagonalization import BlockDiagonalization
from ..designs.capacity import Capacity
from ..designs.partial_response import PartialResponse
from ..errors import InputError
from ..limits import check_memory
from ..numerics import block_link
from ..numerics.convolution import convolve
from ..numerics.linalg import energy, psd_root, ratio, real_embedding
from ..numerics.widely import complex_maps
from .chains import BlockChain, Chain, Map, ModuloChain, own_gains
from .modulation import Constellation

RECEIVERS = ("direct", "zf", "mmse")

_UNUSED = 1e-6  # of the power: what a solver leaves on a mode that water-filling turns off


@dataclass(frozen=True)
class Wiring:
    """A solution and the options of ``simulate`` that shape its link."""

    solution: Solution
    channel: Any
    modulation: Any
    receiver: str | None
    powers: Any
    track_gain: bool

    def __post_init__(self) -> None:
        if not isinstance(self.solution, Solution):
            raise InputError(
                f"simulate() got a {type(self.solution).__name__}. Give a Solution: "
                "problem.closed_form(), problem.solve() or problem.evaluate(precoder)."
            )
        if self.solution.precoder is None:
            raise InputError(
                f"A solution of {self.design} has no precoder. Simulate the precoder's solution, "
                "and give an allocation as powers=."
            )
        if self.powers is not None and not isinstance(self.problem, BlockDesign):
            raise InputError(
                f"powers is for TRBD, EBD and JPBD. The precoder of {self.design} holds its powers."
            )
        if self.receiver is not None:
            if not isinstance(self.receiver, str) or self.receiver not in RECEIVERS:
                raise InputError(f"receiver is {self.receiver!r}. {checks.suggest('', RECEIVERS)}")
            fixed = FIRDesign | FlatDesign | BlockDesign | PartialResponse
            if isinstance(self.problem, fixed) or self.solution.receiver is not None:
                raise InputError(f"{self.design} decides its own receiver. Leave receiver out.")

    @property
    def problem(self) -> Any:
        """The problem that was solved."""
        return self.solution.problem

    @property
    def design(self) -> str:
        """Its name."""
        return type(self.problem).__name__

    @cached_property
    def true(self) -> Array:
        """The channel that the symbols cross."""
        if self.channel is None:
            return self._designed
        true = checks.channel(self.channel)
        if true.shape[-2:] != self._designed.shape[-2:]:
            raise InputError(
                f"channel has (rx, tx) = {true.shape[-2:]}, but the design is for "
                f"{self._designed.shape[-2:]}. Give (..., taps, rx, tx) with the same antennas."
            )
        return true

    @cached_property
    def draws(self) -> tuple[int, ...]:
        """The batch axes of the solution and the channel together."""
        batches = self.problem._batch, self.true.shape[:-3]
        try:
            return np.broadcast_shapes(*batches)
        except ValueError:
            raise InputError(
                "The solution is a batch {} and channel a batch {}. Make them equal.".format(
                    *batches
                )
            ) from None

    @property
    def energy(self) -> Array:
        """What is sent per symbol time, or per block."""
        if isinstance(self.problem, BlockDesign):
            return (self._user_powers * energy(self.solution.precoder, (-1, -2, -3))).sum(axis=-1)
        return np.sum(self.solution.antenna_power, axis=-1)

    def chain(self, variance: Array | None) -> Chain:
        """The link. An MMSE receiver needs the noise ``variance``, ``(levels, *draws, rx)``."""
        if isinstance(self.problem, BlockDesign):
            return self._blocks()
        if isinstance(self.problem, PartialResponse):
            return self._partial_response()
        if isinstance(self.problem, MMSEDesign):
            return self._transceiver()
        sides = self.solution.precoder.shape[len(self.problem._batch) :]
        if len(sides) not in (2, 3) or sides[-2] != self.true.shape[-1]:
            raise InputError(
                f"The precoder of {self.design} has shape {sides}. A link of "
                f"{self.true.shape[-1]} antennas needs (tx, streams) or (taps, tx, streams)."
            )
        return self._streams(variance)

    # One method for each kind of link.

    def _streams(self, variance: Array | None) -> Chain:
        """A matrix or a filter, with any receiver."""
        problem, precoder = self.problem, self.solution.precoder
        if precoder.ndim == len(problem._batch) + 2:
            precoder = precoder[..., None, :, :]
        true, expected = (convolve(taps, precoder) for taps in (self.true, self._believed))
        (rx, streams), shape = true.shape[-2:], self.draws
        active: Any = True
        if isinstance(problem, Capacity | BlockDiagonalization):
            powers = energy(precoder, (-2, -3))
            active = powers > _UNUSED * powers.sum(axis=-1, keepdims=True)
        if isinstance(problem, GroupDesign):
            problem._check_length(self.true, "channel")
            true, expected = (problem._on_group(r)[..., None, :, :] for r in (true, expected))
            shape, active = (*shape, true.shape[-4]), np.atleast_1d(active)[..., None, :]
            variance = None if variance is None else variance[..., None, :]

        receiver, kind = self.solution.receiver, self.receiver or self._usual_receiver(rx, streams)
        if receiver is not None:
            if receiver.shape[len(problem._batch) :] != (streams, rx):
                raise InputError(
                    f"The receiver of {self.design} has shape {receiver.shape}. The link needs a "
                    f"matrix (streams, rx) = {streams, rx}."
                )
        elif kind != "direct":
            receiver, expected = self._linear_receiver(kind, true, variance), true
        elif streams != rx:
            raise InputError(
                f'receiver="direct" needs a stream per receive antenna, and there are {streams} '
                f'for {rx}. Use "zf" or "mmse".'
            )
        elif isinstance(problem, FlatDesign):  # a beam has no scale of its own: each user sets one
            receiver = ratio(1.0, own_gains(expected, 0), 1.0) * np.eye(rx)
        if receiver is not None:
            true, expected = (receiver[..., None, :, :] @ part for part in (true, expected))

        delays: Any = 0
        if isinstance(problem, FIRDesign):
            delays = problem._chosen_delays
        elif expected.shape[-3] > 1 and not isinstance(problem, FlatDesign):
            delays = np.abs(np.diagonal(expected, 0, -2, -1)).argmax(axis=-2)
        return Chain(
            constellation=self._constellation,
            shape=shape,
            noise_shape=(*shape, rx),
            response=Map(_lengthened(true, int(np.max(delays)) + 1)),
            expected=Map(expected),
            delays=delays,
            receiver=None if receiver is None else Map(receiver),
            active=active,
        )

    def _usual_receiver(self, rx: int, streams: int) -> str:
        if isinstance(self.problem, Capacity | BlockDiagonalization):
            return "mmse"
        if isinstance(self.problem, GroupDesign):
            return "zf"
        return "direct" if rx == streams else "mmse"

    def _linear_receiver(self, kind: str, response: Array, variance: Array | None) -> Array:
        """Zero forcing or MMSE, by a receiver that knows the true channel."""
        taps, rx, streams = response.shape[-3:]
        if taps > 1:
            raise InputError(
                f"The {kind} receiver is a matrix, but this link has {taps} taps. Use a flat "
                "channel, or a design with one stream per receive antenna."
            )
        matrix = response[..., 0, :, :]
        if kind == "zf":
            if streams > rx:
                raise InputError(
                    f"{rx} receive antennas cannot separate {streams} streams by zero forcing. "
                    'Use receiver="mmse".'
                )
            return np.linalg.pinv(matrix)
        if variance is None:
            raise InputError(
                'The MMSE receiver needs the noise variance. Give a number, or receiver="zf".'
            )
        # The least-norm inverse of [A, N^(1/2)] starts with Aᴴ (A Aᴴ + N)⁻¹.
        roots = np.sqrt(variance)[..., None] * np.eye(rx)
        joined = np.zeros(
            (*np.broadcast_shapes(matrix.shape[:-1], roots.shape[:-1]), streams + rx), complex
        )
        joined[..., :streams], joined[..., streams:] = matrix, roots
        if not isinstance(self.problem, BlockDiagonalization):
            return np.linalg.pinv(joined)[..., :streams, :]
        receiver = np.zeros((*joined.shape[:-2], streams, rx), complex)
        for own in self.problem._users:  # each has only its own antennas
            receiver[..., own, own] = np.linalg.pinv(joined[..., own, :])[..., own, :]
        return receiver

    def _transceiver(self) -> Chain:
        """The MMSE designs, whose symbols may be correlated or improper."""
        problem, colour = self.problem, self._colour()

        def as_map(array: Array) -> Map:
            paired = len(problem._shapes["precoder"]) == 3
            return Map(array[..., 0, :, :], array[..., 1, :, :]) if paired else Map(array)

        precoder, receiver = as_map(self.solution.precoder), as_map(self.solution.receiver)
        sent = (precoder.after(colour[0]) if colour else precoder).on_taps()
        true, expected = (
            receiver.on_taps().after(Map(taps).after(sent)) for taps in (self.true, self._believed)
        )
        return Chain(
            constellation=self._constellation,
            shape=self.draws,
            noise_shape=(*self.draws, self.true.shape[-2]),
            response=true,
            expected=expected,
            receiver=receiver,
            colour=colour,
        )

    def _colour(self) -> tuple[Map, Map] | None:
        """The map that gives independent symbols the design's statistics, and its inverse."""
        problem, parts = self.problem, self._constellation.parts
        covariance, streams = problem._real_link.symbols, problem.streams
        if parts == 2 and self._real_symbols:
            raise InputError(
                f'This {self.design} is designed for real symbols. Use modulation="bpsk".'
            )
        if parts == 2:
            matrix = psd_root(2 * covariance)
        elif self._real_symbols:
            # Of the roots that take one real number per stream, the nearest to the plain one.
            root = psd_root(covariance)
            left, _, right = np.linalg.svd(root[..., :streams], full_matrices=False)
            matrix = np.concatenate([root @ left @ right, np.zeros(left.shape)], axis=-1)
        else:
            matrix = real_embedding(psd_root(problem._symbol_matrix))
        if np.abs(matrix - np.eye(2 * streams)).max() < 1e-12:
            return None
        return Map(*complex_maps(matrix)), Map(*complex_maps(np.linalg.pinv(matrix, rcond=1e-10)))

    def _blocks(self) -> BlockChain:
        precoder, combiner = self.solution.precoder, self.solution.receiver
        users, block, taps = precoder.shape[-4], precoder.shape[-1], self._designed.shape[-3]
        if self.true.shape[-3] > taps:
            raise InputError(
                f"channel has {self.true.shape[-3]} taps, but the guard interval covers {taps}. "
                "Design for a channel that is as long, padded with zeros."
            )
        samples = precoder.shape[-3] + taps - 1
        check_memory(
            64.0 * np.prod(self.draws) * users**2 * block * samples, "The users' responses"
        )
        if combiner is None:
            combiner = np.eye(samples)[block_link.kept_samples(samples, block)]
        amplitudes = np.sqrt(self._user_powers)
        believed = combiner @ block_link.own_arrivals(_lengthened(self._believed, taps), precoder)
        gains = amplitudes * np.trace(believed, axis1=-2, axis2=-1) / block
        receiver = ratio(1.0, gains, 1.0)[..., None, None] * combiner
        pairs = block_link.detect(
            block_link.arrivals(_lengthened(self.true, taps), precoder), receiver
        )
        pairs = (pairs * amplitudes[..., None, :, None, None]).swapaxes(-2, -3)
        response = Map(pairs.reshape(*pairs.shape[:-4], 1, users * block, users * block))
        return BlockChain(
            constellation=self._constellation,
            shape=self.draws,
            noise_shape=(*self.draws, samples, users),
            response=response,
            expected=response,
            receiver=Map(receiver),
            active=amplitudes > 0,
        )

    def _partial_response(self) -> ModuloChain:
        problem, solution = self.problem, self.solution
        if self._constellation.parts == 1:
            raise InputError('Modulo precoding needs square QAM. Use modulation="qpsk" or more.')
        if self.track_gain:
            raise InputError("PartialResponse designs its receiver's gain. Leave track_gain out.")
        gain = np.asarray(solution.gain)[..., None, None]
        response = gain[..., None] * convolve(self.true, solution.precoder)
        target = problem._placed(solution.target)
        span = max(response.shape[-3], target.shape[-3])
        return ModuloChain(
            constellation=self._constellation,
            shape=self.draws,
            noise_shape=(*self.draws, response.shape[-2]),
            response=Map(_lengthened(response, span)),
            expected=Map(_lengthened(target, span)),
            delays=problem.delay,
            receiver=Map(gain * np.eye(response.shape[-2])),
            target=solution.target,
        )

    # What they share.

    @cached_property
    def _designed(self) -> Array:
        designed = getattr(self.problem, "channel", self.channel)
        if designed is None:
            raise InputError(f"{self.design} has no argument named channel. Give one as channel=.")
        return checks.channel(designed)

    @property
    def _believed(self) -> Array:
        """The channel from which the receiver takes its gains."""
        return self.true if self.track_gain else self._designed

    @cached_property
    def _real_symbols(self) -> bool:
        """Whether the design expects a symbol to have one real dimension."""
        if not isinstance(self.problem, MMSEDesign) or not np.any(
            getattr(self.problem, "symbol_pseudo", 0)
        ):
            return False
        ranks = np.count_nonzero(self.problem._real_link.variances, axis=-1)
        return bool(np.all(ranks <= self.problem.streams))

    @cached_property
    def _constellation(self) -> Constellation:
        usual = "bpsk" if self._real_symbols else "qpsk"
        return Constellation.named(usual if self.modulation is None else self.modulation)

    @cached_property
    def _user_powers(self) -> Array:
        given = self.powers.powers if isinstance(self.powers, Solution) else self.powers
        powers = checks.nonnegative_array(1.0 if self.powers is None else given, "powers")
        return fitted(powers, "powers", (*self.draws, self.true.shape[-2]))


def fitted(values: Array, name: str, shape: tuple[int, ...], hint: str = "") -> Array:
    """One value for each draw and receiver."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}, but the link's (..., receivers) is {shape}. Give "
            f"one number, or one for each receiver.{hint}"
        ) from None


def _lengthened(taps: Array, length: int) -> Array:
    """With zero taps at the end, up to ``length``."""
    missing = max(length - taps.shape[-3], 0)
    return np.pad(taps, [*[(0, 0)] * (taps.ndim - 3), (0, missing), (0, 0), (0, 0)])
