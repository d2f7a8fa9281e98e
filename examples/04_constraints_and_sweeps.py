# %% [markdown]
# # 4. Add a constraint and sweep it
#
# A closed form answers one problem. A convex model also answers its neighbours, since a further
# convex constraint leaves it convex. Start from the average-case precoder of lesson 3, with
# a column of $F$ and of $E$ for each stream,
#
# $$\min_F \|\Gamma F - E\|^2 + \rho \|F\|^2,$$
#
# and add what hardware and regulators ask for: a limit on each amplifier, and on the power that
# reaches a radar.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

channel = cpc.kronecker_channel(taps=3, rx=2, tx=4, rng=0)
radar = cpc.kronecker_channel(taps=3, rx=1, tx=4, rng=1)

free = cpc.SRA(channel, error_std=0.1, delays=2)
limited = free.subject_to(
    cpc.PerAntennaPower(0.04),
    cpc.InterferenceLimit(radar, 0.05, name="radar"),
)
print(limited.verify(free.closed_form().precoder))  # The old answer no longer serves.

# %% [markdown]
# ## The formula survives
#
# Both limits have the form $\|A_i F\|^2 \le c_i$. With multipliers $\lambda_i \ge 0$, the
# Lagrangian is again a ridge problem, minimised by
#
# $$F(\lambda) = \Big(\Gamma^H \Gamma + \rho I + \sum_i \lambda_i A_i^H A_i\Big)^{-1} \Gamma^H E.$$
#
# So `closed_form()` has only a few numbers to search for, and they are the prices.

# %%
print(limited.verify())
solution = limited.closed_form()
print({name: round(price, 3) for name, price in solution.prices.items()})
solution.plot()
plt.show()

# %% [markdown]
# ## The trade-off
#
# The optimum is a convex, falling function of a limit, and its slope is minus the price. Once the
# limit stops binding, the curve is flat and the price is zero.

# %%
limited.sweep("radar", np.linspace(0.02, 0.5, 25)).plot()
plt.show()

# %% [markdown]
# ## A constraint of your own
#
# Any cvxpy constraint on `v.precoder`, `(filter taps, tx, streams)`, will do. The model takes it,
# while `closed_form()` says that it cannot. A constraint that is not convex is refused by name.


# %%
def short_tail(v):
    return cp.abs(v.precoder[-1]) <= 0.05


def keep_warm(v):
    return v.total_power >= 0.1


print("with a short tail:", round(limited.subject_to(short_tail).solve().objective, 4))
try:
    limited.subject_to(keep_warm).solve()
except cpc.NotConvexError as refusal:
    print(refusal)

# %% [markdown]
# ## Exercise
#
# On a flat channel $H$, with $\rho$ = `rx * error_std**2`, meet a limit on the total power. The
# starter turns the volume down until the limit holds. Do better: what does $F(\lambda)$ become
# when $A = I$, and which $\lambda$ does complementary slackness choose?

# %%
budget = 0.5
flat = cpc.kronecker_channel(rx=3, tx=4, rng=2)
exercise = cpc.SRA(flat, error_std=0.1).subject_to(cpc.TotalPower(budget))


def ridge(weight):
    """(HᴴH + weight I)⁻¹Hᴴ."""
    h = flat[0]
    return np.linalg.solve(h.conj().T @ h + weight * np.eye(h.shape[1]), h.conj().T)


def answer(ridge, rho, budget):
    """The precoder, (tx, rx)."""
    precoder = ridge(rho)
    return precoder * np.sqrt(budget) / np.linalg.norm(precoder)


# %%
verdict = exercise.verify(answer(ridge, 3 * exercise.error_std**2, budget))
print(verdict)
