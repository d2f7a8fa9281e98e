# %% [markdown]
# # 10. Partial response: a problem with integers in it
#
# This lesson derives the design of "Robust spatio-temporal partial-response signaling over a
# frequency-selective fading MIMO channel with imperfect CSI" (PIMRC 2019), for a channel $H$ of one
# tap that the transmitter knows exactly.
#
# The receiver only multiplies by a gain $\alpha$, so the precoder $P$ must do the equalising.
# Inverting $H$ wastes power in its weak directions. So aim lower: make $\alpha H P$ equal a
# *target* $T$ of Gaussian integers, whose real and imaginary parts are whole numbers. If
# $|\det T| = 1$, its inverse has such entries too. The transmitter can then undo $T$ on the
# symbols, modulo the constellation, at no cost in power.
#
# For $L$ streams with the energy $E$ each, and the noise variance $\sigma^2$, (14) and (2) of the
# paper are
#
# $$\min_{P, \alpha, T} \frac{\|\alpha H P - T\|^2}{L} + \alpha^2 \sigma^2
# \quad \text{subject to} \quad \|P\|^2 \le L E.$$
#
# We first solve this for a given $T$, and then search for $T$.

# %%
import itertools

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("partial_response")

H, noise = np.array([[1.0, 0.7], [0.6, 0.8]]), 0.01  # Real, so that we can draw its lattice.
full = cpc.PartialResponse(H, noise=noise, target="identity").closed_form()
partial = cpc.PartialResponse(H, noise=noise).closed_form()
print(f"error with T = I:        {full.objective:.4f}")
print(f"error with a searched T: {partial.objective:.4f}")
print(partial.target[0])

# %% [markdown]
# ## Exercise 1: the model
#
# The product $\alpha P$ of two variables is not convex. Change variables to $W = \alpha P$ and
# $\alpha \ge 0$. The objective is then a convex quadratic. What does the energy limit become? Write
# it as a second-order cone.


# %%
def model(H, T, noise, energy):
    """The cvxpy problem, and its two variables."""
    W = cp.Variable((H.shape[1], len(T)), complex=True)
    alpha = cp.Variable(nonneg=True)
    objective = todo("the error, in W and alpha")
    constraints = todo("the energy limit, in W and alpha")
    return cp.Problem(objective, constraints), W, alpha


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# The paper works in $P$ and $\alpha$, and so will we. In these variables the problem is not convex,
# so the KKT conditions are only necessary. Your convex model is what confirms the result. Write the
# Lagrangian, (17) of the paper, with the multiplier $\lambda$.


# %%
def lagrangian(P, alpha, lam, H, T, noise, energy):
    """One number."""
    return todo("the error, plus the constraint's term")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: the multiplier
#
# Check that stationarity in $P$ and in $\alpha$ reads
#
# $$\frac{\alpha}{L} H^H (\alpha H P - T) + \lambda P = 0, \qquad
# \frac{1}{L} \operatorname{Re} \operatorname{tr}\big(P^H H^H (\alpha H P - T)\big) +
# \alpha \sigma^2 = 0.$$
#
# For once, the multiplier needs no search. Multiply the first equation by $P^H$, take the trace,
# and compare it with the second. You should arrive at (18) of the paper.


# %%
def multiplier(alpha, noise, energy, streams):
    """λ at the optimum."""
    return todo("use complementary slackness too")


mark(multiplier)

# %% [markdown]
# ## Exercise 4: the closed form
#
# Put $\lambda$ into the first condition, and solve it for $W = \alpha P$. Then the energy limit
# splits $W$ into $P$ and $\alpha$. The starter is (19) and (20) as our copy of the paper prints
# them. `verify` finds it worse than the optimum. Compare its weight with yours.


# %%
def equaliser(H, T, noise, energy):
    """The optimal P and α."""
    L = len(T)
    weight = noise / (L * energy)
    W = np.linalg.solve(H.conj().T @ H + weight * np.eye(H.shape[1]), H.conj().T @ T)
    alpha = np.linalg.norm(W) / np.sqrt(L * energy)
    return W / alpha, alpha


mark(equaliser)

# %% [markdown]
# ## The target is a basis of a lattice
#
# With the best $P$ and $\alpha$, and $\zeta = \sigma^2 / E$, the error is
#
# $$\frac1L \operatorname{tr}(T^H Z T), \qquad Z = \zeta (H H^H + \zeta I)^{-1}.$$
#
# Write $Z = B^H B$. The error is then the mean squared length of the columns of $B T$. The integer
# combinations of the columns of $B$ form a *lattice*, and the columns of $B T$ are another basis of
# it. So the best target gives the lattice's shortest basis, as on the left.
#
# No convex model covers this search. The paper improves one column at a time, which is a local
# method, so the toolbox calls its result `"feasible"`. But every basis spans a cell of the same
# volume. By Hadamard's inequality and that of the arithmetic and geometric means, no target has an
# error below $\det(Z)^{1/L}$. That is the `bound`.
#
# On a channel with several taps, the target may have later taps too, of any Gaussian integers. A
# filter of finite length cannot invert a square channel, so the curves on the right flatten, but a
# richer target leaves less to invert.

# %%
Z = noise * np.linalg.inv(H @ H.T + noise * np.eye(2))
B = np.linalg.cholesky(Z).T
print(f"{partial.status}: error {partial.objective:.4f}, bound {partial.bound:.4f}")
print(f"det(Z) ** (1/2) = {np.sqrt(np.linalg.det(Z)):.4f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
left.plot(*B @ np.array(list(itertools.product(range(-30, 31), repeat=2))).T, "k.")
# A column of the target may carry a factor j, which changes no length.
for name, T, colour in (("T = I", np.eye(2), "C0"), ("searched T", partial.target[0], "C1")):
    for index, (x, y) in enumerate((B @ (T.real + T.imag)).T):
        left.plot([0, x], [0, y], "o-", color=colour, label=None if index else name)
left.set(xlim=(-0.4, 0.4), ylim=(-0.4, 0.4), aspect="equal", title="Two bases of one lattice")
left.legend(framealpha=1)

channels = cpc.exponential_channel(taps=4, rx=2, tx=2, batch=20, rng=0)
snr_db = np.arange(5, 41, 7)
choices = {
    "T = I": {"target": "identity"},
    "searched, one tap": {"feedback_taps": 0},
    "searched, three taps": {"feedback_taps": 2},
}
for name, choice in choices.items():
    posed = [
        cpc.PartialResponse(channels, noise=10 ** (-snr / 10), order=10, **choice) for snr in snr_db
    ]
    right.semilogy(snr_db, [one.closed_form().objective.mean() for one in posed], "o-", label=name)
right.set(xlabel="SNR (dB)", ylabel="mean squared error", title="2×2 channels of four taps")
right.legend()
plt.show()

# %% [markdown]
# ## Exercise 5: Gauss's algorithm
#
# For two streams and one tap there is an exact method. Subtract from the longer column of $B T$ the
# Gaussian-integer multiple of the shorter one that shortens it most. Repeat until that multiple is
# zero. Start from $T = I$, and do each step to the columns of $T$. `np.round` rounds both parts of
# a complex number.


# %%
def shortest_target(B):
    """The 2×2 target T that makes the columns of B @ T shortest."""
    return np.eye(2, dtype=complex)


mark(shortest_target)

# %%
mark.summary()
