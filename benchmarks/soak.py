"""Try to make the toolbox lie: solve many hard problems, and judge each answer in NumPy.

    python benchmarks/soak.py --problems 50000 --jobs 2 --checkpoint soak-run
    python benchmarks/soak.py --replay 123456789

The exit status is 1 if any claim was false, or under 99.9% of the convex problems were proved.
"""

import argparse
import functools
import sys
import time

import numpy as np
from soaking.problems import SHARES
from soaking.trial import replay, trial
from soaking.verdicts import FAULTS, OUTCOMES

import cvxprecode as cpc

_PROVED = 0.999
_LISTED = 12


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument(
        "--checkpoint", help="a folder to resume from; empty it if the code changes"
    )
    parser.add_argument(
        "--designs", nargs="+", choices=SHARES, default=list(SHARES), metavar="NAME"
    )
    parser.add_argument(
        "--replay", nargs="+", type=int, metavar="NUMBER", help="show these problems"
    )
    given = parser.parse_args()
    if given.replay:
        reports = [replay(number) for number in given.replay]
        print(*(text for text, _ in reports), sep="\n\n")
        return int(any(faults for _, faults in reports))
    began = time.perf_counter()
    results = cpc.monte_carlo(
        functools.partial(trial, designs=tuple(given.designs)),
        given.problems,
        rng=given.seed,
        jobs=given.jobs,
        checkpoint=given.checkpoint,
    )
    holds = summarise(results)
    print(f"The run took {time.perf_counter() - began:.0f} s.")
    return int(not holds)


def summarise(results) -> bool:
    """Print the table, and say whether the toolbox met both targets."""
    faulty, counted = results["faults"].any(axis=1), results["counted"]
    outcome = np.array(OUTCOMES)[results["outcome"]]
    proved = np.isin(outcome, ["optimal", "infeasible"])
    print(f"| Design | Problems | {' | '.join(OUTCOMES)} | False claims | Convex | Proved | ms |")
    print("|---" * (len(OUTCOMES) + 6) + "|")
    groups = {name: results["design"] == index for index, name in enumerate(SHARES)}
    for name, rows in (groups | {"All": np.ones_like(faulty)}).items():
        if rows.any():
            counts = [np.sum(rows & (outcome == one)) for one in OUTCOMES]
            share = f"{proved[rows & counted].mean():.2%}" if any(rows & counted) else ""
            cells = [name, rows.sum(), *counts, faulty[rows].sum(), np.sum(rows & counted), share]
            print(
                "|", *(f"{cell} |" for cell in cells), f"{1e3 * results['cpu'][rows].mean():.0f} |"
            )
    confirmed = results["confirmed"][outcome == "optimal"]
    print("\nConvex: those that are convex and solved at default options.")
    print(f"The judge came within 1e-5 of {confirmed.sum()} of the {len(confirmed)} optima.")
    lists = {f"False {kind}": results["faults"][:, k] for k, kind in enumerate(FAULTS)}
    for title, rows in (lists | {"Convex, but not proved": counted & ~proved}).items():
        if rows.any():
            print(f"{title} ({rows.sum()}): --replay", *results["number"][rows][:_LISTED])
    return not faulty.any() and np.sum(proved & counted) >= _PROVED * counted.sum()


if __name__ == "__main__":
    sys.exit(main())
