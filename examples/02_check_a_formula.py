# %% [markdown]
# # 2. Check a formula
#
# A derivation can go wrong where a solver does not. This lesson derives a published power
# allocation, and introduces the tools that say whether a formula is wrong, why, and where.
#
# The problem is (20) of the block diagonalisation paper (Viteri-Mera and Teixeira, 2016). It is
# that of lesson 1 with intersymbol interference (ISI). User $k$'s power arrives as signal with the
# gain $a_k$, and as ISI with the gain $b_k$. A notebook typesets a problem when it is the last line
# of a cell, and `problem.latex()` gives the same as text.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("check_a_formula")

a, b, n = np.array([1.0, 2.0, 3.0]), np.array([0.05, 0.1, 1.5]), np.ones(3)
problem = cpc.SumRate(a, isi=b, noise=n, power=10)
problem

# %% [markdown]
# ## Exercise 1: a model that is concave but not DCP
#
# All weights $w_k$ are 1 in this lesson. Each rate is concave in $p_k$. But the starter, which
# copies the statement, breaks the rules of disciplined convex programming (DCP): none of them
# covers a quotient of two affine expressions. Rewrite the quotient so that $p$ appears only once.
# You may assume $b > 0$. `cp.inv_pos(x)` is the convex function $1/x$.


# %%
def model(a, b, n, budget):
    """The cvxpy problem, and its variable."""
    p = cp.Variable(len(a), nonneg=True)
    sinr = cp.multiply(a, p) / (cp.multiply(b, p) + n)
    objective = cp.Maximize(cp.sum(cp.log(1 + sinr)) / np.log(2))
    return cp.Problem(objective, [cp.sum(p) <= budget]), p


mark(model)

# %% [markdown]
# ## Read the toolbox's model
#
# Every design shows its cvxpy model with `textbook()`. This one uses another DCP form of the same
# function, which also holds at $b = 0$.

# %%
print(problem.textbook())

# %% [markdown]
# To take a model away and change it, `script()` gives a whole program, with the data, that needs
# only NumPy, SciPy and cvxpy. Save it with `pathlib.Path("mine.py").write_text(program, "utf-8")`.

# %%
program = problem.script()
print(program)

# %% [markdown]
# ## Is it optimal? `verify`
#
# `verify` judges any candidate against the model. It compares objectives and feasibility, since an
# optimum need not be unique. Try the water-filling of lesson 1, which ignores the ISI.

# %%
ignoring_isi = cpc.SumRate(a, noise=n, power=10).closed_form().powers
print(problem.verify(ignoring_isi))

# %% [markdown]
# ## Why not? `explain`
#
# With the optimal multipliers, the loss of a feasible candidate splits exactly into the KKT
# conditions that it fails. One part is how far it is from maximising the Lagrangian: stationarity.
# The others are a multiplier times a constraint's slack: complementary slackness. The first
# candidate below has the wrong shares. The second has the right shares, but spends only 90% of the
# budget.

# %%
print(problem.verify(ignoring_isi).explain(), end="\n\n")
print(problem.verify(0.9 * problem.solve().powers).explain())

# %% [markdown]
# ## Where else? `falsify`
#
# A formula that passes on one problem is not yet checked. This water-filling, for users without
# ISI, forgets that a power cannot be negative. It passes wherever every user is on. `falsify`
# varies the sizes, the signal-to-noise ratio and all other numbers, apart from those in `keep`. It
# then shrinks a failure to the plainest case.


# %%
def unclipped(p):
    floors = p.noise / p.signal
    return (p.power + floors.sum()) / len(floors) - floors


without_isi = cpc.SumRate(a, noise=1, power=10)
print("passes here:", bool(without_isi.verify(unclipped)), end="\n\n")
print(without_isi.falsify(unclipped, trials=20, keep=["isi", "weights"], rng=0))

# %% [markdown]
# ## Exercise 2: the Lagrangian's slope
#
# Now derive the allocation with ISI. Keep $p \ge 0$ as the domain, as in the dual function of
# lesson 1. The Lagrangian is
#
# $$L(p, \lambda) = \sum_k \log_2\Big(1 + \frac{a_k p_k}{b_k p_k + n_k}\Big) +
# \lambda \Big(P - \sum_k p_k\Big).$$
#
# Find $\partial L / \partial p_k$. It helps to write each logarithm as a difference of two.


# %%
def lagrangian_slope(p, lam, a, b, n):
    """The derivative of L by each user's power."""
    return todo("an array like p")


mark(lagrangian_slope)

# %% [markdown]
# ## Exercise 3: stationarity
#
# A zero slope is a quadratic equation in $p_k$. Return its larger root, even where that is
# negative. This is (21) of the paper.


# %%
def stationary_powers(lam, a, b, n):
    """The larger root for each user."""
    return todo("solve the quadratic")


mark(stationary_powers)

# %% [markdown]
# ## What ISI changes
#
# Each user who is on stops where its marginal rate has fallen to $\lambda$. Without ISI, the
# strongest user gets the most power. With it, a rate levels off at $\log_2(1 + a/b)$, so user 2,
# who has the strongest signal but much ISI, gets the least. At a small budget, the weakest user is
# off.

# %%
solution = problem.solve()
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
p = np.linspace(0, 8, 200)[:, None]
marginal = np.gradient(np.log2(1 + a * p / (b * p + n)), p[:, 0], axis=0)
labels = [f"user {k}" for k in range(3)]
left.plot(p, marginal, label=labels)
left.axhline(solution.prices["power"], color="k", linestyle=":", label="λ")
left.plot(solution.powers, np.full(3, solution.prices["power"]), "ko")
left.set(xlabel="power", ylabel="marginal rate", ylim=(0, 1.5), title="Stationarity at P = 10")
left.legend()

sweep = problem.sweep("power", np.geomspace(0.03, 100, 60))
shares = [one.powers / one.powers.sum() for one in sweep.solutions]
right.semilogx(sweep.values, shares, label=labels)
right.set(xlabel="budget P", ylabel="share of the budget", title="The optimal allocation")
right.legend()
plt.show()

# %% [markdown]
# ## Exercise 4: a formula that survives `falsify`
#
# Choose $\lambda$ so that the budget is spent. The paper searches only among the $\lambda$ at which
# every user is on. The picture shows that this is not enough: bring back the constraint
# $p_k \ge 0$.
#
# `mark` runs `verify` and then `falsify`. Be ready for budgets over nine decades, a single user, a
# user with $a = 0$, and $b = 0$, at which the usual formula for a root is $0/0$. You may have to
# improve your last answer.


# %%
def allocation(a, b, n, budget):
    """The optimal powers."""
    return todo("search for the multiplier")


mark(allocation)

# %%
mark.summary()
