"""The FIR designs against their definitions, written out independently."""

import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=5, rx=2, tx=8, rng=0)


def mismatch(channel, precoder, delays):
    """channel * precoder minus the wanted pulses, by np.convolve: (time, rx, stream)."""
    (taps, rx, tx), length = channel.shape, len(precoder)
    result = np.zeros((taps + length - 1, rx, rx), complex)
    for i, j, m in np.ndindex(rx, rx, tx):
        result[:, i, j] += np.convolve(channel[:, i, m], precoder[:, m, j])
    for j, delay in enumerate(delays):
        result[delay, j, j] -= 1
    return result


def test_bezout_gives_pure_delays():
    precoder = cpc.Bezout(H, order=2, delays=[1, 5]).closed_form().precoder
    assert precoder.shape == (3, 8, 2)
    assert np.abs(mismatch(H, precoder, [1, 5])).max() < 1e-13


def test_one_tap_is_zero_forcing_and_its_regularised_form():
    flat = H[0]
    assert np.allclose(cpc.Bezout(flat).closed_form().precoder[0], np.linalg.pinv(flat))
    regularised = flat.conj().T @ np.linalg.inv(flat @ flat.conj().T + 2 * 0.09 * np.eye(2))
    assert np.allclose(cpc.SRA(flat, error_std=0.3).closed_form().precoder[0], regularised)


@pytest.mark.parametrize(
    "correlation", [{}, {"tap_correlation": 0.8j, "tx_correlation": 0.6 + 0.6j}]
)
def test_sra_objective_is_the_monte_carlo_average(correlation):
    channel, draws = H[:3, :, :3], 40_000
    errors = 2 * cpc.kronecker_channel(taps=3, rx=2, tx=3, batch=draws, rng=1, **correlation)
    # A filter with strong complex correlations of its own, so that a conjugate would show.
    precoder = cpc.kronecker_channel(
        taps=4, rx=2, tx=3, tap_correlation=0.9j, tx_correlation=0.9j, rng=2
    ).swapaxes(1, 2)
    response = np.zeros((draws, 6, 2, 2), complex)
    for tap, lag in np.ndindex(3, 4):
        response[:, tap + lag] += (channel[tap] + errors[:, tap]) @ precoder[lag]
    response[:, 1] -= np.eye(2)
    costs = (np.abs(response) ** 2).sum(axis=(1, 2, 3))
    problem = cpc.SRA(channel, error_std=2, order=3, delays=1, **correlation)
    assert abs(problem.evaluate(precoder).objective - costs.mean()) < 4 * costs.std() / draws**0.5


def test_kronecker_channel_has_the_stated_correlations():
    h = cpc.kronecker_channel(
        taps=2, rx=1, tx=2, tap_correlation=0.5j, tx_correlation=0.7j, batch=40_000, rng=0
    )[:, :, 0]
    assert np.mean(h[:, 1, 0] * h[:, 0, 0].conj()) == pytest.approx(0.5j, abs=0.02)
    assert np.mean(h[:, 0, 1].conj() * h[:, 0, 0]) == pytest.approx(0.7j, abs=0.02)


def test_wcra_objective_is_attained_and_never_exceeded():
    from cvxprecode.numerics.convolution import convolution_matrix

    solution = cpc.WCRA(H, radius=4.0, delays=4).closed_form()
    gamma, rng, total = convolution_matrix(H, 5), np.random.default_rng(0), 0
    for j, f in enumerate(solution.precoder.reshape(40, 2).T):
        miss = mismatch(H, solution.precoder, [4, 4])[:, :, j].ravel()
        worst = 4.0 * np.outer(miss, f.conj()) / np.linalg.norm(miss) / np.linalg.norm(f)
        total += (attained := np.linalg.norm(miss + worst @ f))
        for error in rng.standard_normal((50, *gamma.shape)):
            assert np.linalg.norm(miss + 4.0 * error @ f / np.linalg.norm(error, 2)) <= attained
    assert total == pytest.approx(solution.objective, rel=1e-9)


@pytest.mark.parametrize(("radius", "excess"), [(0.05, 0.35), (0.5, 0.26), (2, 0.09)])
def test_equation_12_is_worse_than_the_optimum(radius, excess):
    channels = cpc.kronecker_channel(taps=5, rx=2, tx=8, batch=500, rng=0)
    problem = cpc.WCRA(channels, radius=radius, delays="best")
    ratios = problem.as_printed().objective / problem.closed_form().objective
    assert np.median(ratios) - 1 == pytest.approx(excess, abs=0.02)


def test_printed_sra_factor_counts_one_tap_fewer():
    printed = cpc.SRA(H, error_std=0.1).as_printed()
    same = cpc.SRA(H, error_std=0.1 * np.sqrt(4 / 5)).closed_form()
    assert np.allclose(printed.precoder, same.precoder)
    assert (printed.status, printed.bound) == ("feasible", None)


@pytest.mark.parametrize(
    "make",
    [
        cpc.Bezout,
        lambda h, **k: cpc.SRA(h, error_std=0.1, **k),
        lambda h, **k: cpc.WCRA(h, radius=2.5, **k),
    ],
)
def test_best_delays_equal_brute_force_in_a_batch(make):
    channels = cpc.kronecker_channel(taps=3, rx=2, tx=5, batch=3, rng=3)
    each = [make(channels, delays=pair).closed_form().objective for pair in np.ndindex(5, 5)]
    best = make(channels, delays="best")
    assert np.allclose(best.closed_form().objective, np.min(each, axis=0), rtol=1e-9)
    assert best.verify()


@pytest.mark.parametrize(
    ("channel", "arguments", "cause"),
    [
        (H, {"order": 0}, "order 0 is too low.*order=1"),
        (H.swapaxes(1, 2), {}, "2 transmit antennas are too few"),
        (H[..., :2], {"order": 6}, "too few"),
        (H[:, [0, 0]], {}, "rank deficient"),
        (H[:1] * np.array([1, -1])[:, None, None], {"order": 8}, "common zero"),
        (np.concatenate([0 * H[:1], H]), {}, "cannot reach these delays"),
    ],
)
@pytest.mark.parametrize("route", ["closed_form", "solve"])
def test_an_impossible_inverse_names_its_cause(channel, arguments, cause, route):
    with pytest.raises(cpc.InfeasibleError, match=cause + r".*SRA\(error_std=0\)"):
        getattr(cpc.Bezout(channel, **arguments), route)()


@pytest.mark.parametrize(
    ("design", "arguments", "optimum"),
    [(cpc.SRA, {"error_std": 0.02}, 0.1504704), (cpc.WCRA, {"radius": 0.1}, 0.640818)],
)
def test_measured_channel(shared_channels, design, arguments, optimum):
    channel = cpc.load_channel(
        shared_channels / "csikit_intel5300_example.mat",
        variable="csi_scaled[0]",
        axes="rx,tx,subcarriers",
        normalize=True,
    )
    report = design(channel, order=9, delays=9, **arguments).verify()
    assert report
    assert report.optimum.objective == pytest.approx(optimum, rel=1e-6)
    with pytest.warns(cpc.DesignWarning, match="Another delay"):
        design(channel, order=9, **arguments).closed_form()


def test_a_fair_delay_draws_no_advice():
    assert cpc.SRA(H, error_std=0.1).closed_form().notes == []
    late = H * np.array([0.01, 0.01, 0.01, 1, 1])[:, None, None]
    assert 'delays="best"' in str(cpc.SRA(late, error_std=0.1).closed_form())
