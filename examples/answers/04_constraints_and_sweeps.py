import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def model(H, rho, limits):
    """The cvxpy problem, and its variable."""
    users, tx = H.shape
    F = cp.Variable((tx, users), complex=True)
    objective = cp.Minimize(cp.sum_squares(H @ F - np.eye(users)) + rho * cp.sum_squares(F))
    constraints = [cp.sum_squares(F[n]) <= limits[n] for n in range(tx)]
    return cp.Problem(objective, constraints), F


def lagrangian(F, lam, H, rho, limits):
    """One number. lam has a multiplier for each antenna."""
    cost = np.linalg.norm(H @ F - np.eye(len(H))) ** 2 + rho * np.linalg.norm(F) ** 2
    return cost + lam @ (np.linalg.norm(F, axis=1) ** 2 - limits)


def best_precoder(lam, H, rho):
    """The F that minimises the Lagrangian, (tx, users)."""
    # Each antenna is regularised by its own multiplier.
    return np.linalg.solve(H.conj().T @ H + np.diag(rho + lam), H.conj().T)


def within_budget(H, rho, budget):
    """The optimal precoder, (tx, users)."""

    def precoder(lam):
        return best_precoder(np.full(H.shape[1], lam), H, rho)

    def excess(lam):
        return np.linalg.norm(precoder(lam)) ** 2 - budget

    # Either the limit is slack and λ = 0, or λ makes it hold with equality. Unlike a plain
    # factor, λ takes most from the weak directions, where power buys least.
    return precoder(0 if excess(0) <= 0 else brentq(excess, 0, 1e6))


def shared_supplies(v):
    """A list of cvxpy constraints."""
    return [cp.sum(v.antenna_power[:2]) <= 0.1, cp.sum(v.antenna_power[2:]) <= 0.2]
