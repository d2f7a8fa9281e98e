import itertools

import numpy as np
import pytest

import cvxprecode as cpc
from cvxprecode.channels.fading import complex_normal, correlation_matrix
from cvxprecode.numerics import lattice
from cvxprecode.numerics.convolution import convolution_matrix
from cvxprecode.numerics.equalizer import equalize
from cvxprecode.numerics.linalg import energy


def brute_force(basis, offset, cost):
    """The least cost in a box that provably holds every point cheaper than ``cost``."""
    inverse = np.linalg.pinv(basis)
    centre = -inverse @ offset
    reach = np.sqrt((cost - energy(basis @ centre + offset)) * energy(inverse, 1)) + 1e-6
    axes = []
    for middle, half in zip(centre, reach, strict=True):
        real, imag = (
            np.arange(np.ceil(part - half), np.floor(part + half) + 1)
            for part in (middle.real, middle.imag)
        )
        axes.append((real[:, None] + 1j * imag).ravel())
    points = np.stack(np.meshgrid(*axes)).reshape(len(axes), -1)
    return energy(basis @ points + offset[:, None], 0).min()


def distance(basis, offset, coefficients):
    return energy((basis @ coefficients[..., None])[..., 0] + offset, -1)


def skew(rng, count, size):
    """Unimodular matrices that make a basis long and nearly dependent."""
    lower, upper = np.rint(2 * complex_normal(rng, (2, count, size, size)))
    return (np.tril(lower, -1) + np.eye(size)) @ (np.triu(upper, 1) + np.eye(size))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_closest_point_equals_brute_force(size):
    rng = np.random.default_rng(size)
    basis, offset = (
        complex_normal(rng, (60, size + 3, size)),
        5 * complex_normal(rng, (60, size + 3)),
    )
    # The same lattice in a bad basis, which only the search has to cope with.
    skewed = basis @ skew(rng, 60, size)
    found = lattice.closest_point(skewed, offset)
    assert found.exact.all()
    np.testing.assert_array_equal(found.coefficients, np.rint(found.coefficients))
    cost = distance(skewed, offset, found.coefficients)
    expected = [brute_force(*case) for case in zip(basis, offset, cost, strict=True)]
    np.testing.assert_allclose(cost, expected, rtol=1e-8)


def test_scales_far_apart_need_little_work():
    rng = np.random.default_rng(0)
    large, offset = complex_normal(rng, (200, 3, 3)), complex_normal(rng, (200, 6))
    basis = np.zeros((200, 6, 6), complex)
    basis[:, :3, :3], basis[:, 3:, 3:] = large, 1e-4 * np.eye(3)
    found = lattice.closest_point(basis, offset)
    assert found.exact.all()
    alone = lattice.closest_point(large, offset[:, :3]).coefficients
    np.testing.assert_array_equal(found.coefficients[:, :3], alone)


def test_the_work_limit_is_reported_whenever_it_costs_anything():
    rng = np.random.default_rng(1)
    basis, offset = complex_normal(rng, (100, 8, 8)), 9 * complex_normal(rng, (100, 8))
    full, cut = lattice.closest_point(basis, offset), lattice.closest_point(basis, offset, 1)
    loss = distance(basis, offset, cut.coefficients) - distance(basis, offset, full.coefficients)
    assert full.exact.all()
    assert loss.min() > -1e-9
    assert loss.max() > 0.01
    assert not cut.exact[loss > 1e-9].any()


def test_reduction_is_unimodular_and_meets_the_lll_conditions():
    rng = np.random.default_rng(2)
    basis = complex_normal(rng, (30, 7, 6)) @ skew(rng, 30, 6)
    change = lattice.reduce_basis(basis)
    assert lattice.integer_inverse(change) is not None
    triangle = np.linalg.qr(basis @ change, mode="r")
    pivots = triangle.diagonal(0, 1, 2)
    assert abs(np.triu(triangle / pivots[..., None], 1).view(float)).max() <= 0.5 + 1e-6
    swapped = abs(pivots[:, 1:]) ** 2 + abs(triangle.diagonal(1, 1, 2)) ** 2
    assert (swapped >= 0.75 * abs(pivots[:, :-1]) ** 2).all()


