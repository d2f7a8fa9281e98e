import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal
from cvxprecode.numerics.convolution import convolve
from cvxprecode.simulation.modulo import modulo_detect, modulo_precode


def draw(side, time, taps, batch=(), streams=3):
    rng = np.random.default_rng(side)
    target = np.rint(2 * complex_normal(rng, (*batch, taps, streams, streams)))
    first, identity = target[..., 0, :, :], np.eye(streams)
    target[..., 0, :, :] = 1j * (np.tril(first, -1) + identity) @ (np.triu(first, 1) + identity)
    return rng.integers(side, size=(*batch, time, streams, 2)) @ [1, 1j], target


@pytest.mark.parametrize(("side", "time", "taps"), [(2, 1, 3), (2, 3, 5), (3, 50, 2), (8, 99, 3)])
def test_the_precoder_is_the_recursion_of_the_paper(side, time, taps):
    symbols, target = draw(side, time, taps)
    sent = np.zeros_like(symbols)
    for k in range(time):
        past = sum(target[m] @ sent[k - m] for m in range(1, min(taps, k + 1)))
        exact = np.rint(np.linalg.solve(target[0], symbols[k] - past))
        sent[k] = exact.real % side + 1j * (exact.imag % side)
    expected = np.sqrt(1.5 / (side**2 - 1)) * (2 * sent + (1 + 1j) * (1 - side))
    np.testing.assert_allclose(modulo_precode(symbols, target, side**2), expected)


@pytest.mark.parametrize("points", [4, 9, 16, 64, 1024])
@pytest.mark.parametrize("taps", [1, 3])
def test_without_noise_or_interference_every_symbol_comes_back(points, taps):
    symbols, target = draw(int(points**0.5), 500, taps, batch=(2, 3))
    sent = modulo_precode(symbols, target, points)
    received = convolve(target, sent[..., None])[..., :500, :, 0]
    np.testing.assert_array_equal(modulo_detect(received, target, points), symbols)


def test_the_sent_sequence_is_white_with_unit_energy():
    symbols, target = draw(4, 40_000, 3)
    sent = modulo_precode(symbols, target, 16)
    pairs = np.hstack([sent[1:], sent[:-1]])
    np.testing.assert_allclose(pairs.conj().T @ pairs / len(pairs), np.eye(6), atol=0.02)


def test_leading_axes_broadcast():
    symbols, target = draw(2, 20, 3, batch=(4,))
    np.testing.assert_array_equal(
        modulo_precode(symbols, target[1])[1], modulo_precode(symbols[1], target)[1]
    )


@pytest.mark.parametrize(
    ("symbols", "target", "points", "message"),
    [
        ([[0]], [[1]], 8, "square QAM"),
        ([[2]], [[1]], 4, "from 0 to 1"),
        ([[0]], [[1 + 1j]], 4, "unimodular"),
        ([[0]], [[[1]], [[0.5]]], 4, "Gaussian integers"),
        ([[0, 1]], [[1]], 4, "streams"),
        (np.zeros((3, 5, 1)), np.ones((2, 1, 1, 1)), 4, "has shape"),
    ],
)
def test_bad_input_is_refused(symbols, target, points, message):
    with pytest.raises(cpc.InputError, match=message):
        modulo_precode(symbols, target, points)
