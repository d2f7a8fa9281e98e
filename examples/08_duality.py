# %% [markdown]
# # 8. Duality: the downlink and its uplink
#
# So far the dual problem has been a way to prove an optimum. In this lesson it turns out to be a
# radio system of its own.
#
# A base station sends to $K$ users with one antenna each. User $k$ has the channel row $h_k$, the
# beam $w_k$ and unit noise. It needs a signal to interference and noise ratio (SINR) of $\gamma_k$.
# The least power that serves all users is
#
# $$\min_W \sum_k \|w_k\|^2 \quad \text{subject to} \quad
# \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + 1} \ge \gamma_k.$$

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("duality")

H = cpc.kronecker_channel(rx=3, tx=3, rng=2)[0]  # A row for each user.
gamma = np.array([1.0, 4.0, 2.0])
problem = cpc.MinPower(H, sinr=gamma)

# %% [markdown]
# ## Exercise 1: the model, as a second-order cone program
#
# As written, the constraints are not convex. But turning a beam's phase changes neither its power
# nor any SINR. So we lose nothing by taking $h_k w_k$ real and positive. The square root of the
# constraint is then
#
# $$\sqrt{\gamma_k} \, d_k \le s_k, \qquad s_k = \operatorname{Re}(h_k w_k), \qquad
# d_k = \Big\| \big( (h_k w_j)_{j \ne k}, \; 1 \big) \Big\|.$$
#
# That is a second-order cone, as in lesson 5, so the problem is an SOCP. Make one constraint for
# each user, in this form. `cp.hstack` joins a list of scalars into a vector.


# %%
def model(H, gamma):
    """The cvxpy problem, and its variable. Column k of W is user k's beam."""
    users, tx = H.shape
    W = cp.Variable((tx, users), complex=True)
    constraints = []
    for k in range(users):
        interference = [H[k] @ W[:, j] for j in range(users) if j != k]
        constraints.append(todo("the cone of user k"))
    return cp.Problem(todo("minimise the power"), constraints), W


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# The derivation is simpler with the squared form of the constraints,
#
# $$\sum_{j \ne k} |h_k w_j|^2 + 1 - \frac{|h_k w_k|^2}{\gamma_k} \le 0.$$
#
# It is not convex, but weak duality holds for any problem. Write the Lagrangian, with the
# multipliers $q_k \ge 0$.


# %%
def lagrangian(W, q, H, gamma):
    """One number."""
    return todo("the power, plus a term for each user")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: the dual problem
#
# Sort the Lagrangian by beam, in place of by user. Check that
#
# $$L = \sum_k q_k + \sum_k w_k^H A_k w_k, \qquad
# A_k = I + \sum_{j \ne k} q_j h_j^H h_j - \frac{q_k}{\gamma_k} h_k^H h_k.$$
#
# What is the minimum of $w^H A w$ if $A$ is positive semidefinite, and what if it is not? That
# gives the dual function. The dual problem is a semidefinite program (SDP) in $K$ numbers. Write it
# in cvxpy. `mark` checks that its value equals the least power, so that there is no duality gap.


# %%
def dual_model(H, gamma):
    """The cvxpy problem, and its variable."""
    q = cp.Variable(len(H), nonneg=True)
    objective = todo("maximise the dual function")
    constraints = todo("one matrix inequality for each user")
    return cp.Problem(objective, constraints), q


mark(dual_model)

# %% [markdown]
# ## The multipliers are uplink powers
#
# Now reverse the link. Let user $k$ *send* with the power $q_k$, and let the base station, with
# unit noise, use its best linear receiver. That user's uplink SINR is
#
# $$q_k \, h_k \Big(I + \sum_{j \ne k} q_j h_j^H h_j\Big)^{-1} h_k^H.$$
#
# By a Schur complement, $A_k \succeq 0$ says that this is at most $\gamma_k$. Stationarity,
# $A_k w_k = 0$, makes $A_k$ singular, and so gives equality. Hence the multipliers are the powers
# with which the users would meet the *same targets in the uplink*. Their sum, the dual value, is
# the *same total power*. This is uplink-downlink duality.
#
# ## Reading multipliers from cvxpy
#
# A solver finds the dual solution along with the primal one, and cvxpy keeps it in each
# constraint's `dual_value`. It belongs to the constraint *as you wrote it*. Here is a single user,
# with the same target written in two ways. The power is the same, but the multiplier is not. Each
# is the slope of the optimum as the constant in its own constraint moves.

