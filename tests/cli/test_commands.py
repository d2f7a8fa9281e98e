"""The commands as a user runs them: what they print, write and return."""

import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import cvxprecode as cpc
from cvxprecode.cli import verify
from cvxprecode.cli.reproduce import figure_list
from cvxprecode.cli.shipped import shipped_problems
from tests.files.writers import BINARY, cell

CHANNEL = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=1)
PROBLEM = cpc.SRA(CHANNEL, error_std=0.1)
TEXT = 'design = "SRA"\nerror_std = 0.1\n[channel]\nmodel = "kronecker"\ntaps = 2\nrx = 2\ntx = 4\nseed = 1\n'  # noqa: E501
IMPOSSIBLE = ("--set", "design=Bezout", "--set", "error_std=", "--set", "channel.tx=2")


@pytest.fixture
def small(write):
    return write(TEXT, "small.toml")


def test_every_shipped_problem_passes_within_80_columns(cli):
    result = cli("verify")
    assert (result.status, result.err) == (0, "")
    lines = result.out.splitlines()
    assert max(map(len, lines)) <= 80
    assert "…" not in result.out
    for name in shipped_problems():
        assert sum(line.startswith(f"{name} ") for line in lines) == 1, name
    assert "FAILED" not in result.out
    assert "Note" not in result.out


def test_verify_reports_the_figures_of_the_library(cli, small):
    (row,) = cli("verify", small, "--json").json
    assert list(row)[:7] == [
        "problem",
        "design",
        "passed",
        "gap",
        "violation",
        "candidate",
        "optimum",
    ]
    assert (row["problem"], row["design"], row["passed"], row["proved"]) == (
        "small",
        "SRA",
        True,
        True,
    )
    assert row["candidate"] == PROBLEM.closed_form().objective
    assert row["optimum"] == pytest.approx(row["candidate"], rel=1e-6)
    excess = PROBLEM.as_printed().objective / row["optimum"] - 1
    assert row["as_printed"]["gap"] == pytest.approx(excess)
    assert f"optimal {100 * excess:.2g}%" in cli("verify", small).words


def test_trials_report_the_worst_seed(cli, small):
    (worst,) = cli("verify", small, "--trials", 4, "--json").json
    each = [
        cli("verify", small, "--set", f"channel.seed={s}", "--json").json[0] for s in range(1, 5)
    ]
    assert worst["gap"] == max(row["gap"] for row in each)
    assert worst["optimum"] == each[worst["seed"] - 1]["optimum"]
    assert f"Worst of 4 trials: seed {worst['seed']}" in cli("verify", small, "--trials", 4).words


@pytest.mark.parametrize("name", ["plain.npy", "plain.npz", "v7.mat", "v73.mat", "parts.h5"])
def test_a_candidate_from_a_file_passes_or_fails(name, cli, small):
    best = PROBLEM.closed_form().precoder
    BINARY[name](name, best)
    assert cli("verify", small, "--candidate", name).status == 0
    BINARY[name](name, 1.01 * best)
    result = cli("verify", small, "--candidate", name)
    assert result.status == 1
    assert "FAILED" in result.out
    assert "worse than the optimum" in result.words


def test_candidates_as_text_by_name_and_of_the_wrong_shape(cli, small):
    flat = cpc.SRA(CHANNEL, error_std=0.1, order=0).closed_form().precoder[0]
    np.savetxt("f.csv", flat, delimiter=",")
    assert cli("verify", small, "--set", "order=0", "--candidate", "f.csv").status == 0
    wrong = cli("verify", small, "--candidate", "f.csv")
    assert wrong.status == 2
    assert "needs (2, 4, 2)" in wrong.err
    scipy.io.savemat("w.mat", {"F": PROBLEM.closed_form().precoder, "H": CHANNEL})
    assert "--candidate-variable" in cli("verify", small, "--candidate", "w.mat").err
    assert cli("verify", small, "--candidate", "w.mat", "--candidate-variable", "F").status == 0


