import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cvxprecode.numerics.rate_bounds import RateBoxes, principal_minors


def uplink_rates(rows, powers):
    """By the definition of the MMSE receiver's SINR, for powers (points, users)."""
    rates = []
    for user in range(powers.shape[1]):
        seen = rows[user % len(rows)]
        others = powers * (np.arange(len(seen)) != user)
        noise = np.eye(seen.shape[1]) + np.einsum("pk,km,kn->pmn", others, seen.conj(), seen)
        gain = (seen[user] @ np.linalg.inv(noise) @ seen[user].conj()).real
        rates.append(np.log1p(powers[:, user] * gain))
    return np.transpose(rates)


@pytest.mark.parametrize("snr", [1e-3, 10, 1e4])
@pytest.mark.parametrize(
    ("receivers", "users", "size"), [(1, 2, 2), (1, 4, 4), (1, 5, 2), (3, 3, 3)]
)
@pytest.mark.parametrize("demanding", [False, True])
def test_no_point_of_a_box_is_above_its_bound_or_lost_by_its_halves(
    snr, receivers, users, size, demanding
):
    rng = np.random.default_rng(users)
    rows = np.sqrt(snr) * rng.standard_normal((receivers, users, size, 2)) @ [1, 1j]
    weights, tested = rng.uniform(0, 2, users), 0
    for width in np.repeat([1, 0.3, 0.03], 8):
        centre = rng.dirichlet(np.full(users, 0.5))
        points = centre + width * (rng.dirichlet(np.full(users, 0.2), 200) - centre)
        box, rates = np.stack([points.min(0), points.max(0)]), uplink_rates(rows, points)
        least = demanding * np.quantile(rates, 0.1, axis=0)
        boxes = RateBoxes(rows, weights, least, demanding * rng.uniform(0, 1, users))
        bound, trial, value, halves = (part[0] for part in boxes(box[None]))
        allowed = (rates >= least).all(axis=1)
        tested += allowed.sum()
        assert (rates @ weights)[allowed].max(initial=-np.inf) <= bound * (1 + 1e-9)
        inside = (halves[:, :1] - 1e-12 <= points) & (points <= halves[:, 1:] + 1e-12)
        assert inside.all(axis=2).any(axis=0).all()
        if np.isfinite(value):
            assert_allclose([trial.sum(), value], [1, uplink_rates(rows, trial[None])[0] @ weights])
    assert tested > 1000


def test_the_error_of_the_bound_falls_with_the_square_of_the_width():
    rows = np.random.default_rng(0).standard_normal((1, 3, 3))
    boxes, errors = RateBoxes(rows, np.ones(3), np.zeros(3), np.zeros(3)), []
    for width in (1e-2, 1e-3):
        bound, _, value, _ = boxes(1 / 3 + width * np.array([[[-1] * 3, [1] * 3]]))
        errors.append(bound[0] - value[0])
    assert 70 < errors[0] / errors[1] < 140


def test_principal_minors_are_gram_determinants():
    rows = np.random.default_rng(0).standard_normal((4, 3, 2)) @ [1, 1j]
    minors = principal_minors(rows)
    for chosen in itertools.product((0, 1), repeat=4):
        some = rows[np.flatnonzero(chosen)]
        assert minors[chosen] == pytest.approx(np.linalg.det(some @ some.conj().T).real, abs=1e-9)
