"""What the tests of the designs for single-antenna users share."""

import numpy as np


def draw(users, tx, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.standard_normal((users, tx)) + 1j * rng.standard_normal((users, tx))) / np.sqrt(2)


def power(w, axis=None):
    return (np.abs(w) ** 2).sum(axis=axis)
