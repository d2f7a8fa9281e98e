"""NumPy's .npy and .npz. Pickled objects are described, never loaded."""

import math
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ..checks import Array
from ..errors import InputError
from ..limits import check_memory
from .tree import DamagedError, Node, typed_node

_MAX_HEADER = 200_000  # room for a record of a few thousand fields


def read_npy(reopen: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Node:
    """The array in a stream of ``size`` bytes."""
    with reopen() as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, _, dtype = npy_format.read_array_header_1_0(stream, _MAX_HEADER)
        else:
            shape, _, dtype = npy_format.read_array_header_2_0(stream, _MAX_HEADER)
        stored = size - stream.tell()
    if min(shape, default=0) < 0:
        raise DamagedError(f"it declares the shape {shape}")

    def load() -> Array:
        declared = math.prod(shape) * dtype.itemsize
        check_memory(declared, f"An array of declared shape {shape}")
        if stored != declared:
            raise DamagedError(f"shape {shape} takes {declared} bytes, but {stored} are stored")
        with reopen() as stream:
            return np.asarray(
                npy_format.read_array(stream, allow_pickle=False, max_header_size=_MAX_HEADER)
            )

    return typed_node(dtype, shape, load)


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
