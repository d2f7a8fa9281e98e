import numpy as np


def answer(c, pseudo):
    """N_r, from the covariance and the pseudo-covariance."""
    # With n = a + jb, C + P = 2 E[n aᵀ] and C - P = -2j E[n bᵀ].
    plus, minus = c + pseudo, c - pseudo
    return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]) / 2
