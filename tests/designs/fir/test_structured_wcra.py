"""StructuredWCRA against explicit channel errors, and one S-lemma inequality in plain cvxpy."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc


def miss(channel, filters, stream, delay):
    """One stream's response less its pulse, ``(..., samples, rx)``, by the convolution sum."""
    *batch, taps, rx, _ = channel.shape
    response = np.zeros((*batch, taps + len(filters) - 1, rx), complex)
    for lag, weights in enumerate(filters):
        response[..., lag : lag + taps, :] += channel @ weights
    response[..., delay, stream] -= 1
    return response


def size(values):
    return np.linalg.norm(values, axis=(-1, -2))


def on_sphere(errors, radius):
    return radius * errors / np.linalg.norm(size(errors), axis=-1)[..., None, None, None]


def check_worst_case(channel, solution, radius, delay):
    """It is attained by the reported error, and neither sampling nor climbing exceeds it."""
    rng = np.random.default_rng(0)
    worst, errors = solution.metrics["worst_error"], solution.metrics["worst_channel_error"]
    assert solution.objective == pytest.approx(worst.sum(), rel=1e-12)
    for stream, filters in enumerate(np.moveaxis(solution.precoder, -1, 0)):
        assert np.linalg.norm(errors[stream]) <= radius * (1 + 1e-12)
        attained = size(miss(channel + errors[stream], filters, stream, delay))
        assert attained == pytest.approx(worst[stream], rel=1e-9)
        tried = on_sphere(rng.standard_normal((100, *channel.shape, 2)) @ [1, 1j], radius)
        for _ in range(40):
            response = miss(channel + tried, filters, stream, delay)
            assert size(response).max() <= worst[stream] * (1 + 1e-9)
            slopes = (
                response[:, lag : lag + len(channel), :, None] * weights.conj()
                for lag, weights in enumerate(filters)
            )
            tried = on_sphere(sum(slopes), radius)
        assert size(response).max() > 0.99 * worst[stream]


@pytest.mark.parametrize(
    ("shape", "order", "radius", "amplitude"),
    [
        ((5, 2, 8), 4, 0.9, 1),
        ((3, 2, 4), 2, 0.5, 1e-6),
        ((3, 2, 5), 3, 1e-3, 1),
        ((2, 3, 2), 1, 0.3, 1),
        ((2, 1, 11), 1, 1.0, 1),
    ],
)
def test_the_value_is_the_true_worst_case_and_beats_the_other_designs(
    shape, order, radius, amplitude
):
    taps, rx, tx = shape
    channel = amplitude * cpc.kronecker_channel(taps=taps, rx=rx, tx=tx, rng=0)
    radius, sizes = amplitude * radius, {"order": order, "delays": 1}
    problem = cpc.StructuredWCRA(channel, radius=radius, **sizes)
    solution = problem.solve()
    assert solution.status == "optimal"
    check_worst_case(channel, solution, radius, 1)
    rivals = [
        cpc.SRA(channel, error_std=radius / np.sqrt(channel.size), **sizes),
        cpc.WCRA(channel, radius=radius, **sizes),
        cpc.WCRA(channel, radius=radius * np.sqrt(order + 1), **sizes),
        *([cpc.Bezout(channel, **sizes)] if tx > rx else []),
    ]
    for rival in rivals:
        other = problem.evaluate(rival.closed_form().precoder)
        check_worst_case(channel, other, radius, 1)
        assert solution.objective <= other.objective


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_reduced_program_equals_the_whole_s_lemma():
    channel, radius = cpc.kronecker_channel(taps=2, rx=2, tx=2, rng=3), 0.4
    expected = 0
    for stream in range(2):
        filters, worst, weight = cp.Variable(4, complex=True), cp.Variable(), cp.Variable()

        def response(taps, filters=filters):
            zero = np.zeros((2, 2))
            gamma = np.block([[taps[0], zero], [taps[1], taps[0]], [zero, taps[1]]])
            return cp.reshape(gamma @ filters, (6, 1), order="C")

        residual = response(channel) - np.eye(6)[:, [2 + stream]]
        action = radius * cp.hstack([response(unit) for unit in np.eye(8).reshape(8, 2, 2, 2)])
        whole = cp.bmat(
            [
                [(worst - weight) * np.eye(1), np.zeros((1, 8)), residual.H],
                [np.zeros((8, 1)), weight * np.eye(8), action.H],
                [residual, action, worst * np.eye(6)],
            ]
        )
        expected += cp.Problem(cp.Minimize(worst), [whole >> 0]).solve(cp.CLARABEL)
    solution = cpc.StructuredWCRA(channel, radius=radius, delays=1).solve()
    assert solution.objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("radius", [0, 1e-5, 5e-4, 0.5, 30])
def test_on_a_flat_channel_it_is_wcra(radius):
    channel = cpc.kronecker_channel(rx=2, tx=3, rng=0)
    solution = cpc.StructuredWCRA(channel, radius=radius).solve()
    expected = cpc.WCRA(channel, radius=radius).closed_form().objective
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(expected, rel=1e-6, abs=2e-9)


def test_a_small_radius_keeps_its_proof():
    for seed in range(20):
        channel = cpc.kronecker_channel(rx=1, tx=2, rng=seed)
        solution = cpc.StructuredWCRA(channel, radius=3e-4, order=1).solve()
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(3e-4 / np.linalg.norm(channel), abs=1e-9)


def test_evaluate_needs_no_solver_and_takes_a_batch(monkeypatch):
    monkeypatch.setattr(cp, "Problem", None)
    channels = cpc.kronecker_channel(taps=3, rx=2, tx=4, batch=3, rng=0)
    precoders = cpc.SRA(channels, error_std=0.3).closed_form().precoder
    together = cpc.StructuredWCRA(channels, radius=0.5).evaluate(precoders)
    for channel, precoder, value in zip(channels, precoders, together.objective, strict=True):
        alone = cpc.StructuredWCRA(channel, radius=0.5).evaluate(precoder)
        check_worst_case(channel, alone, 0.5, 0)
        assert value == pytest.approx(alone.objective, rel=1e-12)
    assert cpc.StructuredWCRA(channels[0], radius=0.5).evaluate(0 * precoders[0]).objective == 2


def test_there_is_no_closed_form_but_a_candidate_can_be_verified():
    channel = cpc.kronecker_channel(taps=2, rx=1, tx=3, rng=0)
    problem = cpc.StructuredWCRA(channel, radius=0.5)
    with pytest.raises(cpc.NoClosedFormError, match="solve"):
        problem.closed_form()
    assert problem.verify(problem.solve()).proved
    assert not problem.verify(cpc.Bezout(channel).closed_form().precoder)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_papers_size_needs_under_a_gigabyte():
    script = """
import cvxprecode as cpc
channel = cpc.kronecker_channel(taps=5, rx=2, tx=8, rng=0)
assert cpc.StructuredWCRA(channel, radius=0.9, delays=4).solve().status == "optimal"
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    kilobytes = int(subprocess.check_output([sys.executable, "-c", script]))
    assert 1024 * kilobytes < 1e9
