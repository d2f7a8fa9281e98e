"""A penalty can keep the power decades below the budget for which the model was scaled."""

import numpy as np
import pytest

import cvxprecode as cpc


@pytest.mark.parametrize("weight", [1, 1e4])
def test_a_penalty_on_power_at_a_high_snr(weight):
    channel = cpc.kronecker_channel(rx=2, tx=3, rng=1)
    problem = cpc.LinearMMSE(channel, streams=2, noise=1e-8)
    found = problem.with_penalty(lambda v: weight * v.total_power).solve()
    # Each mode minimises 1 / (1 + gain p) + weight p by itself.
    gains = np.linalg.svd(channel.reshape(2, 3), compute_uv=False) ** 2 / 1e-8
    least = np.sum(2 * np.sqrt(weight / gains) - weight / gains)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(least, rel=1e-6)
