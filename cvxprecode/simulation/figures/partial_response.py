"""Trials for the partial-response paper, on its formulas as printed."""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from ...channels.doppler import DopplerFading
from ...checks import Array
from ...core.solution import Solution
from ...designs.transceiver.partial_response import PartialResponse
from ...numerics.convolution import convolve
from ...numerics.linalg import energy
from ..modulation import modulo_error_rate

# What the transmitter is given: the scenario, whether the estimates are noisy, and whether the
# design allows for that noise.
_KNOWLEDGE = {
    "perfect CSI": ("S2", False, False),
    "delayed CSI": ("S3", False, False),
    "S1": ("S1", True, True),
    "S2": ("S2", True, True),
    "S3": ("S3", True, True),
    "S2/naive": ("S2", True, False),
    "S3/naive": ("S3", True, False),
}


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Each kind of channel knowledge, judged on the true channel.

    Floors near 1e-6 are out of the reach of counting, so the averages over the symbols and the
    noise are taken exactly. Only the channels and the pilots' noise are drawn.
    """
    return _curves(rng, count, s, {name: (name, s.past) for name in s.knowledge})


def histories(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The robust scenarios again, with more and more past estimates of the same channels."""
    wanted = {f"{name}/K = {past}": (name, past) for name in ("S1", "S3") for past in s.pasts}
    return _curves(rng, count, s, wanted | {"S2": ("S2", 0)})


def _curves(
    rng: np.random.Generator, count: int, s: SimpleNamespace, wanted: dict[str, tuple[str, int]]
) -> dict[str, Array]:
    fading = DopplerFading(taps=s.taps, precursors=s.precursors)
    longest = max(past for _, past in wanted.values())
    history = fading.draw(rx=s.antennas, tx=s.antennas, past=longest, batch=count, rng=rng)
    links, seed = defaultdict(list), int(rng.integers(2**63))
    for snr_db in s.snr_db:
        noise = 10 ** (-snr_db / 10)
        estimates = fading.estimate(history, noise=noise, pilot_energy=s.pilot_energy, rng=seed)
        for name, (knowledge, past) in wanted.items():
            scenario, noisy, robust = _KNOWLEDGE[knowledge]
            posterior = fading.posterior(
                (estimates if noisy else history)[:, : past + 1],
                cast(Any, scenario),
                noise=noise * robust,
                pilot_energy=s.pilot_energy,
            )
            # The printed D is the right one for a noise L times weaker. Posed so, the target is
            # also searched for with the printed D, as the paper does.
            solution = _design(s, noise / s.antennas, *posterior)
            links[name].append(error_terms(solution, history[:, 0], noise))
    curves = {}
    for name, terms in links.items():
        interference, variance = (np.stack(part, axis=1) for part in zip(*terms, strict=True))
        curves[f"ber/{name}"] = modulo_error_rate(interference, variance).mean(axis=-1)
        curves[f"mse/{name}"] = (energy(interference, -1) + variance).mean(axis=-1)
    return curves


def _design(s: SimpleNamespace, noise: float, mean: Array, covariance: Array) -> Solution:
    return PartialResponse(
        mean,
        noise=noise,
        order=s.order,
        delay=s.precursors + s.order // 2,
        feedback_taps=s.feedback_taps,
        target=getattr(s, "target", None),
        error_covariance=covariance,
    ).closed_form()


def error_terms(
    solution: Solution, channel: Array, noise: float | None = None
) -> tuple[Array, Array]:
    """What each symbol adds to each antenna's error, ``(..., rx, terms)``, and what noise does."""
    problem: Any = solution.problem
    gain = np.asarray(solution.gain)[..., None]
    miss = gain[..., None, None] * convolve(channel, solution.precoder)
    miss = (miss - problem._placed(solution.target)).swapaxes(-2, -3)
    return miss.reshape(*miss.shape[:-2], -1), gain**2 * (noise or problem.noise)
