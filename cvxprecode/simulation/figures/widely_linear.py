"""Trials for the widely linear paper."""

from collections import defaultdict
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np

from ...channels.fading import complex_normal, kronecker_channel
from ...channels.interference import noise_statistics
from ...checks import Array
from ...core.solution import Solution
from ...designs.transceiver.linear_mmse import LinearMMSE
from ...designs.transceiver.widely_linear import WidelyLinearMMSE
from ...numerics.linalg import energy
from ..link import simulate

_DESIGNS = ("widely linear", "linear", "widely linear, (33) as printed")
_ROUNDS = 6  # of designing and measuring the received power, which each depend on the other


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Both transceivers, in Gaussian noise and the interference of BPSK sources.

    With ``precoded``, the SDR counts each design's own received power, as a mean over the batch.
    """
    channel = kronecker_channel(rx=s.rx, tx=s.tx, batch=count, rng=rng)
    sources = kronecker_channel(rx=s.rx, tx=s.interferers, batch=count, rng=rng)
    points, seed = defaultdict(list), int(rng.integers(2**63))
    for inr, sdr_db, design in product(s.inr, s.sdr_db, _DESIGNS):
        if "printed" in design and np.isinf(inr):  # (33) is for a noise covariance of full rank
            continue
        received = s.power  # per antenna, without precoding
        for _ in range(_ROUNDS if s.precoded else 1):
            total = received / 10 ** (sdr_db / 10)
            thermal = total / (1 + inr)
            interferers = sources * np.sqrt((total - thermal) / s.interferers)
            solution = _solve(design, channel, interferers, thermal, s)
            maps = solution.precoder.reshape(count, -1, s.tx, s.streams)
            received = energy(channel @ maps) / (count * s.rx)
        link = simulate(
            solution,
            noise=partial(_disturbance, interferers[:, 0], thermal),
            modulation=s.modulation,
            symbols=s.symbols,
            rng=seed,
        )
        group = f"INR {inr:g}".replace("inf", "∞")
        points[f"ber/{group}/{design}"].append(link.draw_ber)
        points[f"mse/{group}/{design}"].append(link.draw_mse)
    return {name: np.transpose(values) for name, values in points.items()}


def _solve(
    design: str, channel: Array, interferers: Array, thermal: float, s: SimpleNamespace
) -> Solution:
    noise, pseudo = noise_statistics(interferers, noise=thermal, symbol_pseudo=1)
    shared = {"streams": s.streams, "power": s.power, "noise": noise}
    if design == "linear":
        return LinearMMSE(channel, **shared).closed_form()
    widely = WidelyLinearMMSE(channel, noise_pseudo=pseudo, **shared)
    return widely.as_printed() if "printed" in design else widely.closed_form()


def _disturbance(
    interferers: Array, thermal: float, rng: np.random.Generator, shape: tuple[int, ...]
) -> Array:
    """(23), with real BPSK symbols rather than a Gaussian of the same statistics."""
    bits = rng.integers(2, size=(len(interferers), interferers.shape[-1], shape[-1]), dtype=bool)
    return np.sqrt(thermal) * complex_normal(rng, shape) + interferers @ (2 * bits - (1 + 0j))
