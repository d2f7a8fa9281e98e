"""From bytes to text, and from one cell of text to a complex number."""

import codecs
import re

from ..errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {
    0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)
}
_TYPOGRAPHY = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "")
)

# Possessive quantifiers keep the time linear on a cell that almost matches.
_UNSIGNED = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:e[+-]?\d++)?"
_REAL = rf"[+-]?{_UNSIGNED}"
_IMAGINARY = (
    rf"(?:(?P<before>{_UNSIGNED}) *+\*? *+)?(?:(?<=[\d. *])im|[ij])"
    rf"|[ij] *+\*? *+(?P<after>{_UNSIGNED})"
)
_SUM = re.compile(
    rf"(?:(?P<real>{_REAL}) *+(?=[+-]))?(?P<sign>\+ *+-|[+-]?) *+(?:{_IMAGINARY})", re.ASCII
)
_ONLY_REAL = re.compile(_REAL, re.ASCII)
_PAIR = re.compile(rf"\( *+({_REAL}) *+[,;] *+({_REAL}) *+\)", re.ASCII)
# Fortran's 1d-3, Julia's 1f-3 and Mathematica's 1*^-3
_OTHER_EXPONENT = re.compile(r"(?<=[\d.])(?:[df]|\*\^)(?=[+-]?\d)")
_PRECISION = re.compile(r"(?<=[\d.])`[\d.]*+")  # Mathematica's 0.5`15.9


class NotTextError(InputError):
    """The bytes are not text in any encoding."""


def decode(data: bytes) -> str:
    """Text with ``\\n`` line ends, from any Unicode encoding, with other bytes as Windows-1252.

    Code pages agree on digits and signs, so the wrong one can spoil only a title or a name.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    even, odd = data[0:400:2], data[1:400:2]
    if encoding is None and max(even.count(0), odd.count(0)) > len(even) / 2:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise NotTextError("It is not text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """The text with typographic minus signs, spaces and quotes made ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def parse_number(cell: str, decimal_comma: bool = False) -> complex | None:
    """The number that a cell spells, or None.

    >>> [parse_number(cell) for cell in ("1 + 2i", "(1,2)", "3E-07", "1-j0.5", "one")]
    [(1+2j), (1+2j), (3e-07+0j), (1-0.5j), None]
    """
    cell = plain(cell).strip().lower()
    cell = _OTHER_EXPONENT.sub("e", _PRECISION.sub("", cell) if "`" in cell else cell)
    if pair := _PAIR.fullmatch(cell):
        return complex(float(pair[1]), float(pair[2]))
    if decimal_comma:
        cell = cell.replace(",", ".")
    if _ONLY_REAL.fullmatch(cell):
        return complex(float(cell))
    # A real number in brackets is left out: to a spreadsheet, (5) is -5.
    if cell.startswith("(") and cell.endswith(")"):
        cell = cell[1:-1].strip()
    if not (parts := _SUM.fullmatch(cell)):
        return None
    if parts["after"] and not parts["sign"] and parts["after"].isdigit():
        return None  # j1 is a column's name
    imag = float(parts["before"] or parts["after"] or 1)
    return complex(float(parts["real"] or 0), -imag if "-" in parts["sign"] else imag)
