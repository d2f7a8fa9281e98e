"""closed_form() under limits on power."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize

import cvxprecode as cpc
from cvxprecode.numerics import search, whitened
from tests.core import hand_models as hand
from tests.core.hand_models import gaussian

TX = 6
FLAT, FILTER, RADAR = gaussian(0, 1, 2, TX), gaussian(1, 2, 2, TX), gaussian(2, 1, 2, TX)

# Each takes the channel, and the units of power at the transmitter and at the receiver.
DESIGNS = {
    "WCRA": lambda h, p=1, n=1: cpc.WCRA(h, radius=0.3 * np.sqrt(n / p)),
    "Capacity": lambda h, p=1, n=1: cpc.Capacity(h, power=2 * p, noise=0.5 * n),
    "LinearMMSE": lambda h, p=1, n=1: cpc.LinearMMSE(h, streams=2, power=2 * p, noise=0.5 * n),
    "WidelyLinearMMSE": lambda h, p=1, n=1: cpc.WidelyLinearMMSE(
        h, streams=2, power=2 * p, noise=0.5 * n, noise_pseudo=0.3 * n
    ),
    "Wideband": lambda h, p=1, n=1: cpc.Wideband(h, fft_size=4, streams=2),
    "BlockDiagonalization": lambda h, p=1, n=1: cpc.BlockDiagonalization(
        h, user_antennas=h.shape[-2] // 2, power=2 * p, noise=0.5 * n
    ),
    "MinPower": lambda h, p=1, n=1: cpc.MinPower(h, sinr=4, noise=0.5 * n),
    "MaxMinSINR": lambda h, p=1, n=1: cpc.MaxMinSINR(h, power=2 * p, noise=0.5 * n),
}
MODELS = {
    "WCRA": hand.wcra,
    "Capacity": hand.capacity,
    "LinearMMSE": hand.mmse,
    "WidelyLinearMMSE": hand.mmse,
    "Wideband": hand.wideband,
    "BlockDiagonalization": hand.block_diagonalization,
    "MinPower": hand.min_power,
}
WITH_BUDGET = [name for name in DESIGNS if name not in ("WCRA", "Wideband", "MinPower")]
every_design = pytest.mark.parametrize("name", DESIGNS)


def channel_of(name):
    return FILTER if name in ("WCRA", "Wideband") else FLAT


def signal_of(solution):
    """A matrix whose rows carry the antennas' powers, for white proper symbols."""
    if isinstance(solution.problem, cpc.WidelyLinearMMSE):
        return np.hstack(solution.precoder)
    return solution.precoder.reshape(-1, solution.precoder.shape[-1])


