import os
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_array_equal

import cvxprecode as cpc


def make_trial():
    """A closure, which travels to workers whole."""

    def trial(rng):
        import threadpoolctl

        matrix = rng.standard_normal((8, 8))
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return {"spectrum": np.linalg.svd(matrix)[1], "threads": threads}

    return trial


def logged(log, rng, count):
    """Notes each call in a file, and is interrupted at the call that the file `stop` names."""
    with log.open("a") as file:
        file.write(".")
    stop = log.with_name("stop")
    if stop.exists() and len(log.read_text()) == int(stop.read_text()):
        raise KeyboardInterrupt
    return {"a/b": rng.random(count), "file": rng.random((count, 2)) * 1j}


def test_any_number_of_workers_gives_the_same_numbers_on_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    one, two = (cpc.monte_carlo(make_trial(), 9, rng=4, jobs=jobs) for jobs in (1, 2))
    assert_array_equal(one["spectrum"], two["spectrum"])
    assert len(np.unique(one["spectrum"])) == 9 * 8
    assert one["threads"].max() == two["threads"].max() == 1


def test_seeds():
    def draws(trials, rng):
        return cpc.monte_carlo(lambda rng: rng.random(), trials, rng=rng)["value"]

    assert_array_equal(draws(5, 1), draws(401, 1)[:5])
    assert_array_equal(draws(5, 1), draws(5, np.random.default_rng(1)))
    assert not np.isin(draws(5, 1), draws(5, 2)).any()
    assert not np.isin(draws(5, None), draws(5, None)).any()


def test_the_mean_has_students_interval():
    result = cpc.monte_carlo(lambda rng, count: rng.random(count), 23, batch=5, rng=0)
    expected = scipy.stats.ttest_1samp(result["value"], 0).confidence_interval(0.9)
    assert result.mean(confidence=0.9) == pytest.approx((result["value"].mean(), *expected))
    assert "23 trials" in str(result)


def test_an_interrupted_run_resumes(tmp_path):
    log = tmp_path / "log"
    run = partial(cpc.monte_carlo, partial(logged, log), batch=3, rng=7, checkpoint=tmp_path / "c")
    (tmp_path / "stop").write_text("4")
    with pytest.raises(KeyboardInterrupt):
        run(18)
    resumed = run(18)
    assert len(log.read_text()) == 4 + 3

    damaged = next((tmp_path / "c").glob("*/3-6.npz"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    longer = run(24)
    assert len(log.read_text()) == 7 + 1 + 2
    fresh = run(24, checkpoint=None)
    for name in fresh:
        assert_array_equal(resumed[name], fresh[name][:18])
        assert_array_equal(longer[name], fresh[name])


def test_a_checkpoint_is_not_used_for_another_trial_or_seed(tmp_path):
    def scaled(factor):
        return lambda rng: factor[0] * rng.random()

    def first(trial, rng=0):
        return cpc.monte_carlo(trial, 1, rng=rng, checkpoint=tmp_path)["value"].item()

    plain = first(lambda rng: 1 * rng.random())
    assert first(lambda rng: 2 * rng.random()) == 2 * plain
    assert [first(scaled(np.array([k]))) for k in (3, 4)] == [3 * plain, 4 * plain]
    assert first(lambda rng: 1 * rng.random(), rng=1) != plain


def test_a_checkpoint_knows_a_solution_by_its_problem_and_arrays(tmp_path):
    def subfolders(error_std):
        problem = cpc.SRA([[1.0, 2.0]], error_std=error_std).subject_to(
            lambda v: v.total_power <= 1
        )
        solution = problem.evaluate([[[0.1], [0.2]]])
        cpc.monte_carlo(lambda rng: solution.objective, 1, rng=0, checkpoint=tmp_path)
        return len(list(tmp_path.iterdir()))

    assert [subfolders(error_std) for error_std in (0.1, 0.1, 0.2)] == [1, 1, 2]


def test_a_script_resumes_in_a_new_process_until_it_is_edited(tmp_path):
    def calls(scale):
        script = f"""
import cvxprecode as cpc
SCALE = {scale}
def helper(rng):
    return SCALE * rng.random() * ("a" in {{"a", "b", "c"}})
def trial(rng):
    print("called")
    return helper(rng)
cpc.monte_carlo(trial, 3, rng=0, checkpoint={str(tmp_path)!r})
"""
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
        return done.stdout.count(b"called")

    assert [calls(1), calls(1), calls(2)] == [3, 0, 3]


def test_a_dead_worker_and_a_trial_that_cannot_travel():
    with pytest.raises(cpc.Error, match="worker died"):
        cpc.monte_carlo(lambda rng: os._exit(1), 2, jobs=2)
    lock = threading.Lock()
    with pytest.raises(cpc.InputError, match="does not pickle"):
        cpc.monte_carlo(lambda rng: lock.locked(), 2, jobs=2)


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_lost(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = tmp_path / "lost"
    expected = cpc.monte_carlo(lambda rng: rng.random(), 12, rng=3)["value"]

    def trial(rng):
        value = rng.random()
        time.sleep(0.02)
        if value == expected[6] and not marker.exists():
            marker.touch()
            os._exit(1)
        return value

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        result = cpc.monte_carlo(trial, 12, rng=3, scheduler=cluster.scheduler_address)
    assert marker.exists()
    assert_array_equal(result["value"], expected)


def test_a_scheduler_needs_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cpc.InputError, match="pip install distributed"):
        cpc.monte_carlo(lambda rng: 0, 2, scheduler="inproc://none")


@pytest.mark.parametrize(
    ("failure", "message"), [(OSError("Timed out"), "Cannot reach"), (None, "no workers")]
)
def test_a_cluster_that_cannot_work(monkeypatch, failure, message):
    class Client:
        def __init__(self, *_, **__):
            if failure:
                raise failure

        def wait_for_workers(self, *_, **__):
            raise TimeoutError

        def close(self):
            pass

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", Client)
    with pytest.raises(cpc.InputError, match=message):
        cpc.monte_carlo(lambda rng: 0, 2, scheduler="inproc://none")


@pytest.mark.parametrize(
    ("trial", "options", "message"),
    [
        (3, {}, "Give a function"),
        (lambda rng: None, {}, "NoneType"),
        (lambda rng: {"x": "text"}, {}, "str as 'x'"),
        (lambda rng: np.ones(rng.integers(1, 99)), {"rng": 0}, "same names and shapes"),
        (lambda rng, count: 1.0, {"batch": 2}, "one row per trial"),
        (lambda rng: 0, {"jobs": 0}, "jobs is 0"),
        (lambda rng: 0, {"jobs": 2, "scheduler": "inproc://none"}, "not both"),
        (lambda rng: 0, {"checkpoint": "folder"}, "without a seed"),
        (lambda rng: 0, {"checkpoint": __file__, "rng": 0}, "as a folder"),
        (lambda rng: 0, {"trials": 10**12}, "memory"),
    ],
)
def test_bad_input(trial, options, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.monte_carlo(trial, **{"trials": 4, **options})
