"""Trials for the widely linear paper."""

from collections import defaultdict
from functools import partial
from types import SimpleNamespace

import numpy as np

from ...channels.fading import complex_normal, kronecker_channel
from ...channels.interference import noise_statistics
from ...checks import Array
from ...designs.transceiver.linear_mmse import LinearMMSE
from ...designs.transceiver.widely_linear import WidelyLinearMMSE
from ..link import simulate


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """Both transceivers, in Gaussian noise and the interference of BPSK sources."""
    channel = kronecker_channel(rx=s.rx, tx=s.tx, batch=count, rng=rng)
    sources = kronecker_channel(rx=s.rx, tx=s.interferers, batch=count, rng=rng)
    points, seed = defaultdict(list), int(rng.integers(2**63))
    for inr in s.inr:
        group = f"INR {inr:g}".replace("inf", "∞")
        for sdr_db in s.sdr_db:
            total = s.power / 10 ** (sdr_db / 10)  # per antenna, as is the signal's mean power
            thermal = total / (1 + inr)
            interferers = sources * np.sqrt((total - thermal) / s.interferers)
            noise, pseudo = noise_statistics(interferers, noise=thermal, symbol_pseudo=1)
            shared = {"streams": s.streams, "power": s.power, "noise": noise}
            widely = WidelyLinearMMSE(channel, noise_pseudo=pseudo, **shared)
            for variant, solution in {
                "widely linear": widely.closed_form(),
                "linear": LinearMMSE(channel, **shared).closed_form(),
                "widely linear, as printed": widely.as_printed(),
            }.items():
                link = simulate(
                    solution,
                    noise=partial(_disturbance, interferers[:, 0], thermal),
                    modulation=s.modulation,
                    symbols=s.symbols,
                    rng=seed,
                )
                points[f"ber/{group}/{variant}"].append(link.draw_ber)
                points[f"mse/{group}/{variant}"].append(link.draw_mse)
    return {name: np.transpose(values) for name, values in points.items()}


def _disturbance(
    interferers: Array, thermal: float, rng: np.random.Generator, shape: tuple[int, ...]
) -> Array:
    """(23), with real BPSK symbols rather than a Gaussian of the same statistics."""
    bits = rng.integers(2, size=(len(interferers), interferers.shape[-1], shape[-1]), dtype=bool)
    return np.sqrt(thermal) * complex_normal(rng, shape) + interferers @ (2 * bits - (1 + 0j))
