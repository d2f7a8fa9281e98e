"""Closed forms under per-antenna limits, with 8 receive antennas or users and up to 1,024 antennas.

The baselines are the cvxpy models as they are usually written, with Clarabel.
"""

import functools
import warnings

import cvxpy as cp
import numpy as np
from harness import best_time, peak_bytes, report

import cvxprecode as cpc
from cvxprecode.numerics.linalg import null_space, real_embedding

RX, POWER, SINR, SMALL = 8, 10.0, 10.0, 32


def channel(tx: int, batch: tuple[int, ...] = ()) -> np.ndarray:
    return cpc.kronecker_channel(rx=RX, tx=tx, batch=batch, rng=1)


@functools.cache
def limit(name: str, tx: int) -> float:
    """An even share of the budget, or for MinPower of 20% more than its optimum without limits."""
    least = cpc.MinPower(channel(tx), sinr=SINR).closed_form().objective
    return (1.2 * least if name == "MinPower" else POWER) / tx


def posed(name: str, h: np.ndarray) -> cpc.Problem:
    arguments = {
        "Capacity": {"power": POWER},
        "LinearMMSE": {"power": POWER, "streams": RX},
        "WidelyLinearMMSE": {"power": POWER, "streams": RX, "noise_pseudo": 0.5},
        "BlockDiagonalization": {"power": POWER, "user_antennas": 4},
        "MinPower": {"sinr": SINR},
        "MaxMinSINR": {"power": POWER},
        "SRA": {"error_std": 0.1},
    }[name]
    each = 0.02 / h.shape[-1] if name == "SRA" else limit(name, h.shape[-1])
    return getattr(cpc, name)(h, **arguments).subject_to(cpc.PerAntennaPower(each))


def solved(objective, rules) -> float:
    return cp.Problem(objective, rules).solve(solver=cp.CLARABEL)


def capacity(h: np.ndarray, each: float) -> float:
    q = cp.Variable((SMALL, SMALL), hermitian=True)
    rate = cp.log_det(np.eye(RX) + h @ q @ h.conj().T) / np.log(2)
    return solved(cp.Maximize(rate), [q >> 0, cp.real(cp.diag(q)) <= each])


def linear_mmse(h: np.ndarray, each: float) -> float:
    q, error = cp.Variable((SMALL, SMALL), hermitian=True), cp.Variable((RX, RX), hermitian=True)
    inverse = cp.bmat([[error, np.eye(RX)], [np.eye(RX), np.eye(RX) + h @ q @ h.conj().T]]) >> 0
    rules = [q >> 0, inverse, cp.real(cp.diag(q)) <= each]
    return solved(cp.Minimize(cp.real(cp.trace(error))), rules)


def widely_linear_mmse(h: np.ndarray, each: float) -> float:
    real = real_embedding(h) / np.sqrt(np.repeat([0.75, 0.25], RX))[:, None]
    q, identity = cp.Variable((2 * SMALL, 2 * SMALL), PSD=True), np.eye(2 * RX)
    error = cp.matrix_frac(identity, identity + real @ q @ real.T) / 2
    return solved(cp.Minimize(error), [cp.diag(q)[:SMALL] + cp.diag(q)[SMALL:] <= each])


def block_diagonalization(h: np.ndarray, each: float) -> float:
    rate, powers, rules = 0, 0, []
    for own, other in ((h[:4], h[4:]), (h[4:], h[:4])):
        free = null_space(other)
        q = cp.Variable((free.shape[1],) * 2, hermitian=True)
        rate += cp.log_det(np.eye(4) + own @ free @ q @ (own @ free).conj().T) / np.log(2)
        powers += cp.real(cp.diag(free @ q @ free.conj().T))
        rules.append(q >> 0)
    return solved(cp.Maximize(rate), [*rules, powers <= each])


def sinr_cones(h: np.ndarray, beams: cp.Variable, sinr: float) -> list[cp.Constraint]:
    rules = []
    for user, row in enumerate(h):
        received = cp.norm(cp.hstack([row @ beams, np.ones(1)]))
        rules.append(received <= np.sqrt(1 + 1 / sinr) * cp.real(row @ beams[:, user]))
    return rules


def min_power(h: np.ndarray, each: float) -> float:
    beams = cp.Variable((SMALL, RX), complex=True)
    rules = [*sinr_cones(h, beams, SINR), cp.norm(beams, axis=1) <= np.sqrt(each)]
    return solved(cp.Minimize(cp.sum_squares(beams)), rules)


def max_min_sinr(h: np.ndarray, each: float) -> float:
    """Bisection to six digits, on the least peak amplitude that reaches a level."""
    low, high = 0.0, POWER * np.linalg.norm(h, axis=1).min() ** 2
    while high - low > 1e-6 * high:
        level, beams = (low + high) / 2, cp.Variable((SMALL, RX), complex=True)
        peak = solved(cp.Minimize(cp.max(cp.norm(beams, axis=1))), sinr_cones(h, beams, level))
        low, high = (level, high) if peak <= np.sqrt(each) else (low, level)
    return low


BY_HAND = {
    "Capacity": (capacity, 1000),
    "LinearMMSE": (linear_mmse, 1000),
    "WidelyLinearMMSE": (widely_linear_mmse, 1000),
    "BlockDiagonalization": (block_diagonalization, 1000),
    "MinPower": (min_power, 30),
    "MaxMinSINR": (max_min_sinr, 30),
}


def proved(name: str, h: np.ndarray) -> cpc.Solution:
    solution = posed(name, h).closed_form()
    assert np.all(solution.status == "optimal")
    return solution


def large() -> None:
    """Print the times, and the peak memory of this process. Call it before anything else."""
    print("| Design | 256 antennas (at most 0.1 s) | 1,024 antennas (at most 2 s) |\n|---|---|---|")
    for name in BY_HAND:
        cells = []
        for h, most in ((channel(256), 0.1), (channel(1024), 2.0)):
            seconds = best_time(lambda h=h, name=name: proved(name, h), repeats=3)
            cells.append(f"{seconds:.2g} s, {'met' if seconds <= most else 'missed'}")
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
    megabytes = peak_bytes() / 1e6
    verdict = "met" if megabytes < 500 else "missed"
    print(f"\n{megabytes:.0f} MB for the whole process (under 500 MB: {verdict})\n")


def batches() -> None:
    many, few = channel(16, (2048,)), 64
    for name in ("Capacity", "BlockDiagonalization", "MaxMinSINR", "SRA"):
        together = best_time(lambda name=name: proved(name, many), repeats=2)
        loop = best_time(lambda name=name: [proved(name, h) for h in many[:few]], repeats=2)
        label = f"`{name}`, 16 antennas, each of 2,048 subcarriers, against a loop"
        report(label, together / len(many), loop / few)


def against_models() -> None:
    h = channel(SMALL)
    for name, (by_hand, target) in BY_HAND.items():
        optimum = proved(name, h).objective

        def checked(by_hand=by_hand, name=name, optimum=optimum) -> None:
            assert np.isclose(by_hand(h[0], limit(name, SMALL)), optimum, rtol=1e-3)

        baseline = best_time(checked, budget=1)
        ours = best_time(lambda name=name: proved(name, h), repeats=50)
        report(f"`{name}`, {SMALL} antennas, against the model", ours, baseline, target)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    large()
    batches()
    against_models()
