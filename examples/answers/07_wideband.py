import cvxpy as cp
import numpy as np


def gain_matrix(group):
    """R, of shape (tx, tx)."""
    return np.mean([H.conj().T @ H for H in group], axis=0)


def model(R, streams):
    """The cvxpy problem, and its variable."""
    Q = cp.Variable(R.shape, hermitian=True)
    objective = cp.Maximize(cp.real(cp.trace(R @ Q)))
    constraints = [Q >> 0, np.eye(len(R)) - Q >> 0, cp.real(cp.trace(Q)) == streams]
    return cp.Problem(objective, constraints), Q


def lagrangian(Q, Y, Z, nu, R, streams):
    """One real number."""
    terms = np.trace(R @ Q) + np.trace(Y @ Q) + np.trace(Z @ (np.eye(len(Q)) - Q))
    return (terms + nu * (streams - np.trace(Q))).real


def multipliers(R, streams):
    """Y, Z and ν."""
    values, vectors = np.linalg.eigh(R)  # The eigenvalues are in rising order.
    nu = values[-streams]  # Anything from here down to the next eigenvalue will do.
    y, z = np.maximum(nu - values, 0), np.maximum(values - nu, 0)
    return (vectors * y) @ vectors.conj().T, (vectors * z) @ vectors.conj().T, nu


def precoder(R, streams):
    """The optimal F, of shape (tx, streams)."""
    # F times any unitary matrix has the same Q, and is optimal too.
    return np.linalg.eigh(R).eigenvectors[:, -streams:]
