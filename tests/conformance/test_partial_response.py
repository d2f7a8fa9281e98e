import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=3, rng=0)
TARGET = [[[1, 1j], [0, 1]], [[1, 0], [0, -1j]]]
ERROR = 0.01 * np.array([[1, 0.5j, 0], [-0.5j, 1, 0.2], [0, 0.2, 0.5]])


@pytest.mark.parametrize(
    "make",
    [
        lambda a: cpc.PartialResponse(a * H, noise=0.05 * a**2, target="identity"),
        lambda a: cpc.PartialResponse(
            a * H, noise=0.2 * a, energy=2 / a, target=TARGET, error_covariance=a**2 * ERROR
        ),
        lambda a: cpc.PartialResponse(
            a * H[..., :2], noise=0.01 * a**2, order=4, feedback_taps=2, error_std=0.03 * a
        ),
    ],
    ids=["full response", "given target", "searched target"],
)
def test_conforms(make):
    cpc.check_design(make)
