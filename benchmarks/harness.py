"""Timing and reporting shared by the benchmark scripts."""

import sys
import time
from collections.abc import Callable


def best_time(job: Callable[[], object], *, repeats: int = 5, budget: float = 10.0) -> float:
    """The fastest of a few runs in seconds, stopping early once ``budget`` seconds are spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    import resource  # not on Windows, where the scripts that only time things still run

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def report(name: str, ours: float, baseline: float, target: float | None = None) -> None:
    """Print a Markdown row. ``target`` is the least that baseline / ours should be."""
    speedup = baseline / ours
    ratio = f"{speedup:,.0f}×" if speedup >= 100 else f"{speedup:.2g}×"
    aim = "" if target is None else f"{target:,g}×, {'met' if speedup >= target else 'missed'}"
    print(f"| {name} | {_duration(ours)} | {_duration(baseline)} | {ratio} | {aim} |", flush=True)


def _duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"
