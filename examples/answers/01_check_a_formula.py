import numpy as np
from scipy.optimize import brentq


def answer(gamma, pulse, radius):
    """The weight μ."""

    def mismatch(mu):
        # Γ is wide, so solve the smaller system: f = Γᴴy, and then e - Γf = μy.
        y = np.linalg.solve(gamma @ gamma.conj().T + mu * np.eye(len(gamma)), pulse)
        # Both sides of the equation have the factor μ. Dividing by it removes the false root 0.
        return np.linalg.norm(gamma.conj().T @ y) - radius * np.linalg.norm(y)

    return brentq(mismatch, 0, 1e6)
