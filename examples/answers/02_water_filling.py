import numpy as np
from scipy.optimize import brentq


def answer(problem):
    # A user at its cap may have a marginal rate above λ: the difference is the cap's price.
    def powers(level):
        return np.clip(level - problem.noise, 0, caps)

    highest = np.max(problem.noise + caps)
    return powers(brentq(lambda level: powers(level).sum() - problem.power, 0, highest))
