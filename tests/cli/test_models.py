"""The commands show and export."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

LINK = 'design = "Capacity"\npower = 2\n[channel]\nvalues = [[2, 0], [0, 1]]\n'
LIMIT = '[[constraint]]\nkind = "PerAntennaPower"\nlimit = 1.25\n'
WITHOUT_THE_PACKAGE = (
    "import runpy, sys; sys.modules['cvxprecode'] = None; runpy.run_path(sys.argv[1])"
)


def test_show_prints_the_statement_and_then_the_model(cli, write):
    shown = cli("show", write(LINK + LIMIT))
    statement, model = shown.out.split("The cvxpy model:")
    assert shown.status == 0
    assert "≤ 1.25 for each antenna" in statement
    assert "cp.log_det" in model
    assert "# PerAntennaPower" in model


def test_show_gives_latex_with_the_entries_that_were_set(cli, write):
    shown = cli("show", write(LINK + LIMIT), "--latex", "--set", "constraint[0].limit=3e-7")
    assert shown.out.startswith(r"\begin{aligned}")
    assert r"3 \cdot 10^{-7}" in shown.out


def test_an_exported_program_runs_without_the_package(cli, write):
    assert cli("export", write(LINK + LIMIT), "-o", "link.py").status == 0
    command = [sys.executable, "-c", WITHOUT_THE_PACKAGE, "link.py"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # Water-filling wants 1.375 on the first antenna, so that stops at its limit.
    rate = np.log2(1 + 4 * 1.25) + np.log2(1 + 0.75)
    assert float(printed.split()[-1]) == pytest.approx(rate, rel=1e-6)
    assert cli("export", "p.toml").out == Path("link.py").read_text(encoding="utf-8")


def test_export_does_not_write_over_a_file_of_another_kind(cli, write):
    refused = cli("export", write(LINK), "-o", "p.toml")
    assert (refused.status, Path("p.toml").read_text()) == (2, LINK)
    assert ".py" in refused.err


def test_a_batch_is_shown_but_not_exported(cli, write):
    name = write(
        'design = "Capacity"\n[channel]\nmodel = "kronecker"\nrx = 2\ntx = 2\nfft_size = 4'
    )
    assert cli("show", name).status == 0
    refused = cli("export", name)
    assert refused.status == 2
    assert "batch" in refused.err
