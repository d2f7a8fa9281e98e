"""Designs by name, for problem files and saved solutions."""

import os
import re
from collections.abc import Iterable, Iterator
from importlib import import_module

from .. import checks
from ..core.loading import read_solution
from ..core.problem import Problem
from ..core.solution import Solution
from ..errors import InputError
from ..files.text import plain
from ..names import is_ours

_MODULES = {
    "Bezout": "fir.bezout",
    "SRA": "fir.sra",
    "WCRA": "fir.wcra",
    "StructuredWCRA": "fir.structured_wcra",
    "TRBD": "block.trbd",
    "EBD": "block.ebd",
    "JPBD": "block.jpbd",
    "SumRate": "block.sum_rate",
    "WidelyLinearMMSE": "transceiver.widely_linear",
    "LinearMMSE": "transceiver.linear_mmse",
    "PartialResponse": "transceiver.partial_response",
    "Wideband": "covariance.wideband",
    "Capacity": "covariance.capacity",
    "BlockDiagonalization": "multiuser.block_diagonalization",
    "MinPower": "multiuser.min_power",
    "MaxMinSINR": "multiuser.max_min_sinr",
    "WeightedSumRate": "multiuser.weighted_sum_rate",
    "BroadcastCapacity": "multiuser.broadcast_capacity",
    "Multicast": "multiuser.multicast",
    "RobustMinPower": "multiuser.robust_min_power",
}


def match_name(name: str, known: Iterable[str], what: str) -> str:
    """The known name that differs from ``name`` only in letter case, spaces, ``-`` or ``_``."""
    by_letters = {_letters(item): item for item in known}
    if _letters(name) not in by_letters:
        raise InputError(
            f"There is no {what} {name!r}. {checks.suggest(name, by_letters.values())}"
        )
    return by_letters[_letters(name)]


def find_design(name: str) -> type[Problem]:
    """The package's design of that name, in any letter case."""
    name = match_name(name, _MODULES, "design")
    design: type[Problem] = getattr(import_module(f".{_MODULES[name]}", __package__), name)
    return design


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read a file that ``Solution.save`` wrote, with its problem as ``.problem``.

    Named constraints come back whole. A function comes back as its name only, and its problem
    then refuses to solve or evaluate. A design of your own must be imported first.

    Raises:
        InputError: The file is damaged, was edited, or comes from a later release.
    """
    return read_solution(path, _saved_design)


def _saved_design(name: str, module: str) -> type[Problem]:
    """A file's word is never enough to import a module: only loaded classes are looked at."""
    if is_ours(module):
        return find_design(name)
    named = [design for design in _subclasses(Problem) if design.__name__ == name]
    found = [design for design in named if design.__module__ == module] or [
        design for design in named if not is_ours(design.__module__)
    ]
    if not found:
        raise InputError(
            f"It is a solution of {name!r}, a design from {module!r}. Define or import that class "
            "first, or read the arrays with NumPy or SciPy."
        )
    return found[-1]  # a notebook may have defined it again


def _subclasses(base: type[Problem]) -> Iterator[type[Problem]]:
    for design in base.__subclasses__():
        yield design
        yield from _subclasses(design)


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", plain(name)).lower().replace("isation", "ization")
