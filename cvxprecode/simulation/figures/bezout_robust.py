"""Trials for the robust Bezout paper."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ...channels.fading import kronecker_channel
from ...checks import Array
from ...core.solution import Solution
from ...designs.fir.bezout import Bezout
from ...designs.fir.sra import SRA
from ...designs.fir.wcra import WCRA
from ...numerics.convolution import convolve
from ...numerics.linalg import energy
from ..modulation import Constellation

_QPSK = Constellation(4)


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The robust design on the channel estimate, and Bezout with perfect CSI."""
    curves = {}
    # Every curve meets the same draws, so that the distances between them are precise.
    estimate_seed, error_seed = rng.integers(2**63, size=2)
    shape = (count, s.refreshes, (s.taps + s.order) * s.rx, s.symbols)
    symbols = _QPSK.modulate(_QPSK.draw(rng, shape))
    for case in s.cases:
        estimate = _channel(s, case, (count, 1), estimate_seed)
        true = estimate + s.error_std * _channel(s, case, (count, s.refreshes), error_seed)
        exact = Bezout(true, order=s.order, delays=s.delays).closed_form()
        solutions = _robust(s, case, estimate, s.error_std) | {"Bezout, perfect CSI": exact}
        for variant, solution in solutions.items():
            curves[f"ber/{case}/{variant}"] = _error_rate(solution.precoder, true, symbols, s)
    return curves


def _error_rate(precoder: Array, channel: Array, symbols: Array, s: SimpleNamespace) -> Array:
    """The BER ``(draws, snr)`` of the detector (3), for random symbols around the wanted one.

    The mean over the noise is taken exactly, since the rates at high SNR are too low to count.
    """
    response = convolve(channel, precoder).swapaxes(-2, -3)
    outputs = response.reshape(*response.shape[:-2], -1) @ symbols
    wanted = symbols[..., s.delays * s.rx : (s.delays + 1) * s.rx, :]
    margins = outputs.view(float) * np.sign(wanted.view(float))
    margins /= np.sqrt(energy(precoder, (-1, -2, -3)) / 2)[..., None, None]
    rates = [ndtr(-margins * 10 ** (snr_db / 20)).mean(axis=(1, 2, 3)) for snr_db in s.snr_db]
    return np.transpose(rates)


def powers(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """tr(F Fᴴ), and the squared distance from an exact inverse, for each size of the error."""
    curves, seed = {}, rng.integers(2**63)
    for case in s.cases:
        estimate = _channel(s, case, (count,), seed)
        designs = [_robust(s, case, estimate, error_std) for error_std in s.error_stds]
        for variant in designs[0]:
            for quantity in ("power", "residual"):
                each = [solutions[variant].metrics[quantity] for solutions in designs]
                curves[f"{quantity}/{case}/{variant}"] = np.transpose(each)
    return curves


def _channel(s: SimpleNamespace, case: str, batch: tuple[int, ...], seed: Any) -> Array:
    correlations = s.correlations[case]
    return kronecker_channel(taps=s.taps, rx=s.rx, tx=s.tx, batch=batch, rng=seed, **correlations)


def _robust(
    s: SimpleNamespace, case: str, estimate: Array, error_std: float
) -> dict[str, Solution]:
    shared = {"order": s.order, "delays": s.delays}
    problem = (
        SRA(estimate, error_std=error_std, **s.correlations[case], **shared)
        if s.design == "SRA"
        else WCRA(estimate, radius=s.radius_per_std * error_std, **shared)
    )
    return {"as printed": problem.as_printed(), "optimum": problem.closed_form()}
