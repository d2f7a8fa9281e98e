import numpy as np
from scipy.optimize import brentq


def answer(problem):
    gamma, pulse = matrices(problem)

    def mismatch(mu):
        f = ridge(problem, mu).ravel()
        return mu * np.linalg.norm(f) - problem.radius * np.linalg.norm(gamma @ f - pulse)

    # Both sides vanish at μ = 0, so the bracket starts just above it.
    return ridge(problem, brentq(mismatch, 1e-3, 1e6))
