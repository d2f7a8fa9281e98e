"""Wideband precoding against the subcarriers' own channels."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.special

import cvxprecode as cpc
from cvxprecode.numerics.triangular import equal_diagonal, zero_forcing_gains

H = cpc.kronecker_channel(taps=4, rx=4, tx=4, rng=0)
BATCH = cpc.kronecker_channel(taps=4, rx=4, tx=5, batch=20, rng=1)
GROUP = [*range(8), *range(20, 24)]
PROTECTED = 1e-5 * cpc.kronecker_channel(taps=2, rx=1, tx=4, rng=2)
PROBLEM = cpc.Wideband(1e-7 * H, fft_size=64, subcarriers=GROUP, streams=2, noise=1e-13)


def responses(channel, group=GROUP):
    return np.fft.fft(channel, 64, axis=-3)[..., group, :, :]


def gram(channel, group=GROUP):
    each = responses(channel, group)
    return (each.conj().swapaxes(-1, -2) @ each).mean(axis=-3)


def projector(columns):
    return columns @ columns.conj().T


def test_the_optimum_is_the_sum_of_the_leading_eigenvalues():
    solution = cpc.Wideband(BATCH, fft_size=64, subcarriers=GROUP, streams=3).closed_form()
    leading = np.linalg.eigvalsh(gram(BATCH))[:, :1:-1]
    assert solution.objective == pytest.approx(leading.sum(axis=1))
    assert solution.metrics["stream_gain"] == pytest.approx(leading)


def test_proposition_1_makes_all_subcarriers_the_conventional_precoder():
    stacked = H.reshape(-1, 4)
    assert np.allclose(gram(H, range(64)), stacked.conj().T @ stacked)
    conventional = np.linalg.svd(stacked)[2][:2].conj().T  # (11), (12)
    solution = cpc.Wideband(H, fft_size=64, streams=2).closed_form()
    assert np.allclose(solution.covariance, projector(conventional))


def test_one_subcarrier_is_narrow_band_precoding():
    _, singular, right = np.linalg.svd(responses(H, 9))
    solution = cpc.Wideband(H, fft_size=64, subcarriers=9, streams=2, noise=0.1).closed_form()
    assert np.allclose(solution.covariance, projector(right[:2].conj().T))
    assert solution.metrics["snr"][0] == pytest.approx(singular[:2] ** 2 / 0.1)


def test_the_design_forms_no_response_of_a_subcarrier(monkeypatch):
    monkeypatch.delattr("cvxprecode.designs.covariance.subcarrier_group.GroupDesign._phases")
    solution = cpc.Wideband(H, fft_size=64, subcarriers=GROUP).closed_form()
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(gram(H))[-1])


def test_snr_and_capacity_are_those_of_a_zero_forcing_receiver():
    solution = PROBLEM.closed_form()
    equaliser = np.linalg.pinv(responses(1e-7 * H) @ solution.precoder)
    snr = 1 / (1e-13 * np.sum(np.abs(equaliser) ** 2, axis=-1))
    assert solution.metrics["snr"] == pytest.approx(snr)
    assert solution.metrics["capacity"] == pytest.approx(np.log2(1 + snr).sum() / len(GROUP))


def test_streams_that_cannot_be_separated_get_no_gain():
    parallel = np.array([[1.0, 2, 0], [0, 0, 3]])
    assert zero_forcing_gains(parallel[None])[0] == pytest.approx([0, 0, 9])
    assert not zero_forcing_gains(np.zeros((1, 2, 2))).any()
    nearly = np.array([[[1, 1], [0, 1e-9]]])
    assert zero_forcing_gains(nearly)[0] == pytest.approx([1e-18, 1e-18], rel=1e-5, abs=0)


@pytest.mark.parametrize("streams", [1, 2, 3, 5])
def test_gmd_gives_equal_diagonals(streams):
    problem = cpc.Wideband(BATCH, fft_size=64, subcarriers=GROUP, streams=streams)
    solution = problem.gmd()
    factor = np.linalg.cholesky(
        solution.precoder.conj().swapaxes(1, 2) @ gram(BATCH) @ solution.precoder
    )
    mean = np.linalg.eigvalsh(gram(BATCH))[:, -streams:].prod(axis=1) ** (0.5 / streams)
    assert np.allclose(np.einsum("bii->bi", factor), mean[:, None])
    assert (solution.status == "feasible").all()
    assert solution.objective == pytest.approx(problem.closed_form().objective)


@pytest.mark.parametrize("singular", [[2.0, 2, 2], [4.0, 2, 2, 1], [1e4, 1, 1e-4], [9.0, 1, 1, 1]])
def test_gmd_of_tied_or_spread_values(singular):
    rotation = equal_diagonal(np.array(singular))
    diagonal = np.abs(np.diag(np.linalg.qr(np.diag(singular) @ rotation)[1]))
    assert np.allclose(rotation.T @ rotation, np.eye(len(singular)))
    assert diagonal == pytest.approx(np.prod(singular) ** (1 / len(singular)))


def test_qrd_makes_one_subcarrier_triangular():
    precoder = cpc.Wideband(H, fft_size=64, subcarriers=[9], streams=4).qrd().precoder
    nonzero = np.abs(responses(H, 9) @ precoder) > 1e-9
    assert np.array_equal(nonzero[np.argsort(nonzero.sum(axis=1))], np.tri(4, dtype=bool))
    group = cpc.Wideband(BATCH, fft_size=64, subcarriers=GROUP, streams=2)
    assert (group.qrd().status == "feasible").all()
    assert (group.qrd().objective < group.closed_form().objective).all()


def test_random_search_lies_between_the_formula_and_the_capacity_bound():
    channels, shared = BATCH[:4, :, :2, :2], {"fft_size": 64, "subcarriers": GROUP}
    problem = cpc.Wideband(channels, **shared)
    by_rate, by_ber = (problem.random_search(4000, criterion=c, rng=0) for c in ("capacity", "ber"))
    capacity = by_rate.metrics["capacity"]
    assert (capacity > problem.closed_form().metrics["capacity"] - 5e-3).all()
    assert (capacity <= cpc.Capacity(channels, **shared).solve().bound).all()
    ber = [scipy.special.erfc(s.metrics["snr"] ** 0.5).mean(axis=(1, 2)) for s in (by_ber, by_rate)]
    assert (ber[0] <= ber[1]).all()
    assert (ber[0] < ber[1]).any()


@pytest.mark.parametrize("seed", range(15))
def test_the_model_proves_the_formula(seed):
    rng = np.random.default_rng(seed)
    taps, rx, tx = rng.integers(1, 6, 3)
    channel = 10.0 ** rng.integers(-7, 3) * cpc.kronecker_channel(taps=taps, rx=rx, tx=tx, rng=rng)
    group = rng.choice(16, rng.integers(1, 6), replace=False)
    problem = cpc.Wideband(channel, fft_size=16, subcarriers=group, streams=rng.integers(1, tx + 1))
    assert problem.verify().proved


def leak(solution):
    return np.sum(np.abs(responses(PROTECTED) @ solution.precoder) ** 2) / len(GROUP)


@pytest.mark.parametrize("limit", [1e-11, 1e-14, 1e-17])
def test_a_protected_receiver_is_averaged_over_the_group(limit):
    low, middle, high = (
        PROBLEM.subject_to(cpc.InterferenceLimit(PROTECTED, k * limit)).solve()
        for k in (0.95, 1, 1.05)
    )
    assert middle.status == "optimal"
    assert leak(middle) <= limit * (1 + 1e-6)

    def dual(log_price):
        price = np.exp(log_price)
        values = np.linalg.eigvalsh(gram(H) - price * gram(1e5 * PROTECTED))
        return values[-2:].sum() + price * 1e10 * limit

    least = scipy.optimize.minimize_scalar(dual, bounds=(-10, 15)).fun
    assert middle.objective / 1e-14 == pytest.approx(least, rel=1e-7)
    slope = (high.objective - low.objective) / (0.1 * limit)
    assert middle.prices["InterferenceLimit"] / slope == pytest.approx(1, rel=5e-3)


def test_nulls():
    null = PROBLEM.subject_to(cpc.InterferenceLimit(PROTECTED, 0))
    assert null.solve().status == "optimal"
    assert leak(null.solve()) < 1e-36
    off = PROBLEM.subject_to(cpc.AntennasOff([2])).solve()
    smaller = np.linalg.eigvalsh(gram(H[..., [0, 1, 3]]))[-2:].sum()
    assert off.objective / 1e-14 == pytest.approx(smaller, rel=1e-6)
    with pytest.raises(cpc.InfeasibleError, match="room for 1") as caught:
        null.subject_to(cpc.TotalPower(5), cpc.AntennasOff([0])).solve()
    assert caught.value.constraints == ("InterferenceLimit", "AntennasOff")


def test_a_receiver_in_a_fade_needs_no_null():
    cancelling = np.ones((2, 1, 4))  # zero on subcarrier 32
    problem = cpc.Wideband(H, fft_size=64, subcarriers=[32], streams=4)
    assert problem.subject_to(cpc.InterferenceLimit(cancelling, 0)).solve().status == "optimal"


def test_limits_that_orthonormal_columns_cannot_meet():
    with pytest.raises(cpc.InfeasibleError, match="PerAntennaPower"):
        PROBLEM.subject_to(cpc.PerAntennaPower(0.4)).solve()
    with pytest.raises(cpc.InfeasibleError) as caught:
        PROBLEM.subject_to(cpc.InterferenceLimit(np.eye(4), 1e-9)).solve()
    assert caught.value.moves["InterferenceLimit"] == pytest.approx(2)


def test_a_covariance_that_is_no_projector_gives_a_feasible_precoder_and_a_bound():
    # The columns are near a tetrahedron on the Bloch sphere. Equal antenna powers then fit in the
    # channel's row space at rank two, but no single beam there has them.
    channel = np.array([[1.8, 1, 1, 1], 2**0.5 * np.r_[0, np.exp(2j * np.r_[:3])]])
    problem = cpc.Wideband(channel, fft_size=1)
    low, middle, high = (
        problem.subject_to(cpc.PerAntennaPower(limit)).solve() for limit in (0.2595, 0.26, 0.2605)
    )
    assert middle.status == "feasible"
    assert np.linalg.norm(middle.precoder) == pytest.approx(1, abs=1e-12)
    assert np.max(np.abs(middle.precoder) ** 2) <= 0.26 * (1 + 1e-6)

    def loss(x):
        return -np.sum(np.abs(channel @ (np.sqrt(x[:4]) * np.exp(1j * x[4:]))) ** 2)

    rules = {
        "bounds": 4 * [(0.1, 0.26)] + 4 * [(None, None)],
        "constraints": {"type": "eq", "fun": lambda x: x[:4].sum() - 1},
    }
    phases = np.random.default_rng(0).uniform(0, 7, (20, 4))
    runs = [scipy.optimize.minimize(loss, [*4 * [0.25], *each], **rules) for each in phases]
    best = -min(run.fun for run in runs)
    assert middle.objective == pytest.approx(best, rel=1e-5)
    assert best < 0.99 * middle.bound
    slope = (high.objective - low.objective) / 0.001
    assert middle.prices["PerAntennaPower"] == pytest.approx(slope, rel=5e-3)


def test_a_tie_between_projectors_is_resolved():
    problem = cpc.Wideband(np.diag([4.0, 3, 2, 1]), fft_size=1, streams=2)
    solution = problem.subject_to(cpc.PerAntennaPower(0.5)).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(15))


def test_functions_and_penalties_use_the_covariance():
    weights = np.diag([3.0, 0, 1, 0])
    solution = PROBLEM.with_penalty(
        lambda v: 1e-14 * cp.real(cp.trace(weights @ v.covariance))
    ).solve()
    expected = np.linalg.eigvalsh(gram(H) - weights)[-2:].sum()
    assert solution.objective / 1e-14 == pytest.approx(expected, rel=1e-6)
    raised = PROBLEM.subject_to(lambda v: v.antenna_power[0] >= 0.99).solve()
    assert (raised.status, raised.antenna_power[0]) == ("optimal", pytest.approx(0.99, rel=1e-5))
    for constraint in (cpc.PeakAmplitude(0.5), lambda v: cp.abs(v.precoder) <= 0.5):
        with pytest.raises(cpc.NotConvexError, match=r"v\.covariance"):
            PROBLEM.subject_to(constraint).solve()


def test_a_precoder_with_more_gain_than_orthonormal_columns_fails():
    verdict = PROBLEM.verify(1.01 * PROBLEM.closed_form().precoder)
    assert not verdict
    assert "orthonormal" in verdict.reason


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"subcarriers": [3, 64]}, "subcarriers has 64, which is outside the DFT"),
        ({"subcarriers": [-1]}, "subcarriers has -1"),
        ({"subcarriers": [1, 5, 1]}, "subcarriers has 1 more than once"),
        ({"subcarriers": range(0)}, "subcarriers is empty"),
        ({"subcarriers": [0.5]}, "subcarriers must be whole"),
        ({"subcarriers": np.ones(64, bool)}, "flatnonzero"),
        ({"fft_size": 3}, "fft_size is 3"),
        ({"streams": 5}, "streams is 5"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.Wideband(H, **{"fft_size": 64, **arguments})


def test_variants_refuse_what_they_cannot_do():
    with pytest.raises(cpc.InputError, match="rank below streams"):
        cpc.Wideband(H[:, :1], fft_size=64, subcarriers=[0], streams=2).gmd()
    with pytest.raises(cpc.InputError, match="criterion"):
        PROBLEM.random_search(criterion="rate")


def test_plot_leaves_gaps_between_the_parts_of_the_group():
    line = PROBLEM.closed_form().plot().axes[0].lines[0]
    assert line.get_xdata()[np.isfinite(line.get_ydata())].tolist() == GROUP


@pytest.mark.parametrize("depth", [1e-12, 1e-16, 1e-20, 1e-25])
@pytest.mark.parametrize("tx", [2, 3, 4])
def test_a_deep_limit_that_leaves_no_room_for_a_stream_is_a_conflict(tx, depth):
    # A square precoder with orthonormal columns gives each antenna a power of one.
    limits = cpc.PerAntennaPower([depth] + [1.8] * (tx - 1))
    problem = cpc.Wideband(H[..., :tx], fft_size=4, streams=tx).subject_to(limits)
    with pytest.raises(cpc.InfeasibleError, match="PerAntennaPower"):
        problem.closed_form()