# %%
w = cp.Variable(3, complex=True)
signal = cp.real(H[0] @ w)
for target in (signal >= 2, signal / 2 >= 1):
    power = cp.Problem(cp.Minimize(cp.sum_squares(w)), [target]).solve(solver="CLARABEL")
    print(f"power {power:.4f}, dual_value {target.dual_value:.4f}")

# %% [markdown]
# ## Exercise 4: uplink powers from `dual_value`
#
# Your model's multipliers $\mu_k$ belong to $\sqrt{\gamma_k} d_k - s_k \le 0$, and the $q_k$ belong
# to $d_k^2 - s_k^2 / \gamma_k \le 0$. Both Lagrangians are stationary at the optimum, so $\mu_k$
# times the gradient of the first equals $q_k$ times that of the second. Use
# $s_k = \sqrt{\gamma_k} d_k$, which holds there, to find $q_k$ from $\mu_k$.


# %%
def powers_from_duals(H, gamma):
    """The uplink powers q."""
    socp, W = model(H, gamma)
    socp.solve(solver="CLARABEL")
    mu = np.array([float(cone.dual_value) for cone in socp.constraints])
    s = np.diag(H @ W.value).real
    return todo("q, from mu, s and gamma")


mark(powers_from_duals)

# %% [markdown]
# ## Exercise 5: uplink powers without a solver
#
# The uplink is easier than the downlink, because a user's receiver affects nobody else. Let every
# user set its power to what meets its target against the present interference, and repeat. From
# $q = 0$ the powers rise to the solution, if the targets can be met at all.


# %%
def uplink_powers(H, gamma):
    """The q at which every uplink SINR equals its target."""
    return todo("a fixed-point iteration")


mark(uplink_powers)

# %% [markdown]
# ## Exercise 6: back to the downlink
#
# Rearrange $A_k w_k = 0$ to see that $w_k$ points along $(I + \sum_j q_j h_j^H h_j)^{-1} h_k^H$,
# which is the uplink's receiver. That leaves the $K$ downlink powers. Every $q_k$ is positive, so
# by complementary slackness every target is met exactly: $K$ linear equations. The starter has the
# directions, but keeps the uplink's powers.


# %%
def downlink(H, gamma, q):
    """The optimal W, given the uplink powers."""
    U = np.linalg.solve(np.eye(H.shape[1]) + (H.conj().T * q) @ H, H.conj().T)
    U /= np.linalg.norm(U, axis=0)
    return U * np.sqrt(q)


mark(downlink)

# %% [markdown]
# ## The same total, shared differently
#
# The toolbox reports a third multiplier, in `prices["sinr"]`: the slope of the least power against
# each target. Differentiating the Lagrangian by $\gamma_k$ shows that it is
# $q_k s_k^2 / \gamma_k^2$, which gives us $q$ for the picture on the left.
#
# The right shows what interference costs. At low targets $q$ is small, and the beams are near the
# matched filters $h_k^H$. At high targets $q$ is large, and they approach zero forcing.

# %%
solution = problem.solve()
uplink = solution.prices["sinr"] * gamma**2 / np.abs(np.diag(H @ solution.precoder)) ** 2
print(f"total power: downlink {solution.objective:.3f}, uplink {uplink.sum():.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
users = np.arange(len(H))
left.bar(users - 0.2, solution.powers, width=0.4, label="downlink")
left.bar(users + 0.2, uplink, width=0.4, label="uplink")
left.set(xlabel="user", xticks=users, ylabel="power", title="The same SINRs from the same total")
left.legend()

decibels = np.linspace(-15, 25, 21)
targets = 10 ** (decibels / 10)
least = [cpc.MinPower(H, sinr=target).closed_form().objective for target in targets]
alone = np.sum(1 / np.linalg.norm(H, axis=1) ** 2)
right.plot(decibels, 10 * np.log10(least / targets), label="optimum")
right.axhline(
    20 * np.log10(np.linalg.norm(np.linalg.inv(H))), c="C1", ls="--", label="zero forcing"
)
right.axhline(10 * np.log10(alone), c="k", ls=":", label="if there were no interference")
right.set(xlabel="every user's target (dB)", ylabel="power over target (dB)")
right.legend()
plt.show()

# %%
mark.summary()
