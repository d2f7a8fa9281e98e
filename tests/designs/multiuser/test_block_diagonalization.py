"""Flat block diagonalisation against null spaces by SciPy, bisection and plain cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import cvxprecode as cpc


def draw(rx, tx, seed=0):
    return cpc.kronecker_channel(rx=rx, tx=tx, rng=seed)[0]


def rows_of(antennas):
    return np.split(np.arange(sum(antennas)), np.cumsum(antennas)[:-1])


def null_spaces(channel, antennas):
    others = (np.delete(channel, rows, axis=0) for rows in rows_of(antennas))
    return [scipy.linalg.null_space(h) if len(h) else np.eye(h.shape[1]) for h in others]


def best_rate(channel, antennas, power, noise):
    pairs = zip(rows_of(antennas), null_spaces(channel, antennas), strict=True)
    gains = np.concatenate([scipy.linalg.svdvals(channel[rows] @ free) for rows, free in pairs])
    floors = noise / gains[gains > 1e-12 * gains.max()] ** 2
    level = scipy.optimize.brentq(
        lambda level: np.maximum(level - floors, 0).sum() - power, 0, 2 * power + floors.min()
    )
    return np.log2(np.maximum(level / floors, 1)).sum()


def rates_of(channel, precoder, antennas, noise):
    """Each user's rate with the others' streams as noise, so that any leak counts."""
    rates = []
    for rows in rows_of(antennas):
        heard = channel[rows] @ precoder / np.sqrt(noise)
        both = heard, np.delete(heard, rows, axis=1)
        total, rest = (np.linalg.slogdet(np.eye(len(rows)) + x @ x.conj().T)[1] for x in both)
        rates.append((total - rest) / np.log(2))
    return np.array(rates)


@pytest.mark.parametrize(("amplitude", "snr"), [(1, 1e-3), (1e-6, 10), (1, 1e6)])
@pytest.mark.parametrize(
    ("antennas", "tx"), [([2, 2, 2], 6), ([1, 3], 7), ([1, 1, 1], 3), ([3], 4), ([2, 2], 3)]
)
def test_both_routes_reach_the_water_filling_rate(antennas, tx, amplitude, snr):
    channel, noise = amplitude * draw(sum(antennas), tx), amplitude**2 / snr
    problem = cpc.BlockDiagonalization(channel, user_antennas=antennas, noise=noise)
    for solution in (problem.closed_form(), problem.solve()):
        rates = rates_of(channel, solution.precoder, antennas, noise)
        assert solution.status == "optimal"
        assert rates.sum() == pytest.approx(best_rate(channel, antennas, 1, noise), rel=1e-6)
        assert np.linalg.norm(solution.precoder) ** 2 <= 1 + 1e-6
        np.testing.assert_allclose(solution.metrics["rates"], rates, atol=1e-8 * rates.sum())


def test_a_batch_may_mix_good_unequal_and_dependent_users():
    channels = np.array([draw(4, 5, seed) for seed in range(5)])
    channels[1, :2] *= 1e-4
    channels[2, 3] = channels[2, 0] + 1e-6 * channels[2, 3]
    channels[3, 3] = 2j * channels[3, 0]
    channels[4, 1] = channels[4, 0]
    problem = cpc.BlockDiagonalization(channels[:, None], user_antennas=2, noise=1e-9)
    report = problem.verify()
    assert report.proved.all()
    for channel, precoder in zip(channels, report.candidate.precoder, strict=True):
        rate = rates_of(channel, precoder, [2, 2], 1e-9).sum()
        assert rate == pytest.approx(best_rate(channel, [2, 2], 1, 1e-9), rel=1e-6)


def test_it_is_never_below_pyphysim_at_equal_power():
    peer = pytest.importorskip("pyphysim.comm.blockdiagonalization")
    channels = cpc.kronecker_channel(rx=6, tx=6, batch=50, rng=0)
    ours = cpc.BlockDiagonalization(channels, user_antennas=2, noise=0.1).closed_form()
    for channel, rate in zip(channels[:, 0], ours.objective, strict=True):
        precoder = peer.block_diagonalize(channel, 3, 1 / 3, 0.1)[1]
        theirs = rates_of(channel, precoder / np.linalg.norm(precoder), [2, 2, 2], 0.1).sum()
        assert rate >= theirs * (1 - 1e-12)


def test_a_candidate_that_leaks_fails_whatever_its_rate():
    channel = draw(4, 4)
    report = cpc.BlockDiagonalization(channel, user_antennas=2).verify(cpc.maximum_ratio(channel))
    assert report.gap < 0
    assert not report
    assert "zero interference" in report.reason


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_per_antenna_limits_give_the_log_det_optimum():
    channel, antennas = draw(3, 4, 1), [2, 1]
    rate, powers, rules = 0, 0, []
    for rows, free in zip(rows_of(antennas), null_spaces(channel, antennas), strict=True):
        covariance, link = cp.Variable((free.shape[1],) * 2, hermitian=True), channel[rows] @ free
        rate += cp.log_det(np.eye(len(rows)) + link @ covariance @ link.conj().T) / np.log(2)
        powers += cp.real(cp.diag(free @ covariance @ free.conj().T))
        rules.append(covariance >> 0)
    expected = cp.Problem(cp.Maximize(rate), [*rules, powers <= 1]).solve(cp.CLARABEL)
    problem = cpc.BlockDiagonalization(channel, user_antennas=antennas, power=10)
    solution = problem.subject_to(cpc.PerAntennaPower(1)).solve()
    assert solution.status == "optimal"
    rates = rates_of(channel, solution.precoder, antennas, 1)
    assert rates.sum() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("streams", [1, 3])
def test_a_peak_limit_on_one_row_gives_equal_gain_transmission(streams):
    channel = np.ones((streams, 1)) * draw(1, 4)
    problem = cpc.BlockDiagonalization(channel, user_antennas=streams, power=100)
    solution = problem.subject_to(cpc.PeakAmplitude(0.5)).solve()
    snr = (streams * 0.5 * np.abs(channel[0]).sum()) ** 2
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.log2(1 + snr), rel=1e-6)


def test_a_peak_limit_that_the_streams_cannot_spread_under_is_not_called_optimal():
    problem = cpc.BlockDiagonalization(draw(2, 6), user_antennas=2, power=100, noise=0.1)
    solution = problem.subject_to(cpc.PeakAmplitude(0.5)).solve()
    assert solution.status == "feasible"
    assert np.abs(solution.precoder).max() <= 0.5 * (1 + 1e-6)
    assert 0.95 * solution.bound < solution.objective < solution.bound


def test_a_lower_limit_on_power_is_met_by_streams_and_not_only_by_a_covariance():
    problem = cpc.BlockDiagonalization(draw(2, 4), user_antennas=1)
    solution = problem.subject_to(lambda v: v.antenna_power >= 0.24).solve()
    assert (np.abs(solution.precoder) ** 2).sum(axis=1).min() >= 0.24 * (1 - 1e-6)
    assert solution.objective <= solution.bound < problem.closed_form().objective


def test_a_rate_out_of_reach_says_what_can_be_had():
    channel = draw(2, 3)
    problem = cpc.BlockDiagonalization(channel, user_antennas=1)
    gains = 1 / np.linalg.norm(np.linalg.pinv(channel), axis=0) ** 2
    with pytest.raises(cpc.InfeasibleError) as caught:
        problem.subject_to(cpc.MinRate(3)).solve()
    common = np.log2(1 + 1 / np.sum(1 / gains))
    assert 3 - caught.value.moves["MinRate"] == pytest.approx(common, rel=1e-5)


def test_a_user_hidden_behind_another_is_pointed_out():
    channel = draw(3, 3)
    channel[2] = channel[1]
    with pytest.warns(cpc.DesignWarning, match="User 1 gets no stream"):
        solution = cpc.BlockDiagonalization(channel, user_antennas=1).closed_form()
    np.testing.assert_allclose(solution.powers, [1, 0, 0])


@pytest.mark.parametrize(
    ("antennas", "tx", "words"),
    [(3, 4, "divides 4"), ([1, 2], 4, "adds up"), (0, 4, "user_antennas"), (1, 3, "at least 4")],
)
def test_bad_arguments_are_explained(antennas, tx, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.BlockDiagonalization(draw(4, tx), user_antennas=antennas)


def three_users():
    rng = np.random.default_rng(0)
    return (rng.standard_normal((3, 4)) + 1j * rng.standard_normal((3, 4))) / np.sqrt(2)


@pytest.mark.parametrize("weights", [[0.2, 0.3, 0.5], [1, 0, 4], [1e-3, 1e-3, 1]])
def test_weights_give_the_best_split_of_the_power(weights):
    channel = three_users()
    gains = 1 / np.linalg.norm(np.linalg.pinv(channel), axis=0) ** 2
    first, second = np.meshgrid(*[np.linspace(0, 10, 1001)] * 2)
    splits = np.stack([first, second, 10 - first - second], axis=-1)[first + second <= 10]
    best = (np.log2(1 + gains * splits) @ weights).max()
    verdict = cpc.BlockDiagonalization(channel, user_antennas=1, power=10, weights=weights).verify()
    assert verdict.proved
    assert best * (1 - 1e-12) <= verdict.candidate.objective <= best * (1 + 1e-5)


def test_weights_hold_under_antenna_limits_and_a_user_without_one_keeps_its_least_rate():
    problem = cpc.BlockDiagonalization(draw(4, 6), user_antennas=[2, 1, 1], weights=[3, 0, 1])
    assert problem.subject_to(cpc.PerAntennaPower(0.15)).verify().proved
    solution = problem.subject_to(cpc.MinRate([0, 0.5, 0])).solve()
    assert (solution.status, solution.metrics["rates"][1]) == ("optimal", pytest.approx(0.5, 1e-5))


@pytest.mark.parametrize(
    ("weights", "words"), [([1, 2], "3 users"), (0, "all zero"), ([1, -1, 1], "weights")]
)
def test_bad_weights_are_explained(weights, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.BlockDiagonalization(three_users(), user_antennas=1, weights=weights)
