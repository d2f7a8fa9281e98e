"""Run a random trial many times: in parallel, reproducibly, and so that it can resume."""

import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from .. import checks
from ..checks import Array, Seed
from ..core.text import Report, describe
from ..errors import InputError
from ..limits import check_memory
from . import workers
from .checkpoints import Checkpoint
from .intervals import Estimate, check_confidence, jackknife

Samples = dict[str, Array]

_CHUNKS = 200  # of single trials: enough to share out and to lose little, yet cheap to dispatch


class Trials(Report, Mapping[str, Array]):
    """What each trial returned, by name, as arrays with the trials on the first axis.

    A trial that returns one number or array has it under ``"value"``.
    """

    def __init__(self, samples: Samples) -> None:
        self._samples = samples

    def __getitem__(self, name: str) -> Array:
        return self._samples[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._samples)

    def __len__(self) -> int:
        return len(self._samples)

    def mean(self, name: str = "value", *, confidence: float = 0.95) -> Estimate:
        """The mean over the trials, with Student's confidence interval."""
        if name not in self:
            raise InputError(f"The trials returned no {name!r}. {checks.suggest(name, self)}")
        return jackknife(self[name], check_confidence(confidence))

    def _report(self) -> tuple[str, Sequence[Sequence[str]], Sequence[str]]:
        rows = [
            (name, str(self.mean(name)) if values.ndim == 1 else describe(values.mean(axis=0)))
            for name, values in self.items()
        ]
        return f"Means of {len(next(iter(self.values())))} trials (95% intervals)", rows, ()


def monte_carlo(
    trial: Callable[..., Any],
    trials: int,
    *,
    batch: int | None = None,
    rng: Seed = None,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Trials:
    """Call ``trial`` on independent random generators, and collect what it returns.

    The same seed gives the same numbers for any workers, and after any interruption. Each worker
    runs BLAS on one thread.

    Args:
        trial: ``trial(rng)`` returns a number, an array or a dict of them. It must take all its
            randomness from ``rng``.
        trials: How many.
        batch: Call ``trial(rng, count)`` for up to this many trials at once. Each array that it
            returns then has ``count`` rows. The numbers depend on ``batch``.
        rng: A seed or a ``Generator``.
        jobs: Worker processes; -1 is one per core.
        scheduler: The address of a Dask scheduler to run on instead.
        checkpoint: A folder that keeps finished work, which a later call with the same trial and
            seed takes up. The trial is known by its code and the values that it reads, but not by
            files or by the code of other modules: empty the folder when those change.
        progress: Show a bar on standard error, if that is a terminal or a notebook.

    Returns:
        A mapping from names to arrays ``(trials, ...)``, whose ``mean(name)`` has an interval.

    >>> result = monte_carlo(lambda rng: rng.random() < 0.25, 1000, rng=0)
    >>> result["value"].shape, result.mean().low < 0.25 < result.mean().high
    ((1000,), True)
    """
    if not callable(trial):
        raise InputError(f"trial is a {type(trial).__name__}. Give a function of a Generator.")
    if checkpoint is not None and rng is None:
        raise InputError("A run without a seed cannot resume. With checkpoint, give rng=0, say.")
    experiment = Experiment(
        trial,
        checks.count(trials, "trials"),
        None if batch is None else checks.count(batch, "batch"),
        checks.generator(rng).integers(2**32, size=4).tolist(),
    )
    return Trials(dict(conduct([experiment], jobs, scheduler, checkpoint, progress))[0])


@dataclass(frozen=True)
class Experiment:
    """A trial and its draws. The generator of a call depends only on the seed and its index."""

    trial: Callable[..., Any]
    trials: int
    batch: int | None
    seed: Sequence[int]

    def chunks(self) -> list[range]:
        """The trials that make one task and one saved file."""
        size = self.batch or -(-self.trials // _CHUNKS)
        check_memory(8.0 * self.trials + 1e3 * self.trials / size, f"{self.trials} trials")
        return [range(k, min(k + size, self.trials)) for k in range(0, self.trials, size)]

    def run(self, chunk: range) -> Samples:
        """The results of a chunk."""
        if self.batch is None:
            each = [_arrays(self.trial(self._generator(index))) for index in chunk]
            return _join([{name: value[None] for name, value in one.items()} for one in each])
        arrays = _arrays(self.trial(self._generator(chunk.start), len(chunk)))
        for name, value in arrays.items():
            if value.shape[:1] != (len(chunk),):
                raise InputError(
                    f"For a batch of {len(chunk)}, the trial returned {name!r} of shape "
                    f"{value.shape}. Return one row per trial, or leave batch out."
                )
        return arrays

    def _generator(self, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))


def conduct(
    experiments: Sequence[Experiment],
    jobs: int,
    scheduler: str | None,
    folder: str | os.PathLike[str] | None,
    progress: bool,
) -> Generator[tuple[int, Samples], None, None]:
    """Each experiment's index and samples as it finishes. They all share one pool of workers."""
    jobs = workers.worker_count(jobs, scheduler)
    stores = [
        None if folder is None else Checkpoint(folder, one.trial, one.batch, one.seed)
        for one in experiments
    ]
    parts: list[dict[range, Any]] = [
        {chunk: store.load(chunk) if store else None for chunk in one.chunks()}
        for one, store in zip(experiments, stores, strict=True)
    ]
    todo = [(k, chunk) for k, done in enumerate(parts) for chunk in done if done[chunk] is None]
    missing = np.bincount([k for k, _ in todo], minlength=len(parts))
    for k in np.flatnonzero(missing == 0).tolist():
        yield k, _join(list(parts[k].values()))

    tasks = [partial(experiments[k].run, chunk) for k, chunk in todo]
    with _bar(progress) as bar, closing(workers.complete(tasks, jobs, scheduler)) as results:
        total = sum(map(len, parts))
        line = bar.add_task("Monte Carlo", total=total, completed=total - len(todo))
        for index, arrays in results:
            k, chunk = todo[index]
            if store := stores[k]:
                store.save(chunk, arrays)
            if index == 0:
                size = sum(value.nbytes for value in arrays.values()) / len(chunk)
                check_memory(2 * size * experiments[k].trials, "The results of all the trials")
            parts[k][chunk] = arrays
            missing[k] -= 1
            bar.advance(line)
            if not missing[k]:
                yield k, _join(list(parts[k].values()))


def _bar(wanted: bool) -> Progress:
    console = Console(stderr=True)
    shown = wanted and (console.is_terminal or console.is_jupyter)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not shown
    )


def _arrays(result: Any) -> Samples:
    named = result if isinstance(result, Mapping) and result else {"value": result}
    arrays = {}
    for name, value in named.items():
        try:
            array = np.asarray(None if isinstance(value, Estimate) else value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biufc" or not isinstance(name, str):
            raise InputError(
                f"The trial returned a {type(value).__name__} as {name!r}. Return numbers or "
                "arrays, alone or in a dict with names as keys; of an estimate, return its value."
            )
        arrays[name] = array.copy()  # a trial may use its buffer again
    return arrays


def _join(parts: Sequence[Samples]) -> Samples:
    first, *others = ({name: value.shape[1:] for name, value in one.items()} for one in parts)
    if other := next((shapes for shapes in others if shapes != first), None):
        raise InputError(
            f"One trial returned the shapes {first} and another {other}. Return the same names "
            "and shapes each time."
        )
    return {name: np.concatenate([one[name] for one in parts]) for name in first}
