import numpy as np


def answer(group, streams):
    """The precoder, (tx, streams)."""
    # Channels of opposite phase cancel in a mean, though each collects power. Their Gram
    # matrices add up, and the objective is linear in them.
    gram = (group.conj().mT @ group).mean(axis=0)
    return np.linalg.eigh(gram).eigenvectors[:, -streams:]
