"""Limits on memory and file size, checked before anything is allocated."""

import os
import sys
from contextlib import suppress

from .errors import InputError

MEMORY = "CVXPRECODE_MAX_MEMORY_GB"
FILE = "CVXPRECODE_MAX_FILE_GB"
_DEFAULT_GB = {MEMORY: 8.0, FILE: 2.0}


def check_memory(needed: float, what: str, remedy: str = "") -> None:
    """Refuse a job, described by ``what``, whose estimate in bytes exceeds the memory limit."""
    if needed > (cap := _process_cap()):
        limit = f"this process may use only {format_bytes(cap)}"
        how = f"Lift its cap (ulimit -v) or use a larger machine, and raise {MEMORY} to match."
    elif needed > (cap := _setting(MEMORY)):
        limit = f"the limit is {format_bytes(cap)}"
        how = f"To raise the limit, set the environment variable {MEMORY}."
    else:
        return
    estimate = f"{what} would need about {format_bytes(needed)} of memory, and {limit}."
    raise InputError(" ".join(filter(None, (estimate, remedy, how))))


def check_file_size(size: float, what: str) -> None:
    """Refuse a file, named by ``what``, of more bytes than the file limit."""
    if size > (cap := _setting(FILE)):
        raise InputError(
            f"{what} is {format_bytes(size)}, and the limit is {format_bytes(cap)}. Save the part "
            f"that you need, or raise the limit with the environment variable {FILE}."
        )


def format_bytes(size: float) -> str:
    """A size for people, such as ``1.5 GB``."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _setting(name: str) -> float:
    text = os.environ.get(name)
    if not text:
        return _DEFAULT_GB[name] * 1e9
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"{name} is {text!r}. Set it to a positive number of gigabytes, such as 16.")


def _process_cap() -> float:
    if sys.platform == "win32":
        return float("inf")
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return physical if cap == resource.RLIM_INFINITY else min(cap, physical)
