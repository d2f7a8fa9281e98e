"""Block diagonalisation against the paper's own method, and water-filling against pyphysim.

The peer is optional: ``pip install --no-deps pyphysim`` and ``pip install numba configobj``.
"""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import best_time, peak_bytes, report

import cvxprecode as cpc

# The paper's method, one SVD per user, is the reference that the tests compare with.
PAPER = runpy.run_path(
    str(Path(__file__).resolve().parents[1] / "tests/designs/block" / "reference.py")
)


def against_the_paper() -> None:
    channel = cpc.exponential_channel(rx=6, tx=16, rng=0)
    for design, target in ((cpc.EBD, 30), (cpc.TRBD, 1), (cpc.JPBD, 1)):
        results = {}

        def ours(design=design, results=results):
            results["ours"] = design(channel, block=100).closed_form().objective

        def theirs(design=design, results=results):
            results["paper"] = PAPER[design.__name__.lower()](channel, 100)[1]

        times = best_time(ours), best_time(theirs, repeats=2)
        np.testing.assert_allclose(results["ours"], results["paper"], rtol=1e-9)
        report(
            f"{design.__name__}, K = 6, M = 16, B = 100, against one SVD per user", *times, target
        )


def water_filling() -> None:
    try:
        from pyphysim.comm.waterfilling import doWF
    except ImportError:
        print("pyphysim is not installed, so water-filling is skipped.", file=sys.stderr)
        return
    gains = np.random.default_rng(0).exponential(size=4096)
    for label, power in (("0 dB", 4096.0), ("-10 dB", 409.6)):

        def ours(power=power):
            return cpc.SumRate(gains, power=power).closed_form().powers

        def theirs(power=power):
            return doWF(gains, power)[0]

        np.testing.assert_allclose(ours(), theirs(), atol=1e-9)
        times = best_time(ours, repeats=50), best_time(theirs)
        report(f"Water-filling, 4,096 channels at {label} each, against doWF", *times, 100)


def one_block(block: int) -> None:
    """Print the time and the peak memory of this process, which solves nothing else."""
    problem = cpc.EBD(cpc.exponential_channel(rx=4, tx=8, rng=0), block=block)
    seconds = best_time(problem.closed_form, repeats=3)
    print(seconds, peak_bytes())


def growth() -> list[str]:
    rows = ["| EBD, K = 4, M = 8: B | time | grows as B to the | peak memory |", "|---" * 4 + "|"]
    previous = None
    for block in (125, 250, 500, 1000):
        output = subprocess.check_output([sys.executable, __file__, str(block)])
        seconds, peak = map(float, output.split())
        exponent = f"{np.log2(seconds / previous):.1f}" if previous else ""
        verdict = "" if block < 1000 else f" (target 3 GB: {'met' if peak < 3e9 else 'MISSED'})"
        rows.append(f"| {block:,} | {seconds:.3g} s | {exponent} | {peak / 1e9:.2f} GB{verdict} |")
        previous = seconds
    return rows


if __name__ == "__main__":
    if len(sys.argv) > 1:
        one_block(int(sys.argv[1]))
    else:
        table = growth()  # first, since a child process starts with its parent's peak memory
        against_the_paper()
        water_filling()
        print("", *table, sep="\n")
