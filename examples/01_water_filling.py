# %% [markdown]
# # 1. Water-filling
#
# Users on separate channels share a power budget $P$. User $k$ has the noise floor $n_k$, which is
# its noise power over its channel gain. The powers with the highest sum rate solve
#
# $$\max_p \sum_k \log_2(1 + p_k / n_k)
# \quad \text{subject to} \quad \sum_k p_k \le P, \qquad p_k \ge 0.$$
#
# You will solve this in the four steps that the later lessons repeat: write a model in cvxpy, form
# the Lagrangian, derive a closed form from the Karush-Kuhn-Tucker (KKT) conditions, and check it.
#
# Each exercise is a function for you to finish. Replace every `todo(...)`, or mend the first try
# that stands there, and run the cell. `mark` tries your function on problems of its own, and says
# what is wrong.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("water_filling")

floors, budget = np.array([1.0, 4.0, 7.0, 3.0, 0.5]), 10.0

# %% [markdown]
# ## cvxpy in one cell
#
# A model has variables, an objective and a list of constraints. This one finds the point nearest to
# 3 among those with $x \le 1$. The solver also returns each constraint's Lagrange multiplier, as
# its `dual_value`.

# %%
x = cp.Variable()
limit = x <= 1
nearest = cp.Problem(cp.Minimize(cp.square(x - 3)), [limit])
nearest.solve(solver="CLARABEL")
print(f"value {nearest.value:.4f}, x {x.value:.4f}, multiplier {limit.dual_value:.4f}")

# %% [markdown]
# cvxpy accepts a model only if it can prove it convex, by the rules of *disciplined convex
# programming* (DCP). It knows the curvature of each of its functions, and combines them:
#
# - A sum of convex terms is convex, and a negative factor turns convex into concave.
# - A convex function of an affine expression is convex. So is an increasing convex function of a
#   convex expression, and a decreasing convex function of a concave one. Swap "convex" and
#   "concave" for the mirror rules.
# - You may minimise a convex expression or maximise a concave one. A constraint must read convex
#   $\le$ concave, or affine $=$ affine.
#
# The rules are sufficient, but not necessary. The last two expressions below are the same convex
# function, and only one of them is DCP.

# %%
print("log(1 + x) is concave by the rules:   ", cp.log(1 + x).is_concave())
print("sqrt(1 + x²) is convex by the rules:  ", cp.sqrt(1 + cp.square(x)).is_convex())
print("norm of (1, x) is convex by the rules:", cp.norm(cp.hstack([1, x])).is_convex())

# %% [markdown]
# ## Exercise 1: the model
#
# Write the problem at the top in cvxpy, with the rate in bits. You need `cp.log`, which is the
# natural logarithm, and `cp.sum`. Return the model without solving it.


# %%
def model(floors, budget):
    """The cvxpy problem, and its variable."""
    p = cp.Variable(len(floors))
    objective = todo("maximise the sum rate")
    constraints = todo("a list of constraints")
    return cp.Problem(objective, constraints), p


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# The Lagrangian moves the constraints into the objective. To maximise $f(x)$ subject to
# $c_i(x) \ge 0$, give each constraint a multiplier $\lambda_i \ge 0$ and form
#
# $$L(x, \lambda) = f(x) + \sum_i \lambda_i c_i(x).$$
#
# The signs are such that breaking a constraint lowers $L$. Write $L$ for our problem in NumPy, with
# the multiplier $\lambda$ for the budget and $\nu_k$ for $p_k \ge 0$.


# %%
def lagrangian(p, lam, nu, floors, budget):
    """One number. p, nu and floors are arrays."""
    return todo("the sum rate, plus a term for each constraint")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: the KKT conditions
#
# Take a convex problem with a smooth objective and a point that meets all its inequalities strictly
# (Slater's condition). Then $x$ is optimal exactly when there are multipliers with
#
# 1. *primal feasibility*: $c_i(x) \ge 0$,
# 2. *dual feasibility*: $\lambda_i \ge 0$,
# 3. *stationarity*: $\nabla_x L = 0$,
# 4. *complementary slackness*: $\lambda_i c_i(x) = 0$. A constraint that does not bind has a
#    multiplier of zero.
#
# Here stationarity reads
#
# $$\frac{1}{(n_k + p_k) \ln 2} - \lambda + \nu_k = 0.$$
#
# Take $\lambda$ as given, and use $\nu_k p_k = 0$ to remove $\nu_k$. There are two cases: a user is
# on, with $p_k > 0$, or off. One formula covers both.


# %%
def best_powers(lam, floors):
    """The powers that meet stationarity and complementary slackness, for this λ."""
    return todo("each user's power")


mark(best_powers)

