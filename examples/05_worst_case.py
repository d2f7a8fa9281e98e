# %% [markdown]
# # 5. The worst case: a second-order cone program
#
# Lesson 3 took the error $\Delta$ in the convolution matrix as random. *Worst-case robust
# approximation* (WCRA), the second design of the robust Bezout paper, takes it as hostile. It may
# be any matrix of spectral norm up to a radius $\alpha$:
#
# $$\min_f \; \max_{\|\Delta\| \le \alpha} \|(\Gamma + \Delta) f - e\|.$$
#
# The objective is not smooth, so this lesson reaches the optimum through the dual problem.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, convolution_matrix, todo

mark = Marker("worst_case")

channel = cpc.kronecker_channel(taps=5, rx=1, tx=4, rng=1)  # (taps, rx, tx)
Gamma = convolution_matrix(channel, 5)
e = np.eye(len(Gamma))[4]
problem = cpc.WCRA(channel, radius=0.5, delays=4)

# %% [markdown]
# ## Exercise 1: the worst error
#
# By the triangle inequality, no $\Delta$ within the radius causes a larger error than
#
# $$J(f) = \|\Gamma f - e\| + \alpha \|f\|.$$
#
# Show that this is the maximum, by giving a $\Delta$ that reaches it. It should map $f$ onto the
# direction of $\Gamma f - e$, as strongly as it may.


# %%
def worst_error(Gamma, e, f, radius):
    """The matrix Δ, shaped like Gamma."""
    return todo("a matrix of rank one")


mark(worst_error)

# %% [markdown]
# ## Exercise 2: the model
#
# So the problem is to minimise $J$, which is (11) of the paper. Give each norm an upper limit, and
# it becomes
#
# $$\min_{f, s, t} \; s + \alpha t
# \quad \text{subject to} \quad \|\Gamma f - e\| \le s, \qquad \|f\| \le t.$$
#
# A constraint "norm of an affine expression $\le$ affine expression" is a *second-order cone*. A
# linear objective under such constraints is a *second-order cone program* (SOCP). cvxpy makes this
# step for you, so you may write $J$ with `cp.norm` directly.


# %%
def model(Gamma, e, radius):
    """The cvxpy problem, and its variable."""
    f = cp.Variable(Gamma.shape[1], complex=True)
    return todo("the cp.Problem"), f


mark(model)

# %% [markdown]
# ## The published formula
#
# Equation (12) of the paper gives the minimiser as the ridge inverse
#
# $$f_\mu = (\Gamma^H \Gamma + \mu I)^{-1} \Gamma^H e \quad \text{with} \quad \mu = \alpha.$$
#
# By lesson 3, that minimises $\|\Gamma f - e\|^2 + \alpha \|f\|^2$, in which both norms are
# squared. It is a different problem, and the model finds a better filter.

# %%
print(problem.verify(problem.as_printed()))

# %% [markdown]
# ## Exercise 3: the Lagrangian
#
# A problem without constraints has no useful dual, so make one. Name the residual $r$:
#
# $$\min_{f, r} \|r\| + \alpha \|f\| \quad \text{subject to} \quad e - \Gamma f - r = 0.$$
#
# Write the Lagrangian, with a complex multiplier $\nu$ as in lesson 3.


# %%
def lagrangian(f, r, nu, Gamma, e, radius):
    """One real number."""
    return todo("the objective, plus the constraint's term")


mark(lagrangian)

# %% [markdown]
# ## Exercise 4: the dual problem
#
# The dual function is the minimum of $L$ over $f$ and $r$. A norm has no gradient at zero, so use
# the Cauchy-Schwarz inequality in its place. For $c > 0$,
#
# $$\min_x \; c \|x\| - \operatorname{Re}(b^H x) =
# \begin{cases} 0 & \text{if } \|b\| \le c, \\ -\infty & \text{otherwise.} \end{cases}$$
#
# Apply this once for $r$ and once for $f$. The *dual problem* maximises the dual function over the
# $\nu$ at which it is finite. It is an SOCP too. Write it in cvxpy, where
# $\operatorname{Re}(\nu^H e)$ is `cp.real(e.conj() @ nu)`.


# %%
def dual_model(Gamma, e, radius):
    """The cvxpy problem, and its variable."""
    nu = cp.Variable(len(e), complex=True)
    objective = todo("maximise the dual function")
    constraints = todo("the two conditions under which it is finite")
    return cp.Problem(objective, constraints), nu


mark(dual_model)

