"""Trials for the partial-response paper."""

from collections import defaultdict
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...channels.doppler import DopplerFading
from ...checks import Array
from ...core.solution import Solution
from ...designs.transceiver.partial_response import PartialResponse
from ...numerics.convolution import convolve
from ...numerics.linalg import energy
from ..modulation import modulo_error_rate


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Each kind of channel knowledge, judged on the true channel.

    Floors near 1e-6 are out of the reach of counting, so the averages over the symbols and the
    noise are taken exactly. Only the channels and the pilots' noise are drawn.
    """
    fading = DopplerFading(taps=s.taps, precursors=s.precursors)
    history = fading.draw(rx=s.antennas, tx=s.antennas, past=s.past, batch=count, rng=rng)
    links, seed = defaultdict(list), int(rng.integers(2**63))
    for snr_db in s.snr_db:
        noise = 10 ** (-snr_db / 10)
        pilots = {"noise": noise, "pilot_energy": s.pilot_energy}
        estimates = fading.estimate(history, rng=seed, **pilots)
        knowledge: dict[str, Any] = {
            "perfect/robust": fading.posterior(history, "S2", noise=0),
            "delayed/robust": fading.posterior(history, "S3", noise=0),
            "S1/robust": fading.posterior(estimates, "S1", **pilots),
            "S2/robust": fading.posterior(estimates, "S2", **pilots),
            "S3/robust": fading.posterior(estimates, "S3", **pilots),
            "S2/naive": fading.posterior(estimates, "S2", noise=0),
            "S3/naive": fading.posterior(estimates, "S3", noise=0),
        }
        for name, (mean, covariance) in knowledge.items():
            problem = PartialResponse(
                mean,
                noise=noise,
                order=s.order,
                delay=s.precursors + s.order // 2,
                feedback_taps=s.feedback_taps,
                target=getattr(s, "target", None),
                error_covariance=covariance,
            )
            links[name].append(error_terms(problem.closed_form(), history[:, 0]))
            if name == "perfect/robust":
                links["perfect/as printed"].append(error_terms(problem.as_printed(), history[:, 0]))
    curves = {}
    for name, terms in links.items():
        interference, variance = (np.stack(part, axis=1) for part in zip(*terms, strict=True))
        curves[f"ber/{name}"] = modulo_error_rate(interference, variance).mean(axis=-1)
        curves[f"mse/{name}"] = (energy(interference, -1) + variance).mean(axis=-1)
    return curves


def error_terms(solution: Solution, channel: Array) -> tuple[Array, Array]:
    """What each symbol adds to each antenna's error, ``(..., rx, terms)``, and what noise does."""
    problem: Any = solution.problem
    gain = np.asarray(solution.gain)[..., None]
    miss = gain[..., None, None] * convolve(channel, solution.precoder)
    miss = (miss - problem._placed(solution.target)).swapaxes(-2, -3)
    return miss.reshape(*miss.shape[:-2], -1), gain**2 * problem.noise
