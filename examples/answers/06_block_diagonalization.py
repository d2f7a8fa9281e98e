import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def model(A, H_others, gain):
    """The cvxpy problem, and its variable."""
    P = cp.Variable(A.T.shape, complex=True)
    objective = cp.Minimize(cp.sum_squares(A @ P - gain * np.eye(len(A))))
    constraints = [H_others @ P == 0, cp.norm(P, "fro") <= 1]
    return cp.Problem(objective, constraints), P


def lagrangian(X, mu, C, gain):
    """One number."""
    miss = C @ X - gain * np.eye(len(C))
    return np.linalg.norm(miss) ** 2 + mu * (np.linalg.norm(X) ** 2 - 1)


def power_used(mu, sigma, gain):
    """The power of the stationary X. sigma holds the singular values of C."""
    return np.sum((gain * sigma / (sigma**2 + mu)) ** 2)


def equaliser(C, gain):
    """The optimal X, shaped like the transpose of C."""
    sigma = np.linalg.svd(C, compute_uv=False)

    def excess(mu):
        return power_used(mu, sigma, gain) - 1

    mu = 0 if excess(0) <= 0 else brentq(excess, 0, 1e6)
    # CᴴC is singular, so use the equal form that inverts the smaller matrix.
    return gain * C.conj().T @ np.linalg.inv(C @ C.conj().T + mu * np.eye(len(C)))


def time_reversal_precoder(V, T):
    """The optimal P, shaped like T."""
    # L = 2 - 2 Re tr(TᴴVX) + μ(‖X‖² - 1) has the gradient μX - VᴴT.
    X = V.conj().T @ T
    return V @ X / np.linalg.norm(X)


def joint_shares(sigma):
    """The optimal shares x."""
    # Stationarity gives x = 1 / (σ sqrt(λ)). Every symbol must arrive, so weak modes get most.
    return (1 / sigma) / np.sum(1 / sigma)
