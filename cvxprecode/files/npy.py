"""NumPy's .npy and .npz. Pickled objects are described, never loaded."""

import io
import math
import struct
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..checks import Array
from ..errors import InputError
from ..limits import check_memory
from .tree import DamagedError, Index, Node, typed_node

_MAX_HEADER = 200_000  # room for a record of a few thousand fields


def read_npy(
    reopen: Callable[[], AbstractContextManager[IO[bytes]]], size: int, path: Path | None = None
) -> Node:
    """The array in a stream of ``size`` bytes. If that is the file ``path``, parts can be read."""
    with reopen() as stream:
        shape, fortran, dtype = _header(stream)
        start = stream.tell()
    if min(shape, default=0) < 0:
        raise DamagedError(f"it declares the shape {shape}")

    def read(index: Index) -> Array:
        declared = math.prod(shape) * dtype.itemsize
        if not index:
            check_memory(declared, f"An array of declared shape {shape}")
        if size - start != declared:
            raise DamagedError(
                f"shape {shape} takes {declared} bytes, but {size - start} are stored"
            )
        if index and path and declared:
            return np.array(
                np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")[index]
            )
        with reopen() as stream:
            values = npy_format.read_array(stream, allow_pickle=False, max_header_size=_MAX_HEADER)
        return np.asarray(values[index] if index else values)

    return typed_node(dtype, shape, read, parts=path is not None)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    version = npy_format.read_magic(stream)
    if version == (1, 0):
        return npy_format.read_array_header_1_0(stream, _MAX_HEADER)
    if version == (3, 0):  # as 2.0, but in UTF-8, for which NumPy has no public reader
        length = min(struct.unpack("<I", stream.read(4))[0], _MAX_HEADER + 1)
        text = stream.read(length).decode().encode("ascii", "backslashreplace")
        stream = io.BytesIO(struct.pack("<I", len(text)) + text)
    return npy_format.read_array_header_2_0(stream, _MAX_HEADER)


def read_npz(archive: zipfile.ZipFile) -> Node:
    """The arrays of an archive."""
    members = {
        member.filename.removesuffix(".npy"): member
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    if not members:
        raise InputError(
            "It is a zip archive with no NumPy array in it. Save a spreadsheet as CSV, a PyTorch "
            "tensor with numpy.save, or unpack the archive."
        )

    def child(name: str) -> Node:
        return read_npy(lambda: archive.open(members[name]), members[name].file_size)

    return Node("group", "NumPy archive", names=tuple(members), child=child)
