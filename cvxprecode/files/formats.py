"""Tell a file's format from its first bytes, and turn every reader's fault into an InputError."""

import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from .. import checks
from ..errors import DesignWarning, InputError
from ..limits import check_file_size, check_memory
from .isolation import open_hdf5
from .mat import read_mat4, read_mat5
from .npy import read_npy, read_npz
from .table import read_table
from .text import decode
from .tree import DamagedError, Node

PathLike: TypeAlias = str | os.PathLike[str]

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")
_PICKLE = "It is a Python pickle, which could run code and is never loaded. Use numpy.save."
_REFUSED = {
    b"\x1f\x8b": "It is compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "It is an Excel workbook. Save the sheet as CSV.",
    b"version https://git-lfs": "It is a Git LFS pointer, not the data. Run 'git lfs pull'.",
} | {bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)}


def existing_file(path: PathLike) -> Path:
    """The path of a regular file within the size limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file's path is needed, but this is a {type(path).__name__}.")
    path = Path(os.path.expanduser(os.fsdecode(path)))
    try:
        status = path.stat()
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        hint = checks.suggest(path.name, beside)
        hint = hint if hint.startswith("Did") else "Check the name and the folder."
        raise InputError(f"There is no file {str(path)!r}. {hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {str(path)!r}: {error}.") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{str(path)!r} is a folder, a pipe or a device. Give a file.")
    check_file_size(status.st_size, f"The file {path.name!r}")
    return path


@contextmanager
def open_file(path: PathLike) -> Iterator[Node]:
    """A file's tree, valid inside the ``with`` block, where every error gains the file's name."""
    path = existing_file(path)
    try:
        with ExitStack() as stack:
            yield _root(path, stack.enter_context(path.open("rb")), stack)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    except PermissionError as error:
        raise InputError(f"{path.name}: no permission to read it. Check its owner.") from error
    except MemoryError as error:
        raise InputError(f"{path.name} does not fit in memory. Save a smaller part.") from error
    except DesignWarning:  # the user has made warnings errors
        raise
    except Exception as error:
        # zipfile, zlib, struct and NumPy's header parser raise a dozen types between them.
        cause = str(error)[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path.name} is damaged or cut short ({cause}). Copy or save it again."
        ) from error


def _root(path: Path, file: IO[bytes], stack: ExitStack) -> Node:
    size, head, suffix = path.stat().st_size, file.read(128), path.suffix.lower()
    if not size:
        raise InputError("The file is empty. Copy or save it again.")
    if head.startswith(b"\x93NUMPY"):
        return read_npy(lambda: path.open("rb"), size)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(stack.enter_context(zipfile.ZipFile(file)))
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_mat5(file, size)
    if _is_hdf5(file, size):
        return stack.enter_context(open_hdf5(path))
    for start, reason in _REFUSED.items():
        if head.startswith(start):
            raise InputError(reason)
    if suffix in _BINARY_SUFFIXES or b"MAT-file" in head[:20]:
        raise DamagedError(f"it does not start as a {suffix or 'MATLAB'} file does")
    if suffix == ".mat" and 0 in head[:4]:  # "save -ascii" writes text under the same suffix
        return read_mat4(file, size)
    check_memory(20.0 * size, "Reading this much text", "A .npy or .mat file needs far less.")
    file.seek(0)
    return read_table(decode(file.read()))


def _is_hdf5(file: IO[bytes], size: int) -> bool:
    # The signature may follow a user block of 512, 1024, 2048, ... bytes.
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
        offset = max(512, 2 * offset)
    return False
