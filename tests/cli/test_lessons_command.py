import errno
import shutil
from pathlib import Path

import nbformat
import pytest

from cvxprecode.course import notebooks

NAMES = [f"{path.stem}.ipynb" for path in notebooks.shipped_lessons()]


def code(path):
    book = nbformat.read(path, as_version=4)
    nbformat.validate(book)
    assert book.metadata.kernelspec.name == "python3"
    return "\n".join(cell.source for cell in book.cells if cell.cell_type == "code")


def test_it_writes_valid_notebooks_and_answers_only_on_request(cli):
    assert cli("lessons").status == 0
    assert sorted(path.name for path in Path("lessons").iterdir()) == NAMES

    assert cli("lessons", "new/course", "--answers").status == 0
    for name in NAMES:
        assert "todo(" in code(Path("new/course", name))
        assert "todo(" not in code(Path("new/course/answers", name))


def test_a_student_s_work_is_never_replaced(cli):
    Path("lessons").mkdir()
    mine, linked = Path("lessons", NAMES[0]), Path("lessons", NAMES[1])
    mine.write_text("my work")
    linked.symlink_to("elsewhere.ipynb")
    outcome = cli("lessons")
    assert outcome.status == 0
    assert mine.read_text() == "my work"
    assert not linked.exists()
    assert f"kept {NAMES[0]} kept {NAMES[1]} wrote {NAMES[2]}" in outcome.words


@pytest.mark.parametrize("folder", ["taken", "taken/inside"])
def test_a_file_in_the_folder_s_place_is_refused(cli, write, folder):
    write("text", "taken")
    outcome = cli("lessons", folder)
    assert outcome.status == 2
    assert "Cannot create the folder" in outcome.err
    assert Path("taken").read_text() == "text"


def test_a_full_disk_leaves_no_half_notebook(cli, monkeypatch):
    class Full:
        def __init__(self, path):
            path.touch()

        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

        def write(self, contents):
            raise OSError(errno.ENOSPC, "No space left on device")

    opens = Path.open
    monkeypatch.setattr(
        Path,
        "open",
        lambda path, mode="r", *rest, **named: (
            Full(path) if mode == "xb" else opens(path, mode, *rest, **named)
        ),
    )
    outcome = cli("lessons")
    assert outcome.status == 2
    assert "No space left" in outcome.err
    assert not list(Path("lessons").iterdir())


def test_the_lessons_are_found_inside_an_installed_package(monkeypatch, tmp_path):
    installed = tmp_path / "site" / "cvxprecode"
    shutil.copytree(notebooks.shipped_lessons()[0].parent, installed / "examples")
    monkeypatch.setattr(notebooks, "__file__", str(installed / "course" / "notebooks.py"))
    assert [path.parent for path in notebooks.shipped_lessons()] == [installed / "examples"] * 12
