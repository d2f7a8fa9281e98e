import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def worst_error(Gamma, e, f, radius):
    """The matrix Δ, shaped like Gamma."""
    miss = Gamma @ f - e
    return radius * np.outer(miss / np.linalg.norm(miss), f.conj() / np.linalg.norm(f))


def model(Gamma, e, radius):
    """The cvxpy problem, and its variable."""
    f = cp.Variable(Gamma.shape[1], complex=True)
    return cp.Problem(cp.Minimize(cp.norm(Gamma @ f - e) + radius * cp.norm(f))), f


def lagrangian(f, r, nu, Gamma, e, radius):
    """One real number."""
    cost = np.linalg.norm(r) + radius * np.linalg.norm(f)
    return cost + np.vdot(nu, e - Gamma @ f - r).real


def dual_model(Gamma, e, radius):
    """The cvxpy problem, and its variable."""
    nu = cp.Variable(len(e), complex=True)
    objective = cp.Maximize(cp.real(e.conj() @ nu))
    constraints = [cp.norm(nu) <= 1, cp.norm(Gamma.conj().T @ nu) <= radius]
    return cp.Problem(objective, constraints), nu


def worst_case_filter(Gamma, e, radius):
    """The filter of least worst-case error."""
    if radius >= np.linalg.norm(Gamma.conj().T @ e):
        return np.zeros(Gamma.shape[1])

    def y(mu):  # The filter is Γᴴy, and the residual is μy.
        return np.linalg.solve(Gamma @ Gamma.conj().T + mu * np.eye(len(e)), e)

    def mismatch(mu):  # The equation for μ, divided by μ to remove the false root.
        return np.linalg.norm(Gamma.conj().T @ y(mu)) - radius * np.linalg.norm(y(mu))

    return Gamma.conj().T @ y(0 if mismatch(0) >= 0 else brentq(mismatch, 0, 1e9))
