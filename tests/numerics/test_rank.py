"""Rank reduction and Gaussian rounding, against their definitions."""

import numpy as np
import pytest

from cvxprecode.numerics.rank import gaussian_rounding, low_rank_factor, reduce_rank


def draw(rng, shape, kind):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if kind is complex else 0)


def values(factors, forms):
    return sum(
        np.einsum("ar,mab,br->m", v.conj(), f, v) for v, f in zip(factors, forms, strict=True)
    )


@pytest.mark.parametrize("kind", [complex, float])
@pytest.mark.parametrize(("blocks", "count"), [(1, 1), (1, 3), (1, 9), (3, 5), (4, 4)])
def test_reduction_keeps_every_constraint_and_reaches_the_rank_of_the_theorem(kind, blocks, count):
    rng = np.random.default_rng(count)
    factors = [draw(rng, (6, 5), kind) for _ in range(blocks)]
    halves = [draw(rng, (count, 6, 6), kind) for _ in range(blocks)]
    units = 10.0 ** rng.integers(-12, 3, (count, 1, 1))
    forms = [units * (half + half.conj().swapaxes(1, 2)) for half in halves]
    reduced = reduce_rank(factors, forms)
    np.testing.assert_allclose(values(reduced, forms), values(factors, forms), rtol=1e-8)
    ranks = np.array([np.linalg.matrix_rank(v, tol=1e-6) for v in reduced])
    assert (ranks**2 if kind is complex else ranks * (ranks + 1) // 2).sum() <= count
    assert all(np.iscomplexobj(v) == (kind is complex) for v in reduced)


def test_six_users_who_fix_the_whole_matrix_leave_its_rank():
    rows = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]])
    forms = rows.conj()[:, :, None] * rows[:, None, :]
    (reduced,) = reduce_rank([np.eye(2, dtype=complex)], [forms])
    np.testing.assert_allclose(reduced @ reduced.conj().T, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("kind", [complex, float])
def test_rounded_vectors_have_the_covariance(kind):
    rng = np.random.default_rng(0)
    root = draw(rng, (3, 2), kind)
    factor = low_rank_factor(covariance := root @ root.conj().T)
    assert factor.shape == (3, 2)
    vectors = gaussian_rounding(factor, 40_000, rng)
    found = vectors.T @ vectors.conj() / len(vectors)
    assert np.abs(found - covariance).max() < 0.03 * np.abs(covariance).max()
