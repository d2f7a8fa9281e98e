import pytest

import cvxprecode as cpc

USERS = cpc.kronecker_channel(rx=3, tx=4, rng=0)

DESIGNS = {
    # At this SNR the sum rate has one local optimum, so the closed form must find it.
    "WeightedSumRate": lambda a: cpc.WeightedSumRate(a * USERS, noise=a**2, weights=[1, 2, 1.5]),
    "BroadcastCapacity": lambda a: cpc.BroadcastCapacity(
        a * USERS, power=2, noise=0.1 * a**2, weights=[1, 2, 1.5]
    ),
    "Multicast": lambda a: cpc.Multicast(a * USERS, sinr=[3, 2, 1], noise=0.1 * a**2),
    "RobustMinPower": lambda a: cpc.RobustMinPower(
        a * USERS, sinr=[3, 2, 1], radius=0.1 * a, noise=0.1 * a**2
    ),
}


@pytest.mark.parametrize("make", DESIGNS.values(), ids=DESIGNS)
def test_conforms(make):
    cpc.check_design(make)
