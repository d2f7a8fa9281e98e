"""Trials for the wideband paper. The SNR is the total transmit power over the noise."""

from types import SimpleNamespace

import numpy as np

from ...channels.fading import complex_normal
from ...channels.paths import channel_from_paths
from ...channels.profiles import PROFILES
from ...checks import Array
from ...designs.covariance.capacity import Capacity
from ...designs.covariance.wideband import Wideband
from ...numerics.linalg import adjoint, energy
from ..modulation import Constellation

_BOUND = "capacity/bound, by Capacity"


def links(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The group's own precoder and the whole band's, behind zero forcing.

    Zero forcing leaves Gaussian noise alone, so the BER follows exactly from each SNR.
    """
    channel, curves = _channel(rng, count, s), {}
    for streams in s.streams:
        group = _problem(channel, s, streams)
        whole = Wideband(channel, fft_size=s.fft_size, streams=streams).closed_form()
        solutions = {"improved": group.closed_form(), "conventional": group.evaluate(whole)}
        for variant, solution in solutions.items():
            gains = solution.metrics["snr"].reshape(count, -1) / streams
            capacity, ber = _figures(gains, s)
            curves[f"capacity/L = {streams}/{variant}"] = streams * capacity
            curves[f"ber/L = {streams}/{variant}"] = ber
    if s.searched:
        curves |= _search(rng, _problem(channel, s, 1), s)
    return curves | {_BOUND: _control(channel, s)}


def excess(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """What the best covariance adds to the control that ``links`` gives as the bound."""
    channel = _channel(rng, count, s)
    best = np.full((count, len(s.snr_db)), np.nan)
    for snr_db in s.bound_snr_db:
        problem = Capacity(
            channel, noise=10 ** (-snr_db / 10), fft_size=s.fft_size, subcarriers=_group(s)
        )
        best[:, s.snr_db.index(snr_db)] = problem.solve().objective
    return {_BOUND: best - _control(channel, s)}


def _control(channel: Array, s: SimpleNamespace) -> Array:
    """The capacity with equal powers on the best number of the group's eigenvectors."""
    problem = _problem(channel, s, s.antennas)
    response = problem._on_group(channel @ problem.closed_form().precoder[:, None])
    gram, rates = adjoint(response) @ response, []
    for streams in range(1, s.antennas + 1):
        modes = np.linalg.eigvalsh(gram[..., :streams, :streams]).reshape(len(channel), 1, -1)
        rates.append(streams * np.log2(1 + _snr(s) / streams * modes).mean(axis=-1))
    return np.max(rates, axis=0)


def _search(rng: np.random.Generator, problem: Wideband, s: SimpleNamespace) -> dict[str, Array]:
    """(26) and (27) at every SNR, over random unit vectors that are new for each channel."""
    capacities, rates, snr = [], [], _snr(s)
    error_rate = Constellation.named(s.modulation).error_rate
    for response in problem._on_group(problem.channel):
        vectors = complex_normal(rng, (s.antennas, s.searched))
        gains = (energy(response @ vectors, -2) / energy(vectors, 0)).T
        means, weakest = gains.mean(axis=-1), gains.min(axis=-1)
        capacity, ber = _figures(gains[[means.argmax(), weakest.argmax()]], s)
        capacity, ber = capacity.max(axis=0), ber.min(axis=0)
        # Capacity is concave and the BER convex in the gain, so by Jensen's inequality a vector
        # can win only if its mean gain, on every subcarrier, would beat these two.
        level, vector = np.nonzero(1 + snr * means > 2 ** capacity[:, None])
        np.maximum.at(capacity, level, np.log2(1 + snr[level] * gains[vector]).mean(axis=-1))
        level, vector = np.nonzero(error_rate(snr * means) < ber[:, None])
        # Nor can it win if its weakest subcarrier alone makes too many errors.
        hopeful = error_rate(snr[level, 0] * weakest[vector]) < len(response) * ber[level]
        level, vector = level[hopeful], vector[hopeful]
        np.minimum.at(ber, level, error_rate(snr[level] * gains[vector]).mean(axis=-1))
        capacities.append(capacity)
        rates.append(ber)
    return {"capacity/L = 1/search": np.array(capacities), "ber/L = 1/search": np.array(rates)}


def _figures(gains: Array, s: SimpleNamespace) -> tuple[Array, Array]:
    """The rate and the BER at each SNR, as means over the last axis of the power gains."""
    snr = _snr(s) * gains[:, None, :]
    errors = Constellation.named(s.modulation).error_rate(snr)
    return np.log2(1 + snr).mean(axis=-1), errors.mean(axis=-1)


def _snr(s: SimpleNamespace) -> Array:
    return 10 ** (np.array(s.snr_db)[:, None] / 10)


def _channel(rng: np.random.Generator, count: int, s: SimpleNamespace) -> Array:
    """The profile's paths, each at its ``nearest`` tap, at the ``earlier`` one, or by ``sinc``."""
    profile = PROFILES[s.profile]
    powers = 10 ** (np.array(profile.powers_db) / 10)
    gains = complex_normal(rng, (count, len(powers), s.antennas, s.antennas))
    gains *= np.sqrt(powers / powers.sum())[:, None, None]
    delays = 1e-9 * s.sample_rate * np.array(profile.delays)
    return channel_from_paths(
        gains,
        np.floor(delays) if s.sampling == "earlier" else delays,
        1,
        taps=s.taps,
        method="sinc" if s.sampling == "sinc" else "nearest",
        precursors=0,
    )


def _group(s: SimpleNamespace) -> Array:
    return np.concatenate([np.arange(*ends) for ends in s.group])


def _problem(channel: Array, s: SimpleNamespace, streams: int) -> Wideband:
    return Wideband(channel, fft_size=s.fft_size, subcarriers=_group(s), streams=streams)
