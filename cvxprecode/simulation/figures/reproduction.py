"""Run the figures' trials, and write the pictures, their data and the table of claims."""

import csv
import dataclasses
import importlib
import io
import os
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...errors import DesignWarning
from ...files.atomic import replacing
from ..checkpoints import make_folder
from ..monte_carlo import Experiment, Samples, conduct
from ..workers import worker_count
from . import drawing
from .catalogue import Figure, Run
from .claims import Finding, judge
from .curves import Curves


def reproduce_figures(
    chosen: Sequence[Figure],
    output: str | os.PathLike[str],
    *,
    quick: bool = False,
    trials: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Finding]:
    """Write each figure as soon as its runs finish, and then the claims of them all.

    A run's numbers depend on its name and the seed, not on which other figures are drawn.
    """
    jobs, folder = worker_count(jobs, scheduler), make_folder(output)
    waiting = {figure.name: _sized(figure, quick, trials) for figure in chosen}
    needed = {_name(run): run for figure in waiting.values() for run in figure.runs.values()}
    # A small batch marks slow trials. They go first, so that no worker is left alone with one.
    names = sorted(needed, key=lambda name: needed[name].batch)
    experiments = [_experiment(needed[name], seed) for name in names]

    samples: dict[str, Samples] = {}
    findings: dict[str, list[Finding]] = {name: [] for name in waiting}
    with closing(conduct(experiments, jobs, scheduler, folder / "checkpoints", True)) as finished:
        for index, result in finished:
            samples[names[index]] = result
            for figure in list(waiting.values()):
                if all(_name(run) in samples for run in figure.runs.values()):
                    own = {name: samples[_name(run)] for name, run in figure.runs.items()}
                    findings[figure.name] = _publish(Curves(waiting.pop(figure.name), own), folder)

    everything = [finding for found in findings.values() for finding in found]
    _write(folder / "claims.csv", _csv(map(_flat, everything)))
    _write(folder / "claims.md", _markdown(everything).encode())
    return everything


def _name(run: Run) -> str:
    return f"{run.paper}/{run.name}"


def _sized(figure: Figure, quick: bool, trials: int | None) -> Figure:
    """A figure whose runs have the draws and settings that were asked for."""
    runs = {}
    for name, run in figure.runs.items():
        count = trials or (run.quick if quick else run.trials)
        if trials and run.adds_to:  # a correction stays as small a share of its run
            count = max(round(trials * run.trials / figure.runs[run.adds_to].trials), 2)
        settings = {**run.settings, **(run.quick_settings if quick else {})}
        runs[name] = dataclasses.replace(run, trials=count, settings=settings)
    return dataclasses.replace(figure, runs=runs)


def _experiment(run: Run, seed: int) -> Experiment:
    module = importlib.import_module(f".{run.paper.replace('-', '_')}", __package__)
    trial = partial(_quietly, getattr(module, run.trial), dict(run.settings))
    return Experiment(trial, run.trials, run.batch, [seed, zlib.crc32(_name(run).encode())])


def _quietly(
    trial: Callable[..., Samples], settings: dict[str, Any], rng: np.random.Generator, count: int
) -> Samples:
    # Advice to pose a problem differently is no use here: the settings are the papers'.
    with warnings.catch_warnings(action="ignore", category=DesignWarning):
        return trial(rng, count, SimpleNamespace(**settings))


def _publish(curves: Curves, folder: Path) -> list[Finding]:
    _write(folder / f"{curves.figure.name}.png", drawing.picture(curves))
    _write(folder / f"{curves.figure.name}.csv", _csv(drawing.rows(curves)))
    return [judge(curves, claim) for claim in curves.figure.claims]


def _flat(finding: Finding) -> dict[str, Any]:
    """A finding as one row: the labels of the cases that hold, and no list of all cases."""
    record = finding.record()
    del record["cases"]
    return record | {"holds_at": "; ".join(record["holds_at"])}


def _csv(records: Iterable[Mapping[str, Any]]) -> bytes:
    rows, text = list(records), io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def _markdown(findings: Iterable[Finding]) -> str:
    head: tuple[str, ...]
    head = ("Figure", "The paper says", "Measure", "Measured (95% interval)", "Needs", "Verdict")
    head = (*head, "Unstated settings")
    rows = (head, ("---",) * len(head), *(finding.cells() for finding in findings))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
