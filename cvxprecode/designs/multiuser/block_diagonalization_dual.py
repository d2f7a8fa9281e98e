"""The closed form of BlockDiagonalization under power limits.

For fixed Lagrange multipliers it is block diagonalisation of a whitened channel, with one water
level for all users' modes.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ...checks import Array
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics import whitened
from ...numerics.linalg import adjoint, energy, null_space, products, unit_rows
from ...numerics.mode_powers import highest_rate
from ...numerics.user_modes import DEPENDENT, user_modes
from ...solving.formulation import Draft


def solve(
    problem: Design,
    channel: Array,
    users: Sequence[slice],
    power: float,
    weights: Array | float = 1.0,
) -> Draft:
    """The best precoder and its proof.

    Args:
        problem: The design with its limits.
        channel: ``(..., rx, tx)``, over the noise's amplitude.
        users: The rows of each user.
        power: The budget.
        weights: The weight of each stream's rate, ``(rx,)``.
    """
    posed = PosedLimits(problem, {"power": power})
    if not (limits := posed.limits).free:
        precoder = np.zeros(problem._batch + problem._shapes["precoder"], complex)
        return Draft({"precoder": precoder}, np.zeros(problem._batch), posed.prices())
    channel = posed.channel(channel)
    same_user = scipy.linalg.block_diag(*(np.ones((u.stop - u.start,) * 2) for u in users))

    def plain(question: whitened.Question) -> whitened.Answer:
        rows = question.channel
        beams, gains = user_modes(rows, users, np.eye(rows.shape[-1]))
        answer = highest_rate(beams, gains, question, weights, same_user)
        if gains.all():
            return answer

        def curvature(forces: Array) -> Array:
            """With dependent rows, a beam can also turn to where no user receives it."""
            _, singular, right = np.linalg.svd(unit_rows(rows), full_matrices=False)
            unseen = adjoint(right) * (singular <= DEPENDENT)[:, None]
            turned = forces @ unseen.conj()[:, None]
            return answer.curvature(forces) + 2 * products(turned, turned)

        return dataclasses.replace(answer, curvature=curvature)

    found, bits = whitened.minimise(plain, channel, limits), 1 / np.log(2)
    # Under a limit near the rounding error, the whitened rows can seem dependent, and beams leak.
    leaks = energy(unit_rows(channel) @ found.signal * (1 - same_user), (1, 2))
    for one in np.flatnonzero(leaks > 1e-16 * energy(found.signal, (1, 2))):
        for user in users:
            others = np.vstack([np.delete(channel[one], user, axis=0), limits.nulls])
            free = null_space(others)
            found.signal[one, :, user] = free @ (adjoint(free) @ found.signal[one, :, user])
        found.signal[one] = whitened.within(limits, found.signal[[one]])[0]
    bound = posed.batch(-bits * found.bound)
    return Draft({"precoder": posed.signal(found.signal)}, bound, posed.prices(found, bits))
