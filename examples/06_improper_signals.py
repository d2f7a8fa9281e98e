# %% [markdown]
# # 6. Improper signals
#
# The covariance $E[n n^H]$ is only half of a complex signal's second-order statistics. The other
# half is the pseudo-covariance $E[n n^T]$. It is zero for thermal noise, whose scatter plot is
# round, but not for BPSK, whose scatter plot is a line. Such a signal is *improper*.
#
# A complex factor can only rotate and scale the plane. To treat two directions in it differently, a
# filter must also use the conjugate:
#
# $$x = F_1 s + F_2 s^*, \qquad z = G_1 y + G_2 y^*.$$
#
# In the real coordinates $[\operatorname{Re} x; \operatorname{Im} x]$, such a *widely linear* map
# is simply any real matrix. A change of variables has removed the difficulty: what remains is the
# ordinary MMSE problem, twice as large. Its feasible set contains the linear designs, so its
# optimum cannot be worse.

# %%
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

channel = cpc.kronecker_channel(rx=2, tx=2, rng=0)
interferers = cpc.kronecker_channel(rx=2, tx=2, rng=1)


def problems(improperness):
    """One QPSK stream beside two interferers, whose symbols go from round (0) to real (1)."""
    noise, pseudo = cpc.noise_statistics(interferers, noise=0.01, symbol_pseudo=improperness)
    linear = cpc.LinearMMSE(channel, streams=1, noise=noise)
    return linear, cpc.WidelyLinearMMSE(channel, streams=1, noise=noise, noise_pseudo=pseudo)


linear, widely = problems(1.0)
print(widely.verify())
print("linear:", round(linear.closed_form().objective, 4))

# %% [markdown]
# ## Where the gain comes from
#
# Two interferers fill both complex dimensions of the receiver, so a linear filter cannot avoid
# them. But two BPSK interferers fill only two of its four *real* dimensions, and the widely linear
# design sends its symbol through the other two.

# %%
rng = np.random.default_rng(0)
symbols = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], size=(1, 1500)) / np.sqrt(2)
thermal = np.sqrt(0.01 / 2) * (rng.normal(size=(2, 1500)) + 1j * rng.normal(size=(2, 1500)))
disturbance = interferers[0] @ rng.choice([-1, 1], size=(2, 1500)) + thermal

plain, wide = linear.closed_form(), widely.closed_form()
(f1, f2), (g1, g2) = wide.precoder, wide.receiver
heard = channel[0] @ (f1 @ symbols + f2 @ symbols.conj()) + disturbance
outputs = {
    "Linear": plain.receiver @ (channel[0] @ plain.precoder @ symbols + disturbance),
    "Widely linear": g1 @ heard + g2 @ heard.conj(),
}

figure, panels = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for panel, (name, z) in zip(panels, outputs.items(), strict=False):
    panel.plot(z[0].real, z[0].imag, ".", markersize=2)
    title = f"{name}: error {np.mean(np.abs(z - symbols) ** 2):.3f}"
    panel.set(title=title, xlabel="Re z", ylabel="Im z", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
degrees = np.linspace(0, 1, 41)
errors = [[one.closed_form().objective for one in problems(degree)] for degree in degrees]
panels[2].plot(degrees, errors, label=list(outputs))
panels[2].set(xlabel="interferers' pseudo-variance", ylabel="mean squared error", ylim=0)
panels[2].legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Send one real symbol as $x = f s$, with $\|f\| = 1$. In real coordinates the channel is
# $H_r = \begin{bmatrix} \operatorname{Re} H & -\operatorname{Im} H \\
# \operatorname{Im} H & \operatorname{Re} H \end{bmatrix}$, and the error is
# $1 / (1 + f_r^T H_r^T N_r^{-1} H_r f_r)$. Work out the real noise covariance $N_r$ from
# `problem.noise` and `problem.noise_pseudo`. The starter forgets the second. `verify` supplies
# the best receiver.

# %%
noise, pseudo = cpc.noise_statistics(interferers, noise=0.1, symbol_pseudo=1)
exercise = cpc.WidelyLinearMMSE(
    channel, streams=1, symbol_pseudo=1, noise=noise, noise_pseudo=pseudo
)


def best_beam(problem, real_noise):
    """The precoder F₁ = f, F₂ = 0 that is best against the noise covariance N_r."""
    h = problem.channel[0]
    real_channel = np.block([[h.real, -h.imag], [h.imag, h.real]])
    gain = real_channel.T @ np.linalg.solve(real_noise, real_channel)
    real, imaginary = np.split(np.linalg.eigh(gain).eigenvectors[:, -1:], 2)
    return np.stack([real + 1j * imaginary, np.zeros_like(real)])


def answer(c, pseudo):
    """N_r, from the covariance and the pseudo-covariance."""
    return np.block([[c.real, -c.imag], [c.imag, c.real]]) / 2


# %%
verdict = exercise.verify(best_beam(exercise, answer(noise, pseudo)))
print(verdict)
