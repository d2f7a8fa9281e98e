import cvxpy as cp
import numpy as np


def relaxation(H):
    """The cvxpy problem, and its variable. H has a row for each user."""
    X = cp.Variable((H.shape[1], H.shape[1]), hermitian=True)
    objective = cp.Minimize(cp.real(cp.trace(X)))
    constraints = [X >> 0] + [cp.real(h @ X @ h.conj()) >= 1 for h in H]
    return cp.Problem(objective, constraints), X


def feasible_beam(H, direction):
    """The shortest positive multiple of direction that meets all constraints."""
    return direction / np.abs(H @ direction).min()


def best_beam():
    """The optimal w for the six users."""
    # Some |r_i| is at least 1/√3, so the weakest gain is at most (1 - 1/√3) / 2 = 1 / (3 + √3).
    theta, phi = np.arccos(1 / np.sqrt(3)), np.pi / 4
    unit = np.array([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)])
    return np.sqrt(3 + np.sqrt(3)) * unit


def receivers_and_weights(H, W):
    """The arrays u and m."""
    wanted, total = np.diag(H @ W), np.sum(np.abs(H @ W) ** 2, axis=1) + 1
    u = wanted.conj() / total
    m = 1 / (1 - np.abs(wanted) ** 2 / total)
    return u, m


def precoder_step(H, u, m, budget):
    """The cvxpy problem, and its variable."""
    W = cp.Variable(H.T.shape, complex=True)
    wanted = np.eye(len(H))
    errors = [cp.sum_squares(u[k] * (h @ W) - wanted[k]) + abs(u[k]) ** 2 for k, h in enumerate(H)]
    return cp.Problem(cp.Minimize(m @ cp.hstack(errors)), [cp.sum_squares(W) <= budget]), W
