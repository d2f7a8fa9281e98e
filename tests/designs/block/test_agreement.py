"""The closed form, the model and the paper's own method give one answer."""

import numpy as np
import pytest

import cvxprecode as cpc
from tests.designs.block import reference


def draw(users, tx, taps=4, seed=0):
    return cpc.exponential_channel(taps=taps, rx=users, tx=tx, rng=seed)


def twins(distance):
    first = draw(1, 4)
    return np.concatenate([first, first + distance * draw(1, 4, seed=1)], axis=1)


CASES = {
    "ordinary": (draw(3, 6), 8),
    "one user": (draw(1, 3), 8),
    "twins 1e-6 apart": (twins(1e-6), 8),
    "a user 100 dB weaker": (draw(3, 6) * np.array([[1], [1e-5], [1]]), 8),
    "trailing zero taps": (np.pad(draw(2, 4), ((0, 3), (0, 0), (0, 0))), 8),
    "leading zero taps": (np.pad(draw(2, 4), ((2, 0), (0, 0), (0, 0))), 8),
    "six users of Table 1": (draw(6, 8, taps=9), 30),
    "power to spare": (30 * draw(2, 4), 8),
    "flat": (draw(2, 3, taps=1), 3),
    "real": (draw(2, 4).real, 8),
    "one symbol": (draw(2, 8), 1),
}
DESIGNS = [cpc.TRBD, cpc.EBD, cpc.JPBD]


def literal(design, channel, block, **arguments):
    return getattr(reference, design.__name__.lower())(channel, block, **arguments)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("design", DESIGNS)
