import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=5, rng=0)
SRA = cpc.SRA(H, error_std=0.1)


@pytest.mark.parametrize("route", ["auto", "closed_form", "model"])
@pytest.mark.parametrize(
    "problem", [SRA, cpc.PartialResponse(H, noise=0.1, order=2, target="identity")]
)
def test_a_sweep_equals_fresh_solves(problem, route):
    limits = [0.01, 0.02, 1e-7, 0, 0.04]
    swept = problem.subject_to(cpc.PerAntennaPower(1)).sweep("PerAntennaPower", limits, route=route)
    fresh = [problem.subject_to(cpc.PerAntennaPower(limit)).solve() for limit in limits]
    assert swept.objective == pytest.approx([one.objective for one in fresh], rel=1e-6)
    prices = [one.prices["PerAntennaPower"] for one in fresh]
    assert swept.prices["PerAntennaPower"] == pytest.approx(prices, rel=5e-3)
    assert set(swept.status) == {"optimal"}


def test_the_model_is_built_once(monkeypatch):
    built, build = [], cpc.SRA._model
    monkeypatch.setattr(cpc.SRA, "_model", lambda self: built.append(self) or build(self))
    limits = np.linspace(0.05, 0.1, 8)
    SRA.subject_to(cpc.PeakAmplitude(1)).sweep("PeakAmplitude", limits)
    assert len(built) == 1


@pytest.mark.parametrize("route", ["closed_form", "model"])
def test_infeasible_points_are_marked_and_the_rest_kept(route):
    least = cpc.Bezout(H).closed_form().objective
    problem = cpc.Bezout(H).subject_to(cpc.TotalPower(1, name="budget $x"))
    swept = problem.sweep("budget $x", least * np.array([2, 0.99, 1.01, 0.5]), route=route)
    assert swept.status.tolist() == ["optimal", "infeasible", "optimal", "infeasible"]
    assert swept.objective == pytest.approx([least, np.nan, least, np.nan], nan_ok=True)
    figure = swept.plot()
    figure.canvas.draw()
    assert figure.axes[0].lines[1].get_xdata() == pytest.approx(least * np.array([0.99, 0.5]))
    assert str(swept).count("infeasible") == 2


def test_an_argument_or_a_function_can_vary():
    by_order = SRA.sweep("order", [1, 2, 3])
    fresh = [cpc.SRA(H, error_std=0.1, order=n).closed_form().objective for n in (1, 2, 3)]
    assert by_order.objective == pytest.approx(fresh)
    own = SRA.sweep(lambda limit: lambda v: v.total_power <= limit, [0.01, 0.1])
    assert own.objective == pytest.approx(SRA.sweep(cpc.TotalPower, [0.01, 0.1]).objective)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(cpc.InputError, match="Did you mean 'error_std'"):
        SRA.sweep("errorstd", [1])
