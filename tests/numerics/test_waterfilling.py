"""Weighted water-filling, against its optimality conditions."""

import numpy as np

from cvxprecode.numerics.waterfilling import water_fill


def test_weighted_powers_meet_the_optimality_conditions():
    rng = np.random.default_rng(0)
    floors = np.where(rng.random((200, 5)) < 0.1, np.inf, 10 ** rng.uniform(-2, 1, (200, 5)))
    weights = np.array([2.0, 0.0, 0.3, 1.0, 5.0])
    powers, level = water_fill(floors, 1.5, weights)
    slopes = weights / (floors + powers) * level[:, None]
    assert np.allclose(powers.sum(axis=-1), 1.5)
    assert np.allclose(slopes[powers > 0], 1)
    assert (slopes <= 1 + 1e-12).all()


def test_no_weight_leaves_the_power_unused():
    powers, level = water_fill(np.array([1.0, 2.0]), 1.0, np.zeros(2))
    assert not powers.any()
    assert level == np.inf
