# %% [markdown]
# # 5. When a relaxation is tight
#
# A sphere, $\|P\| = 1$, is not convex. A relaxation replaces such a set by a larger convex one, so
# its optimum is a bound. It is *tight* if that optimum lies in the original set after all. Whether
# it does depends on the objective as much as on the set.
#
# ## TRBD: the same problem, written twice
#
# TRBD wants the unit-norm precoder nearest to the time-reversal filter $\bar H$, among those that
# no other user hears. Those form a subspace. Here it is in miniature: a unit vector, and the plane
# $x_3 = 0$.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import cvxprecode as cpc

wanted = np.array([0.48, 0.36, 0.8])
x = cp.Variable(3)
ball = [cp.norm(x) <= 1, x[2] == 0]
for name, cost in (("distance", cp.sum_squares(x - wanted)), ("linear", 2 - 2 * wanted @ x)):
    cp.Problem(cp.Minimize(cost), ball).solve(solver="CLARABEL")
    print(f"{name:9} norm of the optimum: {np.linalg.norm(x.value):.4f}")

# %% [markdown]
# The distance is least at the projection, inside the ball: not tight. But on the sphere
#
# $$\|P - \bar H\|^2 = 2 - 2 \operatorname{Re} \operatorname{tr}(\bar H^H P),$$
#
# and a linear function is least on the boundary. `TRBD` relaxes this second form.

# %%
channel = cpc.exponential_channel(taps=4, rx=2, tx=4, rng=0)
verdict = cpc.TRBD(channel, block=4).verify()
print(verdict)
print("each user's norm:", [round(float(np.linalg.norm(p)), 4) for p in verdict.optimum.precoder])

# %% [markdown]
# ## EBD: tight in value
#
# EBD minimises $\|C P - g I\|^2$, where $C$ is the user's channel on that subspace and $g$ is a
# target gain. If $g$ is out of reach, the optimum uses all the power. If not, it lies inside the
# ball, with zero error. But $C$ is wide, so adding a vector of its null space carries that point
# to the sphere at no cost. The ball and the sphere have the same optimal value.

# %%
gains = np.linspace(0.05, 0.7, 53)
sweep = cpc.EBD(channel, block=4).sweep("target_gain", gains)
norms = [[np.linalg.norm(p) for p in one.precoder] for one in sweep.solutions]

# %% [markdown]
# ## Wideband: tight until you add to it
#
# One precoder for a group of subcarriers maximises $\operatorname{tr}(F^H R F)$ over $F^H F = I$,
# with $R$ the group's mean $H_n^H H_n$. Lift it to $Q = F F^H$, and forget the rank:
#
# $$\max_Q \operatorname{tr}(R Q) \quad \text{subject to} \quad 0 \preceq Q \preceq I, \quad
# \operatorname{tr} Q = L.$$
#
# The objective is linear, and the extreme points of this set are the projectors of rank $L$, so
# the relaxation is tight. Further constraints cut new corners, which need not be projectors. If the
# optimum is one of those, the result is only `"feasible"`, and `bound` says how much might be
# missing. Give every antenna the same power, try twelve channels, and look at the worst.

# %%
draws = np.array([cpc.exponential_channel(taps=4, rx=4, tx=6, rng=seed) for seed in range(12)])
equal_power = cpc.PerAntennaPower(1 / 6)
results = cpc.Wideband(draws, fft_size=16).subject_to(equal_power).solve()
print("proved optimal on", np.sum(results.status == "optimal"), "of", len(draws), "channels")

dispersive = draws[np.argmin(results.objective / results.bound)]
wideband = cpc.Wideband(dispersive, fft_size=16, streams=1)
even = wideband.subject_to(equal_power)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(gains, norms, label=["norm, user 0", "norm, user 1"])
left.plot(gains, sweep.objective, "k--", label="objective")
left.set(xlabel="target gain g", ylim=(-0.05, 1.4), title="EBD: inside the ball, the error is zero")
left.legend()

for shift, name, posed in ((-0.2, "as published", wideband), (0.2, "equal antenna power", even)):
    found = posed.solve()
    print(f"{name}: {found.status}, objective {found.objective:.4f}, bound {found.bound:.4f}")
    relaxation = posed.model()
    relaxation.problem.solve(solver="CLARABEL")
    spectrum = np.linalg.eigvalsh(relaxation.variables.covariance.value)[::-1]
    right.bar(np.arange(1, 7) + shift, spectrum, width=0.4, label=name)
right.set(xlabel="index", ylabel="eigenvalue of Q", title="Wideband: a projector has only 0 and 1")
right.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Find the two-stream wideband precoder for a group of subcarriers. The starter averages the
# channel, and takes its strongest directions. What should be averaged instead?

# %%
exercise = cpc.Wideband(dispersive, fft_size=16, subcarriers=range(8), streams=2)
group = cpc.frequency_response(dispersive, 16)[:8, 0]  # (subcarriers, rx, tx)


def answer(group, streams):
    """The precoder, (tx, streams)."""
    mean = group.mean(axis=0)
    return np.linalg.eigh(mean.conj().T @ mean).eigenvectors[:, -streams:]


# %%
verdict = exercise.verify(answer(group, exercise.streams))
print(verdict)
