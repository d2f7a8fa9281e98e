"""Each design's problem, written again from its statement. Only its arguments are read."""

import numpy as np
import scipy.linalg

from .rules import Definition, Margin, flat, power


def filtered(taps, signal):
    """The signal ``(..., samples, tx, inputs)`` after a channel ``(taps, rx, tx)``."""
    *leading, samples, _, inputs = signal.shape
    result = np.zeros((*leading, samples + len(taps) - 1, taps.shape[1], inputs), complex)
    for delay, tap in enumerate(taps):
        result[..., delay : delay + samples, :, :] += tap @ signal
    return result


def hermitian(matrices):
    return matrices.conj().swapaxes(-1, -2)


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.where(values > 1e-14 * values.max(), values, 0.0))


def bits(responses):
    """log₂ det(I + R Rᴴ)."""
    return np.log1p(np.linalg.svd(responses, compute_uv=False) ** 2).sum(axis=-1) / np.log(2)


def bisect(is_too_low, guess):
    """The positive number at which ``is_too_low`` turns false, within 20 decades of a guess."""
    found, step = np.maximum(guess, 1e-250), 1e10
    for _ in range(32):
        found, step = np.where(is_too_low(found), found * step, found / step), step**0.5
    return found


# Filters.


def _filter(p, cost):
    """``cost`` takes the filters and their end-to-end responses less the wanted pulses."""
    taps, rx, tx = p.channel.shape
    pulses = np.zeros((taps + p.order, rx, rx))
    pulses[np.broadcast_to(p.delays, rx), range(rx), range(rx)] = 1
    made = Definition(
        (p.order + 1, tx, rx),
        lambda x: cost(x, filtered(p.channel, x) - pulses),
        lambda x: x,
        1 / power(p.channel),
    )
    return made, pulses


def bezout(p):
    made, pulses = _filter(p, lambda x, miss: power(flat(x), 1))
    return made.equate("zero forcing", lambda x: filtered(p.channel, x), pulses)


def _error_power(filters, in_time, across):
    """The mean power at one receiver, from a row of errors with these correlations."""
    roots = [root(in_time), root(across).conj()]
    modes = [np.outer(a, b)[:, None] for a in roots[0].T for b in roots[1].T]
    return power(flat(filtered(np.concatenate(modes, axis=1), filters)), 1)


def sra(p):
    taps, rx, tx = p.channel.shape
    in_time, across = (
        scipy.linalg.toeplitz((0 if rho is None else rho) ** np.arange(size))
        for rho, size in ((p.tap_correlation, taps), (p.tx_correlation, tx))
    )

    def cost(x, miss):
        return power(flat(miss), 1) + rx * p.error_std**2 * _error_power(x, in_time, across)

    return _filter(p, cost)[0]


def wcra(p):
    def cost(x, miss):
        return (np.sqrt(power(miss, (1, 2))) + p.radius * np.sqrt(power(x, (1, 2)))).sum(axis=1)

    return _filter(p, cost)[0]


def structured_wcra(p):
    taps, _, tx = p.channel.shape
    units = np.eye(taps * tx).reshape(-1, taps, tx).swapaxes(0, 1)

    def cost(x, miss):
        # The dual of max ‖miss + A e‖² over ‖e‖ <= 1. Any multiplier gives an upper limit.
        action = p.radius * np.moveaxis(filtered(units, x), -1, 1)
        left, gains, _ = np.linalg.svd(action, full_matrices=False)
        pulls = gains**2 * power(hermitian(left) @ np.moveaxis(miss, -1, 1), -1)
        gaps = gains[..., :1] ** 2 - gains**2
        rise = bisect(
            lambda rise: (pulls / (gaps + rise) / (gaps + rise)).sum(-1, keepdims=True) > 1,
            gains[..., :1] ** 2 + np.sqrt(pulls.sum(-1, keepdims=True)),
        )
        more = (gains[..., :1] ** 2 + rise)[..., 0] + (pulls / (gaps + rise)).sum(axis=-1)
        return np.sqrt(power(miss, (1, 2)) + more).sum(axis=1)

    return _filter(p, cost)[0]


