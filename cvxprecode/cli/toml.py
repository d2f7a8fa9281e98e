"""TOML as people save and type it."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from ..errors import DesignWarning, InputError
from ..files.text import decode
from ..files.tree import MAX_DEPTH
from ..limits import format_bytes

_MAX_BYTES = 10_000_000
_PIECES = re.compile(
    r"""
    (?P<key>(?<![\w-])(?:file|channel|"file"|"channel")[^\S\n]*+=[^\S\n]*+)
        "(?!"")(?P<path>[^"\n]*+)"
    | (?P<kept>
        \#[^\n]*+
        | "{3}(?:\\.|[^\\])*?(?:"{3,5}|\Z) | '{3}.*?(?:'{3,5}|\Z)
        | "(?:\\[^\n]|[^"\\\n])*+"? | '[^'\n]*+'?
    )
    | [\u00a0\u2212\u200b]
    """,
    re.X | re.S,
)
_PASTED = {0xA0: " ", 0x2212: "-", 0x200B: ""}  # as copied from a document
_HINTS = {
    r"[“”‘’]": 'Use straight quotes, as in design = "SRA".',
    r"=\s*[+-]?\d+,\d": "Write decimals with a point, and lists in square brackets.",
    r"\d[ij]\b": 'Put a complex number in quotes, as in "1+2i".',
    r"[=\[,\s-]\.\d|\d\.(?!\d)": "A decimal point needs a digit on each side, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in small letters.",
    r"=\s*[^\W\d]": 'Put words in quotes, as in design = "SRA".',
}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a file, in any encoding, with Windows paths taken as they are typed."""
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise InputError(
            f"It is {format_bytes(size)}, and a problem file may be {format_bytes(_MAX_BYTES)}. "
            'Keep a large array in a file of its own: { file = "array.npy" }.'
        )
    if path.suffix.lower() in (".mat", ".npy", ".npz", ".h5", ".hdf5", ".csv"):
        raise InputError("It is data, not a problem file. Name a problem, and use --channel FILE.")
    try:
        text = decode(data := path.read_bytes())
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error
    except InputError:
        raise InputError("It is not text. A problem file is TOML.") from None
    if b"\0" not in data and text.encode() not in data.replace(b"\r\n", b"\n"):
        _warn_of_code_page(text)
    try:
        return parse(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rsplit("\n")[-1])[:200]
        hint = next((hint for slip, hint in _HINTS.items() if re.search(slip, line)), "")
        raise InputError(
            f"It is not valid TOML: {error}, in {line[:60]!r}. {hint}".strip()
        ) from None


def _warn_of_code_page(text: str) -> None:
    """A file does not say which code page it is in, so a name or a path may be misread."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.partition("#")[0].isascii():
            message = f"Line {number} is read as {line[:60]!r}. If that is wrong, save it as UTF-8."
            warnings.warn(message, DesignWarning, stacklevel=2)
            return


def parse(text: str) -> dict[str, Any]:
    """The tables in a text, if they are nested no deeper than the limit."""
    text = _PIECES.sub(_cleaned, text)
    too_deep = InputError(f"It is nested deeper than the limit of {MAX_DEPTH}. Flatten it.")
    # The parser takes quadratic time over a key of very many parts.
    if re.search(rf"^[ \t\[]*+(?:[\w\-\"' \t]++\.){{{MAX_DEPTH}}}", text, re.M):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError as error:  # an integer of thousands of digits
        raise InputError("It holds a number that is too long. Shorten it.") from error
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _cleaned(piece: re.Match[str]) -> str:
    r"""Strings and comments stay as they are, but for the backslashes of a path.

    To TOML the ``\n`` of ``"data\new.mat"`` is a line end, which no path means.
    """
    if piece["path"] is None:
        return piece["kept"] or piece[0].translate(_PASTED)
    path = re.sub(r"^\\{2,4}", "//", piece["path"])
    path = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", path)
    return f'{piece["key"].translate(_PASTED)}"{path}"'
