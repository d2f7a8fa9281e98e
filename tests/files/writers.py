"""Write test files in each format, with libraries other than the readers under test."""

import h5py
import numpy as np
import scipy.io
import scipy.sparse


def random_array(rng, shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def save_v73(path, variables):
    """MATLAB's HDF5 layout. A dict is a struct, an object array a cell, a list a struct array."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _references(file, values):
    store = file.require_group("#refs#")
    result = np.empty(values.shape, h5py.ref_dtype)
    for index in np.ndindex(values.shape):
        result[index] = _put(store, f"r{len(store)}_{id(values)}", values[index]).ref
    return result.T


def _stored(values):
    if not np.iscomplexobj(values):
        return values
    return np.rec.fromarrays([values.real, values.imag], names="real,imag")


def _put(group, name, value):
    if isinstance(value, dict):
        item, label = group.create_group(name), "struct"
        for field, member in value.items():
            _put(item, field, member)
    elif isinstance(value, list):
        item, label = group.create_group(name), "struct"
        for field in value[0]:
            item[field] = _references(group.file, cell([record[field] for record in value]))
    elif isinstance(value, str):
        item, label = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
    elif scipy.sparse.issparse(value):
        item, label = group.create_group(name), "double"
        item.attrs["MATLAB_sparse"] = value.shape[0]
        item["data"], item["ir"], item["jc"] = _stored(value.data), value.indices, value.indptr
    elif (value := np.atleast_2d(value)).dtype == object:
        item, label = group.create_dataset(name, data=_references(group.file, value)), "cell"
    else:
        item = group.create_dataset(name, data=_stored(value.T), compression="gzip")
        label = "double"
    item.attrs["MATLAB_class"] = np.bytes_(label)
    return item


def cell(members, shape=None):
    result = np.empty(len(members), object)
    for index, member in enumerate(members):
        result[index] = member
    return result.reshape(shape or (1, -1))


def save_hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, **options)


def _with_file(save):
    def write(path, value):
        with open(path, "wb") as file:
            save(file, value)

    return write


BINARY = {
    "plain.npy": np.save,
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "big-endian.npy": lambda path, h: np.save(path, h.astype(h.dtype.newbyteorder(">"))),
    "plain.npz": lambda path, h: np.savez(path, H=h),
    "packed.npz": lambda path, h: np.savez_compressed(path, H=h),
    "v4.mat": lambda path, h: scipy.io.savemat(path, {"H": h}, format="4"),
    "v6.mat": lambda path, h: scipy.io.savemat(path, {"H": h}),
    "v7.mat": lambda path, h: scipy.io.savemat(path, {"H": h}, do_compression=True),
    "nested.mat": lambda path, h: scipy.io.savemat(path, {"s": {"c": cell([h, "note"])}}),
    "v73.mat": lambda path, h: save_v73(path, {"H": h}),
    "nested73.mat": lambda path, h: save_v73(path, {"s": {"c": cell([h, "note"])}}),
    "plain.h5": lambda path, h: save_hdf5(path, {"lab/H": h}),
    "checked.h5": lambda path, h: save_hdf5(path, {"H": h}, compression="gzip", fletcher32=True),
    "parts.h5": lambda path, h: save_hdf5(path, {"H_re": h.real, "H_im": h.imag}),
    "wrong-suffix.dat": _with_file(np.save),
}
