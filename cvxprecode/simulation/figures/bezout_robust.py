"""Trials for the robust Bezout paper."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ...channels.fading import kronecker_channel
from ...checks import Array
from ...core.solution import Solution
from ...designs.fir.bezout import Bezout
from ...designs.fir.sra import SRA
from ...designs.fir.wcra import WCRA
from ...numerics.linalg import energy
from ..link import simulate


def error_rates(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """The robust design on the known part of the channel, and Bezout on all of it."""
    curves = {}
    # Every curve meets the same draws, so that the distances between them are precise.
    known_seed, error_seed, link_seed = rng.integers(2**63, size=3)
    for case in s.cases:
        known = _channel(s, case, (count, 1), known_seed)
        true = known + s.error_std * _channel(s, case, (count, s.refreshes), error_seed)
        exact = Bezout(true, order=s.order, delays=s.delays).closed_form()
        solutions = _robust(s, case, known, s.error_std) | {"Bezout, known channel": exact}
        for variant, solution in solutions.items():
            link = simulate(
                solution,
                channel=true,
                snr_db=s.snr_db,
                modulation=s.modulation,
                symbols=s.symbols,
                rng=link_seed,
            )
            curves[f"ber/{case}/{variant}"] = link.draw_ber.mean(axis=-1).T
    return curves


def powers(rng: np.random.Generator, count: int, s: SimpleNamespace) -> dict[str, Array]:
    """tr(F Fᴴ) for each size of the error."""
    curves, seed = {}, rng.integers(2**63)
    for case in s.cases:
        known = _channel(s, case, (count,), seed)
        designs = [_robust(s, case, known, error_std) for error_std in s.error_stds]
        for variant in designs[0]:
            each = [energy(solutions[variant].precoder, (-1, -2, -3)) for solutions in designs]
            curves[f"power/{case}/{variant}"] = np.transpose(each)
    return curves


def _channel(s: SimpleNamespace, case: str, batch: tuple[int, ...], seed: Any) -> Array:
    correlations = s.correlations[case]
    return kronecker_channel(taps=s.taps, rx=s.rx, tx=s.tx, batch=batch, rng=seed, **correlations)


def _robust(s: SimpleNamespace, case: str, known: Array, error_std: float) -> dict[str, Solution]:
    shared = {"order": s.order, "delays": s.delays}
    problem = (
        SRA(known, error_std=error_std, **s.correlations[case], **shared)
        if s.design == "SRA"
        else WCRA(known, radius=s.radius_per_std * error_std, **shared)
    )
    return {"optimum": problem.closed_form(), "as printed": problem.as_printed()}
