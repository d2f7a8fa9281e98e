"""What tells the problems on which a formula failed from those on which it held."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...numerics.linalg import energy, row_space
from ..solution import Solution
from .attempts import Attempt
from .cases import Family, kind_of, size_of, values_of
from .random_limits import limits_of
from .variations import snr

_SHOWN = 3
_CLEAR = 14.0  # a χ² that chance gives about once in 5,000 comparisons

Split = tuple[str, str, Array]


def contrasts(family: Family, attempts: Sequence[Attempt]) -> list[list[str]]:
    """Rows of a table: the clearest divisions of the problems, with the counts in each part."""
    failed = np.array([bool(one.fault) for one in attempts])
    columns: dict[Any, Array] = defaultdict(lambda: np.full(len(attempts), np.nan))
    for index, one in enumerate(attempts):
        for name, value in _features(family, one).items():
            columns[name][index] = value
    best = []
    for name, values in columns.items():
        known = ~np.isnan(values)
        scored = [
            (_chi_square(inside, failed[known]), yes, no, inside, failed[known])
            for yes, no, inside in _splits(name, values[known])
        ]
        best += sorted(scored, key=lambda one: -one[0])[:1]
    best.sort(key=lambda one: -one[0])
    rows = []
    for score, yes, no, inside, wrong in best[:_SHOWN]:
        if score >= max(_CLEAR, best[0][0] / 2):
            parts = sorted([(yes, inside), (no, ~inside)], key=lambda one: -wrong[one[1]].mean())
            rows += [[text, str(np.sum(~wrong[p])), str(np.sum(wrong[p]))] for text, p in parts]
    return rows


def _features(family: Family, attempt: Attempt) -> dict[Any, Any]:
    """Numbers under their names, and truths under their two descriptions."""
    problem, values = attempt.problem, values_of(attempt.problem)
    sizes, limits = family.sizes(values), limits_of(problem)
    found: dict[Any, Any] = {"users" if len(sizes) == 1 else key: n for key, n in sizes.items()}
    if family.main is not None and "tx" in sizes:
        found |= _of_channel(np.asarray(values[family.main]))
    if level := snr(family, problem):
        found["SNR in dB"] = 10 * math.log10(level)
    for slot, value in values.items():
        value = value if slot.owner else getattr(problem, slot.name)
        if slot in limits or kind_of(value) not in ("whole", "number") or np.ndim(value) > 1:
            continue
        if np.ndim(value) == 0:
            found[str(slot)] = abs(value) if np.iscomplexobj(value) else value
        elif np.size(value):
            found[f"{slot} has unequal entries", f"{slot} has equal entries"] = len({*value}) > 1
            found[f"the length of {slot}"] = len(value)
    return found | _of_optimum(attempt.verification.optimum)


def _of_channel(channel: Array) -> dict[Any, Any]:
    rx, tx = channel.shape[-2:]
    rows = np.moveaxis(channel, -2, 0).reshape(rx, -1)
    rank, gains = len(row_space(rows)), energy(rows, 1)
    return {
        ("complex channel", "real channel"): np.any(channel.imag),
        ("rank-deficient channel", "channel of full rank"): rank < min(rx, tx),
        ("tx < rx", "tx ≥ rx"): tx < rx,
        ("tx > rx", "tx ≤ rx"): tx > rx,
        ("receivers over 10 dB apart", "receivers within 10 dB"): gains.max() > 10 * gains.min(),
        "the channel's rank": rank,
        "the channel's rms": size_of(channel),
    }


def _of_optimum(optimum: Solution) -> dict[Any, Any]:
    found: dict[Any, Any] = {
        (f"{name} is tight", f"{name} is slack"): np.any(price)
        for name, price in optimum.prices.items()
    }
    if optimum.powers is not None:
        idle = np.min(optimum.powers) <= 1e-6 * np.max(optimum.powers)
        found["the optimum turns a user off", "the optimum serves every user"] = idle
    elif np.ndim(optimum.precoder) > 1:
        columns = optimum.precoder.reshape(-1, optimum.precoder.shape[-1])
        found["the optimum's rank"] = np.linalg.matrix_rank(columns, rtol=1e-3)
    return found


def _splits(name: Any, values: Array) -> Iterator[Split]:
    if isinstance(name, tuple):
        yield name[0], name[1], values > 0
        return
    whole = values == np.round(values)
    for value in np.unique(values[whole & (np.abs(values) <= 2)]):
        yield f"{name} = {value:g}", f"{name} ≠ {value:g}", values == value
    for edge in sorted({float(f"{value:.{2 if abs(value) >= 10 else 1}g}") for value in values}):
        yield f"{name} ≤ {edge:g}", f"{name} > {edge:g}", values <= edge


def _chi_square(inside: Array, failed: Array) -> float:
    """Pearson's statistic for two truths, with Yates's correction for small counts."""
    count, a, b = len(inside), int(inside.sum()), int(failed.sum())
    if not (spread := a * (count - a) * b * (count - b)):
        return 0.0
    surplus = abs(count * int(np.sum(inside & failed)) - a * b)
    return count * max(surplus - count / 2, 0) ** 2 / spread
