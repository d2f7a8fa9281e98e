import numpy as np
import pytest

from cvxprecode.numerics.allocation import allocate
from cvxprecode.numerics.waterfilling import water_fill


def marginal(powers, floors, leaks):
    """The derivative of log(1 + p / (leak p + floor)), from its definition."""
    return floors / (((1 + leaks) * powers + floors) * (leaks * powers + floors))


def test_water_filling_textbook_example():
    powers, level = water_fill(np.array([1.0, 4, 6, 3]), 10)
    assert powers.tolist() == [5, 2, 0, 3]
    assert level == 6


def test_water_filling_keeps_a_budget_far_below_the_floors():
    powers, _ = water_fill(np.array([1e20, np.inf, 1e20, 2e20]), 1e-9)
    assert powers.tolist() == [5e-10, 0, 5e-10, 0]


@pytest.mark.parametrize("leak", [0.0, 0.1])
def test_nobody_to_serve(leak):
    powers, level = allocate(np.full((2, 3), np.inf), np.full(3, leak), 1.0)
    assert not powers.any()
    assert np.isinf(level).all()


@pytest.mark.parametrize("limited", [False, True])
@pytest.mark.parametrize("leak", [0, 1e-12, 1e-3, 2])
def test_optimality_conditions(leak, limited):
    rng = np.random.default_rng(1)
    shape = (3000, 5)
    total = 10 ** rng.uniform(-13, 3, shape[0])
    floors = (total * 10 ** rng.uniform(-12, 6, shape[0]))[:, None] * 10 ** rng.uniform(
        -1, 1, shape
    )
    leaks = leak * rng.random(shape)
    lower, upper = np.zeros(shape), np.full(shape, np.inf)
    if limited:
        lower = total[:, None] * rng.uniform(0, 0.2, shape) * (rng.random(shape) < 0.5)
        upper = lower + total[:, None] * rng.uniform(0, 0.6, shape) * (rng.random(shape) < 0.9)
    powers, level = allocate(floors, leaks, total, lower, upper)

    assert ((lower <= powers) & (powers <= upper)).all()
    np.testing.assert_allclose(powers.sum(-1), np.minimum(total, upper.sum(-1)), rtol=1e-13)
    gain, price = marginal(powers, floors, leaks), 1 / level[:, None]
    assert (gain <= price * (1 + 1e-12))[powers < upper].all()
    assert (gain >= price * (1 - 1e-12))[powers > lower].all()
