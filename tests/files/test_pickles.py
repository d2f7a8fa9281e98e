"""Pickles and checkpoints of the first release, and the names that today's are stored under."""

import doctest
import json
import pickle
import shutil

import numpy as np
import pytest

import cvxprecode as cpc
from tests.files import first_release
from tests.files.first_release import FOLDER, VERSIONS

FROZEN = json.loads((FOLDER / "versions.json").read_text())
CLASSES = [value for name in cpc.__all__ if isinstance(value := getattr(cpc, name), type)]


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


@pytest.mark.parametrize("index", range(16))
def test_an_old_problem_and_its_solution_open_whole(stored, index, tmp_path):
    problem, solution = stored["problems"][index], stored["solutions"][index]
    assert repr(problem) == repr(first_release.problems()[index])
    assert solution.metrics
    assert problem.solve().objective == pytest.approx(solution.objective, rel=2e-6)
    assert problem.evaluate(solution).objective == pytest.approx(solution.objective, rel=1e-9)
    solution.save(tmp_path / "again.npz")
    assert repr(cpc.load_solution(tmp_path / "again.npz").problem) == repr(problem)


def test_old_results_open_and_print(stored):
    assert stored["verification"].proved
    assert stored["verification"].explain().loss == pytest.approx(0, abs=1e-6)
    assert stored["error"].moves == {"TotalPower": 1.0}
    assert stored["fading"].draw(rx=1, tx=1, rng=0).any()
    for name, value in stored.items():
        assert str(value), name
    assert all(value is getattr(cpc, value.__name__) for value in stored["names"])


@pytest.mark.skipif(FROZEN["python"] != VERSIONS["python"], reason="it holds compiled code")
def test_an_old_problem_keeps_its_function():
    solution = pickle.loads((FOLDER / "function.pickle").read_bytes())
    assert solution.problem.solve().antenna_power.sum() == pytest.approx(0.1, rel=1e-5)


@pytest.mark.skipif(FROZEN != VERSIONS, reason="a checkpoint belongs to one Python and one NumPy")
def test_an_old_checkpoint_is_taken_up(tmp_path):
    folder = shutil.copytree(FOLDER / "checkpoints", tmp_path / "checkpoints")
    (chunk,) = folder.glob("*/0-1.npz")
    np.savez(chunk, np.array([-1.0]), names=np.array(["value"]))
    assert first_release.run(folder)["value"][0] == -1


def test_a_later_argument_tells_checkpoints_apart(tmp_path):
    for weights in (1, [1, 2]):
        problem = cpc.SumRate([2, 1], weights=weights)
        run = cpc.monte_carlo(
            lambda rng, p=problem: p.closed_form().objective, 1, rng=0, checkpoint=tmp_path
        )
        assert run["value"][0] == problem.closed_form().objective


@pytest.mark.parametrize("public", CLASSES, ids=lambda public: public.__name__)
def test_a_public_class_is_stored_under_the_package_and_its_examples_hold(public):
    assert b"cvxprecode." not in pickle.dumps(public)
    # pytest looks for a class's examples by its module, and so passes these over.
    names = {name: getattr(cpc, name) for name in cpc.__all__} | {"np": np}
    for example in doctest.DocTestFinder().find(public, globs=names, module=False):
        assert doctest.DocTestRunner().run(example).failed == 0