def test_three_routes_agree(design, case):
    channel, block = CASES[case]
    report = design(channel, block=block).verify()
    precoder, objective = literal(design, channel, block)[:2]
    assert report.proved
    for solution in (report.candidate, report.optimum):
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-8)
        assert solution.bound <= objective * (1 + 1e-8) + 1e-12
        assert solution.precoder.shape == precoder.shape
        assert reference.leakage(channel, solution.precoder) < 1e-14
    # A sum hides its small terms, so each user is also compared alone.
    if design is cpc.JPBD:
        expected = cpc.block_metrics(channel, precoder, literal(design, channel, block)[2])
        for solution in (report.candidate, report.optimum):
            np.testing.assert_allclose(solution.metrics["sinr"], expected["sinr"], rtol=1e-6)
    else:
        np.testing.assert_allclose(report.candidate.precoder, precoder, atol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_random_shapes_match_the_paper(design):
    rng = np.random.default_rng(0)
    for _ in range(25):
        users, spare, taps = rng.integers(1, 5, size=3)
        block = users * (taps - 1) // spare + rng.integers(1, 12)
        channel = draw(users, users + spare, taps, rng) * 10 ** rng.uniform(-1, 1, (users, 1))
        more = {} if design is cpc.TRBD else {"redundancy": rng.integers(1, 5)}
        solution = design(channel, block=block, **more).closed_form()
        expected = literal(design, channel, block, **more)[1]
        assert solution.objective == pytest.approx(expected, rel=1e-6, abs=1e-12)
        assert reference.leakage(channel, solution.precoder) < 1e-14


@pytest.mark.parametrize("design", DESIGNS)
def test_a_batch_broadcasts_like_a_loop(design):
    channels = cpc.exponential_channel(taps=3, rx=2, tx=4, batch=(2, 3), rng=0)
    channels[1, 2, -1] = 0
    together = design(channels, block=5).closed_form()
    for index in np.ndindex(2, 3):
        precoder, objective = literal(design, channels[index], 5)[:2]
        assert together.objective[index] == pytest.approx(objective, rel=1e-9)
        assert together.precoder[index].shape == precoder.shape


def test_time_reversal_is_the_papers_matched_filter():
    channel = draw(3, 4) * np.array([[1], [1e-7], [50]])
    expected = reference.restack(reference.time_reversal(channel, 5), channel)
    np.testing.assert_allclose(cpc.time_reversal(channel, block=5), expected, atol=1e-15)
    batch = cpc.time_reversal([channel, 1j * channel], block=5)
    np.testing.assert_allclose(batch, [expected, -1j * expected], atol=1e-15)


def test_trbd_is_on_the_sphere_and_time_reversal_is_not_feasible():
    channel = draw(3, 4)
    problem, matched = cpc.TRBD(channel, block=8), cpc.time_reversal(channel, block=8)
    solution = problem.solve()
    assert np.sum(abs(solution.precoder) ** 2, axis=(1, 2, 3)) == pytest.approx(1, abs=1e-6)
    assert solution.objective == pytest.approx(np.sum(abs(solution.precoder - matched) ** 2))
    assert "inter-user interference" in problem.verify(matched).reason


def test_zero_isi_from_the_transmitter_alone():
    channel, block = draw(2, 8, taps=9), 30
    keep = reference.drop_matrix(block + 8, block)
    reach = min(
        1 / np.linalg.norm(np.linalg.pinv(keep @ own @ null))
        for own, null in reference.null_spaces(channel, block)
    )
    for gain, is_zero in ((0.999 * reach, True), (1.05 * reach, False)):
        solution = cpc.EBD(channel, block=block, target_gain=gain).closed_form()
        detected = keep @ reference.responses(channel, solution.precoder)
        ideal = gain * np.eye(2)[:, :, None, None] * np.eye(block)
        assert (abs(detected - ideal).max() < 1e-12) == is_zero
        assert (solution.metrics["multiplexing_gain"] == pytest.approx(2 * 30 / 38)) == is_zero


def test_ebd_as_printed_spends_the_spare_power():
    problem = cpc.EBD(CASES["power to spare"][0], block=8)
    best, printed = problem.closed_form(), problem.as_printed()
    assert best.antenna_power.sum() < 0.1
    assert best.objective < 1e-20
    assert printed.antenna_power.sum() == pytest.approx(2)
    assert printed.metrics["isi_gain"].min() > 1
    assert not problem.verify(printed)
    weak = cpc.EBD(draw(2, 4), block=8)
    np.testing.assert_allclose(weak.as_printed().precoder, weak.closed_form().precoder, atol=1e-12)


def test_ebd_warns_of_a_target_out_of_reach():
    with pytest.warns(cpc.DesignWarning, match="target_gain=1 is far out of reach"):
        cpc.EBD(1e-6 * draw(2, 4), block=8).closed_form()
    assert not cpc.EBD(1e-6 * draw(2, 4), block=8, target_gain=1e-6).closed_form().notes


def test_jpbd_sinr_is_19_times_the_block():
    channel, block = draw(2, 4), 8
    solution = cpc.JPBD(channel, block=block, redundancy=2).closed_form()
    for user, (own, null) in enumerate(reference.null_spaces(channel, block + 1)):
        singular = np.linalg.svd(own @ null, compute_uv=False)[:block]
        assert solution.metrics["sinr"][user] == pytest.approx(block / np.sum(1 / singular) ** 2)
    detected = solution.receiver[:, None] @ reference.responses(channel, solution.precoder)
    np.testing.assert_allclose(detected, np.eye(2)[:, :, None, None] * np.eye(block), atol=1e-12)


def test_no_other_directions_beat_jpbd():
    """The paper assumes a diagonal receiver. Nearby and distant precoders show no loss in that."""
    channel, rng = draw(2, 4), np.random.default_rng(0)
    problem = cpc.JPBD(channel, block=4)
    best = problem.closed_form()
    nulls = [null for _, null in reference.null_spaces(channel, 4)]
    for size in np.geomspace(1e-3, 10, 30):
        steps = [null @ (rng.normal(size=(null.shape[1], 4, 2)) @ [1, 1j]) for null in nulls]
        other = best.precoder + size * reference.restack(steps, channel)
        other /= np.sqrt(np.sum(abs(other) ** 2, axis=(1, 2, 3), keepdims=True))
        judged = problem.evaluate(other)
        assert judged.status == "feasible"
        assert judged.objective > best.objective


def test_jpbd_judges_a_given_receiver():
    problem = cpc.JPBD(draw(2, 4), block=4)
    best = problem.closed_form()
    assert problem.verify({"precoder": best.precoder, "receiver": 3j * best.receiver})
    uneven = best.receiver * np.arange(1, 5)[:, None]
    assert "zero ISI" in problem.verify({"precoder": best.precoder, "receiver": uneven}).reason


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD])
def test_identical_users_get_nothing_and_a_warning(design):
    problem = design(twins(0.0), block=8)
    with pytest.warns(cpc.DesignWarning, match="User 0 gets nothing"):
        solution = problem.closed_form()
    assert not solution.precoder.any()
    assert problem.verify().proved


def test_jpbd_refuses_identical_users():
    problem = cpc.JPBD(twins(0.0), block=8)
    for route in (problem.closed_form, problem.solve):
        with pytest.raises(cpc.InfeasibleError, match="channels are dependent"):
            route()
