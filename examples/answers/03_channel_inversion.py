import cvxpy as cp
import numpy as np


def model(Gamma, e):
    """The cvxpy problem, and its variable."""
    f = cp.Variable(Gamma.shape[1], complex=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(f)), [Gamma @ f == e]), f


def lagrangian(f, nu, Gamma, e):
    """One real number."""
    return np.linalg.norm(f) ** 2 + np.vdot(nu, e - Gamma @ f).real


def best_filter(nu, Gamma):
    """The filter at which the Lagrangian's gradient is zero."""
    return Gamma.conj().T @ nu / 2  # The gradient is f - Γᴴν / 2.


def bezout(Gamma, e):
    """The inverse of least power."""
    nu = 2 * np.linalg.solve(Gamma @ Gamma.conj().T, e)
    return best_filter(nu, Gamma)  # This is the pseudo-inverse of Γ, times e.


def error_count(taps, rx, tx):
    """The number c."""
    # A column of Δ holds one antenna's errors: every tap, at every receiver. Two columns never
    # hold the same error in the same row, so the rest of the mean is zero.
    return taps * rx


def robust_filter(Gamma, e, rho):
    """The filter of least mean error."""
    # This equals Γᴴ(ΓΓᴴ + ρI)⁻¹e, which tends to the Bezout filter.
    gram = Gamma.conj().T @ Gamma + rho * np.eye(Gamma.shape[1])
    return np.linalg.solve(gram, Gamma.conj().T @ e)
