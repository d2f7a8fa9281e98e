import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def real_covariance(C, pseudo):
    """N, a real matrix with twice as many rows as C."""
    # With n = a + jb, C + pseudo = 2 E[n aᵀ] and C - pseudo = -2j E[n bᵀ].
    plus, minus = C + pseudo, C - pseudo
    return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]) / 2


def wiener_receiver(A, N):
    """The best G, shaped like the transpose of A."""
    return A.T @ np.linalg.inv(A @ A.T + 2 * N)


def model(gains, budget):
    """The cvxpy problem, and its variable. gains holds the eigenvalues."""
    p = cp.Variable(len(gains))
    error = cp.sum(cp.inv_pos(1 + cp.multiply(gains, p))) / 2
    return cp.Problem(cp.Minimize(error), [cp.sum(p) <= budget, p >= 0]), p


def lagrangian(p, mu, nu, gains, budget):
    """One number."""
    return np.sum(0.5 / (1 + gains * p)) + mu * (p.sum() - budget) - nu @ p


def best_powers(mu, gains):
    """The powers that minimise the Lagrangian."""
    # At a large budget the first term dominates, and the weakest mode gets the most power.
    return np.maximum(1 / np.sqrt(2 * mu * gains) - 1 / gains, 0)


def precoder(H_r, N, streams, budget):
    """The real precoder F, with a column for each of the real streams."""
    values, vectors = np.linalg.eigh(H_r.T @ np.linalg.solve(N, H_r))
    gains, modes = values[-streams:], vectors[:, -streams:]
    log_mu = brentq(lambda x: best_powers(np.exp(x), gains).sum() - budget, -50, 50)
    return modes * np.sqrt(2 * best_powers(np.exp(log_mu), gains))  # A stream's variance is 1/2.