def partial_response(p, target=None):
    taps, rx, tx = p.channel.shape
    wanted = np.zeros((taps + p.order, rx, rx), complex)
    if target is None:
        target = p.target if isinstance(p.target, np.ndarray) else np.eye(rx)[None]
    wanted[p.delay : p.delay + len(target)] = target
    errors = p.error_std**2 * np.eye(taps) if p.error_covariance is None else p.error_covariance

    def mean_error(x, gain=None):
        response = filtered(p.channel, x)
        disturbance = rx * (_error_power(x, errors, np.eye(tx)) + p.noise)
        if gain is None:
            match = np.maximum(flat(wanted.conj() * response).real.sum(axis=1), 0.0)
            gain = match / (power(flat(response), 1) + disturbance)
        miss = np.reshape(gain, (-1, 1, 1, 1)) * response - wanted
        return (power(flat(miss), 1) + gain**2 * disturbance) / rx

    return Definition(
        (p.order + 1, tx, rx),
        mean_error,
        lambda x: x,
        rx * p.energy,
        with_receiver=lambda s: mean_error(s.precoder[None], s.gain)[0],
    ).within_budget()


# Blocks.


def _block(p, redundancy, cost):
    """``cost`` takes each user's own response, ``(n, users, received, block)``."""
    _, users, tx = p.channel.shape
    others = ~np.eye(users, dtype=bool)

    def arrivals(x):
        return filtered(p.channel, x).swapaxes(2, 3)  # (n, sent to, user, received, block)

    made = Definition(
        (users, p.block + redundancy - 1, tx, p.block),
        lambda x: cost(arrivals(x)[:, ~others]).sum(axis=1),
        lambda x: flat(np.moveaxis(x, 1, 3), 3),
        float(users),
    )
    made.cap("unit norm", lambda x: x, 1.0)
    return made.equate("no interference", lambda x: arrivals(x)[:, others]) if users > 1 else made


