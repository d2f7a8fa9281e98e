"""A floor far below the solver's tolerance is met, also when a function states it."""

import numpy as np
import pytest

import cvxprecode as cpc

FLOORS = np.array([1e-9, 1e-12, 1e-25, 1e-16])
# The penalty outweighs the rates of the first two users, so their floors bind.
PROBLEM = cpc.SumRate(
    [0.254, 0.13, 0.283, 0.257], isi=[3.4, 5.2, 4.3, 3.0], weights=[1.54, 1.37, 1.79, 1.41]
).with_penalty(lambda v: 0.61 * v.total_power)


@pytest.mark.parametrize("quantity", ["rates", "powers"])
def test_faint_floors_in_a_function(quantity):
    found = PROBLEM.subject_to(lambda v: getattr(v, quantity) >= FLOORS).solve()
    reached = found.powers if quantity == "powers" else found.metrics["rates"]
    assert found.status == "optimal"
    assert (reached >= FLOORS * (1 - 1e-9)).all()


def test_a_floor_on_a_sum_is_not_taken_for_one_on_each_user():
    found = PROBLEM.subject_to(lambda v: v.rates[0] + v.total_power >= 1e-3).solve()
    assert found.objective == pytest.approx(PROBLEM.solve().objective, rel=1e-6)


def test_a_penalty_that_nothing_makes_up_for_leaves_every_power_at_zero():
    problem = cpc.SumRate([0.3] * 3, isi=0.1, weights=0).with_penalty(lambda v: v.total_power)
    found = problem.subject_to(lambda v: v.powers <= np.array([0.3, 5e-7, 2e-8])).solve()
    assert found.status == "optimal"
    assert not found.powers.any()


def test_a_floor_under_a_heavy_penalty_is_proved():
    problem = cpc.SumRate([1, 2, 0.5], isi=3, noise=10).with_penalty(lambda v: 100 * v.total_power)
    found = problem.subject_to(lambda v: v.rates >= np.array([1e-9, 0, 0])).solve()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(1e-9 - 100 * 10 * np.log(2) * 1e-9, rel=1e-6, abs=0)