def test_a_batch_fails_on_its_worst_instance(cli, small):
    channels = cpc.kronecker_channel(taps=2, rx=2, tx=4, batch=3, rng=2)
    np.save("h.npy", channels)
    options = (small, "--channel", "h.npy", "--axes", "batch,taps,rx,tx", "--json")
    solution = cpc.SRA(channels, error_std=0.1).closed_form()
    assert cli("verify", *options).json[0]["passed"] is True
    assert cli("solve", *options).json["objective"] == pytest.approx(solution.objective)
    np.save("f.npy", solution.precoder * np.reshape([1, 1.1, 1], (3, 1, 1, 1)))
    (row,) = cli("verify", *options, "--candidate", "f.npy").json
    assert (row["passed"], row["instances"], row["instance"]) == (False, 3, [1])
    assert row["optimum"] == pytest.approx(solution.objective[1])


def test_a_shipped_problem_that_is_infeasible_on_a_channel_is_left_out(cli, monkeypatch):
    two = {name: shipped_problems()[name] for name in ("bezout", "sra")}
    monkeypatch.setattr(verify, "shipped_problems", lambda: two)
    np.save("h.npy", CHANNEL[..., :2])
    options = ("--channel", "h.npy", "--axes", "taps,rx,tx", "--json")
    result = cli("verify", *options)
    assert (result.status, [row["problem"] for row in result.json]) == (0, ["sra"])
    assert "bezout. Name one" in " ".join(result.err.split())
    assert cli("verify", "bezout", *options).status == 1


def test_without_a_closed_form_the_model_is_checked_against_its_bound(cli, write):
    name = write(TEXT + '[[constraint]]\nkind = "PeakAmplitude"\nlimit = 0.1')
    (row,) = cli("verify", name, "--json").json
    assert (row["source"], row["passed"], row["optimum"]) == ("model", True, row["bound"])
    assert row["as_printed"] is None
    assert "none: there is no closed form" in cli("verify", name).words
    assert cli("solve", name, "--closed-form").status == 2


def test_a_pass_that_is_not_proved_says_so(cli, small, monkeypatch):
    def local(self, runner):
        draft = runner.run(self._model)
        return type(draft)(draft.arrays, bound=0.5 * draft.bound, local=True)

    monkeypatch.setattr(cpc.SRA, "_solve", local)
    result = cli("verify", small)
    assert result.status == 0
    assert "passed*" in result.out.splitlines()[3]
    assert "not proved optimal" in result.words


def test_an_infeasible_problem_is_status_1(cli, small):
    checked = cli("verify", small, *IMPOSSIBLE, "--json")
    assert (checked.status, checked.json[0]["passed"], checked.json[0]["gap"]) == (1, False, None)
    assert "error_std=0" in cli("verify", small, *IMPOSSIBLE).words
    solved = cli("solve", small, *IMPOSSIBLE, "--json", "-o", "s.npz")
    assert (solved.status, solved.json["status"]) == (1, "infeasible")
    assert not Path("s.npz").exists()


def test_a_time_limit_is_never_a_pass(cli, small):
    assert cli("verify", small, "--time-limit", 1e-6).status == 1
    result = cli("solve", small, "--time-limit", 1e-6)
    assert result.status == 1
    assert "time limit" in result.err


def test_a_channel_with_no_problem_runs_those_that_it_suits(cli, small, write, monkeypatch):
    unsuited = write(TEXT + '[[constraint]]\nkind = "PerAntennaPower"\nlimit = [1, 1, 1, 1]')
    files = {"small": Path(small), "p": Path(unsuited)}
    monkeypatch.setattr(verify, "shipped_problems", lambda: files)
    np.save("h.npy", CHANNEL[0, :, :3])
    result = cli("verify", "--channel", "h.npy", "--json")
    assert (result.status, [row["problem"] for row in result.json]) == (0, ["small"])
    assert "do not fit them: p." in result.err


