"""A limited, batched and reloaded solution of each design makes the link that it predicts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxprecode as cpc

NOISE = 0.2
TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=4, batch=2, rng=3)
FLAT = TAPS[:, :1]


def fir(solution, link):
    return link.draw_mse, solution.metrics["residual"] / 2 + NOISE


def block(solution, link):
    predicted = cpc.block_metrics(TAPS, solution.precoder, solution.receiver, noise=NOISE)
    return link.sinr, predicted["sinr"]


def sinr(solution, link):
    return link.sinr, solution.metrics["sinr"]


def mmse(solution, link):
    return link.draw_mse, solution.objective / 2


def rate(solution, link):
    return np.log2(1 + link.sinr), solution.metrics["rates"]


def linear_rate(solution, link):
    """Of a linear MMSE receiver: under added limits, the beams need not be the channel's modes."""
    response = FLAT[:, 0] @ solution.precoder
    errors = np.linalg.inv(np.eye(response.shape[-1]) + response.conj().mT @ response / NOISE)
    predicted = -np.log2(errors.diagonal(0, 1, 2).real).sum(axis=-1)
    assert np.all(predicted <= solution.objective * (1 + 1e-9))
    return np.log2(1 + link.sinr).reshape(2, -1).sum(axis=-1), predicted


DESIGNS = {
    cpc.Bezout: (TAPS, {"order": 2, "delays": 1}, fir),
    cpc.SRA: (TAPS, {"error_std": 0.2, "delays": "best"}, fir),
    cpc.WCRA: (TAPS, {"radius": 0.5, "delays": 1}, fir),
    cpc.StructuredWCRA: (TAPS, {"radius": 0.3, "order": 0}, fir),
    cpc.TRBD: (TAPS, {"block": 3}, block),
    cpc.EBD: (TAPS, {"block": 3, "redundancy": 2}, block),
    cpc.JPBD: (TAPS, {"block": 3}, block),
    cpc.LinearMMSE: (FLAT, {"streams": 2, "noise": NOISE}, mmse),
    cpc.WidelyLinearMMSE: (FLAT, {"streams": 2, "noise": NOISE, "noise_pseudo": 0.1}, mmse),
    cpc.PartialResponse: (
        TAPS,
        {"noise": NOISE, "order": 2, "feedback_taps": 1},
        lambda solution, link: (link.draw_mse, solution.objective),
    ),
    cpc.Wideband: (
        TAPS,
        {"fft_size": 4, "subcarriers": [0, 1], "streams": 2, "noise": NOISE},
        lambda solution, link: (link.sinr, solution.metrics["snr"]),
    ),
    cpc.Capacity: (FLAT, {"noise": NOISE}, linear_rate),
    cpc.BlockDiagonalization: (FLAT, {"user_antennas": 1, "noise": NOISE}, rate),
    cpc.MinPower: (FLAT, {"sinr": [1, 2], "noise": NOISE}, sinr),
    cpc.MaxMinSINR: (FLAT, {"noise": NOISE}, sinr),
    cpc.WeightedSumRate: (FLAT, {"noise": NOISE}, sinr),
    cpc.BroadcastCapacity: (FLAT, {"noise": NOISE, "weights": [1, 1.5]}, sinr),
    cpc.Multicast: (FLAT, {"sinr": [1, 2], "noise": NOISE}, sinr),
    cpc.RobustMinPower: (FLAT, {"sinr": [1, 2], "radius": 0.1, "noise": NOISE}, sinr),
}


def test_every_design_with_a_precoder_is_listed():
    public = [getattr(cpc, name) for name in cpc.__all__]
    designs = {one for one in public if isinstance(one, type) and issubclass(one, cpc.Problem)}
    assert designs == {*DESIGNS, cpc.Problem, cpc.SumRate}


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.__name__)
def test_the_link_is_as_predicted(design, tmp_path):
    channel, arguments, compare = DESIGNS[design]
    problem = design(channel, **arguments)
    free = problem.solve().antenna_power
    # Only the antenna that works hardest is limited, which leaves every design feasible.
    limits = np.where(free.max(axis=0) == free.max(), 0.8, 100) * free.max()
    solution = problem.subject_to(cpc.PerAntennaPower(limits)).solve()
    assert not np.allclose(solution.antenna_power, free, rtol=0.05)

    options = {"symbols": 20_000, "rng": 0} | ({} if "noise" in arguments else {"noise": NOISE})
    link = cpc.simulate(solution, **options)
    assert_allclose(*compare(solution, link), rtol=0.04)
    for name in ("saved.npz", "saved.mat"):
        solution.save(tmp_path / name)
        again = cpc.simulate(cpc.load_solution(tmp_path / name), **options)
        assert_allclose(again.sinr, link.sinr, rtol=1e-9)


def test_a_multicast_user_meets_the_other_groups_once_each():
    channel = cpc.kronecker_channel(rx=5, tx=2, rng=0)[0]
    precoder, groups = cpc.kronecker_channel(rx=2, tx=3, rng=1)[0], np.array([1, 0, 1, 2, 0])
    given = cpc.Multicast(channel, sinr=1, noise=NOISE, groups=groups).evaluate(precoder)
    gains = np.abs(channel @ precoder) ** 2
    wanted = gains[np.arange(5), groups]
    link = cpc.simulate(given, symbols=20_000, rng=0)
    assert_allclose(link.sinr, wanted / (gains.sum(axis=1) - wanted + NOISE), rtol=0.04)


def test_dirty_paper_coding_cancels_only_what_the_design_knows_of():
    solution = cpc.BroadcastCapacity(FLAT[0], noise=NOISE, weights=[1.5, 1]).closed_form()
    error = 0.5 * cpc.kronecker_channel(rx=2, tx=4, rng=0)
    wanted, left = (abs(row[0, 1] @ solution.precoder) ** 2 for row in (FLAT[0] + error, error))
    link = cpc.simulate(solution, channel=FLAT[0] + error, symbols=20_000, rng=0)
    assert link.sinr[1] == pytest.approx(wanted[1] / (left[0] + NOISE), rel=0.04)
