"""The MMSE formulas against a simulated link, the paper's augmented equations and theory."""

import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal
from cvxprecode.numerics.transceiver import allocate

H = cpc.kronecker_channel(rx=6, tx=4, rng=0)[0]
INTERFERERS = cpc.kronecker_channel(rx=6, tx=6, rng=1)[0]
MIX, CONJUGATE_MIX = complex_normal(np.random.default_rng(2), (2, 3, 3))
# Symbols are A w + B conj(w) for white proper w.
SYMBOLS = {
    "proper": (np.eye(4), np.zeros((4, 4))),
    "real": (np.eye(8) / np.sqrt(2), np.eye(8) / np.sqrt(2)),
    "improper": (np.eye(3), 0.4j * np.eye(3)),
    "correlated": (MIX, CONJUGATE_MIX),
}


def pose(symbols, thermal, channel=H):
    a, b = SYMBOLS[symbols]
    noise, pseudo = cpc.noise_statistics(0.3 * INTERFERERS, noise=thermal, symbol_pseudo=1)
    return cpc.WidelyLinearMMSE(
        channel,
        streams=len(a),
        power=2,
        noise=noise,
        noise_pseudo=pseudo,
        symbols=a @ a.conj().T + b @ b.conj().T,
        symbol_pseudo=a @ b.T + b @ a.T,
    )


def augment(direct, conjugate):
    return np.block([[direct, conjugate], [conjugate.conj(), direct.conj()]])


@pytest.mark.parametrize("thermal", [0.2, 0])
@pytest.mark.parametrize("symbols", SYMBOLS)
def test_error_and_power_match_a_simulated_link(symbols, thermal):
    solution = pose(symbols, thermal).closed_form()
    (a, b), (f1, f2), (g1, g2) = SYMBOLS[symbols], solution.precoder, solution.receiver
    rng, count = np.random.default_rng(3), 100_000
    white = complex_normal(rng, (len(a), count))
    s = a @ white + b @ white.conj()
    x = f1 @ s + f2 @ s.conj()
    y = H @ x + 0.3 * INTERFERERS @ rng.choice([-1, 1], (6, count))
    y += np.sqrt(thermal) * complex_normal(rng, y.shape)
    errors = np.mean(np.abs(g1 @ y + g2 @ y.conj() - s) ** 2, axis=1)
    assert solution.status == "optimal"
    assert errors.sum() == pytest.approx(solution.objective, rel=0.02, abs=1e-14)
    assert errors == pytest.approx(solution.metrics["stream_mse"], rel=0.03, abs=1e-14)
    assert np.mean(np.abs(x) ** 2, axis=1) == pytest.approx(solution.antenna_power, rel=0.03)
    assert solution.antenna_power.sum() == pytest.approx(2)


def test_linear_design_is_a_stationary_point_of_the_definition():
    noise, symbols = cpc.noise_statistics(INTERFERERS, noise=0.1)[0], MIX @ MIX.conj().T
    solution = cpc.LinearMMSE(H, streams=3, power=5, noise=noise, symbols=symbols).closed_form()
    f, g = solution.precoder, solution.receiver
    miss = g @ H @ f - np.eye(3)
    error = np.trace(miss @ symbols @ miss.conj().T + g @ noise @ g.conj().T).real
    assert solution.objective == pytest.approx(error)
    assert np.allclose(miss @ symbols @ (H @ f).conj().T + g @ noise, 0)  # (26)
    assert np.allclose((g @ H).conj().T @ miss + solution.prices["power"] * f, 0)  # (27)
    variances = np.diag(symbols).real
    assert solution.metrics["sinr"] == pytest.approx(variances / solution.metrics["stream_mse"] - 1)


def test_printed_receiver_is_equation_33():
    problem = pose("correlated", 0.2)
    channel = augment(H, 0 * H)
    noise = augment(problem.noise, problem.noise_pseudo)
    delta = np.linalg.eigvalsh(augment(problem.symbols, problem.symbol_pseudo))[::-1]
    gains = np.linalg.eigvalsh(channel.conj().T @ np.linalg.solve(noise, channel))[::-1][:6]
    for used in range(6, 0, -1):
        mu = (np.sqrt(delta / gains)[:used].sum() / (2 * 2 + (1 / gains[:used]).sum())) ** 2  # (34)
        if mu < (delta * gains)[used - 1]:
            break
    phi = np.sqrt(np.maximum((mu * delta * gains) ** -0.5 - 1 / (delta * gains), 0))  # (32)
    psi = np.sqrt(np.maximum(np.sqrt(mu * delta / gains) - mu / gains, 0))

    def error(psi):
        return ((psi * phi - 1) ** 2 * delta + psi**2 / gains).sum() / 2

    assert problem.as_printed().objective == pytest.approx(error(psi / np.sqrt(gains)))
    assert problem.closed_form().objective == pytest.approx(error(psi * np.sqrt(gains)))
    assert problem.closed_form().prices["power"] == pytest.approx(mu)
    assert not problem.verify(problem.as_printed())
    assert problem.verify(problem.as_printed().precoder)


