"""Bad input gets a typed error that names the cause; good input is copied."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=4, rng=0)
SRA = cpc.SRA(H, error_std=0.1)

MISTAKES = {
    r"shape \(4,\)": lambda: cpc.Bezout(np.ones(4)),
    "NaN": lambda: cpc.Bezout(H * np.nan),
    "empty": lambda: cpc.Bezout(np.ones((0, 2, 2))),
    "must hold numbers.*load_channel": lambda: cpc.Bezout("lab.mat"),
    "rectangular": lambda: cpc.Bezout([[1, 2], [3]]),
    "overflow or vanish": lambda: cpc.Bezout(1e-170 * H),
    "infinite constant": lambda: SRA.subject_to(lambda v: v.total_power <= np.inf).solve(),
    "masked": lambda: cpc.Bezout(np.ma.masked_less([[1, 2]], 2)),
    "error_std cannot be negative": lambda: cpc.SRA(H, error_std=-1),
    "radius must be real": lambda: cpc.WCRA(H, radius=1j),
    "order must be whole": lambda: cpc.Bezout(H, order=1.5),
    "delays has 5": lambda: cpc.Bezout(H, delays=5),
    "2 streams": lambda: cpc.Bezout(H, delays=[0, 1, 2]),
    "delays is 'worst'": lambda: cpc.Bezout(H, delays="worst"),
    "tap_correlation is not positive semi": lambda: cpc.SRA(
        H, error_std=1, tap_correlation=[1, 0.9, -0.9]
    ),
    "tx_correlation is not Hermitian": lambda: cpc.SRA(
        H, error_std=1, tx_correlation=np.triu(np.ones((4, 4)))
    ),
    "tx_correlation has shape": lambda: cpc.SRA(H, error_std=1, tx_correlation=np.eye(3)),
    r"needs \(3, 4, 2\).*another order": lambda: SRA.evaluate(np.ones((3, 2, 4))),
    "no array 'precodr'.*'precoder'": lambda: SRA.evaluate({"precodr": 1}),
    "3 limits, but there are 4": lambda: SRA.subject_to(cpc.PerAntennaPower([1, 2, 3])),
    "TotalPower's limit cannot be negative": lambda: cpc.TotalPower(-3),
    "names antenna 4": lambda: SRA.subject_to(cpc.AntennasOff([4])),
    "4 transmit antennas": lambda: SRA.subject_to(cpc.InterferenceLimit(np.ones(3), 1)),
    "cycles per sample": lambda: cpc.SpectralMask((1e6, 2e6), 1),
    "allocate power among users": lambda: SRA.subject_to(cpc.MinRate(1)),
    "Give a function": lambda: SRA.subject_to(cp.Variable() <= 1),
    "Call it with its limit": lambda: SRA.subject_to(cpc.TotalPower),
    "not a cvxpy constraint": lambda: SRA.subject_to(lambda v: v.total_power).solve(),
    "not one cvxpy number": lambda: SRA.with_penalty(lambda v: v.antenna_power).solve(),
    "Did you mean 'precoder'": lambda: SRA.subject_to(lambda v: v.precodr == 0).solve(),
    "with cvxpy's functions": lambda: SRA.subject_to(lambda v: np.abs(v.precoder) <= 1).solve(),
    "unbounded": lambda: SRA.with_penalty(lambda v: cp.Variable()).solve(),
    "No solver 'CLARABELL'": lambda: SRA.solve("CLARABELL"),
    "unrecognized solver setting": lambda: SRA.solve(tolerance=1),
    "would need about": lambda: cpc.SRA(H, error_std=1, order=10**6).closed_form(),
    "fft_size is 2": lambda: cpc.frequency_response(H, 2),
    "rng is": lambda: cpc.kronecker_channel(rx=1, tx=1, rng="seed"),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_mistake(cause):
    with pytest.raises(cpc.InputError, match=cause):
        MISTAKES[cause]()


def test_inputs_are_copied_and_problems_are_immutable():
    channel = H.copy()
    problem = cpc.SRA(channel, error_std=0.1)
    channel[:] = 0
    assert problem.closed_form().objective == SRA.closed_form().objective
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.error_std = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.channel[0] = 0
    problem.subject_to(cpc.TotalPower(1))
    assert problem.constraints == ()
    with pytest.raises(TypeError):
        cpc.SRA(H, 0.1)


@pytest.mark.parametrize("convert", [np.ndarray.tolist, np.float32, np.int8, np.complex64])
def test_any_numeric_array_is_accepted(convert):
    channel = np.array([[1, 2, 0], [0, 1, 3]])
    precoder = cpc.Bezout(convert(channel)).closed_form().precoder
    assert np.abs(precoder[0] - np.linalg.pinv(channel)).max() < 1e-14


def test_a_channel_of_zeros_has_the_zero_precoder():
    for problem in (cpc.SRA(0 * H, error_std=0), cpc.WCRA(0 * H, radius=0)):
        assert problem.verify(np.zeros((3, 4, 2))).optimum.objective == 2


def test_the_memory_limit_can_be_changed(monkeypatch):
    monkeypatch.setenv("CVXPRECODE_MAX_MEMORY_GB", "1e-7")
    with pytest.raises(cpc.InputError, match="CVXPRECODE_MAX_MEMORY_GB"):
        SRA.solve()


def test_frequency_response_is_the_dft_of_the_taps():
    response = cpc.frequency_response(H, 8)
    assert response.shape == (8, 1, 2, 4)
    assert np.allclose(response[3, 0], sum(H[k] * np.exp(-6j * np.pi * k / 8) for k in range(3)))


def test_blas_gets_its_threads_back():
    from threadpoolctl import threadpool_info, threadpool_limits

    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    inside = []

    class Watched(cpc.SRA):
        def _formula(self):
            inside.extend(counts())
            raise cpc.SolverError("stop")

    with threadpool_limits(2, "blas"):
        before = counts()
        with pytest.raises(cpc.SolverError):
            Watched(H, error_std=1).closed_form()
        assert counts() == before
    assert 1 in inside
