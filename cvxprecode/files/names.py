"""What a column's name says: an index, a magnitude, a phase, plain values, or nothing known.

A name is understood only if all of it is. The words for decibels and powers serve to turn a warning
into a question; a word that is missing from them still gets the warning.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from . import parts
from .layout import MAGNITUDES, PHASES

_AXIS_WORDS = {
    "taps": "tap taps delay delays lag tau",
    "subcarriers": "subcarrier subcarriers carrier sc tone freq frequency",
    "rx": "rx receiver user",
    "tx": "tx transmitter",
    "batch": "batch packet snapshot realisation realization trial",
    "index": "index idx id no nr number row col column sample samples time antenna bin "
    "i j k l n t f",
}
_AXIS_OF = {word: axis for axis, words in _AXIS_WORDS.items() for word in words.split()}
_QUALIFIER = re.compile(
    r"index|idx|id|no|nr|num(ber)?|ant(enna)?|samp(les?)?|[mnuµp]?s|[kmg]?hz|in"
)
_VALUES = re.compile(r"h|channel|values?|coeff?(icient)?s?|cir|precoder|weights?")
_NUMBERED = re.compile(
    r"tx|rx|ant(enna)?|element|user|ue|bs|ap|ch(an)?|port|stream|tap|col(umn)?|var|unnamed|[vxgwf]"
)
_KINDS = {
    "mag": r"mag(nitude)?|amp(l|litude)?|abs|modulus",
    "phase": r"ph(ase?)?|ang(le)?|arg",
    "deg": r"deg(rees?)?",
    "rad": r"rad(ians?)?",
    "db": r"db",
    "linear": r"lin(ear)?",
    "power": r"pow(er)?|pwr|gain",
    "level": r"db[mwvi]|(path)?loss|attenuation|rssi|rsrp|si?nr|pdp",
}
_KIND = re.compile("|".join(f"(?P<{kind}>{words})" for kind, words in _KINDS.items()))
_GLUED_UNIT = re.compile(r"\b(mag|amp|gain|power|phase|ang|angle)(db|lin|deg|rad)\b")
_QUANTITIES = {
    "mag": ("mag", "linear mag"),
    "db": ("db", "db mag", "db power"),
    "deg": ("deg", "deg phase"),
    "rad": ("rad", "phase rad"),
    "phase": ("phase",),
    "power": ("power", "linear power"),
}
_QUANTITY_OF = {kinds: name for name, spellings in _QUANTITIES.items() for kinds in spellings}


def index_role(name: str) -> str:
    """The axis that a column of this name counts, ``"index"`` if it does not say, or nothing.

    >>> [index_role(name) for name in ("delay (ns)", "Unnamed: 0", "h1")]
    ['taps', 'index', '']
    """
    if name in ("", "#", "Unnamed: 0"):
        return "index"
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", name).lower())
    if not words or words[0] not in _AXIS_OF:
        return ""
    if not all(word in _AXIS_OF or _QUALIFIER.fullmatch(word) for word in words[1:]):
        return ""
    named = {_AXIS_OF.get(word, "index") for word in words} - {"index"}
    return named.pop() if len(named) == 1 else "index"


def is_plain(name: str) -> bool:
    """Whether the name only tells one entry of a matrix from another, as ``tx2`` and ``h`` do."""
    words = _words(name)
    numbered = any(word.isdigit() for word in words)
    return bool(words) and all(
        word.isdigit() or _VALUES.fullmatch(word) or (numbered and _NUMBERED.fullmatch(word))
        for word in words
    )


def quantity(name: str) -> tuple[str, str]:
    """What a column measures, if its name says, and the rest of the name.

    A phase without a unit is ``"phase"``, and any other level, such as a path loss, is ``"level"``.

    >>> quantity("S21 (dB)"), quantity("PhaseDeg"), quantity("tx1")
    (('db', 's 21'), ('deg', ''), ('', 'tx 1'))
    """
    found = [(word, _KIND.fullmatch(word)) for word in _words(name)]
    kinds = " ".join(sorted({str(kind.lastgroup) for _, kind in found if kind}))
    rest = " ".join(word for word, kind in found if not kind and word not in ("in", "of"))
    return _QUANTITY_OF.get(kinds, "level" if kinds not in ("", "linear") else ""), rest


def speaks_of_units(text: str) -> bool:
    """Whether a line mentions decibels, a phase or another thing that is not a plain value."""
    return any(quantity(word)[0] for word in _words(text))


def find_pairs(names: Sequence[str]) -> list[tuple[int, int, str, str]]:
    """The columns that make one complex column: their two positions and their two roles."""
    pairs = [(real, imag, "re", "im") for real, imag in parts.find_pairs(names)]
    used = {index for pair in pairs for index in pair[:2]}
    sizes, phases = defaultdict(list), defaultdict(list)
    for index, name in enumerate(names):
        role, rest = ("", "") if index in used else quantity(name)
        if role in MAGNITUDES and role != "power":  # a "gain" may be an amplitude or its square
            sizes[rest].append((index, role))
        elif role in PHASES:
            phases[rest].append((index, role))
    for rest, found in sizes.items():
        if len(found) == len(phases[rest]):
            both = zip(found, phases[rest], strict=True)
            pairs += [(size[0], phase[0], size[1], phase[1]) for size, phase in both]
    return sorted(pairs)


def _words(name: str) -> list[str]:
    text = re.sub(r"\|(.*)\|", r" abs \1 ", name[:200]).replace("°", " deg ")
    text = re.sub(r"dB([mWVi]?)(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", text).lower()
    return re.findall(r"\w+", _GLUED_UNIT.sub(r"\1 \2", text))
