"""Which chain each family of designs makes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..checks import Array
from ..designs.block.block_design import BlockDesign
from ..designs.covariance.capacity import Capacity
from ..designs.covariance.subcarrier_group import GroupDesign
from ..designs.fir.filter_design import FIRDesign
from ..designs.multiuser.block_diagonalization import BlockDiagonalization
from ..designs.multiuser.broadcast_capacity import BroadcastCapacity
from ..designs.multiuser.flat_design import FlatDesign
from ..designs.multiuser.multicast import Multicast
from ..designs.transceiver.mmse_design import MMSEDesign
from ..designs.transceiver.partial_response import PartialResponse
from ..errors import InputError
from ..limits import check_memory
from ..numerics import block_link
from ..numerics.convolution import convolve
from ..numerics.linalg import energy, psd_root, ratio, real_embedding
from ..numerics.widely import complex_maps
from .chains import BlockChain, Chain, Map, ModuloChain, SuccessiveChain, own_gains
from .receivers import linear_receiver, successive_receiver
from .scenario import Scenario

_UNUSED = 1e-6  # of the power: what a solver leaves on a mode that water-filling turns off


def wire(scenario: Scenario, variance: Array | None) -> Chain:
    """The link. An MMSE receiver needs the noise ``variance``, ``(levels, *draws, rx)``."""
    if isinstance(scenario.problem, BlockDesign):
        return _blocks(scenario)
    if isinstance(scenario.problem, PartialResponse):
        return _partial_response(scenario)
    if isinstance(scenario.problem, MMSEDesign):
        return _transceiver(scenario)
    axes = scenario.solution.precoder.shape[len(scenario.problem._batch) :]
    if len(axes) not in (2, 3) or axes[-2] != scenario.true.shape[-1]:
        raise InputError(
            f"The precoder of {scenario.design} has shape {axes}. A link of "
            f"{scenario.true.shape[-1]} antennas needs (tx, streams) or (taps, tx, streams)."
        )
    return _streams(scenario, variance)


def _streams(scenario: Scenario, variance: Array | None) -> Chain:
    """A matrix or a filter, with any receiver."""
    problem, precoder = scenario.problem, scenario.solution.precoder
    if precoder.ndim == len(problem._batch) + 2:
        precoder = precoder[..., None, :, :]
    active: Any = True
    if isinstance(problem, Capacity | BlockDiagonalization):
        powers = energy(precoder, (-2, -3))
        active = powers > _UNUSED * powers.sum(axis=-1, keepdims=True)
        precoder = precoder * active[..., None, None, :]
    true, expected = (convolve(taps, precoder) for taps in (scenario.true, scenario.believed))
    if isinstance(problem, Multicast):
        true, expected = (_by_member(part, problem._beam_of) for part in (true, expected))
    elif isinstance(problem, BroadcastCapacity):
        known = _coded_earlier(scenario)
        true, expected = (part - _lengthened(known, part.shape[-3]) for part in (true, expected))
    (rx, streams), shape = true.shape[-2:], scenario.draws
    if isinstance(problem, GroupDesign):
        problem._check_length(scenario.true, "channel")
        true, expected = (problem._on_group(r)[..., None, :, :] for r in (true, expected))
        shape, active = (*shape, true.shape[-4]), np.atleast_1d(active)[..., None, :]
        variance = None if variance is None else variance[..., None, :]

    chain: Callable[..., Chain] = Chain
    receiver = scenario.solution.receiver
    kind = scenario.receiver or _usual_receiver(problem, rx, streams)
    if receiver is not None:
        if receiver.shape[len(problem._batch) :] != (streams, rx):
            raise InputError(
                f"The receiver of {scenario.design} has shape {receiver.shape}. The link needs a "
                f"matrix (streams, rx) = {streams, rx}."
            )
    elif kind.endswith("-sic"):
        receiver, order, feedback = successive_receiver(kind.removesuffix("-sic"), true, variance)
        chain, expected = partial(SuccessiveChain, order=order, feedback=feedback), true
    elif kind != "direct":
        users = problem._users if isinstance(problem, BlockDiagonalization) else None
        receiver, expected = linear_receiver(kind, true, variance, users), true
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
    return chain(
        constellation=scenario.constellation,
        shape=shape,
        noise_shape=(*shape, rx),
        response=Map(_lengthened(true, int(np.max(delays)) + 1)),
        expected=Map(expected),
        delays=delays,
        receiver=None if receiver is None else Map(receiver),
        active=active,
    )


def _by_member(response: Array, groups: Array) -> Array:
    """A multicast link with a stream for each user, which gets its own message and the others'.

    Each user has its own copy of its group's symbols, which changes none of its figures.
    """
    users = np.arange(len(groups))
    first = np.isin(users, np.unique(groups, return_index=True)[1])
    return response[..., groups] * np.where(groups[:, None] == groups, np.eye(len(users)), first)


def _coded_earlier(scenario: Scenario) -> Array:
    """The interference that ideal dirty-paper coding cancels: as the design's channel gives it."""
    problem, precoder = scenario.problem, scenario.solution.precoder
    cancelled = 1 - problem._interferes(precoder) - np.eye(precoder.shape[-1])
    return (cancelled * (problem._matrix @ precoder))[..., None, :, :]


