import pytest

import cvxprecode as cpc

USERS = cpc.kronecker_channel(rx=3, tx=4, rng=0)
TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=1)

DESIGNS = {
    "BlockDiagonalization": (
        lambda a: cpc.BlockDiagonalization(a * USERS, user_antennas=[2, 1], noise=0.1 * a**2),
        0,
    ),
    "MinPower": (lambda a: cpc.MinPower(a * USERS, sinr=[10, 3, 1], noise=0.1 * a**2), 0),
    "MaxMinSINR": (lambda a: cpc.MaxMinSINR(a * USERS, power=2, noise=0.1 * a**2), 0),
    "StructuredWCRA": (lambda a: cpc.StructuredWCRA(a * TAPS, radius=0.3 * a, delays=1), 0),
}


@pytest.mark.parametrize(("make", "degree"), DESIGNS.values(), ids=DESIGNS)
def test_conforms(make, degree):
    cpc.check_design(make, degree=degree)