def paper_search(root, streams):
    """(22) to (26) as the paper states them, one column at a time."""
    size = len(root)
    target = np.eye(size, streams, dtype=complex)
    while True:
        for column in np.argsort(-energy(root @ target, 0)):
            moves = np.eye(size, dtype=complex)[:, 1:]
            moves[:, : streams - 1] = 0
            moves[:streams, : streams - 1] = np.delete(target[:streams], column, axis=1)
            old = root @ target[:, column]
            step = moves @ lattice.closest_point((root @ moves)[None], old[None]).coefficients[0]
            if energy(old + root @ step) < energy(old) * (1 - 1e-9):
                target[:, column] += step
                break
        else:
            return target


@pytest.mark.parametrize(("streams", "span"), [(1, 3), (2, 1), (2, 2), (3, 3)])
def test_the_batched_search_takes_the_steps_of_the_paper(streams, span):
    channel = cpc.kronecker_channel(taps=4, rx=streams, tx=streams, batch=12, rng=span)
    root = equalize(channel, 1e-3 * np.eye(5), 3, span)[1]
    found = lattice.search_target(root, streams)
    assert found.complete.all()
    np.testing.assert_array_equal(found.target, [paper_search(one, streams) for one in root])
    np.testing.assert_allclose(abs(np.linalg.det(found.target[:, :streams])), 1)
    assert (found.target != np.eye(span * streams, streams)).any()


def test_no_unimodular_target_is_below_the_bound():
    entries = [complex(*parts) for parts in itertools.product(range(-2, 3), repeat=2)]
    firsts = np.array(list(itertools.product(entries, repeat=4))).reshape(-1, 2, 2)
    firsts = firsts[np.isclose(abs(np.linalg.det(firsts)), 1)]
    root = complex_normal(np.random.default_rng(3), (10, 4, 4))
    for one, bound in zip(root, lattice.target_bound(root, 2), strict=True):
        z = one.conj().T @ one
        schur = z[:2, :2] - z[:2, 2:] @ np.linalg.solve(z[2:, 2:], z[2:, :2])
        assert bound == pytest.approx(np.linalg.det(schur).real ** 0.5)
        assert bound <= (firsts.conj() * (schur @ firsts)).real.sum(axis=(1, 2)).min() / 2


@pytest.mark.parametrize(("noise", "tx"), [(0.1, 2), (1e-4, 3), (1e-14, 4), (1e-14, 1)])
def test_the_equalizer_solves_its_least_squares_problem(noise, tx):
    channel = cpc.kronecker_channel(taps=3, rx=2, tx=tx, batch=3, rng=4)
    loading = noise * correlation_matrix(0.3 + 0.4j, "loading", 4)
    filters, root = equalize(channel, loading, 2, 2)
    penalty = np.kron(np.linalg.cholesky(loading).conj().T, np.eye(tx))
    for index in range(3):
        tall = np.vstack([convolution_matrix(channel[index], 4), penalty])
        wanted = np.eye(len(tall), 4, -4)
        best = np.linalg.lstsq(tall, wanted)[0]
        least = energy(tall @ best - wanted, 0)
        np.testing.assert_allclose(energy(tall @ filters[index] - wanted, 0), least, rtol=1e-6)
        np.testing.assert_allclose(energy(root[index], 0), least, rtol=1e-6)


def test_a_large_lattice_stays_within_its_work_limit(monkeypatch):
    tried, expand = [], lattice._points_in_squares

    def counted(centre, reach):
        parent, point = expand(centre, reach)
        tried.append(len(point))
        return parent, point

    monkeypatch.setattr(lattice, "_points_in_squares", counted)
    basis = np.diag(0.96 ** np.arange(48))[None] + 0j
    offset = basis @ complex_normal(np.random.default_rng(5), (48,))
    found = lattice.closest_point(basis, offset, 1000)
    assert not found.exact[0]
    assert max(tried) < 1500
    np.testing.assert_array_equal(found.coefficients[0], -np.rint(offset[0] / basis[0].diagonal()))
