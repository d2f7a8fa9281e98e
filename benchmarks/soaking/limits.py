"""Each added constraint twice: as a rule of the judge, and as functions that users write."""

import numpy as np

from cvxprecode.core.counterexamples.rebuilding import literal

from .definitions import filtered
from .rules import flat, power

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def add_rule(made, item, problem):
    """Put a named constraint into a definition. Only its arguments are read."""
    name, signal = item.name, made.signal

    def by_antenna(x):
        return signal(x).swapaxes(1, 2)

    def received(x):
        return (made.received or filtered)(item.channel, signal(x))[:, None]

    match type(item).__name__:
        case "TotalPower":
            made.cap(name, lambda x: signal(x)[:, None], item.limit)
        case "PerAntennaPower":
            made.cap(name, by_antenna, item.limit)
        case "AntennasOff":
            made.cap(name, lambda x: by_antenna(x)[:, item.indices], 0.0)
        case "GroupPower":
            for group, limit in enumerate(np.broadcast_to(item.limit, len(item.groups))):
                members = list(item.groups[group])
                made.cap(f"{name}[{group}]", lambda x, m=members: by_antenna(x)[:, None, m], limit)
        case "InterferenceLimit":
            made.cap(name, received, item.limit)
        case "SpectralMask":
            made.cap(name, lambda x: _in_band(signal(x), item)[:, None], item.limit)
        case "PeakAmplitude":
            made.cap(name, lambda x: flat(x)[:, :, None], item.limit**2)
        case "PerUserPower":
            made.cap(name, made.powers, item.limit)
        case "MinRate":
            made.floor(name, made.rates, item.rate)
        case "MinReceivedPower":
            made.floor(name, lambda x: power(flat(received(x)), 1), item.floor)
        case "MinSINR":
            made.floor(name, lambda x: _sinr(problem, item, signal(x)), item.sinr)
        case "ConstantModulus":
            made.surface(name, _unevenness)
        case other:
            raise NotImplementedError(f"The judge has no rule for {other}.")


def _in_band(signal, item):
    """Its energy is the integral of the spectrum over the band, by Gauss-Legendre quadrature."""
    if not item.limit:
        return signal  # a polynomial that vanishes on an interval is zero
    low, high = item.band
    frequencies = (low + high + (high - low) * _NODES) / 2
    phases = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(signal.shape[1])))
    weighted = np.sqrt((high - low) * _WEIGHTS / 2)[:, None] * phases
    return np.linalg.qr(weighted, mode="r") @ flat(signal, 2)


def _sinr(problem, item, signal):
    """Stream ``k`` is meant for receive antenna ``k``, at its delay."""
    gains = np.abs(filtered(problem.channel, signal)) ** 2
    streams = np.arange(gains.shape[2])
    wanted = np.zeros(gains.shape[1:], bool)
    wanted[np.broadcast_to(getattr(problem, "delays", 0), len(streams)), streams, streams] = True
    noise = problem.noise if item.noise is None else item.noise
    return (gains * wanted).sum(axis=(1, 3)) / ((gains * ~wanted).sum(axis=(1, 3)) + noise)


def _unevenness(x):
    sizes = np.abs(flat(x))
    return (sizes[:, 1:] - sizes[:, :1]) / np.maximum(2 * sizes.max(axis=1, keepdims=True), 1e-300)


def as_functions(item, problem, lifted):
    """The source of some functions of ``v`` that each mean the same as a named constraint."""
    value = getattr(item, "limit", getattr(item, "rate", 0.0))
    limit = f"np.array({literal(value)})" if np.ndim(value) else literal(value)
    tx = problem.channel.shape[-1] if hasattr(problem, "channel") else 0
    design, forms = type(problem).__name__, []
    match type(item).__name__:
        case "TotalPower":
            forms = [f"v.total_power <= {limit}"]
            forms += [f"[v.total_power <= (t := cp.Variable()), t <= {limit}]"]
            forms += [f"cp.sum(v.antenna_power) <= {limit}"] * bool(tx)
            above = f"(T := cp.Variable(({tx}, {tx}), hermitian=True)) >> v.covariance"
            forms += [f"[{above}, cp.real(cp.trace(T)) <= {limit}]"] * lifted
        case "PerAntennaPower":
            forms = [f"v.antenna_power <= {limit}"] * 2
            forms += [f"[v.antenna_power <= (t := cp.Variable({tx})), t <= {limit}]"]
            forms += [f"v.antenna_power <= cp.Variable({tx}, bounds=[0, {limit}])"]
            forms += [f"cp.real(cp.diag(v.covariance)) <= {limit}"] * (lifted and tx > 1)
        case "AntennasOff":
            forms = [f"v.antenna_power[{literal(item.indices)}] <= 0"]
        case "GroupPower":
            pairs = f"zip({literal(item.groups)}, np.broadcast_to({limit}, {len(item.groups)}))"
            forms = [f"[cp.sum(v.antenna_power[group]) <= most for group, most in {pairs}]"]
        case "InterferenceLimit" if len(item.channel) == 1 and lifted:
            rows = literal(item.channel[0])
            forms = [f"cp.real(cp.trace((G := {rows}) @ v.covariance @ G.conj().T)) <= {limit}"]
        case "InterferenceLimit" if design in ("MinPower", "MaxMinSINR", "Ridge"):
            heard = f"{literal(item.channel[0])} @ v.precoder"
            forms = [f"cp.sum_squares({heard}) <= {limit}"]
            forms += [f"cp.norm({heard}, 'fro') <= {literal(value**0.5)}"]
        case "PeakAmplitude":
            forms = [f"cp.abs(v.precoder) <= {limit}", f"cp.max(cp.abs(v.precoder)) <= {limit}"]
        case "PerUserPower":
            forms = [f"v.powers <= {limit}"] * 2
            pairs = f"zip(v.covariances, np.broadcast_to({limit}, len(v.covariances)))"
            traces = f"[cp.real(cp.trace(Q)) <= most for Q, most in {pairs}]"
            forms += [traces] * (design in ("MinPower", "BlockDiagonalization"))
        case "MinRate":
            forms = [f"v.rates >= {limit}"]
        case "MinReceivedPower" if design in ("MinPower", "MaxMinSINR", "Multicast", "Ridge"):
            heard = f"cp.sum_squares({literal(item.channel[0])} @ v.precoder)"
            return [f"cpc.NonConvex(lambda v: {heard} >= {literal(item.floor)})"]
        case "ConstantModulus":
            return ["cpc.NonConvex(lambda v: cp.abs(v.precoder) == cp.Variable())"]
    return [f"lambda v: {form}" for form in forms]
