"""Multicast, against its definition, known optima, and a grid over all beams of two antennas."""

import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.numerics.least_norm import least_power_bound
from tests.designs.multiuser.draws import draw, power


def sinr(h, w, groups, noise=1.0):
    gains = np.abs(h @ w) ** 2
    wanted = gains[np.arange(len(h)), groups]
    return wanted / (gains.sum(axis=1) - wanted + noise)


def least_on_a_grid(h, targets, allowed):
    """Up to its phase and length, a beam of two antennas is a point on a sphere."""
    angle, phase = np.meshgrid(np.linspace(0, np.pi / 2, 400), np.linspace(0, 2 * np.pi, 800))
    beams = np.stack([np.cos(angle), np.sin(angle) * np.exp(1j * phase)]).reshape(2, -1)
    beams = beams * np.sqrt((targets[:, None] / np.abs(h @ beams) ** 2).max(axis=0))
    return power(beams, 0)[allowed(beams)].min()


def test_four_users_of_two_antennas():
    found = cpc.Multicast(draw(4, 2), sinr=1).solve()
    assert found.bound == pytest.approx(2.501411, abs=5e-7)
    assert found.status == "optimal"


def test_a_relaxation_that_is_not_tight_is_not_called_optimal():
    h = np.vstack([np.eye(2), np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(2)])
    verdict = cpc.Multicast(h, sinr=1).verify()
    assert verdict.optimum.objective == pytest.approx(3 + np.sqrt(3), rel=1e-6)
    assert verdict.optimum.bound == pytest.approx(2, rel=1e-6)
    assert (verdict.optimum.status, verdict.passed, verdict.proved) == ("feasible", True, False)


@pytest.mark.parametrize(
    "h",
    [draw(1, 3), draw(2, 2), draw(3, 2, 1), draw(3, 200), np.eye(2), np.eye(3), draw(3, 4).real],
    ids=["one", "two", "crowded", "large", "orthogonal", "three orthogonal", "real"],
)
def test_up_to_three_users_are_solved_exactly(h):
    """With orthogonal users a solver returns full rank, so the rank has to be reduced."""
    targets = np.array([2, 0.5, 30])[: len(h)]
    found = cpc.Multicast(1e-6 * h, sinr=targets, noise=1e-13).solve()
    assert found.status == "optimal"
    assert (sinr(h, found.precoder, 0, 0.1) >= targets * (1 - 1e-6)).all()
    if np.array_equal(h, np.eye(len(h))):
        assert found.objective == pytest.approx(0.1 * targets.sum(), rel=1e-6)


USERS, TARGETS, PROTECTED = draw(6, 2, 3), np.array([1, 2, 1, 0.5, 1, 3]), draw(1, 2, 9)
LIMITS = {
    "none": ([], lambda w: power(w, 0) > 0),
    "antenna": (cpc.PerAntennaPower([2, 99]), lambda w: np.abs(w[0]) ** 2 <= 2 + 1e-6),
    "group": (cpc.GroupPower([[1]], 2), lambda w: np.abs(w[1]) ** 2 <= 2 + 1e-6),
    "receiver": (
        cpc.InterferenceLimit(PROTECTED, 1),
        lambda w: power(PROTECTED @ w, 0) <= 1 + 1e-6,
    ),
    "floor": (cpc.MinReceivedPower(PROTECTED, 20), lambda w: power(PROTECTED @ w, 0) >= 20 - 1e-5),
}


@pytest.mark.parametrize("kind", LIMITS)
def test_no_beam_on_a_grid_is_better(kind):
    constraint, allowed = LIMITS[kind]
    problem = cpc.Multicast(1e-6 * USERS, sinr=TARGETS, noise=1e-12)
    found = problem.subject_to(constraint).solve()
    assert allowed(found.precoder).all()
    assert (sinr(USERS, found.precoder, 0) >= TARGETS * (1 - 1e-6)).all()
    assert found.bound <= found.objective <= least_on_a_grid(USERS, TARGETS, allowed)
    assert kind == "none" or not allowed(problem.closed_form().precoder).all()


