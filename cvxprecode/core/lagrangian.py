"""Closed forms under power limits: pose them for the multiplier search, and read its answer."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import NoClosedFormError
from .formulation import Draft

if TYPE_CHECKING:
    from .problem import Problem


def minimise(problem: "Problem", start: Mapping[str, Any]) -> Draft:
    """The formula of one instance with its added constraints."""
    raise NoClosedFormError(f"No formula covers {problem.constraints[0].name!r}. Use solve().")
