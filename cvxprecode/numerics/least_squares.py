"""The least-squares problems whose closed forms extend to added power limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import Array


class InconsistentError(ArithmeticError):
    """The equalities have no solution."""


@dataclass(frozen=True, kw_only=True)
class Block:
    """The cost of one matrix ``X`` of shape ``(samples * tx, columns)``.

    It is ``‖fit X - target‖² + tr(Xᴴ ridge X) - 2 Re tr(pullᴴ X)``, subject to
    ``exact X = exact_target`` and ``‖X‖² <= budget``. Any part may be left out.

    Attributes:
        ridge: A number (times the identity), or a positive semidefinite matrix.
        exact_target: The default is zero.
    """

    fit: Array | None = None
    target: Array | None = None
    ridge: Array | float = 0.0
    pull: Array | None = None
    exact: Array | None = None
    exact_target: Array | None = None
    budget: float | None = None


@dataclass(frozen=True)
class LeastSquares:
    """Minimise ``weight * (constant + the blocks' costs + gain_cost * gain²)``.

    The power limits hold for the blocks together.

    Attributes:
        gain_cost: If given, it is positive, and a receiver's gain is a variable too. The
            precoder is then ``X / gain``, and the budgets and limits are on that.
        budget_name: The name under which to report the budgets' multiplier, if any.
    """

    blocks: Sequence[Block]
    constant: float = 0.0
    weight: float = 1.0
    gain_cost: float | None = None
    budget_name: str | None = None


def stacked(blocks: Sequence[Block]) -> Block:
    """Blocks of one shape and one ridge, as one whose other arrays have an axis of instances."""
    parts: dict[str, Any] = {
        name: np.stack([getattr(block, name) for block in blocks])
        for name in ("fit", "target", "pull", "exact", "exact_target")
        if getattr(blocks[0], name) is not None
    }
    return replace(blocks[0], **parts)
