# %% [markdown]
# # 3. Inverting a channel
#
# This lesson follows the robust Bezout paper, and brings in complex variables and equality
# constraints.
#
# A channel with several taps smears each symbol over its neighbours. A transmitter with several
# antennas can undo that with a short filter on each. Stack the filter's taps in a vector $f$. The
# receiver then sees the impulse response $\Gamma f$, where $\Gamma$ is the channel's *convolution
# matrix*: each block of columns holds the channel's taps, one row lower than the block before. We
# want that response to be a single pulse $e$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, convolution_matrix, todo

mark = Marker("channel_inversion")

two_taps = np.array([[[1, 2]], [[3, 4]]])  # A channel is (taps, rx, tx).
print(convolution_matrix(two_taps, 3))  # For a filter of three taps on each of two antennas.

# %% [markdown]
# $\Gamma$ is wide, so many filters give $\Gamma f = e$. The *Bezout precoder* is the one of least
# power:
#
# $$\min_f \|f\|^2 \quad \text{subject to} \quad \Gamma f = e.$$
#
# Here is a channel to try your functions on. Its two antennas are strongly correlated.

# %%
channel = cpc.kronecker_channel(taps=4, rx=1, tx=2, tx_correlation=0.95, rng=4)
Gamma = convolution_matrix(channel, 4)
e = np.eye(len(Gamma))[3]  # The pulse arrives with a delay of 3.

# %% [markdown]
# ## Exercise 1: the model
#
# cvxpy takes complex variables as they are. Use `@` for a matrix product, and `cp.sum_squares` for
# a squared norm. A convex quadratic objective with affine constraints is a *quadratic program*.


# %%
def model(Gamma, e):
    """The cvxpy problem, and its variable."""
    f = cp.Variable(Gamma.shape[1], complex=True)
    return todo("the cp.Problem"), f


mark(model)

# %% [markdown]
# ## Exercise 2: the Lagrangian
#
# The multiplier of an equality may have any sign. A complex equality $c(f) = 0$ is two real ones,
# for its real and imaginary parts. Gather their multipliers in one complex vector $\nu$, and the
# two terms become $\operatorname{Re}(\nu^H c)$. Take $c = e - \Gamma f$.


# %%
def lagrangian(f, nu, Gamma, e):
    """One real number."""
    return todo("the power, plus the constraint's term")


mark(lagrangian)

# %% [markdown]
# ## Exercise 3: stationarity
#
# A real function of a complex vector is stationary where its derivative by $f^*$ vanishes, with $f$
# held fixed. We call that derivative the gradient. Three rules serve the whole course:
#
# | Function | Gradient |
# |---|---|
# | $f^H A f$, for a Hermitian $A$ | $A f$ |
# | $\operatorname{Re}(b^H f)$ | $b / 2$ |
# | $\Vert A f - b \Vert^2$ | $A^H (A f - b)$ |
#
# Find the $f$ that minimises the Lagrangian for a given $\nu$.


# %%
def best_filter(nu, Gamma):
    """The filter at which the Lagrangian's gradient is zero."""
    return todo("f in terms of ν")


mark(best_filter)

# %% [markdown]
# ## Exercise 4: the closed form
#
# An equality needs no complementary slackness, so only primal feasibility is left. Put
# `best_filter` into $\Gamma f = e$, solve for $\nu$, and return $f$.


# %%
def bezout(Gamma, e):
    """The inverse of least power."""
    return todo("solve for ν with np.linalg.solve")


mark(bezout)

# %% [markdown]
# ## When the channel is only an estimate
#
# In practice $\Gamma$ comes from a channel estimate, and the true matrix is $\Gamma + \Delta$.
# *Stochastic robust approximation* (SRA) takes $\Delta$ as random with zero mean, and minimises the
# mean error. The cross term drops out of the mean, which leaves (8) of the paper:
#
# $$\mathbb{E}\|(\Gamma + \Delta) f - e\|^2 =
# \|\Gamma f - e\|^2 + f^H \mathbb{E}[\Delta^H \Delta] f.$$
#
# So robustness is regularisation: an error can only act through the size of the filter. The Bezout
# filter of our correlated channel is large, and suffers for it. The dots check the equation above
# against 2,000 random channels.

# %%
exact = cpc.Bezout(channel, delays=3).closed_form().precoder
unit_errors = cpc.kronecker_channel(taps=4, rx=1, tx=2, batch=2000, rng=0)
stds = np.linspace(0.02, 0.3, 8)
problems = [cpc.SRA(channel, error_std=std, delays=3) for std in stds]
designs = {"Bezout": [exact] * len(stds), "SRA": [p.closed_form().precoder for p in problems]}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
actual = [cpc.SRA(channel + std * unit_errors, error_std=0, delays=3) for std in stds]
for name, filters in designs.items():
    mean = [p.evaluate(f).objective for p, f in zip(problems, filters, strict=True)]
    drawn = [p.evaluate(f).objective.mean() for p, f in zip(actual, filters, strict=True)]
    (line,) = left.semilogy(stds, mean, label=name)
    left.plot(stds, drawn, "o", color=line.get_color())
    right.plot(stds, [np.linalg.norm(f) ** 2 for f in filters], label=name)
left.set(xlabel="error σ", ylabel="mean squared error", title="Lines: formula. Dots: simulation")
right.set(xlabel="error σ", ylabel="power ‖f‖²", ylim=0, title="SRA backs off")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# ## Exercise 5: the mean of the error's Gram matrix
#
# Let every channel coefficient have an independent error of variance $\sigma^2$. Show that
# $\mathbb{E}[\Delta^H \Delta] = c \, \sigma^2 I$, and find $c$. $\Delta$ is a convolution matrix
# like the one printed at the top, with a row for each receive antenna in each sample.


# %%
def error_count(taps, rx, tx):
    """The number c."""
    return todo("count the errors in one column")


mark(error_count)

# %% [markdown]
# ## Exercise 6: the robust filter
#
# With $\rho = c \, \sigma^2$, minimise $\|\Gamma f - e\|^2 + \rho \|f\|^2$. There is no constraint,
# so the KKT conditions are stationarity alone. The result is (9) of the paper, and is known as a
# *ridge* or regularised inverse. What does it tend to as $\rho \to 0$?


# %%
def robust_filter(Gamma, e, rho):
    """The filter of least mean error."""
    return todo("set the gradient to zero")


mark(robust_filter)

# %%
mark.summary()
