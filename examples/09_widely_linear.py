# %% [markdown]
# # 9. Improper signals and the widely linear transceiver
#
# This lesson derives the design of Darsena, Gelli and Verde, "Widely-linear precoders and decoders
# for MIMO channels". Two changes of variables turn a joint design of transmitter and receiver into
# a power allocation.
#
# The covariance $C = \mathbb{E}[n n^H]$ is only half of a complex signal's second-order statistics.
# The other half is the pseudo-covariance $\tilde C = \mathbb{E}[n n^T]$. It is zero for thermal
# noise, whose scatter plot is round, but not for BPSK, whose scatter plot is a line. Such a signal
# is *improper*.
#
# A complex factor can only rotate and scale the plane. To treat two directions in it differently, a
# filter must also use the conjugate. With $y = H x + n$, the *widely linear* precoder and receiver
# are
#
# $$x = F_1 s + F_2 s^*, \qquad z = G_1 y + G_2 y^*.$$
#
# They minimise the mean squared error (MSE) $\mathbb{E}\|z - s\|^2$ subject to
# $\mathbb{E}\|x\|^2 \le P$, which is (15) of the paper.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("widely_linear")

H = cpc.kronecker_channel(rx=2, tx=2, rng=0)[0]
interferers = cpc.kronecker_channel(rx=2, tx=2, rng=1)[0]


def problems(pseudo_variance):
    """One QPSK stream beside two interferers, whose symbols go from round (0) to real (1)."""
    noise, pseudo = cpc.noise_statistics(interferers, noise=0.01, symbol_pseudo=pseudo_variance)
    linear = cpc.LinearMMSE(H, streams=1, noise=noise)
    return linear, cpc.WidelyLinearMMSE(H, streams=1, noise=noise, noise_pseudo=pseudo)


# %% [markdown]
# ## What there is to gain
#
# Two interferers fill both complex dimensions of the receiver, so a linear filter cannot avoid
# them. But two BPSK interferers fill only two of its four *real* dimensions, and the widely linear
# design sends its symbol through the other two. It includes the linear designs, so it is never
# worse.

# %%
rng = np.random.default_rng(0)
symbols = rng.choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], size=(1, 1500)) / np.sqrt(2)
thermal = np.sqrt(0.01 / 2) * (rng.normal(size=(2, 1500)) + 1j * rng.normal(size=(2, 1500)))
disturbance = interferers @ rng.choice([-1, 1], size=(2, 1500)) + thermal

plain, wide = (posed.closed_form() for posed in problems(1.0))
(F1, F2), (G1, G2) = wide.precoder, wide.receiver
y = H @ (F1 @ symbols + F2 @ symbols.conj()) + disturbance
outputs = {
    "Linear": plain.receiver @ (H @ plain.precoder @ symbols + disturbance),
    "Widely linear": G1 @ y + G2 @ y.conj(),
}

figure, panels = plt.subplots(1, 3, figsize=(11, 3.7), layout="constrained")
for panel, (name, z) in zip(panels, outputs.items(), strict=False):
    panel.plot(z[0].real, z[0].imag, ".", markersize=2)
    title = f"{name}: MSE {np.mean(np.abs(z - symbols) ** 2):.3f}"
    panel.set(title=title, xlabel="Re z", ylabel="Im z", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6))
degrees = np.linspace(0, 1, 31)
errors = [[posed.closed_form().objective for posed in problems(degree)] for degree in degrees]
panels[2].plot(degrees, errors, label=list(outputs))
panels[2].set(xlabel="interferers' pseudo-variance", ylabel="MSE", ylim=0)
panels[2].legend()
plt.show()

# %% [markdown]
# ## Exercise 1: real coordinates
#
# The paper stacks each vector on its conjugate. It is equivalent, and simpler, to stack its real
# part on its imaginary part. A widely linear map is then just *any real matrix*, and the channel is
#
# $$H_r = \begin{bmatrix} \operatorname{Re} H & -\operatorname{Im} H \\
# \operatorname{Im} H & \operatorname{Re} H \end{bmatrix}.$$
#
# Find the covariance $N$ of $[\operatorname{Re} n; \operatorname{Im} n]$ from $C$ and $\tilde C$.
# The starter forgets the second.


# %%
def real_covariance(C, pseudo):
    """N, a real matrix with twice as many rows as C."""
    return np.block([[C.real, -C.imag], [C.imag, C.real]]) / 2


mark(real_covariance)

# %% [markdown]
# ## Exercise 2: the receiver
#
# From here on, everything is real. Take proper symbols of unit power, so that each gives two real
# streams of variance $1/2$. With the real precoder $F$, the receiver $G$ and $A = H_r F$,
#
# $$\text{MSE} = \tfrac12 \|G A - I\|^2 + \operatorname{tr}(G N G^T).$$
#
# This is not convex in $F$ and $G$ together. But for a fixed $F$ it is a convex quadratic in $G$,
# with no constraint. Set its gradient to zero. The result is the Wiener filter, (28) of the paper.


# %%
def wiener_receiver(A, N):
    """The best G, shaped like the transpose of A."""
    return todo("set the gradient in G to zero")


mark(wiener_receiver)

# %% [markdown]
# ## Exercise 3: the model
#
# With that receiver, the MSE is
# $\frac12 \operatorname{tr} (I + \frac12 F^T H_r^T N^{-1} H_r F)^{-1}$. The paper's Theorem 2,
# which we take as given, says that the best precoder sends each real stream along one of the
# leading eigenvectors of $H_r^T N^{-1} H_r$. With their eigenvalues $\lambda_i$, and the power
# $p_i$ on each, what remains is convex:
#
# $$\min_p \sum_i \frac{1/2}{1 + \lambda_i p_i}
# \quad \text{subject to} \quad \sum_i p_i \le P, \qquad p_i \ge 0.$$
#
# Write it in cvxpy. Remember from lesson 2 that cvxpy cannot divide by a variable.


# %%
def model(gains, budget):
    """The cvxpy problem, and its variable. gains holds the eigenvalues."""
    p = cp.Variable(len(gains))
    return todo("the cp.Problem"), p


mark(model)

# %% [markdown]
# ## Exercise 4: the Lagrangian
#
# Use $\mu$ for the budget and $\nu_i$ for $p_i \ge 0$. Mind the signs: lesson 1 maximised, and this
# problem minimises.


# %%
def lagrangian(p, mu, nu, gains, budget):
    """One number."""
    return todo("the MSE, plus a term for each constraint")


mark(lagrangian)

# %% [markdown]
# ## Exercise 5: the KKT conditions
#
# Solve stationarity and complementary slackness for $p$, at a given $\mu$. This is the allocation
# in (32) of the paper. At a large budget water-filling gives all modes about the same power. What
# does this rule do?


# %%
def best_powers(mu, gains):
    """The powers that minimise the Lagrangian."""
    return todo("each mode's power")


mark(best_powers)

# %% [markdown]
# ## Exercise 6: the precoder
#
# Put the steps together: find the modes, choose $\mu$ to spend the budget, and scale each
# eigenvector so that its stream sends the power $p_i$. `mark` turns your real $F$ back into $F_1$
# and $F_2$, and judges them on the complex problem at the top.


# %%
def precoder(H_r, N, streams, budget):
    """The real precoder F, with a column for each of the real streams."""
    return todo("eigenvectors times amplitudes")


mark(precoder)

# %%
mark.summary()