# %% [markdown]
# ## Exercise 4: the dual function
#
# The *dual function* is the best that can be done when the budget is only charged for, and not
# enforced:
#
# $$g(\lambda) = \max_{p \ge 0} \; \sum_k \log_2(1 + p_k / n_k) +
# \lambda \Big(P - \sum_k p_k\Big).$$
#
# For a feasible $p$ the last term is not negative. So every $\lambda \ge 0$ gives an upper bound on
# the optimum, which is *weak duality*. Under Slater's condition the least of these bounds equals
# the optimum, which is *strong duality*. A feasible design whose rate equals some $g(\lambda)$ is
# thus proved optimal. That is what the word "optimal" means in this toolbox.
#
# You have already found the maximiser. Use it.


# %%
def dual_function(lam, floors, budget):
    """One number, g(λ)."""
    return todo("the Lagrangian at best_powers")


mark(dual_function)

# %% [markdown]
# ## Exercise 5: the closed form
#
# One unknown is left. More power always gives more rate, so $\lambda > 0$, and by complementary
# slackness the budget is spent exactly. Find the $\lambda$ at which `best_powers` adds up to $P$.
# It is easier to search for the *water level* $w = 1 / (\lambda \ln 2)$.
#
# After `from scipy.optimize import brentq`, the call `brentq(f, a, b)` finds a zero of `f` between
# two points at which its signs differ. The starter shares the power equally. Run it first, and read
# what it loses.


# %%
def water_filling(floors, budget):
    """The optimal powers."""
    return np.full(len(floors), budget / len(floors))


mark(water_filling)

# %% [markdown]
# ## Check it against a solver
#
# The toolbox has this problem as `SumRate`. `solve()` runs a cvxpy model, which knows nothing of
# water. Yet the Lagrange multiplier that it reports, in `prices`, equals the marginal rate of every
# user who is on. The user who is off has a lower one, and the difference is its $\nu_k$.

# %%
problem = cpc.SumRate(1, noise=floors, power=budget)
solution = problem.solve()
lam = solution.prices["power"]
print("powers:        ", solution.powers.round(3))
print("multiplier λ:  ", round(lam, 3))
print("marginal rates:", (1 / ((floors + solution.powers) * np.log(2))).round(3))

# %% [markdown]
# The three pictures show the three meanings of $\lambda$. It sets the level up to which power fills
# the floors. It minimises the dual function, which is found here by brute force from its
# definition. And it is the slope of the optimum against the budget: the rate that one more unit of
# power buys.

# %%
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
users = np.arange(len(floors))
left.bar(users, floors, color="0.7", label="noise floor")
left.bar(users, solution.powers, bottom=floors, label="power")
left.axhline(1 / (lam * np.log(2)), color="k", linestyle=":", label="level 1 / (λ ln 2)")
left.set(xlabel="user", ylabel="power", ylim=(0, 11), title="Water-filling")

grid, multipliers = np.linspace(0, 20, 2001)[:, None], np.linspace(0.12, 0.7, 60)
dual = [np.max(np.log2(1 + grid / floors) - m * grid, 0).sum() + m * budget for m in multipliers]
middle.plot(multipliers, dual, label="dual function g")
middle.axhline(solution.objective, color="C1", linestyle="--", label="optimum")
middle.plot(lam, solution.objective, "ko")
middle.set(xlabel="multiplier", ylabel="bit/s/Hz", title="Every multiplier gives a bound")

sweep = problem.sweep("power", np.linspace(0.25, 25, 50))
right.plot(sweep.values, sweep.objective, label="optimum")
right.plot(sweep.values, solution.objective + lam * (sweep.values - budget), "--", label="slope λ")
right.plot(budget, solution.objective, "ko")
right.set(xlabel="budget P", ylabel="bit/s/Hz", title="The multiplier is the slope")
for panel in (left, middle, right):
    panel.legend()
plt.show()

# %% [markdown]
# ## A cap on each user
#
# Now add the constraints $p_k \le c_k$. Each has a multiplier of its own. By complementary
# slackness, it is zero unless that user reaches its cap.

# %%
capped = problem.subject_to(cpc.PerUserPower(np.full(len(floors), 3.0))).solve()
print("powers:               ", capped.powers.round(3))
print("the caps' multipliers:", capped.prices["PerUserPower"].round(3))

# %% [markdown]
# ## Exercise 6: water-filling with caps
#
# Write the KKT conditions with the caps, and turn them into a formula with one unknown level. Is
# the budget still always spent? The starter cuts your last answer down to the caps, which is
# feasible but leaves power unused.


# %%
def capped_water_filling(floors, caps, budget):
    """The optimal powers."""
    return np.minimum(water_filling(floors, budget), caps)


mark(capped_water_filling)

# %%
mark.summary()
