import numpy as np

import cvxprecode as cpc


def answer(problem):
    group = cpc.frequency_response(problem.channel, problem.fft_size)[problem.subcarriers, 0]
    # Channels of opposite phase cancel in a mean, though each collects power. Their Gram
    # matrices add up, and the objective is linear in them.
    gram = (group.conj().mT @ group).mean(axis=0)
    return np.linalg.eigh(gram).eigenvectors[:, -problem.streams :]
