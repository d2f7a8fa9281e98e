"""The closed forms of MinPower and MaxMinSINR under power limits.

For fixed Lagrange multipliers each is its plain problem on a whitened channel: the dual uplink
then has the multipliers' weight M as its noise covariance, or I + M for MinPower.
"""

import functools
from collections.abc import Callable

import numpy as np

from ...checks import Array
from ...core.constraints import TotalPower
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...errors import InfeasibleError, SolverError
from ...numerics import duality, whitened
from ...numerics.linalg import energy
from ...numerics.search import Scales
from ...numerics.whitened import Answer, Question
from ...solving.formulation import Draft


def least_power(
    problem: Design, channel: Array, targets: Array, formula: Callable[[], Draft]
) -> Draft:
    """MinPower's optimum and its proof. ``prices["sinr"]`` has one entry for each user.

    Args:
        problem: The design with its limits.
        channel: ``(..., users, tx)``, over the noise's amplitude.
        targets: ``(..., users)``.
        formula: Gives the optimum under the limits of zero alone.
    """
    posed, plain = PosedLimits(problem), formula().arrays["precoder"]
    _check_totals(problem, energy(plain, (-1, -2)))
    limits, targets = posed.limits, posed.instances(targets, 1)
    channel, start = posed.channel(channel), posed.instances(plain)[:, posed.on]
    size, uplinks = energy(start, (1, 2)), np.zeros(targets.shape)

    def inner(question: Question) -> Answer:
        assert question.near is not None
        wanted = targets[question.index]
        precoder, uplink = _least_power(question.channel, wanted, question.near)
        uplinks[question.index] = uplink
        value = np.where(uplink.all(axis=1), energy(precoder, (1, 2)), -np.inf)
        arguments = question.channel, precoder, uplink, wanted
        return Answer(precoder, value, functools.partial(duality.power_curvature, *arguments))

    dual = whitened.WhitenedDual(inner, channel, limits, np.ones(len(size)), limits.extended(start))
    # Without a limit on every antenna no power is too high, but the search has to end somewhere.
    ceiling = np.full(len(size), limits.most_power * (1 + 1e-5))
    scales = Scales(size, size, np.minimum(ceiling, 1e14 * size))
    first = limits.faint(size, size)
    found = whitened.in_parts(dual, first, scales, channel.shape[1] ** 2 * limits.size)
    posed.require_feasible(
        found, ceiling, "the SINR targets need more power. Raise a limit, or lower sinr."
    )
    prices = {"sinr": posed.batch(_slopes(channel, found.signal, uplinks)), **posed.prices(found)}
    return Draft({"precoder": posed.signal(found.signal)}, posed.batch(found.bound), prices)


def highest_level(problem: Design, channel: Array, power: float) -> Draft:
    """MaxMinSINR's optimum and its proof, for a channel over the noise's amplitude."""
    posed = PosedLimits(problem, {"power": power})
    if not (limits := posed.limits).free:
        precoder = np.zeros(problem._batch + problem._shapes["precoder"], complex)
        return Draft({"precoder": precoder}, np.zeros(problem._batch), posed.prices())
    channel = limits.allowed(posed.channel(channel))
    served, uplinks = np.all(channel.any(axis=2), axis=1), np.zeros(channel.shape[:2])
    # If a user is cut off every precoder scores zero. Any channel will do until that is put right.
    channel = np.where(served[:, None, None], channel, limits.allowed(_anything(channel.shape[1:])))

    def inner(question: Question) -> Answer:
        rows, last = question.channel, uplinks[question.index]
        gains = energy(rows, -1)
        precoder, uplink, level = duality.balanced(
            rows / np.sqrt(gains)[..., None], 1 / gains, 1.0, last if last.all() else None
        )
        uplinks[question.index] = uplink
        arguments = rows, precoder, uplink, np.broadcast_to(level[:, None], uplink.shape)
        curvature = functools.partial(duality.power_curvature, *arguments)
        return Answer(precoder, -level, curvature, 1 / _slopes(rows, precoder, uplink).sum(axis=1))

    found = whitened.minimise(inner, channel, limits)
    found.signal[~served], found.bound[~served], found.multipliers[~served] = 0.0, 0.0, 0.0
    precoder = posed.signal(found.signal)
    return Draft({"precoder": precoder}, posed.batch(0.0 - found.bound), posed.prices(found))


def _slopes(channel: Array, precoder: Array, uplink: Array) -> Array:
    """The least weighted power's slope in each user's target."""
    wanted, interference = duality.link_powers(channel, precoder)
    return uplink * (1 + interference) ** 2 / wanted


def _check_totals(problem: Design, powers: Array) -> None:
    """Raise if a limit on total power is below what the targets need without the other limits."""
    needed = float(powers.max())
    for item in problem.constraints:
        if isinstance(item, TotalPower) and needed > item.limit * (1 + 1e-9):
            name, index = item.name, [*map(int, np.unravel_index(powers.argmax(), powers.shape))]
            raise InfeasibleError(
                f"{name} cannot be met in this MinPower: the SINR targets need a power of "
                f"{needed:.7g}. Raise {name} from {item.limit:.4g} to that, or lower sinr."
                + (f" (Instance {index} of the batch.)" if index else ""),
                [name],
                {name: needed - item.limit},
            )


def _anything(shape: tuple[int, ...]) -> Array:
    return np.random.default_rng(0).standard_normal(shape)


def _least_power(channel: Array, targets: Array, near: Array) -> tuple[Array, Array]:
    """``duality.least_power``, with uplink powers of zero where rounding defeats it."""
    gains = energy(channel, -1)
    try:
        return duality.least_power(channel / np.sqrt(gains)[..., None], 1 / gains, targets, near)
    except SolverError:
        if len(channel) == 1:
            return near, np.zeros(targets.shape)
    each = [_least_power(channel[[n]], targets[[n]], near[[n]]) for n in range(len(channel))]
    return np.concatenate([one[0] for one in each]), np.concatenate([one[1] for one in each])
