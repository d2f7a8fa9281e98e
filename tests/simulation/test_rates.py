import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxprecode as cpc
from cvxprecode.simulation.rates import adaptive_qam, rate_region


def channel(users=2, batch=()):
    return cpc.exponential_channel(taps=3, rx=users, tx=5, batch=batch, rng=0)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
def test_a_point_is_what_the_simulator_measures(design):
    solution = design(channel(3, batch=2), block=6).closed_form()
    shares = np.array([[0.2, 0.3, 0.5], [1, 0, 0]])
    rates = rate_region(solution, power=200, noise=2, shares=shares)
    assert rates.shape == (2, 2, 3)
    for point, row in enumerate(shares):
        link = cpc.simulate(solution, powers=200 * row, noise=2, symbols=20_000, rng=0)
        guard = solution.metrics["guard_factor"][:, None]
        assert_allclose(rates[:, point], guard * np.log2(1 + link.sinr), rtol=0.02)


def test_the_edge_touches_the_best_sum_rate():
    solution = cpc.EBD(channel() * [[1], [0.4]], block=6).closed_form()
    best = cpc.SumRate.for_precoder(solution, power=30).closed_form().objective
    edge = rate_region(solution, power=30, shares=np.linspace(0, 1, 201))
    assert edge.sum(axis=-1).max() == pytest.approx(best * solution.metrics["guard_factor"], 1e-4)


def test_the_default_runs_from_one_user_alone_to_the_other():
    first, second = rate_region(cpc.JPBD(channel(), block=6).closed_form(), power=100).T
    assert first[-1] == second[0] == 0
    assert np.all(np.diff(first) < 0)
    assert np.all(np.diff(second) > 0)


@pytest.mark.parametrize(
    ("users", "options", "message"),
    [
        (3, {}, "two users"),
        (2, {"shares": [0.5, 2]}, "fractions"),
        (2, {"shares": [[0.5, 0.6]]}, "add up"),
        (3, {"shares": [0.2, 0.3, 0.5]}, r"\(points, 3\)"),
        (2, {"shares": [-0.1]}, "shares"),
        (2, {"shares": []}, "shares"),
        (2, {"power": 0}, "power"),
    ],
)
def test_bad_regions(users, options, message):
    with pytest.raises(cpc.InputError, match=message):
        rate_region(cpc.EBD(channel(users), block=6).closed_form(), **options)


def test_a_region_needs_a_block_solution():
    for wrong in (cpc.EBD(channel(), block=6), cpc.Bezout(channel()).closed_form()):
        with pytest.raises(cpc.InputError, match="closed_form"):
            rate_region(wrong)


def test_adaptive_qam_is_the_largest_square_within_the_rate():
    snr_db = np.arange(8, 61)
    bits = 0.8 * np.log2(10 ** (snr_db / 10))
    expected = [max(2**even for even in range(2, 20, 2) if even <= limit) for limit in bits]
    assert adaptive_qam(snr_db, multiplexing_gain=0.8).tolist() == expected
    size = adaptive_qam(20, multiplexing_gain=0.8)
    link = cpc.simulate(cpc.Bezout([[1.0]]).closed_form(), snr_db=20, modulation=size, symbols=10)
    assert link.bits == 40


@pytest.mark.parametrize(("snr_db", "gain"), [(3, 1), (500, 1), (20, 1.6), (20, 0), (np.nan, 1)])
def test_bad_adaptive_qam(snr_db, gain):
    with pytest.raises(cpc.InputError):
        adaptive_qam(snr_db, multiplexing_gain=gain)
