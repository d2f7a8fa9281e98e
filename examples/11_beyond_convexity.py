# %% [markdown]
# # 11. Beyond convexity: a loose relaxation and a local optimum
#
# Most problems so far had a convex form hidden in them. The two in this lesson have none that is
# known, and are NP-hard in general. What can still be had is a feasible design and a bound, with
# the optimum somewhere between them.
#
# ## Multicast
#
# A base station sends *one* message to all its users, with one beam $w$. Each must get a
# signal-to-noise ratio (SNR) of at least 1:
#
# $$\min_w \|w\|^2 \quad \text{subject to} \quad |h_k w|^2 \ge 1 \quad \text{for all } k.$$
#
# In lesson 8 each user had its own beam, whose phase we could turn to make $h_k w_k$ real. One beam
# has only one phase to turn, so that step fails here. Our example has two antennas and six users.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("beyond_convexity")

six = np.vstack([np.eye(2), np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(2)])

# %% [markdown]
# ## Exercise 1: the semidefinite relaxation
#
# Lift the problem as in lesson 7. With $X = w w^H$, both the power and each $|h_k w|^2$ are linear
# in $X$. The matrices $w w^H$ are the positive semidefinite ones of rank one. Dropping the rank
# gives the *semidefinite relaxation* (SDR), whose value is a lower bound on the power. Write it.


# %%
def relaxation(H):
    """The cvxpy problem, and its variable. H has a row for each user."""
    X = cp.Variable((H.shape[1], H.shape[1]), hermitian=True)
    objective = todo("the power, in X")
    constraints = todo("X is positive semidefinite, and each user's SNR")
    return cp.Problem(objective, constraints), X


mark(relaxation)

# %% [markdown]
# For the six users its solution is $X = I$, with the power 2. That has rank two, so no beam gives
# it. The toolbox finds a beam that needs far more, and does not call it optimal.

# %%
found = cpc.Multicast(six, sinr=1).solve()
print(f"{found.status}: power {found.objective:.6f}, bound {found.bound:.6f}")

# %% [markdown]
# Would Lagrange duality give a better bound? The Lagrangian is
#
# $$L(w, q) = \sum_k q_k + w^H \Big(I - \sum_k q_k h_k^H h_k\Big) w,$$
#
# so the dual problem maximises $\sum_k q_k$ while that matrix stays positive semidefinite. This is
# also the dual of the relaxation, and has the same value, 2. Any difference from the true optimum
# is a *duality gap*, which no choice of multipliers can close.
#
# ## Exercise 2: from a direction to a feasible beam
#
# To get a beam from $X$, one takes its leading eigenvector, or draws random vectors with the
# covariance $X$ and keeps the best. The second is called *Gaussian randomisation*. Either gives
# only a direction. Scale it to the least power that serves every user.


# %%
def feasible_beam(H, direction):
    """The shortest positive multiple of direction that meets all constraints."""
    return todo("scale the direction")


mark(feasible_beam)

# %% [markdown]
# ## Exercise 3: the true optimum
#
# Is the toolbox's beam poor, or is the bound? This example is small enough to decide. Up to a
# phase, a unit beam is $(\cos\frac\theta2, \; e^{j\varphi} \sin\frac\theta2)$. Show that the six
# users' gains are $(1 \pm r_i) / 2$, for the three entries of the unit vector
#
# $$r = (\cos\theta, \; \sin\theta \cos\varphi, \; \sin\theta \sin\varphi).$$
#
# Which $r$ makes the weakest gain largest? Return that beam, scaled to be feasible.


# %%
def best_beam():
    """The optimal w for the six users."""
    theta, phi = todo("the two angles")
    return feasible_beam(six, np.array([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)]))


mark(best_beam)

# %% [markdown]
# So the beam was optimal, and the relaxation is loose by 3.7 dB. The status `"feasible"` means "not
# proved", and not "poor". The left picture shows the power that each direction needs. It has eight
# equally good valleys, which a convex problem could not have.
#
# On the right, random users join one base station. Up to three users, the relaxation always has a
# solution of rank one (Huang and Palomar, 2010). With more it tends to come loose.

# %%
theta, phi = np.meshgrid(np.linspace(0.01, 3.13, 150), np.linspace(0.01, 6.27, 300))
beams = np.stack([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)], axis=-1)
needed = -20 * np.log10(np.abs(beams @ six.T).min(axis=-1))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
shades = left.contourf(phi, theta, needed, levels=np.arange(6.5, 14, 0.5), extend="max")
figure.colorbar(shades, label="power (dB)")
left.set(xlabel="φ", ylabel="θ", title="Six users: the bound is 3 dB")

