"""Conditions (6) and (13), and the paper's channel model."""

import itertools
import re

import numpy as np
import pytest

import cvxprecode as cpc


def holds(design, taps, users, tx, block, redundancy):
    """The paper's count of dimensions, from which both conditions come."""
    sent = block + (taps if design is cpc.TRBD else redundancy) - 1
    received = sent + taps - 1
    return sent * tx - received * (users - 1) >= (received if design is cpc.JPBD else block)


@pytest.mark.parametrize("design", [cpc.TRBD, cpc.EBD, cpc.JPBD])
def test_the_error_names_the_smallest_size_that_works(design):
    refused = 0
    for taps, users, spare, block in itertools.product((1, 4, 9), (1, 2, 6), (0, 1, 2), (1, 7, 30)):
        shape = (taps, users, users + spare)
        sizes = {"block": block, "redundancy": 2}
        arguments = {"block": block} if design is cpc.TRBD else sizes
        if holds(design, *shape, **sizes):
            design(np.ones(shape), **arguments)
            continue
        refused += 1
        label = "13" if design is cpc.JPBD else "6"
        with pytest.raises(cpc.InputError, match=rf"condition \({label}\)") as caught:
            design(np.ones(shape), **arguments)
        advice = str(caught.value).split("taps. ")[1]
        smallest = {
            name: next((n for n in range(1, 99) if holds(design, *shape, **sizes | {name: n})), 0)
            for name in arguments
        }
        named = {name: int(size) for name, size in re.findall(r"(\w+)=(\d+)", advice)}
        assert named == {name: size for name, size in smallest.items() if size}
        assert named or "more antennas than users" in advice
    assert refused > 10


@pytest.mark.parametrize(("design", "block"), [(cpc.TRBD, 2), (cpc.EBD, 6), (cpc.JPBD, 9)])
def test_the_smallest_block_carries_every_symbol(design, block):
    channel = cpc.exponential_channel(taps=4, rx=3, tx=4, rng=0)
    if design is cpc.TRBD:
        channel = cpc.exponential_channel(taps=3, rx=4, tx=5, rng=0)
    with pytest.raises(cpc.InputError, match=f"smallest that works is block={block}"):
        design(channel, block=block - 1)
    report = design(channel, block=block).verify()
    assert report.proved
    for precoder in report.candidate.precoder:
        assert np.linalg.matrix_rank(precoder.reshape(-1, block)) == block


def test_more_users_than_antennas():
    with pytest.raises(cpc.InputError, match="at least as many antennas as users"):
        cpc.EBD(np.ones((2, 4, 3)), block=50)


def test_a_block_too_large_for_memory_is_refused_before_any_work():
    with pytest.raises(cpc.InputError, match="closed form of this EBD"):
        cpc.EBD(np.ones((2, 2, 3)), block=10**6).closed_form()
    with pytest.raises(cpc.InputError, match="time-reversal precoder"):
        cpc.time_reversal(np.ones((2, 2, 3)), block=10**6)


@pytest.mark.parametrize(
    ("arguments", "decay"), [({}, 10 / 15), ({"delay_spread": 1.0, "sample_time": 0.2}, 0.2)]
)
def test_the_exponential_channel_has_profile_2(arguments, decay):
    draws = cpc.exponential_channel(rx=2, tx=2, batch=10_000, rng=0, **arguments)
    assert draws.shape == (10_000, 9, 2, 2)
    profile = (1 - np.exp(-decay)) / (1 - np.exp(-9 * decay)) * np.exp(-decay * np.arange(9))
    white = (draws / np.sqrt(profile)[:, None, None]).reshape(10_000, -1)
    # Five standard errors: independent, circular and of the right variance.
    np.testing.assert_allclose(white.conj().T @ white / 10_000, np.eye(36), atol=0.05)
    np.testing.assert_allclose(white.T @ white / 10_000, 0, atol=0.07)
