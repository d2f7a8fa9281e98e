"""What ``falsify`` finds: in wrong formulas, in the papers' printed ones, and in our own.

    python benchmarks/falsify.py wrong
    python benchmarks/falsify.py own --trials 2000 --jobs 2

The exit status is 1 if a wrong formula escapes, or a closed form of the toolbox fails.
"""

import argparse
import sys
import time

import joblib
import numpy as np
from wrong_formulas import COMPLEX, MISTAKES, PRINTED, TAPS

import cvxprecode as cpc

PLAIN = [
    cpc.Bezout(TAPS),
    cpc.SRA(TAPS, error_std=0.1),
    cpc.SRA(TAPS, error_std=0.1, tap_correlation=0.5j, tx_correlation=0.3),
    cpc.WCRA(TAPS, radius=0.5),
    cpc.TRBD(TAPS, block=2),
    cpc.EBD(TAPS, block=2),
    cpc.JPBD(TAPS, block=2),
    cpc.SumRate([1, 3], isi=[0.1, 0.2], weights=[1, 2]),
    cpc.LinearMMSE(COMPLEX, streams=2, noise=np.eye(2), symbols=np.eye(2)),
    cpc.WidelyLinearMMSE(COMPLEX, streams=2, noise_pseudo=0.3, symbol_pseudo=0.5),
    cpc.PartialResponse(TAPS, noise=0.1, target="identity", error_std=0.1),
    cpc.Wideband(TAPS, fft_size=4),
    cpc.Capacity(COMPLEX),
    cpc.BlockDiagonalization(COMPLEX, user_antennas=1, weights=[1, 2]),
    cpc.MinPower(COMPLEX, sinr=[1, 2]),
    cpc.MaxMinSINR(COMPLEX, noise=[1, 2]),
    cpc.BroadcastCapacity(COMPLEX, weights=[1, 2]),
]
"""The designs whose closed forms claim to be optimal. The others have none, or a local one."""
POWER_LIMITS = cpc.PerAntennaPower([1] * 4), cpc.InterferenceLimit(COMPLEX[0, :1], 1)
RATE_LIMITS = cpc.PerUserPower([1, 1]), cpc.MinRate([0.1, 0.1])


def limited(problem):
    """The problem under added limits, which most closed forms cover too."""
    return problem.subject_to(RATE_LIMITS if isinstance(problem, cpc.SumRate) else POWER_LIMITS)


class CalledOptimal:
    """The closed form where it claims to be optimal. Elsewhere there is nothing to refute."""

    unclaimed = 0

    def __call__(self, problem):
        found = problem.closed_form()
        self.unclaimed += found.status != "optimal"
        return found if found.status == "optimal" else problem.solve()


def search(name, problem, formula, keep, trials, seed):
    began = time.process_time()
    found = problem.falsify(formula, trials=trials, keep=keep, rng=seed)
    skipped = found.skipped + getattr(formula, "unclaimed", 0)
    return name, found, skipped, time.process_time() - began


def has_closed_form(problem):
    try:
        problem.closed_form()
    except cpc.NoClosedFormError:
        return False
    except cpc.InfeasibleError:
        pass
    return True


def searches(which):
    """Each search's name, problem, formula and what it keeps."""
    if which == "wrong":
        for one in (*MISTAKES, *PRINTED):
            name = f"{type(one.problem).__name__}: {one.name.replace('_', ' ')}"
            yield name, one.problem, one.formula, one.keep
        return
    for problem in filter(has_closed_form, [*PLAIN, *map(limited, PLAIN)]):
        name = type(problem).__name__ + " under limits" * bool(problem.constraints)
        flat = ("taps", "fft_size") if isinstance(problem, cpc.Capacity) else ()
        yield name, problem, CalledOptimal(), flat


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", nargs="?", choices=("wrong", "own"), default="wrong")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the searches' names")
    parser.add_argument("--show", action="store_true", help="print every search's report")
    given = parser.parse_args()
    results = joblib.Parallel(given.jobs, return_as="generator")(
        joblib.delayed(search)(*one, given.trials, given.seed)
        for one in searches(given.which)
        if any(part in one[0] for part in given.only)
    )
    print("| Formula | Problems drawn | Not judged | Failed | CPU time |\n|---|---|---|---|---|")
    surprises = []
    for name, found, skipped, seconds in results:
        cells = name, found.tried, skipped, found.failed, f"{seconds:.1f} s"
        print("|", *(f"{cell} |" for cell in cells), flush=True)
        if bool(found) != (given.which == "wrong"):
            surprises.append(found)
        if found in surprises[-1:] or given.show:
            print(f"\n{found}\n", file=sys.stderr, flush=True)
    return int(bool(surprises))


if __name__ == "__main__":
    sys.exit(main())
