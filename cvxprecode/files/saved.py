"""The mark and the manifest of a file that this package saved."""

import json
from typing import Any

import numpy as np

from ..errors import InputError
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


def read_entry(root: Node, entry: dict[str, Any]) -> Any:
    """The value for an entry of the manifest, with the shape and type that MATLAB does not keep."""
    if "unsaved" in entry:
        raise InputError(
            f"An argument of type {entry['unsaved']} could not be saved, so the problem cannot be "
            "built again. Read the arrays with NumPy."
        )
    if "value" in entry:
        return (
            np.array(entry["value"]).reshape(entry["shape"]) if "shape" in entry else entry["value"]
        )
    node, name = root, ".".join(entry["variable"])
    for key in entry["variable"]:
        if key not in node.names:
            raise DamagedError(f"the array {name!r} is missing")
        node = node.child(key)
    values = node.read(repr(name)).reshape(entry["shape"])
    return values.astype(np.promote_types(entry["type"], values.dtype.newbyteorder("=")))