def test_solve_prints_saves_and_draws(cli, write):
    name = write(TEXT + '[[constraint]]\nkind = "AntennasOff"\nindices = [0]')
    result = cli("solve", name, "-o", "s.mat", "--plot", "s.png", "--json")
    assert list(result.json)[:6] == ["design", "status", "objective", "bound", "prices", "metrics"]
    assert result.json["prices"] == {"AntennasOff": None}  # infinite
    assert scipy.io.loadmat("s.mat")["objective"] == result.json["objective"]
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
    assert cli("verify", name, "--channel", "s.mat", "--candidate", "s.mat").status == 0
    assert f"objective {result.json['objective']:.7g}" in cli("solve", name, "--closed-form").words


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("verify sraa", "Did you mean 'sra'"),
        ("verify absent.toml", "no file 'absent.toml'"),
        ("verify h.npy", "--channel FILE"),
        ("verify sra --channel h.npy", "shape (2, 2, 4)"),
        ("verify --channel absent.mat", "no file"),
        ("verify --candidate h.npy", "Name its PROBLEM"),
        ("verify sra --set error_std=-1 --json", "cannot be negative"),
        ("verify sra --tolerance nan", "NaN"),
        ("verify sra --set order=1000000", "CVXPRECODE_MAX_MEMORY_GB"),
        ("solve sra -o out.txt", ".npz or .mat"),
        ("solve sra --plot nowhere/a.png", "no folder"),
        ("solve sra --set channel.batch=2 --plot a.png", "not a batch"),
        ("inspect .", "folder"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, message, cli):
    np.save("h.npy", CHANNEL)
    result = cli(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_users_text_stays_text(cli, write):
    name = write(
        TEXT + '[[constraint]]\nkind = "TotalPower"\nlimit = 1\nname = "[/b]:bug:\\u001b[2J"'
    )
    assert r"[/b]:bug:\x1b[2J" in cli("solve", name).out
    assert "[red]a " in cli("verify", write(TEXT, "[red]a.toml")).out
    np.savez("a.npz", **{"[/b]\x1b[2J": CHANNEL})
    for result in (cli("inspect", "a.npz"), cli("solve", name, "--set", "[/b]\x1b.x=1")):
        assert "\x1b" not in result.out + result.err
        assert "[/b]" in result.out + result.err


def test_list_names_each_shipped_problem_and_figure(cli):
    listed, figures = cli("list", "--json").json.values()
    assert [(entry["name"], entry["description"]) for entry in figures] == figure_list() != []
    assert [entry["name"] for entry in listed] == list(shipped_problems())
    assert all(entry["description"].endswith(".") for entry in listed)
    assert max(map(len, cli("list").out.splitlines())) <= 80


def test_inspect_shows_nested_variables_and_a_command_that_runs(cli):
    packets = cell([{"H": 2j * np.ones((2, 4, 3)), "log": np.zeros(99)}] * 5)
    scipy.io.savemat("my lab.mat", {"run": packets})
    result = cli("inspect", "my lab.mat")
    assert "run[1].H (2, 4, 3) complex double 2 2" in result.words
    program, *arguments = shlex.split(result.out.splitlines()[-1])
    assert (program, arguments[-3]) == ("cvxprecode", "run[0].H")
    assert cli(*arguments).status == 0
    assert "run[4].log" in cli("inspect", "my lab.mat", "--variable", "run[4]").out


def test_inspect_shows_a_terabyte_without_reading_it(cli):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("H", (250_000, 250_000), complex, chunks=(64, 64))
    assert cli("inspect", "a.h5", "--json").json["variables"][0]["shape"] == [250_000, 250_000]


def test_inspect_every_public_file(cli, shared_channels):
    for path in sorted(set(shared_channels.iterdir()) - {shared_channels / "README.md"}):
        call = cli("inspect", path, "--json").json["commands"][0]
        assert eval(call, {"cpc": cpc}).imag.any(), call


def test_the_main_job_on_a_measured_channel(cli, shared_channels):
    measured = (
        "--channel", shared_channels / "csikit_intel5300_example.mat", "--axes=rx,tx,subcarriers",
        "--variable", "csi_scaled[0]", "--normalize", "--set", "order=9",
    )  # fmt: skip
    sra = ("sra", *measured, "--set", "error_std=0.02")
    wcra = ("sra", *measured, "--set", "design=WCRA", "--set", "error_std=", "--set", "radius=0.1")
    for problem, optimum in ((sra, 0.1504704), (wcra, 0.640818)):
        (row,) = cli("verify", *problem, "--set", "delays=9", "--json").json
        assert row["passed"]
        assert row["optimum"] == pytest.approx(optimum, rel=1e-6)
    for name, read in (("f.npz", lambda path: dict(np.load(path))), ("f.mat", scipy.io.loadmat)):
        assert cli("solve", *sra, "--set", "delays=9", "-o", name).status == 0
        assert read(name)["precoder"].shape == (10, 3, 2)
    late = cli("verify", *sra)
    assert float(late.out.splitlines()[3].split()[1]) == pytest.approx(1.9957, abs=5e-5)
    assert (late.words + late.err).count("Another delay would be far better") == 1
