"""Parts of large arrays, pairs on an axis, and binary files that are sound but unusual."""

import re
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import cvxprecode as cpc
from cvxprecode.files import read_array
from tests.files.writers import BINARY, random_array

H = random_array(np.random.default_rng(0), (5, 3, 4))


@pytest.mark.parametrize("name", ["plain.npy", "fortran.npy", "checked.h5", "v73.mat", "v7.mat"])
def test_a_part_is_what_numpy_gives(name, tmp_path):
    BINARY[name](tmp_path / name, H)
    for index in ("2", "-1,1", "1:4,:,::2", "...,3", "::-2,0,3:0:-1", "0,...,1", "4,2,3", "3:1"):
        part = read_array(tmp_path / name, f"{'' if 'npy' in name else 'H'}[{index}]")
        assert_array_equal(part, eval(f"H[{index}]"), strict=True)


def test_a_part_is_measured_by_its_own_size(tmp_path, monkeypatch):
    shape = (20_000, *H.shape)
    np.lib.format.open_memmap(tmp_path / "h.npy", "w+", complex, shape)[7] = H
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (10**9, *H.shape), complex, chunks=(1, *H.shape))[7] = H
    monkeypatch.setenv("CVXPRECODE_MAX_MEMORY_GB", "0.001")
    monkeypatch.setenv("CVXPRECODE_MAX_FILE_GB", "0.001")
    for name, variable in (("h.npy", ""), ("h.h5", "H")):
        channel = cpc.load_channel(tmp_path / name, variable=f"{variable}[7]", axes="taps,rx,tx")
        assert_array_equal(channel, H)
        with pytest.raises(cpc.InputError, match="Read a smaller part"):
            read_array(tmp_path / name, f"{variable}[:]")


def test_a_last_axis_of_pairs_is_in_the_advice(tmp_path):
    np.save(path := tmp_path / "h.npy", np.stack([H[0].real, H[0].imag], axis=-1))
    for axes in (None, "rx,tx"):
        with pytest.raises(cpc.InputError, match=r"pairs of a real .* layout='re,im'"):
            cpc.load_channel(path, axes=axes)
    with pytest.warns(cpc.DesignWarning, match="layout='re,im'"):
        cpc.load_channel(path, axes="rx,tx,taps")
    assert_array_equal(cpc.load_channel(path, layout="re,im"), H[:1])


def test_a_layout_for_arrays(tmp_path):
    np.savez(path := tmp_path / "h.npz", size=abs(H), turn=np.angle(H), mixed=H.view(float))
    assert_allclose(read_array(path, "size,turn", "mag,rad"), H)
    assert_array_equal(read_array(path, "mixed", "re,im"), H)
    for layout, message in {"header=yes": "for tables of text", "index,values": "skip,"}.items():
        with pytest.raises(cpc.InputError, match=message):
            read_array(path, "mixed", layout)


def test_a_variable_that_is_named_like_decibels(tmp_path):
    np.savez(path := tmp_path / "h.npz", H_dB=[[-20.0, 0, 20]])
    with pytest.warns(cpc.DesignWarning, match="layout='db'"):
        cpc.load_channel(path)
    assert_allclose(cpc.load_channel(path, layout="db"), [[[0.1, 1, 10]]])


def test_receiver_and_antenna_axes_merge(tmp_path):
    gains = random_array(np.random.default_rng(1), (2, 3, 2, 4, 5))
    np.save(tmp_path / "a.npy", gains)
    channel = cpc.load_channel(tmp_path / "a.npy", axes="rx,rx,tx,tx,taps")
    assert channel.shape == (5, 6, 8)
    for user, antenna, site, element, tap in np.ndindex(gains.shape):
        entry = channel[tap, 3 * user + antenna, 4 * site + element]
        assert entry == gains[user, antenna, site, element, tap]


def test_rounding_error_is_not_reported_as_lost_energy(tmp_path):
    np.save(path := tmp_path / "h.npy", np.fft.fft(H, 16, axis=0))
    with pytest.warns(cpc.DesignWarning, match="drops only rounding error"):
        cpc.load_channel(path, axes="subcarriers,rx,tx", taps=5)
    np.save(path, [1, 1e-4])
    with pytest.warns(cpc.DesignWarning, match="drops less than 0.001% of"):
        cpc.load_channel(path, axes="taps", taps=1)


def test_a_zero_channel_in_a_batch_is_located(tmp_path):
    np.save(tmp_path / "h.npy", H * (np.arange(5) != 3)[:, None, None])
    with pytest.raises(cpc.InputError, match=r"all zeros \(instance \[3\] of the batch\)"):
        cpc.load_channel(tmp_path / "h.npy", axes="batch,rx,tx", normalize=True)


def test_npy_format_3_has_a_utf8_header(tmp_path):
    records = np.zeros(5, [("信道", complex, (3, 4)), ("größe", float)])
    records["信道"] = H
    with open(path := tmp_path / "h.npy", "wb") as file:
        np.lib.format.write_array(file, records, version=(3, 0))
    assert_array_equal(read_array(path, "信道"), H)


def test_matlab_classes_inside_a_struct_and_sparse_in_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"H": H, "mask": np.ones((2, 2), bool)}})
    assert_array_equal(read_array(tmp_path / "a.mat"), H)
    scipy.io.savemat(tmp_path / "b.mat", {"S": scipy.sparse.csc_array(np.triu(H[0]))}, format="4")
    assert_array_equal(read_array(tmp_path / "b.mat"), np.triu(H[0]))


def test_raw_complex64_gets_a_line_that_converts_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (values := H.astype(np.complex64)).tofile("h.cfile")
    with pytest.raises(cpc.InputError, match="raw complex64") as refusal:
        cpc.load_channel("h.cfile")
    exec(re.search(r"numpy\.save.*", str(refusal.value))[0], {"numpy": np})
    assert_array_equal(read_array("converted.npy"), values.ravel())


def test_octaves_binary_format_gets_a_line_that_converts_it(tmp_path):
    (tmp_path / "h.mat").write_bytes(b"Octave-1-L\0\1\0\0\0H" + bytes(40))
    with pytest.raises(cpc.InputError, match=r"x = load\('.*h.mat'\); save\('-v7'"):
        cpc.load_channel(tmp_path / "h.mat")


def test_a_missing_plug_in_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        options = {"chunks": H.shape, "compression": 40_000, "allow_unknown_filter": True}
        file.create_dataset("H", H.shape, complex, **options).id.write_direct_chunk((0, 0, 0), b"?")
    with pytest.raises(cpc.InputError, match=r"^h.h5: .* filter 40000 .* pip install hdf5plugin"):
        read_array(tmp_path / "h.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="the lock is tested as POSIX has it")
def test_hdf5_that_is_still_open_for_writing(tmp_path):
    with h5py.File(path := tmp_path / "plain.h5", "w") as file:
        file["H"] = H
        with pytest.raises(cpc.InputError, match=r"^plain.h5: .* open for writing"):
            read_array(path)
        file.flush()
        with pytest.warns(cpc.DesignWarning, match="open for writing"):
            assert_array_equal(read_array(path), H)
    with h5py.File(path := tmp_path / "latest.h5", "w", libver="latest") as file:
        file["H"] = H
        file.flush()
        with pytest.raises(cpc.InputError, match=r"^latest.h5: .* open for writing"):
            read_array(path)
        file.swmr_mode = True
        assert_array_equal(read_array(path), H)
