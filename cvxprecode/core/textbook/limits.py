"""Each named constraint as a formula, and as lines of a textbook model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.convolution import convolution_matrix
from .. import constraints as named
from ..design import Design
from ..text import printable
from .listing import Listing


@dataclass(frozen=True)
class Form:
    """How one kind of constraint is written.

    Attributes:
        latex: Its formula. ``<name>`` stands for the value of the argument ``name``.
        symbols: The symbols that the formula brings, and what they are.
        write: Adds its lines to a model.
    """

    latex: str
    symbols: dict[str, str]
    write: Callable[[Any, Listing], None]


def add(listing: Listing, rule: str, why: str) -> None:
    """One constraint, with a comment."""
    listing.emit(f"constraints += [{rule}]  # {printable(why)}")


def _norm_limit(listing: Listing, rows: str, limit: str, axis: str = '"fro"') -> str:
    """A limit on power, as a second-order cone."""
    divisor = f" * {listing.quantity('divisor')}" if listing.has("divisor") else ""
    return f"cp.norm({rows}, {axis}) <= np.sqrt({limit}){divisor}"


def _limit(item: Any, listing: Listing, wanted: str, degree: int = 2) -> str:
    return listing.datum(wanted, item.limit if np.ndim(item.limit) else float(item.limit), degree)


def _total(item: named.TotalPower, listing: Listing) -> None:
    limit = _limit(item, listing, "total_limit")
    if listing.lifted:
        add(listing, f"{listing.quantity('total_power')} <= {limit}", item.name)
    else:
        add(listing, _norm_limit(listing, listing.quantity("signal"), limit), item.name)


def _per_antenna(item: named.PerAntennaPower, listing: Listing) -> None:
    limit = _limit(item, listing, "antenna_limit")
    if listing.lifted:
        add(listing, f"{listing.quantity('antenna_power')} <= {limit}", item.name)
    else:
        rows = listing.quantity("by_antenna")
        add(listing, _norm_limit(listing, rows, limit, "axis=1"), item.name)


def _groups(item: named.GroupPower, listing: Listing) -> None:
    groups = listing.datum("groups", [list(group) for group in item.groups])
    limits = listing.datum("group_limits", np.array(item._limits(listing.problem)), 2)
    if listing.lifted:
        rule = f"cp.sum({listing.quantity('antenna_power')}[group]) <= limit"
    else:
        rule = _norm_limit(listing, f"{listing.quantity('by_antenna')}[group]", "limit")
    add(listing, f"{rule} for group, limit in zip({groups}, {limits})", item.name)


def _off(item: named.AntennasOff, listing: Listing) -> None:
    if np.size(item.indices):
        off = listing.datum("off", np.ravel(item.indices).tolist())
        rows = listing.quantity("covariance" if listing.lifted else "by_antenna")
        add(listing, f"{rows}[{off}] == 0", item.name)


def receiver(listing: Listing, channel: Any, wanted: str) -> tuple[str, str]:
    """Names for the channel to another receiver, and for its map from the transmitted signal."""
    problem = listing.problem
    samples = problem._signal_shape[0]
    if problem._has("_received") or samples == 1:
        name = listing.datum(wanted, problem._received(channel))
        return name, name
    taps = listing.datum(f"{wanted}_taps", channel)
    convolve = listing.scope.use("convolution_matrix", convolution_matrix)
    listing.emit(f"{(name := listing.scope.fresh(wanted))} = {convolve}({taps}, {samples})")
    return taps, name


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


def _interference(item: named.InterferenceLimit, listing: Listing) -> None:
    channel, operator = receiver(listing, item.channel, "protected")
    limit = _limit(item, listing, "interference_limit")
    normalise_receiver(listing, channel, limit)
    _through(item, listing, operator, limit)


def _mask(item: named.SpectralMask, listing: Listing) -> None:
    band = listing.datum("in_band", item._operator(listing.problem))
    listing.emit(f"# The squared norm of {band} times a signal is its power within the band.")
    _through(item, listing, band, _limit(item, listing, "band_limit"))


def _peak(item: named.PeakAmplitude, listing: Listing) -> None:
    limit, problem = _limit(item, listing, "peak_limit", 1), listing.problem
    if listing.has("precoder"):
        divisor = f" * {listing.quantity('divisor')}" if listing.has("divisor") else ""
        add(listing, f"cp.abs({listing.quantity('precoder')}) <= {limit}{divisor}", item.name)
        return
    entries = np.prod(problem._shapes["precoder"]) / problem._signal_shape[1]
    most = getattr(problem, "_peak_power", entries)
    listing.emit("# A covariance has no entries of the precoder, so this relaxes their limit.")
    add(listing, f"{listing.quantity('antenna_power')} <= {most:.15g} * {limit}**2", item.name)


def _per_user(item: named.PerUserPower, listing: Listing) -> None:
    limit = _limit(item, listing, "user_limit")
    add(listing, f"{listing.quantity('powers')} <= {limit}", item.name)


def _min_rate(item: named.MinRate, listing: Listing) -> None:
    rate = listing.datum("least_rate", item.rate if np.ndim(item.rate) else float(item.rate))
    add(listing, f"{listing.quantity('rates')} >= {rate}", item.name)


SENT = {"x": "the transmitted signal, of which antenna $n$ sends $x_n$"}

FORMS: dict[type, Form] = {
    named.TotalPower: Form(r"\mathbb{E}\|x\|^2 \le <limit>", SENT, _total),
    named.PerAntennaPower: Form(
        r"\mathbb{E}\|x_n\|^2 \le <limit> \text{ for each antenna } n", SENT, _per_antenna
    ),
    named.GroupPower: Form(
        r"\sum_{n \in g} \mathbb{E}\|x_n\|^2 \le <limit> \text{ for each } g \in <groups>",
        SENT,
        _groups,
    ),
    named.AntennasOff: Form(r"x_n = 0 \text{ for } n \in <indices>", SENT, _off),
    named.InterferenceLimit: Form(
        r"\mathbb{E}\|H_{\mathrm{p}} x\|^2 \le <limit>",
        SENT | {r"H_{\mathrm{p}}": "the channel to a protected receiver"},
        _interference,
    ),
    named.SpectralMask: Form(
        r"\int_{<band>} S_x(f) \, df \le <limit>",
        SENT | {"S_x": "the power spectral density of $x$, over cycles per sample"},
        _mask,
    ),
    named.PeakAmplitude: Form(r"|\text{each entry of the precoder}| \le <limit>", {}, _peak),
    named.PerUserPower: Form(
        r"p_k \le <limit> \text{ for each user } k", {"p_k": "the power for user $k$"}, _per_user
    ),
    named.MinRate: Form(
        r"r_k \ge <rate> \text{ for each user } k",
        {"r_k": "the rate of user $k$, in bit/s/Hz"},
        _min_rate,
    ),
}


def form_of(item: Any, problem: Design) -> Form:
    """The form of a named constraint."""
    for kind in type(item).__mro__:
        if kind in FORMS:
            return FORMS[kind]
    raise InputError(
        f"The constraint {item.name!r} of this {type(problem).__name__} has no textbook form. "
        "State it as a function of v."
    )
