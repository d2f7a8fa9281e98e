"""The line that a command prints for each file, to say how it was read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_readings: ContextVar[list[str]] = ContextVar("readings")


@contextmanager
def collect_readings() -> Iterator[list[str]]:
    """A list that gains a line for each file that is read inside the block."""
    lines: list[str] = []
    token = _readings.set(lines)
    try:
        yield lines
    finally:
        _readings.reset(token)


def record_reading(path: str | os.PathLike[str], how: str) -> None:
    """Keep the line that says how a file was read, once, for the end of the command."""
    lines = _readings.get([])
    if (line := f"Read {os.path.basename(path)}: {how}.") not in lines:
        lines.append(line)
