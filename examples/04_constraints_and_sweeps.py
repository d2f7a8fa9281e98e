# %% [markdown]
# # 4. Add a constraint and sweep it
#
# A closed form answers one problem. A convex model also answers its neighbours, since a further
# convex constraint leaves it convex. Start from the robust precoder of lesson 3, on a channel $H$
# of one tap and with a column of $F$ for each user:
#
# $$\min_F \|H F - I\|^2 + \rho \|F\|^2.$$
#
# The norm of a matrix is the Frobenius norm. Now add what hardware and regulators ask for: a limit
# on each amplifier, and on the power that reaches a radar.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("constraints_and_sweeps")

H = cpc.kronecker_channel(rx=2, tx=4, rng=0)[0]
radar = cpc.kronecker_channel(rx=1, tx=4, rng=1)[0]

free = cpc.SRA(H, error_std=0.1)  # ρ is rx * error_std**2.
limited = free.subject_to(
    cpc.PerAntennaPower(0.2),
    cpc.InterferenceLimit(radar, 0.05, name="radar"),
)
print(limited.verify(free.closed_form().precoder).reason)  # The old answer no longer serves.

# %% [markdown]
# ## Exercise 1: the model
#
# Leave the radar aside for now. Row $n$ of $F$ is what antenna $n$ sends, so its limit is
# $\|F_{n,:}\|^2 \le c_n$. Write the model with these limits.


# %%
def model(H, rho, limits):
    """The cvxpy problem, and its variable."""
    users, tx = H.shape
    F = cp.Variable((tx, users), complex=True)
    objective = todo("the error and the regularisation")
    constraints = todo("one limit for each antenna")
    return cp.Problem(objective, constraints), F


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# This is a minimisation, so breaking a constraint must *raise* $L$. Write each constraint as
# $c_i(x) \le 0$, and add $\lambda_i c_i(x)$ with $\lambda_i \ge 0$. The dual function is then the
# minimum of $L$, and a lower bound.


# %%
def lagrangian(F, lam, H, rho, limits):
    """One number. lam has a multiplier for each antenna."""
    return todo("the objective, plus a term for each antenna")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: stationarity
#
# Minimise the Lagrangian over $F$. The gradient rules of lesson 3 hold for each column. You should
# find a ridge inverse again.


# %%
def best_precoder(lam, H, rho):
    """The F that minimises the Lagrangian, (tx, users)."""
    return todo("F in terms of λ")


mark(best_precoder)

# %% [markdown]
# ## The formula survives
#
# The same happens for any limits of the form $\|A_i F\|^2 \le c_i$, such as the radar's: each adds
# $\lambda_i A_i^H A_i$ to the matrix that is inverted. Only the multipliers are unknown. They
# maximise the dual function, whose slope in $\lambda_i$ is just $\|A_i F\|^2 - c_i$. So raise the
# multiplier of a limit that is broken, and lower that of one with slack.
#
# That is how `closed_form()` handles added limits: it searches over a few multipliers, and never
# calls a conic solver. `verify()` compares it with the cvxpy model.

# %%
print(limited.verify())
solution = limited.closed_form()
print("multipliers:", {name: round(value, 3) for name, value in solution.prices.items()})
solution.plot()
plt.show()

# %% [markdown]
# ## The trade-off
#
# `sweep` solves the problem for each value of a limit. The optimum is a convex, falling function of
# the limit, and its slope is minus the multiplier. Once the limit stops binding, the curve is flat
# and the multiplier is zero.

# %%
limited.sweep("radar", np.linspace(0.03, 0.45, 22)).plot()
plt.show()

# %% [markdown]
# ## Exercise 4: a limit on the total power
#
# Replace all those limits by $\|F\|^2 \le P$. The starter turns the free precoder up or down until
# it uses exactly the budget. Do better: what does `best_precoder` become, and which $\lambda$ does
# complementary slackness choose?


# %%
def within_budget(H, rho, budget):
    """The optimal precoder, (tx, users)."""
    F = np.linalg.solve(H.conj().T @ H + rho * np.eye(H.shape[1]), H.conj().T)
    return F * np.sqrt(budget) / np.linalg.norm(F)


mark(within_budget)

# %% [markdown]
# ## A constraint of your own
#
# A constraint can be any function that returns cvxpy constraints. It receives `v`, which has
# `v.precoder`, `v.antenna_power` and `v.total_power`. `solve()` adds it to the model. A function
# that is not convex is refused by name: a *lower* limit on power cuts a hole out of the feasible
# set. Lesson 11 returns to such problems.


# %%
def small_entries(v):
    return cp.abs(v.precoder) <= 0.3


def keep_warm(v):
    return v.total_power >= 0.7


print("before:            ", round(limited.solve().objective, 4))
print("with small entries:", round(limited.subject_to(small_entries).solve().objective, 4))
try:
    limited.subject_to(keep_warm).solve()
except cpc.NotConvexError as refusal:
    print(refusal)

# %% [markdown]
# ## Exercise 5: shared power supplies
#
# Antennas 0 and 1 share a supply that gives a power of 0.1. Antennas 2 and 3 share one that gives
# 0.2. Write that as a constraint.


# %%
def shared_supplies(v):
    """A list of cvxpy constraints."""
    return todo("one constraint for each supply")


mark(shared_supplies)

# %%
mark.summary()
