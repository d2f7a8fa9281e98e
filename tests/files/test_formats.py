"""Binary formats: round trips, variables inside containers, damage and limits."""

import os
import pickle
import struct
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import cvxprecode as cpc
from cvxprecode.files import isolation, open_file, read_array
from tests.files.writers import BINARY, cell, random_array, save_hdf5, save_v73

H = random_array(np.random.default_rng(0), (2, 3))


@pytest.mark.parametrize("name", BINARY)
def test_any_array_reads_back_equal(name, tmp_path):
    rng = np.random.default_rng(1)
    for trial in range(8):
        shape = rng.integers(1, 5, 2 if name == "v4.mat" else rng.integers(2, 6))
        values = random_array(rng, shape) * 10.0 ** rng.integers(-9, 9)
        values = (values, values.real, values.astype(np.complex64), values)[trial % 4]
        BINARY[name](tmp_path / name, values)
        assert_array_equal(read_array(tmp_path / name), values)


@pytest.fixture(params=["v5", "v7.3"])
def workspace(request, tmp_path):
    packets = [{"csi": H * k, "rssi": float(k)} for k in range(4)]
    variables = {
        "cells": cell(packets),
        "grid": cell([H + k for k in range(6)], (2, 3)),
        "lab": {"run": {"H": H}, "note": "roof", "uneven": cell([H, H.T])},
        "sparse": scipy.sparse.csc_array(np.triu(H)),
        "re": H.real,
        "im": H.imag,
    }
    path = tmp_path / "workspace.mat"
    if request.param == "v5":
        records = np.array([tuple(p.values()) for p in packets], [("csi", "O"), ("rssi", "O")])
        scipy.io.savemat(path, variables | {"records": records}, do_compression=True)
    else:
        save_v73(path, variables | {"records": packets})
    return path


def test_cells_and_structs_read_alike_in_every_matlab_version(workspace):
    for variable, expected in {
        "cells[2].csi": 2 * H,
        "cells[-1].csi": 3 * H,
        "records[2].csi": 2 * H,
        "records[1:3].csi": [H, 2 * H],
        "cells[:].csi": [0 * H, H, 2 * H, 3 * H],
        "grid[1,0]": H + 3,
        "grid[0, :]": [H, H + 1, H + 2],
        "lab.run.H": H,
        "lab[0].run/H[:,1]": H[:, 1],
        "sparse": np.triu(H),
        ("re", "im"): H,
        "re, im": H,
    }.items():
        assert_array_equal(read_array(workspace, variable), expected, err_msg=str(variable))


def test_a_wrong_variable_gets_what_to_type(workspace):
    for variable, message in {
        None: "Say which array",
        "cels": "Did you mean 'cells'",
        "cells": r"'cells\[0\].csi' \(2, 3\)",
        "cells[4].csi": "counting from 0",
        "cells{1}.csi": r"\[0\] for \{1\}",
        "records.csi": r"'records\[0\]'",
        "grid[1]": "Give 2 indices",
        "lab.note": "not an array of numbers",
        "lab.uneven[:]": "cannot be stacked",
        ("re", "lab.run.H"): "two real arrays",
        3: "Give a name",
    }.items():
        with pytest.raises(cpc.InputError, match=message):
            read_array(workspace, variable)


def test_half_of_a_complex_array_is_not_read_silently(workspace):
    with pytest.warns(cpc.DesignWarning, match="'re,im'"):
        read_array(workspace, "re")


def test_names_may_hold_dots_commas_and_brackets(tmp_path):
    names = ["H 2.4 GHz", "H 2", "a,b", "canal é[0]"]
    np.savez(tmp_path / "a.npz", **{name: H * k for k, name in enumerate(names)})
    for k, name in enumerate(names):
        assert_array_equal(read_array(tmp_path / "a.npz", name), H * k)


def test_files_written_by_matlab_agree_with_scipy():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    kinds = ("3dmatrix", "complex", "double", "matrix", "minus", "multi", "sparse*_[67]")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}*.mat")]
    if not paths:
        pytest.skip("SciPy is installed without its test data")
    for path in paths:
        for name, value in scipy.io.loadmat(path).items():
            if not name.startswith("__"):
                dense = value.toarray() if scipy.sparse.issparse(value) else value
                assert_array_equal(read_array(path, name), dense, err_msg=path.name)


@pytest.mark.parametrize("name", BINARY)
def test_a_truncated_file_is_refused(name, tmp_path):
    path = tmp_path / name
    BINARY[name](path, H)
    whole = path.read_bytes()
    # Each HDF5 fault costs a new helper process.
    count = 2 if b"\x89HDF" in whole else 60
    for length in {len(whole) - 1, *np.random.default_rng(2).integers(0, len(whole), count)}:
        path.write_bytes(whole[:length])
        with pytest.raises(cpc.InputError, match=name):
            cpc.load_channel(path)


@pytest.mark.parametrize("name", BINARY)
def test_a_corrupted_file_is_read_or_refused(name, tmp_path, monkeypatch):
    monkeypatch.setenv(isolation.PATIENCE, "3")
    path, rng = tmp_path / name, np.random.default_rng(3)
    BINARY[name](path, H)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(6 if b"\x89HDF" in whole.tobytes() else 150):
        damaged = whole.copy()
        damaged[rng.integers(0, len(whole), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged)
        try:
            channel = cpc.load_channel(path)
        except cpc.InputError:
            continue
        assert np.isfinite(channel).all()
        if name in ("plain.npz", "packed.npz", "v7.mat"):  # these have checksums
            assert_array_equal(channel[0], H)


def test_hdf5_that_loops_for_ever_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(isolation.PATIENCE, "1")
    path = tmp_path / "loop.h5"
    with h5py.File(path, "w") as file:
        file["H"] = H
        file["H"].attrs["MATLAB_class"] = "double"
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 16 : heap + 32] = bytes(16)  # a free block of no length
    path.write_bytes(data)
    with pytest.raises(cpc.InputError, match="damaged"):
        cpc.load_channel(path)


