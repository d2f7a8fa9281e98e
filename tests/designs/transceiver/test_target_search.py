"""The target of a partial-response design under added constraints."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

SIZES = {"noise": 1e-2, "feedback_taps": 1, "order": 3}


def channel(seed, rx=2, tx=4):
    return cpc.kronecker_channel(taps=3, rx=rx, tx=tx, rng=seed)


@pytest.mark.parametrize("seed", range(4))
def test_antennas_off_and_total_power_are_the_smaller_problems(seed):
    h = channel(seed)
    problem = cpc.PartialResponse(h, **SIZES)
    for limit, same in [
        (cpc.AntennasOff([2, 3]), cpc.PartialResponse(h[..., :2], **SIZES)),
        (cpc.TotalPower(0.02), cpc.PartialResponse(h, energy=0.01, **SIZES)),
    ]:
        found, expected = problem.subject_to(limit).closed_form(), same.closed_form()
        assert found.objective <= expected.objective * (1 + 1e-6)
        assert found.bound == pytest.approx(expected.bound, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_one_stream_against_every_small_target(seed):
    h, protected = channel(seed, 1, 2), channel(seed + 10, 1, 2)
    limits = cpc.InterferenceLimit(protected, 1e-3), cpc.PerAntennaPower(0.4)
    problem = cpc.PartialResponse(h, **SIZES).subject_to(*limits)
    found = problem.closed_form()
    every = [
        cpc.PartialResponse(h, target=[[[1]], [[complex(*tap)]]], delay=problem.delay, **SIZES)
        for tap in itertools.product(range(-1, 2), repeat=2)
    ]
    least = min(one.subject_to(*limits).closed_form().objective for one in every)
    assert found.bound <= found.objective <= least * (1 + 1e-6)
    assert problem.solve().objective == pytest.approx(found.objective, rel=1e-6)


def test_a_function_changes_the_target_and_a_bare_precoder_is_judged_by_it():
    gains = []
    for seed in range(3):
        problem = cpc.PartialResponse(channel(seed), **SIZES)
        fixed = cpc.PartialResponse(channel(seed), target=problem.closed_form().target, **SIZES)

        def weak(v):
            return cp.sum(v.antenna_power[2:]) <= 1e-4

        found = problem.subject_to(weak).solve()
        gains.append(fixed.subject_to(weak).solve().objective / found.objective)
        again = problem.subject_to(weak).evaluate(found.precoder)
        assert again.objective == pytest.approx(found.objective, rel=1e-6)
    assert min(gains) >= 1 - 1e-6
    assert max(gains) > 1.2


def test_a_batch_searches_each_instance():
    both, limit = np.stack([channel(0), channel(1)]), cpc.AntennasOff([2, 3])
    together = cpc.PartialResponse(both, **SIZES).subject_to(limit).closed_form()
    for h, target in zip(both, together.target, strict=True):
        assert (
            cpc.PartialResponse(h, **SIZES).subject_to(limit).closed_form().target == target
        ).all()
    assert together.metrics["search_complete"].shape == (2,)
