import cvxpy as cp
import numpy as np

import cvxprecode as cpc


class LeakageInverse(cpc.Problem):
    channel: cpc.FlatChannel
    neighbour: np.ndarray  # g, of shape (1, tx)
    weight: float  # ρ
    leak: float  # κ

    def _objective(self, precoder):
        H, g = self.channel[0], self.neighbour
        sizes = [np.linalg.norm(x) for x in (H @ precoder - np.eye(len(H)), precoder, g @ precoder)]
        return np.square(sizes) @ [1, self.weight, self.leak]

    def _formula(self):
        H, g = self.channel[0], self.neighbour
        gram = H.conj().T @ H + self.weight * np.eye(H.shape[1]) + self.leak * g.conj().T @ g
        return np.linalg.solve(gram, H.conj().T)

    def _model(self):
        H, g = self.channel[0], self.neighbour
        F = cp.Variable(H.T.shape, complex=True)
        cost = cp.sum_squares(H @ F - np.eye(len(H))) + self.weight * cp.sum_squares(F)
        return cpc.Formulation(cp.Minimize(cost + self.leak * cp.sum_squares(g @ F)), precoder=F)


def with_null(ridge, H, projector):
    """The optimal precoder under the null, (tx, users)."""
    # H(ΠF) = (HΠ)F, so design for the channel HΠ. Its formula lies in the range of Π already,
    # since a part outside it would cost power and reach nobody.
    return ridge(H @ projector)
