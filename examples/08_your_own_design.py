# %% [markdown]
# # 8. Your own channel file and your own design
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
# Suppose that some users matter more than others. With their priorities on the diagonal of $W$,
#
# $$\min_F \|W^{1/2} (H F - I)\|^2 + \rho \|F\|^2, \qquad F = (H^H W H + \rho I)^{-1} H^H W.$$
#
# A design says this three times: as a definition in NumPy, as a formula, and as a cvxpy model.
# The three are independent, which is why their agreement means something. Its annotated fields
# become its arguments.


# %%
class PriorityInverse(cpc.Problem):
    channel: cpc.FlatChannel
    priorities: np.ndarray
    weight: float

    def _objective(self, precoder):
        h = self.channel[0]
        misses = np.sum(np.abs(h @ precoder - np.eye(len(h))) ** 2, axis=1)
        return self.priorities @ misses + self.weight * np.sum(np.abs(precoder) ** 2)

    def _formula(self):
        h = self.channel[0]
        matched = h.conj().T * self.priorities
        return np.linalg.solve(matched @ h + self.weight * np.eye(h.shape[1]), matched)

    def _model(self):
        h = self.channel[0]
        f = cp.Variable(h.T.shape, complex=True)
        miss = np.diag(np.sqrt(self.priorities)) @ (h @ f - np.eye(len(h)))
        cost = cp.sum_squares(miss) + self.weight * cp.sum_squares(f)
        return cpc.Formulation(cp.Minimize(cost), precoder=f)


def pose(channel, amplitude=1.0):
    """The design, with the weight in the units of the channel's power."""
    weight = 1e-10 * amplitude**2
    return PriorityInverse(amplitude * channel, priorities=np.array([10, 1, 1.0]), weight=weight)


print(pose(snapshots).verify())

# %% [markdown]
# ## What comes with it
#
# Batches, scaling, constraints, prices and plots come from `cpc.Problem`. Scaling matters here: a
# solver's tolerances are absolute, and a weight of $10^{-10}$ is below them. `check_design` runs
# the checks that the built-in designs pass, among them a change of units. The results stay in the
# file's units: to undo a gain of $10^{-5}$, the precoder has entries of some $10^4$.

# %%
cpc.check_design(lambda amplitude: pose(snapshots[0], amplitude))

problem = pose(snapshots[0])
limit = 0.6 * problem.closed_form().antenna_power.max()
problem.subject_to(cpc.PerAntennaPower(limit)).solve().plot()
plt.show()

# %% [markdown]
# ## Exercise
#
# A neighbour with the channel $g$ must hear nothing: $g F = 0$. Every such precoder is $\Pi F$,
# with $\Pi$ the projector on the null space of $g$. The starter designs first and projects
# afterwards, which is feasible but not optimal. Put $\Pi$ in the right place.

# %%
neighbour = 1e-5 * cpc.kronecker_channel(rx=1, tx=5, rng=1)[0]
projector = np.eye(5) - np.linalg.pinv(neighbour) @ neighbour
exercise = problem.subject_to(cpc.InterferenceLimit(neighbour, 0))


def answer(pose, channel, projector):
    """The precoder, (tx, rx)."""
    return projector @ pose(channel).closed_form().precoder


# %%
verdict = exercise.verify(answer(pose, exercise.channel, projector))
print(verdict)
