"""The paper's figures of merit, against their definitions."""

import numpy as np
import pytest

import cvxprecode as cpc
from tests.designs.block import reference

CHANNEL = cpc.exponential_channel(taps=4, rx=3, tx=5, rng=0)


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("samples", [6, 7, 20])
@pytest.mark.parametrize("has_receiver", [False, True])
def test_gains_sinr_and_rates_follow_their_definitions(samples, has_receiver):
    block, received = 6, samples + 3
    precoder, powers, noise = normal(0, 3, samples, 5, block), [0.5, 2, 3], [1, 4, 9]
    receiver = normal(1, 3, block, received) if has_receiver else None
    figures = cpc.block_metrics(CHANNEL, precoder, receiver, powers=powers, noise=noise)
    for k, arriving in enumerate(reference.responses(CHANNEL, precoder)):
        combiner = receiver[k] if has_receiver else reference.drop_matrix(received, block)
        detected = combiner @ arriving
        signal = np.linalg.norm(np.diag(detected[k])) ** 2
        isi = np.linalg.norm(detected[k]) ** 2 - signal
        others = sum(powers[j] * np.linalg.norm(detected[j]) ** 2 for j in range(3) if j != k)
        filtered = np.linalg.norm(combiner) ** 2
        sinr = powers[k] * signal / (powers[k] * isi + others + noise[k] * filtered)
        whole = reference.user_matrices(CHANNEL, samples)[k]
        sent = powers[k] / noise[k] * np.linalg.norm(precoder[k]) ** 2
        expected = {
            "signal_gain": signal,
            "isi_gain": isi,
            "interference_gain": others,
            "noise_gain": filtered,
            "sinr": sinr,
            "rates": block / received * np.log2(1 + sinr),
            "sinr_bound": sent * np.linalg.norm(whole) ** 2,
            "mean_sinr_bound": sent * 5 * samples,
        }
        assert {name: figures[name][k] for name in expected} == pytest.approx(expected, rel=1e-11)
    assert figures["guard_factor"] == block / received
    assert figures["sum_rate"] == pytest.approx(figures["rates"].sum())


def test_batches_broadcast():
    precoder, snr = cpc.time_reversal(CHANNEL, block=4), np.array([1.0, 10, 100])
    channels = np.stack([CHANNEL, CHANNEL + 0.1 * normal(0, 4, 3, 5)])
    together = cpc.block_metrics(channels, precoder, powers=snr[:, None, None])
    for level, index in np.ndindex(3, 2):
        for name, value in cpc.block_metrics(channels[index], precoder, powers=snr[level]).items():
            np.testing.assert_allclose(together[name][level, index], value)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
def test_multiplexing_and_diversity_are_the_slopes_at_high_snr(design):
    solution = design(CHANNEL, block=10).closed_form()
    low, high = (
        cpc.block_metrics(CHANNEL, solution.precoder, solution.receiver, powers=2.0**bits)
        for bits in (40, 41)
    )
    each = high["rates"] - low["rates"]  # (24)
    diversity = (1 - each) * np.log2(high["sinr"] / low["sinr"])  # (27)
    assert solution.metrics["multiplexing_gain"] == pytest.approx(each.sum(), abs=1e-6)
    assert solution.metrics["diversity_gain"] == pytest.approx(diversity, abs=1e-6)
    is_joint = design is cpc.JPBD
    assert solution.metrics["multiplexing_gain"] == pytest.approx(is_joint * 10 * 3 / 13)  # (26)
    assert solution.metrics["diversity_gain"] == pytest.approx(is_joint * 3 / 13)  # (29)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
def test_low_snr_bounds(design):
    channels = cpc.exponential_channel(taps=3, rx=2, tx=4, batch=100, rng=0)
    solution = design(channels, block=3).closed_form()
    figures = cpc.block_metrics(channels, solution.precoder, solution.receiver, noise=1e3)
    assert (figures["sinr"] < figures["sinr_bound"]).all()
    sent = np.sum(abs(solution.precoder) ** 2, axis=(-1, -2, -3))
    np.testing.assert_allclose(
        figures["mean_sinr_bound"], sent * 4 * solution.precoder.shape[-3] / 1e3
    )
    assert np.mean(figures["sinr_bound"] / figures["mean_sinr_bound"]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("design", "users", "expected"),
    [
        (cpc.TRBD, 2, [1.3, 3.6, 4.8, 5.1]),
        (cpc.EBD, 2, [1.5, 4.9, 7.6, 8.4]),
        (cpc.JPBD, 2, [1.5, 5.3, 10.3, 20.8]),
        (cpc.TRBD, 6, [0.8, 4.1, 7.7, 8.6]),
        (cpc.EBD, 6, [0.8, 5.0, 11.7, 14.3]),
        (cpc.JPBD, 6, [0.0, 0.2, 1.9, 23.5]),
    ],
)
def test_sum_rates_at_the_settings_of_table_1(design, users, expected):
    """At equal powers and 10, 20, 30 and 50 dB, as a separate implementation found them."""
    channels = cpc.exponential_channel(rx=users, tx=8, batch=60 // users, rng=0)
    solution = design(channels, block=30).closed_form()
    powers = 10.0 ** np.array([1, 2, 3, 5])[:, None, None] / users
    rates = cpc.block_metrics(channels, solution.precoder, solution.receiver, powers=powers)
    error = rates["sum_rate"].std(axis=1, ddof=1) / np.sqrt(len(channels))
    # The expected values are rounded means too, so each side has that standard error.
    assert (abs(rates["sum_rate"].mean(axis=1) - expected) < 0.05 + 3 * np.sqrt(2) * error).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"precoder": np.ones((2, 4, 5, 4))}, r"needs \(..., 3, samples, 5, block\)"),
        ({"precoder": np.ones((3, 1, 5, 9))}, "cannot hold 9 symbols"),
        ({"receiver": np.ones((3, 4, 4))}, r"must be \(3, 4, 7\)"),
        ({"powers": [1, 2]}, r"powers has \(2,\)"),
        ({"powers": -1}, "powers"),
        ({"noise": 0}, "noise"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.block_metrics(CHANNEL, **{"precoder": np.ones((3, 4, 5, 4))} | arguments)


def test_the_plot_shows_each_users_response():
    solution = cpc.EBD(CHANNEL, block=8).closed_form()
    lines = {line.get_label(): line.get_ydata() for line in solution.plot().axes[1].lines}
    detected = reference.drop_matrix(11, 8) @ reference.responses(CHANNEL, solution.precoder)
    for user in range(3):
        size = abs(detected[user, user])
        expected = np.maximum(20 * np.log10(size[:, 4] / size.max()), -60)
        np.testing.assert_allclose(lines[f"user {user}"], expected, atol=1e-9)
    np.testing.assert_allclose(lines["worst crosstalk"], -60)
