"""One tiny limit must not shrink a whole variable, and a shrunken one must not spoil a bound."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.solving.calls import minimise
from cvxprecode.solving.solver import Settings

ROW = np.array([[1, 0.5j, -0.5]])


class Fit(cpc.Problem):
    channel: cpc.FlatChannel

    def _objective(self, precoder):
        return np.linalg.norm(self.channel[0] @ precoder - 1) ** 2

    def _model(self):
        f = cp.Variable((3, 1), complex=True)
        return cpc.Formulation(cp.Minimize(cp.sum_squares(self.channel[0] @ f - 1)), precoder=f)


@pytest.mark.parametrize(
    "limits",
    [
        [cpc.PerAntennaPower([1e-26, 0.04, 0.04])],
        [cpc.PerAntennaPower(0.04), lambda v: cp.abs(v.precoder[0, 0]) <= 1e-13],
    ],
)
def test_the_other_antennas_of_an_own_design_are_still_used(limits):
    # The null allows the two others in phase at the receiver, with an amplitude of 0.2 each.
    found = Fit(ROW).subject_to(cpc.InterferenceLimit([2, 1j, 1], 0), *limits).solve()
    assert (found.status, found.objective) == ("optimal", pytest.approx(0.8**2))


def test_a_faint_slope_along_a_long_interval_is_not_taken_for_rounding():
    # At x = (5e17, 5e17) the cost is 1/4.
    x = cp.Variable(2)
    rules = [x[0] == x[1], cp.norm(1e-18 * x) <= 0.5**0.5]
    problem = cp.Problem(cp.Minimize(cp.square(1e-18 * x[0] - 1)), rules)
    assert minimise(problem, Settings()).bound <= 0.25
