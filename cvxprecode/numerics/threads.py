"""Keep BLAS on one thread while small matrices are worked on, and every library in a worker.

NumPy and SciPy each ship a BLAS with its own pool of spinning threads. Code that alternates between
them on small matrices can run a hundred times slower than on one thread.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_holders: list[Any] = []
_in_worker = ContextVar("in_worker", default=False)


class _Pools(NamedTuple):
    """The loaded thread pools, by whom a limit on them affects."""

    shared_blas: ThreadpoolController  # every thread of the process
    own_blas: ThreadpoolController  # the calling thread
    openmp: ThreadpoolController
    empty: ThreadpoolController


@contextmanager
def single_threaded() -> Iterator[None]:
    """BLAS on one thread. Calls may nest, and may overlap in several threads."""
    pools = _pools(len(sys.modules))
    blas = pools.shared_blas.lib_controllers + pools.own_blas.lib_controllers
    with _LOCK:  # one thread by the user's own setting, which no caller of ours will lift
        already = not _holders and all(pool.get_num_threads() == 1 for pool in blas)
    if already:
        yield  # setting and lifting a limit would take a tenth of a small closed form's time
        return
    own = pools.own_blas.limit(limits=1) if len(pools.own_blas) else nullcontext()
    with own, _shared_limit(pools):
        yield


@contextmanager
def as_worker() -> Iterator[None]:
    """BLAS, OpenMP and the conic solver on one thread each, since other workers need the cores."""
    token = _in_worker.set(True)
    try:
        with _pools(len(sys.modules)).openmp.limit(limits=1), single_threaded():
            yield
    finally:
        _in_worker.reset(token)


def solver_threads() -> int:
    """Clarabel's ``max_threads``: 1 in a worker, and otherwise 0, which lets it choose."""
    return int(_in_worker.get())


@contextmanager
def _shared_limit(pools: _Pools) -> Iterator[None]:
    """The first caller in sets the limit and the last one out lifts it.

    threadpoolctl ignores all threads but the one that last set a limit on OpenBLAS, until that one
    leaves a ``with`` block. The last caller out may be another thread, so both steps end in one.
    """
    with _LOCK:
        if _holders:
            _holders.append(_holders[0])
        else:
            _holders.append(pools.shared_blas.limit(limits=1))
            with pools.empty.limit():
                pass
    try:
        yield
    finally:
        with _LOCK:
            limiter = _holders.pop()
            if not _holders:
                with limiter:
                    pass


@functools.lru_cache(maxsize=1)
def _pools(modules: int) -> _Pools:
    """Finding the pools takes milliseconds, and there are new ones only after an import."""
    every = ThreadpoolController()
    blas = every.select(user_api="blas")
    own = [
        pool["filepath"]
        for pool in blas.info()
        if pool["internal_api"] == "mkl"
        or (pool["internal_api"], pool.get("threading_layer")) == ("openblas", "openmp")
    ]
    shared = [pool["filepath"] for pool in blas.info() if pool["filepath"] not in own]
    return _Pools(
        blas.select(filepath=shared),
        blas.select(filepath=own),
        every.select(user_api="openmp"),
        every.select(filepath=[]),
    )
