"""Scaling and the real form must not change what an expression means."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import cvxprecode as cpc
from cvxprecode.solving.scaling import Scaler

RNG = np.random.default_rng(0)


def normal(*shape):
    return RNG.standard_normal(shape) + 1j * RNG.standard_normal(shape)


A, B, C = normal(2, 3), normal(4, 2), normal(3, 4)
EXPRESSIONS = [
    lambda x, y: cp.sum_squares(A @ x @ B - 1j),
    lambda x, y: cp.sum_squares(x - C, axis=0),
    lambda x, y: cp.sum_squares(x.H, axis=1),
    lambda x, y: cp.sum_squares(x[0, 1]),
    lambda x, y: cp.sum_squares(cp.reshape(x, (3, 2, 2), order="C"), axis=(0, 2)),
    lambda x, y: cp.norm(scipy.sparse.csr_array(A) @ x, "fro"),
    lambda x, y: cp.norm(cp.multiply(C, x) / (2 - 1j), axis=1),
    lambda x, y: cp.norm1(x[0] + 1j * y[1]) + cp.norm_inf(x[1]) + cp.pnorm(x[2], 3),
    lambda x, y: cp.abs(cp.reshape(x, (3, 2, 2), order="C")[:, 1]),
    lambda x, y: cp.max(cp.square(cp.abs(A @ x + y[:2]))),
    lambda x, y: cp.imag(cp.trace(x @ C.T)) - cp.real(cp.sum(cp.conj(x) * 2j)),
    lambda x, y: cp.real(cp.hstack([x, y, C]) @ np.ones(12)),
    lambda x, y: cp.imag(cp.vstack([A @ y, -x]) + C[0]),
    lambda x, y: cp.real(cp.kron(A, x)),
    lambda x, y: cp.abs(cp.convolve(A[0], x[0])),
    lambda x, y: cp.abs(cp.diff(x, axis=1)) + cp.real(cp.cumsum(x, axis=1))[:, 1:],
    lambda x, y: cp.quad_form(x[:, 0], A.conj().T @ A),
    lambda x, y: cp.quad_over_lin(x, y[0, 0]),
    lambda x, y: cp.sigma_max(x) + cp.normNuc(x),
    lambda x, y: cp.sum(cp.log(3 * y + 1)) + cp.geo_mean(y[0]) + cp.min(cp.sqrt(y)),
    lambda x, y: cp.inv_pos(y) + cp.huber(y, 0.5) + cp.maximum(y, 0.7) + cp.exp(-y),
    lambda x, y: cp.sum_squares(0 * x + (3e-6 + 2e-5j)),
]


@pytest.mark.parametrize("make", EXPRESSIONS)
@pytest.mark.parametrize(("size", "unit"), [(1.0, 1.0), (1e-3, 1e5), (40.0, 1e-9)])
def test_value_and_curvature_are_kept(make, size, unit):
    x, y = cp.Variable((3, 4), complex=True), cp.Variable((3, 4), nonneg=True)
    rng = np.random.default_rng(1)
    x.value = size * (rng.standard_normal((3, 4)) + 1j * rng.standard_normal((3, 4)))
    y.value = size * rng.uniform(0.5, 2, (3, 4))
    expression, scaler = make(x, y), Scaler({x.id: size, y.id: size})
    rewritten = scaler.divide(expression, unit)
    for variable in rewritten.variables():
        value = {x.name(): np.vstack([x.value.real, x.value.imag]), y.name(): y.value}
        variable.value = value[variable.name()] / size
    assert np.allclose(unit * rewritten.value, expression.value, rtol=1e-10, atol=0)
    assert rewritten.is_dcp()
    assert all(variable.is_real() for variable in rewritten.variables())


@pytest.mark.parametrize("pick", [2, slice(1, 3), [3, 0], np.array([[0, 3], [2, 1]])], ids=str)
def test_some_antennas_powers_need_no_cones_for_the_others(pick):
    problem = cpc.SRA(cpc.kronecker_channel(taps=2, rx=2, tx=5, rng=0), error_std=0.1)
    limits = np.full(5, 1e3)
    limits[pick] = 0.005 * (1 + np.arange(5))[pick]
    own = problem.subject_to(lambda v: v.antenna_power[pick] <= limits[pick])
    named = problem.subject_to(cpc.PerAntennaPower(limits)).closed_form()
    solution = own.solve()
    assert solution.objective == pytest.approx(named.objective, rel=1e-6)
    assert solution.prices["<lambda>"] == pytest.approx(named.prices["PerAntennaPower"][pick], 5e-3)
    data = own.model().problem.get_problem_data(cp.CLARABEL, canon_backend="SCIPY")[0]
    assert len(data["dims"].soc) == np.size(limits[pick])
