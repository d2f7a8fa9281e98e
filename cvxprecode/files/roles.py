"""From columns with known roles to complex values."""

from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..errors import InputError
from .layout import MAGNITUDES, PHASES, Layout
from .tree import join_parts

Groups = Sequence[tuple[int, ...]]


def group(roles: Sequence[str], layout: Layout) -> Groups:
    """The columns that make each value: the first ``re`` goes with the first ``im``, and so on."""

    def where(*words: str) -> list[int]:
        return [index for index, role in enumerate(roles) if role in words]

    real, imag, sizes, phases = where("re"), where("im"), where(*MAGNITUDES), where(*PHASES)
    if len(real) != len(imag) or len(phases) not in (0, len(sizes)):
        raise InputError(
            f"{layout.answer()} leaves a column without its partner. Each re needs an im, and each "
            "deg or rad needs a mag, a power or a db."
        )
    polar = zip(sizes, phases, strict=True) if phases else zip(sizes)
    return sorted([*zip(where("values")), *zip(real, imag, strict=True), *polar])


def combine(values: Array, roles: Sequence[str], groups: Groups) -> Array:
    """The array with one entry of its last axis for each group of columns."""
    if all(role == "values" for role in roles):
        return values
    return np.stack([_value(values, roles, columns) for columns in groups], axis=-1)


def from_polar(size: Array, phase: Array | None, size_role: str, phase_role: str = "deg") -> Array:
    """Complex amplitudes. Decibels are ``20 log10`` of the amplitude, or ``10 log10`` of power."""
    if size_role != "db" and (size < 0).any():
        raise InputError(
            f"A {size_role} column holds {size.min():g}. If it is in decibels, say db."
        )
    with np.errstate(over="ignore", invalid="ignore"):  # reported as not finite, by the caller
        if size_role != "mag":
            size = np.sqrt(size) if size_role == "power" else 10 ** (size / 20)
        if phase is None:
            return size
        return size * np.exp(1j * (np.deg2rad(phase) if phase_role == "deg" else phase))


def _value(values: Array, roles: Sequence[str], columns: tuple[int, ...]) -> Array:
    role = roles[columns[0]]
    if role == "values":
        return values[..., columns[0]]
    if np.iscomplexobj(values) and values[..., columns].imag.any():
        raise InputError(
            f"Column {columns[0] + 1} is read as {role!r}, but it or its partner holds complex "
            "numbers. In a layout, call such columns values."
        )
    first, *second = (values[..., column].real.astype(float) for column in columns)
    if role == "re":
        return join_parts(first, second[0])
    return from_polar(first, second[0] if second else None, role, roles[columns[-1]])
