import numpy as np
from scipy.optimize import brentq


def answer(ridge, rho, budget):
    """The precoder, (tx, rx)."""

    def excess(multiplier):
        return np.linalg.norm(ridge(rho + multiplier)) ** 2 - budget

    # Either the limit is slack and λ = 0, or λ makes it hold with equality. Unlike a volume
    # control, λ takes most from the weak modes, where power buys least.
    return ridge(rho + (0 if excess(0) <= 0 else brentq(excess, 0, 1e6)))
