"""Where tasks run: in this process, in joblib's processes, or on a Dask cluster."""

import os
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from pickle import PicklingError
from typing import Any

import cloudpickle
import joblib

from .. import checks
from ..errors import Error, InputError
from ..numerics.threads import as_worker

Task = Callable[[], Any]
Results = Generator[tuple[int, Any], None, None]

_PATIENCE = 10  # seconds to wait for a scheduler, and then for its first worker
_RESUME = "Run it again: what a checkpoint holds is not repeated."
_UNPICKLABLE = (
    "The trial cannot be sent to a worker, since something that it uses does not pickle. "
    "Create that inside the trial, or {}."
)


def worker_count(jobs: Any, scheduler: Any) -> int:
    """The checked number of local processes; -1 stands for one per core."""
    if (count := checks.integer(jobs, "jobs", minimum=-1)) == 0:
        raise InputError("jobs is 0. Give a number of workers, or -1 for one per core.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}. Give its address, as tcp://HOST:PORT.")
    if scheduler is not None and count != 1:
        raise InputError("Give jobs or scheduler, not both: a cluster has its own workers.")
    return joblib.cpu_count() if count == -1 else count


def complete(tasks: Sequence[Task], jobs: int, scheduler: str | None) -> Results:
    """Each task's index and result, as they finish."""
    if not tasks:
        return
    if scheduler is not None:
        yield from _on_cluster(tasks, scheduler)
    elif min(jobs, len(tasks)) == 1:
        yield from map(_perform, range(len(tasks)), tasks)
    else:
        yield from _on_processes(tasks, min(jobs, len(tasks)))


def _perform(index: int, task: Task) -> tuple[int, Any]:
    # Even a lone worker keeps to one thread: BLAS rounds differently on several.
    with as_worker():
        return index, task()


def _perform_away(caller: int, index: int, task: Task) -> tuple[int, Any]:
    # This also reaches a trial that calls cvxpy itself. Clarabel reads it once for a process.
    if os.getpid() != caller:  # a worker may be a thread of the user's own process
        os.environ["RAYON_NUM_THREADS"] = "1"
    return _perform(index, task)


def _on_processes(tasks: Sequence[Task], jobs: int) -> Results:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
    results = pool(joblib.delayed(_perform_away)(os.getpid(), *entry) for entry in enumerate(tasks))
    try:
        for result in results:  # noqa: UP028  (it is closed below, with its warning silenced)
            yield result
    except PicklingError as error:
        raise InputError(_UNPICKLABLE.format("use jobs=1")) from error
    except BrokenExecutor as error:
        raise Error(f"A worker died, perhaps for lack of memory. {_RESUME}") from error
    finally:
        with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled is no news
            results.close()


def _on_cluster(tasks: Sequence[Task], address: str) -> Results:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        cloudpickle.dumps(tasks[0])  # the tasks differ only in their seeds
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise InputError(_UNPICKLABLE.format(f"leave out scheduler ({error})")) from error
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Start one with "
            "'dask scheduler', and give its address as tcp://HOST:PORT."
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address!r} has no workers. Start some with 'dask worker'."
            ) from None
        # The scheduler gives the tasks of a lost worker to the others.
        futures = [
            client.submit(_perform_away, os.getpid(), *entry, pure=False)
            for entry in enumerate(tasks)
        ]
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()
            future.release()
    except (distributed.KilledWorker, CancelledError) as error:
        raise Error(f"The cluster at {address!r} lost a task for good. {_RESUME}") from error
    finally:
        client.close()
