import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def model(floors, budget):
    """The cvxpy problem, and its variable."""
    p = cp.Variable(len(floors))
    objective = cp.Maximize(cp.sum(cp.log(1 + p / floors)) / np.log(2))
    constraints = [cp.sum(p) <= budget, p >= 0]
    return cp.Problem(objective, constraints), p


def lagrangian(p, lam, nu, floors, budget):
    """One number. p, nu and floors are arrays."""
    return np.sum(np.log2(1 + p / floors)) + lam * (budget - p.sum()) + nu @ p


def best_powers(lam, floors):
    """The powers that meet stationarity and complementary slackness, for this λ."""
    # A user who is on has ν = 0. If that would need a negative power, then p = 0 and ν > 0.
    return np.maximum(1 / (lam * np.log(2)) - floors, 0)


def dual_function(lam, floors, budget):
    """One number, g(λ)."""
    return lagrangian(best_powers(lam, floors), lam, np.zeros(len(floors)), floors, budget)


def water_filling(floors, budget):
    """The optimal powers."""

    def powers(level):
        return np.maximum(level - floors, 0)

    return powers(brentq(lambda level: powers(level).sum() - budget, 0, floors.max() + 2 * budget))


def capped_water_filling(floors, caps, budget):
    """The optimal powers."""
    if caps.sum() <= budget:  # The budget is slack, so λ = 0 and the level is infinite.
        return caps

    # A user at its cap may have a marginal rate above λ: the difference is the cap's multiplier.
    def powers(level):
        return np.clip(level - floors, 0, caps)

    return powers(brentq(lambda level: powers(level).sum() - budget, 0, np.max(floors + caps)))
