"""The mark and the manifest of a file that this package saved."""

import json
from typing import Any

from ...checks import Array
from ...errors import InputError
from .tree import DamagedError, Node

FORMAT_VERSION = 1
VERSION, MANIFEST = "format_version", "cvxprecode_manifest"


def read_manifest(root: Node) -> dict[str, Any] | None:
    """The description of a saved solution, or None for any other file."""
    if MANIFEST not in root.names:
        return None
    version = root.child(VERSION).read(VERSION).item()
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version:g}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade cvxprecode."
        )
    return dict(json.loads(root.child(MANIFEST).read(MANIFEST).item()))


def read_saved(root: Node, manifest: dict[str, Any], name: str) -> Array:
    """An array in the shape that it was saved from, which MATLAB's format does not keep."""
    if name not in root.names:
        raise DamagedError(f"the array {name!r} is missing")
    return root.child(name).read(repr(name)).reshape(manifest["shapes"][name])
