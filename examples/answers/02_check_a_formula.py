import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def model(a, b, n, budget):
    """The cvxpy problem, and its variable."""
    p = cp.Variable(len(a), nonneg=True)
    # A constant minus a convex function is concave, and so is its logarithm.
    sinr = a / b - cp.multiply(a * n / b, cp.inv_pos(cp.multiply(b, p) + n))
    objective = cp.Maximize(cp.sum(cp.log(1 + sinr)) / np.log(2))
    return cp.Problem(objective, [cp.sum(p) <= budget]), p


def lagrangian_slope(p, lam, a, b, n):
    """The derivative of L by each user's power."""
    return ((a + b) / ((a + b) * p + n) - b / (b * p + n)) / np.log(2) - lam


def stationary_powers(lam, a, b, n):
    """The larger root for each user."""
    A, B, C = b * (a + b), n * (a + 2 * b), n**2 - a * n / (lam * np.log(2))
    # The usual (-B + sqrt(B² - 4AC)) / 2A is 0/0 without ISI. This is the same root.
    return -2 * C / (B + np.sqrt(B**2 - 4 * A * C))


def allocation(a, b, n, budget):
    """The optimal powers."""
    if not a.any():  # No user can be reached.
        return np.zeros(len(a))

    def powers(log_lam):
        return np.maximum(stationary_powers(np.exp(log_lam), a, b, n), 0)

    # Above the largest slope at zero power, every user is off. Below the largest slope at the
    # whole budget, one user takes more than all of it.
    high = np.log(np.max(a / n) / np.log(2))
    low = np.log(np.max(a * n / ((a + b) * budget + n) / (b * budget + n)) / np.log(2))
    return powers(brentq(lambda x: powers(x).sum() - budget, low - 1, high + 1, xtol=1e-14))
