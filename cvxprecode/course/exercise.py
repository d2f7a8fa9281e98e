"""An exercise: the check that marks an answer, and a hint for when it fails."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Answer = Callable[..., Any]
Check = Callable[[Answer], str]


class WrongError(Exception):
    """What is wrong with an answer, in words for the student."""


@dataclass(frozen=True)
class Exercise:
    """``check`` returns what it confirmed about an answer, or raises ``WrongError``."""

    number: int
    check: Check
    hint: str


class Exercises(dict[str, Exercise]):
    """A lesson's exercises in order. Each has the name of the function that the student writes."""

    def add(self, hint: str) -> Callable[[Check], Check]:
        """A decorator that makes a check the next exercise."""

        def register(check: Check) -> Check:
            self[check.__name__] = Exercise(len(self) + 1, check, hint)
            return check

        return register
