"""Recognise the names that people give to real and imaginary parts."""

import re
from collections import defaultdict, deque
from collections.abc import Sequence

_MARKS = (
    ("real|reell|re", "imaginary|imaginaire|imaginär|imagin|imag|im"),
    ("r", "i"),
    ("inphase|in-phase|i", "quadrature|q"),
)
_CLEAR_MARK = re.compile(r"(?<![a-z])(real|re|imaginary|imag|im)(?![a-z])")


def find_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Positions of (real, imaginary) names that differ only in that mark: ``h1_re``, ``h1_im``."""
    pairs: list[tuple[int, int]] = []
    used: set[int] = set()
    for real, imag in _MARKS:
        waiting: dict[tuple[str, str], deque[int]] = defaultdict(deque)
        for index, name in enumerate(names):
            for stem in _stems(name, imag):
                waiting[stem].append(index)
        for index, name in enumerate(names):
            for stem in _stems(name, real):
                while waiting[stem] and index not in used:
                    if (other := waiting[stem].popleft()) not in used and other != index:
                        pairs.append((index, other))
                        used |= {index, other}
    return sorted(pairs)


def marks(text: str) -> set[str]:
    """Which of ``"re"`` and ``"im"`` the text has as a word, in any usual spelling."""
    return {word[:2] for word in _CLEAR_MARK.findall(text.lower())}


def _stems(name: str, mark: str) -> list[tuple[str, str]]:
    """What is left on each side of the mark, for each place where it occurs."""
    name = re.sub(r"[\W_]+(?<!-)", "", name[:200].lower())
    return [(name[: found.start()], name[found.end() :]) for found in re.finditer(mark, name)]
