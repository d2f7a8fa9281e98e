# %% [markdown]
# # 7. Partial response and lattices
#
# Inverting a channel $H$ wastes power in its weak directions. So aim lower: make $H P$ equal a
# matrix $T$ of Gaussian integers, whose real and imaginary parts are whole. If $|\det T| = 1$, its
# inverse has such entries too, and the transmitter can undo $T$ on the symbols, modulo the
# constellation, at no cost in power.
#
# This is a mixed problem. For a given $T$ it is convex, and a ridge inverse with the receiver's
# gain $\alpha$ solves it. For $L$ streams of unit energy and the noise variance $\sigma^2$,
#
# $$\alpha P = H^H (H H^H + \sigma^2 I)^{-1} T, \qquad
# \text{error} = \frac1L \operatorname{tr}(T^H Z T), \qquad
# Z = \sigma^2 (H H^H + \sigma^2 I)^{-1}.$$
#
# What is left is a search over integers. Write $Z = B^H B$: the error is the mean squared length
# of the columns of $B T$. These are a basis of the *lattice* that $B$ generates, so the best
# target is the lattice's shortest basis.

# %%
import itertools

import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

flat = np.array([[1.0, 0.7], [0.6, 0.8]])  # Real, so that the lattice can be drawn.
full = cpc.PartialResponse(flat, noise=0.01, target="identity").closed_form()
partial = cpc.PartialResponse(flat, noise=0.01).closed_form()
print(f"full response:    {full.objective:.4f} ({full.status})")
print(f"partial response: {partial.objective:.4f} ({partial.status}), bound {partial.bound:.4f}")
print(partial.target[0])


def generator(problem):
    """B, for a flat channel."""
    h, noise = problem.channel[0], problem.noise
    z = noise * np.linalg.inv(h @ h.conj().T + noise * np.eye(len(h)))
    return np.linalg.cholesky(z).conj().T


# %% [markdown]
# ## What is proved
#
# The search improves one column at a time, so it is local, and its result is only `"feasible"`.
# But every basis spans a cell of the same volume. By Hadamard's inequality and that of the means,
# no target has an error below $\det(Z)^{1/L}$, which a square lattice would reach. That is `bound`.
#
# On a channel with memory, the target may also have `feedback_taps` later taps of any integers.
# A filter of finite length cannot invert a square channel, so every curve flattens at high SNR,
# but a richer target leaves less to invert.

# %%
channels = cpc.exponential_channel(taps=4, rx=2, tx=2, batch=40, rng=0)
snr_db = np.arange(5, 41, 5)
choices = {
    "full response": {"target": "identity"},
    "searched, no feedback": {"feedback_taps": 0},
    "searched, 2 feedback taps": {"feedback_taps": 2},
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
basis = generator(full.problem).real
left.plot(*basis @ np.array(list(itertools.product(range(-30, 31), repeat=2))).T, "k.")
# A column of the target may carry a factor j, which changes no length.
for name, target, colour in (("identity", np.eye(2), "C0"), ("searched", partial.target[0], "C1")):
    for index, (x, y) in enumerate((basis @ (target.real + target.imag)).T):
        left.plot([0, x], [0, y], "o-", color=colour, label=None if index else name)
left.set(xlim=(-0.4, 0.4), ylim=(-0.4, 0.4), aspect="equal", title="Two bases of one lattice")
left.legend(framealpha=1)

for name, choice in choices.items():
    posed = [
        cpc.PartialResponse(channels, noise=10 ** (-snr / 10), order=10, **choice) for snr in snr_db
    ]
    right.semilogy(snr_db, [one.closed_form().objective.mean() for one in posed], "o-", label=name)
right.set(xlabel="SNR (dB)", ylabel="mean squared error", title="2×2 channels of four taps")
right.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# For two streams, Gauss's algorithm finds the shortest basis. Subtract from the longer column the
# nearest Gaussian-integer multiple of the shorter one, and repeat until that multiple is zero.
# Apply it to `generator(problem)`, doing the same to the columns of `target`. A pass means that
# your design is as good as the library's search.

# %%
exercise = cpc.PartialResponse([[1.0, 0.8 + 0.3j], [0.4 + 0.7j, 0.3 + 0.9j]], noise=1e-3)


def design_for(problem, target):
    """The best precoder and gain for a 2×2 target."""
    return cpc.PartialResponse(problem.channel, noise=problem.noise, target=[target]).closed_form()


def answer(basis):
    """The target T that makes the columns of basis @ T shortest."""
    return np.eye(2, dtype=complex)


# %%
verdict = exercise.verify(design_for(exercise, answer(generator(exercise))))
print(verdict)
