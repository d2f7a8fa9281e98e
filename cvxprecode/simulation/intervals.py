"""Confidence intervals from independent draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..numerics.linalg import ratio

_GROUPS = 50  # Student's t is then within 3% of its limit


class Estimate(NamedTuple):
    """A measured value and its confidence interval: numbers, or arrays of one shape."""

    value: Any
    low: Any
    high: Any

    @classmethod
    def of(cls, value: Any, low: Any, high: Any) -> "Estimate":
        """With Python numbers in place of arrays that have no axes."""
        return cls(
            *(part if np.ndim(part) else np.asarray(part).item() for part in (value, low, high))
        )

    def __str__(self) -> str:
        rows = zip(*map(np.ravel, self), strict=True)
        return ", ".join("{:.4g} ({:.4g} to {:.4g})".format(*row) for row in rows)


def check_confidence(value: Any) -> float:
    """A probability strictly between 0 and 1."""
    if not 0 < (confidence := checks.number(value, "confidence")) < 1:
        raise InputError(f"confidence is {confidence:g}. Give a probability, such as 0.95.")
    return confidence


def means_without_each_group(samples: Array) -> Array:
    """The jackknife's means over the first axis, one for each group of draws that is left out."""
    count = len(samples)
    if count < 2:
        return np.full(samples.shape, np.nan)
    groups = min(count, _GROUPS)
    edges = np.arange(groups + 1) * count // groups
    sums = np.add.reduceat(samples, edges[:-1], dtype=np.result_type(samples, float))
    others = (count - np.diff(edges)).reshape(-1, *(1,) * (samples.ndim - 1))
    with np.errstate(invalid="ignore"):
        return (sums.sum(axis=0) - sums) / others


def margin(replicates: Array, confidence: float) -> Array:
    """Half the width of Student's interval, from a statistic's values without each group."""
    if (groups := len(replicates)) < 2:
        return np.full(replicates.shape[1:], np.inf)
    with np.errstate(invalid="ignore"):
        spread = np.sqrt((groups - 1) * replicates.var(axis=0))
    return stdtrit(groups - 1, (1 + confidence) / 2) * np.where(np.isnan(spread), np.inf, spread)


def jackknife(
    samples: Array, confidence: float, statistic: Callable[[Array], Array] = np.asarray
) -> Estimate:
    """A smooth function of the mean over the first axis, with its interval."""
    value = statistic(samples.mean(axis=0))
    half = margin(np.array([*map(statistic, means_without_each_group(samples))]), confidence)
    with np.errstate(invalid="ignore"):
        return Estimate.of(value, value - half, value + half)


def proportion(errors: Array, bits: Array, confidence: float) -> Estimate:
    """An error rate from counts ``(draws, ...)``, whose errors may cluster within a draw.

    The interval is Clopper and Pearson's, for the number of independent bits that would give the
    spread seen between the draws. Unlike Student's it is skewed, and is not empty at zero errors.
    """
    counts = np.stack(np.broadcast_arrays(errors, bits), axis=1)
    rate, _, high = jackknife(counts, confidence, lambda mean: ratio(mean[0], mean[1]))
    normal = stdtrit(np.inf, (1 + confidence) / 2)
    total = counts[:, 1].sum(axis=0)
    size = np.minimum(ratio(rate * (1 - rate) * normal**2, (high - rate) ** 2, np.inf), total)
    wrong, right, tail = rate * size, (1 - rate) * size, (1 - confidence) / 2
    return Estimate.of(
        rate,
        np.where(wrong > 0, betaincinv(wrong, right + 1, tail), 0.0),
        np.where(right > 0, betaincinv(wrong + 1, right, 1 - tail), 1.0),
    )
