"""The convex named constraints, as lines of a textbook model."""

from typing import Any

import numpy as np

from .. import constraints as named
from ..text import printable
from .listing import Listing


def add(listing: Listing, rule: str, why: str) -> None:
    """One constraint, with a comment."""
    listing.emit(f"constraints += [{rule}]  # {printable(why)}")


def _norm_limit(listing: Listing, rows: str, limit: str, axis: str = '"fro"') -> str:
    """A limit on power, as a second-order cone."""
    return f"cp.norm({rows}, {axis}) <= np.sqrt({limit}){listing.times_divisor}"


def _limit(item: Any, listing: Listing, wanted: str, degree: int = 2) -> str:
    return listing.datum(wanted, item.limit if np.ndim(item.limit) else float(item.limit), degree)


def total_power(item: named.TotalPower, listing: Listing) -> None:
    limit = _limit(item, listing, "total_limit")
    if listing.lifted:
        add(listing, f"{listing.quantity('total_power')} <= {limit}", item.name)
    else:
        add(listing, _norm_limit(listing, listing.quantity("signal"), limit), item.name)


def per_antenna_power(item: named.PerAntennaPower, listing: Listing) -> None:
    limit = _limit(item, listing, "antenna_limit")
    if listing.lifted:
        add(listing, f"{listing.quantity('antenna_power')} <= {limit}", item.name)
    else:
        rows = listing.quantity("by_antenna")
        add(listing, _norm_limit(listing, rows, limit, "axis=1"), item.name)


def group_power(item: named.GroupPower, listing: Listing) -> None:
    groups = listing.datum("groups", [list(group) for group in item.groups])
    limits = listing.datum("group_limits", np.array(item._limits(listing.problem)), 2)
    if listing.lifted:
        rule = f"cp.sum({listing.quantity('antenna_power')}[group]) <= limit"
    else:
        rule = _norm_limit(listing, f"{listing.quantity('by_antenna')}[group]", "limit")
    add(listing, f"{rule} for group, limit in zip({groups}, {limits})", item.name)


def antennas_off(item: named.AntennasOff, listing: Listing) -> None:
    if np.size(item.indices):
        off = listing.datum("off", np.ravel(item.indices).tolist())
        rows = listing.quantity("covariance" if listing.lifted else "by_antenna")
        add(listing, f"{rows}[{off}] == 0", item.name)


def receiver(listing: Listing, channel: Any, wanted: str) -> tuple[str, str]:
    """Names for the channel to another receiver, and for its map from the transmitted signal."""
    problem = listing.problem
    if problem._has("_received"):
        name = listing.datum(wanted, problem._received(channel))
        return name, name
    return listing.convolution(channel, problem._signal_shape[0], wanted)


def normalise_receiver(listing: Listing, channel: str, power: str) -> None:
    """Bring a receiver's channel to one, and a power at that receiver with it."""
    if listing.value(channel).any():
        peak = f"np.abs({channel}).max()"
        listing.normalise += [f"{power} = {power} / {peak} ** 2", f"{channel} = {channel} / {peak}"]


def power_through(listing: Listing, operator: str) -> str:
    """The power after a linear map, in a model of the covariance."""
    covariance = listing.quantity("covariance")
    return f"cp.real(cp.trace({operator} @ {covariance} @ {operator}.conj().T))"


def _through(item: Any, listing: Listing, operator: str, limit: str) -> None:
    if item.limit == 0:
        sent = listing.quantity("covariance" if listing.lifted else "signal")
        rule = f"{operator} @ {sent} == 0"
    elif listing.lifted:
        rule = f"{power_through(listing, operator)} <= {limit}"
    else:
        rule = _norm_limit(listing, f"{operator} @ {listing.quantity('signal')}", limit)
    add(listing, rule, item.name)


def interference_limit(item: named.InterferenceLimit, listing: Listing) -> None:
    channel, operator = receiver(listing, item.channel, "protected")
    limit = _limit(item, listing, "interference_limit")
    normalise_receiver(listing, channel, limit)
    _through(item, listing, operator, limit)


def spectral_mask(item: named.SpectralMask, listing: Listing) -> None:
    band = listing.datum("in_band", item._operator(listing.problem))
    listing.emit(f"# The squared norm of {band} times a signal is its power within the band.")
    _through(item, listing, band, _limit(item, listing, "band_limit"))


def peak_amplitude(item: named.PeakAmplitude, listing: Listing) -> None:
    limit, problem = _limit(item, listing, "peak_limit", 1), listing.problem
    if listing.has("precoder"):
        rule = f"cp.abs({listing.quantity('precoder')}) <= {limit}{listing.times_divisor}"
        return add(listing, rule, item.name)
    listing.emit("# A covariance has no entries of the precoder, so this relaxes their limit.")
    if problem._columns and listing.has("covariances"):
        counts = [mine.stop - mine.start for mine in problem._columns]
        pairs = f"zip({listing.quantity('covariances')}, {counts})"
        return add(listing, f"cp.real(cp.diag(X)) <= n * {limit}**2 for X, n in {pairs}", item.name)
    entries = np.prod(problem._shapes["precoder"]) / problem._signal_shape[1]
    most = getattr(problem, "_peak_power", entries)
    add(listing, f"{listing.quantity('antenna_power')} <= {most:.15g} * {limit}**2", item.name)


def per_user_power(item: named.PerUserPower, listing: Listing) -> None:
    limit = _limit(item, listing, "user_limit")
    add(listing, f"{listing.quantity('powers')} <= {limit}", item.name)


def min_rate(item: named.MinRate, listing: Listing) -> None:
    rate = listing.datum(
        "least_rate", item.rate if np.ndim(item.rate) else float(np.asarray(item.rate))
    )
    add(listing, f"{listing.quantity('rates')} >= {rate}", item.name)
