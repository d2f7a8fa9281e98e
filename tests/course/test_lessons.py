"""Each lesson as a student meets it: run the cells, paste the answer, and mark it again."""

import runpy
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pytest

ROOT = Path(__file__).resolve().parents[2]
LESSONS = sorted((ROOT / "examples").glob("*.py"))

each_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)


def test_every_lesson_has_an_answer_and_is_listed():
    names = [lesson.name for lesson in LESSONS]
    assert names
    assert sorted(path.name for path in (ROOT / "examples/answers").glob("*.py")) == names
    page = (ROOT / "docs/lessons.md").read_text(encoding="utf-8")
    assert [name for name in names if name not in page] == []


@each_lesson
def test_a_lesson_opens_as_a_notebook(lesson):
    notebook = jupytext.read(lesson)
    assert notebook.metadata["jupytext"]["text_representation"]["format_name"] == "percent"
    nbformat.validate(nbformat.reads(jupytext.writes(notebook, "ipynb"), as_version=4))
    prose = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    assert prose[0].startswith(f"# {int(lesson.name[:2])}. ")
    assert "## Exercise" in prose[-1]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            compile(cell.source, lesson.name, "exec")


@each_lesson
def test_a_lesson_draws_and_marks_its_exercise(lesson, tmp_path, monkeypatch):
    drawn = []

    def show():
        figure = plt.gcf()
        figure.canvas.draw()
        drawn.append(bool(figure.axes) and all(axes.has_data() for axes in figure.axes))
        plt.close(figure)

    plt.close("all")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(lesson), run_name="__main__")
    assert drawn
    assert all(drawn)
    assert not list(tmp_path.iterdir())

    # The starter is a fair try: feasible, but clearly not optimal.
    assert not names["verdict"]
    assert names["verdict"].violation < 1e-9
    assert names["verdict"].gap > 0.01

    names["answer"] = runpy.run_path(str(lesson.parent / "answers" / lesson.name))["answer"]
    exec(jupytext.read(lesson).cells[-1].source, names)
    assert names["verdict"], names["verdict"].reason
