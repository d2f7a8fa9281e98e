"""The generator reaches the cases that matter, and leaves alone what it is told to keep."""

import numpy as np

import cvxprecode as cpc
from cvxprecode.core.counterexamples import rebuilding
from cvxprecode.core.counterexamples.cases import Family, values_of
from cvxprecode.core.counterexamples.variations import Variations

FLAT = cpc.kronecker_channel(rx=2, tx=4, rng=0)


def drawn(problem, count, keep=(), **options):
    rng, variations = np.random.default_rng(0), Variations(Family(problem, keep), **options)
    return [variations.draw(rng) for _ in range(count)]


def test_sizes_snr_and_channels_are_covered_in_physical_units():
    cases = drawn(cpc.LinearMMSE(1e-7 * FLAT, streams=2, noise=1e-15), 150)
    channels = [case.channel[0] for case in cases]
    snr = [10 * np.log10(c.power * np.mean(abs(c.channel) ** 2) / c.noise) for c in cases]
    assert -30.01 < min(snr) < -25
    assert 55 < max(snr) < 60.01
    assert {np.sign(len(h) - len(h.T)) for h in channels} == {-1, 0, 1}
    assert {h.imag.any() for h in channels} == {False, True}
    assert any(np.linalg.matrix_rank(h) < min(h.shape) for h in channels)
    assert any(np.ptp(np.log10(np.linalg.norm(h, axis=1))) > 1 for h in channels)
    assert 1e-9 < np.median([np.abs(h).max() for h in channels]) < 1e-5
    for name in ("streams", "power", "noise", "symbols"):
        assert len({float(np.real(getattr(case, name))) for case in cases}) > 3


def test_limits_are_tight_and_slack_and_harsh_ones_reach_zero():
    problem = cpc.SRA(FLAT, error_std=0.1).subject_to(cpc.TotalPower(1))
    tight = [case.closed_form().prices["TotalPower"] > 0 for case in drawn(problem, 40)]
    assert 0.2 < np.mean(tight) < 0.9
    limits = np.array([case.constraints[0].limit for case in drawn(problem, 80, harsh=True)])
    assert (limits == 0).any()
    assert 0 < limits[limits > 0].min() < 1e-18


def test_what_is_kept_stays():
    problem = cpc.SRA(np.tile(FLAT, (3, 1, 1)), error_std=0.1).subject_to(cpc.TotalPower(1))
    cases = drawn(problem, 20, keep=("rx", "error_std", "order", "TotalPower"))
    kept = {(c.channel.shape[1], c.error_std, c.order, c.constraints[0].limit) for c in cases}
    assert kept == {(2, 0.1, 2, 1)}
    assert len({case.channel.shape for case in cases}) > 5
    assert all((c.channel == problem.channel).all() for c in drawn(problem, 5, keep="channel"))


def test_the_printed_lines_rebuild_every_digit():
    limits = cpc.GroupPower([[0], [1, 2]], [1, 2]), cpc.SpectralMask((0, 0.1), 1, name="mask")
    problem = cpc.PartialResponse(FLAT, noise=1, error_covariance=[[0.1]])
    for case in drawn(problem.subject_to(limits, cpc.InterferenceLimit(FLAT, 1)), 10, harsh=True):
        exec(rebuilding.source(case), names := {})
        np.testing.assert_equal(values_of(names["case"]), values_of(case))
