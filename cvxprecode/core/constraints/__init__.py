"""The named constraints. Each measures itself in NumPy and turns itself into cvxpy."""

from .base import Constraint, Transmitter
from .entries import MinRate, PeakAmplitude, PerUserPower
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
    "Constraint",
    "GroupPower",
    "InterferenceLimit",
    "MinRate",
    "PeakAmplitude",
    "PerAntennaPower",
    "PerUserPower",
    "PowerLimit",
    "SpectralMask",
    "TotalPower",
    "Transmitter",
]
