import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.channels.profiles import PROFILES

# Nanoseconds, and the relative tolerance. M.1225 quotes round figures that its own tables miss
# a little, and Pedestrian B (nominally 750 ns) by so much that it is checked apart.
SPREADS = {
    "pedestrian-a": (45, 0.025),
    "vehicular-a": (370, 0.002),
    "vehicular-b": (4000, 0.002),
    "epa": (43, 0.005),
    "eva": (357, 0.002),
    "etu": (991, 0.002),
    **{f"tdl-{letter}": (1, 0.001) for letter in "abce"},
    "tdl-d": (1, 0.007),
}


def rms_spread(delays, powers):
    return np.sqrt(np.cov(delays, aweights=powers, ddof=0))


@pytest.mark.parametrize("name", SPREADS)
def test_tables_have_the_delay_spreads_of_the_standards(name):
    table, (spread, tolerance) = PROFILES[name], SPREADS[name]
    powers = 10 ** (np.array(table.powers_db) / 10)
    assert rms_spread(table.delays, powers) == pytest.approx(spread, rel=tolerance)


def test_pedestrian_b_on_the_four_taps_of_the_wideband_paper():
    channel = cpc.profile_channel(
        "Pedestrian B", sample_rate=960e3, taps=4, rx=4, tx=4, batch=2000, rng=0
    )
    paths = 10 ** (np.array([0, -0.9, -4.9, -8, -7.8, -23.9]) / 10)
    expected = np.add.reduceat(paths, [0, 2, 4, 5]) / paths.sum()
    np.testing.assert_allclose(np.mean(abs(channel) ** 2, axis=(0, 2, 3)), expected, rtol=0.03)


@pytest.mark.parametrize("name", ["tdl-a", "tdl-c", "tdl-e"])
def test_draws_have_unit_energy_and_the_chosen_spread(name):
    channel = cpc.profile_channel(
        name, sample_rate=1e8, delay_spread=300e-9, rx=2, tx=2, batch=(20, 50), rng=1
    )
    powers = np.mean(abs(channel) ** 2, axis=(0, 1, 3, 4))
    assert powers.sum() == pytest.approx(1, rel=0.03)
    assert rms_spread(np.arange(len(powers)) * 10, powers) == pytest.approx(300, rel=0.03)


@pytest.mark.parametrize(("name", "factor_db"), [("tdl-d", 13.3), ("tdl-e", 22)])
def test_the_first_tap_has_the_rice_factor_of_the_standard(name, factor_db):
    first = cpc.profile_channel(
        name, sample_rate=2e7, delay_spread=1e-6, rx=30, tx=30, batch=5, rng=2
    )[:, 0]
    factor = np.mean(abs(first.mean(axis=(1, 2))) ** 2) / first.var(axis=(1, 2)).mean()
    assert 10 * np.log10(factor) == pytest.approx(factor_db, abs=0.25)


def test_bad_profiles_are_refused():
    with pytest.raises(cpc.InputError, match="pedestrian-a, pedestrian-b"):
        cpc.profile_channel("pedb", sample_rate=1e6, rx=1, tx=1)
    with pytest.raises(cpc.InputError, match="fixed by 3GPP"):
        cpc.profile_channel("eva", sample_rate=1e6, rx=1, tx=1, delay_spread=1e-7)
