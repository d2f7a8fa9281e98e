# %% [markdown]
# # 6. Block diagonalisation, and when a relaxation is tight
#
# This lesson derives the three precoders of Viteri-Mera and Teixeira, "Space-Time Block
# Diagonalization for Frequency-Selective MIMO Broadcast Channels" (2016).
#
# A base station sends a block of $B$ symbols to each user, through a precoder matrix $P$ of that
# user's own. *Block diagonalisation* asks that none of it reach the other users. With $\tilde H$
# their stacked convolution matrices, that is $\tilde H P = 0$. The users' problems then separate,
# so we look at one. It keeps the middle $B$ samples of what it receives, which are $A P$ times its
# symbols.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import null_space

import cvxprecode as cpc
from cvxprecode.course import Marker, convolution_matrix, todo

mark = Marker("block_diagonalization")

channel = cpc.exponential_channel(taps=3, rx=2, tx=4, rng=0)  # Two users, four antennas.
B = 4
A = convolution_matrix(channel[:, [0]], B)[1 : 1 + B]
H_others = convolution_matrix(channel[:, [1]], B)
V = null_space(H_others)  # An orthonormal basis of the signals that miss the other user.
print("A:", A.shape, " H_others:", H_others.shape, " V:", V.shape)

# %% [markdown]
# ## Exercise 1: the model
#
# *Equalised block diagonalisation* (EBD), which is (9) of the paper, wants every symbol to arrive
# alone and with the gain $g$. The paper takes $g = 1$. With the Frobenius norm,
#
# $$\min_P \|A P - g I\|^2 \quad \text{subject to} \quad \tilde H P = 0, \qquad \|P\| = 1.$$
#
# A sphere is not a convex set. A *relaxation* replaces such a set by a larger, convex one, so its
# optimum is a bound on the true one. It is *tight* if the two are equal. Write the relaxation with
# the ball $\|P\| \le 1$.


# %%
def model(A, H_others, gain):
    """The cvxpy problem, and its variable."""
    P = cp.Variable(A.T.shape, complex=True)
    objective = todo("the distance from gain times the identity, squared")
    constraints = todo("no interference, and the ball")
    return cp.Problem(objective, constraints), P


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# An equality can be removed by a change of variables, and then needs no multiplier. Every $P$ with
# $\tilde H P = 0$ is $V X$, and $\|P\| = \|X\|$. With $C = A V$ the problem is
#
# $$\min_X \|C X - g I\|^2 \quad \text{subject to} \quad \|X\|^2 \le 1.$$
#
# Write its Lagrangian, with the multiplier $\mu \ge 0$.


# %%
def lagrangian(X, mu, C, gain):
    """One number."""
    return todo("the objective, plus the constraint's term")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: stationarity
#
# Show that stationarity gives $X = g (C^H C + \mu I)^{-1} C^H$, which is (10) of the paper. Then
# put in the singular value decomposition of $C$, and write the power $\|X\|^2$ in terms of its
# singular values $\sigma_i$. The paper's (11) sets this to one.


# %%
def power_used(mu, sigma, gain):
    """The power of the stationary X. sigma holds the singular values of C."""
    return todo("a sum over the singular values")


mark(power_used)

# %% [markdown]
# ## Exercise 4: the closed form
#
# The power falls as $\mu$ grows. If it is below one already at $\mu = 0$, then (11) has only a
# negative solution, which dual feasibility forbids. What does complementary slackness say then?


# %%
def equaliser(C, gain):
    """The optimal X, shaped like the transpose of C."""
    return todo("choose μ, and return X")


mark(equaliser)

# %% [markdown]
# ## Is the relaxation tight?
#
# If $g$ is out of reach, the optimum uses all the power. It lies on the sphere, so it solves the
# original problem. If not, it lies inside the ball, with zero error. But $C$ is wide, so adding a
# vector from its null space carries that point to the sphere at no cost. Either way, the ball and
# the sphere have the same optimal value.

# %%
gains = np.linspace(0.05, 1.2, 47)
sweep = cpc.EBD(channel, block=B).sweep("target_gain", gains)
norms = [[np.linalg.norm(P) for P in one.precoder] for one in sweep.solutions]

figure, panel = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
panel.plot(gains, norms, label=["‖P‖ of user 0", "‖P‖ of user 1"])
panel.plot(gains, sweep.objective, "k--", label="error of both")
panel.set(xlabel="target gain g", ylim=(-0.05, 1.5), title="Inside the ball, the error is zero")
panel.legend()
plt.show()

# %% [markdown]
# ## Tightness depends on how the objective is written
#
# *Time-reversal-based block diagonalisation* (TRBD), which is (7) of the paper, wants the precoder
# nearest to the matched filter $T$, which has unit norm:
#
# $$\min_P \|P - T\|^2 \quad \text{subject to} \quad \tilde H P = 0, \qquad \|P\| = 1.$$
#
# On the sphere, this objective equals $2 - 2 \operatorname{Re} \operatorname{tr}(T^H P)$. Inside
# the ball the two differ. Here are both relaxations in miniature, with a unit vector for $T$ and a
# plane for the null space. The distance is least at the projection, inside the ball, so that
# relaxation is not tight. A linear function is least on the boundary, so the other one is.

# %%
wanted = np.array([0.48, 0.36, 0.8])
x = cp.Variable(3)
ball = [cp.norm(x) <= 1, x[2] == 0]
for name, cost in (("distance", cp.sum_squares(x - wanted)), ("linear", 2 - 2 * wanted @ x)):
    value = cp.Problem(cp.Minimize(cost), ball).solve(solver="CLARABEL")
    print(f"{name:9} value {value:.4f}, norm of the optimum {np.linalg.norm(x.value):.4f}")

# %% [markdown]
# ## Exercise 5: time reversal
#
# Put $P = V X$ into the linear form, and go through the steps yourself: Lagrangian, stationarity,
# and the multiplier. The result is (8) of the paper. The starter solves the relaxation that is not
# tight.


# %%
def time_reversal_precoder(V, T):
    """The optimal P, shaped like T."""
    return V @ V.conj().T @ T


mark(time_reversal_precoder)

# %% [markdown]
# ## Exercise 6: joint processing
#
# In *joint processing block diagonalisation* (JPBD) the receiver helps. Symbol $i$ travels on a
# singular mode of the channel, with the gain $\sigma_i$ and the share $x_i$ of the power. The
# receiver undoes that gain, and so multiplies the noise power by $1 / (\sigma_i^2 x_i)$. The least
# noise is
#
# $$\min_{x > 0} \sum_i \frac{1}{\sigma_i^2 x_i} \quad \text{subject to} \quad \sum_i x_i \le 1.$$
#
# Solve the KKT conditions. The optimal value is $(\sum_i 1 / \sigma_i)^2$, as in (19) of the paper.
# Compare the shares with water-filling: which modes get the most here?


# %%
def joint_shares(sigma):
    """The optimal shares x."""
    return todo("an array that adds up to 1")


mark(joint_shares)

# %%
mark.summary()
