"""The rate in a step of the precoder search, at an SNR that is below the rounding of 1 + SNR."""

import cvxpy as cp
import numpy as np
import pytest

from cvxprecode.designs.covariance.rate_cones import precoder_rate


@pytest.mark.parametrize("seed", range(4))
def test_a_faint_rate_has_its_true_size_since_a_negative_one_would_turn_the_objective_round(seed):
    channel, anchor = np.random.default_rng(seed).normal(size=(2, 4, 4))
    rate = precoder_rate(channel, cp.Variable((4, 4)), 1e-10 * anchor)
    linear = 1e-20 * np.sum((channel @ anchor) ** 2) / (2 * np.log(2))
    assert rate.size == pytest.approx(linear, rel=1e-9, abs=0)
