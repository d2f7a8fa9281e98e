"""The tuned models of ``PartialResponse``, and its search over the receiver's gain.

They are the textbook model with each variable at its expected size. A function of ``v`` speaks of
the precoder itself, in which the error is convex only at a fixed gain.
"""

import dataclasses
import math
from typing import Any

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...numerics.gain_search import Probe, search_gain
from ...numerics.linalg import energy, ratio
from ...solving.formulation import Arrays, Draft, Formulation, Row, norm, variable
from ...solving.strategies import Solver
from .equalizer_design import EqualizerDesign


def model(problem: EqualizerDesign, target: Array, gain: float | None = None) -> Formulation:
    """The model in W = αP and α, where every named limit is a cone, or in P at a given gain."""
    shape, streams = problem._shapes["precoder"], problem._streams
    strength, damping, size = _sizes(problem)
    divisor = variable((), size, name="gain", nonneg=True) if gain is None else None
    size = (size if gain is None else 1.0) * math.sqrt(problem.energy / shape[1])
    stacked = variable((shape[0] * shape[1], streams), size, name="precoder", complex=True)
    factor, wanted = 1.0 if gain is None else gain, problem._placed(target).reshape(-1, streams)
    error = cp.sum_squares((factor * problem._gamma) @ stacked - wanted)
    if problem._error_gram.any():
        error += cp.sum_squares((factor * problem._error_root) @ stacked)
    budget = norm(stacked) / np.sqrt(problem._typical_power) <= (1 if divisor is None else divisor)
    alpha: Any = gain if divisor is None else divisor

    def recover() -> Arrays:
        precoder = ratio(stacked.value, 1.0 if divisor is None else divisor.value)
        return {"precoder": precoder.reshape(shape), "target": target}

    return Formulation(
        cp.Minimize(error / streams + problem.noise * alpha**2),
        limits={"energy": Row(budget, problem.energy, exponent=2)},
        unit=max(damping / (strength + damping), 1e-3),
        recover=recover,
        divisor=divisor,
        signal=stacked,
        precoder=lambda: cp.reshape(stacked, shape, order="C"),
    )


def over_gains(problem: EqualizerDesign, target: Array, runner: Solver) -> tuple[Draft, float]:
    """The best design over all gains, and a lower limit on the penalties."""

    def at(gain: float) -> Probe:
        draft = runner.run(lambda: model(problem, target, gain))
        assert draft.value is not None
        power, correlation = problem._moments(**draft.arrays)
        return Probe(draft.value, draft.bound, gain**2 * power, gain * correlation, draft)

    found = search_gain(
        at,
        _sizes(problem)[2],
        constant=float(energy(target)) / problem._streams,
        noise=problem.noise,
        floor=problem._floor,
        penalized=bool(problem._penalties),
    )
    return dataclasses.replace(found.best.result, bound=found.bound), found.least_penalty


def _sizes(problem: EqualizerDesign) -> tuple[float, float, float]:
    """The channel's power gain, the regularisation, and the best α if both were one number."""
    strength = float(energy(problem.channel)) / problem._streams
    damping = float(problem.noise / problem.energy + problem._error_gram[0, 0].real)
    root = math.sqrt((strength or damping) / problem.energy)
    return strength, damping, root / (strength + damping)
