import cvxpy as cp
import numpy as np


def model(H, gamma):
    """The cvxpy problem, and its variable. Column k of W is user k's beam."""
    users, tx = H.shape
    W = cp.Variable((tx, users), complex=True)
    constraints = []
    for k in range(users):
        interference = [H[k] @ W[:, j] for j in range(users) if j != k]
        disturbance = cp.norm(cp.hstack([*interference, 1]))
        constraints.append(np.sqrt(gamma[k]) * disturbance <= cp.real(H[k] @ W[:, k]))
    return cp.Problem(cp.Minimize(cp.sum_squares(W)), constraints), W


def lagrangian(W, q, H, gamma):
    """One number."""
    received = np.abs(H @ W) ** 2
    wanted = np.diag(received)
    interference = received.sum(axis=1) - wanted
    return np.linalg.norm(W) ** 2 + q @ (interference + 1 - wanted / gamma)


def dual_model(H, gamma):
    """The cvxpy problem, and its variable."""
    q = cp.Variable(len(H), nonneg=True)
    objective = cp.Maximize(cp.sum(q))
    terms = [q[k] * np.outer(h.conj(), h) for k, h in enumerate(H)]
    total = np.eye(H.shape[1]) + sum(terms)
    constraints = [total - (1 + 1 / gamma[k]) * terms[k] >> 0 for k in range(len(H))]
    return cp.Problem(objective, constraints), q


def powers_from_duals(H, gamma):
    """The uplink powers q."""
    socp, W = model(H, gamma)
    socp.solve(solver="CLARABEL")
    mu = np.array([float(cone.dual_value) for cone in socp.constraints])
    s = np.diag(H @ W.value).real
    # The gradient of d² - s²/γ is 2s/γ times that of sqrt(γ) d - s.
    return mu * gamma / (2 * s)


def uplink_powers(H, gamma):
    """The q at which every uplink SINR equals its target."""
    q = np.zeros(len(H))
    for _ in range(300):
        for k, h in enumerate(H):
            others = np.where(np.arange(len(H)) == k, 0, q)
            covariance = np.eye(H.shape[1]) + (H.conj().T * others) @ H
            q[k] = gamma[k] / (h @ np.linalg.solve(covariance, h.conj())).real
    return q


def downlink(H, gamma, q):
    """The optimal W, given the uplink powers."""
    U = np.linalg.solve(np.eye(H.shape[1]) + (H.conj().T * q) @ H, H.conj().T)
    U /= np.linalg.norm(U, axis=0)
    gains = np.abs(H @ U) ** 2
    equations = np.diag(np.diag(gains) * (1 + 1 / gamma)) - gains
    return U * np.sqrt(np.linalg.solve(equations, np.ones(len(H))))