def test_a_crash_of_the_hdf5_library_is_an_input_error(tmp_path):
    save_hdf5(path := tmp_path / "a.h5", {"H": H})
    read_array(path)
    process = isolation._idle[-1].process

    def crash_while_reading():
        with open_file(path) as root:
            process.kill()
            root.child("H")

    with pytest.raises(cpc.InputError, match="damaged"):
        crash_while_reading()
    assert_array_equal(read_array(path), H)


def test_hdf5_is_read_by_threads_and_without_a_second_interpreter(tmp_path, monkeypatch):
    save_hdf5(path := tmp_path / "a.h5", {f"H{k}": H * k for k in range(8)})
    with ThreadPoolExecutor(2) as pool:
        arrays = list(pool.map(lambda k: read_array(path, f"H{k}"), range(8)))
    assert_array_equal(arrays, [H * k for k in range(8)])
    monkeypatch.setattr(isolation, "_idle", [])
    monkeypatch.setattr(sys, "executable", "")
    assert_array_equal(read_array(path, "H1"), H)


def test_hdf5_never_reads_another_file(tmp_path):
    save_hdf5(other := tmp_path / "other.h5", {"group/H": H})
    (raw := tmp_path / "raw.bin").write_bytes(H.tobytes())
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["own"], file["alias"] = 2 * H, h5py.SoftLink("/own")
        file["link"] = h5py.ExternalLink(str(other), "/group")
        file["indirect"] = h5py.SoftLink("/link/H")
        file.create_dataset("stored", H.shape, complex, external=[(str(raw), 0, H.nbytes)])
        layout = h5py.VirtualLayout(H.shape, complex)
        layout[:] = h5py.VirtualSource(str(other), "group/H", H.shape)
        file.create_virtual_dataset("virtual", layout)
    assert_array_equal(read_array(path, "alias"), 2 * H)
    for variable in ("link", "link/H", "indirect", "stored", "virtual"):
        with pytest.raises(cpc.InputError, match="never followed"):
            read_array(path, variable)


def test_hdf5_that_was_never_written_is_not_a_channel_of_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H", (2, 3), complex)
    with pytest.raises(cpc.InputError, match="never written"):
        cpc.load_channel(tmp_path / "a.h5")


def test_nesting_has_a_limit(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["again"] = file["/"]
    deep = H
    for _ in range(40):
        deep = {"again": deep}
    scipy.io.savemat(tmp_path / "a.mat", deep)
    for name in ("a.h5", "a.mat"):
        for variable in (None, ".".join(["again"] * 40)):
            with pytest.raises(cpc.InputError, match="limit of 32"):
                read_array(tmp_path / name, variable)


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    payload = np.array([MakesAFolder(tmp_path / "ran")], object)
    np.save(tmp_path / "a.npy", payload)
    np.savez(tmp_path / "a.npz", H=payload)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(payload))
    for name in ("a.npy", "a.npz", "a.pkl"):
        with pytest.raises(cpc.InputError, match="pickle"):
            cpc.load_channel(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def declare_a_terabyte(path):
    shape = (250_000, 250_000)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("H", shape, complex, chunks=(64, 64))
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"H": H}, format="4" if path.stem == "v4" else "5")
        path.write_bytes(
            path.read_bytes().replace(struct.pack("<2i", *H.shape), struct.pack("<2i", *shape))
        )
    else:
        header = {"descr": "<c16", "fortran_order": False, "shape": shape}
        with open(npy := path.with_suffix(".npy"), "wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
        if path.suffix == ".npz":
            with zipfile.ZipFile(path, "w") as archive:
                archive.write(npy, "H.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "v4.mat", "v5.mat", "a.h5"])
def test_a_declared_terabyte_is_refused_with_its_estimate(name, tmp_path):
    declare_a_terabyte(tmp_path / name)
    with pytest.raises(cpc.InputError, match=r"TB of memory.*CVXPRECODE_MAX_MEMORY_GB"):
        cpc.load_channel(tmp_path / name)


def test_a_compressed_variable_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setenv("CVXPRECODE_MAX_MEMORY_GB", "1")
    scipy.io.savemat(path := tmp_path / "a.mat", {"c": cell([H])})
    data = path.read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 4 * 10**9) + data[136:])
    path.write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(cpc.InputError, match=r"Unpacking .* 8 GB"):
        read_array(path, "c[0]")


def test_file_size_has_a_limit(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", H)
    monkeypatch.setenv("CVXPRECODE_MAX_FILE_GB", "1e-7")
    with pytest.raises(cpc.InputError, match=r"224 bytes.*CVXPRECODE_MAX_FILE_GB"):
        cpc.load_channel(tmp_path / "a.npy")


def test_a_wrong_path_is_named(tmp_path):
    np.save(tmp_path / "channel.npy", H)
    for path, message in [
        (tmp_path / "chanel.npy", "Did you mean 'channel.npy'"),
        (tmp_path / "nowhere" / "a.npy", "no file"),
        (tmp_path, "folder"),
        (H, "path is needed"),
    ]:
        with pytest.raises(cpc.InputError, match=message):
            cpc.load_channel(path)
