"""Saved solutions: what other programs see, what comes back, and what a failed write leaves."""

import os
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal, assert_equal

import cvxprecode as cpc
from cvxprecode.cli.problem_file import ProblemFile
from cvxprecode.cli.shipped import shipped_problems
from cvxprecode.core import storage
from cvxprecode.designs.catalogue import find_design

VERSION_1 = Path(__file__).parent / "version1"
CHANNEL = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=0)
PROBLEM = cpc.SRA(CHANNEL, error_std=0.1)
FIGURES = ("objective", "status", "bound", "violation", "violations", "prices", "antenna_power")


@pytest.fixture(params=[".npz", ".mat"])
def path(request, tmp_path):
    return tmp_path / f"café run 2.5{request.param}"


def read_plainly(path):
    if path.suffix == ".mat":
        return {name: value for name, value in scipy.io.loadmat(path).items() if name[0] != "_"}
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def write_plainly(path, variables):
    scipy.io.savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)


def assert_round_trip(solution, path):
    solution.save(path)
    loaded = cpc.load_solution(path)
    for name in (*FIGURES, "arrays", "metrics", "seconds", "notes"):
        assert_equal(getattr(loaded, name), getattr(solution, name), err_msg=name)
    assert type(loaded.problem) is type(solution.problem)
    assert_equal(loaded.problem._given, solution.problem._given)
    assert str(loaded) == str(solution)
    assert repr(loaded.problem) == repr(solution.problem)
    return loaded


def test_numpy_and_scipy_read_the_arrays(path):
    solution = PROBLEM.subject_to(cpc.TotalPower(0.1)).closed_form()
    solution.save(path)
    assert os.listdir(path.parent) == [path.name]
    saved = read_plainly(path)
    assert_array_equal(saved["precoder"], solution.precoder)
    assert saved["objective"] == solution.objective
    assert saved["status"] == "optimal"
    assert saved["format_version"] == 1
    assert saved["prices"]["TotalPower"].item() == solution.prices["TotalPower"]
    assert saved["metrics"]["power"].item() == pytest.approx(0.1)


def test_named_constraints_come_back_whole(path):
    problem = PROBLEM.subject_to(
        cpc.TotalPower(1, name="a b"),
        cpc.PerAntennaPower([0.1, 0.2, 0.3, 0.4], name="a-b"),
        cpc.InterferenceLimit(CHANNEL[0, 0], 0.01, name="1 é/[x]"),
        cpc.SpectralMask((0.1, 0.2), 0.01, name="x" * 100),
        cpc.PeakAmplitude(0.2),
        cpc.AntennasOff([1]),
        cpc.AntennasOff([]),
    )
    solution = problem.solve()
    loaded = assert_round_trip(solution, path)
    assert loaded.problem.solve().objective == pytest.approx(solution.objective, rel=1e-8)


def test_batches_single_streams_and_candidates_keep_their_shapes(path):
    channel = cpc.kronecker_channel(taps=2, rx=1, tx=1, batch=(2, 1), rng=1)
    problem = cpc.SRA(channel, error_std=0.1, delays="best")
    assert_round_trip(problem.closed_form(), path)
    assert_array_equal(cpc.load_channel(path), channel)
    assert assert_round_trip(PROBLEM.as_printed(), path).bound is None


@pytest.mark.parametrize("name", shipped_problems())
def test_every_shipped_problem_round_trips(name, path):
    problem = ProblemFile.read(name).build()
    try:
        solution = problem.closed_form()
    except cpc.NoClosedFormError:
        solution = problem.evaluate(np.ones(next(iter(problem._shapes.values()))))
    loaded = assert_round_trip(solution, path)
    assert loaded.problem.evaluate(loaded).objective == pytest.approx(solution.objective)


def test_a_function_is_saved_by_name_and_never_dropped(path):
    def small(v):
        return cp.abs(v.precoder) <= 0.1

    for problem in (PROBLEM.subject_to(small), PROBLEM.with_penalty(lambda v: v.total_power)):
        loaded = assert_round_trip(problem.solve(), path)
        with pytest.raises(cpc.InputError, match="was a function"):
            loaded.problem.solve()
        with pytest.raises(cpc.InputError, match="was a function"):
            loaded.problem.evaluate(loaded)
        with pytest.raises((cpc.InputError, cpc.NoClosedFormError)):
            loaded.problem.closed_form()
        assert problem.verify(loaded)


