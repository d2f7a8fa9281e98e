"""The ``layout`` option: a user's answers to what a file does not say about itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from .. import checks
from ..errors import InputError

INDICES = ("index", "taps", "subcarriers", "rx", "tx", "batch")
MAGNITUDES, PHASES = ("mag", "power", "db"), ("deg", "rad")
_NO_DATA = (*INDICES, "skip")
_WORDS = ("values", "re", "im", *MAGNITUDES, *PHASES, *_NO_DATA)
_SPELLINGS = {"value": "values", "real": "re", "imag": "im", "tap": "taps"}
_SETTINGS = {
    "header": ("yes", "no"),
    "decimal": ("comma", "point"),
    "gaps": ("join", "split"),
    "missing": ("zero",),
}
_MAX_COLUMNS = 10**6


@dataclass(frozen=True)
class Layout:
    """How to read a table.

    Attributes:
        columns: What each column holds, from the left. See `roles`.
        lines: The lines to read, counted from 1, such as ``2-`` or ``2-9``.
        header: Whether the first row is a header, although it holds numbers.
        decimal: The decimal mark. The other mark then groups thousands, or separates.
        gaps: Whether ``1 -2i`` is one number (join) or two (split).
        missing: What stands for the rows that an index leaves out.
        option: How the user types a layout where this one came from, for messages.
        strict: Whether a serious doubt stops the reading. It does for a channel, which may have
            any shape. Other arrays must fit a shape, which exposes most misreadings.
        doubts: The warnings that `doubt` has collected.
    """

    columns: tuple[str, ...] = ()
    lines: str = ""
    header: str = ""
    decimal: str = ""
    gaps: str = ""
    missing: str = ""
    option: str = "layout='{}'"
    strict: bool = True
    doubts: list[str] = field(default_factory=list, compare=False)

    @classmethod
    def parse(cls, text: str | Sequence[str] | None, **context: Any) -> "Layout":
        """The layout for words such as ``"lines=2-,index,re,im"``."""
        if isinstance(text, Sequence) and all(isinstance(word, str) for word in text):
            text = text if isinstance(text, str) else ",".join(text)
        elif text is not None:
            raise InputError(f"layout is {text!r}. Give words, such as 'index,re,im'.")
        columns: list[str] = []
        settings: dict[str, Any] = {}
        for word in re.findall(r"[^\s,;]+", re.sub(r"\s*([=*-])\s*", r"\1", text or "").lower()):
            key, equals, value = word.partition("=")
            if equals:
                settings[key] = _setting(key, value)
            elif len(columns := columns + _repeated(word)) > _MAX_COLUMNS:
                raise InputError(
                    "layout names over a million columns. Name those that repeat once."
                )
        return cls(tuple(columns), **settings, **context)

    def __str__(self) -> str:
        settings = [f"{key}={getattr(self, key)}" for key in self.settings]
        runs = [(word, len(list(run))) for word, run in groupby(self.columns)]
        words = [f"{word}*{n}" if n > 2 else ",".join([word] * n) for word, n in runs]
        return ",".join(settings + words)

    @property
    def settings(self) -> list[str]:
        """The names of the settings that are given."""
        return [key for key in ("lines", *_SETTINGS) if getattr(self, key)]

    @property
    def span(self) -> tuple[int, int | None]:
        """The first line to read, and the last one if there is a limit."""
        first, _, last = self.lines.partition("-")
        return int(first or 1), int(last) if last else None

    def roles(self, width: int) -> list[str]:
        """A word for each column. Those between the indices and skipped columns may repeat."""
        if (roles := _spread(self.columns, width)) is None:
            raise InputError(
                f"{self.answer()} does not fit the {width} columns. Give a word for each column, "
                "or a group such as re,im that repeats to fill them."
            )
        return roles

    def answer(self, roles: Sequence[str] | None = None, **settings: Any) -> str:
        """What to type for this layout with other settings, or with a role for each column."""
        columns = self.columns if roles is None else shortest(roles)
        return self.option.format(replace(self, columns=columns, **settings))

    def starting(self, line: int) -> str:
        """What to type for reading from this line on."""
        return self.answer(lines=f"{line}-{self.span[1] or ''}")

    def doubt(self, message: str, serious: bool = False) -> None:
        """Stop with a question, or go on with a warning."""
        if serious and self.strict:
            raise InputError(message)
        self.doubts.append(message[0].upper() + message[1:])


def shortest(roles: Sequence[str]) -> tuple[str, ...]:
    """Few words that stand for these roles.

    >>> shortest(["index", "re", "im", "re", "im", "skip"])
    ('index', 're', 'im', 'skip')
    """
    head, body, tail = _sections(roles)
    for period in range(1, 9):
        if _spread(words := (*head, *body[:period], *tail), len(roles)) == list(roles):
            return words
    return tuple(roles)


def _sections(words: Sequence[str]) -> tuple[list[str], list[str], list[str]]:
    data = [index for index, word in enumerate(words) if word not in _NO_DATA]
    start, stop = (data[0], data[-1] + 1) if data else (0, 0)
    return list(words[:start]), list(words[start:stop]), list(words[stop:])


def _spread(words: Sequence[str], width: int) -> list[str] | None:
    head, body, tail = _sections(words)
    room = width - len(head) - len(tail)
    if not body or room < len(body) or room % len(body):
        return None
    return head + body * (room // len(body)) + tail


def _repeated(word: str) -> list[str]:
    name, star, count = word.partition("*")
    name = _SPELLINGS.get(name, name)
    if name not in _WORDS:
        hint = "Say its unit: deg or rad." if name == "phase" else checks.suggest(name, _WORDS)
        raise InputError(f"layout has the unknown word {name!r}. {hint}")
    if star and not re.fullmatch(r"[1-9][0-9]{0,5}", count):
        raise InputError(f"layout has {word!r}. Put a count after the star, as in re*4.")
    return [name] * int(count or 1)


def _setting(key: str, value: str) -> str:
    if key == "lines":
        span = re.fullmatch(r"([1-9][0-9]{0,11})-([1-9][0-9]{0,11})?", value)
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise InputError(
                f"layout has lines={value}. Give a range, counting from 1: lines=2-9, or lines=2- "
                "to read to the end."
            )
    elif key not in _SETTINGS:
        hint = checks.suggest(key, ["lines", *_SETTINGS])
        raise InputError(f"layout has the unknown setting {key!r}. {hint}")
    elif value not in _SETTINGS[key]:
        raise InputError(f"layout has {key}={value}. {checks.suggest(value, _SETTINGS[key])}")
    return value
