"""Checks on a step of a derivation, and on the closed form that it ends in."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import Array
from ..core.problem import Problem
from .exercise import Answer, WrongError

_CLOSE = 1e-6


def draw(seed: int, *shape: int) -> Array:
    """Complex Gaussian entries of unit variance."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2)


def squared(x: Array) -> float:
    """The sum of the entries' squared magnitudes."""
    return float(np.sum(np.abs(x) ** 2))


def parts(returned: Any, *names: str) -> Sequence[Any]:
    """The several things that an answer must return."""
    if not isinstance(returned, tuple | list) or len(returned) != len(names):
        raise WrongError(f"It must return {len(names)} things, in this order: {', '.join(names)}.")
    return returned


def numbers(returned: Any, shape: tuple[int, ...], what: str = "Its result") -> Array:
    """What an answer returned, as finite numbers of the shape asked for."""
    if returned is None:
        raise WrongError(f"{what} is None. Is a return statement missing?")
    array = np.asarray(returned)
    if array.dtype.kind not in "iufc":
        raise WrongError(f"{what} is a {type(returned).__name__}, but must be NumPy numbers.")
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        wanted = f"have shape {shape}" if shape else "be one number"
        raise WrongError(f"{what} has shape {array.shape}, but must {wanted}.")
    if not np.isfinite(array).all():
        raise WrongError(f"{what} holds NaN or infinity. Look for a division by zero.")
    return array.reshape(shape)


def real_numbers(returned: Any, shape: tuple[int, ...], what: str = "Its result") -> Array:
    """Like ``numbers``, with no imaginary part beyond rounding."""
    array = numbers(returned, shape, what)
    if not close(array.real, array):
        raise WrongError(f"{what} is complex, but must be real. Is abs() or .real missing?")
    return array.real


def close(given: Any, right: Any, tolerance: float = _CLOSE) -> bool:
    """Whether two arrays agree, relative to the largest entry of the second."""
    return bool(np.max(np.abs(given - right)) <= tolerance * np.max(np.abs(right)) + 1e-12)


def shown(value: Any) -> str:
    """Numbers, short enough for a sentence."""
    array = np.asarray(value)
    return f"{array:.6g}" if array.ndim == 0 else np.array2string(array, precision=4)


def agrees(
    answer: Answer,
    right: Callable[..., Any],
    cases: Iterable[Sequence[Any]],
    mistakes: Mapping[str, Callable[..., Any]] | None = None,
) -> str:
    """Compare an answer with ``right`` on each case, and name its mistake if it is a known one.

    ``mistakes`` maps a sentence to the function that a student who needs it would have written.
    """
    cases = list(cases)
    wanted = [np.asarray(right(*case)) for case in cases]
    given = [
        (numbers if np.iscomplexobj(one) else real_numbers)(answer(*case), one.shape)
        for case, one in zip(cases, wanted, strict=True)
    ]
    wrong = [pair for pair in zip(given, wanted, strict=True) if not close(*pair)]
    if not wrong:
        return f"It gives the right value in all {len(cases)} test cases."
    yours, truth = wrong[0]
    found = f"It is wrong in {len(wrong)} of {len(cases)} test cases."
    if truth.size <= 6 and truth.ndim < 2 and not np.iscomplexobj(truth):
        found += f" In one it gives {shown(yours)}, where {shown(truth)} is right."
    for sentence, mistake in (mistakes or {}).items():
        if all(close(one, mistake(*case)) for one, case in zip(given, cases, strict=True)):
            raise WrongError(f"{found} {sentence}")
    raise WrongError(f"{found} {_pattern(given, wanted)}".rstrip())


def _pattern(given: list[Array], wanted: list[Array]) -> str:
    """A sentence if all cases are off by a conjugate, or by the same factor."""
    yours, truth = (np.concatenate([one.ravel() for one in many]) for many in (given, wanted))
    if close(yours.conj(), truth):
        return "Its complex conjugate is right."
    factor = np.vdot(truth, yours).real / squared(truth)
    if factor and close(yours, factor * truth):
        return f"It is always {factor:.4g} times the right value."
    return ""


def optimal(problem: Problem, candidate: Any, case: str) -> None:
    """Require that a closed form's design passes ``verify()``. ``case`` says where it is tried."""
    if not (verdict := problem.verify(candidate)):
        feasible = verdict.violation <= verdict.tolerance
        why = verdict.explain() if feasible else verdict.reason
        raise WrongError(f"It is not optimal {case}.\n{why}")
