"""The short cuts in compiling give what cvxpy gives without them."""

import cvxpy as cp
import numpy as np
import pytest

from cvxprecode.solving.calls import minimise
from cvxprecode.solving.compilation import compile_problem
from cvxprecode.solving.solver import Settings

M = np.random.default_rng(0).normal(size=(4, 3))


def every_cone():
    x, y = cp.Variable((3, 2)), cp.Variable((2, 2), symmetric=True)
    return x, [
        cp.norm(M @ x - 1, axis=0) <= [3, 4],
        cp.norm(x, axis=1) <= 2,
        cp.exp(x) <= 5,
        cp.PowCone3D(x[0] + 3, x[1] + 3, x[2], [0.3, 0.6]),
        y + x[:2] + x[:2].T >> 0,
        cp.trace(y) == 1,
    ]


@pytest.mark.parametrize("square", [False, True])
def test_the_arrays_are_cvxpys(square):
    x, rules = every_cone()
    cost = cp.sum(M @ x) + 3 + (cp.sum(cp.square(x)) if square else 0)
    theirs = cp.Problem(cp.Minimize(cost), rules).get_problem_data("CLARABEL")[0]
    ours = compile_problem(cp.Problem(cp.Minimize(cost), rules), "CLARABEL", {})[1]
    for key in "AP" if square else "A":
        assert np.array_equal(ours[key].toarray(), theirs[key].toarray())
    for key in "bc":
        assert np.array_equal(ours[key], theirs[key])


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: cp.sum_squares(M @ x - 1) + 0.3 * cp.sum_squares(x) + cp.sum(x) - 2,
        lambda x: cp.quad_over_lin(x[0] - 4, 3) + cp.sum(cp.square(x)) + cp.sum_squares(x),
        lambda x: cp.sum_squares(x - 1) + cp.sum_squares(cp.Variable(2)),
        lambda x: cp.sum_squares(x - 1) + cp.quad_form(x[:, 0], M.T @ M),
    ],
    ids=["weights", "mixed", "a variable nowhere else", "cross terms"],
)
def test_sums_of_squares_keep_their_optimum(cost, solver):
    x, rules = every_cone()
    problem = cp.Problem(cp.Minimize(cost(x)), rules)
    result = minimise(problem, Settings(solver))
    right = problem.solve("CLARABEL")
    assert (result.value, result.bound) == pytest.approx((right, right), rel=1e-6)
