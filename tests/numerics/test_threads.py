"""Thread limits are lifted again, whichever threads took part."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cvxprecode.numerics.threads import as_worker, single_threaded, solver_threads


def counts():
    pools = [pool for pool in threadpool_info() if pool.get("threading_layer") == "pthreads"]
    return {pool["num_threads"] for pool in pools}


def set_count(count):
    """From a thread that ends, so that threadpoolctl is left with no controlling thread."""
    thread = threading.Thread(target=threadpool_limits, args=(count, "blas"))
    thread.start()
    thread.join()


@pytest.fixture(autouse=True)
def _two_threads():
    if not (before := counts()):
        pytest.skip("no BLAS here has a pool for the whole process")
    set_count(2)
    yield
    set_count(max(before))


@pytest.mark.parametrize("limit", [single_threaded, as_worker])
def test_a_users_own_limit_works_after_ours(limit):
    def ours():
        with limit():
            return counts()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(ours).result() == {1}
        assert counts() == {2}
        with threadpool_limits(1, "blas"):
            assert counts() == {1}


@pytest.mark.parametrize("limit", [single_threaded, as_worker])
def test_the_last_thread_out_lifts_the_limit(limit):
    inside, leave = threading.Event(), threading.Event()

    def second():
        with limit():
            inside.set()
            leave.wait(30)
            return counts()

    with ThreadPoolExecutor(1) as pool:
        with limit():
            late = pool.submit(second)
            inside.wait(30)
        leave.set()
        assert late.result() == {1}
        assert counts() == {2}


def test_only_a_worker_limits_the_solver():
    with as_worker():
        assert solver_threads() == 1
    with single_threaded():
        assert solver_threads() == 0
