"""Touchstone files (.s1p, .s2p, …) of scattering parameters, versions 1 and 2."""

import math
import re
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..errors import InputError
from .dialect import Line, not_a_number
from .roles import from_polar
from .tables.grid import uneven_step
from .text import parse_number
from .tree import Node, array_node, join_parts

_OPTIONS = re.compile(r"\s*#(?:\s*\b(?:[kmg]?hz|[syzhg]|ma|db|ri|r(?:\s+[\d.e+]+)+)\b)*\s*", re.I)
_FORMS = {
    "ma": "magnitudes and degrees",
    "db": "decibels and degrees",
    "ri": "real and imaginary parts",
}


def is_touchstone(lines: list[Line], suffix: str) -> bool:
    """Whether the first line that is no comment gives Touchstone's options or its version."""
    first = next(filter(None, (line.text.partition("!")[0].strip() for line in lines)), "")
    if re.fullmatch(r"\[version\] *2\.\d", first, re.I):
        return True
    if re.fullmatch(r"\.s\d+p", suffix):
        return bool(_OPTIONS.fullmatch(first))
    return bool(_OPTIONS.fullmatch(first) and re.search(r"hz\b.*\b(ma|db|ri)\b", first, re.I))


def read_touchstone(lines: list[Line], suffix: str) -> Node:
    """The matrices ``(frequencies, ports, ports)``, with ``S21`` and the like as children."""
    options, keywords, rows = _sections(lines)
    if kind := next((word for word in options if word in ("y", "z", "h", "g")), None):
        raise InputError(
            f"It is a Touchstone file of {kind.upper()} parameters. Export S parameters instead."
        )
    if keywords.get("matrix format", "full") != "full" or "mixed-mode order" in keywords:
        raise InputError(
            "It is a Touchstone file with triangular or mixed-mode matrices. Export version 1."
        )
    if not rows:
        raise InputError("It is a Touchstone file with no data. Export it again.")
    ports, table = _table(rows, keywords.get("number of ports") or suffix[2:-1])
    form = next((word for word in options if word in _FORMS), "ma")
    first, second = table[:, 1::2], table[:, 2::2]
    if form == "ri":
        values = join_parts(first, second)
    else:
        values = from_polar(first, second, "db" if form == "db" else "mag")
    values = values.reshape(-1, ports, ports)
    if ports == 2 and keywords.get("two-port data order") != "12_21":
        values = values.swapaxes(1, 2)  # two ports alone are listed down the columns
    return _node(values, table[:, 0], f"Touchstone, {_FORMS[form]}")


def _node(values: Array, frequencies: Array, how: str) -> Node:
    ports = values.shape[1]
    doubts: list[str] = []
    if (at := uneven_step(frequencies)) is not None:
        doubts.append(
            f"The frequency goes from {frequencies[at]:g} to {frequencies[at + 1]:g}, so the steps "
            "are not even, and an inverse DFT gives no taps. Call that axis batch."
        )
    base = replace(array_node(values), axes=("subcarriers",), how=how, doubts=tuple(doubts))
    entries = {
        f"S{row + 1}{'_' * (ports > 9)}{column + 1}": (row, column)
        for row, column in np.ndindex(ports, ports)
    }

    def child(name: str) -> Node:
        entry = values[:, entries[name][0], entries[name][1]]
        return replace(base, shape=entry.shape, load=lambda: entry)

    whole = ""
    if half := ports // 2:
        whole = (
            f"All {ports} ports are read both as rx and as tx, reflections included. For the "
            f"channel from some ports to others, give a variable such as {[*entries][ports]!r} or "
            f"'[:,{half}:,:{half}]'."
        )
    axes = ("subcarriers", "rx", "tx")
    return replace(base, axes=axes, names=tuple(entries), child=child, whole=whole)


def _sections(
    lines: list[Line],
) -> tuple[list[str], dict[str, str], list[tuple[Line, list[float]]]]:
    options: list[str] = []
    keywords: dict[str, str] = {}
    rows = []
    for line in lines:
        text = line.text.partition("!")[0].strip().lower()
        if keyword := re.match(r"\[(.*?)\]\s*(.*)", text):
            if keyword[1] in ("noise data", "end"):
                break
            keywords[keyword[1]] = keyword[2]
        elif text.startswith("#"):
            options = options or text[1:].split()
        elif text and ("version" not in keywords or "network data" in keywords):
            numbers = []
            for cell in text.split():
                number = parse_number(cell, decimal_comma=True)
                if number is None or number.imag or not math.isfinite(number.real):
                    raise not_a_number(line, cell)
                numbers.append(number.real)
            rows.append((line, numbers))
    return options, keywords, rows


def _table(rows: list[tuple[Line, list[float]]], declared: str) -> tuple[int, Array]:
    """The number of ports, and a row per frequency. Only a row's first line has an odd count."""
    records: list[tuple[Line, list[float]]] = []
    for line, numbers in rows:
        if len(numbers) % 2 == 0 and records:
            records[-1][1].extend(numbers)
        elif records and len(numbers) == 5 and numbers[0] <= records[-1][1][0]:
            break  # a two-port's noise parameters start again from a low frequency
        else:
            records.append((line, numbers))
    ports = int(declared) if declared.isdigit() else max(math.isqrt(len(records[0][1]) // 2), 1)
    for line, numbers in records:
        if len(numbers) != 1 + 2 * ports**2:
            raise line.error(
                f"this frequency has {len(numbers) - 1} numbers, but a Touchstone file of {ports} "
                f"ports has {2 * ports**2}. The file may have been cut short."
            )
    return ports, np.array([numbers for _, numbers in records])
