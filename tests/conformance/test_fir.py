import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=5, rng=0)


@pytest.mark.parametrize(
    ("make", "degree"),
    [
        (lambda a: cpc.Bezout(a * H, delays=1), -2),
        (lambda a: cpc.SRA(a * H, error_std=0.1 * a), 0),
        (lambda a: cpc.SRA(a * H, error_std=0.2 * a, tap_correlation=0.5j, tx_correlation=0.7), 0),
        (lambda a: cpc.WCRA(a * H, radius=0.5 * a, delays="best"), 0),
    ],
    ids=["Bezout", "SRA", "SRA correlated", "WCRA"],
)
def test_conforms(make, degree):
    cpc.check_design(make, degree=degree)