class OwnDesign(cpc.SRA):
    pass


def test_a_design_of_ones_own_must_be_loaded_already(path):
    assert_round_trip(OwnDesign(CHANNEL, error_std=0.1).closed_form(), path)
    saved = read_plainly(path)
    manifest = saved["cvxprecode_manifest"].item().replace("OwnDesign", "Unknown")
    write_plainly(path, saved | {"cvxprecode_manifest": manifest})
    with pytest.raises(cpc.InputError, match=r"'Unknown'.*import that class"):
        cpc.load_solution(path)


def test_every_public_design_is_found_by_name():
    public = [getattr(cpc, name) for name in cpc.__all__ if name[0].isupper()]
    designs = [c for c in public if isinstance(c, type) and cpc.Problem in c.__mro__[1:]]
    assert cpc.SRA in designs
    for design in designs:
        assert find_design(design.__name__.lower()) is design


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file(fault, path, monkeypatch):
    def fail(file, variables):
        file.write(b"half")
        raise fault

    PROBLEM.closed_form().save(path)
    before = path.read_bytes()
    monkeypatch.setattr(storage, f"_write_{path.suffix[1:]}", fail)
    with pytest.raises(cpc.InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        PROBLEM.as_printed().save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_path_that_cannot_be_written_is_explained(tmp_path):
    for name, message in {"run 2.5": "End it in .npz or .mat", "no/a.npz": "no folder"}.items():
        with pytest.raises(cpc.InputError, match=message):
            PROBLEM.closed_form().save(tmp_path / name)


def test_an_edited_or_newer_or_foreign_file_is_refused(path):
    PROBLEM.closed_form().save(path)
    saved = read_plainly(path)
    for variables, message in [
        (saved | {"precoder": 1.01 * saved["precoder"]}, "'precoder' has changed"),
        (saved | {"format_version": 2}, "Upgrade"),
        (saved | {"cvxprecode_manifest": "{}"}, "damaged"),
        ({"H": CHANNEL}, "not written by"),
    ]:
        write_plainly(path, variables)
        with pytest.raises(cpc.InputError, match=message):
            cpc.load_solution(path)


def test_a_damaged_file_is_refused_or_right(path):
    solution, rng = PROBLEM.closed_form(), np.random.default_rng(0)
    solution.save(path)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for trial in range(100):
        damaged = whole.copy()
        damaged[at := rng.integers(len(whole))] ^= rng.integers(1, 256, dtype=np.uint8)
        path.write_bytes(damaged[: at if trial % 2 else None])
        try:
            assert_array_equal(cpc.load_solution(path).precoder, solution.precoder)
        except cpc.InputError:
            continue


@pytest.mark.parametrize("name", ["solution.npz", "solution.mat"])
def test_files_of_format_version_1_still_open(name):
    solution = cpc.load_solution(VERSION_1 / name)
    assert list(solution.prices) == ["amplifier ü", "InterferenceLimit"]
    assert solution.problem.verify(solution)
    from_toml = ProblemFile.read(VERSION_1 / "problem.toml").build()
    assert from_toml.closed_form().objective == pytest.approx(solution.objective, rel=1e-6)


def test_names_stay_text_in_a_notebook_and_a_terminal(path):
    PROBLEM.subject_to(cpc.TotalPower(0.1, name="<b>x</b>\x1b[2J")).closed_form().save(path)
    loaded = cpc.load_solution(path)
    assert "&lt;b&gt;x" in loaded._repr_html_()
    assert "<b>" not in loaded._repr_html_()
    assert "\x1b" not in str(loaded)


@pytest.mark.parametrize("file", sorted(VERSION_1.glob("designs/*.npz")), ids=lambda f: f.stem)
def test_a_frozen_solution_of_each_design_opens_and_still_solves_its_problem(file):
    solution = cpc.load_solution(file)
    assert type(solution.problem).__name__ == file.stem
    assert len(solution.problem.constraints) == 1
    report = solution.problem.verify(solution)
    assert report.proved
    assert report.candidate.objective == pytest.approx(solution.objective, rel=1e-9)
