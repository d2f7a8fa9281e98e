import numpy as np
import pytest

import cvxprecode as cpc

FLAT = cpc.kronecker_channel(rx=3, tx=3, rng=0)
TAPS = cpc.kronecker_channel(taps=3, rx=2, tx=4, rng=1)
NOISE, PSEUDO = cpc.noise_statistics(
    cpc.kronecker_channel(rx=3, tx=2, rng=2), noise=0.1, symbol_pseudo=1
)
CORRELATED = np.array([[1, 0.6j], [-0.6j, 2]])

DESIGNS = {
    "LinearMMSE": (lambda a: cpc.LinearMMSE(a * FLAT, streams=3, noise=0.1 * a**2), 0),
    "LinearMMSE correlated": (
        lambda a: cpc.LinearMMSE(a * FLAT, streams=2, noise=a**2 * NOISE, symbols=CORRELATED),
        0,
    ),
    "WidelyLinearMMSE": (
        lambda a: cpc.WidelyLinearMMSE(
            a * FLAT, streams=3, noise=a**2 * NOISE, noise_pseudo=a**2 * PSEUDO
        ),
        0,
    ),
    "WidelyLinearMMSE real": (
        lambda a: cpc.WidelyLinearMMSE(a * FLAT, streams=3, noise=0.1 * a**2, symbol_pseudo=1),
        0,
    ),
    "Wideband": (lambda a: cpc.Wideband(a * TAPS, fft_size=16, subcarriers=range(5), streams=2), 2),
    "Capacity": (lambda a: cpc.Capacity(a * FLAT, power=2, noise=0.5 * a**2), 0),
    "Capacity group": (
        lambda a: cpc.Capacity(a * TAPS, noise=a**2, fft_size=16, subcarriers=[0, 3, 9]),
        0,
    ),
}


@pytest.mark.parametrize(("make", "degree"), DESIGNS.values(), ids=DESIGNS)
def test_conforms(make, degree):
    cpc.check_design(make, degree=degree)


ON_ANY_CHANNEL = {
    "LinearMMSE": lambda h: cpc.LinearMMSE(h, streams=2),
    "WidelyLinearMMSE": lambda h: cpc.WidelyLinearMMSE(h, streams=3, symbol_pseudo=1),
    "Wideband": lambda h: cpc.Wideband(h, fft_size=1, streams=3),
    "Capacity": cpc.Capacity,
}
each_design = pytest.mark.parametrize("make", ON_ANY_CHANNEL.values(), ids=ON_ANY_CHANNEL)


@each_design
def test_a_dead_channel_gets_a_verdict(make):
    assert make(np.zeros((2, 4))).verify().proved


@each_design
def test_a_large_array_is_solved_in_the_directions_that_are_heard(make):
    assert make(cpc.kronecker_channel(rx=2, tx=256, rng=3)).verify().proved


@each_design
def test_leaving_out_unheard_directions_changes_nothing(make):
    channel, protected = cpc.kronecker_channel(rx=2, tx=8, batch=2, rng=4)
    limits = cpc.InterferenceLimit(1e-5 * protected, 1e-12), cpc.AntennasOff([5])
    problem = make(channel).subject_to(*limits)
    narrow, whole = problem.solve(), problem.subject_to(cpc.PerAntennaPower(10)).solve()
    assert narrow.status == whole.status == "optimal"
    assert narrow.objective == pytest.approx(whole.objective, rel=1e-6)
    price = whole.prices["InterferenceLimit"]
    assert narrow.prices["InterferenceLimit"] == pytest.approx(price, rel=5e-3)
