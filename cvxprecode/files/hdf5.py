"""HDF5, and MATLAB v7.3, which is HDF5 with reversed axes and its own attributes.

Nothing outside the file is opened: external links, external storage and virtual datasets are
described but not followed.
"""

import importlib
import math
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ..checks import Array
from ..errors import InputError
from .tree import MAX_DEPTH, DamagedError, Index, Node, from_sparse, typed_node

_NUMERIC = {"double", "single"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_ELSEWHERE = Node("other", "data in another file, which is never followed")


_STILL_OPEN = "A program has it open for writing, or ended without closing it"


def open_tree(stack: ExitStack, path: str) -> Node:
    """The groups and datasets of a file."""
    with open(path, "rb") as raw:
        matlab, locked = raw.read(6) == b"MATLAB", _is_locked(raw.fileno())
    try:
        root = _node(stack.enter_context(_open(path)), matlab)
    except (OSError, KeyError, RuntimeError) as error:
        if not locked and "open for write" not in str(error):
            raise
        raise InputError(
            f"{_STILL_OPEN}. Close it there first. If that program has ended, run 'h5clear -s' on "
            "a copy of the file."
        ) from None
    if locked and not root.names:
        raise InputError(f"{_STILL_OPEN}, and it holds nothing yet. Close or flush it there first.")
    doubt = "A program has the file open for writing. What it has not flushed is missing or zero."
    return replace(root, label="MATLAB v7.3" if matlab else "HDF5", doubts=(doubt,) * locked)


def _open(path: str) -> h5py.File:
    # Without a lock, a file that the user's own session still has open can be read.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        with suppress(OSError):  # the mode for a writer that has allowed readers
            return h5py.File(path, "r", locking=False, swmr=True)
        raise error from None


def _is_locked(descriptor: int) -> bool:
    """Whether a writer holds HDF5's lock on the file."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # released with the descriptor
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _member(group: h5py.Group, name: str) -> Any:
    """A group's member, or None if it lies elsewhere. A soft link may pass an external one."""
    item, pending, hops = group, [name], 0
    while pending:
        step = pending.pop()
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            item = item[step]
        elif isinstance(link, h5py.SoftLink) and hops < MAX_DEPTH:
            hops += 1
            item = item.file if link.path.startswith("/") else item
            pending += [part for part in link.path.split("/")[::-1] if part not in ("", ".")]
        elif link is None and not hops:
            raise DamagedError(f"the entry {name!r} is missing")
        else:
            return None
    if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
        return None
    return item


def _node(item: Any, matlab: bool) -> Node:
    if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
        return _ELSEWHERE
    label = _matlab_class(item)
    if isinstance(item, h5py.Group):
        return _group(item, label, matlab or bool(label))
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return Node("other", "empty")
    return _matlab_dataset(item, label) if matlab or label else _dataset(item)


def _matlab_class(item: Any) -> str:
    label = item.attrs.get("MATLAB_class", "")
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _dataset(item: h5py.Dataset) -> Node:
    if h5py.check_string_dtype(item.dtype):
        return Node("other", "text", item.shape)

    def read(index: Index) -> Array:
        if item.size and not item.id.get_storage_size():
            raise DamagedError(f"the dataset {item.name!r} was created but never written")
        absent = _absent_filter(item)
        try:
            return np.asarray(item[index])
        except OSError:
            if not absent:
                raise
        raise InputError(
            f"The dataset {item.name!r} is compressed with the plug-in filter {absent}, which is "
            "not installed. The usual ones come with: pip install hdf5plugin"
        )

    node = typed_node(item.dtype, item.shape, read, parts=True)
    if item.name and item.name.endswith("/value") and "OCTAVE_NEW_FORMAT" in item.parent.attrs:
        doubt = f"Octave saved this array, and shows its axes in the reverse of {item.shape}."
        return replace(node, doubts=(doubt,) * (sum(n > 1 for n in item.shape) > 1))
    return node


def _absent_filter(item: h5py.Dataset) -> str:
    """The name of a filter that the dataset needs and the library lacks, even with hdf5plugin."""
    properties = item.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            importlib.invalidate_caches()  # the user may have just installed it
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            return f"{code} ({name.decode(errors='replace').split(';')[0][:40] or 'no name'})"
    return ""


def _matlab_dataset(item: h5py.Dataset, label: str) -> Node:
    shape = item.shape[::-1]
    if item.attrs.get("MATLAB_empty"):
        return Node("other", "empty", (0, 0))
    if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        return Node("list", "cell", shape, child=lambda index: _referenced(item, index))
    stored = _dataset(item)
    if label == "char":
        return Node("text", "text", shape, load=lambda: _text(stored.load()))
    if stored.kind != "numbers" or (label and label not in _NUMERIC):
        return Node("other", label or stored.label, shape)
    label = "complex " * stored.label.startswith("complex") + label if label else stored.label
    read = stored.part
    part = None if read is None else lambda index: read(index[::-1]).T
    return Node("numbers", label, shape, load=lambda: stored.load().T, matlab=True, part=part)


def _text(codes: Array) -> Array:
    return np.array(codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace"))


def _referenced(references: h5py.Dataset, index: int) -> Node:
    # Rows of the reversed shape are MATLAB's columns, so this counts as MATLAB does.
    reference = references[np.unravel_index(index, references.shape)]
    return _node(references.file[reference], matlab=True)


def _group(group: h5py.Group, label: str, matlab: bool) -> Node:
    if "MATLAB_sparse" in group.attrs:
        return _sparse(group, label)
    if label not in ("", "struct"):
        return Node("other", label)
    names = tuple(
        name
        for name in group
        if isinstance(name, str) and not (matlab and name in ("#refs#", "#subsystem#"))
    )
    # A struct array keeps each field as references with no class; a cell field has a class.
    first = _member(group, names[0]) if label and names else None
    if not (
        isinstance(first, h5py.Dataset)
        and h5py.check_ref_dtype(first.dtype)
        and not _matlab_class(first)
    ):
        return Node(
            "group", label or "group", (), names, lambda n: _node(_member(group, n), matlab)
        )

    def record(index: int) -> Node:
        return Node("group", "struct", (), names, lambda n: _referenced(_member(group, n), index))

    shape = first.shape[::-1]
    return record(0) if math.prod(shape) == 1 else Node("list", "struct array", shape, child=record)


def _sparse(group: h5py.Group, label: str) -> Node:
    parts = {name: _node(_member(group, name), False) for name in group}
    shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
    if label not in _NUMERIC:
        return Node("other", label, shape)

    def load() -> Array:
        if "data" not in parts:
            return np.zeros(shape)
        return from_sparse(shape, *(parts[name].read(name) for name in ("ir", "jc", "data")))

    return Node("numbers", "sparse", shape, load=load, matlab=True)
