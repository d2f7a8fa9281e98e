"""The problems of the soak run. ``falsify``'s generator varies one template of each design."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

import cvxprecode as cpc
from cvxprecode.core.counterexamples import rebuilding
from cvxprecode.core.counterexamples.cases import Family
from cvxprecode.core.counterexamples.variations import Variations

from . import extras
from .definitions import define
from .limits import add_rule, as_functions
from .templates import LIFTED, SEARCHED, constraints, template

# How often each design is drawn: less where a solve takes longer.
SHARES = {
    **dict.fromkeys(("SRA", "WCRA", "TRBD", "EBD"), 13),
    **dict.fromkeys(("Bezout", "SumRate", "Capacity", "MinPower", "PartialResponse", "Ridge"), 5),
    **dict.fromkeys(("LinearMMSE", "WidelyLinearMMSE", "BlockDiagonalization"), 3),
    **dict.fromkeys(("StructuredWCRA", "JPBD", "MaxMinSINR", "Wideband", "BroadcastCapacity"), 1.3),
    **dict.fromkeys(("WeightedSumRate", "Multicast", "RobustMinPower"), 0.8),
}
_NOT_CONVEX = ("MinSINR", "MinReceivedPower", "ConstantModulus")
_PATIENCE = 0.3  # seconds
_LOOSE = [
    *({"max_iter": count} for count in (1, 2, 3, 5, 7, 10)),
    *(
        {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
        for tol in (1e-1, 1e-2, 1e-4, 1e-6)
    ),
    *({"solver": "SCS", "eps_abs": tol, "eps_rel": tol, "max_iters": 500} for tol in (1e-2, 1e-4)),
    {"solver": "SCS", "max_iters": 25},
]


@dataclass
class Case:
    """One problem, with the text that builds it and what the judge needs to define it.

    Attributes:
        named: The same problem with named constraints only.
        changes: Functions that add to a definition what no named constraint can say.
    """

    named: cpc.Problem
    problem: cpc.Problem
    source: str
    convex: bool
    options: dict
    changes: list = field(default_factory=list)

    @property
    def counted(self):
        """Whether it must be proved: it is convex, and solved at default options."""
        return self.convex and not self.options

    def add(self, method, text):
        """The problem is built from the text, so that what is printed is what was solved."""
        made = eval(text, {"np": np, "cp": cp, "cpc": cpc})
        self.problem = getattr(self.problem, method)(made)
        self.source += f"\ncase = case.{method}({text})"

    def define(self, solution=None):
        made = define(self.named, solution)
        for item in self.named.constraints:
            add_rule(made, item, self.named)
        for change in self.changes:
            change(made)
        return made


def draw(rng, name):
    """A problem of one design in random units, with some of its constraints as functions."""
    gain, power = 10.0 ** rng.uniform(-10, 10, 2) if rng.random() < 0.6 else (1.0, 1.0)
    first = template(name, rng, gain, power).subject_to(constraints(name, rng, gain, power))
    small = name in ("StructuredWCRA", "RobustMinPower", "WidelyLinearMMSE", "Capacity")
    largest, entries = (4, 12) if small or rng.random() < 0.5 else (6, 20)
    named = Variations(Family(first), harsh=True, largest=largest, entries=entries).draw(rng)
    options = _LOOSE[rng.integers(len(_LOOSE))] if rng.random() < 0.2 else {}
    bare = named._with(_constraints=())
    case = Case(named, bare, rebuilding.source(bare), _is_convex(named), options)
    as_function = rng.random() < (0.08 if name == "PartialResponse" else 0.35)
    for item in named.constraints:
        forms = as_functions(item, named, name in LIFTED) if as_function else []
        if forms and rng.random() < 0.8:
            case.add("subject_to", forms[rng.integers(len(forms))])
            case.convex &= name not in SEARCHED
        else:
            case.add("subject_to", rebuilding.call(item))
    if as_function and rng.random() < (0.7 if name in SEARCHED else 0.36):
        extras.add(case, name, rng)
    if not case.counted:
        # A local search can take seconds. Cutting it short is one more way to interrupt a solver.
        case.options = {**options, "time_limit": _PATIENCE}
    return case


def _is_convex(problem):
    """Whether the problem has an exact convex form, by the table in docs/constraints.md."""
    name, kinds = type(problem).__name__, {type(item).__name__ for item in problem.constraints}
    if kinds.intersection(_NOT_CONVEX) or name in (
        "WeightedSumRate",
        "Multicast",
        "RobustMinPower",
    ):
        return False
    if name == "BroadcastCapacity":
        return not kinds & {"PeakAmplitude", "PerUserPower"}
    if name == "JPBD":
        return kinds <= {"TotalPower", "AntennasOff"}
    if name == "PartialResponse":
        return problem.target is not None
    if name in LIFTED and "PeakAmplitude" in kinds:
        return False
    return not kinds or extras.covariance_is_free(problem)