def _usual_receiver(problem: Any, rx: int, streams: int) -> str:
    if isinstance(problem, Capacity | BlockDiagonalization):
        return "mmse"
    if isinstance(problem, GroupDesign):
        return "zf"
    return "direct" if rx == streams else "mmse"


def _transceiver(scenario: Scenario) -> Chain:
    """The MMSE designs, whose symbols may be correlated or improper."""
    problem, colour = scenario.problem, _colour(scenario)

    def as_map(array: Array) -> Map:
        paired = len(problem._shapes["precoder"]) == 3
        return Map(array[..., 0, :, :], array[..., 1, :, :]) if paired else Map(array)

    precoder, receiver = as_map(scenario.solution.precoder), as_map(scenario.solution.receiver)
    sent = (precoder.after(colour[0]) if colour else precoder).on_taps()
    true, expected = (
        receiver.on_taps().after(Map(taps).after(sent))
        for taps in (scenario.true, scenario.believed)
    )
    return Chain(
        constellation=scenario.constellation,
        shape=scenario.draws,
        noise_shape=(*scenario.draws, scenario.true.shape[-2]),
        response=true,
        expected=expected,
        receiver=receiver,
        colour=colour,
    )


def _colour(scenario: Scenario) -> tuple[Map, Map] | None:
    """The map that gives independent symbols the design's statistics, and its inverse."""
    problem, real = scenario.problem, scenario.constellation.real
    covariance, streams = problem._real_link.symbols, problem.streams
    if not real and scenario.real_symbols:
        raise InputError(
            f'This {scenario.design} is designed for real symbols. Use modulation="bpsk", '
            '"4ask", "oqpsk" or "msk".'
        )
    if not real:
        matrix = psd_root(2 * covariance)
    elif scenario.real_symbols:
        # Of the roots that take one real number per stream, the nearest to the plain one.
        root = psd_root(covariance)
        left, _, right = np.linalg.svd(root[..., :streams], full_matrices=False)
        matrix = np.concatenate([root @ left @ right, np.zeros(left.shape)], axis=-1)
    else:
        matrix = real_embedding(psd_root(problem._symbol_matrix))
    if np.abs(matrix - np.eye(2 * streams)).max() < 1e-12:
        return None
    return Map(*complex_maps(matrix)), Map(*complex_maps(np.linalg.pinv(matrix, rcond=1e-10)))


def _blocks(scenario: Scenario) -> BlockChain:
    precoder, combiner = scenario.solution.precoder, scenario.solution.receiver
    users, block, taps = precoder.shape[-4], precoder.shape[-1], scenario.designed.shape[-3]
    if scenario.true.shape[-3] > taps:
        raise InputError(
            f"channel has {scenario.true.shape[-3]} taps, but the guard interval covers {taps}. "
            "Design for a channel that is as long, padded with zeros."
        )
    samples = precoder.shape[-3] + taps - 1
    check_memory(
        64.0 * np.prod(scenario.draws) * users**2 * block * samples, "The users' responses"
    )
    if combiner is None:
        combiner = np.eye(samples)[block_link.kept_samples(samples, block)]
    amplitudes = np.sqrt(scenario.user_powers)
    believed = combiner @ block_link.own_arrivals(_lengthened(scenario.believed, taps), precoder)
    gains = amplitudes * np.trace(believed, axis1=-2, axis2=-1) / block
    receiver = ratio(1.0, gains, 1.0)[..., None, None] * combiner
    pairs = block_link.detect(
        block_link.arrivals(_lengthened(scenario.true, taps), precoder), receiver
    )
    pairs = (pairs * amplitudes[..., None, :, None, None]).swapaxes(-2, -3)
    response = Map(pairs.reshape(*pairs.shape[:-4], 1, users * block, users * block))
    return BlockChain(
        constellation=scenario.constellation,
        shape=scenario.draws,
        noise_shape=(*scenario.draws, samples, users),
        response=response,
        expected=response,
        receiver=Map(receiver),
        active=amplitudes > 0,
    )


def _partial_response(scenario: Scenario) -> ModuloChain:
    problem, solution = scenario.problem, scenario.solution
    if scenario.constellation.parts == 1:
        raise InputError('Modulo precoding needs square QAM. Use modulation="qpsk" or more.')
    if scenario.track_gain:
        raise InputError("PartialResponse designs its receiver's gain. Leave track_gain out.")
    gain = np.asarray(solution.gain)[..., None, None]
    response = gain[..., None] * convolve(scenario.true, solution.precoder)
    target = problem._placed(solution.target)
    span = max(response.shape[-3], target.shape[-3])
    return ModuloChain(
        constellation=scenario.constellation,
        shape=scenario.draws,
        noise_shape=(*scenario.draws, response.shape[-2]),
        response=Map(_lengthened(response, span)),
        expected=Map(_lengthened(target, span)),
        delays=problem.delay,
        receiver=Map(gain * np.eye(response.shape[-2])),
        target=solution.target,
    )


def _lengthened(taps: Array, length: int) -> Array:
    """With zero taps at the end, up to ``length``."""
    missing = max(length - taps.shape[-3], 0)
    return np.pad(taps, [*[(0, 0)] * (taps.ndim - 3), (0, missing), (0, 0), (0, 0)])
