"""The errors and the warning that the package raises."""

from collections.abc import Mapping, Sequence

from .names import publish


@publish
class Error(Exception):
    """Base of every error of this package. The message says what to change."""


@publish
class InputError(Error, ValueError):
    """An argument or a file cannot be used, or a job exceeds a stated limit."""


@publish
class InfeasibleError(Error):
    """No design meets the constraints.

    Attributes:
        constraints: Names of a smallest set of constraints that conflict.
        moves: Per name, how far that limit alone must be relaxed to end the conflict, in the
            limit's own units. A limit that cannot end it alone is left out.
    """

    def __init__(
        self,
        message: str,
        constraints: Sequence[str] = (),
        moves: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.constraints = tuple(constraints)
        self.moves = dict(moves or {})


@publish
class NotConvexError(Error):
    """A constraint or penalty is not convex in the design's model."""


@publish
class NoClosedFormError(Error):
    """No formula solves the problem as posed; ``solve()`` does."""


@publish
class SolverError(Error):
    """The solver or a search failed, or ran out of time, before it had a usable answer."""


@publish
class DesignWarning(UserWarning):
    """The answer is right for the problem as posed, but the problem is probably not as meant."""
