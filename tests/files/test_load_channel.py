"""Axes, subcarriers, taps and normalisation, and the public files of other projects."""

from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import cvxprecode as cpc
from tests.files.writers import random_array

CHANNEL = random_array(np.random.default_rng(7), (5, 4, 2, 3))


@pytest.fixture
def load(tmp_path):
    def load_array(values, **options):
        np.save(tmp_path / "h.npy", values)
        return cpc.load_channel(tmp_path / "h.npy", **options)

    return load_array


def test_axes_in_every_order(load):
    for order in permutations(range(4)):
        axes = ",".join(np.array(["batch", "taps", "rx", "tx"])[list(order)])
        assert_array_equal(load(CHANNEL.transpose(order), axes=axes), CHANNEL)


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        ((2, 3), None, (1, 2, 3)),
        ((7,), "taps", (7, 1, 1)),
        ((7, 3), ["Taps", "TX"], (7, 1, 3)),
        ((1, 6, 2, 1, 3), "batch, rx, tx", (6, 1, 2, 3)),
        ((6, 2, 5, 3), "batch,rx,batch,tx", (6, 5, 1, 2, 3)),
        ((1, 3, 4, 1), "rx,tx,taps,batch", (1, 4, 1, 3)),
    ],
)
def test_axes_of_length_one_may_be_left_out(shape, axes, expected, load):
    assert load(np.ones(shape), axes=axes).shape == expected


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((4, 2, 3), {}, r"shape \(4, 2, 3\).*axes="),
        ((1, 2, 3), {}, r"shape \(1, 2, 3\)"),
        ((4, 2, 3), {"axes": "rx,tx"}, r"2 names.*\(4, 2, 3\)"),
        ((2, 3), {"axes": "rx,tx,taps"}, "3 names"),
        ((1, 4, 1, 3), {"axes": "taps,rx,tx"}, "could have the lengths"),
        ((4, 2, 3), {"axes": "tap,rx,tx"}, "Did you mean 'taps'"),
        ((2, 3), {"axes": "taps,taps"}, "twice"),
        ((2, 3), {"axes": "taps,subcarriers"}, "both"),
        ((2, 3), {"axes": (0, 1)}, "Give names"),
        ((2, 3), {"taps": 2}, "only 1"),
        ((2, 3), {"taps": 0}, "at least 1"),
        ((2, 3), {"normalize": True}, "all zeros"),
        ((0, 3), {}, "empty"),
    ],
)
def test_an_axis_is_never_guessed(shape, options, message, load):
    with pytest.raises(cpc.InputError, match=message):
        load(np.zeros(shape), **options)


def test_nan_is_located(load):
    with pytest.raises(cpc.InputError, match=r"h.npy.*NaN.*\(0, 1\)"):
        load([[1, np.nan]])


def test_trailing_axes_that_matlab_dropped(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": CHANNEL[0, 0], "snr": 10})
    with pytest.warns(cpc.DesignWarning, match="rx=2, tx=3, taps=1"):
        assert_array_equal(cpc.load_channel(tmp_path / "h.mat", axes="rx,tx,taps"), CHANNEL[0, :1])


def test_subcarriers_undo_the_frequency_response(load):
    response = cpc.frequency_response(CHANNEL, 16)
    assert_allclose(load(response, axes="batch,subcarriers,rx,tx", taps=4), CHANNEL, atol=1e-14)


@pytest.mark.parametrize("axis", ["taps", "subcarriers"])
def test_taps_keeps_the_best_window_of_each_channel(axis, load):
    channels = random_array(np.random.default_rng(8), (20, 7, 1, 2))
    stored = np.fft.fft(channels, axis=1) if axis == "subcarriers" else channels
    starts = range(7 if axis == "subcarriers" else 5)
    best = [max((np.roll(h, -s, 0)[:3] for s in starts), key=np.linalg.norm) for h in channels]
    assert_allclose(load(stored, axes=f"batch,{axis},rx,tx", taps=3), best, atol=1e-14)


def test_taps_reports_what_was_dropped(load):
    with pytest.warns(cpc.DesignWarning, match=r"2 of 4 taps \(from 1 to 2\).* 10% "):
        load([1, 3, 3, 1], axes="taps", taps=2)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_normalize_gives_each_channel_unit_energy_per_antenna_pair(scale, load):
    energy = np.sum(np.abs(CHANNEL) ** 2, axis=(1, 2, 3), keepdims=True) / 6
    channel = load(CHANNEL * scale, axes="batch,taps,rx,tx", normalize=True)
    assert_allclose(channel, CHANNEL / np.sqrt(energy))


def test_intel_5300(shared_channels):
    path = shared_channels / "csikit_intel5300_example.mat"
    packets = np.array([packet["csi"].item() for packet in scipy.io.loadmat(path)["csi"][:, 0]])
    expected = np.fft.ifft(packets).transpose(0, 3, 1, 2)
    one = cpc.load_channel(path, variable="csi[3].csi", axes="rx,tx,subcarriers")
    every = cpc.load_channel(path, variable="csi[:].csi", axes="batch,rx,tx,subcarriers")
    assert_allclose(one, expected[3], atol=1e-12)
    assert_allclose(every, expected, atol=1e-12)


def test_public_text_files(shared_channels):
    path = shared_channels / "measured_cir1.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    expected = table[:, 1::2] + 1j * table[:, 2::2]
    assert_array_equal(cpc.load_channel(path, axes="taps,rx"), expected[..., None])
    with pytest.warns(cpc.DesignWarning, match="rows are 'taps'"):
        cpc.load_channel(path)
    path = shared_channels / "rayleigh_1plus2i_channel.csv"
    expected = np.loadtxt(path.read_text().replace("i", "j").split(), complex, delimiter=",")
    assert_array_equal(cpc.load_channel(path), expected[None])


def test_public_matlab_and_numpy_files(shared_channels):
    path = shared_channels / "insite_Channels_B_16_U_16_Ch_100.mat"
    expected = scipy.io.loadmat(path)["H"].T[:, None]
    assert_array_equal(cpc.load_channel(path, axes="tx,rx,batch"), expected)
    path = shared_channels / "hiperlan2_struct_channel.mat"
    expected = scipy.io.loadmat(path)["Channel"]["tapGain"].item()[:, None]
    assert_array_equal(cpc.load_channel(path, variable="Channel.tapGain", axes="taps,tx"), expected)
    path = shared_channels / "sionna_rt_cir_data.npz"
    with np.load(path) as arrays:
        expected = arrays["a"].squeeze().transpose(3, 2, 0, 1)
    assert_array_equal(cpc.load_channel(path, variable="a", axes="rx,tx,taps,batch"), expected)


def test_public_hdf5_files(shared_channels):
    with h5py.File(path := shared_channels / "v73_H_test.mat") as file:
        expected = file["H_test"][()].view(complex).T[0, :, None]
    assert_array_equal(cpc.load_channel(path, axes="batch,rx,tx"), expected)
    names = "channel_2/Snap_1/coeff_re", "channel_2/Snap_1/coeff_im"
    with h5py.File(path := shared_channels / "quadriga_lib_test.hdf5") as file:
        expected = (file[names[0]][()] + 1j * file[names[1]][()]).swapaxes(1, 2)
    assert_array_equal(cpc.load_channel(path, variable=names, axes="taps,tx,rx"), expected)
