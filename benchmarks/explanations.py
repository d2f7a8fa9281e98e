"""Check ``explain()`` on the soak run's hard problems, for each design.

    python benchmarks/explanations.py --problems 25

The loss is recomputed by the soak run's judge. The exit status is 1 if the parts miss it by more
than 1e-6 of the objective, or one of them is negative.
"""

import argparse
import functools
import sys
import warnings

import numpy as np
from soaking.problems import SHARES, draw
from soaking.verdicts import as_candidate, unknowns
from soaking.witness import Search

import cvxprecode as cpc
from cvxprecode.core.verification import compare

_TOLERANCE = 1e-6


def feasible_candidate(case, best, rng):
    """A verdict on a feasible design that is not optimal, and its loss by the judge."""
    made, point = case.define(best), unknowns(best)
    search = Search(made, max(made.budget**0.5, np.linalg.norm(point)))
    centre = search.coordinates(point)
    step = rng.standard_normal(len(centre)) * np.linalg.norm(centre) / max(len(centre), 1) ** 0.5
    for reach in (rng.choice([0, 0.03, 0.3]), 0.003, 0):
        for factor in rng.permutation([0.5, 0.95, 1.05, 2]):
            moved = factor * centre + reach * step
            for _ in range(3):  # back on to curved equations, such as orthonormal columns
                moved = search.polished(moved)
            if (other := search.witness(moved)) is not None:
                verdict = compare(case.problem.evaluate(as_candidate(best, other)), best)
                if verdict.violation <= _TOLERANCE and 1e-4 < verdict.gap < np.inf:
                    own = case.define(verdict.candidate)  # it may have another encoding order
                    return verdict, own.cost(other) - made.sense * best.objective
    return None


def explained(rng, design):
    """The figures of one explanation, on the first problem that has a proved optimum."""
    found = None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        while found is None:
            case = draw(rng, design)
            try:
                best = case.problem.solve(time_limit=2)
            except (cpc.InfeasibleError, cpc.SolverError):
                continue
            found = feasible_candidate(case, best, rng) if best.status == "optimal" else None
        verdict, loss = found
        split = verdict.explain()
    parts = [split.stationarity, *split.slackness.values()]
    size = max(abs(best.objective), abs(verdict.candidate.objective), case.problem._gap_floor)
    return {
        "error": abs(sum(parts) - loss) / size,
        "negative": min(parts) < 0,
        "scaled": "scaled to add up" in str(split),
        "unknown": "slack not known" in str(split),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=15, help="for each design")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument(
        "--designs", nargs="+", choices=SHARES, default=list(SHARES), metavar="NAME"
    )
    given, holds = parser.parse_args(), True
    print("| Design | Largest error of the sum | A negative part | Scaled | A slack not known |")
    print("|---" * 5 + "|")
    for design in given.designs:
        trial = functools.partial(explained, design=design)
        found = cpc.monte_carlo(trial, given.problems, rng=given.seed, jobs=given.jobs)
        counts = [found[name].sum() for name in ("negative", "scaled", "unknown")]
        print(f"| {design} | {found['error'].max():.0e} |", *(f"{n} |" for n in counts), flush=True)
        holds &= found["error"].max() <= _TOLERANCE and not found["negative"].any()
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
