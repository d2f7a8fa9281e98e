"""What a worker is given, and what cannot be sent to one."""

import os
import threading

import pytest

import cvxprecode as cpc
from cvxprecode.simulation import workers


def test_a_trial_that_does_not_pickle_is_refused_before_the_cluster_is_called():
    pytest.importorskip("distributed")
    lock = threading.Lock()
    with pytest.raises(cpc.InputError, match=r"does not pickle.*_thread.lock"):
        cpc.monte_carlo(lambda rng: float(lock.locked()), 2, scheduler="inproc://none")


def test_clarabel_has_one_thread_in_a_worker_process_but_not_in_the_users(monkeypatch):
    monkeypatch.setenv("RAYON_NUM_THREADS", "7")

    def setting(rng=None):
        return int(os.environ["RAYON_NUM_THREADS"])

    assert cpc.monte_carlo(setting, 2, jobs=2)["value"].tolist() == [1, 1]
    assert workers._perform_away(os.getpid(), 0, setting) == (0, 7)
