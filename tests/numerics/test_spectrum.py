"""The power within a band, against its integral."""

import numpy as np
import pytest
import scipy.integrate
import scipy.special

import cvxprecode as cpc
from cvxprecode.numerics.spectrum import band_root


@pytest.mark.parametrize("samples", [1, 2, 9, 200])
@pytest.mark.parametrize("band", [(-0.5, 0.5), (0.1, 0.9), (-0.31, -0.3)])
def test_the_root_squares_to_the_integral_of_each_lag(band, samples):
    (low, high), lags = band, np.subtract.outer(*[np.arange(samples)] * 2)
    exact = (high - low) * np.sinc((high - low) * lags) * np.exp(1j * np.pi * (high + low) * lags)
    root = band_root(low, high, samples)
    assert np.abs(root @ root - exact).max() < 1e-12


def test_a_deep_notch_is_measured_to_six_digits():
    # The spectrum of (1 - z)⁴ is (2 sin πf)⁸, of which 3e-19 lies in this band.
    taps = scipy.special.comb(4, range(5)) * [1, -1, 1, -1, 1]
    power = scipy.integrate.quad(lambda f: (2 * np.sin(np.pi * f)) ** 8, -2e-3, 2e-3, epsabs=0)[0]
    mask = cpc.SpectralMask((-2e-3, 2e-3), power / 1.5)
    problem = cpc.SRA([[[1.0]], [[0.5]]], order=4, error_std=0.1).subject_to(mask)
    assert problem.evaluate(taps).violation == pytest.approx(0.5, abs=1e-5)
