"""The problems of the soak run. ``falsify``'s generator varies one template of each design."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

import cvxprecode as cpc
from cvxprecode.core.counterexamples import rebuilding
from cvxprecode.core.counterexamples.cases import Family
from cvxprecode.core.counterexamples.variations import Variations

from .definitions import define
from .limits import add_rule, as_functions


class Ridge(cpc.Problem):
    """A design as a user would write it, with a constraint of its own."""

    channel: cpc.FlatChannel
    weight: float
    most: float

    def _prepare(self):
        if self.weight < 0 or self.most <= 0:
            raise ValueError("weight is negative, or most is not positive.")

    def _objective(self, precoder):
        (h,) = self.channel
        miss = h @ precoder - np.eye(len(h))
        return np.linalg.norm(miss) ** 2 + self.weight * np.linalg.norm(precoder) ** 2

    def _model(self):
        (h,) = self.channel
        f = cp.Variable(h.T.shape, complex=True)
        cost = cp.sum_squares(h @ f - np.eye(len(h))) + self.weight * cp.sum_squares(f)
        return cpc.Formulation(cp.Minimize(cost), [cp.sum_squares(f) <= self.most], precoder=f)


# How often each design is drawn: less where a solve takes longer.
SHARES = {
    **dict.fromkeys(("SRA", "WCRA", "TRBD", "EBD"), 13),
    **dict.fromkeys(("Bezout", "SumRate", "Capacity", "MinPower", "PartialResponse", "Ridge"), 5),
    **dict.fromkeys(("LinearMMSE", "WidelyLinearMMSE", "BlockDiagonalization"), 3),
    **dict.fromkeys(("StructuredWCRA", "JPBD", "MaxMinSINR", "Wideband", "BroadcastCapacity"), 1.3),
    **dict.fromkeys(("WeightedSumRate", "Multicast", "RobustMinPower"), 0.8),
}
_LIFTED = ("Capacity", "LinearMMSE", "WidelyLinearMMSE", "Wideband", "BlockDiagonalization")
_FILTERS = ("Bezout", "SRA", "WCRA", "StructuredWCRA", "TRBD", "EBD", "JPBD", "PartialResponse")
_SEARCHED = ("JPBD", "WeightedSumRate", "BroadcastCapacity", "Multicast", "RobustMinPower")
_NOT_CONVEX = ("MinSINR", "MinReceivedPower", "ConstantModulus")
_GOALS = {
    **dict.fromkeys(("Bezout", "MinPower"), "lambda v: cp.Minimize(cp.max(v.antenna_power))"),
    **dict.fromkeys(("SumRate", "BlockDiagonalization"), "lambda v: cp.Maximize(cp.min(v.rates))"),
}
_PATIENCE = 0.5  # seconds
_LOOSE = [
    *({"max_iter": count} for count in (1, 2, 3, 5, 7, 10)),
    *(
        {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
        for tol in (1e-1, 1e-2, 1e-4, 1e-6)
    ),
    *({"solver": "SCS", "eps_abs": tol, "eps_rel": tol, "max_iters": 500} for tol in (1e-2, 1e-4)),
    {"solver": "SCS", "max_iters": 25},
]


def _template(name, rng, gain, power):
    """A problem on a channel of amplitude ``gain``, with a budget of ``power`` if it has one."""

    def either(*options):
        return options[rng.integers(len(options))]

    taps = gain * cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=rng)
    noise, each = 0.1 * power * gain**2, either(1.0, np.array([1.0, 2.0]))
    budget = {"power": power, "noise": noise}
    group = {"channel": taps, "fft_size": 4}
    mmse = {"streams": 2, **budget, "noise": noise * either(1.0, np.array([[2, 1j], [-1j, 1]]))}
    error = either({"error_std": 0.1 * gain}, {"error_covariance": 0.01 * gain**2 * np.eye(2)})
    arguments = {
        "Bezout": {"channel": taps},
        "SRA": {
            "channel": taps,
            "error_std": 0.1 * gain,
            **either({}, {}, {"tap_correlation": 0.5j, "tx_correlation": 0.3 + 0.4j}),
        },
        "WCRA": {"channel": taps, "radius": 0.5 * gain},
        "StructuredWCRA": {"channel": taps, "radius": 0.3 * gain},
        "TRBD": {"channel": taps, "block": 2},
        "EBD": {"channel": taps, "block": 2, "target_gain": gain},
        "JPBD": {"channel": taps, "block": 2},
        "SumRate": {
            "signal": gain**2 * np.array([1, 3.0]),
            "isi": 0.1 * gain**2 * each,
            "weights": each,
            **budget,
        },
        "LinearMMSE": {
            **mmse,
            "symbols": either(1.0, 1.0, np.diag([2.0, 1.0])),
            "weights": either(1.0, each),
        },
        "WidelyLinearMMSE": {
            **mmse,
            "noise_pseudo": 0.3 * noise,
            "symbol_pseudo": either(0.0, 0.5, 1.0),
        },
        "PartialResponse": {
            "channel": taps,
            "noise": noise,
            "energy": power,
            "target": either("identity", "identity", np.array([[[1, 1j], [0, 1]]]), None),
            **error,
        },
        "Wideband": {**group, "noise": noise},
        "Capacity": {**either(group, {}), **budget},
        "BlockDiagonalization": {"user_antennas": either(1, [1, 1]), "weights": each, **budget},
        "MinPower": {"sinr": each, "noise": noise * each},
        "MaxMinSINR": {**budget, "noise": noise * each},
        "WeightedSumRate": {**budget, "weights": each},
        "BroadcastCapacity": {**budget, "weights": each},
        "Multicast": {"sinr": each, "noise": noise, "groups": either(None, [0, 1])},
        "RobustMinPower": {"sinr": each, "noise": noise, "radius": 0.03 * gain},
        "Ridge": {"weight": 0.1 * gain**2, "most": gain**-2},
    }[name]
    design = Ridge if name == "Ridge" else getattr(cpc, name)
    return design(**arguments if name == "SumRate" else {"channel": taps[:1], **arguments})


def _constraints(name, rng, gain, power):
    """Up to three that apply to a design. The generator sets their limits."""
    protected = gain * cpc.kronecker_channel(taps=2, rx=rng.integers(1, 3), tx=3, rng=rng)
    protected = protected[: rng.integers(1, 3) if name in (*_FILTERS, "Capacity") else 1]
    per_user = np.ones(2) if rng.random() < 0.6 else 1.0
    offered = [(2, lambda: cpc.TotalPower(power))]
    if name != "SumRate":
        offered += [
            (5, lambda: cpc.PerAntennaPower(power * np.ones(3))),
            (1, lambda: cpc.PerAntennaPower(power)),
            (2, lambda: cpc.GroupPower([[0], [1, 2]], power * per_user)),
            (3, lambda: cpc.InterferenceLimit(protected, power * gain**2)),
            (1, lambda: cpc.AntennasOff([0])),
            (0.2, lambda: cpc.MinReceivedPower(protected, power * gain**2)),
        ]
    if name not in ("SumRate", "Wideband"):
        offered += [
            (0.2 if name in (*_LIFTED, *_SEARCHED) else 1.5, lambda: cpc.PeakAmplitude(power**0.5))
        ]
    if name in ("SRA", "MaxMinSINR", "Ridge"):
        offered += [(0.1, lambda: cpc.ConstantModulus())]
    if name in ("SRA", "MinPower", "WeightedSumRate"):
        noise = 0.1 if name == "SRA" else None
        offered += [(0.3, lambda: cpc.MinSINR(per_user, noise=noise))]
    if name in _FILTERS:
        offered += [(2, lambda: cpc.SpectralMask((0.1, 0.3), power))]
    if name in ("SumRate", "BlockDiagonalization", "MinPower", "MaxMinSINR"):
        offered += [(3, lambda: cpc.PerUserPower(power * per_user))]
    if name in ("SumRate", "BlockDiagonalization"):
        offered += [(3, lambda: cpc.MinRate(per_user))]
    shares = np.array([share for share, _ in offered])
    count = rng.choice(4, p=[0.12, 0.58, 0.24, 0.06])
    chosen = rng.choice(len(offered), count, p=shares / shares.sum())
    return [offered[index][1]() for index in chosen]


@dataclass
class Case:
    """One problem, with the text that builds it and what the judge needs to define it.

    Attributes:
        named: The same problem with named constraints only.
        extras: Functions that add to a definition what no named constraint can say.
    """

    named: cpc.Problem
    problem: cpc.Problem
    source: str
    convex: bool
    options: dict
    extras: list = field(default_factory=list)

    @property
    def counted(self):
        """Whether it must be proved: it is convex, and solved at default options."""
        return self.convex and not self.options

    def define(self, solution=None):
        made = define(self.named, solution)
        for item in self.named.constraints:
            add_rule(made, item, self.named)
        for extra in self.extras:
            extra(made)
        return made


def draw(rng, name):
    """A problem of one design in random units, with some of its constraints as functions."""
    if name != "Ridge" and not hasattr(cpc, name):  # TEMPORARY: not landed yet
        name = "SRA"
    gain, power = 10.0 ** rng.uniform(-10, 10, 2) if rng.random() < 0.6 else (1.0, 1.0)
    template = _template(name, rng, gain, power)
    template = template.subject_to(_constraints(name, rng, gain, power))
    small = name in ("StructuredWCRA", "RobustMinPower", "WidelyLinearMMSE", "Capacity")
    largest, entries = (4, 12) if small or rng.random() < 0.5 else (6, 20)
    named = Variations(Family(template), harsh=True, largest=largest, entries=entries).draw(rng)
    options = _LOOSE[rng.integers(len(_LOOSE))] if rng.random() < 0.2 else {}
    bare = named._with(_constraints=())
    case = Case(named, bare, rebuilding.source(bare), _is_convex(named), options)
    as_function = rng.random() < (0.08 if name in ("PartialResponse", *_SEARCHED) else 0.35)
    for item in named.constraints:
        forms = as_functions(item, named, name in _LIFTED) if as_function else []
        if forms and rng.random() < 0.8:
            _add(case, "subject_to", forms[rng.integers(len(forms))])
            case.convex &= name not in _SEARCHED
        else:
            _add(case, "subject_to", rebuilding.call(item))
    if as_function and rng.random() < 0.3:
        _add_extra(case, name, rng)
    elif as_function and name in _GOALS and rng.random() < 0.15:
        _add_objective(case, _GOALS[name])
    if not case.counted:
        # A local search can take seconds. Cutting it short is one more way to interrupt a solver.
        case.options = {**options, "time_limit": _PATIENCE}
    return case


def _add(case, method, text):
    """The problem is built from the text, so that what is printed is what was solved."""
    made = eval(text, {"np": np, "cp": cp, "cpc": cpc})
    case.problem = getattr(case.problem, method)(made)
    case.source += f"\ncase = case.{method}({text})"


def _add_extra(case, name, rng):
    """A penalty, a real precoder, or a peak limit that is spread over a row of entries."""
    budget = float(case.named._typical_power or define(case.named).budget)
    in_precoder = name in ("Bezout", "SRA", "WCRA", "StructuredWCRA", "TRBD", "EBD", "Ridge")
    kind = rng.integers(3) if in_precoder else 0
    if kind == 0:
        size = float(case.named._baseline) or budget
        weight = float(10.0 ** rng.uniform(-3, 1) * size / budget)
        _add(case, "with_penalty", f"lambda v: {weight!r} * v.total_power")
        case.extras.append(lambda made: setattr(made, "penalty", weight))
        case.convex &= name not in ("PartialResponse", "MaxMinSINR", *_SEARCHED)
        case.convex &= _covariance_is_free(case.named)
    elif kind == 1:
        _add(case, "subject_to", "lambda v: cp.imag(v.precoder) == 0")
        case.extras.append(lambda made: made.equate("real", lambda x: x.imag))
    else:
        shape = case.named._shapes["precoder"]
        peaks = budget**0.5 * 10.0 ** rng.uniform(rng.choice([-1, -12]), 0, (shape[-2], 1))
        _add(case, "subject_to", f"lambda v: cp.abs(v.precoder) <= {rebuilding.literal(peaks)}")
        limits = np.broadcast_to(peaks, shape).ravel() ** 2
        case.extras.append(
            lambda made: made.cap("peaks", lambda x: x.reshape(len(x), -1, 1), limits)
        )


def _add_objective(case, text):
    """The least peak antenna power, or the highest least rate."""

    def restate(made):
        if "rates" in text:
            made.objective = made.rates
        else:
            made.objective = lambda x: np.sum(np.abs(made.signal(x)) ** 2, axis=(1, 3))

    _add(case, "with_objective", text)
    case.extras.append(restate)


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
        return "PeakAmplitude" not in kinds
    if name == "JPBD":
        return kinds <= {"TotalPower", "AntennasOff"}
    if name == "PartialResponse":
        return problem.target is not None
    if name in _LIFTED and "PeakAmplitude" in kinds:
        return False
    return not kinds or _covariance_is_free(problem)


def _covariance_is_free(problem):
    """Whether every transmit covariance is that of some precoder, at no loss."""
    if isinstance(problem, cpc.Wideband):
        return False
    if isinstance(problem, cpc.LinearMMSE | cpc.WidelyLinearMMSE):
        white = np.size(problem.symbols) == 1 and not np.any(getattr(problem, "symbol_pseudo", 0))
        return (
            white
            and np.ptp(problem.weights) == 0
            and problem.streams >= min(problem.channel.shape[1:])
        )
    return True
