"""What a user is told about a model or a constraint of their own."""

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(rx=1, tx=3, rng=0)


class Beam(cpc.Problem):
    """The strongest signal from one beam of at most unit power, which is a vector."""

    channel: cpc.FlatChannel
    _sense = -1

    def _objective(self, precoder):
        return (self.channel[0, 0] @ precoder).real

    def _rules(self, beam):
        return [cp.sum_squares(beam) <= 1]

    def _model(self):
        beam = cp.Variable(3, complex=True)
        gain = cp.real(self.channel[0, 0] @ beam)
        return cpc.Formulation(cp.Maximize(gain), self._rules(beam), precoder=beam)


def test_a_precoder_may_be_a_vector():
    solution = Beam(H).subject_to(cpc.PerAntennaPower(0.01)).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(0.1 * np.abs(H).sum())
    assert solution.antenna_power == pytest.approx(np.full(3, 0.01), rel=1e-5)


def test_a_models_own_constraints_have_names_and_multipliers():
    class Named(Beam):
        def _rules(self, beam):
            return {"budget": cp.sum_squares(beam) <= 1}

    # The optimum is |h| times the root of the budget.
    slope = pytest.approx(np.linalg.norm(H) / 2, rel=1e-4)
    assert Named(H).solve().prices == {"budget": slope}
    assert Beam(H).solve().prices == {"its own constraints": slope}
    assert Named(H).evaluate(np.ones(3)).violations == {"budget": pytest.approx(2)}


def test_an_objective_that_disagrees_with_the_model_is_pointed_out():
    class Halved(Beam):
        def _objective(self, precoder):
            return super()._objective(precoder) / 2

    with pytest.warns(cpc.DesignWarning, match="missing square, factor or term"):
        assert Halved(H).solve().status == "feasible"


def test_the_advice_on_a_fixed_modulus_holds_for_arrays():
    with pytest.raises(cpc.NotConvexError, match="every entry reaches its limit"):
        Beam(H).subject_to(lambda v: cp.abs(v.precoder) == 0.1).solve()


def test_only_a_problem_without_an_optimum_is_called_unbounded():
    class Free(Beam):
        def _rules(self, beam):
            return []

    with pytest.raises(cpc.InputError, match="unbounded"):
        Free(H).solve()
