"""The closed form of Capacity under power limits: water-filling on a whitened channel."""

import numpy as np

from ...checks import Array
from ...core.design import Design
from ...core.posed_limits import PosedLimits
from ...numerics import whitened
from ...numerics.linalg import adjoint
from ...numerics.mode_powers import eigenmodes, highest_rate
from ...solving.formulation import Draft


def solve(problem: Design, channel: Array, power: float) -> Draft:
    """The best precoder for a flat channel ``(..., rx, tx)`` with unit noise, and its proof."""
    posed, tx = PosedLimits(problem, {"power": power}), channel.shape[-1]
    precoder, limits = np.zeros((*problem._batch, tx, tx), complex), posed.limits
    if not limits.free:
        return Draft({"precoder": precoder}, np.zeros(problem._batch), posed.prices())
    channel = posed.channel(channel)

    def plain(question: whitened.Question) -> whitened.Answer:
        return highest_rate(*eigenmodes(question.channel), question)

    found = whitened.minimise(plain, channel, limits)
    # As without limits, the columns are the covariance's eigenvectors, the strongest first.
    signal = found.signal @ np.linalg.eigh(-adjoint(found.signal) @ found.signal)[1]
    precoder[..., : signal.shape[-1]] = posed.signal(signal)
    bits = 1 / np.log(2)
    return Draft(
        {"precoder": precoder}, posed.batch(-bits * found.bound), posed.prices(found, bits)
    )
