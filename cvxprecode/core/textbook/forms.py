"""Each named constraint's formula, and the function that writes it into a textbook model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .. import constraints as named
from ..design import Design
from . import floors, limits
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


SENT = {"x": "the transmitted signal, of which antenna $n$ sends $x_n$"}

FORMS: dict[type, Form] = {
    named.TotalPower: Form(r"\mathbb{E}\|x\|^2 \le <limit>", SENT, limits.total_power),
    named.PerAntennaPower: Form(
        r"\mathbb{E}\|x_n\|^2 \le <limit> \text{ for each antenna } n",
        SENT,
        limits.per_antenna_power,
    ),
    named.GroupPower: Form(
        r"\sum_{n \in g} \mathbb{E}\|x_n\|^2 \le <limit> \text{ for each } g \in <groups>",
        SENT,
        limits.group_power,
    ),
    named.AntennasOff: Form(r"x_n = 0 \text{ for } n \in <indices>", SENT, limits.antennas_off),
    named.InterferenceLimit: Form(
        r"\mathbb{E}\|H_{\mathrm{p}} x\|^2 \le <limit>",
        SENT | {r"H_{\mathrm{p}}": "the channel to a protected receiver"},
        limits.interference_limit,
    ),
    named.SpectralMask: Form(
        r"\int_{<band>} S_x(f) \, df \le <limit>",
        SENT | {"S_x": "the power spectral density of $x$, over cycles per sample"},
        limits.spectral_mask,
    ),
    named.PeakAmplitude: Form(
        r"|\text{each entry of the precoder}| \le <limit>", {}, limits.peak_amplitude
    ),
    named.PerUserPower: Form(
        r"p_k \le <limit> \text{ for each user } k",
        {"p_k": "the power for user $k$"},
        limits.per_user_power,
    ),
    named.MinRate: Form(
        r"r_k \ge <rate> \text{ for each user } k",
        {"r_k": "the rate of user $k$, in bit/s/Hz"},
        limits.min_rate,
    ),
    named.MinSINR: Form(
        r"\mathrm{SINR}_k \ge <sinr> \text{ for each stream } k",
        {r"\mathrm{SINR}_k": "the signal power of stream $k$ over its interference, ISI and noise"},
        floors.min_sinr,
    ),
    named.MinReceivedPower: Form(
        r"\mathbb{E}\|H_{\mathrm{r}} x\|^2 \ge <floor>",
        SENT | {r"H_{\mathrm{r}}": "the channel to a receiver that needs power"},
        floors.min_received_power,
    ),
    named.ConstantModulus: Form(
        r"\text{all entries of the precoder have one magnitude}", {}, floors.constant_modulus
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