def _middle(responses):
    received, block = responses.shape[-2:]
    first = -((block - received) // 2)
    return responses[..., first : first + block, :]


def ebd(p):
    wanted = p.target_gain * np.eye(p.block)
    return _block(p, p.redundancy, lambda own: power(_middle(own) - wanted, (2, 3)))


def trbd(p):
    sizes = np.sqrt(p.block * power(p.channel, (0, 2)))

    def cost(own):
        return 2 - 2 * np.trace(_middle(own), 0, 2, 3).real / np.where(sizes, sizes, np.inf)

    return _block(p, len(p.channel), cost)


def jpbd(p):
    def cost(own):
        return (np.linalg.svd(own, compute_uv=False) ** -2.0).sum(axis=-1) / p.block

    return _block(p, p.redundancy, cost)


def sum_rate(p):
    """The unknowns are amplitudes, so that a limit on power is a cap like any other."""
    users = np.broadcast(p.signal, p.isi, p.noise, p.weights).size

    def powers(x):
        return np.abs(x) ** 2

    def rates(x):
        return np.log1p(p.signal * powers(x) / (p.isi * powers(x) + p.noise)) / np.log(2)

    return Definition(
        (users,),
        lambda x: (p.weights * rates(x)).sum(axis=1),
        lambda x: x[:, None, None],
        float(p.power),
        sense=-1,
        powers=lambda x: x[:, :, None],
        rates=rates,
    ).within_budget()


# One user.


def _real_map(direct, conjugate):
    total, difference = direct + conjugate, direct - conjugate
    return np.block([[total.real, -difference.imag], [total.imag, difference.real]])


def _mmse(p, widely):
    (h,), streams = p.channel, p.streams
    rx, tx = h.shape

    def statistics(name, pseudo, size):
        parts = getattr(p, name), getattr(p, pseudo, 0.0)
        return _real_map(*(a * np.eye(size) if np.size(a) == 1 else a for a in parts)) / 2

    def real(x):
        return _real_map(x[:, 0], x[:, 1]) if widely else _real_map(x, 0 * x)

    channel, noise = _real_map(h, 0 * h), statistics("noise", "noise_pseudo", rx)
    symbols = root(statistics("symbols", "symbol_pseudo", streams))
    # A little more noise has an inverse, and can only make a precoder look worse.
    levels, axes = np.linalg.eigh(noise)
    levels = np.maximum(levels, 1e-13 * (levels.max() or p.power * power(h)))
    whitened = (axes / np.sqrt(levels)).T @ channel

    scales = np.tile(np.broadcast_to(np.sqrt(p.weights), streams), 2)[:, None]

    def least_error(x):
        _, gains, right = np.linalg.svd(whitened @ real(x) @ symbols)
        gains = np.pad(gains, ((0, 0), (0, 2 * streams - gains.shape[1])))
        return (power(scales * symbols @ right.swapaxes(1, 2), 1) / (1 + gains**2)).sum(axis=1)

    def error(s):
        (receiver,), (precoder,) = real(s.receiver[None]), real(s.precoder[None])
        miss = (receiver @ channel @ precoder - np.eye(2 * streams)) @ symbols
        return power(scales * miss) + power(scales * receiver @ root(noise))

    def signal(x):
        parts = real(x) @ symbols
        return (parts[:, :tx] + 1j * parts[:, tx:])[:, None]

    shape = (2, tx, streams) if widely else (tx, streams)
    return Definition(shape, least_error, signal, p.power, with_receiver=error).within_budget()


def _on_group(p, taps):
    if p.fft_size == 1:
        return taps
    return np.fft.fft(taps, p.fft_size, axis=0)[p.subcarriers]


def _group(p, columns, gain, budget):
    responses = _on_group(p, p.channel)

    def received(taps, signal):
        on_group = _on_group(p, taps)
        on_group = np.where(np.abs(on_group) > 1e-14 * np.abs(taps).max(axis=0), on_group, 0)
        return on_group @ signal / np.sqrt(len(on_group))

    return Definition(
        (p.channel.shape[2], columns),
        lambda x: gain(responses @ x[:, None]).mean(axis=1),
        lambda x: x[:, None],
        budget,
        sense=-1,
        received=received,
    )


def capacity(p):
    tx = p.channel.shape[2]
    return _group(p, tx, lambda y: bits(y / p.noise**0.5), p.power).within_budget()


def wideband(p):
    rows, columns = np.triu_indices(p.streams)

    def residuals(x):
        upper = (hermitian(x) @ x - np.eye(p.streams))[:, rows, columns]
        return np.concatenate([upper.real, upper.imag[:, rows < columns]], axis=1)

    made = _group(p, p.streams, lambda y: power(y, (2, 3)), float(p.streams))
    return made.surface("orthonormal columns", residuals)


# Several users.


def block_diagonalization(p):
    (h,), counts = p.channel, p.user_antennas
    counts = counts if np.ndim(counts) else [counts] * (len(h) // counts)
    owner = np.repeat(np.arange(len(counts)), counts)
    users = [owner == user for user in range(len(counts))]

    def rates(x):
        return np.stack([bits(h[own] @ x[:, :, own] / p.noise**0.5) for own in users], axis=1)

    made = Definition(
        h.T.shape,
        lambda x: (p.weights * rates(x)).sum(axis=1),
        lambda x: x[:, None],
        p.power,
        sense=-1,
        powers=lambda x: np.stack([x * own for own in users], axis=1),
        rates=rates,
    ).within_budget()
    others = owner[:, None] != owner
    return made.equate("no interference", lambda x: (h @ x)[:, others]) if others.any() else made


def _beams(p, objective, budget, sense=1, groups=None, heard=None):
    """One beam for each group. ``heard`` says which other beams each user suffers from."""
    (h,) = p.channel
    groups = np.arange(len(h)) if groups is None else groups
    own = groups[:, None] == np.arange(groups.max() + 1)
    heard = ~own if heard is None else heard

    def sinr(x):
        gains = np.abs(h @ x) ** 2
        return gains[:, own] / ((gains * heard).sum(axis=2) + p.noise)

    return Definition(
        (h.shape[1], own.shape[1]),
        lambda x: objective(x, sinr),
        lambda x: x[:, None],
        budget,
        sense,
        powers=lambda x: x.swapaxes(1, 2),
        rates=lambda x: np.log1p(sinr(x)) / np.log(2),
        sinr=sinr,
    )


def _least_power(p, groups=None):
    gains = power(p.channel[0], 1)
    alone = np.sum(p.sinr * p.noise / np.where(gains, gains, np.inf))
    return _beams(p, lambda x, sinr: power(flat(x), 1), alone, groups=groups)


def min_power(p, groups=None):
    made = _least_power(p, groups)
    return made.floor("sinr", made.sinr, p.sinr)


def multicast(p):
    return min_power(p, np.zeros(p.channel.shape[1], int) if p.groups is None else p.groups)


def robust_min_power(p):
    (h,) = p.channel
    targets, radius, noise = (
        np.broadcast_to(a, len(h))[:, None] for a in (p.sinr, p.radius, p.noise)
    )
    signs = np.where(np.eye(len(h), dtype=bool), 1 / targets, -1.0)

    def margins(x):
        # The dual of min (h + e) Z (h + e)ᴴ over ‖e‖ <= radius. Any multiplier gives a lower limit.
        values, vectors = np.linalg.eigh((x[:, None] * signs[:, None]) @ hermitian(x)[:, None])
        parts = np.abs(h[:, None] @ vectors)[:, :, 0] ** 2
        least = np.maximum(-values[..., :1], 0.0)
        gaps = values + least
        rise = bisect(
            lambda rise: (parts * (values / (gaps + rise)) ** 2).sum(-1, keepdims=True) > radius**2,
            np.abs(values).max(axis=-1, keepdims=True),
        )
        worst = (least + rise) * (
            (parts * values / (gaps + rise)).sum(-1, keepdims=True) - radius**2
        )
        wanted = np.abs(np.einsum("kt,ntk->nk", h, x))[..., None] ** 2 / targets
        # Against the signal alone, enough power would make any miss look like rounding.
        leaks = (np.abs(h @ x) + radius * np.linalg.norm(x, axis=1)[:, None]) ** 2
        unwanted = noise + (leaks * (signs < 0)).sum(axis=-1, keepdims=True)
        return ((worst - noise) / np.clip(wanted, noise, unwanted))[..., 0]

    made = _least_power(p)
    made.rules.append(Margin("sinr", margins, made.shape))
    return made


def max_min_sinr(p):
    return _beams(p, lambda x, sinr: sinr(x), p.power, -1).within_budget()


def weighted_sum_rate(p, heard=None):
    def rate(x, sinr):
        return (p.weights * np.log1p(sinr(x))).sum(axis=1) / np.log(2)

    return _beams(p, rate, p.power, -1, heard=heard).within_budget()


def broadcast_capacity(p, order=None):
    """A user suffers only from those who are encoded after it. The best order is by weight."""
    users = p.channel.shape[1]
    order = (
        np.argsort(-np.broadcast_to(p.weights, users), kind="stable") if order is None else order
    )
    place = np.argsort(order)
    return weighted_sum_rate(p, place[:, None] < place)


def ridge(p):
    (h,) = p.channel

    def cost(x):
        return power(flat(h @ x - np.eye(len(h))), 1) + p.weight * power(flat(x), 1)

    return Definition(h.T.shape, cost, lambda x: x[:, None], p.most).within_budget()


_DESIGNS = {
    "Bezout": bezout,
    "SRA": sra,
    "WCRA": wcra,
    "StructuredWCRA": structured_wcra,
    "TRBD": trbd,
    "EBD": ebd,
    "JPBD": jpbd,
    "SumRate": sum_rate,
    "LinearMMSE": lambda p: _mmse(p, widely=False),
    "WidelyLinearMMSE": lambda p: _mmse(p, widely=True),
    "Capacity": capacity,
    "Wideband": wideband,
    "BlockDiagonalization": block_diagonalization,
    "MinPower": min_power,
    "MaxMinSINR": max_min_sinr,
    "WeightedSumRate": weighted_sum_rate,
    "Multicast": multicast,
    "RobustMinPower": robust_min_power,
    "Ridge": ridge,
}


def define(problem, solution=None):
    """A design without its added constraints. A solution gives what is discrete in it."""
    match type(problem).__name__:
        case "PartialResponse":
            return partial_response(problem, solution and solution.target)
        case "BroadcastCapacity":
            return broadcast_capacity(problem, solution and solution.metrics["order"])
        case name:
            return _DESIGNS[name](problem)
