"""The block diagonalisation paper taken literally: one SVD per user, antennas stacked first.

It shares no code with the package. Results come back in the package's shapes.
"""

import numpy as np
import scipy.linalg
import scipy.optimize


def user_matrices(channel, samples):
    """Hₖ = [Hₖ,₁ … Hₖ,M] for each user."""
    return [
        np.hstack([scipy.linalg.convolution_matrix(taps, samples) for taps in user.T])
        for user in np.moveaxis(channel, 1, 0)
    ]


def null_spaces(channel, samples):
    """Each user's Hₖ and the null space of (4)."""
    matrices = user_matrices(channel, samples)
    for user, matrix in enumerate(matrices):
        # Scaling a user's rows keeps the null space, and keeps a weak user above the rounding.
        others = [other / np.abs(other).max() for other in matrices[:user] + matrices[user + 1 :]]
        if others:
            yield matrix, scipy.linalg.null_space(np.vstack(others), rcond=1e-14)
        else:
            yield matrix, np.eye(matrix.shape[1])


def drop_matrix(received, block):
    return np.eye(block, received, int(np.ceil((received - block) / 2)))


def time_reversal(channel, block):
    """H̄ₖ for each user, with unit norm."""
    filters = [
        np.vstack([scipy.linalg.convolution_matrix(taps[::-1].conj(), block) for taps in user.T])
        for user in np.moveaxis(channel, 1, 0)
    ]
    return [matrix / np.linalg.norm(matrix) for matrix in filters]


def trbd(channel, block):
    """Equation (8): the precoder and the objective."""
    precoders, objective = [], 0.0
    spaces = null_spaces(channel, block + len(channel) - 1)
    for target, (_, null) in zip(time_reversal(channel, block), spaces, strict=True):
        inner = null.conj().T @ target
        precoders.append(null @ inner / np.linalg.norm(inner))
        objective += np.linalg.norm(precoders[-1] - target) ** 2
    return restack(precoders, channel), objective


def ebd(channel, block, redundancy=1, target_gain=1.0):
    """Equations (10) and (11), through a thin SVD of C: the precoder and the objective."""
    precoders, objective = [], 0.0
    for matrix, null in null_spaces(channel, block + redundancy - 1):
        c = drop_matrix(len(matrix), block) @ matrix @ null / target_gain
        left, singular, right = np.linalg.svd(c, full_matrices=False)

        def excess(log_mu, singular=singular):
            return np.sum((singular / (singular**2 + np.exp(log_mu))) ** 2) - 1

        mu = np.exp(scipy.optimize.brentq(excess, -200, 200, xtol=1e-14)) if excess(-200) > 0 else 0
        inner = right.conj().T * (singular / (singular**2 + mu)) @ left.conj().T
        precoders.append(null @ inner)
        objective += target_gain**2 * np.linalg.norm(c @ inner - np.eye(block)) ** 2
    return restack(precoders, channel), objective


def jpbd(channel, block, redundancy=1):
    """Equations (16) to (18): the precoder, the objective and the receiver."""
    precoders, receivers, objective = [], [], 0.0
    for matrix, null in null_spaces(channel, block + redundancy - 1):
        left, singular, right = np.linalg.svd(matrix @ null, full_matrices=False)
        equaliser = singular[:block] ** -0.5
        precoders.append(null @ right[:block].conj().T * equaliser / np.linalg.norm(equaliser))
        receivers.append(equaliser[:, None] * left[:, :block].conj().T)
        signal = np.linalg.norm(np.diag(receivers[-1] @ matrix @ precoders[-1])) ** 2
        objective += np.linalg.norm(receivers[-1]) ** 2 / signal
    return restack(precoders, channel), objective, np.array(receivers)


def restack(precoders, channel):
    """From the paper's Pₖ to ``(users, samples, tx, block)``."""
    stacked = np.array(precoders)
    return stacked.reshape(len(stacked), channel.shape[2], -1, stacked.shape[-1]).swapaxes(1, 2)


def responses(channel, precoder):
    """Hₖ Pⱼ at ``[k, j]``."""
    stacked = precoder.swapaxes(1, 2).reshape(len(precoder), -1, precoder.shape[-1])
    return np.array([matrix @ stacked for matrix in user_matrices(channel, precoder.shape[1])])


def leakage(channel, precoder):
    """The largest amplitude ‖Hₖ Pⱼ‖ between two users, for unit channels and unit precoders."""
    sizes = np.linalg.norm(responses(channel, precoder), axis=(2, 3))
    sizes /= np.linalg.norm(channel, axis=(0, 2))[:, None]
    sizes /= np.linalg.norm(precoder.reshape(len(precoder), -1), axis=1)
    return (sizes - np.diag(np.diag(sizes))).max()
