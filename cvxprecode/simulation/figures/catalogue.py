"""The figures, as the files in ``settings/`` describe them.

A file has shared ``settings``, the ``runs`` of the Monte Carlo runner, the ``quantities`` that
those return, and ``figures`` with their panels and claims. A curve is named
``run/quantity/group/variant``: the group sets its colour, and the optional variant its line.
"""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any

from ... import checks
from ...errors import InputError

PAPERS = ("bezout-robust", "widely-linear", "partial-response", "wideband", "block-diagonalization")


@dataclass(frozen=True, kw_only=True)
class Run:
    """One Monte Carlo run.

    Attributes:
        trial: A function of the paper's module.
        trials: The draws of a full run.
        quick: The draws of a quick one.
        batch: The draws in one call.
        adds_to: A run whose curves this one corrects: curves of one name are added.
    """

    paper: str
    name: str
    trial: str
    trials: int
    quick: int
    batch: int
    settings: Mapping[str, Any]
    quick_settings: Mapping[str, Any] = field(default_factory=dict)
    adds_to: str | None = None


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What a panel's axes show.

    Attributes:
        x: The setting that lists the points.
        against: Another quantity to draw along the horizontal axis in place of the points.
    """

    x: str
    xlabel: str
    ylabel: str
    log: bool = False
    ylim: Sequence[float] | None = None
    against: str | None = None


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A paper's statement, a measure of curves ``a`` and ``b``, and the range that bears it out.

    The range is given by ``least`` and ``most``, or is ``about`` give or take the share ``within``.
    """

    says: str
    what: str
    measure: str
    a: str | Sequence[str]
    b: str | Sequence[str] = ()
    at: float | Sequence[float] = ()
    b_at: float | None = None
    least: float | None = None
    most: float | None = None
    about: float | None = None
    within: float = 0.25

    @property
    def curves(self) -> tuple[list[str], list[str]]:
        """``a`` and ``b`` as lists."""
        a, b = ([side] if isinstance(side, str) else list(side) for side in (self.a, self.b))
        return a, b

    @property
    def range(self) -> tuple[float, float]:
        """The least and the most that the measure may be."""
        if self.about is not None:
            return self.about * (1 - self.within), self.about * (1 + self.within)
        least, most = self.least, self.most
        return float("-inf") if least is None else least, float("inf") if most is None else most


@dataclass(frozen=True, kw_only=True)
class Figure:
    """A figure, with all the runs that its panels and claims need.

    Attributes:
        panels: The title of each ``run/quantity`` that is drawn.
    """

    name: str
    title: str
    panels: Mapping[str, str]
    claims: Sequence[Claim]
    runs: Mapping[str, Run]
    quantities: Mapping[str, Quantity]


@cache
def figures() -> dict[str, Figure]:
    """Every figure by name."""
    return {figure.name: figure for paper in PAPERS for figure in _read(paper)}


def select(names: Iterable[str]) -> list[Figure]:
    """The named figures, a paper standing for all of its own; or else every figure."""
    known, chosen = figures(), {}
    for name in names:
        found = {key: one for key, one in known.items() if name in (key, key.rpartition("-")[0])}
        if not found:
            raise InputError(
                f"There is no figure {name!r}. {checks.suggest(name, [*known, *PAPERS])} "
                "'cvxprecode list' shows them all."
            )
        chosen.update(found)
    return list((chosen or known).values())


def _read(paper: str) -> Iterable[Figure]:
    data = tomllib.loads((files(__package__) / "settings" / f"{paper}.toml").read_text("utf-8"))
    quantities = {name: Quantity(**entries) for name, entries in data["quantities"].items()}
    runs: dict[str, Run] = {}
    for name, entries in data["runs"].items():
        # A run that is `like` an earlier one gives only what differs.
        like = entries.pop("like", None)
        base = vars(runs[like]) if like else {"paper": paper, "settings": data["settings"]}
        settings = {**base["settings"], **entries.get("settings", {})}
        runs[name] = Run(**{**base, **entries, "name": name, "settings": settings})
    for entries in data["figures"]:
        claims = [Claim(**claim) for claim in entries["claims"]]
        curves = [*entries["panels"], *(c for one in claims for side in one.curves for c in side)]
        used = {curve.partition("/")[0] for curve in curves}
        yield Figure(
            name=f"{paper}-{entries['number']}",
            title=entries["title"],
            panels=entries["panels"],
            claims=claims,
            runs={name: run for name, run in runs.items() if used & {name, run.adds_to}},
            quantities=quantities,
        )
