# %% [markdown]
# # 2. Water-filling, KKT conditions and prices
#
# Users on separate channels share a power budget $P$. User $k$ has the noise floor $n_k$:
#
# $$\max_{p \ge 0} \sum_k \log_2(1 + p_k / n_k) \quad \text{subject to} \quad \sum_k p_k \le P.$$
#
# Give the budget a multiplier $\lambda \ge 0$. The problem is convex, so the KKT conditions are
# necessary and sufficient. They say that the marginal rate $1 / ((n_k + p_k) \ln 2)$ equals
# $\lambda$ for each user who is on, and is no larger for one who is off. Hence
#
# $$p_k = \max(w - n_k, 0), \qquad w = \frac{1}{\lambda \ln 2}:$$
#
# power fills the floors like water, up to one level $w$.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

floors = np.array([1.0, 4.0, 7.0, 3.0, 0.5])
problem = cpc.SumRate(1, noise=floors, power=10)
solution = problem.solve()
print(solution)

# %% [markdown]
# ## The solver finds the same conditions
#
# The model knows nothing of water. Yet its multiplier, `prices["power"]`, is the marginal rate of
# every user who is on.

# %%
price = solution.prices["power"]
level = 1 / (price * np.log(2))
print("price:         ", round(price, 4))
print("marginal rates:", (1 / ((floors + solution.powers) * np.log(2))).round(4))
print(problem.verify())

# %% [markdown]
# ## A multiplier is a price
#
# Let $R(P)$ be the optimum. Then $\lambda = dR/dP$: the rate that one more unit of power buys. $R$
# is concave, so the tangent lies above it: a larger step buys at most what the price promises.

# %%
sweep = problem.sweep("power", np.linspace(0.25, 25, 50))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
users = np.arange(len(floors))
left.bar(users, floors, color="0.7", label="noise floor")
left.bar(users, solution.powers, bottom=floors, label="power")
left.axhline(level, color="k", linestyle=":", label="level 1 / (λ ln 2)")
left.set(xlabel="user", ylabel="power", ylim=(0, 9.5), title="Water-filling")
left.legend()
right.plot(sweep.values, sweep.objective, label="optimum R(P)")
right.plot(sweep.values, solution.objective + price * (sweep.values - 10), "--", label="slope λ")
right.plot(10, solution.objective, "ko")
right.set(xlabel="budget P", ylabel="sum rate (bit/s/Hz)", title="The price is the slope")
right.legend()
plt.show()

# %% [markdown]
# ## Complementary slackness
#
# Every constraint has a price, and one that does not bind is free. Cap each user's power: only
# those who reach the cap would pay to have it raised.

# %%
caps = np.full(len(floors), 3.0)
exercise = problem.subject_to(cpc.PerUserPower(caps))
capped = exercise.solve()
print("at the cap:", np.isclose(capped.powers, caps, rtol=1e-4))
print("its price: ", capped.prices["PerUserPower"].round(4))

# %% [markdown]
# ## Exercise
#
# Write the KKT conditions with the caps, and turn them into a formula with one unknown level. The
# starter cuts the old answer down to the caps, which is feasible but leaves power unspent.


# %%
def answer(floors, caps, budget):
    """Each user's power."""
    uncapped = cpc.SumRate(1, noise=floors, power=budget).closed_form().powers
    return np.minimum(uncapped, caps)


# %%
verdict = exercise.verify(answer(floors, caps, exercise.power))
print(verdict)
