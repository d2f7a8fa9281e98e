"""``cvxprecode inspect``."""

import re
import shlex
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..channels.load import example_axes, may_hold_pairs
from ..core.text import printable
from ..errors import InputError
from ..files import Layout, open_file
from ..files.saved import read_manifest
from ..files.tree import Node
from ..files.variables import arrays_in, find, walk
from .output import collect_notes, literal, print_json, show, table
from .readings import record_reading

_MAX_ROWS = 300
_MAX_MEASURED = 10_000_000  # values read just to show their size
_CHANNEL_NAME = re.compile(r"(?i)(?:^|[./])h(?![a-z])[^./]*$|chan|csi|cir|coeff|tap")
_DELAY_NAME = re.compile(r"(?i)(?:tau|delays?)$")


def inspect_file(path: str, variable: str, as_json: bool, layout: str | None = None) -> None:
    """Print a file's variables and a way to load the one that looks most like a channel."""
    notes: list[str] = []
    parsed = Layout.parse(layout, option="--layout '{}'")
    with collect_notes(notes), open_file(path, parsed, whole=False) as root:
        record_reading(path, root.how or root.label)
        notes += root.doubts
        start = find(root, variable)
        entries = list(islice(walk(start, variable, elements=2), _MAX_ROWS + 1))
        rows = [_row(name, node, notes) for name, _, node in entries[:_MAX_ROWS]]
        if manifest := read_manifest(root):
            notes.append(f"This is a saved solution of {manifest['design']}.")
            commands = [f"cpc.load_solution({path!r})"]
        else:
            commands = _load_commands(path, arrays_in(start, variable), str(parsed), notes)
    if any(node.kind == "list" and node.size > 2 for _, _, node in entries):
        notes.insert(0, "Two elements of each cell or struct array are shown; [:] stacks them all.")
    if len(entries) > _MAX_ROWS:
        notes.insert(0, f"Only the first {_MAX_ROWS} are shown. Choose a part with --variable.")
    if as_json:
        print_json({"variables": rows, "notes": notes, "commands": commands})
        return
    listing = table(("variable", "shape", "type"), ("rms", "peak"))
    for row in rows:
        sizes = ("" if row[key] is None else f"{row[key]:.3g}" for key in ("rms", "peak"))
        shape = str(row["shape"]) if row["shape"] else ""
        listing.add_row(*map(literal, (row["name"] or "(whole file)", shape, row["type"], *sizes)))
    show(listing, "", *notes)
    for command in commands:
        print(f"\n  {printable(command)}")  # unwrapped, so that it can be copied


def _row(name: str, node: Node, notes: list[str]) -> dict[str, Any]:
    row = {"name": name, "shape": node.shape, "type": node.label, "rms": None, "peak": None}
    if node.kind != "numbers" or not 0 < node.size <= _MAX_MEASURED:
        return row
    if node.label == "table":  # its columns are listed next, and can be read by name
        try:
            node.read(name)
        except ValueError as refusal:
            notes.append(f"The table cannot be read whole: {refusal}")
        return row
    try:
        sizes = np.abs(node.read(repr(name)).astype(complex))
    except InputError as refusal:  # such as a filter that is not installed
        notes.append(str(refusal))
        return row
    if not (finite := np.isfinite(sizes)).all():
        row["type"] = f"{node.label}, {np.sum(~finite)} not finite"
    if finite.any():
        peak = sizes[finite].max()
        row |= {"peak": peak, "rms": peak * np.sqrt(np.mean((sizes[finite] / (peak or 1)) ** 2))}
    return row


def _load_commands(
    path: str, arrays: list[tuple[list[str], Node]], layout: str, notes: list[str]
) -> list[str]:
    def likeness(item: tuple[list[str], Node]) -> tuple[bool, bool, bool]:
        names, node = item
        is_complex = len(names) == 2 or "complex" in node.label
        return node.size > 1, is_complex, bool(_CHANNEL_NAME.search(names[0]))

    if not arrays:
        notes.append("There is no array of numbers in it.")
        return []
    names, node = max(arrays, key=likeness)
    if delays := next(
        (n[0] for n, item in arrays if _DELAY_NAME.search(n[0]) and item.size > 1), ""
    ):
        notes.append(
            f"If {delays!r} holds the delays of paths, those are not taps yet: sample them with "
            "cpc.channel_from_paths."
        )
    notes += [doubt for doubt in (*node.doubts, node.whole) if doubt and doubt not in notes]
    if len(names) == 1 and len(node.shape) > 2 and may_hold_pairs(node):
        if not layout:
            notes.append(
                "Its values are real and its last axis has length 2. The commands take that axis "
                "as pairs of a real and an imaginary part; if it is not, leave out the layout."
            )
        if (layout := layout or "re,im") != "values":
            node = replace(node, shape=node.shape[:-1])
    notes.append(
        f"To load {' and '.join(map(repr, names)) if names[0] else 'it'}, adapt one of these. The "
        f"axes are only an example: name those of {node.shape} in order, from taps, subcarriers, "
        "rx, tx and batch."
    )
    options = {"variable": ",".join(names), "axes": example_axes(node), "layout": layout}
    options = {key: value for key, value in options.items() if value}
    flags = " ".join(f"--{key} {shlex.quote(value)}" for key, value in options.items())
    keywords = ", ".join(f"{key}={value!r}" for key, value in options.items())
    return [
        f"cpc.load_channel({path!r}, {keywords})",
        f"cvxprecode verify sra --channel {shlex.quote(path)} {flags}",
    ]
