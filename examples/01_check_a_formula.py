# %% [markdown]
# # 1. Check a formula
#
# A derivation can slip where a solver does not. This lesson takes a published closed form, puts it
# beside a convex model of the same problem, and finds the step that went wrong.
#
# A transmit filter $f$ should turn a channel, with convolution matrix $\Gamma$, into a single pulse
# $e$. If $\Gamma$ may be off by any matrix of spectral norm up to $\alpha$, the worst error is
#
# $$J(f) = \|\Gamma f - e\| + \alpha \|f\|.$$
#
# Equation (12) of the robust Bezout paper gives the minimiser as the ridge inverse
#
# $$f_\mu = (\Gamma^H \Gamma + \mu I)^{-1} \Gamma^H e \quad \text{with} \quad \mu = \alpha.$$

# %%
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

channel = cpc.kronecker_channel(taps=5, rx=1, tx=4, rng=1)  # (taps, rx, tx)
problem = cpc.WCRA(channel, radius=0.5, delays=4)


def matrices(problem):
    """Γ and e, for one receiver."""
    taps, length = len(problem.channel), problem.order + 1
    gamma = sum(
        np.kron(np.eye(taps + length - 1, length, -k), problem.channel[k]) for k in range(taps)
    )
    return gamma, np.eye(len(gamma))[problem.delays]


def ridge(problem, mu):
    """f_μ as a precoder: (filter taps, tx, streams)."""
    gamma, pulse = matrices(problem)
    gram = gamma.conj().T @ gamma + mu * np.eye(gamma.shape[1])
    return np.linalg.solve(gram, gamma.conj().T @ pulse).reshape(problem.order + 1, -1, 1)


print(problem.verify(ridge(problem, mu=problem.radius)))

# %% [markdown]
# ## What went wrong
#
# `verify` compares objectives, not filters, since an optimum need not be unique. Here the formula
# is clearly worse than the model. The norms in $J$ are not squared, so a zero gradient means
#
# $$\frac{\Gamma^H (\Gamma f - e)}{\|\Gamma f - e\|} + \alpha \frac{f}{\|f\|} = 0,
# \qquad \text{that is} \qquad f = f_\mu, \quad \mu = \alpha \frac{\|\Gamma f - e\|}{\|f\|}.$$
#
# The family $f_\mu$ is right, but the weight depends on the answer. With $\mu = \alpha$, (12) is
# the exact solution of another problem, $\min \|\Gamma f - e\|^2 + \alpha \|f\|^2$.
#
# A norm also has a kink at zero, where it has no gradient, and optima like to sit on kinks. For a
# small $\alpha$ the optimum has $\Gamma f = e$ exactly ($\mu = 0$). From
# $\alpha \ge \|\Gamma^H e\|$ it is $f = 0$. `closed_form()` covers all three cases.

# %%
print(problem.verify())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
weights = np.geomspace(1e-2, 1e3, 80)
for radius in (0.5, 2.0, 3.7):
    posed = cpc.WCRA(channel, radius=radius, delays=4)
    errors = [posed.evaluate(ridge(posed, mu)).objective for mu in weights]
    (line,) = left.semilogx(weights, errors, label=f"α = {radius}")
    left.plot(radius, posed.as_printed().objective, "o", color=line.get_color())
    left.axhline(posed.solve().objective, color=line.get_color(), linestyle=":")
left.set(
    xlabel="weight μ", ylabel="worst error J", title="Dots: μ = α. Dotted: the model's optimum"
)
left.legend()

sweep = problem.sweep("radius", np.linspace(0.05, 6, 40))
printed = np.array([one.problem.as_printed().objective for one in sweep.solutions])
right.plot(sweep.values, 100 * (printed / sweep.objective - 1))
right.set(xlabel="radius α", ylabel="excess over the optimum (%)", title="What (12) costs")
plt.show()

# %% [markdown]
# The two smaller radii are on the first kink: their curves are lowest at $\mu = 0$. Near
# $\alpha = 3$ the right weight happens to equal $\alpha$, and (12) costs nothing. So a formula that
# passes at one setting is not yet checked.
#
# ## Exercise
#
# At $\alpha = 3.7$ the optimum is on neither kink. Find its weight as the positive root of
# $\mu \|f_\mu\| = \alpha \|\Gamma f_\mu - e\|$, for example with `scipy.optimize.brentq`.

# %%
exercise = cpc.WCRA(channel, radius=3.7, delays=4)


def answer(gamma, pulse, radius):
    """The weight μ."""
    return radius  # Replace this with the root.


# %%
verdict = exercise.verify(ridge(exercise, answer(*matrices(exercise), exercise.radius)))
print(verdict)
