"""A design written outside the package, with no thought for units, gets everything."""

from typing import ClassVar

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(rx=2, tx=4, rng=0)


class Ridge(cpc.Problem):
    channel: cpc.FlatChannel
    weight: float

    def _objective(self, precoder):
        h = self.channel[0]
        miss = h @ precoder - np.eye(len(h))
        return np.sum(np.abs(miss) ** 2) + self.weight * np.sum(np.abs(precoder) ** 2)

    def _formula(self):
        h = self.channel[0]
        return h.conj().T @ np.linalg.inv(h @ h.conj().T + self.weight * np.eye(len(h)))

    def _model(self):
        h = self.channel[0]
        f = cp.Variable(h.T.shape, complex=True)
        cost = cp.sum_squares(h @ f - np.eye(len(h))) + self.weight * cp.sum_squares(f)
        return cpc.Formulation(cp.Minimize(cost), precoder=f)


def test_it_conforms():
    cpc.check_design(lambda a: Ridge(a * H, weight=0.1 * a**2))


def test_it_equals_the_built_in_design_under_constraints():
    limits = cpc.PerAntennaPower(5e12), cpc.InterferenceLimit(np.ones(4), 0)
    own = Ridge(1e-7 * H, weight=2e-16).subject_to(*limits).solve()
    same = cpc.SRA(1e-7 * H, error_std=1e-8).subject_to(*limits).closed_form()
    assert own.objective == pytest.approx(same.objective, rel=1e-6)
    assert own.prices == pytest.approx(same.prices, rel=5e-3)
    assert len(own.plot().axes) == 3


def test_its_formula_is_optimal_only_once_verified():
    problem = Ridge(H, weight=0.1)
    assert problem.closed_form().status == "feasible"
    assert problem.verify().proved


def test_its_arguments_are_checked():
    with pytest.raises(cpc.InputError, match="weight has a NaN"):
        Ridge(H, weight=np.nan)
    with pytest.raises(cpc.InputError, match="frequency_response"):
        Ridge(np.ones((2, 2, 4)), weight=1)


@pytest.mark.parametrize("factor", [1, 2], ids=["a variable", "an expression"])
def test_candidates_are_held_to_the_models_own_constraints(factor):
    class Matched(cpc.Problem):
        channel: cpc.FlatChannel
        _sense = -1

        def _objective(self, precoder):
            return np.trace(self.channel[0] @ precoder).real

        def _model(self):
            f = cp.Variable((4, 2), complex=True)
            f = f if factor == 1 else factor * f
            gain = cp.real(cp.trace(self.channel[0] @ f))
            return cpc.Formulation(cp.Maximize(gain), [cp.norm(f, "fro") <= 1], precoder=f)

    best = H[0].conj().T / np.linalg.norm(H)
    assert Matched(H).verify(best)
    report = Matched(H).verify(1.00005 * best)
    assert not report
    assert report.violation == pytest.approx(5e-5, rel=1e-3)


def test_a_base_class_without_arguments_leaves_the_first_one_positional():
    class Family(cpc.Problem):
        unit: ClassVar[str] = "W"

    class Member(Family):
        channel: cpc.FlatChannel
        weight: float

    assert Member(np.eye(2), weight=1).channel.shape == (1, 2, 2)
    assert Member.unit == "W"
