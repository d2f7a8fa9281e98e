"""The faults that hand-written cvxpy models run into, each with the right value."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

import cvxprecode as cpc

H = cpc.kronecker_channel(taps=3, rx=2, tx=4, rng=0)
FLAT = cpc.kronecker_channel(rx=4, tx=4, rng=1)[0]
SRA = cpc.SRA(H, error_std=0.1, delays=2)


def test_physical_units_in_water_filling():
    solution = cpc.SumRate(1e-12 / np.array([1, 4, 6, 3]), noise=1e-13, power=1).solve()
    assert solution.powers == pytest.approx([0.5, 0.2, 0, 0.3], abs=1e-4)
    assert solution.objective == pytest.approx(np.log2(6 * 1.5 * 2), rel=1e-7)


def test_physical_units_in_sinr_targets():
    channel = 1e-6 * FLAT[:3]
    gains = np.abs(channel @ cpc.MinPower(channel, sinr=10, noise=1e-13).solve().precoder) ** 2
    wanted = np.diag(gains)
    assert wanted / (gains.sum(axis=1) - wanted + 1e-13) == pytest.approx(10, rel=1e-6)


def test_physical_units_in_a_users_own_limit():
    strong = cpc.SRA(1e4 * H, error_std=1e3, delays=2).subject_to(lambda v: v.total_power <= 1e-10)
    same = SRA.subject_to(cpc.TotalPower(1e-2)).closed_form()
    solution = strong.solve()
    assert solution.objective == pytest.approx(same.objective, rel=1e-6)
    assert solution.antenna_power.sum() == pytest.approx(1e-10, rel=1e-6)


def test_small_complex_constants_keep_their_real_part():
    weak = np.array([9e-6 + 2e-5j, -9e-6, 8e-6j, 9e-6 - 5e-6j])
    flat = cpc.SRA(H[0], error_std=0.1)
    solution = flat.subject_to(lambda v: cp.sum_squares(weak @ v.precoder[0]) <= 1e-12).solve()
    same = flat.subject_to(cpc.InterferenceLimit(1e5 * weak, 1e-2)).closed_form()
    assert solution.objective == pytest.approx(same.objective, rel=1e-6)
    assert np.sum(np.abs(weak @ solution.precoder[0]) ** 2) == pytest.approx(1e-12, rel=1e-6)


def test_zero_forcing_at_a_small_scale_is_feasible():
    precoder = cpc.Bezout(1e-6 * FLAT).solve().precoder[0]
    assert np.allclose(precoder, 1e6 * np.linalg.inv(FLAT), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_complex_semidefinite_variables_lose_no_capacity(seed):
    channel = cpc.kronecker_channel(rx=3, tx=3, rng=seed)[0]
    gains = np.linalg.svd(channel, compute_uv=False) ** 2
    level = (1000 + np.sum(1 / gains)) / 3
    assert level > 1 / gains.min()
    solution = cpc.Capacity(channel, power=1000).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(np.log2(level * gains).sum(), rel=1e-6)
    assert solution.prices["power"] == pytest.approx(1 / level / np.log(2), rel=5e-3)


def test_a_complex_cone_has_a_price_and_a_complex_conflict_a_name():
    def cone(v):
        return cp.SOC(cp.Constant(0.1), cp.vec(v.precoder, order="C"))

    per_power = SRA.subject_to(cpc.TotalPower(0.01)).closed_form().prices["TotalPower"]
    assert SRA.subject_to(cone).solve().prices["cone"] == pytest.approx(0.2 * per_power, rel=5e-3)
    with pytest.raises(cpc.InfeasibleError) as caught:
        cpc.Bezout(H).subject_to(cone).solve()
    least = np.sqrt(cpc.Bezout(H).closed_form().objective)
    assert caught.value.moves == pytest.approx({"cone": least - 0.1}, rel=1e-5)


def test_a_quadratic_form_of_a_singular_complex_matrix():
    row, flat = FLAT[:1], cpc.SRA(H[0, :1], error_std=0.1)
    own = flat.subject_to(lambda v: cp.quad_form(v.precoder[0, :, 0], row.conj().T @ row) <= 1e-3)
    same = flat.subject_to(cpc.InterferenceLimit(row, 1e-3)).closed_form()
    assert own.solve().objective == pytest.approx(same.objective, rel=1e-6)


def test_a_complex_sum_of_squares_along_an_axis():
    flat = cpc.SRA(H[0], error_std=0.1)
    own = flat.subject_to(lambda v: cp.sum_squares(v.precoder[0], axis=1) <= 0.01)
    same = flat.subject_to(cpc.PerAntennaPower(0.01)).closed_form()
    assert own.solve().objective == pytest.approx(same.objective, rel=1e-6)


def test_a_rate_that_is_concave_but_not_dcp():
    solution = cpc.SumRate([1, 1], isi=1e-8, power=2e6).solve()
    assert solution.objective == pytest.approx(2 * np.log2(1 + 1e6 / 1.01), rel=1e-7)


def test_three_axis_expressions_index_like_numpy_and_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        solution = SRA.subject_to(lambda v: v.precoder[1, 2, 0] == 0.3j).solve()
    assert solution.precoder[1, 2, 0] == pytest.approx(0.3j)


def test_the_model_does_not_grow_a_node_per_antenna_or_tap():
    def nodes(tx, taps):
        problem = cpc.SRA(cpc.kronecker_channel(taps=taps, rx=2, tx=tx, rng=0), error_std=1)
        model = problem.subject_to(cpc.PerAntennaPower(1)).model().problem

        def count(node):
            return 1 + sum(map(count, node.args))

        return count(model.objective) + sum(map(count, model.constraints))

    assert nodes(32, 9) == nodes(4, 2)


def test_a_verdict_compares_objectives_not_variables():
    problem = cpc.SRA(H[:, :1], error_std=0, delays=2)
    best = problem.closed_form().precoder
    other = cpc.Bezout(H[:, :1], delays=2).subject_to(cpc.AntennasOff([0])).closed_form().precoder
    assert not np.allclose(best, other, atol=1e-3)
    assert problem.verify(other)


def test_options_do_not_stick():
    problem = cpc.WCRA(H, radius=2)
    assert problem.solve(tol_gap_abs=0.1, tol_gap_rel=0.1, tol_feas=0.1).status == "feasible"
    assert problem.solve().objective == pytest.approx(problem.closed_form().objective, rel=1e-7)


def test_solved_problems_pickle_with_their_lambdas():
    limit = 0.1
    problem = SRA.subject_to(lambda v: cp.abs(v.precoder) <= limit, cpc.TotalPower(0.1))
    solution = problem.solve()
    again = pickle.loads(pickle.dumps(solution))
    assert again.problem.solve().objective == pytest.approx(solution.objective, rel=1e-9)
    assert again.prices == solution.prices


def test_four_threads_share_one_problem():
    bound = cp.Variable()
    shared = SRA.subject_to(lambda v: v.antenna_power <= bound).with_penalty(lambda v: bound)

    def job(index):
        if index % 2:
            return shared.solve().objective
        return SRA.subject_to(cpc.TotalPower(0.001 * (index + 1))).verify().optimum.objective

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(32))) == pytest.approx(list(map(job, range(32))), rel=1e-9)


def test_a_loose_relaxation_gives_a_feasible_point_and_its_bound():
    limits = [0.1, 0.1, 0.1, 0.1]
    problem = cpc.LinearMMSE(FLAT, streams=1, noise=0.1).subject_to(
        cpc.PerAntennaPower(limits),
        *(cpc.InterferenceLimit(row, 0.02) for row in FLAT),
    )
    solution = problem.solve()
    assert (np.abs(FLAT @ solution.precoder) ** 2).max() <= 0.02 * (1 + 1e-6)
    assert 0 < solution.bound <= solution.objective
    assert (solution.status == "optimal") == (solution.objective <= solution.bound * (1 + 1e-6))


def test_an_axis_is_never_guessed(tmp_path):
    np.save(tmp_path / "h.npy", H)
    with pytest.raises(cpc.InputError, match="axes"):
        cpc.load_channel(tmp_path / "h.npy")
    with pytest.raises(cpc.InputError, match="another order"):
        SRA.evaluate(SRA.closed_form().precoder.swapaxes(1, 2))
