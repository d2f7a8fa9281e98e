"""Read a saved solution back, with its problem, and refuse one whose numbers were edited."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..files import open_file
from ..files.saved import read_entry, read_manifest
from .constraints import Constraint
from .functions import Function
from .problem import Problem
from .solution import Solution, plain
from .storage import NAMED_CONSTRAINTS, checksum, saved_penalties


def read_solution(
    path: str | os.PathLike[str], find_design: Callable[[str, str], type[Problem]]
) -> Solution:
    """A saved solution. ``find_design`` gives the class for a design's name and module."""
    with open_file(path) as root:
        if (manifest := read_manifest(root)) is None:
            raise InputError(
                "It was not written by Solution.save(). For a channel use load_channel."
            )

        def restore(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {name: _checked(name, e, read_entry(root, e)) for name, e in entries.items()}

        problem = find_design(manifest["design"], manifest["module"])(
            **restore(manifest["arguments"])
        )
        for item in manifest["constraints"]:
            if item["kind"] is None:
                added: Constraint | Function = Function(None, item["name"])
            else:
                added = NAMED_CONSTRAINTS[item["kind"]](
                    **restore(item["arguments"]), name=item["name"]
                )
            problem = problem.subject_to(added)
        problem = problem._with(_penalties=saved_penalties(manifest))
        solution = Solution(
            problem=problem,
            arrays=restore(manifest["arrays"]),
            violations=restore(manifest["violations"]),
            prices=restore(manifest["prices"]),
            _local=manifest["local"],
            **restore(manifest["figures"]),
        )
        vars(solution).update(metrics=restore(manifest["metrics"]), notes=manifest["notes"])
    return solution


def _checked(name: str, entry: Mapping[str, Any], value: Any) -> Any:
    """The status was proved for the numbers as saved, so it must not outlive an edit."""
    if "crc32" in entry and checksum(value) != entry["crc32"]:
        raise InputError(
            f"Its {name!r} has changed since it was saved, so its status no longer holds. Read "
            "the arrays with NumPy or SciPy, and pass them to the problem's verify()."
        )
    return plain(checks.frozen(value)) if isinstance(value, np.ndarray) else value
