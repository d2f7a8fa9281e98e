import itertools

import numpy as np
import pytest
from scipy.special import erfc, ndtr

import cvxprecode as cpc
from cvxprecode.simulation.modulation import Constellation, modulo_error_rate

POINTS = [2, 4, 16, 64, 256]


def textbook(points, tail):
    """Cho and Yoon's BER of Gray-mapped QAM. ``tail(g)`` is the mean of Q(sqrt(2 g snr))."""
    if points == 2:
        return tail(1.0)
    side = int(np.sqrt(points))
    bits, total = int(np.log2(side)), 0.0
    for k in range(1, bits + 1):
        for i in range(int((1 - 2.0**-k) * side)):
            phase = i * 2 ** (k - 1) / side
            weight = (-1) ** int(phase) * (2 ** (k - 1) - int(phase + 0.5))
            total += 2 / side * weight * tail((2 * i + 1) ** 2 * 1.5 / (points - 1))
    return total / bits


def awgn(points, snr):
    return textbook(points, lambda g: erfc(np.sqrt(g * snr)) / 2)


def rayleigh(points, snr):
    return textbook(points, lambda g: (1 - np.sqrt(g * snr / (1 + g * snr))) / 2)


@pytest.mark.parametrize("points", [*POINTS, 4**8])
def test_points_have_unit_energy_and_neighbours_differ_in_one_bit(points):
    modem = Constellation(points)
    levels = np.array([*itertools.product(range(modem.side), repeat=modem.parts)], np.uint8)
    symbols = modem.modulate(levels)
    assert len(np.unique(symbols)) == points
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    np.testing.assert_array_equal(modem.detect(symbols + 0.49 * modem.step * (1 - 1j)), levels)
    moved = modem.detect(symbols + modem.step)
    np.testing.assert_array_equal(modem.bit_errors(levels, moved), levels[:, 0] < modem.side - 1)


@pytest.mark.parametrize("points", [*POINTS, 4096])
def test_exact_rate_is_the_textbook_formula(points):
    snr = np.logspace(-2, 3, 11)
    np.testing.assert_allclose(Constellation(points).error_rate(snr), awgn(points, snr), rtol=1e-9)


@pytest.mark.parametrize("points", POINTS)
def test_awgn_matches_theory(points):
    snr_db = np.array([-5.0, 0, 5]) + 10 * np.log10(points / 2)
    wire = cpc.Bezout([[1.0]]).closed_form()
    ber = cpc.simulate(
        wire, snr_db=snr_db, modulation=points, symbols=100_000, confidence=0.999, rng=0
    ).ber
    theory = awgn(points, 10 ** (snr_db / 10))
    assert np.all((ber.low < theory) & (theory < ber.high))
    assert np.all(ber.high < 1.3 * ber.low)


@pytest.mark.parametrize("points", POINTS)
def test_flat_rayleigh_matches_theory(points):
    channel = cpc.kronecker_channel(rx=1, tx=1, batch=10_000, rng=1)
    solution = cpc.Wideband(channel, fft_size=1).closed_form()
    snr_db = np.array([0.0, 10]) + 10 * np.log10(points / 2)
    ber = cpc.simulate(
        solution, snr_db=snr_db, modulation=points, symbols=30, confidence=0.999, rng=2
    ).ber
    theory = rayleigh(points, 10 ** (snr_db / 10))
    assert np.all((ber.low < theory) & (theory < ber.high))
    assert np.all(ber.high < 1.3 * ber.low)


def test_intervals_cover_fading_as_often_as_they_say():
    """With many symbols on few channels, an interval that only counted bits would be far short."""
    rng, theory, covered = np.random.default_rng(3), rayleigh(4, 10**0.5), 0
    for _ in range(200):
        channel = cpc.kronecker_channel(rx=1, tx=1, batch=40, rng=rng)
        solution = cpc.Wideband(channel, fft_size=1).closed_form()
        ber = cpc.simulate(solution, snr_db=5, symbols=300, confidence=0.9, rng=rng).ber
        covered += ber.low < theory < ber.high
    assert 166 <= covered <= 194


def test_no_errors_still_leave_an_interval():
    result = cpc.simulate(cpc.Bezout([[1.0]]).closed_form(), snr_db=40, symbols=5000, rng=0)
    assert (result.errors, result.bits, result.ber.low) == (0, 10_000, 0)
    assert result.ber.high == pytest.approx(-np.log(0.025) / 10_000, rel=1e-3)


@pytest.mark.parametrize("noise", [1e-4, 0.01, 0.3])
def test_modulo_rate_is_the_mean_over_every_pattern(noise):
    weights = np.array([0.5 + 0.2j, -0.3 + 0.1j, 0.05j])
    symbols = np.array([*itertools.product([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], repeat=3)])
    offsets, spread = (symbols @ weights).real / 2, np.sqrt(noise) / 2  # in steps
    odd = np.arange(-9, 10, 2)[:, None]
    wrong = ndtr((odd + 0.5 - offsets) / spread) - ndtr((odd - 0.5 - offsets) / spread)
    rate = modulo_error_rate(weights, np.array(noise))
    assert rate == pytest.approx(wrong.sum(axis=0).mean(), abs=1e-12)


@pytest.mark.parametrize("name", ["16qam", "16-QAM", "QAM16", 16, np.int64(16)])
def test_spellings(name):
    assert Constellation.named(name).points == 16


@pytest.mark.parametrize("name", ["8psk", 32, 0, "", "qam", 4**9, [4]])
def test_unknown_modulation(name):
    with pytest.raises(cpc.InputError, match="square QAM"):
        Constellation.named(name)
