"""The wideband paper's exhaustive search: the best of many random precoders."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import scipy.special

from ... import checks
from ...channels.fading import complex_normal
from ...checks import Array, Seed
from ...errors import InputError
from ...numerics.triangular import zero_forcing_gains

_CHUNK = 2**18  # entries of the responses that are held at once


def random_precoders(trials: int, tx: int, streams: int, rng: Seed) -> Array:
    """Orthonormal columns that are uniformly distributed, ``(trials, tx, streams)``."""
    shape = checks.count(trials, "trials"), tx, streams
    return np.linalg.qr(complex_normal(checks.generator(rng), shape))[0]


def best_candidates(
    candidates: Array, groups: Iterable[Array], noise: float, criterion: Literal["capacity", "ber"]
) -> list[int]:
    """For each group of channels ``(subcarriers, rx, tx)``, the best candidate by (26) or (27)."""
    if criterion not in ("capacity", "ber"):
        raise InputError(f'criterion is {criterion!r}. Give "capacity" or "ber".')
    (trials, tx, streams), chosen, parts = candidates.shape, [], list[Array]()
    for group in groups:
        count, rx, scores = *group.shape[:2], []
        size = max(_CHUNK // (count * max(rx, streams) * streams), 1)
        parts = parts or [np.hstack(list(candidates[i : i + size])) for i in range(0, trials, size)]
        for part in parts:
            response = (group.reshape(-1, tx) @ part).reshape(count, rx, -1, streams)
            snr = zero_forcing_gains(response.swapaxes(1, 2)) / noise
            merit = np.log1p(snr) if criterion == "capacity" else -scipy.special.erfc(snr**0.5)
            scores.append(merit.sum(axis=(0, 2)))
        chosen.append(int(np.concatenate(scores).argmax()))
    return chosen
