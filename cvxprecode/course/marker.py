"""Marks a student's functions, and keeps the score of a lesson."""

import functools
import importlib
import linecache
import pkgutil
import textwrap
import traceback
import warnings
from typing import Any, NoReturn

import numpy as np

from .. import checks
from ..errors import InputError
from . import exercises
from .exercise import Answer, Exercise, Exercises, WrongError

_WIDTH = 96


class _TodoError(NotImplementedError):
    """A starter was run as it is."""


def todo(task: str) -> NoReturn:
    """Stands in a starter for the code that the student is to write."""
    raise _TodoError(f"Replace todo({task!r}) by your own code.")


class Marker:
    """Marks the exercises of one lesson.

    Args:
        lesson: The lesson's file name without its number, such as ``"water_filling"``.

    Attributes:
        results: For each exercise, its latest mark: "passed", "FAILED" or "not answered".
    """

    def __init__(self, lesson: str) -> None:
        known = [module.name for module in pkgutil.iter_modules(exercises.__path__)]
        if lesson not in known:
            raise InputError(f"There is no lesson {lesson!r}. {checks.suggest(lesson, known)}")
        module = importlib.import_module(f"{exercises.__name__}.{lesson}")
        self._exercises: Exercises = module.EXERCISES
        self.results = dict.fromkeys(self._exercises, "not answered")

    def __call__(self, answer: Answer) -> None:
        """Try an answer on several problems, and print its mark. Its name says which it is."""
        name = getattr(answer, "__name__", "")
        if name not in self._exercises or not callable(answer):
            raise InputError(
                "mark() takes one of this lesson's functions, under its own name and without "
                f"calling it: {', '.join(self._exercises)}."
            )
        exercise = self._exercises[name]
        self.results[name], paragraphs = _try(exercise, answer)
        print(f"Exercise {exercise.number}, {name}: {self.results[name]}")
        for line in "\n".join(paragraphs).splitlines():
            print(textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="  "))

    def summary(self) -> None:
        """Print the score. The last line is ``Passed N of M exercises.``"""
        for name, result in self.results.items():
            print(f"{self._exercises[name].number}. {name}: {result}")
        passed = sum(result == "passed" for result in self.results.values())
        print(f"Passed {passed} of {len(self.results)} exercises.")


def _try(exercise: Exercise, answer: Answer) -> tuple[str, list[str]]:
    """The mark, and the paragraphs that explain it."""

    @functools.wraps(answer, updated=())
    def on_copies(*arguments: Any) -> Any:  # an answer may change its arrays in place
        return answer(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))

    try:
        with warnings.catch_warnings(action="ignore"):
            return "passed", [exercise.check(answer if isinstance(answer, type) else on_copies)]
    except WrongError as error:
        found = str(error)
    except Exception as error:
        if isinstance(cause := _first_cause(error), _TodoError):
            return "not answered", [str(cause)]
        found = _raised(error, answer)
    return "FAILED", [found, f"Hint: {exercise.hint}"]


def _first_cause(error: BaseException) -> BaseException:
    """The toolbox wraps what a constraint's function raises in an error of its own."""
    return _first_cause(error.__context__) if error.__context__ else error


def _raised(error: Exception, answer: Answer) -> str:
    """The error, with the last line of the student's own that led to it."""
    own = [
        linecache.getline(frame.f_code.co_filename, line).strip()
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == answer.__module__
    ]
    where = f"\nThe line was: {own[-1]}" if own and own[-1] else ""
    return f"Trying it raised {type(error).__name__}: {error}{where}"