@pytest.mark.parametrize(
    ("h", "relaxation"),
    [(draw(4, 2), 2.5014109), (np.diag([1e-6, 1e-5, 1]), 1.01e12 + 1), ([[1, 1j], [2, 2j]], 0.5)],
)
def test_the_bound_for_sizes_beyond_a_solver_is_just_below_the_relaxation(h, relaxation):
    assert 0.998 < least_power_bound(np.array(h)) / relaxation <= 1 + 1e-12


def test_groups_of_one_user_are_min_power():
    h, targets = draw(3, 3), [4, 1, 2]
    expected = cpc.MinPower(h, sinr=targets).closed_form()
    verdict = cpc.Multicast(h, sinr=targets, groups=[2, 0, 1]).verify()
    assert verdict.proved
    assert verdict.optimum.powers[[2, 0, 1]] == pytest.approx(expected.powers, rel=1e-3)
    for found in (verdict.candidate, verdict.optimum):
        assert found.objective == pytest.approx(expected.objective, rel=1e-6)
        assert found.prices["sinr"] == pytest.approx(expected.prices["sinr"], rel=1e-2)


def test_two_groups_in_a_batch_and_in_a_file(tmp_path):
    h, groups = np.stack([draw(4, 4, seed) for seed in (0, 1)]), [0, 1, 1, 0]
    found = cpc.Multicast(h[:, None], sinr=[[1], [5]], groups=groups).closed_form()
    for index, target in enumerate((1, 5)):
        assert sinr(h[index], found.precoder[index], groups).min() == pytest.approx(target)
    found.save(tmp_path / "groups.mat")
    again = cpc.load_solution(tmp_path / "groups.mat")
    assert again.problem.evaluate(again).metrics["sinr"] == pytest.approx(found.metrics["sinr"])


def test_the_plot_shows_each_users_sinr():
    found = cpc.Multicast(USERS, sinr=TARGETS).closed_form()
    shown = found.plot().axes[0].lines[0].get_ydata()
    assert shown == pytest.approx(10 * np.log10(sinr(USERS, found.precoder, 0)))


def test_falsify_finds_that_a_matched_filter_serves_only_one_user():
    def matched(problem):
        h = problem.channel[0]
        return h[:1].conj().T / np.sqrt(
            sinr(h[:1], h[:1].conj().T, 0, problem.noise) / problem.sinr
        )

    problem = cpc.Multicast(draw(1, 2), sinr=1)
    assert problem.verify(matched).proved
    assert problem.falsify(matched, trials=10, rng=0).counterexample.channel.shape[-2] == 2


def test_groups_that_cannot_be_told_apart_are_proved_infeasible():
    problem = cpc.Multicast([[1, 1j], [2, 2j], [0, 1]], sinr=1.5, groups=[0, 1, 1])
    with pytest.raises(cpc.InfeasibleError, match="at any power"):
        problem.solve()
    with pytest.raises(cpc.InfeasibleError, match="at any power"):
        cpc.Multicast(draw(4, 2), sinr=3, groups=[0, 0, 1, 1]).solve()
    with pytest.raises(cpc.SolverError, match=r"Use solve\(\)"):
        problem.closed_form()
    with pytest.raises(cpc.InfeasibleError, match="user 2 under AntennasOff"):
        problem.subject_to(cpc.AntennasOff([1])).solve()


@pytest.mark.parametrize(
    ("groups", "message"),
    [([0, 1], "3 users"), ([1, 1, 2], "Group 0 has no user"), ([0, 0.5, 1], "groups")],
)
def test_bad_groups(groups, message):
    with pytest.raises(cpc.InputError, match=message):
        cpc.Multicast(draw(3, 2), sinr=1, groups=groups)
