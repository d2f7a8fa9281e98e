"""Each lesson as a student meets it: run all cells, then answer the exercises."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from cvxprecode.course import Marker
from cvxprecode.course.notebooks import notebook, shipped_lessons

ROOT = Path(__file__).resolve().parents[2]


def test_the_lessons_are_numbered_in_order_and_listed():
    page = (ROOT / "docs/lessons.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\d\d_\w+)` \|", page, re.M)
    assert listed == [path.stem for path in shipped_lessons()]
    assert [int(name[:2]) for name in listed] == list(range(1, 13))


@pytest.mark.parametrize("path", shipped_lessons(), ids=lambda path: path.stem)
def test_the_text_and_the_marker_number_the_exercises_alike(path):
    cells = notebook(path).cells
    assert cells[0].source.startswith(f"# {int(path.name[:2])}. ")
    text = "\n".join(cell.source for cell in cells)
    found = re.findall(r"^## Exercise (\d+):.*?^mark\((\w+)\)$", text, re.M | re.S)
    names = Marker(path.stem[3:]).results
    assert found == [(str(number), name) for number, name in enumerate(names, 1)]


def test_the_starters_all_fail_and_the_answers_all_pass(lesson, kernel, monkeypatch, tmp_path):
    drawn = []

    def show():
        figure = plt.gcf()
        figure.canvas.draw()
        drawn.append(bool(figure.axes) and all(axes.has_data() for axes in figure.axes))
        plt.close(figure)

    monkeypatch.setattr(plt, "show", show)
    student = kernel(lesson)
    count = len(student.answers)
    printed = student.run(*student.starters)
    assert printed.endswith(f"Passed 0 of {count} exercises.")
    assert "Trying it raised" not in printed
    assert drawn
    assert all(drawn)
    assert not list(tmp_path.iterdir())

    printed = student.run(*student.answers.values(), student.worked[-1])
    assert printed.endswith(f"Passed {count} of {count} exercises."), printed
