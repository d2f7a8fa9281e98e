"""The figures, as the files in ``settings/`` describe them.

A file has shared ``settings``, the ``runs`` of the Monte Carlo runner, the ``quantities`` that
those return, the ``ranges`` of the settings that the paper leaves open, and ``figures`` with their
panels and claims. A curve is named ``run/quantity/group/variant``: the group sets its colour, and
the optional variant its line.

A range has a ``name`` and ``cases``, of which the first is the one that the figure shows. A case
gives other ``settings`` for the claim's runs, another ``at`` or ``b_at``, or words for the
braces in the names of the claim's curves.
"""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from itertools import chain, product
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
        others: The draws of a full run at each other value of an unstated setting.
        adds_to: A run whose curves this one corrects: curves of one name are added.
    """

    paper: str
    name: str
    trial: str
    trials: int
    quick: int
    batch: int
    others: int = 0
    settings: Mapping[str, Any]
    quick_settings: Mapping[str, Any] = field(default_factory=dict)
    adds_to: str | None = None


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """What a panel's axes show.

    Attributes:
        x: The setting that lists the points.
        against: Another quantity to draw along the horizontal axis in place of the points.
        jump: Whether the curves may jump at their first point, which is then drawn alone.
    """

    x: str
    xlabel: str
    ylabel: str
    log: bool = False
    ylim: Sequence[float] | None = None
    against: str | None = None
    jump: bool = False


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A paper's statement, a measure of curves ``a`` and ``b``, and the range that bears it out.

    The range is given by ``least`` and ``most``, or is ``about`` give or take the share ``within``.

    Attributes:
        over_a: With ``over_b``, more curves, whose measure divides that of ``a`` and ``b``.
        unstated: In words, the settings that the paper leaves open and the measure depends on.
        cases: The claim at each combination of their values, by label. The figure shows the first.
    """

    says: str
    what: str
    measure: str
    a: str | Sequence[str]
    b: str | Sequence[str] = ()
    over_a: str | Sequence[str] = ()
    over_b: str | Sequence[str] = ()
    at: float | Sequence[float] = ()
    b_at: float | None = None
    least: float | None = None
    most: float | None = None
    about: float | None = None
    within: float = 0.25
    unstated: Sequence[str] = ()
    cases: Mapping[str, "Claim"] = field(default_factory=dict)

    @property
    def curves(self) -> dict[str, list[str]]:
        """``a``, ``b``, ``over_a`` and ``over_b`` as lists."""
        given = {key: getattr(self, key) for key in ("a", "b", "over_a", "over_b")}
        return {key: [one] if isinstance(one, str) else list(one) for key, one in given.items()}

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
        panels: The title of each panel, by the start of its curves' names: ``run/quantity`` or
            more.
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
        claims = [_claim(claim, data["ranges"], runs) for claim in entries["claims"]]
        cases = [case for claim in claims for case in claim.cases.values() or [claim]]
        curves = chain(entries["panels"], *(each for one in cases for each in one.curves.values()))
        used = {curve.partition("/")[0] for curve in curves}
        yield Figure(
            name=f"{paper}-{entries['number']}",
            title=entries["title"],
            panels=entries["panels"],
            claims=claims,
            runs={name: run for name, run in runs.items() if used & {name, run.adds_to}},
            quantities=quantities,
        )


def _claim(entries: dict[str, Any], ranges: Mapping[str, Any], runs: dict[str, Run]) -> Claim:
    """A claim with its cases. The runs that those need are added to ``runs``."""
    unstated = [ranges[name] for name in entries.get("unstated", ())]
    stated: dict[str, Any] = entries | {"unstated": ()}
    claim, cases = Claim(**stated), {}
    for chosen in product(*(one["cases"].items() for one in unstated)):
        words = {key: value for _, case in chosen for key, value in case.items()}
        changes = {label: case["settings"] for label, case in chosen if "settings" in case}
        curves: dict[str, Any] = {
            key: [_varied(name.format_map(words), changes, runs) for name in names]
            for key, names in claim.curves.items()
        }
        label = ", ".join(label for label, _ in chosen)
        points = {key: words[key] for key in ("at", "b_at") if key in words}
        cases[label] = replace(claim, **points, **curves)
    names = [one["name"] for one in unstated]
    return replace(claim, unstated=names, cases=cases) if unstated else claim


def _varied(curve: str, changes: Mapping[str, Any], runs: dict[str, Run]) -> str:
    """The same curve in a run with other settings."""
    name, _, rest = curve.partition("/")
    if changes:
        run, name = runs[name], ", ".join([name, *changes])
        settings = {key: value for one in changes.values() for key, value in one.items()}
        quick = max(run.quick * run.others // run.trials, 2)
        runs[name] = replace(
            run, name=name, trials=run.others, quick=quick, settings={**run.settings, **settings}
        )
    return f"{name}/{rest}"
