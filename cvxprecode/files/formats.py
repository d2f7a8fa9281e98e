"""Tell a file's format from its first bytes, and turn every reader's fault into an InputError."""

import os
import re
import stat
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

from .. import checks
from ..errors import DesignWarning, InputError
from ..limits import check_file_size, check_memory
from .brackets import is_bracketed, read_brackets
from .dialect import Line
from .display import is_display, read_display
from .isolation import Opener, isolated
from .layout import Layout
from .mat import read_mat5
from .npy import read_npy, read_npz
from .octave import is_octave, read_octave
from .tables.table import read_table
from .text import NotTextError, decode, plain
from .touchstone import is_touchstone, read_touchstone
from .tree import DamagedError, Node

PathLike: TypeAlias = str | os.PathLike[str]

_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".he5")
# A spreadsheet's empty row, or the fence around text that was copied from Markdown.
_BLANK = re.compile(r"[\s,;|\"']*+|```\w*+\s*+")
_PICKLE = "It is a Python pickle, which could run code and is never loaded. Use numpy.save."
_REFUSED = {
    b"\x1f\x8b\x08": "It is compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "It is an Excel workbook. Save the sheet as CSV.",
    b"version https://git-lfs": "It is a Git LFS pointer, not the data. Run 'git lfs pull'.",
} | {bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)}


def existing_file(path: PathLike) -> Path:
    """The path of a regular file."""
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
    return path


@contextmanager
def open_file(path: PathLike, layout: Layout | None = None, whole: bool = True) -> Iterator[Node]:
    """A file's tree, valid inside the ``with`` block, where every error gains the file's name.

    Unless the ``whole`` file is wanted, a .npy or HDF5 file may be of any size.
    """
    path = existing_file(path)
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            yield _root(path, file, stack, layout or Layout(), whole)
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


def _root(path: Path, file: IO[bytes], stack: ExitStack, layout: Layout, whole: bool) -> Node:
    size, head = path.stat().st_size, file.read(128)
    if not size:
        raise InputError("The file is empty. Copy or save it again.")
    npy, hdf5 = head.startswith(b"\x93NUMPY"), _is_hdf5(file, size)
    if whole or not (npy or hdf5):
        hint = " (a variable such as 'H[0]' reads a part of it)" * (npy or hdf5)
        check_file_size(size, f"The file{hint}")
    helper = stack.enter_context(isolated(path))
    if (root := _binary(path, file, head, stack, helper)) is None:
        return _text(path, file, layout, helper)
    return _without_settings(root, layout)


def _binary(
    path: Path, file: IO[bytes], head: bytes, stack: ExitStack, helper: Opener
) -> Node | None:
    size, suffix = path.stat().st_size, path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return replace(read_npy(lambda: path.open("rb"), size, path), how="NumPy array")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(stack.enter_context(zipfile.ZipFile(file)))
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_mat5(file, size, helper)
    if _is_hdf5(file, size):
        return helper("hdf5")
    if head.startswith(b"Octave-1-"):
        name = str(path).replace("'", "''")
        raise InputError(
            "It is in Octave's own binary format. Convert it in Octave with: "
            f"x = load('{name}'); save('-v7', 'converted.mat', '-struct', 'x')"
        )
    for start, reason in _REFUSED.items():
        if head.startswith(start):
            raise InputError(reason)
    if suffix in _BINARY_SUFFIXES or b"MAT-file" in head[:20]:
        raise DamagedError(f"it does not start as a {suffix or 'MATLAB'} file does")
    # "save -ascii" writes text under the same suffix. Version 4 starts with a small number.
    if suffix == ".mat" and b"\0\0" in head[:4]:
        return helper("mat_values")
    return None


def _without_settings(root: Node, layout: Layout) -> Node:
    if layout.settings:
        raise InputError(
            f"The layout's {layout.settings[0]}= is for tables of text, and the format here is "
            f"{root.how or root.label}. Leave it out."
        )
    return root


def _text(path: Path, file: IO[bytes], layout: Layout, helper: Opener) -> Node:
    lines, suffix = _lines(path, file, layout), path.suffix.lower()
    if lines and lines[0].text.lstrip().lower().startswith("%%matrixmarket"):
        matrix = helper("market", size=8 * len(lines))
        return _without_settings(replace(matrix, how="Matrix Market"), layout)
    if is_octave(lines):
        return _without_settings(read_octave(lines), layout)
    if is_touchstone(lines, suffix):
        return _without_settings(read_touchstone(lines, suffix), layout)
    if is_display(lines):
        return read_display(lines)
    if is_bracketed(lines):
        return read_brackets(lines, layout)
    return read_table(lines, layout)


def _lines(path: Path, file: IO[bytes], layout: Layout) -> list[Line]:
    """The lines that are to be read and are not blank, if there is memory for them."""
    size, what = path.stat().st_size, "Reading this much text"
    remedy = "A .npy or .mat file needs far less."
    check_memory(8.0 * size, what, remedy)
    file.seek(0)
    try:
        text = plain(decode(file.read()))
    except NotTextError:
        raise _unknown_binary(path) from None
    if size < 200 and "\n" not in text and 4 * sum(not one.isascii() for one in text) > len(text):
        raise _unknown_binary(path)  # too short to be sure of holding a control character
    check_memory(text_memory(text), what, remedy)
    first, last = layout.span
    numbered = enumerate(text.split("\n")[first - 1 : last], first)
    return [Line(number, line) for number, line in numbered if not _BLANK.fullmatch(line)]


def text_memory(text: str) -> float:
    """The bytes that reading a text takes. Lines and cells cost the same however short they are."""
    lines = text.count("\n") + 1
    gaps = text.count(" ") - 2 * text.count("  ") + text.count("   ")
    cells = lines + max(gaps, sum(map(text.count, ",;|\t")))
    return 6.0 * len(text) + 400.0 * lines + 100.0 * cells + 300.0 * cells / lines


def _unknown_binary(path: Path) -> InputError:
    message = (
        "It is damaged, or in a binary format that is not known here. The known ones are .mat, "
        ".npy, .npz and HDF5."
    )
    if path.stat().st_size % 8 == 0 and not re.fullmatch(r"\.(csv|tsv|txt)", path.suffix.lower()):
        message += (
            " If it holds raw complex64 samples, as GNU Radio writes them, convert it with: "
            f"numpy.save('converted.npy', numpy.fromfile({str(path)!r}, numpy.complex64))"
        )
    return InputError(message)


def _is_hdf5(file: IO[bytes], size: int) -> bool:
    # The signature may follow a user block of 512, 1024, 2048, ... bytes.
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
        offset = max(512, 2 * offset)
    return False