def test_widely_linear_is_never_worse_and_equal_when_all_is_proper():
    channels = cpc.kronecker_channel(rx=4, tx=3, batch=200, rng=4)
    interferers = cpc.kronecker_channel(rx=4, tx=2, batch=200, rng=5)
    noise, pseudo = cpc.noise_statistics(interferers, noise=0.05, symbol_pseudo=1)
    linear = cpc.LinearMMSE(channels, streams=3, noise=noise).closed_form()

    def widely(**improper):
        return cpc.WidelyLinearMMSE(channels, streams=3, noise=noise, **improper).closed_form()

    assert (widely(noise_pseudo=pseudo).objective < linear.objective).all()
    assert (widely(symbol_pseudo=0.5).objective < linear.objective).all()
    assert widely(noise_pseudo=0 * pseudo).objective == pytest.approx(linear.objective)
    assert widely().objective == pytest.approx(linear.objective)
    assert np.allclose(widely().precoder[:, 0], linear.precoder)
    assert not widely().precoder[:, 1].any()


def test_real_symbols_double_the_streams():
    real = cpc.WidelyLinearMMSE(H, streams=8, noise=1e-9, symbol_pseudo=1).closed_form()
    assert real.objective < 1e-6
    assert not real.notes
    with pytest.warns(cpc.DesignWarning, match="streams"):
        assert cpc.LinearMMSE(H, streams=8, noise=1e-9).closed_form().objective == pytest.approx(4)


def test_infinite_inr_is_the_limit_of_a_large_one():
    exact = pose("proper", 0).closed_form()
    near = [pose("proper", thermal).closed_form().objective for thermal in (1e-4, 1e-8, 1e-12)]
    assert near[0] > near[1] > near[2] > exact.objective > exact.bound > 0
    assert near[2] == pytest.approx(exact.objective, rel=1e-4)


def test_a_batch_may_mix_ranks():
    problems = [pose("proper", thermal) for thermal in (0, 0.3, 0)]
    channels = np.stack([H, np.outer(H[:, 0], H[0]), 0 * H])[:, None]
    pseudo = np.array([0, 1, 0.5])[:, None, None]
    arguments = {
        "noise": np.stack([one.noise for one in problems]),
        "noise_pseudo": np.stack([one.noise_pseudo for one in problems]),
        "symbol_pseudo": pseudo,
    }
    together = cpc.WidelyLinearMMSE(channels, streams=4, **arguments).closed_form()
    assert (together.status == "optimal").all()
    for index, channel in enumerate(channels):
        own = {name: value[index] for name, value in arguments.items()}
        alone = cpc.WidelyLinearMMSE(channel, streams=4, **own).solve()
        assert together.objective[index] == pytest.approx(alone.objective, rel=1e-6)


def test_only_the_noise_is_batched():
    levels = np.array([0.1, 1.0])
    together = cpc.LinearMMSE(H, streams=2, noise=levels[:, None, None]).closed_form()
    alone = [cpc.LinearMMSE(H, streams=2, noise=level).closed_form() for level in levels]
    assert together.metrics["sinr"] == pytest.approx(np.stack([s.metrics["sinr"] for s in alone]))


def test_a_tiny_budget_keeps_its_digits():
    powers, price = allocate(np.array([2.0, 1.0]), np.array([3.0, 1.0]), 1e-20)
    assert powers == pytest.approx([1e-20, 0], rel=1e-12, abs=0)
    assert price == pytest.approx(6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"symbol_pseudo": 1.1}, "symbol_pseudo is too large for symbols"),
        ({"noise": 1e-13, "noise_pseudo": 2e-13j}, "noise_pseudo is too large for noise"),
        ({"symbol_pseudo": [[0, 0.5j], [-0.5j, 0]]}, "symbol_pseudo is not symmetric"),
        ({"symbols": [[1, 2], [2, 1]]}, "symbols is not positive semidefinite"),
        ({"symbols": 0}, "symbols is zero"),
        ({"noise": np.eye(4)}, "noise has shape .* 6 receive antennas"),
        ({"noise": np.ones(6)}, "np.diag"),
        ({"noise": -1}, "noise cannot be negative"),
        ({"noise_pseudo": np.zeros((2, 2))}, "noise_pseudo has shape"),
    ],
)
def test_invalid_statistics_are_named(arguments, words):
    with pytest.raises(cpc.InputError, match=words):
        cpc.WidelyLinearMMSE(H, streams=2, **arguments)


def test_invalid_interferers_are_named():
    with pytest.raises(cpc.InputError, match="symbol_pseudo is too large"):
        cpc.noise_statistics(INTERFERERS, symbols=0.5, symbol_pseudo=1)
    with pytest.raises(cpc.InputError, match="batch axes"):
        cpc.noise_statistics(np.ones((3, 1, 2, 2)), noise=np.ones((4, 1, 1)))
