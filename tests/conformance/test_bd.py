import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.exponential_channel(taps=3, rx=2, tx=4, rng=0)
GAINS = np.array([3.0, 1.0, 0.2])


@pytest.mark.parametrize(
    ("make", "degree"),
    [
        (lambda a: cpc.TRBD(a * H, block=4), 0),
        (lambda a: cpc.EBD(a * H, block=4, redundancy=2, target_gain=a), 2),
        (lambda a: cpc.JPBD(a * H, block=4), -2),
        (lambda a: cpc.SumRate(a**2 * GAINS, isi=0.1 * a**2, noise=a**2, power=5), 0),
    ],
    ids=["TRBD", "EBD", "JPBD", "SumRate"],
)
def test_conforms(make, degree):
    cpc.check_design(make, degree=degree)
