"""The named constraints. Each measures itself in NumPy and turns itself into cvxpy."""

from .base import Constraint, Transmitter
from .entries import MinRate, PeakAmplitude, PerUserPower
from .floors import ConstantModulus, MinReceivedPower, MinSINR
from .power import (
    AntennasOff,
    GroupPower,
    InterferenceLimit,
    PerAntennaPower,
    PowerLimit,
    SpectralMask,
    TotalPower,
)

__all__ = [
    "AntennasOff",
    "ConstantModulus",
    "Constraint",
    "GroupPower",
    "InterferenceLimit",
    "MinRate",
    "MinReceivedPower",
    "MinSINR",
    "PeakAmplitude",
    "PerAntennaPower",
    "PerUserPower",
    "PowerLimit",
    "SpectralMask",
    "TotalPower",
    "Transmitter",
]
