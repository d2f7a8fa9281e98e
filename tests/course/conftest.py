import contextlib
import io
import re
import sys
import types

import matplotlib.pyplot as plt
import pytest

from cvxprecode.course.notebooks import notebook, shipped_lessons

LESSONS = {path.stem[3:]: path for path in shipped_lessons()}


class Kernel:
    """Runs a lesson's cells as Jupyter would, in a ``__main__`` of their own."""

    def __init__(self, lesson):
        self.starters, self.worked = (
            [c.source for c in notebook(LESSONS[lesson], answers=a).cells if c.cell_type == "code"]
            for a in (False, True)
        )
        marked = [(re.search(r"\nmark\((\w+)\)$", cell), cell) for cell in self.worked]
        self.answers = {found[1]: cell for found, cell in marked if found}
        self.main = sys.modules["__main__"]

    def run(self, *cells):
        """What the cells print, on one line."""
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            for cell in cells:
                exec(cell, vars(self.main))
        return " ".join(printed.getvalue().split())

    def define_answers(self):
        """Set the lesson up with the worked answers, without marking them."""
        header = next(cell for cell in self.worked if "Marker(" in cell)
        self.run(re.match(r".*?Marker\(.*?\)", header, re.S)[0])
        self.run(*(cell.rpartition("\n")[0] for cell in self.answers.values()))


@pytest.fixture
def kernel(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    monkeypatch.chdir(tmp_path)
    yield Kernel
    plt.close("all")


@pytest.fixture(params=LESSONS)
def lesson(request):
    return request.param
