import numpy as np
from scipy.optimize import brentq


def answer(floors, caps, budget):
    """Each user's power."""
    if caps.sum() <= budget:  # The budget is slack, so λ = 0 and the level is infinite.
        return caps

    # A user at its cap may have a marginal rate above λ: the difference is the cap's price.
    def powers(level):
        return np.clip(level - floors, 0, caps)

    return powers(brentq(lambda level: powers(level).sum() - budget, 0, np.max(floors + caps)))
