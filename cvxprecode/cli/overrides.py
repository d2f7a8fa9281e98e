"""The options that change a problem file: ``--channel`` with its companions, and ``--set``."""

import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .toml import parse


@dataclass(frozen=True)
class Overrides:
    """What the command line says. Its paths are relative to the working folder."""

    channel: str | None = None
    axes: str | None = None
    variable: Sequence[str] | None = None
    taps: int | None = None
    normalize: bool = False
    assignments: Sequence[str] = ()
    layout: str | None = None

    @property
    def channel_keys(self) -> dict[str, Any]:
        """The entries of the ``[channel]`` table that the options give."""
        keys = {
            "file": self.channel,
            "axes": self.axes,
            "variable": ",".join(self.variable) if self.variable else None,
            "layout": self.layout,
            "taps": self.taps,
            "normalize": self.normalize or None,
        }
        return _anchored({key: value for key, value in keys.items() if value is not None})

    def apply(self, document: dict[str, Any]) -> None:
        """Change the document."""
        keys, given = self.channel_keys, document.get("channel")
        if self.channel is not None or (keys and given is None):
            document["channel"] = keys
        elif keys:
            document["channel"] = as_channel_table(given) | keys
        for assignment in self.assignments:
            _assign(document, assignment)


def as_channel_table(entry: Any) -> dict[str, Any]:
    """``channel = "lab.mat"`` and ``channel = [[1, 2]]`` are short for tables."""
    if isinstance(entry, dict) and "real" not in entry:
        return entry
    return {"file": entry} if isinstance(entry, str) else {"values": entry}


def _assign(document: dict[str, Any], assignment: str) -> None:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    *parents, last = re.findall(r"[^.\[\]]+", key) or [""]
    if not equals or not last:
        raise InputError(f"--set {assignment!r} needs the form KEY=VALUE, such as order=9.")
    place: Any = document
    for parent in parents:
        if parent == "channel" and isinstance(place, dict):
            place[parent] = as_channel_table(place.get(parent, {}))
        slot = _slot(place, parent, key)
        if isinstance(place, dict) and slot not in place:
            raise InputError(f"--set {key}: the problem has no {parent!r}. Set it whole instead.")
        place = place[slot]
    slot = _slot(place, last, key)
    if text.lower() not in ("", "none"):
        place[slot] = _anchored({last: _value(last, text)})[last]
    elif isinstance(place, list) or slot in place:
        del place[slot]


def _slot(place: Any, step: str, key: str) -> Any:
    """A table's key, or the position in a list of a number or of a constraint's name."""
    if isinstance(place, dict):
        return step
    if not isinstance(place, list):
        raise InputError(f"--set {key}: there is no table or list that holds {step!r}.")
    for index, item in enumerate(place):
        name = item.get("name", item.get("kind")) if isinstance(item, dict) else None
        if step.lower() in (str(index), str(name).lower()):
            return index
    raise InputError(
        f"--set {key}: none of the {len(place)} entries is {step!r}. Give a position, counting "
        "from 0, or a constraint's name."
    )


def _value(key: str, text: str) -> Any:
    """TOML if it is that. A shell strips quotes, so bare words and lists of them are taken too."""
    try:
        return parse(f"{'file' if key == 'file' else 'value'} = {text}").popitem()[1]
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"\[[^\[\]]*\]", text):
            return [_value(key, item.strip()) for item in text[1:-1].split(",")]
        return text


def _anchored(entry: Any) -> Any:
    """The entry with each path made absolute, so that it does not follow the problem file."""
    if isinstance(entry, list):
        return [_anchored(item) for item in entry]
    if not isinstance(entry, dict):
        return entry
    return {
        key: os.path.abspath(os.path.expanduser(value))
        if key in ("file", "channel") and isinstance(value, str)
        else _anchored(value)
        for key, value in entry.items()
    }
