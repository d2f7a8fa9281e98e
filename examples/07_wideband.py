# %% [markdown]
# # 7. One precoder for many subcarriers: a semidefinite program
#
# In OFDM every subcarrier $n$ has its own channel $H_n$, and feeding back a precoder for each is
# costly. The wideband paper (Long et al., 2012) uses one precoder $F$ for a user's whole group $S$
# of subcarriers. It has $L$ orthonormal columns, one for each stream. The paper's choice is the one
# that collects the most channel gain:
#
# $$\max_F \frac{1}{|S|} \sum_{n \in S} \|H_n F\|^2 \quad \text{subject to} \quad F^H F = I.$$
#
# This maximises a convex function over a set that is not convex. You will turn it into a convex
# problem, and prove with Lagrange multipliers that nothing was lost.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("wideband")

channel = cpc.exponential_channel(taps=4, rx=4, tx=6, rng=3)
group = cpc.frequency_response(channel, 16)[:8, 0]  # (subcarriers, rx, tx)

# %% [markdown]
# ## Exercise 1: the objective
#
# Show that the objective is $\operatorname{tr}(F^H R F)$ for one Hermitian matrix $R$, which is
# (21) of the paper. The starter averages the channel first. What should be averaged instead?


# %%
def gain_matrix(group):
    """R, of shape (tx, tx)."""
    mean = group.mean(axis=0)
    return mean.conj().T @ mean


mark(gain_matrix)

# %% [markdown]
# ## Exercise 2: the model
#
# The objective equals $\operatorname{tr}(R Q)$ with $Q = F F^H$, so it is *linear* in $Q$. This
# step is called lifting. $Q$ is a projector: $L$ of its eigenvalues are 1, and the rest are 0.
# Relax that to eigenvalues *between* 0 and 1:
#
# $$\max_Q \operatorname{tr}(R Q) \quad \text{subject to} \quad
# Q \succeq 0, \qquad I - Q \succeq 0, \qquad \operatorname{tr} Q = L.$$
#
# $X \succeq 0$ says that $X$ is positive semidefinite. A linear objective under such constraints is
# a *semidefinite program* (SDP). In cvxpy the constraint is `X >> 0`, while `X >= 0` would compare
# entry by entry. The trace of a complex matrix needs `cp.real` around it.


# %%
def model(R, streams):
    """The cvxpy problem, and its variable."""
    Q = cp.Variable(R.shape, hermitian=True)
    objective = todo("maximise the gain")
    constraints = todo("two matrix inequalities and the trace")
    return cp.Problem(objective, constraints), Q


mark(model)

# %% [markdown]
# ## Exercise 3: the Lagrangian
#
# The multiplier of $X \succeq 0$ is a matrix $Y \succeq 0$, and its term is
# $\operatorname{tr}(Y X)$. That is never negative when both are positive semidefinite, just like a
# product of two non-negative numbers. Use $Y$ for $Q \succeq 0$, $Z$ for $I - Q \succeq 0$, and a
# real $\nu$ for $L - \operatorname{tr} Q = 0$.


# %%
def lagrangian(Q, Y, Z, nu, R, streams):
    """One real number."""
    return todo("the objective, plus three terms")


mark(lagrangian)

# %% [markdown]
# ## Exercise 4: the KKT conditions
#
# The Lagrangian is linear in $Q$. So the dual function is finite only if the factor of $Q$
# vanishes, which is stationarity, and then it equals $\operatorname{tr} Z + \nu L$. With
# complementary slackness, the conditions are
#
# $$R + Y - Z - \nu I = 0, \qquad Y Q = 0, \qquad Z (I - Q) = 0, \qquad Y, Z \succeq 0.$$
#
# Guess that $Q$ projects on the $L$ leading eigenvectors of $R$, and find multipliers that meet
# them all. Work in the basis of those eigenvectors, where every matrix can be diagonal. Such
# multipliers are a *certificate*: they prove that no precoder does better.


# %%
def multipliers(R, streams):
    """Y, Z and ν."""
    values, vectors = np.linalg.eigh(R)  # The eigenvalues are in rising order.
    nu = todo("a threshold between eigenvalues")
    y, z = todo("the eigenvalues of Y and of Z, from values and nu")
    return (vectors * y) @ vectors.conj().T, (vectors * z) @ vectors.conj().T, nu


mark(multipliers)

# %% [markdown]
# ## Exercise 5: the closed form
#
# The optimum of the relaxation is a projector, so the relaxation is tight. Return a precoder with
# $F F^H = Q$. This is (23) of the paper. Is it the only one?


# %%
def precoder(R, streams):
    """The optimal F, of shape (tx, streams)."""
    return todo("orthonormal columns")


mark(precoder)

# %% [markdown]
# ## Tight until you add to it
#
# A linear objective is largest at an extreme point of the feasible set, and here those are exactly
# the projectors. A further constraint cuts new corners, which need not be projectors. Give every
# antenna the same power. On most channels the relaxation is still tight, but this channel was
# picked as one where it is not. The best $Q$ has two eigenvalues between 0 and 1, and no precoder
# has that $Q$.
#
# The toolbox then returns a true precoder with the status `"feasible"`. Its `bound` is the
# relaxation's value, and says how much might be missing.

# %%
wideband = cpc.Wideband(channel, fft_size=16, streams=1)
even = wideband.subject_to(cpc.PerAntennaPower(1 / 6))

figure, panel = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
for shift, name, posed in ((-0.2, "as published", wideband), (0.2, "equal antenna power", even)):
    found = posed.solve()
    print(f"{name}: {found.status}, objective {found.objective:.4f}, bound {found.bound:.4f}")
    relaxation = posed.textbook()
    relaxation.problem.solve(solver="CLARABEL")
    spectrum = np.linalg.eigvalsh(relaxation.variables.covariance.value)[::-1]
    panel.bar(np.arange(1, 7) + shift, spectrum, width=0.4, label=name)
panel.set(xlabel="index", ylabel="eigenvalue of Q", title="A projector has only 0 and 1")
panel.legend()
plt.show()

# %%
mark.summary()
