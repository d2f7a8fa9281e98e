import cvxpy as cp
import numpy as np


def model(H, T, noise, energy):
    """The cvxpy problem, and its two variables."""
    W = cp.Variable((H.shape[1], len(T)), complex=True)
    alpha = cp.Variable(nonneg=True)
    objective = cp.Minimize(cp.sum_squares(H @ W - T) / len(T) + noise * cp.square(alpha))
    constraints = [cp.norm(W, "fro") <= np.sqrt(len(T) * energy) * alpha]
    return cp.Problem(objective, constraints), W, alpha


def lagrangian(P, alpha, lam, H, T, noise, energy):
    """One number."""
    L = len(T)
    error = np.linalg.norm(alpha * H @ P - T) ** 2 / L + alpha**2 * noise
    return error + lam * (np.linalg.norm(P) ** 2 - L * energy)


def multiplier(alpha, noise, energy, streams):
    """λ at the optimum."""
    # The two conditions give λ‖P‖² = α²σ². So λ > 0, and the limit holds with equality.
    return alpha**2 * noise / (streams * energy)


def equaliser(H, T, noise, energy):
    """The optimal P and α."""
    L = len(T)
    weight = noise / energy  # This is Lλ/α²: the error's factor 1/L cancels the L in λ.
    W = np.linalg.solve(H.conj().T @ H + weight * np.eye(H.shape[1]), H.conj().T @ T)
    alpha = np.linalg.norm(W) / np.sqrt(L * energy)
    return W / alpha, alpha


def shortest_target(B):
    """The 2×2 target T that makes the columns of B @ T shortest."""
    T = np.eye(2, dtype=complex)
    while True:
        # Swapping columns, or adding a multiple of one to the other, keeps |det T| = 1.
        T = T[:, np.argsort(np.linalg.norm(B @ T, axis=0))]
        short, long = (B @ T).T
        multiple = np.round(np.vdot(short, long) / np.vdot(short, short))
        if multiple == 0:
            return T
        T[:, 1] -= multiple * T[:, 0]
