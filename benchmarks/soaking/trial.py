"""One problem of the soak run. Its number alone decides it, so that it can be replayed."""

import sys
import time

import numpy as np

from .problems import SHARES, draw
from .verdicts import FAULTS, OUTCOMES, examine

_NAMES = list(SHARES)
_PLACES = 100  # the last two digits of a problem's number are its design


def trial(rng, designs=tuple(SHARES)):
    """The figures of a random problem, for ``monte_carlo``."""
    shares = np.array([SHARES[name] for name in designs])
    design = _NAMES.index(rng.choice(designs, p=shares / shares.sum()))
    number, began = int(rng.integers(10**12)) * _PLACES + design, time.process_time()
    case, findings = run(number)
    kinds = {kind for kind, _ in findings.faults}
    for kind, sentence in findings.faults:  # what depends on a time limit may not replay
        print(f"Problem {number}: FALSE {kind} in {sentence}", file=sys.stderr, flush=True)
    return {
        "number": number,
        "design": design,
        "counted": case.counted,
        "outcome": OUTCOMES.index(findings.outcome),
        "confirmed": findings.confirmed,
        "faults": [kind in kinds for kind in FAULTS],
        "cpu": time.process_time() - began,
    }


def run(number):
    rng = np.random.default_rng(number)
    try:
        case = draw(rng, _NAMES[number % _PLACES])
        return case, examine(case, rng)
    except Exception as error:
        error.add_note(f"The soak run itself failed, on problem {number}.")
        raise


def replay(number):
    """A program that builds and solves a problem, with the findings as comments, and its faults."""
    case, findings = run(number)
    options = ", ".join(f"{key}={value!r}" for key, value in case.options.items())
    lines = [
        f"# Problem {number}, which is {'convex' if case.convex else 'not known to be convex'}",
        "import cvxpy as cp",
        case.source,
        f"case.solve({options})  # {findings.outcome}: {findings.remark}",
        *(f"# FALSE {kind} in {sentence}" for kind, sentence in findings.faults),
    ]
    return "\n".join(lines), findings.faults
