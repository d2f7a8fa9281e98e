"""Peak limits on the MMSE designs, against a search that knows only the error's definition."""

import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc

H = cpc.kronecker_channel(rx=2, tx=3, rng=3)[0]
PEAK, NOISE = 0.4, 0.1


def least_error(shape, on, weights=1.0, noise_pseudo=0.0, symbol_pseudo=0.0):
    def augmented(direct, conjugate):
        return np.block([[direct, conjugate], [conjugate.conj(), direct.conj()]])

    count, streams = np.prod(shape), shape[-1]
    noise = augmented(NOISE * np.eye(2), noise_pseudo * np.eye(2))
    symbols = augmented(np.eye(streams), symbol_pseudo * np.eye(streams))
    weights = np.tile(weights * np.ones(streams), 2)

    def error(x):
        maps = H @ (PEAK * on * (np.sin(x[:count]) * np.exp(1j * x[count:])).reshape(shape))
        seen = augmented(*maps) if len(shape) == 3 else augmented(maps, 0 * maps)
        information = np.linalg.inv(symbols) + seen.conj().T @ np.linalg.solve(noise, seen)
        return np.diag(np.linalg.inv(information)).real @ weights / 2

    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (3, 2 * count))
    return min(scipy.optimize.minimize(error, start).fun for start in starts)


@pytest.mark.parametrize(
    ("design", "streams", "more", "off"),
    [
        (cpc.LinearMMSE, 2, {"weights": np.array([1, 9])}, []),
        (cpc.WidelyLinearMMSE, 1, {}, []),
        (cpc.WidelyLinearMMSE, 1, {}, [1]),
        (cpc.WidelyLinearMMSE, 1, {"noise_pseudo": 0.08j}, []),
        (cpc.WidelyLinearMMSE, 1, {"symbol_pseudo": 0.7}, []),
    ],
)
def test_the_bound_is_below_the_best_precoder_and_above_the_covariance_model(
    design, streams, more, off
):
    problem = design(1e-6 * H, streams=streams, power=100, noise=1e-12 * NOISE, **scaled(more))
    problem = problem.subject_to([cpc.AntennasOff(off)] if off else [])
    solution = problem.subject_to(cpc.PeakAmplitude(PEAK)).solve()
    assert np.abs(solution.precoder).max() <= PEAK * (1 + 1e-6)
    best = least_error(solution.precoder.shape, ~np.isin(np.arange(3), off)[:, None], **more)
    assert solution.objective == pytest.approx(best, rel=1e-5)
    each = cpc.PerAntennaPower(problem._peak_power * PEAK**2)
    # Improper noise leaves one phase to fix, which is too few to raise the bound.
    rise = 1 - 1e-6 if "noise_pseudo" in more else 1.01
    assert rise * problem.subject_to(each).solve().objective < solution.bound <= best * (1 + 1e-6)


def scaled(more):
    return {name: value * (1e-12 if "noise" in name else 1) for name, value in more.items()}


def test_many_streams_can_be_mixed_until_they_reach_the_bound():
    problem = cpc.LinearMMSE(
        cpc.kronecker_channel(rx=4, tx=4, rng=0), streams=4, power=9, noise=0.1
    )
    solution = problem.subject_to(cpc.PeakAmplitude(0.25)).solve()
    assert solution.status == "optimal"
    assert np.abs(solution.precoder).max() <= 0.25 * (1 + 1e-6)
