import warnings

import h5py
import numpy as np
import pytest
import scipy.io

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal


def by_definition(gains, delays, sample_rate):
    index = np.rint(np.broadcast_to(delays, gains.shape) * sample_rate).astype(int)
    channel = np.zeros((*gains.shape[:-3], index.max() + 1, *gains.shape[-2:]), complex)
    for where in np.ndindex(gains.shape):
        channel[(*where[:-3], index[where], *where[-2:])] += gains[where]
    return channel


@pytest.mark.parametrize("shape", [(5,), (4, 5), (1, 5), (4, 5, 2, 3), (4, 5, 1, 3)])
def test_unsorted_paths_go_to_their_nearest_taps(shape):
    rng = np.random.default_rng(0)
    gains, delays = complex_normal(rng, (4, 5, 2, 3)), rng.uniform(0, 4e-7, shape)
    expected = by_definition(gains, delays if len(shape) == 4 else delays[..., None, None], 1e7)
    np.testing.assert_allclose(cpc.channel_from_paths(gains, delays, 1e7), expected)


def test_ties_go_to_the_later_tap():
    channel = cpc.channel_from_paths(np.ones(40), (np.arange(40) * 100 + 50) * 1e-9, 1e7)
    np.testing.assert_array_equal(channel.ravel(), [0] + [1] * 40)


def test_sinc_taps_have_the_frequency_response_of_the_paths():
    rng = np.random.default_rng(1)
    gains, delays = complex_normal(rng, (6, 2, 2)), rng.uniform(0, 5, 6)
    channel = cpc.channel_from_paths(gains, delays, 1, method="sinc", precursors=400)
    for frequency in (-0.3, 0.0, 0.2):
        taps = np.exp(-2j * np.pi * frequency * (np.arange(len(channel)) - 400))
        paths = np.exp(-2j * np.pi * frequency * delays)
        np.testing.assert_allclose(channel.T @ taps, gains.T @ paths, atol=0.01)


def test_a_path_far_beyond_the_last_tap_is_reported():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cpc.channel_from_paths([1, 2], [0, 1.6], 1, taps=2).ravel().tolist() == [1, 2]
    with pytest.warns(cpc.DesignWarning, match="80% of the energy.*taps=6"):
        assert cpc.channel_from_paths([1, 2], [0, 5], 1, taps=2).ravel().tolist() == [1, 2]


def test_padding_paths_are_ignored():
    assert cpc.channel_from_paths([1, 0, 0], [1, -1, 99], 1).ravel().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("gains", "delays", "options", "message"),
    [
        (np.ones((3, 2)), [0, 0, 0], {}, r"gains\[:, None, :\]"),
        (np.ones((2, 2, 3)), [0, 0, 0], {}, "with 2 paths"),
        (np.ones((2, 2, 3)), np.zeros((5, 2)), {}, "delays has shape"),
        ([1, 1], [0, -1e-9], {}, "negative"),
        ([1, 1], [0, np.nan], {}, "NaN"),
        ([1, 1], [0, 3700], {}, "in seconds"),
        ([1, 1], [0, 0], {"method": "sync"}, "'sinc'"),
    ],
)
def test_bad_paths_are_refused(gains, delays, options, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.channel_from_paths(gains, delays, 1e8, **options)


def test_sionna_paths(shared_channels):
    with np.load(shared_channels / "sionna_rt_cir_data.npz") as file:
        gains, delays = file["a"][0, :, 0].transpose(3, 2, 0, 1), file["tau"]
    channel = cpc.channel_from_paths(gains, delays - delays.min(), 20e6)
    assert channel.shape == (14, 5, 64, 4)
    np.testing.assert_allclose(channel.sum(-3), gains.astype(complex).sum(-3), atol=1e-15)


def test_quadriga_paths_with_a_delay_per_antenna_pair(shared_channels):
    with h5py.File(shared_channels / "quadriga_lib_test.hdf5") as file:
        real, imag, delays = (
            file[f"channel_1/Snap_0/{name}"][:].swapaxes(1, 2)
            for name in ("coeff_re", "coeff_im", "delay")
        )
    expected = by_definition(real + 1j * imag, delays, 500e6)
    np.testing.assert_allclose(cpc.channel_from_paths(real + 1j * imag, delays, 500e6), expected)


@pytest.mark.parametrize("method", ["nearest", "sinc"])
def test_hiperlan_paths_lie_on_the_grid(shared_channels, method):
    saved = scipy.io.loadmat(shared_channels / "hiperlan2_struct_channel.mat")["Channel"][0, 0]
    gains, delays = saved["tapGain"][:, None, :], saved["tapDelay"]
    channel = cpc.channel_from_paths(gains, delays, 100e6, method=method, precursors=0)
    np.testing.assert_allclose(channel, by_definition(gains, delays[..., None], 100e6), atol=1e-12)
