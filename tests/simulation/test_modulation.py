import itertools
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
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


@pytest.mark.parametrize("name", ["6psk", "512ask", "8oqam", "gmsk", 32, 0, "", "qam", 4**9, [4]])
def test_unknown_modulation(name):
    with pytest.raises(cpc.InputError, match="square QAM"):
        Constellation.named(name)


def simulated(solution, modulation, **options):
    options = {"symbols": 100_000, "confidence": 0.999, "rng": 0, **options}
    return cpc.simulate(solution, modulation=modulation, **options)


@pytest.mark.parametrize(
    ("name", "square"), [("4ask", 16), ("8-PAM", 64), ("oqpsk", 4), ("msk", 4), ("16oqam", 16)]
)
def test_a_real_symbol_is_one_part_of_a_square_qam(name, square):
    result = simulated(cpc.Bezout([[1.0]]).closed_form(), name, snr_db=4)
    theory = awgn(square, 2 * 10**0.4)
    assert result.ber.low < theory < result.ber.high
    assert result.bits == 50_000 * np.log2(square)
    assert Constellation.named(name).error_rate(10**0.4) == pytest.approx(theory)


@pytest.mark.parametrize(("points", "snr"), [(8, 0.1), (8, 20), (16, 3), (256, 300)])
def test_psk_follows_the_density_of_the_phase(points, snr):
    def density(angle):
        along = np.sqrt(snr) * np.cos(angle)
        peak = np.sqrt(np.pi) * along * np.exp(along**2 - snr) * erfc(-along)
        return (np.exp(-snr) + peak) / (2 * np.pi)

    gray, width, theory = [k ^ (k >> 1) for k in range(points)], 2 * np.pi / points, 0
    for shift in range(points):
        wrong = np.mean(
            [(a ^ b).bit_count() for a, b in zip(gray, np.roll(gray, shift).tolist(), strict=True)]
        )
        theory += wrong * quad(density, (shift - 0.5) * width, (shift + 0.5) * width)[0]
    theory /= np.log2(points)
    assert Constellation.named(f"{points}psk").error_rate(snr) == pytest.approx(theory, rel=1e-6)
    ber = simulated(cpc.Bezout([[1.0]]).closed_form(), f"{points}psk", noise=1 / snr).ber
    assert ber.low < theory < ber.high


@pytest.mark.parametrize(
    "design", [partial(cpc.Bezout, order=0, delays=1), partial(cpc.EBD, block=40, target_gain=0.1)]
)
@pytest.mark.parametrize("name", ["oqpsk", "msk"])
def test_offset_symbols_are_in_quadrature_with_their_neighbours(design, name):
    """So a real echo one symbol later does no harm, and an imaginary one does. BPSK is opposite."""
    solution = design(np.array([0, 1.0, 0]).reshape(3, 1, 1)).closed_form()

    def errors(modulation, echo):
        true = np.array([0, 1, echo]).reshape(3, 1, 1)
        return simulated(solution, modulation, channel=true, noise=0, symbols=400).errors

    assert errors(name, 1.5) == errors("bpsk", 1.5j) == 0
    assert min(errors(name, 1.5j), errors("bpsk", 1.5)) > 150


@pytest.mark.parametrize("name", ["4ask", "oqpsk", "msk", "16oqam"])
def test_a_widely_linear_link_carries_twice_as_many_improper_streams(name):
    channel = cpc.kronecker_channel(rx=2, tx=2, rng=0)
    problem = cpc.WidelyLinearMMSE(channel, streams=4, symbol_pseudo=1, noise=1e-4)
    result = simulated(problem.closed_form(), name, symbols=20_000)
    assert result.errors == 0
    assert result.mse.low < problem.closed_form().objective / 4 < result.mse.high


def test_psk_is_proper():
    channel = cpc.kronecker_channel(rx=2, tx=2, rng=0)
    solution = cpc.WidelyLinearMMSE(channel, streams=2, noise=0.1, noise_pseudo=0.08).closed_form()
    mse = simulated(solution, "8psk").mse
    assert mse.low < solution.objective / 2 < mse.high
    real = cpc.WidelyLinearMMSE(channel, streams=2, symbol_pseudo=1).closed_form()
    with pytest.raises(cpc.InputError, match="real symbols"):
        simulated(real, "8psk")


@pytest.mark.parametrize("name", ["8psk", "4ask", "msk"])
def test_modulo_precoding_refuses_all_but_qam(name):
    with pytest.raises(cpc.InputError, match="square QAM"):
        simulated(cpc.PartialResponse([[1.0]], noise=0.1).closed_form(), name)