def binding(name, kind, unit=1.0):
    """Constraints that the optimum without them would break."""
    free = DESIGNS[name](channel_of(name)).closed_form()
    powers, signal = unit * free.antenna_power, signal_of(free)
    received = unit * np.linalg.norm(hand.convolution(RADAR, len(signal) // TX) @ signal) ** 2
    first, second, *rest = np.argsort(-powers).tolist()
    groups = [[first, second], [second, rest[0]]]
    share = 0.97 if name == "MinPower" else 0.8  # its targets must stay within reach
    kinds = {
        "total": cpc.TotalPower(0.6 * powers.sum()),
        "antennas": cpc.PerAntennaPower(share * powers.max()),
        "groups": cpc.GroupPower(groups, [share * powers[group].sum() for group in groups]),
        "interference": cpc.InterferenceLimit(RADAR, share * received),
        "null": cpc.InterferenceLimit(RADAR[:, :1], 0),
        "off": cpc.AntennasOff([rest[-1]]),
        "mask": cpc.SpectralMask((0.1, 0.3), 0.05 * powers.sum()),
    }
    several = ("antennas", "groups", "interference", "off")
    return [kinds[one] for one in (several if kind == "several" else [kind])]


CASES = [
    (name, kind)
    for name in DESIGNS
    for kind in ("total", "antennas", "groups", "interference", "null", "off", "several")
    if kind != "total" or name not in ("Wideband", "MinPower")
]


@pytest.mark.parametrize(("name", "kind"), [*CASES, ("WCRA", "mask")])
def test_the_optimum_is_that_of_a_model_written_by_hand(name, kind):
    free, constraints = DESIGNS[name](channel_of(name)), binding(name, kind)
    found = free.subject_to(constraints).closed_form()
    signal = signal_of(found)
    limits = hand.pairs(constraints, TX, len(signal) // TX)
    assert found.status == "optimal"
    assert found.objective != pytest.approx(free.closed_form().objective, rel=1e-5)
    assert found.bound == pytest.approx(found.objective, rel=1e-6)
    for operator, limit in limits:
        assert np.linalg.norm(operator @ signal) ** 2 <= limit * (1 + 1e-6) + 1e-25
    if name == "MaxMinSINR":
        assert hand.share_of_limits(free, limits, found.objective) == pytest.approx(1, rel=2e-6)
    else:
        assert found.objective == pytest.approx(MODELS[name](free, limits), rel=2e-6)


@every_design
def test_multipliers_are_the_slopes_of_the_optimum(name):
    free = DESIGNS[name](channel_of(name))
    for kind in ("antennas", "groups", "interference"):
        (item,) = binding(name, kind)
        price = free.subject_to(item).closed_form().prices[item.name]
        assert np.shape(price) == np.shape(item.limit)
        step = 2e-3 * item.limit * (np.array([1, 0.3]) if kind == "groups" else 1)
        low, high = (
            free.subject_to(dataclasses.replace(item, limit=item.limit + move)).closed_form().bound
            for move in (-step, step)
        )
        assert abs(high - low) / 2 == pytest.approx(np.dot(price, step), rel=2e-3)


@every_design
def test_a_slack_limit_changes_nothing_and_has_no_multiplier(name):
    free = DESIGNS[name](channel_of(name))
    slack = cpc.PerAntennaPower(1e9), cpc.InterferenceLimit(RADAR, 1e12)
    found = free.subject_to(slack).closed_form()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(free.closed_form().objective, rel=1e-6)
    assert found.prices["PerAntennaPower"] == found.prices["InterferenceLimit"] == 0


@every_design
@pytest.mark.parametrize("tiny", [1e-16, 1e-22])
def test_a_tiny_limit_is_as_good_as_zero(name, tiny):
    free = DESIGNS[name](channel_of(name))
    for limited in (
        lambda limit: cpc.PerAntennaPower([limit, *[0.9] * (TX - 1)]),
        lambda limit: cpc.InterferenceLimit(RADAR, limit),
    ):
        found, zero = (free.subject_to(limited(limit)).closed_form() for limit in (tiny, 0))
        assert found.status == zero.status == "optimal"
        assert found.objective == pytest.approx(zero.objective, rel=1e-6)


@pytest.mark.parametrize("snr", [1e-6, 1e-13])
def test_at_a_very_low_snr_the_rate_is_that_of_the_most_received_power(snr):
    channels, limit = gaussian(0, 12, 1, 4, 8), cpc.PerAntennaPower(1 / 8)
    capacity = cpc.Capacity(channels, noise=1 / snr).subject_to(limit).closed_form()
    nulling = cpc.BlockDiagonalization(channels, user_antennas=1, noise=1 / snr)
    assert (capacity.status == "optimal").all()
    assert (nulling.subject_to(limit).closed_form().status == "optimal").all()
    beam = cpc.Wideband(channels, fft_size=1).subject_to(limit).closed_form()
    assert (beam.status == "feasible").any()  # two modes tie, which is the hard case
    assert capacity.objective * np.log(2) / snr == pytest.approx(beam.bound, rel=50 * snr + 1e-6)


@pytest.mark.parametrize("design", [cpc.EBD, cpc.TRBD])
@pytest.mark.parametrize("tiny", [1e-16, 1e-22, 1e-30])
def test_block_designs_with_very_uneven_limits(design, tiny):
    channel = gaussian(1, 2, 2, 4)
    found = (
        design(channel, block=2).subject_to(cpc.PerAntennaPower([tiny, 1, 0.3, 1])).closed_form()
    )
    without = design(channel, block=2).subject_to(cpc.PerAntennaPower([0, 1, 0.3, 1])).solve()
    assert found.status == "optimal"
    assert found.antenna_power[0] <= tiny * (1 + 1e-6)
    assert found.objective == pytest.approx(without.objective, rel=2e-6)


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "Wideband"])
@pytest.mark.parametrize(("power", "noise"), [(40.0, 1e-13), (1e-9, 1e8)])
def test_physical_units_change_nothing(name, power, noise):
    noise = 1.0 if name == "WCRA" else noise  # its target is a pulse of one
    plain = DESIGNS[name](channel_of(name)).subject_to(binding(name, "several")).closed_form()
    problem = DESIGNS[name](channel_of(name) * np.sqrt(noise / power), power, noise)
    found = problem.subject_to(binding(name, "several", power)).closed_form()
    unit = power if name == "MinPower" else 1.0
    assert found.status == "optimal"
    assert found.objective / unit == pytest.approx(plain.objective, rel=1e-6)
    for key in ("PerAntennaPower", "GroupPower", "InterferenceLimit"):
        assert found.prices[key] * power / unit == pytest.approx(plain.prices[key], rel=1e-3)


BATCHED = DESIGNS | {
    "SRA": lambda h: cpc.SRA(h, error_std=0.1),
    "Bezout": lambda h: cpc.Bezout(h, delays="best"),
}


@pytest.mark.parametrize("name", BATCHED)
def test_a_batch_equals_a_loop(name, monkeypatch):
    monkeypatch.setattr(whitened, "_CHUNK", 500)  # so that this batch is taken in several parts
    taps = 2 if name in ("WCRA", "Wideband", "SRA", "Bezout") else 1
    channels = gaussian(3, 2, 4, taps, 2, TX)
    powers = BATCHED[name](channels).subject_to(cpc.AntennasOff([0])).closed_form().antenna_power
    limits = [
        cpc.PerAntennaPower([0, *[0.9 * powers.max()] * (TX - 1)]),
        cpc.InterferenceLimit(RADAR[:, :1], (30 if name == "Bezout" else 10) * powers.mean()),
    ]
    together = BATCHED[name](channels).subject_to(limits).closed_form()
    assert (together.prices["PerAntennaPower"][..., 1:] > 0).any()
    for index in np.ndindex(2, 4):
        alone = BATCHED[name](channels[index]).subject_to(limits).closed_form()
        assert together.status[index] == alone.status == "optimal"
        assert together.objective[index] == pytest.approx(alone.objective, rel=1e-6)
        for key, price in alone.prices.items():
            assert together.prices[key][index] == pytest.approx(price, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("name", BATCHED)
def test_a_thousand_subcarriers_share_their_newton_steps(name, monkeypatch):
    calls, record = [], search.Search._record
    monkeypatch.setattr(search.Search, "_record", lambda *a: calls.append(1) or record(*a))
    response = np.fft.fft(gaussian(4, 3, 2, TX), 1024, axis=0)[:, None]
    problem = BATCHED[name](response)
    limit = 0.9 * problem.closed_form().antenna_power.max()
    found = problem.subject_to(cpc.PerAntennaPower(limit)).closed_form()
    assert (found.status == "optimal").all()
    assert found.antenna_power.max() == pytest.approx(limit, rel=1e-6)
    assert 0 < len(calls) < 100


@pytest.mark.parametrize("name", ["SRA", "Bezout"])
def test_a_filter_on_a_large_array_agrees_with_its_model(name, monkeypatch):
    monkeypatch.setenv("CVXPRECODE_MAX_MEMORY_GB", "0.1")  # a matrix per limit would take 0.2
    problem = BATCHED[name](gaussian(6, 2, 2, 150))
    powers = problem.closed_form().antenna_power
    radar = cpc.InterferenceLimit(gaussian(7, 1, 150), 0.01 * powers.sum())
    limited = problem.subject_to(cpc.PerAntennaPower(1.6 * powers.mean()), radar)
    report = limited.verify()
    assert report.proved
    assert report.candidate.status == "optimal"
    assert report.candidate.prices == pytest.approx(report.optimum.prices, rel=1e-2)


def test_an_inverse_that_a_large_array_cannot_afford_is_infeasible(monkeypatch):
    monkeypatch.setenv("CVXPRECODE_MAX_MEMORY_GB", "0.1")
    problem = cpc.Bezout(gaussian(6, 1, 2, 300))
    limit = cpc.PerAntennaPower(0.9 * problem.closed_form().objective / 300)
    with pytest.raises(cpc.InfeasibleError, match="PerAntennaPower"):
        problem.subject_to(limit).closed_form()


@pytest.mark.filterwarnings("error")
def test_a_batch_of_inverses_with_every_antenna_off_is_infeasible():
    problem = cpc.Bezout(gaussian(6, 3, 1, 2, TX)).subject_to(cpc.AntennasOff(range(TX)))
    with pytest.raises(cpc.InfeasibleError, match=r"AntennasOff.*Instance \[0\]"):
        problem.closed_form()


def rayleigh(seed, rx, tx):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((rx, tx)) + 1j * rng.standard_normal((rx, tx))) / np.sqrt(2)


def test_zero_forcing_for_8_users_on_64_antennas():
    problem = cpc.BlockDiagonalization(rayleigh(0, 8, 64), user_antennas=1)
    found = problem.subject_to(cpc.PerAntennaPower(1 / 64)).closed_form()
    assert found.status == "optimal"
    assert found.objective == pytest.approx(23.463970, abs=3e-6)


@pytest.mark.parametrize(("tx", "rate"), [(16, 19.30893876), (64, 27.96218376), (256, 37.00435177)])
def test_the_multipliers_prove_the_capacity_of_a_large_array(tx, rate):
    channel, limits = rayleigh(1, 4, tx), np.full(tx, 10 / tx)
    found = cpc.Capacity(channel, power=10).subject_to(cpc.PerAntennaPower(limits)).closed_form()
    assert found.objective == pytest.approx(rate, rel=1e-7)
    # The dual function at those multipliers: water-filling at a level of one, in nats.
    weights = np.log(2) * (found.prices["PerAntennaPower"] + found.prices["power"])
    gains = np.maximum(np.linalg.eigvalsh(channel / weights @ channel.conj().T), 1)
    dual = np.sum(np.log(gains) - 1 + 1 / gains) + weights @ limits
    assert found.bound == pytest.approx(dual / np.log(2), rel=1e-8)


def best_beam(gain, limit, tx):
    """The largest ``gain(f)`` over beams with ``|fₙ|² = limit``, from many starts."""
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (15, tx))

    def loss(phases):
        return -gain(np.sqrt(limit) * np.exp(1j * phases))

    return -min(scipy.optimize.minimize(loss, start).fun for start in starts)


