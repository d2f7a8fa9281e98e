# %% [markdown]
# # 3. Robust design: average against worst case
#
# The transmitter knows the convolution matrix $\Gamma$, but the true one is $\Gamma + \Delta$.
# There are three attitudes to that, and each is a convex problem in the filter $f$.
#
# - `Bezout` ignores $\Delta$. It minimises $\|f\|^2$ subject to $\Gamma f = e$.
# - `SRA` takes it as random, and minimises the mean of $\|(\Gamma + \Delta) f - e\|^2$.
# - `WCRA` takes it as hostile, and minimises the largest error over $\|\Delta\| \le \alpha$.
#
# The mean and the maximum can both be taken by hand. If $\Delta$ has zero mean, the cross term
# drops out. And the worst $\Delta$ maps $f$ onto the direction of the residual. So
#
# $$E\|(\Gamma + \Delta) f - e\|^2 = \|\Gamma f - e\|^2 + f^H E[\Delta^H \Delta] f, \qquad
# \max_\Delta \|(\Gamma + \Delta) f - e\| = \|\Gamma f - e\| + \alpha \|f\|.$$
#
# Robustness is regularisation: an error can only act through the size of the filter.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

# Two antennas with similar channels: an exact inverse exists, but it needs a large filter.
channel = cpc.kronecker_channel(taps=4, rx=1, tx=2, tx_correlation=0.95, rng=4)
error_std, radius = 0.15, 1.0

average = cpc.SRA(channel, error_std=error_std, delays=3)
worst = cpc.WCRA(channel, radius=radius, delays=3)
designs = {
    "Bezout": cpc.Bezout(channel, delays=3).closed_form(),
    "SRA": average.closed_form(),
    "WCRA": worst.closed_form(),
}

# %% [markdown]
# ## Each design wins its own game
#
# `evaluate` scores any precoder by a problem's own objective. Bezout has the least error on the
# known channel, SRA on average, and WCRA in the worst case.

# %%
print(f"{'':8}{'power':>8}{'known':>8}{'rms error':>12}{'worst error':>14}")
for name, design in designs.items():
    rms = np.sqrt(average.evaluate(design.precoder).objective)
    largest = worst.evaluate(design.precoder).objective
    known = np.sqrt(design.metrics["residual"])
    print(f"{name:8}{design.metrics['power']:8.3f}{known:8.3f}{rms:12.3f}{largest:14.3f}")

# %% [markdown]
# ## On random channels
#
# Leading axes are a batch, so one call tries a precoder on thousands of true channels. SRA beats
# WCRA on over nine channels in ten, but WCRA's error hardly varies. Its guarantee is paid for on
# ordinary days.

# %%
errors = error_std * cpc.kronecker_channel(taps=4, rx=1, tx=2, batch=4000, rng=0)
actual = cpc.SRA(channel + errors, error_std=0, delays=3)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
radii = np.linspace(0, 1.5, 16)
for name, design in designs.items():
    missed = np.sqrt(actual.evaluate(design.precoder).objective)
    left.ecdf(missed, label=name)
    hostile = [cpc.WCRA(channel, radius=r, delays=3).evaluate(design.precoder) for r in radii]
    right.plot(radii, [one.objective for one in hostile], label=name)
left.set(xlabel="error ‖(Γ + Δ)f − e‖", ylabel="share of channels", title="Random errors")
right.axvline(radius, color="k", linestyle=":", label="WCRA's radius")
right.set(xlabel="norm of Δ", ylabel="worst error", title="Hostile errors")
left.legend()
right.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Each channel coefficient has an independent error of variance $\sigma^2$. Show that
# $E[\Delta^H \Delta] = c\, \sigma^2 I$, and find $c$ by counting the entries in a column of
# $\Delta$. The starter takes $c = 1$.

# %%
exercise = cpc.SRA(cpc.kronecker_channel(taps=4, rx=2, tx=3, rng=0), error_std=0.3, delays=3)


def ridge(problem, mu):
    """(ΓᴴΓ + μI)⁻¹ΓᴴE as a precoder, with a column of E for each receiver."""
    (taps, rx, tx), length = problem.channel.shape, problem.order + 1
    gamma = sum(
        np.kron(np.eye(taps + length - 1, length, -k), problem.channel[k]) for k in range(taps)
    )
    pulses = np.eye(len(gamma), rx, -problem.delays * rx)
    gram = gamma.conj().T @ gamma + mu * np.eye(length * tx)
    return np.linalg.solve(gram, gamma.conj().T @ pulses).reshape(length, tx, rx)


def answer(taps, rx, tx):
    """The count c."""
    return 1


# %%
verdict = exercise.verify(ridge(exercise, answer(*exercise.channel.shape) * exercise.error_std**2))
print(verdict)