rows, counts = cpc.kronecker_channel(rx=16, tx=4, rng=0)[0], [3, 8, 16]
results = [cpc.Multicast(rows[:count], sinr=1).solve() for count in counts]
right.plot(counts, [10 * np.log10(one.objective) for one in results], "o-", label="best beam found")
right.plot(counts, [10 * np.log10(one.bound) for one in results], "s--", label="relaxation")
right.set(
    xlabel="users", xticks=counts, ylabel="power (dB)", title="One random draw, four antennas"
)
right.legend()
plt.show()

# %% [markdown]
# ## The sum rate
#
# Now give each user its own beam again, as in lesson 8, and maximise the sum rate under a budget:
#
# $$\max_W \sum_k \log_2\Big(1 + \frac{|h_k w_k|^2}{\sum_{j \ne k} |h_k w_j|^2 + 1}\Big)
# \quad \text{subject to} \quad \|W\|^2 \le P.$$
#
# The standard method is the *weighted minimum mean squared error* (WMMSE) iteration (Christensen et
# al., 2008; Shi et al., 2011). Let user $k$ multiply what it receives by a number $u_k$. Its mean
# squared error is
#
# $$e_k = |1 - u_k h_k w_k|^2 + |u_k|^2 \Big(\sum_{j \ne k} |h_k w_j|^2 + 1\Big).$$
#
# The best $u_k$ leaves $e_k = 1 / (1 + \text{SINR}_k)$. And the minimum of $m_k e_k - \ln m_k$ over
# $m_k > 0$ is $1 + \ln e_k$. So maximising the sum rate is the same as
#
# $$\min_{W, u, m} \sum_k (m_k e_k - \ln m_k) \quad \text{subject to} \quad \|W\|^2 \le P.$$
#
# This is convex in each of $u$, $m$ and $W$ alone, although not in all together. WMMSE minimises
# over them in turn, so the sum rate never falls.
#
# ## Exercise 4: the receivers and the weights
#
# For a fixed $W$, find the best $u$ and then the best $m$, each by setting a derivative to zero.


# %%
def receivers_and_weights(H, W):
    """The arrays u and m."""
    u = todo("each user's receiver")
    m = todo("each user's weight")
    return u, m


mark(receivers_and_weights)

# %% [markdown]
# ## Exercise 5: the convex step
#
# For fixed $u$ and $m$, minimise $\sum_k m_k e_k$ under the budget. Write this in cvxpy. It is the
# problem of lesson 4 in other letters, so in practice a ridge inverse with one multiplier solves
# it. Alternate your two functions, and you have WMMSE.


# %%
def precoder_step(H, u, m, budget):
    """The cvxpy problem, and its variable."""
    W = cp.Variable(H.T.shape, complex=True)
    return todo("the cp.Problem"), W


mark(precoder_step)

# %% [markdown]
# ## How far is WMMSE from the global optimum?
#
# WMMSE ends at a point that meets the KKT conditions. Without convexity, that proves nothing. In
# `WeightedSumRate`, `closed_form()` is WMMSE from regularised zero forcing, and `solve()` finds the
# global optimum by *branch and bound*. By the duality of lesson 8 it need only search over the
# users' uplink powers. It splits their range into boxes, bounds the rate in each, and discards
# those that cannot win. The work grows exponentially with the number of users.
#
# Here are both on twelve random channels, with three users, three antennas and $P = 100$.

# %%
channels = cpc.kronecker_channel(rx=3, tx=3, batch=12, rng=0)
problem = cpc.WeightedSumRate(channels, power=100)
local, best = problem.closed_form(), problem.solve()
loss = 100 * np.maximum(1 - local.objective / best.objective, 0)
worst = np.argmax(loss)
print(f"global optimum proved on {np.sum(best.status == 'optimal')} of {len(loss)} channels")
print(f"WMMSE is within 0.01% of it on {np.sum(loss < 0.01)}")
print(f"it loses {loss.mean():.1f}% on average, and {loss.max():.1f}% at worst")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.stem(loss, basefmt=" ")
left.set(xlabel="channel", ylabel="loss of sum rate (%)", title="WMMSE against the global optimum")
users = np.arange(3)
right.bar(users - 0.2, local.metrics["rates"][worst], width=0.4, label="WMMSE")
right.bar(users + 0.2, best.metrics["rates"][worst], width=0.4, label="global optimum")
right.set(xlabel="user", xticks=users, ylabel="rate (bit/s/Hz)", title=f"Channel {worst}")
right.legend()
plt.show()

# %% [markdown]
# WMMSE often finds the global optimum, and gives no sign when it does not. On the worst channel it
# serves another set of users than the optimum does. Small steps cannot get from one to the other
# without first losing rate. So run a local method from several starts, and report a bound beside
# its result whenever you can.

# %%
mark.summary()
