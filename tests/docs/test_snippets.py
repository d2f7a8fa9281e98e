"""Runs what the README and the docs show, a page at a time, from top to bottom.

- A ``python`` block runs in its page's namespace, in an empty folder.
- An ``output`` block must be exactly what the ``python`` block before it printed.
- In a ``console`` block, a ``$ cvxprecode`` line must succeed (or fail, if the lines under it show
  a failure) and print the percentages that they show. If it is slow, or needs a file of the
  reader's, only its options are checked.
"""

import os
import re
import shlex
import sys
import types
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pytest
from markdown_it import MarkdownIt

from cvxprecode.cli.app import run

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

PERCENTAGE = re.compile(r"[\d.]+%")
FILE_NAME = re.compile(r"\S+\.(mat|npy|npz|h5|hdf5|csv|txt|toml)")
OUTPUT_OPTIONS = {"-o", "--output", "--plot"}


def check_page(page, capsys):
    names, printed = vars(sys.modules["__main__"]), None
    for block in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if block.type != "fence":
            continue
        language, line = block.info.partition(" ")[0], block.map[0] + 1
        if language == "python":
            # Padded, so that a traceback names the page's own line.
            exec(compile("\n" * line + block.content, str(page), "exec"), names)
            printed = capsys.readouterr().out
        elif language == "output":
            assert printed == block.content, f"{page.name}:{line} shows other output"
        elif language == "console":
            for entry in re.split(r"^\$ ", block.content.replace("\\\n", " "), flags=re.M)[1:]:
                command, _, shown = entry.partition("\n")
                check_command(command, shown, capsys)


def check_command(command, shown, capsys):
    program, *arguments = shlex.split(command, comments=True)
    if Path(program).name != "cvxprecode":
        return
    if arguments[:1] == ["reproduce"] or needs_a_missing_file(arguments):
        assert run([*arguments, "--help"]) == 0, f"{command}\n{capsys.readouterr().err}"
        capsys.readouterr()
        return
    status = run(arguments)
    printed = "".join(capsys.readouterr())
    assert (status != 0) == bool(re.search("FAILED|[Ee]rror:", shown)), f"{command}\n{printed}"
    missing = set(PERCENTAGE.findall(shown)) - set(PERCENTAGE.findall(printed))
    assert not missing, f"{command}\n{printed}"


def needs_a_missing_file(arguments):
    return any(
        FILE_NAME.fullmatch(word) and before not in OUTPUT_OPTIONS and not Path(word).exists()
        for before, word in zip(["", *arguments], arguments, strict=False)
    )


@pytest.fixture(autouse=True)
def _as_a_fresh_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A page is a script of its own, so the classes that it defines pickle as a reader's would.
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    monkeypatch.setattr(plt, "show", lambda: None)
    with mock.patch.dict(os.environ, COLUMNS="100"):
        yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_a_page_runs(page, capsys):
    check_page(page, capsys)


@pytest.mark.parametrize(
    "text",
    [
        "```python\nx = 1\n```\n- In a list:\n\n  ```python\n  assert x == 2\n  ```",
        "```python\nprint(1)\n```\n```output\n2\n```",
        "```console\n$ cvxprecode verify no-such-problem\n```",
        "```console\n$ .venv/bin/cvxprecode verify wcra\nwcra  optimal  1.5%\n```",
        "```console\n$ cvxprecode reproduce --no-such-option\n```",
        "```console\n$ cvxprecode solve mine.toml --no-such-option\n```",
    ],
    ids=["code", "output", "status", "figure", "slow command", "reader's file"],
)
def test_a_wrong_page_is_caught(text, tmp_path, capsys):
    page = tmp_path / "wrong.md"
    page.write_text(text)
    with pytest.raises(AssertionError):
        check_page(page, capsys)
