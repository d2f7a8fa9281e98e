"""A receiver that is protected by 170 dB or more must not make a feasible problem infeasible."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def draw(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limit", [1e-17, 1e-22])
def test_a_robust_beam_goes_along_the_one_direction_that_is_left(seed, limit):
    user, protected = draw(seed, 1, 3), draw(seed + 9, 2, 3)
    gain = abs(user[0] @ np.linalg.svd(protected)[2][-1].conj())
    problem = cpc.RobustMinPower(user, sinr=3, radius=0.05)
    found = problem.subject_to(cpc.InterferenceLimit(protected, limit)).solve()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(3 / (gain - 0.05) ** 2, rel=2e-6)


@pytest.mark.parametrize(
    "design",
    [
        lambda user: cpc.RobustMinPower(user, sinr=3, radius=0.05),
        lambda user: cpc.Multicast(user, sinr=3),
        lambda user: cpc.Wideband(user, fft_size=2),
    ],
    ids=["robust", "multicast", "wideband"],
)
def test_a_deep_null_among_other_constraints_of_a_function_proves_nothing(design):
    problem, rows = design(draw(2, 1, 3)), draw(11, 2, 3)

    def limits(v):
        leak = cp.real(cp.trace(rows @ v.covariance @ rows.conj().T))
        return [leak <= 1e-22, v.total_power <= 1e3]

    assert problem.subject_to(cpc.InterferenceLimit(rows, 0)).solve().antenna_power.sum() < 1e3
    try:
        found = problem.subject_to(limits).solve(time_limit=2)
    except cpc.SolverError:
        return
    assert np.isinf(found.bound)


@pytest.mark.parametrize(("apart", "limit"), [(1e-4, 1e-19), (1e-8, 1e-19), (1e-8, 0)])
def test_a_trace_keeps_the_weak_direction_of_nearly_parallel_rows(apart, limit):
    first = draw(1, 3)
    rows, problem = np.array([first, first / 2 + apart * draw(2, 3)]), cpc.Capacity(draw(3, 2, 3))
    written = problem.subject_to(
        lambda v: cp.real(cp.trace(rows @ v.covariance @ rows.conj().T)) <= limit
    )
    found, named = written.solve(), problem.subject_to(cpc.InterferenceLimit(rows, limit))
    assert found.status == "optimal"
    assert np.linalg.norm(rows @ found.precoder) ** 2 <= max(limit * (1 + 1e-5), 1e-28)
    assert found.objective == pytest.approx(named.closed_form().objective, rel=2e-6)
    if limit:
        over = problem.subject_to(cpc.InterferenceLimit(rows, 1.1 * limit)).closed_form()
        assert written.evaluate(over.precoder).violation == pytest.approx(0.1, rel=1e-3)