# %% [markdown]
# ## The KKT conditions, with kinks
#
# In that minimum, $x$ must be zero if $\|b\| < c$. Otherwise it may be any non-negative multiple of
# $b$. This takes the place of stationarity, and gives three cases.
#
# - If neither $r$ nor $f$ is zero, then $\nu = r / \|r\|$ and $\Gamma^H \nu = \alpha f / \|f\|$. So
#   $\Gamma^H (e - \Gamma f) = \mu f$, and the optimum is $f_\mu$ with $\mu = \alpha \|r\| / \|f\|$.
#   The paper has the right family, but the weight depends on the answer.
# - If the radius is small, the residual $r$ is zero. The optimum is then the Bezout filter, which
#   is $f_\mu$ at $\mu = 0$.
# - From $\alpha \ge \|\Gamma^H e\|$, the optimum is $f = 0$.
#
# The last two lie on a kink of a norm. On the left, the curves of the two smaller radii are lowest
# at $\mu = 0$. On the right, (12) costs nothing at one radius, where the right weight happens to
# equal $\alpha$. A check at that radius alone would have passed it.


# %%
def ridge(mu):
    return np.linalg.solve(Gamma.conj().T @ Gamma + mu * np.eye(Gamma.shape[1]), Gamma.conj().T @ e)


def worst(f, radius):
    return np.linalg.norm(Gamma @ f - e) + radius * np.linalg.norm(f)


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
weights = np.geomspace(1e-2, 1e3, 80)
for radius in (0.5, 2.0, 3.7):
    errors = [worst(ridge(mu), radius) for mu in weights]
    (line,) = left.semilogx(weights, errors, label=f"α = {radius}")
    left.plot(radius, worst(ridge(radius), radius), "o", color=line.get_color())
    optimum = cpc.WCRA(channel, radius=radius, delays=4).solve().objective
    left.axhline(optimum, color=line.get_color(), linestyle=":")
left.set(xlabel="weight μ", ylabel="worst error J", title="Dots: μ = α. Dotted: the optimum")
left.legend()

sweep = problem.sweep("radius", np.linspace(0.05, 6, 40))
printed = np.array([worst(ridge(radius), radius) for radius in sweep.values])
right.plot(sweep.values, 100 * (printed / sweep.objective - 1))
right.set(xlabel="radius α", ylabel="excess over the optimum (%)", title="What (12) costs")
plt.show()

# %% [markdown]
# ## Exercise 5: the closed form
#
# Cover all three cases. Between the kinks, find $\mu$ as the positive root of
# $\mu \|f_\mu\| = \alpha \|e - \Gamma f_\mu\|$. Beware that $\mu = 0$ is always a root too, and
# that $\Gamma^H \Gamma$ is singular. The form $f_\mu = \Gamma^H (\Gamma \Gamma^H + \mu I)^{-1} e$
# helps with both. The starter is (12).


# %%
def worst_case_filter(Gamma, e, radius):
    """The filter of least worst-case error."""
    return Gamma.conj().T @ np.linalg.solve(Gamma @ Gamma.conj().T + radius * np.eye(len(e)), e)


mark(worst_case_filter)

# %% [markdown]
# ## Average against worst case
#
# `evaluate` scores any precoder by a problem's own objective. On the correlated channel of lesson
# 3, each design wins by its own measure: Bezout on the channel estimate, stochastic robust
# approximation (SRA) on average, and WCRA in the worst case. On random channels WCRA's error hardly
# varies, but it is usually larger than SRA's. That is what its guarantee costs.

# %%
estimate = cpc.kronecker_channel(taps=4, rx=1, tx=2, tx_correlation=0.95, rng=4)
average = cpc.SRA(estimate, error_std=0.15, delays=3)
hostile = cpc.WCRA(estimate, radius=1.0, delays=3)
drawn = estimate + 0.15 * cpc.kronecker_channel(taps=4, rx=1, tx=2, batch=4000, rng=0)
actual = cpc.SRA(drawn, error_std=0, delays=3)  # Leading axes are a batch of problems.

figure, panel = plt.subplots(figsize=(6, 3.6), layout="constrained")
print(f"{'error of':8}{'on estimate':>14}{'rms':>8}{'worst':>8}")
for posed in (cpc.Bezout(estimate, delays=3), average, hostile):
    name, design = type(posed).__name__, posed.closed_form()
    nominal = np.sqrt(design.metrics["residual"])
    rms = np.sqrt(average.evaluate(design.precoder).objective)
    print(f"{name:8}{nominal:14.3f}{rms:8.3f}{hostile.evaluate(design.precoder).objective:8.3f}")
    panel.ecdf(np.sqrt(actual.evaluate(design.precoder).objective), label=name)
panel.set(xlabel="error ‖(Γ + Δ)f − e‖", ylabel="share of channels below it")
panel.legend()
plt.show()

# %%
mark.summary()