def test_a_duality_gap_is_feasible_and_not_optimal():
    channel, limit = gaussian(5, 8, 8), cpc.PerAntennaPower(1 / 8)
    best = best_beam(lambda f: np.linalg.norm(channel @ f) ** 2, 1 / 8, 8)
    problem = cpc.Wideband(channel, fft_size=1)
    relaxed = hand.wideband(problem, hand.pairs([limit], 8))
    assert relaxed > 1.001 * best
    for design, score in (
        (problem, lambda gain: gain),
        (cpc.LinearMMSE(channel, streams=1), lambda gain: 1 / (1 + gain)),
    ):
        found = design.subject_to(limit).closed_form()
        assert found.status == "feasible"
        assert found.objective == pytest.approx(score(best), rel=1e-5)
        assert found.bound == pytest.approx(score(relaxed), rel=1e-5)


@pytest.mark.parametrize("name", WITH_BUDGET)
def test_with_every_antenna_off_nothing_is_sent(name):
    found = DESIGNS[name](FLAT).subject_to(cpc.PerAntennaPower(0)).closed_form()
    assert found.status == "optimal"
    assert not found.precoder.any()


@pytest.mark.parametrize("name", ["MinPower", "Wideband"])
@pytest.mark.parametrize("limit", [cpc.PerAntennaPower(1e-3), cpc.TotalPower(1e-2)])
def test_limits_that_cannot_be_met_are_named(name, limit):
    with pytest.raises(cpc.InfeasibleError, match=limit.name):
        DESIGNS[name](channel_of(name)).subject_to(limit).closed_form()


def test_the_instance_that_cannot_meet_its_limits_is_named():
    channels = np.stack([FLAT, FLAT, FLAT / 100, FLAT])
    with pytest.raises(cpc.InfeasibleError, match=r"Instance \[2\]"):
        DESIGNS["MinPower"](channels).subject_to(cpc.PerAntennaPower(1)).closed_form()


@every_design
def test_other_constraints_are_sent_to_the_model(name):
    problem = DESIGNS[name](channel_of(name)).subject_to(lambda v: v.antenna_power[0] <= 0.1)
    with pytest.raises(cpc.NoClosedFormError, match=r"solve\(\)"):
        problem.closed_form()
