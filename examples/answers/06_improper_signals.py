import numpy as np


def answer(problem):
    # With n = a + jb, C + P = 2 E[n aᵀ] and C - P = -2j E[n bᵀ].
    plus, minus = problem.noise + problem.noise_pseudo, problem.noise - problem.noise_pseudo
    return best_beam(problem, np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]) / 2)
