"""Per-antenna limits, against the fastest of several cvxpy models written by hand.

Each baseline comes twice: in complex variables, as most people write it, and stacked into real
ones, which takes more care and is quicker.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse
from fir import CHANNEL, ERROR_STD, TUNED
from fir import by_hand as sra_by_hand
from harness import best_time, report

import cvxprecode as cpc
from cvxprecode.numerics.convolution import convolution_matrix
from cvxprecode.numerics.linalg import real_embedding

BLOCK, TX = 30, 8
CHANNELS = {users: cpc.exponential_channel(rx=users, tx=TX, rng=0) for users in (2, 6)}


def ebd(users: int) -> cpc.EBD:
    """Each antenna may have 80% of an even share of the users' budgets."""
    return cpc.EBD(CHANNELS[users], block=BLOCK).subject_to(cpc.PerAntennaPower(0.8 * users / TX))


def ebd_by_hand(problem: cpc.EBD, *, real: bool) -> float:
    taps, users, _ = problem.channel.shape
    links = [convolution_matrix(problem.channel[:, [k]], BLOCK) for k in range(users)]
    first = taps // 2

    def embed(matrix):
        return scipy.sparse.csr_array(real_embedding(matrix) if real else matrix)

    cost, rules, rows = 0, [], []
    for user, link in enumerate(links):
        others = embed(np.vstack(links[:user] + links[user + 1 :]))
        precoder = cp.Variable((others.shape[1], BLOCK), complex=not real)
        rules.append(others @ precoder == 0)
        own = embed(link[first : first + BLOCK])
        cost += cp.sum_squares(own @ precoder - np.eye(own.shape[0], BLOCK))
        rules.append(cp.norm(precoder, "fro") <= 1)
        rows.append(cp.reshape(precoder, (TX, -1), order="F"))
    rules.append(cp.norm(cp.hstack(rows), axis=1) <= np.sqrt(problem.constraints[0].limit))
    return cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


def block_design() -> None:
    """The equalities are kept. In null-space coordinates each antenna's cone is far denser."""
    optimum = ebd(2).closed_form().objective

    def checked(real: bool) -> None:
        assert np.isclose(ebd_by_hand(ebd(2), real=real), optimum, rtol=1e-6)

    usual, tuned = (best_time(lambda r=r: checked(r), repeats=2) for r in (False, True))
    assert np.isclose(ebd(2).solve().objective, optimum, rtol=1e-6)
    assert ebd(6).closed_form().status == "optimal"
    for name, job, target in (
        ("EBD with per-antenna limits, K = 2, closed form", lambda: ebd(2).closed_form(), 500),
        ("The same by `solve()`", lambda: ebd(2).solve(), 1),
        ("The closed form at K = 6, against the model at K = 2", lambda: ebd(6).closed_form(), 10),
    ):
        ours = best_time(job, repeats=30, budget=5)
        report(name, ours, usual, target)
        report(TUNED, ours, tuned, target)


def filter_design() -> None:
    def posed() -> cpc.SRA:
        return cpc.SRA(CHANNEL, error_std=ERROR_STD).subject_to(cpc.PerAntennaPower(0.02))

    assert np.isclose(sra_by_hand("SRA", 0.02, real=True), posed().closed_form().objective)

    def compare(name, ours, limits, target) -> None:
        for label, real in ((name, False), (TUNED, True)):
            fresh = best_time(
                lambda real=real: [sra_by_hand("SRA", limit, real=real) for limit in limits],
                repeats=20,
                budget=3,
            )
            report(label, ours, fresh, target)

    formula = best_time(lambda: posed().closed_form(), repeats=200)
    compare("SRA with per-antenna limits, closed form", formula, [0.02], 20)
    compare("The same by `solve()`", best_time(lambda: posed().solve(), repeats=20), [0.02], 1)
    limits = np.geomspace(0.005, 0.1, 50)
    for route in ("model", "closed_form"):
        swept = best_time(lambda r=route: posed().sweep("PerAntennaPower", limits, route=r))
        compare(f"A 50-point sweep of that limit, route `{route}`", swept, limits, 3)


if __name__ == "__main__":
    filter_design()
    block_design()
