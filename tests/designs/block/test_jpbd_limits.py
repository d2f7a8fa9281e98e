"""JPBD under power limits, against a local search over all precoders that knows no duality."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import cvxprecode as cpc


def toeplitz(taps, samples):
    """Rows are received samples; columns run over samples, then antennas."""
    return sum(np.kron(np.eye(len(taps) + samples - 1, samples, -k), t) for k, t in enumerate(taps))


def searched(channel, protected, limit, antenna, rng):
    links = [toeplitz(channel[:, [k]], 2) for k in range(2)]
    bases, leak = [scipy.linalg.null_space(links[1 - k]) for k in range(2)], toeplitz(protected, 2)

    def precoders(x):
        inner = (x[::2] + 1j * x[1::2]).reshape(2, -1, 2)
        return np.array([basis @ part for basis, part in zip(bases, inner, strict=True)])

    def log_cost(x):
        inverses = [np.linalg.pinv(h @ p) for h, p in zip(links, precoders(x), strict=True)]
        return np.log(np.sum(np.abs(inverses) ** 2) / 2)

    def room(x):
        p = precoders(x)
        each = np.sum(abs(p.reshape(2, 2, -1, 2)) ** 2, axis=(0, 1, 3)) / antenna
        return 1 - np.r_[np.sum(abs(p) ** 2, (1, 2)), each, np.sum(abs(leak @ p) ** 2) / limit]

    start, rules = 0.1 * rng.normal(size=8 * bases[0].shape[1]), {"type": "ineq", "fun": room}
    options = {"maxiter": 500, "ftol": 1e-11}
    found = scipy.optimize.minimize(log_cost, start, constraints=rules, options=options)
    assert room(found.x).min() > -1e-8
    return np.exp(found.fun)


@pytest.mark.parametrize("seed", range(3))
def test_the_proved_optimum_is_that_of_a_search_over_all_precoders(seed):
    rng = np.random.default_rng(seed)
    channel = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=rng)
    protected = cpc.kronecker_channel(taps=2, rx=1, tx=4, rng=rng)
    limits = cpc.InterferenceLimit(protected, 0.02), cpc.PerAntennaPower(0.4)
    found = cpc.JPBD(channel, block=2).subject_to(*limits).solve()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(searched(channel, protected, 0.02, 0.4, rng), rel=1e-5)


@pytest.mark.parametrize("limit", [1e-6, 1e-14, 1e-22])
def test_the_bound_stays_below_the_optimum_of_an_exact_null(limit):
    channel = cpc.kronecker_channel(taps=2, rx=2, tx=6, rng=0)
    protected = cpc.kronecker_channel(taps=2, rx=1, tx=6, rng=1)
    problem = cpc.JPBD(1e-6 * channel, block=3)
    null = problem.subject_to(cpc.InterferenceLimit(protected, 0)).solve().objective
    dual = problem.subject_to(cpc.InterferenceLimit(protected, limit))._models._dual[1]
    assert 0.99 * null < dual <= null * (1 + 1e-7)


def test_a_model_that_is_too_large_is_not_sent_to_a_missing_closed_form():
    channel = cpc.kronecker_channel(taps=5, rx=4, tx=256, rng=0)
    problem = cpc.JPBD(channel, block=100).subject_to(cpc.PerAntennaPower(0.01))
    with pytest.raises(cpc.InputError, match=r"memory.*Use a shorter block"):
        problem.solve()
