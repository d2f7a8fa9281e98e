# %% [markdown]
# # 12. Your own channel file and your own design
#
# ## The file
#
# Measurements come in physical units, and in the axis order of whoever saved them. This stand-in
# for a laboratory's MATLAB file has amplitudes near $10^{-5}$, with the transmit antennas first.
# `load_channel` never guesses an axis: it shows the shape and asks.

# %%
import tempfile
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import scipy.io

import cvxprecode as cpc
from cvxprecode.course import Marker, todo

mark = Marker("your_own_design")

measured = 1e-5 * cpc.kronecker_channel(rx=3, tx=5, batch=10, rng=0)[:, 0].T  # (tx, rx, snapshot)

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "lab.mat"
    scipy.io.savemat(path, {"run": {"H": measured, "carrier": 3.5e9}})
    try:
        cpc.load_channel(path, variable="run.H")
    except cpc.InputError as question:
        print(question)
    snapshots = cpc.load_channel(path, variable="run.H", axes="tx,rx,batch")

print(snapshots.shape)  # (snapshots, taps, rx, tx)

# %% [markdown]
# ## The design
#
# Suppose that some users matter more than others. With their priorities on the diagonal of $W$, the
# problem and its stationary point are
#
# $$\min_F \|W^{1/2} (H F - I)\|^2 + \rho \|F\|^2, \qquad F = (H^H W H + \rho I)^{-1} H^H W.$$
#
# A design says this three times: as a definition in NumPy, as a formula, and as a cvxpy model. The
# three are independent, which is why their agreement means something. Its annotated fields become
# its arguments.


# %%
class PriorityInverse(cpc.Problem):
    channel: cpc.FlatChannel
    priorities: np.ndarray
    weight: float

    def _objective(self, precoder):
        H = self.channel[0]
        misses = np.sum(np.abs(H @ precoder - np.eye(len(H))) ** 2, axis=1)
        return self.priorities @ misses + self.weight * np.sum(np.abs(precoder) ** 2)

    def _formula(self):
        H = self.channel[0]
        matched = H.conj().T * self.priorities
        return np.linalg.solve(matched @ H + self.weight * np.eye(H.shape[1]), matched)

    def _model(self):
        H = self.channel[0]
        F = cp.Variable(H.T.shape, complex=True)
        miss = np.diag(np.sqrt(self.priorities)) @ (H @ F - np.eye(len(H)))
        cost = cp.sum_squares(miss) + self.weight * cp.sum_squares(F)
        return cpc.Formulation(cp.Minimize(cost), precoder=F)


def pose(channel, amplitude=1.0):
    """The design, with the weight in the units of the channel's power."""
    weight = 1e-10 * amplitude**2
    return PriorityInverse(amplitude * channel, priorities=np.array([10, 1, 1.0]), weight=weight)


print(pose(snapshots).verify())

# %% [markdown]
# ## What comes with it
#
# Batches, scaling, constraints, multipliers, sweeps, `explain`, `falsify` and plots all come from
# `cpc.Problem`. Scaling matters here. The models that you wrote in these lessons had numbers near
# one. A solver's tolerances are absolute, and a weight of $10^{-10}$ is below them, so the toolbox
# rescales a model before it solves it. The results stay in the file's units: to undo a gain of
# $10^{-5}$, the precoder has entries of some $10^4$.
#
# `check_design` runs the checks that the built-in designs pass, among them a change of units. It
# raises an error at the first fault.

# %%
cpc.check_design(lambda amplitude: pose(snapshots[0], amplitude))

problem = pose(snapshots[0])
limit = 0.6 * problem.closed_form().antenna_power.max()
problem.subject_to(cpc.PerAntennaPower(limit)).solve().plot()
plt.show()

# %% [markdown]
# ## Exercise 1: a design of your own
#
# A neighbouring cell's user has the channel row $g$. Penalise the power that leaks to it, with the
# factor $\kappa$:
#
# $$\min_F \|H F - I\|^2 + \rho \|F\|^2 + \kappa \|g F\|^2.$$
#
# Write the definition, derive the formula, and write the model.


# %%
class LeakageInverse(cpc.Problem):
    channel: cpc.FlatChannel
    neighbour: np.ndarray  # g, of shape (1, tx)
    weight: float  # ρ
    leak: float  # κ

    def _objective(self, precoder):
        return todo("the definition, in NumPy")

    def _formula(self):
        return todo("the stationary point")

    def _model(self):
        F = cp.Variable(self.channel[0].T.shape, complex=True)
        return cpc.Formulation(cp.Minimize(todo("the cost, in cvxpy")), precoder=F)


mark(LeakageInverse)

# %% [markdown]
# ## Exercise 2: a null
#
# As $\kappa \to \infty$, the penalty becomes the constraint $g F = 0$. Every precoder that meets it
# is $\Pi F$, with $\Pi$ the projector on the null space of $g$. You are given `ridge(H)`, the
# optimal precoder for a channel $H$ without a neighbour. The starter designs first and projects
# afterwards, which is feasible but not optimal. Put $\Pi$ in the right place.


# %%
def with_null(ridge, H, projector):
    """The optimal precoder under the null, (tx, users)."""
    return projector @ ridge(H)


mark(with_null)

# %%
mark.summary()
