"""Keep BLAS on one thread while small matrices are worked on.

NumPy and SciPy each ship a BLAS with its own pool of spinning threads. Code that alternates between
them on small matrices can run a hundred times slower than on one thread.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_holders: list[Any] = []


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limit is process-wide, so the first caller in sets it and the last out lifts it."""
    with _LOCK:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
